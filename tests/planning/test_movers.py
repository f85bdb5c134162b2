"""Flights among people. Each is judged against the scene's own numbers, at every hundredth of a second."""

import numpy as np
import pytest
from missions import fly_safely, solver

from flap_nlp import Mover, Planner, Sensor, Settings, Trajectory, Vehicle, fly
from flap_nlp.config import build_scene
from flap_nlp.errors import InputError
from flap_nlp.planning.navigator import Navigator
from flap_nlp.planning.safety.forecast import Forecast

BODY = Vehicle().radius
CROSSING = {"at": [6, -2.9], "velocity": [0, 1.1], "until": 5.3}
HEAD_ON = {"at": [12, 0], "velocity": [-1.4, 0], "until": 9}
THROUGH_THE_GOAL = {"at": [3, 2.9], "velocity": [0, -1.0], "start": 3, "until": 8.8}


def hall(person, *overrides, half_width=3.5, boxes=(), **mission):
    low, high = np.array([-2, -half_width, 0]), np.array([13, half_width, 2.6])
    walls = [
        {
            "min": np.where(across, side - 0.2 * (side is low), low).tolist(),
            "max": np.where(across, side + 0.2 * (side is high), high).tolist(),
        }
        for across in np.eye(3, dtype=bool)
        for side in (low, high)
    ]
    tables = {
        "world": {
            "bounds": [low.tolist(), high.tolist()],
            "boxes": [*walls, *boxes],
            "movers": [person | {"height": 2.5}],
        },
        "mission": {"start": [0, 0, 1.2], "goal": [10, 0, 1.2], "known_radius": 0.7, "time_limit": 40} | mission,
        "sensors": [{"preset": "mid-360-tilted"}],
    }
    return build_scene(tables, overrides)


def least_room(flight, person):
    times = np.arange(0, flight.trajectory.end_time, 0.01)
    walked = np.clip(times, person.get("start", 0), person["until"]) - person.get("start", 0)
    away = flight.trajectory.sample(times)[:, 0, :2] - person["at"] - np.outer(walked, person["velocity"])
    return np.linalg.norm(away, axis=1).min() - 0.3 - BODY


@pytest.mark.parametrize(
    ("person", "mission"),
    [(CROSSING, {}), (HEAD_ON, {}), (THROUGH_THE_GOAL, {"goal": [3, 0, 1.2], "stay_until": 9})],
    ids=["crossing", "head on", "through the goal"],
)
def test_it_passes_with_room_to_spare_and_ends_at_the_goal(person, mission):
    flight = fly_safely(scene := hall(person, **mission))
    assert flight.status == "reached"
    assert least_room(flight, person) > 0.3
    assert np.linalg.norm(flight.trajectory.sample(flight.trajectory.end_time)[0, :3] - scene.mission.goal) < 0.15


def test_without_tracking_a_person_walks_into_it():
    scene = hall(THROUGH_THE_GOAL, "track_movers=false", goal=[3, 0, 1.2], stay_until=9)
    flight = fly(scene, solver=solver())
    assert flight.status == "collision" and "mover" in flight.reason


def test_it_waits_for_a_door_that_somebody_is_coming_through():
    jambs = [{"min": [5, -3.5, 0], "max": [5.3, -0.6, 2.6]}, {"min": [5, 0.6, 0], "max": [5.3, 3.5, 2.6]}]
    person = {"at": [6.5, 0], "velocity": [-0.5, 0], "until": 14}
    flight = fly_safely(hall(person, boxes=jambs))
    assert flight.status == "reached"
    assert least_room(flight, person) > 0.15


def test_the_forecast_never_claims_more_room_than_there_is():
    rng = np.random.default_rng(0)
    for _ in range(100):
        trajectory = Trajectory(
            rng.normal(0, 1, (1, 6, 4)) * np.array([1, 3, 1, 0.3, 0.1, 0.03])[:, None], np.array([2.0]), 5.0
        )
        mover = Mover(rng.normal(0, 2, 3), rng.normal(0, 2, 3), *rng.uniform(0, [0.5, 2, 0.4]))
        times = np.linspace(5, 7, 2001)
        line = mover.position + np.outer(np.linspace(-0.5, 0.5, 101), [0, 0, mover.height])
        relative = trajectory.sample(times)[:, 0, :3] - np.outer(times - 5, mover.velocity)
        distances = np.linalg.norm(relative[:, None] - line, axis=2).min(axis=1)
        true = (distances - BODY - mover.radius - mover.spread * (times - 5)).min()
        assert true - 0.6 < Forecast([mover], 5.0, BODY).room(trajectory, 7.0) <= true


class Hover:
    """At its goal in a known ball, and told of a ball that comes straight at it."""

    def __init__(self, height=1.5, **options):
        self.place = np.array([0, 0, height])
        sensor, settings = Sensor(horizontal_fov_deg=(-180, 180)), Settings(hold_without_scans=False)
        self.planner = Planner(
            Vehicle(), [sensor], [[-5, -5, 0], [5, 5, 3]], self.place, settings=settings, solver=solver(), **options
        )
        self.planner.set_goal(self.place)

    def meet(self):
        path, rooms = [], []
        for time in np.arange(0, 14, 0.05):
            ball = Mover(self.place + np.array([5 - 1.2 * time, 0, 0]), np.array([-1.2, 0, 0]), 0.3)
            self.planner.observe_movers(time, [ball])
            self.command = self.planner.step(time)
            path.append(self.command.trajectory.sample(time)[0, :3])
            rooms.append(np.linalg.norm(path[-1] - ball.position) - ball.radius - BODY)
        return np.linalg.norm(np.array(path) - self.place, axis=1), min(rooms)


def test_it_gives_way_to_a_reported_mover_and_comes_back():
    hover = Hover(known_radius=2.5)
    away, room = hover.meet()
    assert room > 0.3 and away[-1] < 0.15 and hover.command.status == "reached"


@pytest.mark.parametrize("known_radius", [0.45, 0.8])
def test_it_does_not_give_way_into_space_that_it_has_not_seen(known_radius):
    away, _ = Hover(known_radius=known_radius).meet()
    assert away.max() + BODY < known_radius


def test_a_landed_vehicle_does_not_take_off_to_give_way():
    away, _ = Hover(height=BODY + 0.01, known_radius=2.5, on_ground=True).meet()
    assert away.max() < 0.01


def test_a_pause_near_the_floor_on_the_way_to_a_goal_is_no_landing(monkeypatch):
    sensor, settings = Sensor(horizontal_fov_deg=(-180, 180)), Settings(hold_without_scans=False)
    low_room, start = [[-5, -5, 0], [5, 5, 0.68]], [0, 0, 0.34]
    planner = Planner(Vehicle(), [sensor], low_room, start, known_radius=2.5, settings=settings, solver=solver())
    planner.set_goal([0, 4.5, 0.34])
    for time in np.arange(0, 5, 0.05):
        if time > 0.5:  # no further plan comes, so it pauses
            monkeypatch.setattr(Navigator, "_fly", lambda *_: None)
        command = planner.step(time)
    rest = command.trajectory.sample(5.0)[0, :3]
    assert rest[1] > 0.3 and rest[2] < 0.45 and command.status == "flying"
    rooms = []
    for time in np.arange(5, 10, 0.05):
        ball = Mover(rest + np.array([3.6 - 1.2 * (time - 5), 0, 0]), np.array([-1.2, 0, 0]), 0.3)
        planner.observe_movers(time, [ball])
        rooms.append(np.linalg.norm(planner.step(time).trajectory.sample(time)[0, :3] - ball.position))
    assert min(rooms) > 0.3 + BODY


def test_a_report_moves_on_and_lapses():
    planner = Hover(known_radius=1.0).planner
    planner.observe_movers(0, [Mover([4, 4, 1], [0, -1, 0], 0.3, spread=0.2)])
    planner.step(1.0)
    (mover,) = planner.movers
    assert [*mover.position, mover.radius] == pytest.approx([4, 3, 1, 0.5])
    planner.step(2.5)
    assert not planner.movers


@pytest.mark.parametrize(
    ("movers", "message"),
    [
        ([Mover([0, 0, np.nan], [0, 0, 0], 0.3)], "position"),
        ([Mover([0, 0, 0], [0, 0], 0.3)], "velocity"),
        ([Mover([0, 0, 0], [0, 0, 0], -1)], "radius"),
        ([(0, 0, 0)], "Mover"),
        (Mover([0, 0, 0], [0, 0, 0], 0.3), "a list"),
    ],
)
def test_a_bad_report_is_refused(movers, message):
    with pytest.raises(InputError, match=message):
        Hover(known_radius=1.0).planner.observe_movers(0, movers)
