"""Python's check, the C replanner's and `flap_check` are given the same plans, and must agree."""

import shutil

import numpy as np
import pytest
from c_check import Check, Plan
from grids import blobs, space_of
from scipy.interpolate import CubicHermiteSpline, PPoly, make_interp_spline

from flap_nlp.config import Sensor, Settings, Vehicle
from flap_nlp.embedded.library import CReplanner
from flap_nlp.formulation.problem import Grid, Mover
from flap_nlp.planning.context import State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.safety.check import TrajectoryChecker
from flap_nlp.planning.safety.forecast import Forecast
from flap_nlp.solvers import export_solver
from flap_nlp.trajectory import Trajectory

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

PRECISIONS = ["float", pytest.param("double", marks=pytest.mark.cross)]
SAME_FAULT = 0.03  # s between the times that two checks give for one fault: each stops within a step of it
SAME_STOP = 0.11  # s between their latest stops, which each seeks back from its own fault in growing steps
LIMITED = {"max_acceleration": 2.5, "max_jerk": 12, "max_yaw_rate": 1.5, "max_climb_speed": 1, "max_descent_speed": 0.8}
OPEN = Grid(np.full((2, 2, 2), 500.0), np.full(3, -100.0), 200.0)


class Checks:
    """Python's check and the C replanner's, for one vehicle."""

    def __init__(self, vehicle, precision):
        params = DerivedParameters(vehicle, [Sensor()], Settings())
        self.python = TrajectoryChecker(vehicle, params.radius, params.hardest_stop)
        self.c = CReplanner(params, precision)

    def __call__(self, space, plan, start, until, movers=()):
        """Return each one's seconds followed, within the limits and clear, and its room from movers."""
        result = self.python.commit(space, plan, start, until)
        followed = -1.0 if result.commitment is None else result.commitment.stop_time
        room = Forecast(movers, 0.0, self.python.radius).room(plan, until)
        python = np.inf if followed is None else followed, result.flyable, self.python.clear_until(space, plan), room
        self.c.set_world(space, movers)
        return np.array(python), np.array(self.c.check(plan, start, until))


def pieces_of(curve, times):
    taylor = [[curve(time, k) / np.prod(range(1, k + 1)) for k in range(6)] for time in times[:-1]]
    return Trajectory(np.array(taylor), np.diff(times))


def along_x(start, speeds, accelerations=0.0, duration=0.5):
    """A straight plan with these speeds at its knots."""
    times = duration * np.arange(len(speeds))
    way = CubicHermiteSpline(times, speeds, np.broadcast_to(accelerations, len(speeds))).antiderivative()
    plan = pieces_of(PPoly(way.c[..., None] * np.array([1.0, 0, 0, 0]), times), times)
    plan.coefficients[:, 0, :3] += start
    return plan


def jumping(size):
    """Ten small jumps in place, to and fro."""
    plan = along_x([3, 1.5, 1.5], np.zeros(12), duration=0.1)
    plan.coefficients[1::2, 0, 0] += size
    return plan


def hall(kind=-1):
    """Free but for what lies from x = 9 m on."""
    states = np.full((100, 30, 30), -1)
    states[90:] = kind
    return space_of(states)


# Each has what lies at the hall's end, a plan, and whether it is within the limits, is clear, and leaves any stop.
CASES = {
    "a cruise": (-1, along_x([1, 1.5, 1.5], [2, 2, 2]), True, True, True),
    "recovering from too much speed": (-1, along_x([1, 1.5, 1.5], [3.1, 2.9, 2.9]), True, True, True),
    "recovering, and too fast again": (-1, along_x([1, 1.5, 1.5], [3.1, 2.9, 3.08]), False, True, True),
    "too fast, and faster still": (-1, along_x([1, 1.5, 1.5], [3.1, 3.3, 3.3]), False, True, True),
    "jumps that rounding could leave": (-1, jumping(5e-6), True, True, True),
    "jumps that add up": (-1, jumping(2e-3), False, True, True),
    "toward a wall": (1, along_x([6, 1.5, 1.5], np.full(5, 2.0)), True, False, True),
    "too near a wall to stop": (1, along_x([8.3, 1.5, 1.5], [2.9, 2.9]), True, False, False),
    "toward unknown cells": (0, along_x([6, 1.5, 1.5], np.full(5, 2.0)), True, False, True),
    "out of a wall's margin": (1, along_x([8.81, 1.5, 1.5], [0, -0.4, -0.4]), True, True, True),
    "out of the margin of unknown cells": (0, along_x([8.71, 1.5, 1.5], [0, -0.4, -0.4]), True, True, True),
    "deeper into a margin": (1, along_x([8.81, 1.5, 1.5], [0.1, 0.4, 0.4]), True, False, False),
    "through the fence": (-1, along_x([2, 1.5, 1.5], np.full(4, -2.0)), True, False, True),
}


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", CASES)
def test_both_give_the_known_verdict(name, precision):
    kind, plan, *expected = CASES[name]
    for followed, flyable, clear, _ in Checks(Vehicle(), precision)(hall(kind), plan, State(plan.sample(0.0)), 10.0):
        assert [flyable == np.inf, clear == np.inf, followed >= 0] == expected


def test_flap_check_knows_the_same_limits(tmp_path):
    export_solver(tmp_path, precision="float")
    check = Check(tmp_path, "float")
    for name, (_, plan, is_flyable, *_) in CASES.items():
        verdict = check(Vehicle(), OPEN, Plan(plan.coefficients, plan.durations))
        assert (verdict.flyable_until > plan.duration - 1e-5) == is_flyable, name


def wander(random):
    """A spline through random poses in the middle of a room. Half of them end at rest."""
    pieces = random.integers(2, 7)
    times = np.cumsum([0, *random.uniform(0.8, 1.6) * random.uniform(0.7, 1.3, pieces)])
    poses = np.cumsum([[*random.uniform(1.2, 2.8, 3), 0], *random.normal(0, 0.3, (pieces, 4))], axis=0)
    ends = [[(order, moving * random.normal(size=4)) for order in (1, 2)] for moving in (0.3, random.choice([0, 0.3]))]
    return pieces_of(make_interp_spline(times, poses, 5, bc_type=ends), times)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_both_give_the_same_verdict_on_random_plans(precision):
    random, rows = np.random.default_rng(0), []
    for seed in range(10):
        limits = {name: value for name, value in LIMITED.items() if random.random() < 0.3}
        checks = Checks(Vehicle(max_speed=random.uniform(1, 3), radius=random.uniform(0.1, 0.3), **limits), precision)
        space = space_of(blobs(seed, count=10))
        for _ in range(40):
            plan, start = (whole := wander(random)), State(whole.sample(0.0))
            if random.random() < 0.15:
                plan.coefficients[random.integers(len(plan.durations)), random.integers(3), random.integers(4)] += 0.05
            movers = [Mover(random.uniform(0, 4, 3), random.normal(size=3), *random.uniform(0, [0.4, 2, 0.3]))]
            rows.append(checks(space, plan, start, random.uniform(0.5, 3), movers))
    python, c = np.moveaxis(rows, 1, 0)
    for column, allowed in ((1, SAME_FAULT), (2, SAME_FAULT), (3, 2e-3)):
        np.testing.assert_allclose(c[:, column], python[:, column], atol=allowed)
    kinds = [np.digitize(followed[:, 0], [0, 1e9]) for followed in (python, c)]  # refused, with a stop, or whole
    assert np.bincount(kinds[0]).min() >= 40
    np.testing.assert_array_equal(kinds[1], kinds[0])
    np.testing.assert_allclose(c[:, 0], python[:, 0], atol=SAME_STOP)
