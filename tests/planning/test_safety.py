"""The check, judged by dense sampling and by geometry that shares nothing with its kernels."""

from dataclasses import replace

import numpy as np
import pytest
from grids import blobs, space_of
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from flap_nlp.config import Sensor, Settings, Vehicle
from flap_nlp.formulation.minco import hermite
from flap_nlp.planning.context import State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.problem.easing import eased
from flap_nlp.planning.safety.check import Commitment, Margin, TrajectoryChecker
from flap_nlp.planning.safety.emergency import emergency_stop
from flap_nlp.planning.safety.ramp import ramp
from flap_nlp.trajectory import Trajectory

VEHICLE = Vehicle(horizontal_drag=0.7, vertical_drag=0.7, parasitic_drag=0)
LIMITED = VEHICLE.model_copy(
    update={"max_acceleration": 3, "max_jerk": 9, "max_yaw_rate": 1, "max_climb_speed": 1, "max_descent_speed": 0.7}
    | {"max_vertical_acceleration": 1.5, "max_vertical_jerk": 5}
)
OPEN = space_of(np.full((16, 16, 16), -1))._replace(fence=np.array([[-1e3] * 3, [1e3] * 3]))


def checker_of(vehicle):
    return TrajectoryChecker(vehicle, vehicle.radius, DerivedParameters(vehicle, [Sensor()], Settings()).hardest_stop)


CHECKER = checker_of(VEHICLE)
PARAMS = DerivedParameters(VEHICLE, [Sensor()], Settings())


def cruise(start, velocity, duration):
    coefficients = np.zeros((1, 6, 4))
    coefficients[0, 0, :3], coefficients[0, 1, :3] = start, velocity
    return Trajectory(coefficients, np.array([duration], float))


def committed(space, plan, checker=CHECKER, margin=Margin.FULL):
    return checker.commit(space, plan, State(plan.sample(plan.start_time)), np.inf, margin).commitment


def densely(trajectory, count=3000):
    times = np.linspace(trajectory.start_time, trajectory.end_time, count)
    return trajectory.sample(times), times[1] - times[0]


def distance_to(states, kind, points):
    """To the nearest point of any cell of a kind."""
    centres = (np.argwhere(states == kind) + 0.5) * 0.1
    if not len(centres):
        return np.inf
    nearest = centres[KDTree(centres).query(points, [*range(1, min(len(centres), 6) + 1)])[1]]
    return np.linalg.norm(np.maximum(np.abs(nearest - points[:, None]) - 0.05, 0), axis=2).min()


def worst_share_of_limits(vehicle, trajectory):
    """With equal drag on each axis, the thrust is a plain sum. The body rate comes from successive attitudes."""
    samples, step = densely(trajectory)
    velocity, acceleration, jerk = samples[:, 1:, :3].transpose(1, 0, 2)
    force = vehicle.mass * (acceleration + np.array([0, 0, 9.81])) + vehicle.horizontal_drag * velocity
    thrust, swing = np.linalg.norm(force, axis=1), np.cross([0, 0, 1], force)
    tilt = np.arccos(force[:, 2] / thrust)
    swing *= (tilt / (np.linalg.norm(swing, axis=1) + 1e-12))[:, None]
    attitude = Rotation.from_rotvec(swing) * Rotation.from_rotvec(samples[:, 0, 3:] * [0, 0, 1])
    peaks = {
        "max_speed": np.linalg.norm(velocity, axis=1),
        "max_body_rate": (attitude[:-1].inv() * attitude[1:]).magnitude() / step,
        "max_tilt_deg": np.degrees(tilt),
        "max_acceleration": np.linalg.norm(acceleration, axis=1),
        "max_jerk": np.linalg.norm(jerk, axis=1),
        "max_yaw_rate": np.abs(samples[:, 1, 3]),
        "max_climb_speed": velocity[:, 2],
        "max_descent_speed": -velocity[:, 2],
        "max_vertical_acceleration": np.abs(acceleration[:, 2]),
        "max_vertical_jerk": np.abs(jerk[:, 2]),
    }
    shares = [values.max() / getattr(vehicle, key) for key, values in peaks.items() if getattr(vehicle, key)]
    return max(*shares, thrust.max() / vehicle.thrust_range[1], vehicle.thrust_range[0] / thrust.min())


def assert_sound(states, trajectory, vehicle=VEHICLE):
    samples, _ = densely(trajectory, 1000)
    points = samples[:, 0, :3]
    assert distance_to(states, 1, points) >= vehicle.radius
    assert distance_to(states, 0, points) >= vehicle.radius + 0.1
    assert np.minimum(points, np.array(states.shape) * 0.1 - points).min() >= vehicle.radius
    assert np.abs(samples[-1, 1:3]).max() < 1e-8
    assert worst_share_of_limits(vehicle, trajectory) < 1.0015


@pytest.mark.parametrize("state", [0, 1])
def test_a_plan_into_unknown_space_or_a_wall_is_cut_short_by_a_late_stop(state):
    states = np.full((60, 20, 20), -1)
    states[45:] = state
    commitment = committed(space_of(states), cruise([0.5, 1, 1], [2.5, 0, 0], 2))
    assert_sound(states, commitment.trajectory)
    assert commitment.trajectory.sample(99.0)[0, 0] > 3.9


def test_one_cell_between_any_two_samples_is_found():
    states = np.full((60, 20, 20), -1)
    states[30, 12, 10] = 1
    for speed in (0.3, 3, 300):
        grazing = cruise([0.5, 1.25 - 0.28, 1.05], [speed, 0, 0], 5 / speed)
        assert CHECKER.clear_until(space_of(states), grazing) < 2.55 / speed
        assert (
            CHECKER.clear_until(space_of(states), cruise([0.5, 1.25 - 0.3, 1.05], [speed, 0, 0], 5 / speed)) == np.inf
        )


@pytest.mark.parametrize("way", [[1, 0, 0], [1, 1, 0], [1, 1, 1]])
def test_the_body_keeps_a_whole_cell_from_unknown_ones_in_every_direction(way):
    states, way = np.full((30, 30, 30), -1), np.array(way) / np.linalg.norm(way)
    states[20, 20, 20] = 0
    for gap, is_clear in ((0.31, True), (0.299, False)):
        end = 2.05 - 0.05 * np.sign(way) - gap * way
        assert distance_to(states, 0, end[None]) == pytest.approx(gap)
        assert (CHECKER.clear_until(space_of(states), cruise(end - way, way, 1)) == np.inf) == is_clear


def random_plan(rng, start):
    knots = rng.normal(size=(rng.integers(2, 5), 3, 4)) * [[0.5], [0.3], [0.5]]
    knots[:, 0, :3] = start + np.cumsum(knots[:, 0, :3], axis=0) - knots[0, 0, :3]
    knots[:, 0, 3] *= 0.5
    knots[-1, 1:] *= rng.integers(2)
    durations = rng.uniform(0.3, 2.5, len(knots) - 1)
    return Trajectory(hermite(knots[:-1], knots[1:], durations), durations)


@pytest.mark.parametrize(
    ("vehicle", "margin"), [(VEHICLE, Margin.FULL), (LIMITED, Margin.FULL), (VEHICLE, Margin.CLOSE)]
)
def test_whatever_is_committed_of_random_plans_is_sound(vehicle, margin):
    rng, states, accepted = np.random.default_rng(0), blobs(1), 0
    space, checker = space_of(states), checker_of(vehicle)
    for start in rng.uniform(0.3, 3.3, (120, 3)):
        plan = random_plan(rng, start)
        starts_well = min(distance_to(states, kind, start[None]) for kind in (0, 1)) > 0.35
        if starts_well and worst_share_of_limits(vehicle, plan.between(0, 1e-3)) < 1:
            commitment = committed(space, plan, checker, margin)
            accepted += commitment is not None
            assert commitment is None or assert_sound(states, commitment.trajectory, vehicle) is None
    assert accepted > 12


@pytest.mark.parametrize("period", [0.051, 0.02, 0.004])
def test_no_limit_hides_between_samples(period):
    """Each piece ends as it began, and wobbles in between."""
    knots = np.zeros((7, 3, 4))
    knots[:, 2, 0], knots[1::2, 0, 1] = 0.5, 5 * period**3
    plan = Trajectory(hermite(knots[:-1], knots[1:], np.full(6, period)), np.full(6, period))
    until = CHECKER.flyable_until(plan, State(plan.sample(0.0)))
    assert worst_share_of_limits(VEHICLE, plan) > 5
    assert until == 0 or worst_share_of_limits(VEHICLE, plan.between(0, until)) < 1.0015


def test_a_vehicle_over_a_limit_gains_nothing_from_hand_overs():
    state, speeds = State.steady([0, 0, 0], 0.0, [3.1, 0, 0]), []
    for _ in range(30):
        ends = np.array([state.array[:3], state.array[:3]])
        ends[1, 0, 0], ends[1, 1, 0], ends[1, 2] = ends[1, 0, 0] + 1.004 * state.speed, 1.008 * state.speed, 0
        plan = Trajectory(hermite(*ends, 1.0)[None], np.ones(1))
        state = State(plan.sample(min(CHECKER.flyable_until(plan, state), 1)))
        speeds.append(state.speed)
    assert 3.1 <= max(speeds) < 3.11


def test_a_vehicle_that_has_recovered_from_a_limit_may_not_pass_it_again():
    knots = np.zeros((3, 3, 4))
    knots[:, 0, 0], knots[:, 1, 0] = [0, 3, 6], [3.4, 2.6, 3.3]
    plan = Trajectory(hermite(knots[:-1], knots[1:], np.ones(2)), np.ones(2))
    until = CHECKER.flyable_until(plan, State(plan.sample(0.0)))
    assert 1 < until < 2 and plan.sample(until)[1, 0] <= 3.003


def test_a_plan_that_jumps_is_flown_only_up_to_the_jump():
    first, second = cruise([0.5, 1, 1], [1, 0, 0], 1), cruise([1.6, 1, 1], [1, 0, 0], 1)
    assert CHECKER.flyable_until(Trajectory.join([first, second]), State(first.sample(0.0))) == 1
    assert CHECKER.flyable_until(second, State(first.sample(0.0))) == 0


@pytest.mark.parametrize("margin", Margin)
def test_a_vehicle_inside_the_margin_may_leave_it_but_go_no_deeper(margin):
    states = np.full((30, 20, 20), -1)
    states[:5] = 1
    space = space_of(states)
    assert CHECKER.clear_until(space, cruise([0.68, 1, 1], [1, 0, 0], 1), margin) == np.inf
    assert CHECKER.clear_until(space, cruise([0.68, 1, 1], [-0.01, 0, 0], 1), margin) < 1


def test_an_emergency_never_trades_a_way_for_a_worse_one():
    rng, kept = np.random.default_rng(1), 0
    for _ in range(25):
        states, state = np.full((50, 30, 30), -1), State.steady([0.5, 1.5, 1.5], 0.0, [2.5, 0, 0])
        states[rng.integers(11, 17), rng.integers(11, 14) : rng.integers(16, 19), :] = 1
        states[25:] = 0
        swerve = ramp(state.array, np.array([2.3, rng.uniform(0.3, 2.7), 1.5, 0]), 1.0, 0.0)
        old = Commitment(swerve, 0.0)
        new = emergency_stop(space_of(states), PARAMS, CHECKER, state, 0.0, old)
        before, after = (min(distance_to(states, 1, densely(way.trajectory)[0][:, 0, :3]), 0.2) for way in (old, new))
        assert after >= before - 0.011 or before < 0.06
        kept += new.trajectory is old.trajectory
    assert 0 < kept < 25


def test_easing_and_stops_leave_no_step_in_jerk():
    rng = np.random.default_rng(2)
    for _ in range(20):
        knots, durations = rng.normal(size=(3, 3, 4)) * 0.5, rng.uniform(0.05, 1.5, 2)
        knots[-1, 1:] = 0
        plan = Trajectory(hermite(knots[:-1], knots[1:], durations)[:1], durations[:1], 1.8e9)
        plan = replace(plan, coefficients=hermite(knots[0], knots[2], durations[0])[None])
        start = np.vstack([knots[0], rng.normal(size=4)])
        for smooth in (eased(plan, State(start), True), ramp(start, None, 1.0, 0.0)):
            smooth = smooth.starting_at(0.0)
            ends = np.array(
                [
                    Trajectory(c[None], [t]).sample([0, t])
                    for c, t in zip(smooth.coefficients, smooth.durations, strict=True)
                ]
            )
            scale = 1e-4 * max(np.abs(ends).max(), 1)
            assert np.abs(ends[0, 0] - start)[:, :3].max() < scale
            assert np.abs(ends[1:, 0] - ends[:-1, 1]).max() < scale
            assert np.abs(ends[-1, 1, 1:, :3]).max() < scale
