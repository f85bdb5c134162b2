"""The generated L-BFGS solver, called from Python."""

import ctypes
import threading
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.errors import InputError
from flap_nlp.formulation.kernels import Formulation
from flap_nlp.formulation.problem import Problem
from flap_nlp.formulation.term import Term
from flap_nlp.formulation.variables import PIECE_SLOTS, TAIL_SLOTS, as_variables
from flap_nlp.solvers.compiler import load_library
from flap_nlp.solvers.generate import Target, bridge_sources, fingerprint
from flap_nlp.solvers.solution import Solution, check_budget
from flap_nlp.trajectory import Array, Trajectory

_OUTCOMES = ("converged", "budget", "deadline", "stalled", "not_finite")  # flap_outcome
_HEAD = 8  # numbers that a result starts with
_ALIGNMENT = 64  # bytes


class LbfgsSolver:
    """L-BFGS in C round kernels generated from the formulation. Threads may share one.

    `lanes` is how many samples a kernel takes at once: 1 is the portable scalar build, and None suits this machine.
    `precision` is "double" or "float", and `terms` are your own. Other lanes or precisions raise `InputError`, and the
    lack of a C compiler raises `CompilerError`.
    """

    name = "lbfgs"

    def __init__(self, terms: Sequence[Term] = (), *, lanes: int | None = None, precision: str = "double") -> None:
        if lanes not in (None, 1, 2, 4, 8, 16) or precision not in ("double", "float"):
            raise InputError("lanes must be 1, 2, 4, 8 or 16, and precision double or float")
        self.formulation = formulation = Formulation(terms)
        target, flags = Target(precision), [f"-DFLAP_LANES={lanes}"] if lanes else []
        library = load_library(fingerprint(formulation, target), lambda: bridge_sources(formulation, target), flags)
        pointer, integer, double = ctypes.c_void_p, ctypes.c_int, ctypes.c_double
        library.bridge_size.restype = ctypes.c_size_t
        library.bridge_solve.argtypes, library.bridge_solve.restype = [pointer] * 4 + [integer, double, pointer], None
        library.bridge_prepare.argtypes = [pointer] * 5
        library.bridge_evaluate.argtypes, library.bridge_evaluate.restype = [pointer] * 3 + [integer], double
        self.lanes: int = library.bridge_lanes()
        self._library = library
        self._local = threading.local()

    def solve(self, problem: Problem, *, evaluations: int = 300, deadline: float | None = None) -> Solution:
        """Return the best solution of `problem` within `evaluations` of cost and gradient, or `deadline` seconds."""
        check_budget(evaluations, deadline)
        if not hasattr(self._local, "memory"):
            self._local.memory = _allocate(self._library)
            self._local.address = self._local.memory.ctypes.data
        arrays, pieces = pack(self.formulation, problem), len(problem.durations)
        result = np.empty(_HEAD + (25 + PIECE_SLOTS) * pieces + TAIL_SLOTS)
        budget = min(int(evaluations), 2**31 - 1), -1.0 if deadline is None else max(deadline, 0.0)
        self._library.bridge_solve(self._local.address, *[a.ctypes.data for a in arrays], *budget, result.ctypes.data)

        outcome, used, size, cost, look_start = result[:5].tolist()
        coefficients = result[_HEAD + pieces : _HEAD + 25 * pieces].reshape(pieces, 6, 4)
        coefficients[:, 0, :3] += problem.start[0][:3]
        return Solution(
            trajectory=Trajectory(coefficients, result[_HEAD : _HEAD + pieces]),
            cost=cost,
            status=_OUTCOMES[int(outcome)],
            evaluations=int(used),
            variables=result[_HEAD + 25 * pieces :][: int(size)],
            look_start=look_start if problem.look else None,
            boundary_point=result[5:_HEAD] if problem.look else None,
        )

    def objective(self, problem: Problem) -> "CompiledObjective":
        """Return the cost and gradient that `solve` minimises for a `problem`, as a function of its variables."""
        return CompiledObjective(self._library, pack(self.formulation, problem), len(problem.durations))


class CompiledObjective:
    """One problem's cost and gradient, from the generated C. Each thread needs its own."""

    def __init__(self, library: ctypes.CDLL, arrays: Sequence[np.ndarray], pieces: int) -> None:
        self._library, self._arrays, self._memory = library, arrays, _allocate(library)  # C points into the arrays
        guess = np.empty(PIECE_SLOTS * pieces + TAIL_SLOTS)
        size = library.bridge_prepare(*(array.ctypes.data for array in (self._memory, *arrays, guess)))
        self.first_guess: Array = guess[:size]

    def __call__(self, variables: ArrayLike, repeats: int = 1) -> tuple[float, Array]:
        """The cost and its gradient. The C evaluates them `repeats` times, which serves to time it."""
        point = as_variables(variables, len(self.first_guess))
        gradient = np.empty_like(point)
        addresses = (array.ctypes.data for array in (self._memory, point, gradient))
        return self._library.bridge_evaluate(*addresses, max(repeats, 1)), gradient


def _allocate(library: ctypes.CDLL) -> NDArray[np.uint8]:
    memory = np.empty(library.bridge_size() + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :]


def pack(formulation: Formulation, problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The numbers in the order that the bridge reads them, and the two fields. Views of float32 are not copied."""
    data = formulation.data.numbers(problem)
    safe, obstacle = problem.safe_field.values, problem.obstacle_field.values
    in_place = safe.dtype == obstacle.dtype == np.float32 and safe.flags.aligned and obstacle.flags.aligned
    if not (in_place and safe.strides == obstacle.strides and any(safe.strides)):
        safe, obstacle = np.array(safe, np.float32, order="C"), np.array(obstacle, np.float32, order="C")
    head = [len(problem.durations), max(len(problem.sensors), 1), problem.free_end_velocity, problem.free_end_yaw]
    head += [stride // 4 for stride in safe.strides]
    parts = np.array(head + data, float), problem.end_velocity, problem.waypoints, problem.durations
    numbers = np.concatenate(parts, axis=None, dtype=float)
    formulation.data.require_finite(problem, numbers)
    return numbers, safe, obstacle
