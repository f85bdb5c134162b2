"""The problem with hard constraints as one CasADi NLP, for any solver that `casadi.nlpsol` has."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.config.messages import suggestion
from flap_nlp.errors import InputError
from flap_nlp.formulation.kernels import Formulation
from flap_nlp.formulation.objective import Graph, Shape
from flap_nlp.formulation.problem import MAX_MOVERS, Problem
from flap_nlp.formulation.term import Term
from flap_nlp.formulation.variables import PIECE_SLOTS, TAIL_SLOTS, as_variables
from flap_nlp.solvers.symbolic import Objective
from flap_nlp.trajectory import Array, Trajectory

# Data that counts or chooses something, and so has no derivative.
_DISCRETE = re.compile(
    r"has_look|safe_pieces|mover_count|grid\..*|look\.free_start|.*\.pinhole"
    r"|tuning\.(gate|squared_view|intervals|look_intervals)"
)


class Nlp:
    """Minimise `f(x, p)` subject to `g(x, p) <= 0`: a `problem` with each limit as a constraint at its samples.

    `terms` are a user's own. The distance fields are constants of the graph, cubic splines if `smooth`::

        nlp = Nlp(problem)
        solver = casadi.nlpsol("solver", "ipopt", nlp.definition)
        result = solver(x0=nlp.x0, p=nlp.p0, ubg=0)

    `variables`, `parameters` and `constraints` name the entries of x, p and g. `x0` and `p0` are the problem's own
    first guess and data. `durations` and `look_start` are expressions in x and p, in seconds.
    """

    def __init__(self, problem: Problem, terms: Sequence[Term] = (), *, smooth: bool = True) -> None:
        objective = Objective(problem, terms, smooth=smooth)
        graph, places = _graph(objective.formulation, Shape.of(problem)), _parameter_places(objective)
        self.variables: list[str] = objective.names
        self.parameters = [*places, *(f"end_position[{axis}]" for axis in range(3))]
        self.constraints = _numbered([term.name for term in graph.row_terms])
        self.x0: Array = objective.first_guess
        self.p0 = np.append([objective.data.flat[own[0]] for own in places.values()], problem.waypoints[-1][:3])

        x, p = ca.MX.sym("x", len(self.x0)), ca.MX.sym("p", len(self.p0))
        data = ca.MX(ca.DM(objective.data.ravel()))
        targets, sources = zip(*((k, index) for index, own in enumerate(places.values()) for k in own), strict=True)
        data[list(targets)] = p[list(sources)]
        origin = p[[self.parameters.index(f"start[0][{axis}]") for axis in range(3)]]
        slots, last_piece = ca.MX(ca.DM(objective.slots)), len(objective.slots) - TAIL_SLOTS - PIECE_SLOTS
        slots[objective.free] = x
        slots[last_piece : last_piece + 3] = p[-3:] - origin
        inputs = [slots, ca.reshape(data, graph.data.shape), ca.MX(ca.DM(objective.roles.T))]
        outputs = [graph.cost, graph.constraints, graph.durations.T, graph.look_start, graph.coefficients]
        symbols = [graph.slots, graph.data, graph.roles, graph.field]
        f, g, self.durations, self.look_start, coefficients = ca.substitute(
            outputs, symbols, [*inputs, _field(objective, inputs)]
        )
        self.definition: dict[str, ca.MX] = {"x": x, "p": p, "f": f, "g": g}
        self._spline = ca.Function("spline", [x, p], [coefficients.T, self.durations, origin])

    def p_with(self, changes: Mapping[str, ArrayLike]) -> Array:
        """Return `p0` with `changes`, by name. A vector is named with no index, such as "look.target".

        Raises `InputError` for an unknown name, or a value of the wrong size.
        """
        p = self.p0.copy()
        for name, value in changes.items():
            places = [index for index, own in enumerate(self.parameters) if own == name or own.startswith(f"{name}[")]
            if not places:
                raise InputError(f"no parameter is named {name!r}; {suggestion(name, self.parameters)}")
            numbers = np.asarray(value).ravel()
            if len(numbers) != len(places) or numbers.dtype.kind not in "fiu" or not np.isfinite(numbers).all():
                raise InputError(f"parameter {name} must be {len(places)} finite number{'s' * (len(places) > 1)}")
            p[places] = numbers
        return p

    def arguments(self, x: ArrayLike, p: ArrayLike | None = None) -> tuple[Array, Array]:
        """Internal: return x and p as flat arrays, with `p0` for None. A wrong size raises `InputError`."""
        numbers = self.p0 if p is None else np.ravel(np.asarray(p, float))
        if numbers.shape != self.p0.shape:
            raise InputError(f"this problem has {len(self.p0)} parameters, not {len(numbers)}")
        return as_variables(np.ravel(np.asarray(x, float)), len(self.x0)), numbers

    def trajectory(self, x: ArrayLike, p: ArrayLike | None = None) -> Trajectory:
        """Return the trajectory, from time 0, that the variables `x` stand for. It has passed no safety check.

        The parameters `p` are `p0` by default. Raises `InputError` if either has the wrong size.
        """
        flat, durations, origin = (output.full() for output in self._spline(*self.arguments(x, p)))
        coefficients = flat.reshape(-1, 6, 4)
        coefficients[:, 0, :3] += origin.ravel()
        return Trajectory(coefficients, durations.ravel())


class _DifferentiableGraph(Graph):
    """The solvers' kernels take the data as constant, which is quicker. Here it has derivatives too."""

    def _kept(self, kernel: ca.Function) -> ca.Function:
        return ca.Function(kernel.name(), kernel.sx_in(), kernel.call(kernel.sx_in(), True, False))


@lru_cache(maxsize=8)
def _graph(formulation: Formulation, shape: Shape) -> Graph:
    return _DifferentiableGraph(formulation, shape, "hard")


def _parameter_places(objective: Objective) -> dict[str, list[int]]:
    """Return where each parameter stands in the flattened data, which has a copy of the shared ones for each sensor."""
    problem, data = objective.problem, objective.formulation.data
    sensors, size = objective.data.shape
    absent = (
        *(f"movers[{index}]." for index in range(len(problem.movers), MAX_MOVERS)),
        *(() if problem.look else ("look.",)),
    )
    unset = {f"vehicle.{name}" for name in Shape.of(problem).unset}
    places = {path: list(range(row, sensors * size, size)) for row, path in enumerate(data.paths[: data.shared_size])}
    for sensor in range(sensors):
        for row in range(data.shared_size, size):
            places[data.paths[row].replace("sensor.", f"sensors[{sensor}].")] = [sensor * size + row]
    return {
        name: own
        for name, own in places.items()
        if not (_DISCRETE.fullmatch(name) or name.startswith(absent) or name in unset)
    }


def _field(objective: Objective, inputs: Sequence[ca.MX]) -> ca.MX:
    """Return each sample's cell and the nodes round it. They change only by jumps, so they have no derivative."""
    graph, problem = objective.functions("penalty").graph, objective.problem
    grids, size = [problem.safe_field.values, problem.obstacle_field.values], problem.safe_field.values.shape
    side = round(objective.formulation.reading.nodes ** (1 / 3))
    around = np.array(list(np.ndindex(side, side, side))) - (side // 2 - 1)  # from a cell to its nodes
    count = graph.cells.shape[1]
    index = ca.repmat(1 - graph.reads_safe, len(around), 1)
    for axis in range(3):
        nodes = ca.repmat(graph.cells[axis, :], len(around), 1) + ca.repmat(ca.DM(around[:, axis]), 1, count)
        index = index * size[axis] + ca.fmin(ca.fmax(nodes, 0), size[axis] - 1)
    values = ca.MX(ca.DM(np.concatenate(grids, axis=None, dtype=float)))
    field = ca.vertcat(graph.cells, ca.reshape(values[ca.vec(index)], len(around), count))
    constant = {"is_diff_in": [False] * 3, "is_diff_out": [False], "never_inline": True}
    return ca.Function("field", [graph.slots, graph.data, graph.roles], [field], constant)(*inputs)


def _numbered(names: Sequence[str]) -> list[str]:
    counts: Counter[str] = Counter()
    numbered = []
    for name in names:
        numbered.append(f"{name}[{counts[name]}]")
        counts[name] += 1
    return numbered
