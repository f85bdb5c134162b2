"""The values and exact derivatives of an objective's graph.

CasADi differentiates the spline, and each kernel by its own few inputs; the chain rule joins them here as matrix
products. That is several times quicker than carrying every variable's direction through every sample, and it can pass
over the samples where no term is active.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.formulation.kernels import Formulation
from flap_nlp.formulation.objective import Form, Graph, Layer, Shape
from flap_nlp.trajectory import Array


def call(function: ca.Function, *arguments: ArrayLike) -> list[Array]:
    """The nonzeros of each output. Arguments are C-ordered, so each is the transpose of the matrix that CasADi sees."""
    inputs = [np.ascontiguousarray(argument, float) for argument in arguments]
    outputs = [np.empty(function.nnz_out(index)) for index in range(function.n_out())]
    buffer, evaluate = function.buffer()
    for index, array in enumerate(inputs):
        buffer.set_arg(index, array.data)
    for index, array in enumerate(outputs):
        buffer.set_res(index, array.data)
    evaluate()
    return outputs


class Functions:
    """A graph's functions of the `arguments` (slots, data, roles, field), each built when first used."""

    def __init__(self, graph: Graph, shared: dict[str, "_Local"]) -> None:
        self.graph, self._shared = graph, shared
        self._inputs = [graph.slots, graph.data, graph.roles, graph.field]
        self.first_guess = graph.first_guess()
        self.cells = ca.Function("cells", self._inputs[:3], [graph.cells, ca.densify(graph.reads_safe)])
        spline = [graph.coefficients, graph.durations, graph.look_start, graph.boundary_offset]
        self.spline = ca.Function("spline", self._inputs[:3], spline)

    @cached_property
    def values(self) -> ca.Function:
        """The cost, the constraints, and each constraint's time."""
        return self._function("values", [self.graph.cost, self.graph.constraints, self.graph.row_times])

    @cached_property
    def gradient(self) -> ca.Function:
        """The cost and its gradient."""
        return self._function("gradient", [self.graph.cost, ca.gradient(self.graph.cost, self.graph.slots)])

    def jacobian(self, arguments: Sequence[Array]) -> tuple[Array, Array]:
        """The constraints, and their derivatives by the slots."""
        constraints, blocks = [], []
        for local, columns, tangents in self._linearise(arguments):
            if local.rows:
                values, slopes = call(local.mapped("jacobian", len(columns)), arguments[1], columns)
                constraints.append(values)
                blocks.append((slopes.reshape(len(columns), local.rows, -1) @ tangents).reshape(len(values), -1))
        return np.concatenate(constraints), np.concatenate(blocks)

    def hessian(self, arguments: Sequence[Array], factor: float, multipliers: Array) -> Array:
        """Of `factor` times the cost plus the multipliers times the constraints, by the slots."""
        size, data = len(arguments[0]), arguments[1]
        hessian, seeds = np.zeros((size, size)), []
        for local, columns, tangents in self._linearise(arguments):
            count = len(columns)
            own, multipliers = np.split(multipliers, [count * local.rows])
            active = call(local.mapped("kernel", count), data, columns)[2] != 0
            slopes, curvatures = np.zeros(tangents.shape[:2]), np.zeros((count, local.variables, local.variables))
            for k in np.flatnonzero(active | (local.rows > 0)):
                weights = np.append(factor, own[k * local.rows : (k + 1) * local.rows])
                slopes[k], curvatures[k].flat = call(local.hessian, data, columns[k], weights)
            hessian += np.einsum("kij->ij", tangents.transpose(0, 2, 1) @ curvatures @ tangents)
            seeds.append(slopes)
        return hessian + call(self._bending, *arguments, np.concatenate(seeds, axis=None))[0].reshape(size, size)

    def _linearise(self, arguments: Sequence[Array]) -> list[tuple["_Local", Array, Array]]:
        """For each layer: its columns, and (column, variable, slot) derivatives."""
        results, layers = call(self._tangents, *arguments), []
        tangents = results[-1].reshape(len(arguments[0]), -1).T
        for layer, columns in zip(self.graph.layers, results, strict=False):
            count = layer.columns.shape[1]
            own, tangents = np.split(tangents, [count * layer.variables])
            if layer.kernel.name() not in self._shared:
                self._shared[layer.kernel.name()] = _Local(layer)
            own = np.ascontiguousarray(own).reshape(count, layer.variables, -1)
            layers.append((self._shared[layer.kernel.name()], columns.reshape(count, -1), own))
        return layers

    @cached_property
    def _variables(self) -> ca.MX:
        return ca.veccat(*(layer.columns[: layer.variables, :] for layer in self.graph.layers))

    @cached_property
    def _tangents(self) -> ca.Function:
        tangents = ca.jacobian(self._variables, self.graph.slots, {"allow_reverse": False})
        return self._function("tangents", [*(layer.columns for layer in self.graph.layers), tangents])

    @cached_property
    def _bending(self) -> ca.Function:
        """The part of the Hessian that comes from the columns' own curvature, given the slope of each."""
        seeds = ca.MX.sym("seeds", self._variables.numel())
        return self._function("bending", [ca.hessian(ca.dot(seeds, self._variables), self.graph.slots)[0]], seeds)

    def _function(self, name: str, outputs: list[ca.MX], *more: ca.MX) -> ca.Function:
        return ca.Function(name, [*self._inputs, *more], [ca.densify(output) for output in outputs])


class _Local:
    """A kernel's derivatives by its own variables. They do not depend on the number of pieces."""

    def __init__(self, layer: Layer) -> None:
        self.kernel, self.variables, self.rows = layer.kernel, layer.variables, layer.kernel.numel_out(1)
        data, column = layer.kernel.sx_in()
        cost, constraints, _ = layer.kernel(data, column)
        weights, moving = ca.SX.sym("weights", 1 + self.rows), column[: self.variables]
        hessian, gradient = ca.hessian(ca.dot(weights, ca.vertcat(cost, constraints)), moving)
        self.hessian = ca.Function("hessian", [data, column, weights], [ca.densify(gradient), ca.densify(hessian)])
        slopes = ca.densify(ca.jacobian(constraints, moving).T)
        self.jacobian = ca.Function("jacobian", [data, column], [constraints, slopes])
        self._maps: dict[tuple[str, int], ca.Function] = {}

    def mapped(self, name: str, count: int) -> ca.Function:
        if (name, count) not in self._maps:
            function = getattr(self, name)
            self._maps[name, count] = function.map(count, [True, False], [False] * function.n_out())
        return self._maps[name, count]


@lru_cache(maxsize=64)
def functions_of(formulation: Formulation, shape: Shape, form: Form) -> Functions:
    """Built once for each shape."""
    return Functions(Graph(formulation, shape, form), _locals(formulation, shape.sensors, shape.unset, form))


@lru_cache(maxsize=16)
def _locals(formulation: Formulation, sensors: int, unset: tuple[str, ...], form: Form) -> dict[str, _Local]:
    return {}
