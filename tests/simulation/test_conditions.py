"""The simulator's rain, skew, failures, nets, mirrors and curves, and flights in them."""

import numpy as np
import pytest
from missions import solver

from flap_nlp import Sensor
from flap_nlp.benchmarks.perception import fenced, is_stopped
from flap_nlp.benchmarks.sites import D435, crossing, room
from flap_nlp.config import WorldSpec
from flap_nlp.config.scene import Walker
from flap_nlp.simulation.flight import fly
from flap_nlp.simulation.movers import Crowd
from flap_nlp.simulation.sensors import SimulatedSensor
from flap_nlp.simulation.world import World

NARROW = {"vertical_fov_deg": (-1, 1), "horizontal_fov_deg": (-60, 60), "range": (0.1, 30), "rays": 4000}


def scan(surface=None, before=None, **keys):
    """Of a screen at x = 2, between walls at x = -3 and x = 5."""
    boxes = [{"min": [x, -30, -5], "max": [x + 0.1, 30, 5]} for x in (-3.1, 5)]
    boxes.append({"min": [2, -30, -5], "max": [2.1, 30, 5], **(surface or {})})
    world = World(WorldSpec(bounds=[[-9, -9, -9], [9, 9, 9]], boxes=boxes))
    frame = SimulatedSensor(Sensor(**NARROW, **keys), 0, 0, 0.1).scan(world, 1.0, np.zeros(3), np.eye(3), before)
    return frame.ranges * frame.directions[:, 0], np.degrees(np.arctan2(frame.directions[:, 1], frame.directions[:, 0]))


def test_a_net_returns_its_share_and_lets_the_rest_through():
    depths = scan({"return_share": 0.1})[0]
    assert np.isclose(depths, 2, atol=0.01).mean() == pytest.approx(0.1, abs=0.02)
    assert np.isclose(depths, 5, atol=0.01).mean() == pytest.approx(0.9, abs=0.02)


def test_glass_reflects_glancing_rays():
    depths, azimuths = scan({"mirror_deg": 60})
    assert depths[np.abs(azimuths) < 29] == pytest.approx(2, abs=0.01)
    assert depths[np.abs(azimuths) > 31] == pytest.approx(7, abs=0.01)


def test_rain_returns_some_rays_and_takes_more():
    depths = scan(rain_share=0.05)[0]
    assert (depths < 1.99).mean() == pytest.approx(0.04, abs=0.012)
    assert np.isnan(depths).mean() == pytest.approx(0.15, abs=0.02)


def test_a_raw_cloud_is_skewed_by_the_motion_since_the_last():
    depths, azimuths = scan(before=(np.array([-0.4, 0, 0]), np.eye(3)), skewed=True)
    assert depths == pytest.approx(2.2 - 0.2 * azimuths / 60, abs=0.03)


def test_a_walker_that_turns_goes_round_a_circle():
    centres = Crowd([Walker(at=(0, 0), velocity=(np.pi, 0), turn_rate_deg=90)]).centres([1, 2, 4])
    assert centres[:, 0] == pytest.approx(np.array([[2, 2], [0, 4], [0, 0]]))


@pytest.mark.parametrize("failure", ["blackout", "frozen"])
def test_a_vehicle_whose_camera_fails_stops_short_of_the_wall(failure):
    world = room([-2, -2, 0], [9, 2, 3])
    world["boxes"].append({"min": [6, -2, 0], "max": [6.2, 2, 3]})
    camera = D435 | {failure: [0.7, 99], "rate_hz": 10, "rays": 6000}
    flight = fly(crossing(failure, world, camera, 8, 4), solver=solver())
    assert flight.status == "timeout"
    assert 0.5 < flight.trajectory.sample(flight.trajectory.end_time)[0, 0] < 3.5


@pytest.mark.parametrize(("share", "stops"), [(0.04, True), (0.0005, False)])
def test_a_fast_vehicle_slows_and_stops_for_a_fine_fence_but_not_for_one_that_it_cannot_see(share, stops):
    assert is_stopped(fenced(share, 4.5, {}, 0), 0) == stops
