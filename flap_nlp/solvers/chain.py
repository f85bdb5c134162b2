"""An objective's graph as a flat list of kernel calls, read from CasADi's own expansion of it.

Only the list depends on the number of pieces and samples. The kernels do not, so problems of all sizes share them.
"""

import ctypes
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from flap_nlp.formulation.kernels import Formulation
from flap_nlp.formulation.objective import Form, Graph, Shape
from flap_nlp.solvers.compiler import Compiler
from flap_nlp.solvers.kernel_library import Kernel, compile_kernel
from flap_nlp.trajectory import Array

Places = NDArray[np.int64]


class Chain(NamedTuple):
    """Every number of an evaluation has a *place*. The slots, data, roles and field come first, in that order."""

    calls: Places  # a row each, as the `call` of `codegen/python/chain.c`
    early_calls: int  # the first so many do not read the field, and give the cells
    sources: Places
    constants: Array  # by place, and 0 for the rest
    slopes: int  # in all the calls' Jacobians
    widest: int  # the most inputs, or entries of a Hessian, that a call has
    cells: Places
    reads_safe: Places
    cost: Places
    constraints: Places


@lru_cache(maxsize=64)
def chain_of(formulation: Formulation, shape: Shape, form: Form, compiler: Compiler) -> Chain:
    graph = Graph(formulation, shape, form, keep_calls=True)
    inputs = [graph.slots, graph.data, graph.roles, graph.field]
    outputs = [ca.densify(output) for output in (graph.cells, graph.reads_safe, graph.cost, graph.constraints)]
    function = ca.Function("chain", inputs, outputs).expand()
    variables = {name: ca.veccat(*step.variables.values()).numel() for name, step in formulation.steps.items()}
    variables |= {layer.kernel.name(): layer.variables for layer in graph.layers}

    starts = np.cumsum([0, *(symbol.numel() for symbol in inputs)]).tolist()
    recorder, kernels = _Recorder(*starts[-2:]), dict[int | str, Kernel]()
    registers, results = [0] * function.sz_w(), [np.zeros(output.numel(), np.int64) for output in outputs]
    for index, expression in enumerate(ca.vertsplit(function.instructions_sx())):
        operation = function.instruction_id(index)
        operands, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == ca.OP_OUTPUT:
            results[targets[0]][targets[1]] = registers[operands[0]]
            continue
        if operation == ca.OP_INPUT:
            first = starts[operands[0]] + operands[1]
        elif operation == ca.OP_CONST:
            first = recorder.constant(function.instruction_constant(index))
        else:
            key = expression.which_function().name() if operation == ca.OP_CALL else operation
            if key not in kernels:
                kernel = graph.kernels[key] if isinstance(key, str) else _operation(operation, len(operands))
                kernels[key] = compile_kernel(kernel, variables.get(kernel.name(), len(operands)), compiler)
            # The operands of a kernel begin with the data, which it reads in place.
            own = operands[len(operands) - kernels[key].inputs :]
            first = recorder.call(kernels[key], [registers[operand] for operand in own])
        for offset, target in enumerate(targets):
            if target >= 0:
                registers[target] = first + offset
    return Chain(
        np.array(recorder.early + recorder.late, np.int64),
        len(recorder.early),
        np.array(recorder.sources, np.int64),
        np.array(recorder.constants),
        recorder.slopes,
        max(max(kernel.inputs, kernel.hessian.count) for kernel in kernels.values()),
        *results,
    )


class _Recorder:
    """Hands out places, and sorts the calls by whether they need the field."""

    def __init__(self, field_start: int, field_end: int) -> None:
        self.early: list[tuple[int, ...]] = []
        self.late: list[tuple[int, ...]] = []
        self.sources: list[int] = []
        self.constants, self.slopes = [0.0] * field_end, 0
        self._needs_field = set(range(field_start, field_end))

    def constant(self, value: float) -> int:
        self.constants.append(value)
        return len(self.constants) - 1

    def call(self, kernel: Kernel, sources: list[int]) -> int:
        """Returns the place of its first output."""
        first, is_early = len(self.constants), self._needs_field.isdisjoint(sources)
        (self.early if is_early else self.late).append(
            (ctypes.addressof(kernel), len(self.sources), first, self.slopes)
        )
        if not is_early:
            self._needs_field.update(range(first, first + kernel.outputs))
        self.sources += sources
        self.constants += [0.0] * kernel.outputs
        self.slopes += kernel.jacobian.count
        return first


def _operation(operation: int, operands: int) -> ca.Function:
    """A sum, a product or the like between the kernels, as a kernel of its own."""
    inputs = ca.SX.sym("inputs", operands)
    result = (ca.SX.binary if operands == 2 else ca.SX.unary)(operation, *ca.vertsplit(inputs))
    return ca.Function("operation", [ca.SX.sym("data", 0), inputs], [result])
