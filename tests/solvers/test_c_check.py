"""The exported check, against dense sampling of a rigid body and true geometry, with none of the package's formulas."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from c_check import MAX_PIECES, SAFE, SAFE_WITH_STOP, UNSAFE, Check, Plan
from numpy.polynomial import polynomial
from scipy.interpolate import BPoly, PPoly, make_interp_spline

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.formulation.problem import Grid
from flap_nlp.solvers import export_solver

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

OPEN = Grid(np.full((2, 2, 2), 500.0), np.full(3, -100.0), 200.0)
MIGHTY = {"max_speed": 1e3, "max_body_rate": 1e3, "max_tilt_deg": 89.0, "thrust_range": (0.0, 1e3)}
NORMS = ("max_speed", "max_body_rate", "max_acceleration", "max_jerk")
RATES = ("max_yaw_rate", "max_climb_speed", "max_descent_speed")
DERIVED = ("lean", "thrust", "negated_thrust")
VERTICAL = ("max_vertical_acceleration", "max_vertical_jerk")
CHOSEN = ("max_body_rate", "max_jerk", "max_vertical_jerk")
LIMITS = (*NORMS, *RATES, *DERIVED, *VERTICAL)
ROUNDING = 1e-6  # of a limit, which the float build receives rounded


@pytest.fixture(scope="module", params=["double", "float"])
def check(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    export_solver(folder, precision=request.param)
    return Check(folder, request.param)


def state(plan, piece, times):
    """(derivative, time, axis)"""
    return np.array([polynomial.polyval(times, polynomial.polyder(plan.coefficients[piece], k)).T for k in range(4)])


def flown(plan, start=0.0, count=400):
    """The states at `count` times in each piece from `start` on, with both ends."""
    left = start - np.cumsum([0, *plan.durations[:-1]])
    spans = [(i, max(left[i], 0), end) for i, end in enumerate(plan.durations) if left[i] < end]
    return np.concatenate([state(plan, i, np.linspace(first, last, count)) for i, first, last in spans], axis=1)


def loads(vehicle, states):
    velocity, acceleration, jerk = states[1:, :, :3]
    airspeed = np.sqrt(np.sum(velocity**2, axis=1, keepdims=True) + 1e-4)
    growth = 1 + vehicle.parasitic_drag * airspeed
    growth_rate = vehicle.parasitic_drag * np.sum(velocity * acceleration, axis=1, keepdims=True) / airspeed
    lift, drag = np.add(acceleration, [0, 0, 9.81]), vehicle.horizontal_drag / vehicle.mass
    force, force_rate = lift + drag * growth * velocity, jerk + drag * (growth * acceleration + growth_rate * velocity)
    size = np.linalg.norm(force, axis=1, keepdims=True)
    axis = force / size
    turn = np.cross(axis, force_rate / size)
    spin = states[1, :, 3] - turn[:, 2] / (1 + axis[:, 2])
    thrust = np.sum(axis * (vehicle.mass * lift + vehicle.vertical_drag * growth * velocity), axis=1)
    norms = (np.linalg.norm(rows, axis=1) for rows in (velocity, np.column_stack([turn, spin]), acceleration, jerk))
    vertical = np.abs(acceleration[:, 2]), np.abs(jerk[:, 2])
    others = np.abs(states[1, :, 3]), velocity[:, 2], -velocity[:, 2], 1 - axis[:, 2], thrust, -thrust
    return dict(zip(LIMITS, (*norms, *others, *vertical), strict=True))


def limits(vehicle):
    derived = 1 - np.cos(np.radians(vehicle.max_tilt_deg)), vehicle.thrust_range[1], -vehicle.thrust_range[0]
    return {name: getattr(vehicle, name, None) for name in LIMITS} | dict(zip(DERIVED, derived, strict=True))


def limited_to(name, value):
    """A vehicle with this one limit."""
    special = {
        "lean": lambda: {"max_tilt_deg": float(np.degrees(np.arccos(1 - value)))},
        "thrust": lambda: {"thrust_range": (0.0, value)},
        "negated_thrust": lambda: {"thrust_range": (-value, 1e3)},
    }
    return Vehicle(**MIGHTY | (special[name]() if name in special else {name: value}))


def audit(vehicle, verdict, start=0.0, world=None):
    """What a verdict promises."""
    if verdict.safety == UNSAFE:
        assert len(verdict.plan.durations) == 0
        return
    states = flown(verdict.plan, start)
    found = loads(vehicle, states)
    for name, limit in limits(vehicle).items():
        if limit:
            excess = (found[name] - limit) / abs(limit)
            ladder = [0.001] if name in CHOSEN else [0.001, *np.arange(0.005, 50, 0.01)]
            assert excess.max() <= next((rung for rung in ladder if rung >= excess[0]), ladder[-1]) + ROUNDING, name
    assert np.abs(states[1:3, -1]).max() < 5e-3
    assert np.abs(steps(verdict.plan)[:, :3].sum(axis=0)).max() < 6e-3
    if world:
        assert world(states[0, :, :3] + verdict.plan.origin).min() >= vehicle.radius


def steps(plan):
    """(joint, derivative, axis): what changes from each piece to the next."""
    ends = [state(plan, i, np.array([0, end])) for i, end in enumerate(plan.durations)]
    return np.reshape([ends[i + 1][:, 0] - ends[i][:, 1] for i in range(len(ends) - 1)], (-1, 4, 4))


def plan_of(curve, times):
    return Plan(
        np.array([[curve(t, k) / np.prod(range(1, k + 1)) for k in range(6)] for t in times[:-1]]), np.diff(times)
    )


def through(knots, durations):
    """Quintics between (knot, derivative 0 to 2, axis) states."""
    times = np.cumsum([0, *durations])
    axes = [PPoly.from_bernstein_basis(BPoly.from_derivatives(times, knots[..., axis])) for axis in range(4)]
    return plan_of(PPoly(np.stack([axis.c for axis in axes], axis=-1), times), times)


def wander(random, pieces=4, reach=0.6, pace=1.0, moving=0.0):
    """A smooth spline through random poses, to rest."""
    times = np.cumsum([0, *pace * random.uniform(0.6, 1.4, pieces)])
    poses = np.cumsum([np.zeros(4), *random.normal(0, reach, (pieces, 4))], axis=0)
    ends = [(order, moving * random.normal(size=4)) for order in (1, 2)], [(order, np.zeros(4)) for order in (1, 2)]
    return plan_of(make_interp_spline(times, poses, 5, bc_type=ends), times)


def line(start, velocity, durations):
    coefficients = np.zeros((len(durations), 6, 4))
    coefficients[:, 0, :3] = np.add(start, np.outer(np.cumsum([0, *durations[:-1]]), velocity))
    coefficients[:, 1, :3] = velocity
    return Plan(coefficients, np.array(durations, float))


def exact_grid(world, low, voxel, size):
    nodes = np.add(low, voxel * np.indices(size).reshape(3, -1).T)
    return Grid(world(nodes).reshape(size), np.array(low, float), voxel)


def poles(centres, axes, radii):
    """The distance to some endless poles. One whose axis is zero is a ball."""

    def distance(points):
        offsets = points[:, None] - np.asarray(centres)
        across = offsets - np.sum(offsets * axes, axis=-1, keepdims=True) * axes
        return (np.linalg.norm(across, axis=-1) - radii).min(axis=1)

    return distance


@pytest.mark.parametrize("name", LIMITS)
def test_a_plan_passes_just_under_each_limit_and_never_just_over(check, name):
    random = np.random.default_rng(LIMITS.index(name))
    for _ in range(6):
        pace = 10 ** random.uniform(-1.5, 0.3)
        plan = wander(random, 6, 0.15 * pace**2, pace)
        peak = float(loads(Vehicle(), flown(plan))[name].max())
        assert check(limited_to(name, peak + 0.02 * abs(peak)), OPEN, plan).safety == SAFE
        vehicle = limited_to(name, peak - 0.0012 * abs(peak))
        verdict = check(vehicle, OPEN, plan)
        assert verdict.safety != SAFE
        audit(vehicle, verdict)


def test_a_peak_of_body_rate_between_samples_is_found(check):
    """The thrust passes close by zero, so its axis swings within a millisecond."""
    vehicle = Vehicle(**MIGHTY | {"max_body_rate": 30.0, "horizontal_drag": 0.0, "vertical_drag": 0.0})
    for closest in np.linspace(0.2, 0.3, 12):
        coefficients = np.zeros((1, 6, 4))
        coefficients[0, 2:5, 2] = (1e-3 - 9.81 + 20 * closest**2) / 2, -40 * closest / 6, 20 / 12
        coefficients[0, 2:4, 0] = -0.1 * closest / 2, 0.1 / 6
        plan = Plan(coefficients, np.array([0.5]))
        rates = loads(vehicle, flown(plan, count=5001))["max_body_rate"]
        first_excess = 1e-4 * np.argmax(rates > 30.03)
        assert first_excess - 0.01 < check(vehicle, OPEN, plan).flyable_until <= first_excess


@pytest.mark.parametrize(("speed", "ceiling"), [(3.0, 3.003), (3.01, 3.015), (3.1, 3.105)])
def test_hand_overs_do_not_raise_a_speed_beyond_its_rung(check, speed, ceiling):
    for gain in 0.03 * 0.8 ** np.arange(30):
        knots = np.zeros((2, 3, 4))
        knots[:, 1, 0], knots[1, 0, 0] = (speed, speed + gain), speed + gain / 2
        if check(Vehicle(), OPEN, through(knots, [1.0])).flyable_until == 1:
            speed += gain
    assert ceiling - 5e-4 < speed <= ceiling


@pytest.mark.parametrize("name", CHOSEN)
def test_a_plan_cannot_start_beyond_what_it_chooses_itself(check, name):
    plan = line([0, 0, 0], [0, 0, 0], [0.01])
    plan.coefficients[0, 3:5, :3] = np.outer([2, -10], [1, 0, 0.5])
    vehicle = limited_to(name, float(loads(Vehicle(), flown(plan))[name][0]) / 1.002)
    assert check(vehicle, OPEN, plan).flyable_until == 0


def test_a_line_through_a_thin_pole_is_cut_short(check):
    world = poles([[1.05, 0.05, 0]], np.array([[0, 0, 1]]), 0.0)
    grid, vehicle = exact_grid(world, [-1, -1, -1], 0.1, (41, 21, 21)), Vehicle(radius=0.065)
    knots = np.zeros((2, 3, 4))
    knots[:, 0, :2] = [0, 0.05], [2, 0.05]
    verdict = check(vehicle, grid, through(knots, [4.0]))
    assert verdict.safety == SAFE_WITH_STOP
    audit(vehicle, verdict, world=world)
    knots[:, 0, 1] += 0.075
    assert check(vehicle, grid, through(knots, [4.0])).safety == SAFE


@pytest.mark.parametrize("shift", [0, 1e4])
def test_no_body_that_touches_a_thin_thing_passes(check, shift):
    random, passes = np.random.default_rng(1), 0
    for _ in range(40):
        plan, voxel = replace(wander(random, 2, 0.3), origin=np.full(3, shift)), random.choice([0.125, 0.25])
        path = flown(plan, count=2000)[0, :, :3] + shift
        axis = random.normal(size=(1, 3))
        axis *= random.integers(2) / np.linalg.norm(axis)
        world = poles(random.choice(path, 1) + random.normal(0, 0.1, 3), axis, 0.0)
        low = np.floor(path.min(axis=0) / voxel) - 3
        grid = exact_grid(world, low * voxel, voxel, (path.max(axis=0) / voxel - low + 5).astype(int))
        clearance = float(world(path).min())
        vehicle = Vehicle(**MIGHTY, radius=clearance + 1e-6)
        verdict = check(vehicle, grid, plan)
        assert verdict.safety != SAFE
        audit(vehicle, verdict, world=world)
        passes += check(Vehicle(**MIGHTY, radius=clearance / 2), grid, plan).safety == SAFE
    assert passes >= 25


def test_whatever_passes_keeps_every_promise(check):
    """From any time, often beyond a limit, among poles, and with a plan that may be broken at a joint."""
    random, outcomes = np.random.default_rng(2), []
    for _ in range(10):
        axes = random.normal(size=(6, 3))
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        world = poles(random.uniform(-2, 2, (6, 3)), axes, random.choice([0, 0.2], 6))
        grid = exact_grid(world, [-4, -4, -4], 0.25, (33, 33, 33))
        for _ in range(25):
            optional = {
                name: random.uniform(0.5, 2) * (10 if "jerk" in name else 1) for name in (*LIMITS[2:7], *VERTICAL)
            }
            chosen = {name: value for name, value in optional.items() if random.random() < 0.3}
            vehicle = Vehicle(radius=random.uniform(0.02, 0.3), max_speed=random.uniform(0.7, 3), **chosen)
            plan = wander(random, random.integers(1, MAX_PIECES + 1), 0.4, random.uniform(0.7, 1.5), 0.5)
            if random.random() < 0.3:
                plan.coefficients[random.integers(len(plan.durations)), random.integers(6), random.integers(4)] += 0.1
            start = float(np.float32(random.choice([0, random.uniform(0, plan.durations[0])])))
            verdict = check(vehicle, grid, plan, start)
            audit(vehicle, verdict, start, world)
            outcomes.append(verdict.safety)
            if verdict.safety != UNSAFE:
                assert start - 1e-6 <= verdict.stop_time <= min(verdict.flyable_until, verdict.clear_until)
    assert np.bincount(outcomes, minlength=3).min() >= 15


def test_small_jumps_do_not_add_up_to_a_large_one(check):
    jump = 4e-3 if check.real == np.float32 else 8e-5
    plan = line([0, 0, 0], [0, 0, 0], np.full(MAX_PIECES, 1e-6))
    plan.coefficients[:, 0, 0] = jump * np.arange(MAX_PIECES)
    assert check(Vehicle(), OPEN, plan).safety != SAFE


def test_a_stop_keeps_the_body_rate_continuous(check):
    random = np.random.default_rng(3)
    for _ in range(20):
        whole = wander(random, 4, 0.4, 1.2)
        plan = Plan(whole.coefficients[:3], whole.durations[:3])
        verdict = check(Vehicle(), OPEN, plan)
        assert verdict.safety == SAFE_WITH_STOP and verdict.stop_time > plan.durations[0]
        audit(Vehicle(), verdict)
        assert np.abs(steps(verdict.plan)[:, 3]).max() < 0.01
        assert np.abs(flown(verdict.plan)[3, -1]).max() < 0.01
        assert check(Vehicle(), OPEN, verdict.plan, verdict.stop_time).safety == SAFE


def test_a_full_plan_stops_earlier_or_else_abruptly(check):
    plan = line([0, 0, 0], [1, 0, 0], np.ones(MAX_PIECES))
    early, late = check(Vehicle(), OPEN, plan), check(Vehicle(), OPEN, plan, MAX_PIECES - 0.5)
    assert early.safety == late.safety == SAFE_WITH_STOP
    assert MAX_PIECES - 3 < early.stop_time <= MAX_PIECES - 2 and np.abs(steps(early.plan)).max() < 0.01
    assert len(late.plan.durations) == MAX_PIECES + 1
    audit(Vehicle(), late, MAX_PIECES - 0.5)
