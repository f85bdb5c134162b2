"""The MINCO map against the paper's banded system K(T) c = b, and its derivatives against the paper's adjoint."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import perm

import numpy as np

from flap_nlp.formulation import Problem, Term
from flap_nlp.solvers import LbfgsSolver, Objective
from flap_nlp.trajectory import Array
from flap_nlp.verification.checks import Check, check_of, relative_error
from flap_nlp.verification.problems import sample_problem, with_only

_PIECES = (1, 2, 5, 12)
_SEEDS = 3
_TOLERANCE = 1e-9


def check_spline(extra: Sequence[Term] = (), builds: Mapping[str, LbfgsSolver] | None = None) -> list[Check]:
    """The objective is the jerk energy, whose derivative by the coefficients is known in closed form."""
    errors, random = defaultdict(list), np.random.default_rng(0)
    for pieces in _PIECES * _SEEDS:
        problem = with_only(_random_problem(pieces, random), ("jerk", "yaw_jerk"), extra)
        matrix, right = _banded_system(problem)
        coefficients = np.linalg.solve(matrix, right).reshape(pieces, 6, 4)
        objective = Objective(problem, extra)
        solutions = {"CasADi": objective.solution(objective.first_guess)}
        solutions |= {name: solver.solve(problem, evaluations=1) for name, solver in (builds or {}).items()}
        for name, solution in solutions.items():
            error = relative_error(solution.trajectory.coefficients, coefficients)
            errors[f"coefficients, {name}", "K(T) c = b"].append(error)

        by_coefficients = [2 * _energy(time) @ c for time, c in zip(problem.durations, coefficients, strict=True)]
        adjoint = np.linalg.solve(matrix.T, np.concatenate(by_coefficients))  # G
        slope = dict(zip(objective.names, objective(objective.first_guess)[1], strict=True))
        end = (2 * pieces - 1) * 3  # the paper's row (2M - 1) h + 1, counted from 0
        pairs = {
            "terminal yaw": (slope[f"yaw[{pieces - 1}]"], adjoint[end, 3]),
            "terminal velocity": ([slope[f"end_v{axis}"] for axis in "xyz"], adjoint[end + 1, :3]),
        }
        if pieces > 1:
            inner = [[slope[f"{axis}[{i}]"] for axis in ("x", "y", "z", "yaw")] for i in range(pieces - 1)]
            pairs["waypoint"] = inner, adjoint[3:end:6]
        for name, pair in pairs.items():
            errors[f"{name} gradient", "the adjoint"].append(relative_error(*pair))
    return [check_of("spline", *names, found, _TOLERANCE) for names, found in errors.items()]


def _random_problem(pieces: int, random: np.random.Generator) -> Problem:
    return replace(
        sample_problem(),
        start=random.normal(size=(4, 4)),
        waypoints=random.normal(size=(pieces, 4)),
        durations=random.uniform(0.3, 2.5, pieces),
        end_velocity=random.normal(size=3),
        safe_pieces=pieces,
        look=None,
    )


def _basis(time: float, order: int) -> Array:
    """A derivative of beta(t)."""
    return np.array([perm(power, order) * time ** max(power - order, 0) for power in range(6)])


def _banded_system(problem: Problem) -> tuple[Array, Array]:
    """K(T) and b in the paper's order: the start; at each knot its waypoint, then five continuities; the end."""
    size = 6 * len(problem.durations)
    matrix, right = np.zeros((size, size)), np.zeros((size, 4))
    matrix[:3, :6], right[:3] = [_basis(0, order) for order in range(3)], problem.start[:3]
    for piece, duration in enumerate(problem.durations[:-1]):
        row, column = 6 * piece + 3, 6 * piece
        matrix[row, column : column + 6], right[row] = _basis(duration, 0), problem.waypoints[piece]
        for order in range(5):
            matrix[row + 1 + order, column : column + 12] = *_basis(duration, order), *-_basis(0, order)
    matrix[-3:, -6:] = [_basis(problem.durations[-1], order) for order in range(3)]
    right[-3], right[-2, :3] = problem.waypoints[-1], problem.end_velocity
    return matrix, right


def _energy(duration: float) -> Array:
    """The integral of the squared jerk over a piece, as a quadratic form in its coefficients."""
    powers = np.maximum(np.add.outer(range(6), range(6)) - 5, 1)
    return np.outer(_basis(1, 3), _basis(1, 3)) * duration**powers / powers
