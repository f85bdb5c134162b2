import os
import subprocess
import sys

import numpy as np
import pytest
from missions import WALL, end_of, fly_safely, mission, solver

from flap_nlp.config import Settings, load_scene
from flap_nlp.config.settings import PAPER
from flap_nlp.simulation.flight import fly

LIDAR = {"horizontal_fov_deg": [-180, 180], "range": [0.1, 6]}
ENVELOPE = {
    "crawl": (["vehicle.max_speed=0.3", "mission.goal=[4.5,1.5,1.5]"], {}),
    "sprint": (["vehicle.max_speed=8", "vehicle.horizontal_drag=0.2"], {}),
    "nano": ([], {"vehicle": {"preset": "nano"}}),
    "heavy": (["mission.known_radius=1.5"], {"vehicle": {"preset": "heavy"}}),
    "weak": (["vehicle.thrust_range=[5.0,6.6]"], {}),
    "slow_turning": (["vehicle.max_body_rate=0.7", "mission.start_yaw_deg=150"], {}),
    "on_the_ground": (["mission.start=[0,0,0.2]", "mission.goal=[7,0,0.2]"], {}),
    "pinhole": (["sensors.model='pinhole'"], {}),
    "facing_left": (["sensors.rpy_deg=[0,0,90]"], {}),
    "facing_back_and_down": (["sensors.rpy_deg=[0,15,180]"], {}),
    "on_its_side": (["sensors.rpy_deg=[90,0,0]"], {}),
    "slow_frames": (["sensors.rate_hz=4"], {}),
    "upside_down_lidar": ([], {"sensors": [{"preset": "mid-360", "rpy_deg": [180, 0, 0]}]}),
    "planar_lidar": (["mission.known_radius=1.4"], {"sensors": [{**LIDAR, "vertical_fov_deg": [-0.1, 0.1]}]}),
}


@pytest.mark.parametrize("name", ENVELOPE)
def test_one_set_of_defaults_flies_the_whole_envelope(name):
    overrides, tables = ENVELOPE[name]
    scene = mission(*overrides, **tables)
    flight = fly_safely(scene)
    assert flight.status == "reached"
    assert np.linalg.norm(end_of(flight)[0, :3] - scene.mission.goal) < 0.12


def test_a_goal_behind_a_slab_overhead_is_reached_by_looking():
    flight = fly_safely(load_scene("overhead-camera"))
    assert flight.status == "reached"
    assert flight.perception


def test_two_worlds_are_flown_alike_until_their_difference_can_be_seen():
    hidden = {"min": [5.2, -0.6, 0], "max": [5.6, 1.6, 3]}
    scans = [], []
    flights = [
        fly_safely(mission(boxes=boxes), on_scan=seen.append)
        for boxes, seen in zip(([WALL], [WALL, hidden]), scans, strict=True)
    ]
    told = next(a.time for a, b in zip(*scans, strict=False) if not np.allclose(a.ranges, b.ranges, atol=1e-4))
    first, second = (flight.trajectory for flight in flights)
    before, after = np.linspace(0, told + 0.05, 200), np.linspace(told, first.end_time, 50)
    assert told > 1
    assert np.abs(first.sample(before, 2) - second.sample(before, 2)).max() < 1e-9
    assert np.abs(first.sample(after, 0) - second.sample(after, 0)).max() > 0.3


def test_the_same_seed_gives_the_same_flight():
    first, second = (fly(mission(), solver=solver(), seed=3).trajectory for _ in range(2))
    assert np.array_equal(first.coefficients, second.coefficients)


def test_waypoints_are_visited_in_order_and_the_goal_is_faced():
    waypoints = [[1, -2, 1.2], [1.5, 2, 1.8]]
    flight = fly_safely(mission(f"mission.waypoints={waypoints}", "mission.goal_yaw_deg=-120"))
    path = flight.trajectory.sample(np.arange(0, flight.trajectory.end_time, 0.02), 0)[:, 0, :3]
    gaps = np.linalg.norm(path[:, None] - waypoints, axis=2)
    assert flight.status == "reached"
    assert gaps.min(axis=0).max() < 0.05
    assert gaps[:, 0].argmin() < gaps[:, 1].argmin()
    assert np.cos(end_of(flight)[0, 3] - np.radians(-120)) > 0.999


def test_a_goal_at_the_start_needs_only_the_turn():
    assert fly_safely(mission("mission.goal=[0,0,1.5]")).trajectory.duration == 0
    flight = fly_safely(mission("mission.goal=[0,0,1.5]", "mission.goal_yaw_deg=170"))
    assert flight.status == "reached"
    assert np.cos(end_of(flight)[0, 3] - np.radians(170)) > 0.999


@pytest.mark.parametrize("sensor", [{}, {**LIDAR, "vertical_fov_deg": [-45, 45]}])
def test_a_sealed_wall_is_unreachable_once_it_has_been_seen_from_close_by(sensor):
    flight = fly_safely(mission(boxes=[{"min": [3, -3, 0], "max": [3.3, 3, 3]}], sensors=[sensor]))
    assert flight.status == "unreachable"
    assert end_of(flight)[0, 0] > 2.4
    assert np.abs(end_of(flight)[1:]).max() < 1e-6


def test_a_sensor_that_can_never_see_the_way_ends_stuck():
    upward = {"vertical_fov_deg": [-5, 5], "horizontal_fov_deg": [-5, 5], "rpy_deg": [0, -90, 0]}
    flight = fly_safely(mission("patience=6", sensors=[upward]))
    assert flight.status == "stuck"
    assert np.abs(end_of(flight)[1:]).max() < 1e-6


def test_a_second_sensor_is_used_where_it_sees_best():
    climb = "world.bounds=[[-3,-3,0],[3,3,6]]", "mission.goal=[0,0,5]"
    alone = fly_safely(mission(*climb, boxes=[]))
    fused = fly_safely(mission(*climb, boxes=[], sensors=[{}, {"rpy_deg": [0, -90, 0]}]))
    path = fused.trajectory.sample(np.linspace(0, fused.trajectory.end_time, 100), 0)[:, 0]
    assert alone.status == fused.status == "reached"
    assert np.abs(path[:, :2]).max() < 0.4
    assert fused.trajectory.duration < 0.6 * alone.trajectory.duration


def test_the_paper_preset_turns_off_every_departure_and_still_flies():
    settings = Settings(preset="paper", sweep=True)
    assert all(getattr(Settings(), key) != value for key, value in PAPER.items())
    assert {key for key, value in PAPER.items() if getattr(settings, key) != value} == {"sweep"}
    assert fly(mission("preset=paper"), solver=solver()).status == "reached"


def test_the_paper_preset_climbs_past_what_is_overhead():
    assert fly(load_scene("overhead-camera", ["preset=paper"]), solver=solver()).status == "reached"


def test_the_paper_preset_climbs_a_shaft_as_smoothly_and_with_as_few_plans_as_the_paper():
    plans, scene = [], load_scene("shaft-camera", ["preset=paper", "pace=gentle"])
    flight = fly(scene, solver=solver(), on_solve=lambda problem, _: plans.append(problem))
    jerks = flight.trajectory.sample(np.arange(0, flight.trajectory.end_time, 0.01))[:, 3, :3]
    assert flight.status == "reached"
    assert np.sqrt((jerks**2).sum(axis=1).mean()) < 2.0 and len(plans) < 4.5 * flight.trajectory.duration


def test_ipopt_flies_too():
    flight = fly_safely(mission("mission.goal=[2,0,1.5]", boxes=[]), solver="ipopt")
    assert (flight.status, flight.solver) == ("reached", "ipopt")


def test_each_pace_is_smoother_and_slower_than_the_last_and_none_steps_the_body_rate():
    times, energies = [], []
    for pace in ("agile", "normal", "gentle"):
        scene = mission(f"pace={pace}", sensors=[LIDAR])
        trajectory = fly_safely(scene).trajectory
        samples = trajectory.sample(np.arange(0, trajectory.end_time, 0.01))
        jerks = np.pad(samples[:, 3, :3], [(1, 1), (0, 0)])
        assert np.linalg.norm(np.diff(jerks, axis=0), axis=1).max() < 0.6 * 9.81
        times.append(trajectory.duration)
        energies.append((jerks**2).sum() * 0.01)
    assert times == sorted(times)
    assert energies[0] > 1.3 * energies[1] > 3 * energies[2]


def test_a_stock_autopilots_limits_are_kept():
    scene = mission("mission.goal=[7,0,2.5]", vehicle={"preset": "arducopter"}, sensors=[LIDAR])
    assert fly_safely(scene).status == "reached"


def test_a_flight_does_not_depend_on_what_memory_held_before():
    """glibc fills what it allocates with the byte that MALLOC_PERTURB_ names."""
    scene = "load_scene('wall-mid360', ['mission.time_limit=5'])"
    program = f"from flap_nlp import *; print(fly({scene}).trajectory.coefficients.sum())"
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", program], env=os.environ | {"MALLOC_PERTURB_": byte}, stdout=subprocess.PIPE
        )
        for byte in ("1", "255")
    ]
    first, second = (float(run.communicate()[0]) for run in runs)
    assert first == second
