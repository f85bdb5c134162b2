"""The last monitor: whatever the planner answers, no wild set-point is sent."""

from dataclasses import replace

import numpy as np
import pytest
from bench_rig import GOAL, SETUP, Rig

from flap_nlp import Planner, Trajectory
from flap_nlp.live import supervisor
from flap_nlp.live.monitor import SetpointMonitor, Whereabouts


def polynomial(trajectory, *rows, seconds=1.0):
    """From a trajectory's first pose, with these coefficients in x from the first power on."""
    coefficients = np.zeros((1, 6, 4))
    coefficients[0, 0] = trajectory.coefficients[0, 0]
    coefficients[0, 1 : 1 + len(rows), 0] = rows
    return Trajectory(coefficients, np.array([seconds]), trajectory.start_time)


def hop(trajectory, metres, seconds):
    return polynomial(trajectory, 0, 0, *metres * np.array([10, -15, 6]) / seconds ** np.arange(3, 6), seconds=seconds)


def moved(trajectory, metres):
    return Trajectory.hover(trajectory.coefficients[0, 0] + [0, metres, 0, 0], trajectory.start_time)


WILD = {
    "m/s;": lambda trajectory: hop(trajectory, 4.0, 2.0),
    "m/s^2": lambda trajectory: hop(trajectory, 0.3, 0.2),
    "leaves the bounds": lambda trajectory: hop(trajectory, 9.0, 12.0),
    "m from the vehicle": lambda trajectory: moved(trajectory, 2.5),
    "leaps": lambda trajectory: moved(trajectory, 0.8),
    "not finite": lambda trajectory: polynomial(trajectory, np.nan),
    "does not end at rest": lambda trajectory: polynomial(trajectory, 0.5),
    "does not end;": lambda trajectory: polynomial(trajectory, 0.0, seconds=np.inf),
}


@pytest.mark.parametrize("objection", WILD)
def test_a_wild_command_is_not_flown_and_the_vehicle_stops(monkeypatch, objection):
    rig, step = Rig().set_out(), Planner.step

    def wild(planner, time):
        command = step(planner, time)
        return replace(command, trajectory=WILD[objection](command.trajectory))

    with monkeypatch.context() as patch:
        patch.setattr(Planner, "step", wild)
        rig.run(0.1)
    rig.assert_stops("the monitor refused a command")
    assert objection in rig.statuses[-1]
    rig.runtime.set_goal(GOAL)
    rig.assert_goes_on()


def test_a_set_point_that_the_vehicle_has_left_far_behind_is_replaced_even_with_no_planner(monkeypatch):
    rig = Rig()
    rig.run(0.3)
    monkeypatch.setattr(supervisor.Supervisor, "can_step", False)
    rig.obeys = False
    for _ in range(250):
        rig.position = rig.position + np.array([0, 0.01, 0])
        rig.tick()
        assert np.linalg.norm(rig.setpoints[-1].position - rig.position) < 1.8
    assert rig.setpoints[-1].position[1] > 1.5


@pytest.mark.parametrize(
    ("acceleration", "is_refused"), [([2, 0, 1], False), ([0, 0, 1.1], True), ([0, 0, -1.1], True)]
)
def test_the_vertical_acceleration_has_a_limit_of_its_own(acceleration, is_refused):
    vehicle = SETUP.vehicle.model_copy(update={"max_vertical_acceleration": 1.0})
    monitor, setpoint = SetpointMonitor(vehicle, np.array([[-9] * 3, [9] * 3]), 0.1), np.zeros((3, 4))
    setpoint[2, :3] = acceleration
    assert ("m/s^2" in monitor.check(setpoint, Whereabouts(np.zeros(3), 0.0, 0.0))) == is_refused


def test_the_speed_that_a_stop_may_begin_at_cannot_creep_up():
    monitor, place = SetpointMonitor(SETUP.vehicle, np.array([[-99] * 3, [99] * 3]), 0.1), np.zeros(3)
    admitted = []
    for speed in np.arange(4, 8, 0.25):
        setpoints = np.zeros((2, 3, 4))
        setpoints[0, 1, 0] = speed
        if not monitor.admit(setpoints, setpoints[0], Whereabouts(place, speed, 0.0), is_best_effort=True):
            admitted.append(speed)
    assert admitted == [4, 4.25, 4.5, 4.75, 5]
