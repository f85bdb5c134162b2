"""Each term on its own: its value, its derivatives and its C, at points where it is active."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from itertools import islice

import numpy as np

from flap_nlp.formulation import TERMS, Problem, Term
from flap_nlp.solvers import LbfgsSolver, Objective
from flap_nlp.trajectory import Array
from flap_nlp.verification.checks import Check, check_of, relative_error
from flap_nlp.verification.definitions import defined_cost
from flap_nlp.verification.differences import slope_along
from flap_nlp.verification.problems import strained_problem, with_only

_TOLERANCES = {"value": 1e-9, "gradient": 1e-6, "Hessian": 1e-5}
_C_TOLERANCE = 1e-9
_CANDIDATES = 120
_DIRECTIONS = 2  # a wrong entry shows along almost every direction
_LEAST_SLOPE = 1e-3  # of an active term at a weight of 1
_SPREAD = 0.1
_NEVER_ACTIVE = "it is active at no seeded point; give a problem where it is"

_strained = cache(strained_problem)


def check_term(
    term: Term,
    extra: Sequence[Term] = (),
    builds: Mapping[str, LbfgsSolver] | None = None,
    problems: Sequence[Problem] = (),
    points: int = 10,
) -> list[Check]:
    """Check a built-in term or one of `extra`, at `points` seeded points and near each of `problems`."""
    builds, random = builds or {}, np.random.default_rng(0)
    is_built_in = term.name in {known.name for known in TERMS} - {own.name for own in extra}
    seeded = islice(_active(term, extra, map(_strained, range(_CANDIDATES)), random), points)
    errors = defaultdict(list)
    for objective, point in (*seeded, *_active(term, extra, iter(problems), random)):
        cost, gradient = objective(point)
        if is_built_in:
            errors["value"].append(relative_error(cost, defined_cost(objective.problem, objective.solution(point))))
        for name, error in zip(("gradient", "Hessian"), _derivative_errors(objective, point, random), strict=True):
            errors[name].append(error)
        for name, solver in builds.items():
            built_cost, built_gradient = solver.objective(objective.problem)(point)
            errors[name].append(relative_error(np.append(built_gradient, built_cost), np.append(gradient, cost)))
    tolerances = _TOLERANCES | dict.fromkeys(builds, _C_TOLERANCE)
    return [
        check_of("terms", term.name, name, errors[name], tolerance, "" if errors[name] else _NEVER_ACTIVE)
        for name, tolerance in tolerances.items()
        if is_built_in or name != "value"
    ]


def _active(
    term: Term, extra: Sequence[Term], problems: Iterator[Problem], random: np.random.Generator
) -> Iterator[tuple[Objective, Array]]:
    """Points where the term's own cost moves with the variables. No derivative has a say in that, and NaN counts."""
    names = {term.name}
    if term.where == "view_end":  # it may read the penalty of the view's terms
        names |= {other.name for other in (*TERMS, *extra) if other.where == "view"}
    for problem in problems:
        objective = Objective(with_only(problem, names, extra), extra)
        point, step = random.normal(0, [[_SPREAD], [1e-6]], (2, len(objective.names)))
        point += objective.first_guess
        change = objective.costs(point + step)[term.name] - objective.costs(point)[term.name]
        if not abs(change) < 1e-6 * _LEAST_SLOPE:
            yield objective, point


def _derivative_errors(objective: Objective, point: Array, random: np.random.Generator) -> tuple[float, float]:
    gradient, hessian = objective(point)[1], objective.hessian(point)
    directions = random.normal(size=(_DIRECTIONS, len(point)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    slopes = [slope_along(lambda x: np.append(*objective(x)), point, direction) for direction in directions]
    first, second = np.split(np.array(slopes), [1], axis=1)
    scale = float(np.abs(gradient).max()) + 1e-300  # also stands in for the Hessian of a term that is nearly linear
    return relative_error(directions @ gradient, first[:, 0], scale), relative_error(
        directions @ hessian, second, scale
    )
