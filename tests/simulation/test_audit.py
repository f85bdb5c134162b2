import numpy as np
import pytest
from scripted import room, scripted_flight

from flap_nlp.config import Vehicle
from flap_nlp.simulation.audit import audit_flight, log_times
from flap_nlp.simulation.limits import exceeded, extremes
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Trajectory

FORWARD = [[0, 0, 1.5, 0], [8, 0, 1.5, 0]]
BLIND_LENGTH = 8 - 0.9  # m: the front of the body leaves the known ball and its tolerance after 0.9 m


def audit(flight):
    return audit_flight(flight, World(flight.scene.world))


def test_looking_ahead_is_not_blind_and_clearance_is_exact():
    found = audit(
        scripted_flight(room(cylinders=[{"from": [4.1, 0.5, 0], "to": [4.1, 0.5, 4], "radius": 0.2}]), FORWARD)
    )
    assert (found.blind, found.late, found.collided) == (0, 0, False)
    assert found.clearance == pytest.approx(0.3, abs=1e-3)
    assert found.length == pytest.approx(8)
    assert found.speed.max() == pytest.approx(15 / 8)


def test_flying_backwards_is_blind():
    found = audit(scripted_flight(room(), [[0, 0, 1.5, np.pi], [8, 0, 1.5, np.pi]]))
    assert found.blind == pytest.approx(BLIND_LENGTH, abs=0.1)


def test_only_delivered_frames_count():
    flight = scripted_flight(room(), FORWARD)
    flight.frames = flight.frames[:1]
    assert audit(flight).blind == pytest.approx(8 - (0.05 + 3.1 - 0.2), abs=0.1)
    flight.frames = []
    assert audit(flight).blind == pytest.approx(BLIND_LENGTH, abs=0.1)


def test_a_wall_hides_what_is_behind_it():
    poses = [[0, 0, 1.5, 0], [0, 3, 1.5, 0], [4, 3, 1.5, 0], [4, 0, 1.5, 0]]
    lidar, wall = "sensors.preset=mid-360", [{"min": [2, -4, 0], "max": [2.2, 2.5, 4]}]
    flights = [scripted_flight(room(lidar, boxes=boxes), poses) for boxes in ([], wall)]
    for flight in flights:
        flight.frames = flight.frames[:1]
    assert audit(flights[0]).blind < 0.1
    assert audit(flights[1]).blind > 4


def test_a_pinhole_sees_less_in_its_corners():
    def blind(model):
        flight = scripted_flight(
            room(f"sensors.model={model}", "sensors.range=[0.2,9]"), [[0, 0, 1.5, 0], [3.6, 2.6, 3.9, 0]]
        )
        flight.frames = flight.frames[:1]
        return audit(flight).blind

    assert blind("pinhole") > blind("angular") + 1


def test_a_short_sight_at_speed_is_late():
    found = audit(
        scripted_flight(
            room("sensors.range=[0,0.5]", "sensors.rate_hz=200", "sensors.vertical_fov_deg=[-90,90]"), FORWARD, 3
        )
    )
    assert found.blind == 0
    assert found.late > 2


def test_a_thin_wall_and_the_fence_are_collisions():
    assert audit(scripted_flight(room(boxes=[{"min": [4, -4, 0], "max": [4.001, 4, 4]}]), FORWARD, 2)).collided
    assert audit(scripted_flight(room(), [[0, 0, 1.5, 0], [0, 0, 3.85, 0]])).collided


@pytest.mark.parametrize("duration", [0.004, 0.01, 1 - 1e-13, 1 + 1e-9, 1.00006, 1.234])
def test_log_times_reach_the_end_in_steps_that_are_neither_long_nor_tiny(duration):
    times = log_times(Trajectory.hover([0] * 4, duration=duration))
    assert (times[0], times[-1]) == (0, duration)
    assert 5e-5 <= np.diff(times).min() <= np.diff(times).max() < 0.0101


def test_a_frame_counts_from_its_arrival_and_shows_what_it_saw_when_taken():
    flight = scripted_flight(room(), FORWARD)
    flight.frames, flight.arrivals = flight.frames[:1], [0.5]
    assert audit(flight).blind == pytest.approx(8 - (0.05 + 3.1 - 0.2), abs=0.1)
    flight.arrivals = [4.0]  # half way, and past all that it shows
    assert audit(flight).blind == pytest.approx(BLIND_LENGTH, abs=0.1)


def test_the_airframe_hides_what_is_behind_it():
    def blind(low):
        scene = room(f"airframe.boxes=[{{min=[0.06,-0.1,{low}],max=[0.07,0.1,0.1]}}]")
        return audit(scripted_flight(scene, FORWARD)).blind

    assert blind(0.05) == 0
    assert blind(-0.1) == pytest.approx(BLIND_LENGTH, abs=0.1)


@pytest.mark.parametrize(
    ("key", "move", "peak"),
    [  # of a move of least jerk over 1 in 2 s
        ("max_acceleration", [0.6, 0.8, 0, 0], 10 / 3**0.5 / 4),
        ("max_jerk", [0.6, 0, 0.8, 0], 60 / 8),
        ("max_yaw_rate", [0, 0, 0, -1], 15 / 16),
        ("max_climb_speed", [0, 0, 1, 0], 15 / 16),
        ("max_descent_speed", [0, 0, -1, 0], 15 / 16),
        ("max_vertical_acceleration", [0.6, 0, -0.8, 0], 0.8 * 10 / 3**0.5 / 4),
        ("max_vertical_jerk", [0.6, 0, -0.8, 0], 0.8 * 60 / 8),
    ],
)
def test_each_optional_limit_is_audited(key, move, peak):
    found = audit(scripted_flight(room(), [FORWARD[0], np.add(FORWARD[0], move)], 2))
    assert extremes(found)[key] == pytest.approx(peak, rel=1e-3)
    assert exceeded(Vehicle(), found) == exceeded(Vehicle(**{key: peak}), found) == []
    assert exceeded(Vehicle(**{key: 0.98 * peak}), found) == [key]


@pytest.mark.parametrize("thrust_range", [(5.9, 12), (2, 6.1)])
def test_both_ends_of_the_thrust_range_are_audited(thrust_range):
    found = audit(scripted_flight(room(), [[0, 0, 1.5, 0], [0, 0, 2.5, 0]], 2))
    assert exceeded(Vehicle(thrust_range=thrust_range), found) == ["thrust_range"]
