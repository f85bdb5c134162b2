"""The baseline: the same objective as one CasADi function, in the C that CasADi generates, built as the solver is."""

import ctypes
from functools import cache

import casadi as ca
import numpy as np

from flap_nlp.formulation import Problem, field
from flap_nlp.formulation.objective import Graph
from flap_nlp.solvers import Objective
from flap_nlp.solvers.compiler import load_library
from flap_nlp.trajectory import Array

MOST_CELLS = 1 << 20  # of a grid: one build serves every problem of a shape

_LOOP = """
void repeat(const double **inputs, double **outputs, casadi_int *integers, double *work, int repeats)
{
    while (repeats-- > 0) objective(inputs, outputs, integers, work, 0);
}
"""


class PlainObjective:
    """Called as the solver's compiled objective is. It too reads the grid in place."""

    def __init__(self, problem: Problem) -> None:
        objective, (_, across, up) = Objective(problem), problem.safe_field.values.shape
        function, self._library = _build(objective.functions("penalty").graph)
        self.first_guess, self._free, self._slots = objective.first_guess, objective.free, objective.slots.copy()
        fields = np.zeros((2, MOST_CELLS))
        for row, grid in zip(fields, (problem.safe_field, problem.obstacle_field), strict=True):
            row[: grid.values.size] = grid.values.ravel()
        self._inputs = [self._slots, objective.data, objective.roles, np.array([across * up, up, 1.0]), fields]
        self._outputs = [np.zeros(1), np.zeros(len(self._slots))]
        self._memory = [
            (ctypes.c_void_p * function.sz_arg())(*(array.ctypes.data for array in self._inputs)),
            (ctypes.c_void_p * function.sz_res())(*(array.ctypes.data for array in self._outputs)),
            (ctypes.c_longlong * function.sz_iw())(),
            (ctypes.c_double * function.sz_w())(),
        ]

    def __call__(self, variables: Array, repeats: int = 1) -> tuple[float, Array]:
        self._slots[self._free] = variables
        self._library.repeat(*self._memory, repeats)
        return float(self._outputs[0][0]), self._outputs[1][self._free]


@cache
def _build(graph: Graph) -> tuple[ca.Function, ctypes.CDLL]:
    strides, fields = ca.MX.sym("strides", 3), ca.MX.sym("fields", 2 * MOST_CELLS)
    first = strides.T @ graph.cells + (1 - graph.reads_safe) * MOST_CELLS
    index = ca.repmat(first, 8, 1) + ca.repmat(ca.DM(field.CORNERS) @ strides, 1, first.numel())
    fetched = ca.vertcat(graph.cells, ca.reshape(fields[ca.vec(index)], 8, -1))
    outputs = ca.cse(ca.substitute([graph.cost, ca.gradient(graph.cost, graph.slots)], [graph.field], [fetched]))
    inputs = [graph.slots, graph.data, graph.roles, strides, fields]
    function = ca.Function("objective", inputs, [ca.densify(output) for output in outputs])
    generator = ca.CodeGenerator("plain")
    generator.add(function)
    source = generator.dump() + _LOOP
    return function, load_library(source, lambda: {"plain.c": source})
