"""One kernel with its first and second derivatives, compiled from CasADi's own C."""

import ctypes
from functools import cache
from pathlib import Path

import casadi as ca

from flap_nlp.solvers.compiler import Compiler, load_library

_FLAGS = ("-Og",)  # more optimisation is slow to compile on straight-line code of this length
_ROUTINES = ("value", "slopes", "curvature")
_DECLARATION = """typedef int (*routine)(const double **, double **, long long *, double *, int);
typedef struct { long long count; const long long *rows, *columns; } pattern;
struct { routine value, slopes, curvature; long long inputs, outputs; pattern jacobian, hessian; }"""


class _Pattern(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int64), ("rows", ctypes.c_void_p), ("columns", ctypes.c_void_p))


class Kernel(ctypes.Structure):
    """The `kernel` of `codegen/python/chain.c`. Its library is never unloaded."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in _ROUTINES),
        *((name, ctypes.c_int64) for name in ("inputs", "outputs")),
        *((name, _Pattern) for name in ("jacobian", "hessian")),
    )


def compile_kernel(function: ca.Function, variables: int, compiler: Compiler) -> Kernel:
    """`function` takes the data and then its inputs, of which the first so many are `variables`."""
    return _load(function.serialize(), variables, compiler)


@cache
def _load(serialised: str, variables: int, compiler: Compiler) -> Kernel:
    identity = repr((serialised, variables, ca.__version__, Path(__file__).read_text(encoding="utf-8")))
    library = load_library(identity, lambda: _sources(ca.Function.deserialize(serialised), variables), _FLAGS, compiler)
    return Kernel.in_dll(library, "flap_kernel")


def _sources(function: ca.Function, variables: int) -> dict[str, str]:
    data, *symbols = function.sx_in()
    inputs, outputs = ca.veccat(ca.SX(0, 1), *symbols), ca.densify(ca.veccat(*function.call([data, *symbols])))
    weights, moving = ca.SX.sym("weights", outputs.numel()), inputs[:variables, :]
    # CasADi keeps nonzeros column by column, so those of a transpose come row by row.
    slopes = ca.jacobian(outputs, moving).T
    curvature = ca.triu(ca.hessian(ca.dot(weights, outputs), moving)[0])
    generator = ca.CodeGenerator("kernel.c", {"with_header": False})
    for name, result in zip(_ROUTINES, (outputs, slopes, curvature), strict=True):
        generator.add(ca.Function(name, [data, inputs, weights], [result], {"cse": True}))
    fields = [*_ROUTINES, inputs.numel(), outputs.numel(), _pattern(slopes), _pattern(curvature)]
    return {"kernel.c": f"{generator.dump()}\n{_DECLARATION} flap_kernel = {{{', '.join(map(str, fields))}}};\n"}


def _pattern(transpose: ca.SX) -> str:
    columns, rows = transpose.sparsity().get_triplet()
    lists = (f"(const long long[]){{{', '.join(map(str, indices or [0]))}}}" for indices in (rows, columns))
    return f"{{{len(rows)}, {', '.join(lists)}}}"
