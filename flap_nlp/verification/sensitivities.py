"""The optimum's sensitivities, against solving again.

The solver that solves again takes the data as constants, and shares neither the NLP's graph nor its linear algebra.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.formulation import Problem, Term
from flap_nlp.solvers import IpoptSolver, Nlp, sensitivity
from flap_nlp.solvers.symbolic import formulation_of
from flap_nlp.verification.checks import Check, check_of, relative_error
from flap_nlp.verification.problems import sample_problem

GROUP = "sensitivity"
_KINDS = {
    "weights": ("weights.",),
    "limits and margins": ("vehicle.", "tuning."),
    "start, end, look, sensors and movers": ("start[", "end_position[", "look.", "sensors[", "movers["),
    "terms' parameters": ("parameters.",),
}
_STEP = 1e-4  # of each parameter
_TOLERANCE = 1e-2
_EVALUATIONS = 400  # of each solve
_BEND = 1e-2  # the greatest second difference of the variables, over their first, at which differences can be trusted
_NOISE = 1e-5  # of a solve, in any variable
_INTERVALS = (4, 5, 3)  # with few samples, a limit binds at few places and none is on the point of binding


def check_sensitivities(terms: Sequence[Term] = ()) -> tuple[list[Check], list[str]]:
    """Return the checks, and what had to be skipped. A user's terms are left out if they allow no regular optimum."""
    base = sample_problem()
    for intervals in _INTERVALS:
        tuning = replace(base.tuning, intervals=intervals, look_intervals=4, limit_share=0.95, view_share=0.9)
        if checks := against_solving_again(replace(base, tuning=tuning), terms):
            return checks, []
    if not terms:
        return [check_of(GROUP, "optimum", "exists", [], _TOLERANCE, "the sample problem has no regular optimum")], []
    reason = "the sensitivities with your terms, since the sample problem then has no regular constrained optimum"
    return check_sensitivities()[0], [reason]


def against_solving_again(problem: Problem, terms: Sequence[Term] = ()) -> list[Check]:
    """Move all parameters of each kind at once, in seeded random proportions, and solve on both sides.

    There are no checks if a solve fails, or if the solves themselves show that the optimum jumps or has a kink.
    """
    solver, nlp = IpoptSolver(terms, smooth=True, compiled=False), Nlp(problem, terms)
    optimum = solver.solve_constrained(problem, evaluations=_EVALUATIONS)
    if optimum.status != "converged":
        return []
    try:
        found = sensitivity(nlp, optimum)
    except InputError as refusal:
        return [check_of(GROUP, "optimum", "first order", [np.inf], _TOLERANCE, str(refusal))]
    is_free = np.array([name not in found.at_bounds for name in nlp.variables])
    random, checks = np.random.default_rng(0), []
    for kind, prefixes in _KINDS.items():
        values = {name: value for name, value in found.values.items() if name.startswith(prefixes)}
        steps = {name: _STEP * random.uniform(-1, 1) * _scale(name, value) for name, value in values.items()}
        if not (steps := {name: step for name, step in steps.items() if step}):
            continue
        sides = [{name: values[name] + sign * step for name, step in steps.items()} for sign in (1, -1)]
        ahead, behind = (
            solver.solve_constrained(changed(problem, side, terms), start=optimum.variables, evaluations=_EVALUATIONS)
            for side in sides
        )
        move = (ahead.variables - behind.variables) * is_free
        bend = (ahead.variables + behind.variables - 2 * optimum.variables) * is_free
        if {ahead.status, behind.status} != {"converged"} or np.abs(bend).max() > _BEND * np.abs(move).max() + _NOISE:
            return []
        changes: dict[str, tuple[Mapping[str, Any], Any]] = {
            "cost": (found.cost, ahead.cost - behind.cost),
            "duration": (found.duration, ahead.trajectory.duration - behind.trajectory.duration),
            "variables": (found.variables, move),
        }
        for name, (slopes, change) in changes.items():
            parts = np.array([2 * step * np.asarray(slopes[key]) for key, step in steps.items()])
            error = relative_error(parts.sum(axis=0), change, floor=max(np.abs(parts).max(), _NOISE))
            checks.append(check_of(GROUP, kind, name, [error], _TOLERANCE))
    return checks


def changed(problem: Problem, values: Mapping[str, float], terms: Sequence[Term] = ()) -> Problem:
    """Return a problem with new values for some of its NLP's parameters."""
    declared = formulation_of(tuple(terms)).data.declared_parameters
    problem = replace(problem, tuning=replace(problem.tuning, parameters={**declared, **problem.tuning.parameters}))
    for name, value in values.items():
        name = re.sub(r"^(?=weights|parameters)", "tuning.", name.replace("end_position", "waypoints[-1]"))
        problem = _with(problem, re.findall(r"[-\w]+", name), value)
    return problem


def _with(whole: Any, path: Sequence[str], value: float) -> Any:
    if not path:
        return value
    key, *rest = path
    if isinstance(whole, Mapping):
        return {**whole, key: _with(whole.get(key), rest, value)}
    if isinstance(whole, np.ndarray | tuple | list):
        items = list(whole)
        items[int(key)] = _with(items[int(key)], rest, value)
        return np.array(items, float) if isinstance(whole, np.ndarray) else tuple(items)
    update = {key: _with(getattr(whole, key), rest, value)}
    return (
        replace(whole, **update)
        if is_dataclass(whole) and not isinstance(whole, type)
        else whole.model_copy(update=update)
    )


def _scale(name: str, value: float) -> float:
    """Return the size of a parameter's step: 0 if it is at an end of its range, and 1 for a place or a rate."""
    if name.endswith("_share") and value == 1:
        return 0.0
    if name.startswith("parameters."):
        return abs(value) or 1.0
    return 1.0 if name.endswith("]") and "range" not in name else abs(value)
