"""The Planner on a real vehicle's inputs: late and noisy states, a pilot, a floor, narrow places, ways that reopen."""

from dataclasses import replace

import numpy as np
import pytest
from devices import GROUND, cast, random_rays
from missions import end_of, fly_safely, mission, solver
from numba.core import event

from flap_nlp import Planner, Scan, Sensor, Settings, Vehicle
from flap_nlp.mapping.chunks import CONFIRMED, RECORD
from flap_nlp.planning import timing
from flap_nlp.planning.search import astar
from flap_nlp.planning.search.path_search import STEP_WORK

LIDAR = Sensor(vertical_fov_deg=(-45, 45), horizontal_fov_deg=(-180, 180), range=(0.1, 5))
TUNNEL, START, GOAL = [[-1, -1, 0], [7, 1, 2]], [0, 0, 1], [6, 0, 1]
PLUG = ([3, -2, -1], [3.2, 2, 3])


class Rig:
    """A vehicle that follows exactly, with a level sensor."""

    def __init__(self, sensor=LIDAR, bounds=TUNNEL, goal=GOAL, known_radius=1.0, **settings):
        self.planner = Planner(
            Vehicle(),
            [sensor],
            bounds,
            START,
            known_radius=known_radius,
            settings=Settings(**settings),
            solver=solver(),
        )
        self.sensor, self.rng, self.time, self.path = sensor, np.random.default_rng(0), 0.0, []
        if goal:
            self.planner.set_goal(goal)
        self.command = self.planner.step(0.0)

    def frame(self, pose, boxes):
        rays, (c, s) = random_rays(self.rng, self.sensor, 6000), (np.cos(pose[3]), np.sin(pose[3]))
        turn = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
        return Scan(self.time, pose[:3], turn, rays, np.minimum(cast(pose[:3], rays @ turn.T, boxes), 99))

    def run(self, seconds, boxes=(), sees=True, report=None, until=lambda command: command.status != "flying"):
        for _ in range(round(seconds / 0.05)):
            self.time += 0.05
            self.path.append(state := self.command.trajectory.sample(self.time))
            if sees:
                scan = self.frame(state[0], boxes)
                self.planner.add_scan(sees(scan) if callable(sees) else scan)
            if report:
                report(self)
            self.command = self.planner.step(self.time)
            if until(self.command):
                break
        return self.command

    def greatest_jump(self):
        path = np.array(self.path)[..., :3]
        return np.abs(np.diff(path[:, 0], axis=0) - 0.025 * (path[1:, 1] + path[:-1, 1])).max()


@pytest.mark.parametrize("age", [2, 12])
def test_a_late_state_is_compared_with_what_was_commanded_then(age):
    def report(rig):
        if len(rig.path) > age:
            rig.planner.observe(rig.time - 0.05 * age, *rig.path[-1 - age][:2, :3])

    rig = Rig(tracking_error=0.05)
    assert rig.run(10, report=report).status == "reached"
    assert rig.greatest_jump() < 0.005


def test_noise_in_the_odometry_is_not_chased():
    def report(rig):
        rig.planner.observe(rig.time, *(rig.path[-1][:2, :3] + rig.rng.normal(0, 0.03, (2, 3))))

    rig = Rig(tracking_error=0.05, goal=None)
    rig.run(1, report=report)
    rig.planner.set_goal(GOAL)
    rig.path.clear()
    assert rig.run(10, report=report).status == "reached"
    steps = np.diff(np.array(rig.path)[:, 0, :3], axis=0) - 0.05 * np.array(rig.path)[1:, 1, :3]
    assert (np.abs(steps).max(axis=1) > 0.03).sum() <= 2


def test_a_restart_toward_a_wall_swerves_or_stops_short_of_it():
    rig = Rig(bounds=[[-1, -3, 0], [7, 3, 2]], goal=None, known_radius=3.0)
    post = ([0.95, 0.2, -1], [1.4, 0.6, 3])
    rig.run(0.3, [post])
    rig.planner.observe(rig.time, START, [2.5, 0, 0])
    stop = rig.planner.step(rig.time).trajectory
    points = stop.sample(np.linspace(stop.start_time, stop.end_time, 200), 0)[:, 0, :3]
    assert np.linalg.norm(points - points.clip(*post), axis=1).min() > 0.21


def test_a_pilot_can_move_and_turn_the_vehicle_and_hand_it_back():
    rig = Rig(Sensor(), [[-2, -3, 0], [7, 3, 2]], goal=None, tracking_error=0.1)
    for time in np.arange(1, 61) * 0.05:
        rig.time, pose = time, np.array([0, min(0.8 * time, 2), 1, min(time, 2)])
        rig.planner.add_scan(rig.frame(pose, []))
        rig.planner.observe(time, pose[:3], [0, 0.8 * (time < 2.5), 0], yaw=pose[3])
        rig.planner.step(time)
    rig.planner.set_goal(GOAL)
    rig.command = rig.planner.step(rig.time)
    assert np.abs(rig.command.trajectory.sample(rig.time)[0] - pose).max() < 0.1
    assert rig.run(20).status == "reached"


def test_with_no_scans_it_holds_its_place_says_so_and_goes_on_when_they_come():
    rig = Rig(patience=2)
    assert (rig.run(1, sees=False).status, rig.command.reason) == ("flying", "no scans are arriving")
    assert (rig.run(3, sees=False).status, rig.command.reason) == ("stuck", "no scans are arriving")
    assert np.abs(np.array(rig.path)[:, 0, :3] - START).max() == 0
    rig.run(1.2, until=lambda _: False)
    rig.run(2.4, sees=False)
    assert "scans" in rig.command.reason and not rig.path[-1][1].any() and 1 < rig.path[-1][0, 0] < 5.5
    rig.run(0.1, until=lambda _: False)
    assert rig.run(10).status == "reached"


def test_frozen_odometry_is_named():
    rig = Rig(patience=1)
    command = rig.run(8, report=lambda rig: rig.planner.observe(0.0, START, [0, 0, 0]))
    assert command.status == "stuck" and "odometry is lost" in command.reason


@pytest.mark.parametrize("sensor", [LIDAR, Sensor()])
def test_a_verdict_ends_when_the_way_opens(sensor):
    rig = Rig(sensor)
    assert rig.run(25, [PLUG]).status == "unreachable"
    assert "fence" in rig.command.reason
    assert rig.run(2, [PLUG], until=lambda _: False).status == "unreachable"
    assert rig.run(10, until=lambda command: command.status == "reached").status == "reached"


def test_it_goes_back_to_look_at_a_way_that_was_closed():
    """The door that opens is out of range of the place where the vehicle gives up."""
    lidar, wall = LIDAR.model_copy(update={"range": (0.1, 2.5)}), ([2, -2, -1], [2.2, 7, 3])
    rig = Rig(lidar, [[-1, -1, 0.4], [5, 6, 1.6]], [4, 0, 1], look_again=1)
    assert rig.run(30, [wall]).status == "unreachable"
    is_near = rig.path[-1][0, 1] < 2.5
    opened = ([2, -2, -1], [2.2, 4.3, 3]) if is_near else ([2, 0.7, -1], [2.2, 7, 3])
    assert rig.run(60, [opened], until=lambda command: command.status == "reached").status == "reached"


def test_a_sky_that_returns_nothing_is_named_with_its_setting():
    def returns_only(scan):
        return replace(scan, directions=scan.directions[scan.ranges < 99], ranges=scan.ranges[scan.ranges < 99])

    command = Rig(patience=3).run(20, [GROUND], sees=returns_only)
    assert command.status == "stuck" and "silence_range" in command.reason


def test_a_known_ball_that_is_too_small_is_named():
    command = Rig(Sensor(vertical_fov_deg=(-10, 10), range=(0.6, 3)), known_radius=0.4, patience=3).run(20)
    assert command.status == "stuck" and "known_radius" in command.reason


@pytest.mark.parametrize("sensor", [{}, {"preset": "mid-360-tilted"}])
@pytest.mark.parametrize("side", [0.5, 0.55])
def test_a_door_a_fifth_of_a_metre_wider_than_the_body_is_flown(side, sensor):
    wall = [{"min": [3, -3, 0], "max": [3.15, side, 3]}, {"min": [3, side + 0.6, 0], "max": [3.15, 3, 3]}]
    assert fly_safely(mission(boxes=wall, sensors=[sensor])).status == "reached"


@pytest.mark.parametrize("seed", range(3))
def test_it_takes_off_from_a_floor_and_lands_on_it(seed):
    ends = "world.bounds=[[-2,-3,-1],[9,3,3]]", "mission.start=[0,0,0.23]", "mission.goal=[5,0,0.23]"
    floor = {"min": [-2, -3, -1], "max": [9, 3, 0.03]}
    flight = fly_safely(mission(*ends, "mission.on_ground=true", boxes=[floor]), seed=seed)
    assert flight.status == "reached"
    assert end_of(flight)[0, 2] < 0.23 + 0.1


def test_nothing_is_compiled_or_loaded_once_the_planner_is_made():
    def awkward(scan):
        frozen = np.asfortranarray(scan.rotation)
        frozen.flags.writeable = False
        return Scan(
            0,
            scan.position.astype(np.float32),
            frozen,
            np.asfortranarray(scan.directions)[::2],
            scan.ranges.astype(np.float16)[::2],
        )

    rig = Rig(LIDAR.model_copy(update={"silence_range": 3}), [[-1, -1, -1], [7, 1, 2]], [6, 0, 0.2])
    with event.install_recorder("numba:compiler_lock") as recorder:
        rig.run(20, [GROUND, PLUG], sees=awkward)
        rig.planner.observe(rig.time, (1, 0, 1), np.ones(3, np.int8), yaw=1)
        rig.run(15, [GROUND], sees=awkward, until=lambda command: command.status == "reached")
    assert rig.command.status == "reached"
    assert not recorder.buffer


def test_a_long_search_is_spread_over_steps(monkeypatch):
    advance, done = astar.advance, {}

    def counted(space, lattice, *rest):
        before = lattice.tally["work"][0]
        outcome = advance(space, lattice, *rest)
        done[rig.time] = done.get(rig.time, 0) + lattice.tally["work"][0] - before
        return outcome

    rig = Rig(bounds=[[-12, -12, 0], [7, 12, 3]], known_radius=2.0)
    shell = np.indices((40, 2, 32)).reshape(3, -1).T * [0.1, 2.0, 0.1] + [3.05, -0.95, 0.05]
    shell = np.vstack([shell, np.indices((1, 21, 32)).reshape(3, -1).T * 0.1 + [3.05, -0.95, 0.05]])
    rig.planner.map._set(
        np.floor(shell / 0.1), np.full(len(shell), CONFIRMED), np.zeros(len(shell), RECORD), np.zeros(3)
    )
    monkeypatch.setattr(astar, "advance", counted)
    rig.run(1, [([3, -1, -1], [7.5, 1, 4])])
    assert sum(done.values()) > 3 * STEP_WORK
    assert max(done.values()) < 2.2 * STEP_WORK


def test_the_times_that_a_planner_keeps_are_bounded(monkeypatch):
    monkeypatch.setattr(timing, "MOST_TIMES", 10)
    rig = Rig()
    rig.run(3)
    assert 5 <= len(rig.planner.timing["map"]) <= 10


def test_waypoints_are_passed_without_stopping():
    waypoints = np.array([[2, -2, 1.5], [4.5, -2, 2], [5, 1.5, 1.5]])
    scene = mission(
        f"mission.waypoints={waypoints.tolist()}",
        "mission.pass_radius=0.4",
        boxes=[],
        sensors=[LIDAR.model_dump(exclude_none=True)],
    )
    flight = fly_safely(scene)
    samples = flight.trajectory.sample(np.arange(0, flight.trajectory.end_time, 0.01), 1)[..., :3]
    gaps = np.linalg.norm(samples[:, :1] - waypoints, axis=2)
    assert flight.status == "reached"
    assert gaps.min(axis=0).max() < 0.4
    assert (np.diff(gaps.argmin(axis=0)) > 0).all()
    assert np.linalg.norm(samples[gaps.argmin(axis=0), 1], axis=1).min() > 1
