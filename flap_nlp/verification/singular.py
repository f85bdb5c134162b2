"""The places where the paper's formulas have no value or no derivative."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product

import casadi as ca
import numpy as np

from flap_nlp.config.sensor import Sensor
from flap_nlp.config.vehicle import GRAVITY
from flap_nlp.formulation import TERMS, Grid, Look, Problem, Term, Tuning, smooth, variables
from flap_nlp.formulation.data import Data
from flap_nlp.formulation.objective import Graph
from flap_nlp.solvers import LbfgsSolver, Objective
from flap_nlp.solvers.functions import call
from flap_nlp.trajectory import Array
from flap_nlp.verification.checks import Check, check_of
from flap_nlp.verification.problems import LIMITED_VEHICLE, with_only

_X, _Y, _Z = np.eye(3)
_SENSORS = (Sensor(), Sensor(model="pinhole"), Sensor(horizontal_fov_deg=(-180, 180)))
_VOXEL, _SIZE = 0.25, 9  # exact in binary, so a sample can lie exactly on a face
_SLOPED = (np.indices((_SIZE,) * 3).sum(axis=0) / 64).astype(np.float32)
_OUTWARD = [np.array(way) - 1.0 for way in np.ndindex(3, 3, 3) if way != (1, 1, 1)]


def check_singular(extra: Sequence[Term] = (), builds: Mapping[str, LbfgsSolver] | None = None) -> list[Check]:
    """With every term on, count the numbers that are not finite: costs, constraints and their derivatives."""
    checks, names, builds = [], [term.name for term in (*TERMS, *extra)], builds or {}
    for place, problems in _places().items():
        counts, culprits = [], set()
        for problem in problems:
            objective = Objective(with_only(problem, names, extra), extra)
            counts.append(sum(int(np.sum(~np.isfinite(part))) for part in _everything(objective, builds)))
            culprits |= _culprits(objective) if counts[-1] else set()
        note = f"not finite in {', '.join(sorted(culprits))}" if culprits else ""
        checks.append(check_of("singular", place, "numbers not finite", counts, 0, note))
    return [*checks, _check_outside(extra, builds)]


def check_joins() -> list[Check]:
    """The jump in value, slope or curvature of each piecewise function, on either side of each join."""
    data, role = Data(TERMS), variables.Role(*ca.vertsplit(ca.SX.zeros(len(variables.Role._fields))))

    def duration(tau: ca.SX) -> ca.SX:
        return variables.waypoint(data, ca.vertcat(0, 0, 0, 0, tau), role)[1]

    functions: dict[str, tuple[Callable[[ca.SX], ca.SX], list[float]]] = {
        "hinge": (lambda x: smooth.hinge(x, 0.25), [0, 0.25]),
        "gate": (lambda x: smooth.gate(x, ca.SX(0.25)), [-0.25, 0, 0.25]),
        "duration map": (duration, [0]),
    }
    checks, x = [], ca.SX.sym("x")
    for name, (function, joins) in functions.items():
        value = function(x)
        jet = ca.Function("jet", [x], [ca.densify(ca.vertcat(value, *ca.hessian(value, x)))])
        jumps = [np.ptp([call(jet, [join + side])[0] for side in (-1e-12, 0, 1e-12)], axis=0).max() for join in joins]
        checks.append(check_of("joins", name, "jump, to second order", jumps, 1e-8))
    return checks


def _hover(
    target: Array = _X + 0.3 * _Y,
    sensor: Sensor = _SENSORS[0],
    falling: float = 0.0,
    values: np.ndarray = _SLOPED,
    centre: Array = 0.1 * (_X + _Y + _Z),
) -> Problem:
    """At rest at the origin, with every waypoint and the boundary point there. The grid's middle is at `centre`."""
    start = np.zeros((4, 4))
    start[2, 2] = -falling
    grid = Grid(values, centre - _VOXEL * (_SIZE // 2), _VOXEL)
    tuning = Tuning(safe_distance=0.25, gate="on", intervals=2, look_intervals=2)
    look = Look(np.zeros(3), -_X, target, -_X, 0.5, duration=0.25, start_share=0.0, free_start=False)
    durations = np.array([1.25, 1.0])  # both on the join of the duration map
    return Problem(LIMITED_VEHICLE, (sensor,), tuning, start, np.zeros((2, 4)), durations, 1, grid, grid, look)


def _places() -> dict[str, list[Problem]]:
    def targets(*points: Array) -> list[Problem]:
        # Angles are taken from a millimetre behind the sensor, so the same places are tried from there.
        return [_hover(point - back * _X, sensor) for point, sensor, back in product(points, _SENSORS, (0, 1e-3))]

    def constant(*values: float) -> list[Problem]:
        return [_hover(values=np.full_like(_SLOPED, value)) for value in values]

    def gated(*margins: float) -> list[Problem]:
        tuning = replace(_hover().tuning, gate="braking", gate_width=0.25)
        return [replace(_hover(), tuning=replace(tuning, braking_margin=margin + 1e-3)) for margin in margins]

    return {
        "hover": [_hover(sensor=sensor) for sensor in _SENSORS],
        "free fall": [_hover(sensor=sensor, falling=GRAVITY) for sensor in _SENSORS],
        "upside down": [_hover(sensor=sensor, falling=2 * GRAVITY) for sensor in _SENSORS],
        "target on the sensor's axis": targets(_X),
        "target straight above or below": targets(_Z, -_Z),
        "target at the sensor's origin": targets(0 * _X),
        "target straight behind": targets(-_X),
        "joins of the hinge and the gate": constant(0.25, 0.15) + gated(-0.25, 0, 0.25),
        "voxel face, edge and corner": [_hover(centre=0.1 * way) for way in (_Y + _Z, _Z, 0 * _Z)],
        "constant field": constant(-1, 0, 1),
        "on and outside the grid's faces": [_hover(centre=far * way) for way in _OUTWARD[::5] for far in (1, 3, 1e6)],
    }


def _everything(objective: Objective, builds: Mapping[str, LbfgsSolver]) -> Iterator[Array]:
    """The hard form counts too, since a hinge hides whatever its residual does while the limit holds."""
    point, hard = objective.first_guess, objective.functions("hard")
    arguments = objective.arguments(point)
    yield np.append(*objective(point))
    yield objective.hessian(point)
    yield from hard.jacobian(arguments)
    yield hard.hessian(arguments, 1.0, np.ones(len(hard.graph.row_terms)))
    for solver in builds.values():
        yield np.append(*solver.objective(objective.problem)(point))


def _culprits(objective: Objective) -> set[str]:
    graph = objective.functions("terms").graph
    values, slopes = call(_slopes_by_term(graph), *objective.arguments(objective.first_guess))
    finite = np.isfinite(values) & np.isfinite(slopes.reshape(-1, len(values))).all(axis=0)
    rows = zip((*objective.formulation.terms, *graph.row_terms), finite, strict=True)
    return {term.name for term, is_finite in rows if not is_finite}


@cache
def _slopes_by_term(graph: Graph) -> ca.Function:
    """In forward mode, where one term's NaN cannot reach another's row."""
    values = ca.vertcat(graph.cost, graph.constraints)
    slopes = ca.jtimes(values, graph.slots, ca.DM.eye(graph.slots.numel()))
    inputs = [graph.slots, graph.data, graph.roles, graph.field]
    return ca.Function("slopes", inputs, [ca.densify(values), ca.densify(slopes)])


def _check_outside(extra: Sequence[Term], builds: Mapping[str, LbfgsSolver]) -> Check:
    """A grid that is free everywhere must cost, just outside it, what a clearance of 0 does, or more."""

    def costs(problem: Problem) -> Array:
        problem = with_only(problem, ("safe_clearance", "obstacle_clearance"), extra)
        reference = Objective(problem, extra)
        point = reference.first_guess
        return np.array([reference.cost(point), *(solver.objective(problem)(point)[0] for solver in builds.values())])

    touching, free = costs(_hover(values=np.zeros_like(_SLOPED))), np.full_like(_SLOPED, 100)
    outside = [costs(_hover(values=free, centre=far * way)) for way in _OUTWARD for far in (1.001, 50)]
    counts = [int(np.sum(~((found >= touching) & (found > 0)))) for found in outside]
    return check_of("singular", "outside the grid", "readings as safe", counts, 0)
