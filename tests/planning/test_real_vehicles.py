"""Flights with the limits, margins and sensors that we ship."""

import logging
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from bench_rig import SETUP, Rig
from missions import fly_safely, mission

from flap_nlp import Planner, Sensor, Settings, Vehicle, load_scene
from flap_nlp.config import build_scene
from flap_nlp.config.loading import read_tables

LIDAR = {"horizontal_fov_deg": [-180, 180], "vertical_fov_deg": [-45, 45], "range": [0.1, 6], "rate_hz": 10}
VEHICLES = {
    "jerk of 2": {"max_jerk": 2.0, "max_acceleration": 2.0},
    "jerk of 5": {"max_jerk": 5.0, "max_acceleration": 2.5},
    "arducopter": {"preset": "arducopter"},
}


@cache
def flight_time(vehicle, *overrides):
    flight = fly_safely(mission("mission.known_radius=1.4", *overrides, vehicle=VEHICLES[vehicle], sensors=[LIDAR]))
    assert flight.status == "reached"
    return flight.trajectory.duration


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("handicap", ["tracking_error=0.2", "pace=gentle"])
def test_a_wider_margin_or_a_gentler_pace_is_never_much_quicker(vehicle, handicap):
    assert flight_time(vehicle, handicap) > 0.85 * flight_time(vehicle)


def test_a_vehicle_with_a_jerk_limit_does_not_stop_and_go():
    trajectory = fly_safely(load_scene(Path(__file__).parents[1] / "data" / "stock-limits.toml")).trajectory
    speeds = np.linalg.norm(trajectory.sample(np.arange(1, trajectory.end_time - 1.5, 0.1))[:, 1, :3], axis=1)
    assert trajectory.duration < 11 and speeds.min() > 0.5


@pytest.mark.parametrize("name", ["fast-lio-mid360", "realsense-d435"])
def test_a_shipped_configuration_flies_a_first_goal_from_a_hover_in_a_closed_room(name, caplog):
    low, high = np.array([-4, -4, 0.0]), np.array([6, 4, 3.2])
    tables = read_tables("ros", name)[0]
    tables["world"]["boxes"] = [
        {"min": np.where(across, side, low - 0.2).tolist(), "max": np.where(across, side + 0.2, high + 0.2).tolist()}
        for across in np.eye(3, dtype=bool)
        for side in (low - 0.2, high)
    ]
    tables["mission"] |= {"start": [0, 0, 1.5], "goal": [2, 0, 1.5], "time_limit": 12}
    with caplog.at_level(logging.WARNING):
        assert fly_safely(build_scene(tables)).status == "reached"
    assert not caplog.records


def test_a_known_ball_that_is_too_small_is_named_at_the_start_with_a_radius_that_works(caplog):
    settings = Settings(tracking_error=0.4)
    with caplog.at_level(logging.WARNING):
        Planner(Vehicle(), [Sensor()], [[-5, -5, 0], [5, 5, 4]], [0, 0, 2], known_radius=0.75, settings=settings)
    advised = float(caplog.text.partition("vouch for ")[2].split()[0])
    scene = mission("tracking_error=0.4", f"mission.known_radius={advised}", "mission.time_limit=15", boxes=[])
    assert advised < 1.5 and fly_safely(scene).status == "reached"
    rig = Rig(SETUP.model_copy(update={"settings": settings, "known_radius": 0.75}))
    assert "vouch for" in rig.runtime.status.reason


def test_the_reason_says_what_it_is_trying_to_see():
    level = {**LIDAR, "vertical_fov_deg": [-7, 52]}
    scene = mission(
        "mission.start=[0,0,2.6]",
        "mission.goal=[0,0,0.5]",
        "mission.time_limit=8",
        "vehicle.max_tilt_deg=10",
        boxes=[],
        sensors=[level],
    )
    reasons = {note.reason for note in fly_safely(scene, explain=True).notes}
    assert "trying to see the space on its way, which lies below its sensors' view" in reasons


@pytest.mark.parametrize("distance", [0.85, 1.0, 3.0])
def test_the_cell_is_derived_from_a_large_safe_distance(distance):
    settings, bounds = Settings(safe_distance=distance), [[-9, -9, 0], [9, 9, 9]]
    planner = Planner(Vehicle(), [Sensor()], bounds, [0, 0, 4], known_radius=4, settings=settings)
    assert planner.map.voxel == pytest.approx(max(distance / 8.5, 0.1))
