"""What IPOPT asks about a problem, answered by compiled kernels or, with no compiler, by CasADi itself."""

import ctypes
from functools import cache
from typing import Protocol

import numpy as np

from flap_nlp.files import bundled
from flap_nlp.formulation.objective import Form, Shape
from flap_nlp.solvers.chain import chain_of
from flap_nlp.solvers.compiler import Compiler, load_library
from flap_nlp.solvers.functions import call
from flap_nlp.solvers.symbolic import Objective
from flap_nlp.trajectory import Array


class Derivatives(Protocol):
    """All derivatives are by the variables, at the point of the last `move`."""

    def move(self, point: Array) -> tuple[float, Array]:
        """The cost and the constraints there."""
        ...

    def gradient(self) -> Array: ...

    def jacobian(self) -> Array:
        """A row for each constraint."""
        ...

    def hessian(self, factor: float, multipliers: Array) -> Array:
        """Of `factor` times the cost plus the multipliers times the constraints."""
        ...


class Interpreted:
    def __init__(self, objective: Objective, form: Form) -> None:
        self._objective, self._functions, self._free = objective, objective.functions(form), objective.free

    def move(self, point: Array) -> tuple[float, Array]:
        self._arguments = self._objective.arguments(point)
        cost, constraints, _ = call(self._functions.values, *self._arguments)
        return float(cost[0]), constraints

    def gradient(self) -> Array:
        return call(self._functions.gradient, *self._arguments)[1][self._free]

    def jacobian(self) -> Array:
        return self._functions.jacobian(self._arguments)[1][:, self._free]

    def hessian(self, factor: float, multipliers: Array) -> Array:
        return self._functions.hessian(self._arguments, factor, multipliers)[np.ix_(self._free, self._free)]


class _Memory(ctypes.Structure):
    """The `chain` of `codegen/python/chain.c`."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("calls", "sources")),
        *((name, ctypes.c_int64) for name in ("call_count", "variables")),
        *((name, ctypes.c_void_p) for name in ("data", "values", "adjoints", "tangents", "slopes", "tangent_store")),
        *((name, ctypes.c_void_p) for name in ("inputs", "entries", "sum")),
    )


class Compiled:
    def __init__(self, objective: Objective, form: Form, compiler: Compiler) -> None:
        self._objective, self._free, self._library = objective, objective.free, _library(compiler)
        self._chain = chain = chain_of(objective.formulation, Shape.of(objective.problem), form, compiler)
        given = np.concatenate([objective.slots, objective.data, objective.roles], axis=None)
        places, size = len(chain.constants), len(self._free)
        self._values, self._adjoints, self._field_start = chain.constants.copy(), np.zeros(places), len(given)
        self._values[: len(given)] = given
        self._identity, tangents = np.eye(size), np.zeros(places, np.uintp)
        tangents[self._free] = [row.ctypes.data for row in self._identity]
        lengths = chain.slopes, places * size, chain.widest, chain.widest, size
        data = self._values[len(objective.slots) :]
        self._arrays = data, self._values, self._adjoints, tangents, *map(np.empty, lengths)
        lists = chain.calls.ctypes.data, chain.sources.ctypes.data, len(chain.calls), size
        self._memory = ctypes.pointer(_Memory(*lists, *(array.ctypes.data for array in self._arrays)))
        self._key, self._has_slopes, self._has_tangents = b"", False, False

    def move(self, point: Array) -> tuple[float, Array]:
        chain, values = self._chain, self._values
        if point.tobytes() != self._key:
            self._key, self._has_slopes, self._has_tangents = point.tobytes(), False, False
            values[self._free] = point
            self._library.flap_chain_values(self._memory, 0, chain.early_calls)
            field = self._objective.read_field(values[chain.cells], values[chain.reads_safe])
            values[self._field_start :][: field.size] = field.ravel()
            self._library.flap_chain_values(self._memory, chain.early_calls, len(chain.calls))
        return float(values[chain.cost[0]]), values[chain.constraints]

    def gradient(self) -> Array:
        self._pull_back(1.0, np.zeros(len(self._chain.constraints)))
        return self._adjoints[self._free]

    def jacobian(self) -> Array:
        self._push_forward()
        places = self._chain.constraints
        jacobian = np.zeros((len(places), len(self._free)))
        self._library.flap_chain_jacobian(self._memory, places.ctypes.data, len(places), jacobian.ctypes.data)
        return jacobian

    def hessian(self, factor: float, multipliers: Array) -> Array:
        self._push_forward()
        self._pull_back(factor, multipliers)
        half = np.zeros_like(self._identity)
        self._library.flap_chain_hessian(self._memory, half.ctypes.data)
        return half + half.T

    def _linearise(self) -> None:
        if not self._has_slopes:
            self._library.flap_chain_slopes(self._memory)
        self._has_slopes = True

    def _push_forward(self) -> None:
        self._linearise()
        if not self._has_tangents:
            self._library.flap_chain_tangents(self._memory)
        self._has_tangents = True

    def _pull_back(self, factor: float, multipliers: Array) -> None:
        self._linearise()
        self._adjoints[:] = np.bincount(self._chain.constraints, multipliers, len(self._adjoints))
        self._adjoints[self._chain.cost] += factor
        self._library.flap_chain_adjoints(self._memory)


@cache
def _library(compiler: Compiler) -> ctypes.CDLL:
    source = (bundled("codegen") / "python/chain.c").read_text(encoding="utf-8")
    library = load_library(source, lambda: {"chain.c": source}, ["-O3"], compiler)  # to vectorise the sums of rows
    address, count = ctypes.c_void_p, ctypes.c_int64
    more: dict[str, list[type]] = {"values": [count] * 2, "jacobian": [address, count, address], "hessian": [address]}
    for name in ("values", "slopes", "adjoints", "tangents", "jacobian", "hessian"):
        function = getattr(library, f"flap_chain_{name}")
        function.argtypes, function.restype = [ctypes.POINTER(_Memory), *more.get(name, [])], None
    return library
