"""What the Planner does with states that cannot be true, with a vehicle that is pushed, and with goals sent again."""

import logging

import numpy as np
import pytest
from missions import solver

from flap_nlp import InputError, Mover, Planner, Sensor, Settings, Vehicle
from flap_nlp.planning.search.path_search import PathSearch

START, GOAL = np.array([0, 0, 2.0]), np.array([7, 0, 2.0])


class Loop:
    """A PD-controlled point mass in a large known ball, with no need of scans."""

    def __init__(self, known_radius=9.0, solves=None, **settings):
        settings = Settings(**{"tracking_error": 0.1, "hold_without_scans": False} | settings)
        bounds, sensor = [[-9, -9, 0], [9, 9, 4]], Sensor(horizontal_fov_deg=(-180, 180))
        self.planner = Planner(
            Vehicle(), [sensor], bounds, START, known_radius=known_radius, settings=settings, solver=solves or solver()
        )
        self.time, self.position, self.velocity = 0.0, START.copy(), np.zeros(3)
        self.shift, self.commands, self.track = np.zeros(3), [], []

    def run(self, seconds, push=(0, 0, 0), spoil=lambda *state: state, each=lambda: None):
        for _ in range(round(seconds / 0.05)):
            each()
            self.planner.observe(*spoil(self.time, self.position + self.shift, self.velocity))
            self.commands.append(command := self.planner.step(self.time))
            for _ in range(5):
                wanted = command.trajectory.sample(self.time)[:, :3]
                wanted[1:] *= self.time < command.trajectory.end_time
                pull = 6 * (wanted[0] - self.position - self.shift) + 4 * (wanted[1] - self.velocity)
                self.velocity = self.velocity + 0.01 * (wanted[2] + pull + push)
                self.position = self.position + 0.01 * self.velocity
                self.time += 0.01
            self.track.append(self.position)
        return command


SPOILERS = {
    "ahead of the clock": lambda time, place, velocity: (time + 1.8e9, place + 0.5, velocity),
    "0.6 s ahead": lambda time, place, velocity: (time + 0.6, place + 0.5, velocity),
    "old by the clock": lambda time, place, velocity: (time - 5, place + 0.5, velocity),
    "its speed is over": lambda time, place, velocity: (time, place + 0.2, velocity + 1e4),
    "do not bear out": lambda time, place, velocity: (time, place + 0.2, velocity + np.array([0, 12, 0])),
    "from the origin": lambda time, place, velocity: (time, place + 1e300, velocity),
}


@pytest.mark.parametrize("cause", SPOILERS)
def test_one_state_that_cannot_be_true_is_named_and_changes_nothing(cause):
    loops = Loop(), Loop()
    for loop, spoil in zip(loops, (SPOILERS[cause], lambda *state: state), strict=True):
        loop.planner.set_goal(GOAL)
        loop.run(1.0)
        loop.run(0.05, spoil=spoil)
        loop.run(1.0)
    assert cause in loops[0].commands[20].reason and not loops[0].commands[-1].reason
    assert np.abs(np.subtract(*(loop.track for loop in loops))).max() < 1e-9


@pytest.mark.parametrize("cause", SPOILERS)
def test_a_stream_of_them_stops_the_vehicle_until_it_ends(cause):
    loop = Loop()
    loop.planner.set_goal(GOAL)
    loop.run(0.5)
    command = loop.run(4, spoil=SPOILERS[cause])
    assert "odometry is lost" in command.reason and cause in command.reason
    assert np.linalg.norm(loop.velocity) < 0.01 and np.abs(np.array(loop.track)[:, 1]).max() < 0.2
    assert loop.run(6).status == "reached"


def test_a_high_speed_that_the_positions_bear_out_is_braked_from():
    loop = Loop()
    loop.run(0.5)
    loop.velocity = np.array([6.0, 0, 0])
    loop.run(0.4)
    assert max(np.linalg.norm(command.trajectory.sample(0.0)[1]) for command in loop.commands) > 2


def test_one_wild_position_moves_nothing_and_a_lasting_one_drops_the_goal():
    loop = Loop()
    loop.run(0.5)
    loop.run(0.05, spoil=lambda time, place, velocity: (time, place + np.array([5, 0, 0]), velocity))
    loop.run(0.5)
    assert np.abs(np.array(loop.track) - START).max() == 0
    loop.planner.set_goal(GOAL)
    loop.run(0.3)
    loop.shift = np.array([0, 4.0, 0])
    command = loop.run(4)
    assert command.status == "stuck" and "odometry jumped" in command.reason
    assert np.linalg.norm(loop.position - START) < 0.5


@pytest.mark.parametrize("push", [0.72, 2.0, 4.0])
def test_a_steady_push_does_not_walk_a_vehicle_with_no_goal(push):
    loop = Loop()
    command = loop.run(12, push=(0, push, 0))
    assert np.linalg.norm(loop.position - START) == pytest.approx(push / 6, abs=0.01)
    assert not command.is_verified and "best effort: the vehicle is pushed" in command.reason
    assert loop.run(4).is_verified and np.linalg.norm(loop.position - START) < 0.01


@pytest.mark.parametrize(("known_radius", "returns"), [(9.0, True), (0.6, False)])
def test_after_a_gust_it_goes_back_through_seen_space_or_says_that_it_cannot(known_radius, returns):
    loop = Loop(known_radius)
    loop.run(0.2)
    loop.run(2, push=(0, 6, 0))
    assert np.linalg.norm(loop.position - START) > 1.5
    command = loop.run(20)
    assert (np.linalg.norm(loop.position - START) < 0.25) == returns
    assert ("cannot go back" in command.reason) != returns


def test_a_step_in_odometry_does_not_move_a_parked_vehicle():
    loop = Loop()
    loop.run(0.5)
    loop.shift = np.array([0.5, 0, 0])
    loop.run(5)
    assert np.abs(np.array(loop.track) - START).max() < 1e-6


def test_after_a_restart_it_keeps_the_place_where_the_pilot_left_it():
    loop = Loop()
    loop.run(0.2)
    loop.position = left_at = START + np.array([0, 2, 0])
    loop.planner.restart(loop.time, loop.position, [0, 0, 0])
    assert not loop.run(5).reason and np.linalg.norm(loop.position - left_at) < 1e-6
    with pytest.raises(InputError, match="at most 40 m/s"):
        loop.planner.restart(loop.time, left_at, [1e4, 0, 0])


def test_cancel_brakes_and_forgets_the_goal():
    loop = Loop()
    loop.planner.set_goal(GOAL)
    loop.run(1.2)
    loop.planner.cancel("enough")
    assert loop.run(6).reason == "enough" and loop.position[0] < 4
    loop.planner.set_goal(GOAL)
    assert loop.run(6).status == "reached"


@pytest.mark.parametrize(
    ("settings", "held", "moves"), [({}, "", True), ({"give_way_when_idle": False}, "", False), ({}, "wait", False)]
)
def test_with_no_goal_it_gives_way_and_comes_back_unless_told_not_to(settings, held, moves):
    def walker():
        place = START + np.array([5 - 1.2 * loop.time, 0, 0])
        rooms.append(np.linalg.norm(loop.position - place) - 0.5)
        loop.planner.observe_movers(loop.time, [Mover(place, [-1.2, 0, 0], 0.3)])

    loop, rooms = Loop(**settings), []
    loop.planner.hold(held)
    loop.run(18, each=walker)
    assert (min(rooms) > 0.2) == moves and np.linalg.norm(loop.position - START) < 0.25


@pytest.mark.parametrize("waypoints", [[], [[3, 2, 2]]])
def test_the_same_goal_again_changes_nothing(waypoints):
    once, again = Loop(), Loop()
    once.planner.set_goal(GOAL, 1.0, waypoints=waypoints)
    once.run(12)
    command = again.run(12, each=lambda: again.planner.set_goal(GOAL.tolist(), 1.0, waypoints=waypoints))
    assert command.status == "reached" and np.array_equal(once.track, again.track)
    once.planner.set_goal(GOAL, 1.0, waypoints=waypoints)
    assert once.run(0.5).status == ("flying" if waypoints else "reached")


def test_a_goal_that_moves_a_little_keeps_the_search_and_is_followed(monkeypatch):
    loop, cancelled = Loop(), []
    loop.planner.set_goal(GOAL)
    monkeypatch.setattr(PathSearch, "cancel", lambda search: cancelled.append(search))
    loop.run(3, each=lambda: loop.planner.set_goal(GOAL + np.array([0, 0.7 * loop.time, 0])))
    assert not cancelled and loop.position[1] > 0.5
    assert loop.run(4).status == "reached" and np.linalg.norm(loop.position - GOAL - [0, 2.07, 0]) < 0.25


def test_a_solver_that_always_raises_is_named_and_logged_once(caplog):
    class Broken:
        name = "broken"

        def solve(self, problem, **budget):
            raise RuntimeError("no licence")

    loop = Loop(solves=Broken())
    loop.planner.set_goal(GOAL)
    with caplog.at_level(logging.WARNING):
        loop.run(2)
    assert all("the solver failed with RuntimeError: no licence" in command.reason for command in loop.commands)
    assert len(caplog.records) == 1


def test_a_step_that_raises_leaves_the_last_command_in_force():
    loop = Loop()
    loop.planner.set_goal(GOAL)
    last = loop.run(0.8)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("flap_nlp.planning.navigator.Navigator._fly", lambda *_: 1 / 0)
        for time in loop.time + np.arange(8) * 0.05:
            with pytest.raises(ZeroDivisionError):
                loop.planner.step(time)
    time += 0.05
    assert np.allclose(loop.planner.step(time).trajectory.sample(time, 2), last.trajectory.sample(time, 2))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda planner: planner.step(1.8e18), "in seconds"),
        (lambda planner: planner.observe(0, [0, 0], [0, 0, 0]), "position must be finite"),
        (lambda planner: planner.observe(10**400, START, [0, 0, 0]), "time must be finite"),
        (lambda planner: planner.set_goal(GOAL, 1e300), "yaw must be between"),
        (lambda planner: planner.observe_movers(0, [Mover([0, 0, 0], [1e300, 0, 0], 1.0)]), "at most"),
    ],
)
def test_a_wild_argument_is_refused_with_its_name(call, cause):
    with pytest.raises(InputError, match=cause):
        call(Loop(1.0).planner)
