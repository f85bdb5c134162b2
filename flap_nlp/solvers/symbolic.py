"""One problem's objective, evaluated by CasADi itself. It needs no compiler, and is the reference for the C."""

from collections.abc import Sequence
from functools import lru_cache
from math import prod

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.errors import InputError
from flap_nlp.formulation import field, variables
from flap_nlp.formulation.kernels import Formulation
from flap_nlp.formulation.objective import Form, Shape
from flap_nlp.formulation.problem import Problem
from flap_nlp.formulation.term import Term
from flap_nlp.solvers.functions import Functions, call, functions_of
from flap_nlp.solvers.solution import Solution
from flap_nlp.trajectory import Array, Trajectory

_formulation = lru_cache(maxsize=8)(Formulation)


def formulation_of(terms: tuple[Term, ...], smooth: bool = False) -> Formulation:
    return _formulation(terms, field.CUBIC if smooth else field.TRILINEAR)


class Objective:
    """A `problem`'s penalty objective as a function of its variables, with your own extra `terms`.

    Call it at a point for the cost and its gradient. `names` lists the variables, and `first_guess` is the problem's
    own point. If `smooth`, the distance fields are read as cubic splines.
    """

    def __init__(self, problem: Problem, terms: Sequence[Term] = (), *, smooth: bool = False) -> None:
        self.problem, self.smooth = problem, smooth
        self.formulation = formulation_of(tuple(terms), smooth)
        self.data, self.roles = self.formulation.data.columns(problem).T.copy(), variables.roles(problem).T.copy()
        self.free = variables.free_slots(problem)
        guess = problem.waypoints, problem.durations, problem.end_velocity
        (self.slots,) = call(self.functions("penalty").first_guess, self.data, self.roles, *guess)
        self.first_guess: Array = self.slots[self.free]
        self.names = variables.variable_names(problem)

    def __call__(self, point: ArrayLike) -> tuple[float, Array]:
        """The cost and its gradient."""
        cost, gradient = call(self.functions("penalty").gradient, *self.arguments(point))
        return float(cost[0]), gradient[self.free]

    def cost(self, point: ArrayLike) -> float:
        """Return the cost at `point`, which holds the variables."""
        return float(call(self.functions("penalty").values, *self.arguments(point))[0][0])

    def hessian(self, point: ArrayLike) -> Array:
        """Return the cost's exact second derivatives at `point`, as a dense matrix."""
        return self.functions("penalty").hessian(self.arguments(point), 1.0, np.zeros(0))[np.ix_(self.free, self.free)]

    def costs(self, point: ArrayLike) -> dict[str, float]:
        """Return the cost of each term at `point`, by name."""
        costs = call(self.functions("terms").values, *self.arguments(point))[0]
        return {term.name: cost for term, cost in zip(self.formulation.terms, costs.tolist(), strict=True)}

    def solution(self, point: ArrayLike, status: str = "evaluated", evaluations: int = 1) -> Solution:
        """Return the solution that `point` stands for, labelled with a `status` and a count of `evaluations`."""
        slots, origin, look = self.all_slots(point), np.asarray(self.problem.start)[0, :3], self.problem.look
        flat, durations, look_start, boundary = call(self.functions("penalty").spline, slots, self.data, self.roles)
        coefficients = flat.reshape(-1, 6, 4)
        coefficients[:, 0, :3] += origin
        return Solution(
            trajectory=Trajectory(coefficients, durations),
            cost=self.cost(point),
            status=status,
            evaluations=evaluations,
            variables=slots[self.free],
            look_start=float(look_start[0]) if look else None,
            boundary_point=origin + boundary if look else None,
            smooth=self.smooth,
        )

    def function(self) -> tuple[ca.Function, list[Array]]:
        """Return the whole objective as one function that CasADi can generate as plain C, and its fixed arguments.

        It maps the vectors (variables, data, roles, fields) to (cost, gradient). `fields` is both grids, safe first.
        Raises `InputError` if the fields are smooth.
        """
        if self.smooth:
            raise InputError("only the objective with trilinear fields can be had as one function")
        graph, size = self.functions("penalty").graph, self.problem.safe_field.values.shape
        point, fields = ca.MX.sym("variables", len(self.free)), ca.MX.sym("fields", 2 * prod(size))
        data, roles = ca.MX.sym("data", self.data.size), ca.MX.sym("roles", self.roles.size)
        slots = ca.MX(ca.DM(self.slots))
        slots[self.free] = point
        strides = np.array([size[1] * size[2], size[2], 1])
        first = ca.DM(strides).T @ graph.cells + (1 - graph.reads_safe) * prod(size)
        index = ca.repmat(first, 8, 1) + ca.repmat(ca.DM(field.CORNERS @ strides), 1, first.numel())
        fetched = ca.vertcat(graph.cells, ca.reshape(fields[ca.vec(index)], 8, -1))
        outputs = ca.substitute([graph.cost, ca.gradient(graph.cost, graph.slots)[self.free]], [graph.field], [fetched])
        values = [slots, ca.reshape(data, graph.data.shape), ca.reshape(roles, graph.roles.shape)]
        outputs = ca.cse(ca.substitute(outputs, [graph.slots, graph.data, graph.roles], values))
        names = ["variables", "data", "roles", "fields"], ["cost", "gradient"]
        function = ca.Function("objective", [point, data, roles, fields], [ca.densify(x) for x in outputs], *names)
        grids = [self.problem.safe_field.values, self.problem.obstacle_field.values]
        return function, [self.data.ravel(), self.roles.ravel(), np.concatenate(grids, axis=None, dtype=float)]

    def functions(self, form: Form) -> Functions:
        """Internal: return the CasADi functions of one form of the problem."""
        return functions_of(self.formulation, Shape.of(self.problem), form)

    def arguments(self, point: ArrayLike) -> tuple[Array, Array, Array, Array]:
        """Internal: the slots, data, roles and field at these variables."""
        slots = self.all_slots(point)
        cells, reads_safe = call(self.functions("penalty").cells, slots, self.data, self.roles)
        return slots, self.data, self.roles, self.read_field(cells, reads_safe)

    def read_field(self, cells: Array, reads_safe: Array) -> Array:
        """Internal: a row for each cell: its index, and the nodes round it."""
        cells, reading = cells.reshape(-1, 3), self.formulation.reading
        nodes = np.empty((len(cells), reading.nodes))
        for grid, chosen in ((self.problem.safe_field, reads_safe > 0), (self.problem.obstacle_field, reads_safe == 0)):
            nodes[chosen] = reading.read(grid.values, cells[chosen])
        return np.hstack([cells, nodes])

    def all_slots(self, point: ArrayLike) -> Array:
        """Internal: return every slot, with the free ones set to these variables."""
        slots = self.slots.copy()
        slots[self.free] = variables.as_variables(point, len(self.free))
        return slots
