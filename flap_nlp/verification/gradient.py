"""A user's own cost and gradient against ours.

The variables are named so:

- `x[i]`, `y[i]` and `z[i]` are the end of piece i, less the start's position. `yaw[i]` is the yaw there, and `tau[i]`
  the paper's unconstrained duration.
- `zeta[0]` and `zeta[1]` place the boundary point in its plane. Unless that is nearly level, their axes are z x n and n
  x (z x n), normalised.
- `end_vx`, `end_vy` and `end_vz` are the terminal velocity, if it is free. The terminal acceleration and yaw rate are
  zero.
- `varrho` is the logit of the perception segment's start.
"""

import ctypes
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.errors import InputError
from flap_nlp.formulation import Problem, Term
from flap_nlp.solvers import Objective
from flap_nlp.trajectory import Array
from flap_nlp.verification.checks import relative_error

CostAndGradient = Callable[[Array], tuple[float, ArrayLike]]

_SPREAD = 0.1
_FLOOR = 1e-4  # an entry is judged against itself, or against this share of the gradient's greatest


class Disagreement(NamedTuple):
    """One variable's derivative, at the point where it is worst."""

    ours: float
    yours: float
    error: float  # relative


@dataclass(frozen=True)
class GradientReport:
    """How a gradient compares with the objective's. Printing it says what disagrees."""

    cost_error: float  # the worst, relative
    disagreements: dict[str, Disagreement]  # by the variable's name
    suspect: tuple[str, float] | None  # a term whose gradient, times this factor, explains every difference
    inactive: list[str]  # terms that are on but cost nothing at any point, and so went unchecked
    tolerance: float  # the greatest relative error that passes

    @property
    def passed(self) -> bool:
        """Whether the cost and every entry of the gradient agree."""
        return self.cost_error <= self.tolerance and not self.disagreements

    def __str__(self) -> str:
        verdict = "agrees" if self.cost_error <= self.tolerance else "disagrees"
        lines = [f"The cost {verdict}: its relative error is {self.cost_error:.1e}."]
        if self.disagreements:
            lines += ["The gradient disagrees in:", f"  {'variable':<10}{'ours':>15}{'yours':>15}"]
            lines += [
                f"  {name:<10}{ours:>15.7g}{yours:>15.7g}" for name, (ours, yours, _) in self.disagreements.items()
            ]
        else:
            lines.append("The gradient agrees in every variable.")
        if self.suspect:
            lines.append(
                f"In these variables yours is ours with the term {self.suspect[0]} times {self.suspect[1]:.4g}."
            )
        if self.inactive:
            lines.append(f"Not active at any point, so not checked: {', '.join(self.inactive)}.")
        return "\n".join(lines)


def check_gradient(
    problem: Problem,
    function: CostAndGradient,
    terms: Sequence[Term] = (),
    *,
    points: int | ArrayLike = 10,
    seed: int = 0,
    tolerance: float = 1e-6,
) -> GradientReport:
    """Return how `function`, which maps the variables to a cost and its gradient, agrees with a `problem`'s objective.

    `Objective(problem).names` gives the variables' order, and `terms` are your own. `points` is how many to draw near
    the first guess, by the `seed`, or an array with one in each row. `tolerance` is relative. Raises `InputError` if
    the function cannot be called, or the tolerance is not between 0 and 1.
    """
    if not callable(function):
        raise InputError("function must map the variables to (cost, gradient); load_symbol makes one from a library")
    if not 0 < tolerance < 1:
        raise InputError("tolerance must be above 0 and under 1")
    objective = Objective(problem, terms)
    places = _points(objective, points, seed)
    ours = np.array([np.append(*objective(point)) for point in places])
    yours = np.array([_answer(function, point) for point in places])
    cost_error = float(np.max([relative_error(a, b, 1e-9) for a, b in zip(yours[:, 0], ours[:, 0], strict=True)]))
    ours, yours = ours[:, 1:], yours[:, 1:]
    scale = np.maximum(np.abs(ours), _FLOOR * np.abs(ours).max(axis=1, keepdims=True) + 1e-9)
    errors = np.nan_to_num(np.abs(yours - ours) / scale, nan=np.inf, posinf=np.inf)
    wrong = errors.max(axis=0) > tolerance
    disagreements = {
        objective.names[k]: Disagreement(float(ours[i, k]), float(yours[i, k]), float(errors[i, k]))
        for k, i in enumerate(errors.argmax(axis=0))
        if wrong[k]
    }
    weights = {**objective.formulation.data.declared_weights, **problem.tuning.weights}
    costs = [objective.costs(point) for point in places]
    active = [name for name in weights if any(each[name] for each in costs)]

    suspect = None
    for name in active if wrong.any() and np.isfinite(errors).all() else ():
        without = Objective(replace(problem, tuning=replace(problem.tuning, weights={**weights, name: 0})), terms)
        share = ((ours - [without(point)[1] for point in places]) / scale)[:, wrong].ravel()
        gap = ((yours - ours) / scale)[:, wrong].ravel()
        factor = share @ gap / max(share @ share, 1e-300)
        if gap.size > 1 and np.abs(gap - factor * share).max() <= tolerance:
            suspect = name, round(1 + float(factor), 6) + 0.0
            break
    off = {term.name for term in objective.formulation.terms if term.needs and not getattr(problem.vehicle, term.needs)}
    off |= {term.name for term in objective.formulation.terms if term.where == "movers" and not problem.movers}
    inactive = [name for name, weight in weights.items() if weight and name not in {*active, *off}]
    return GradientReport(cost_error, disagreements, suspect, inactive, tolerance)


def load_symbol(library: str | os.PathLike[str], symbol: str, context: int | None = None) -> CostAndGradient:
    """Return the function `symbol` of a shared `library`, for `check_gradient`. `context` is an address to pass on.

    Raises `InputError` if either cannot be loaded. The function is declared so::

        extern "C" double symbol(const double *variables, double *gradient, int count, void *context);
    """
    path = Path(library)
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        function = ctypes.CDLL(str(path.absolute()))[symbol]
    except OSError as error:
        raise InputError(f"{path}: cannot be loaded as a shared library: {error}") from error
    except AttributeError as error:
        raise InputError(f'{path}: has no symbol {symbol!r}; in C++, declare it extern "C"') from error
    function.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p]
    function.restype = ctypes.c_double

    def evaluate(variables: Array) -> tuple[float, Array]:
        point = np.array(variables, float)
        gradient = np.zeros_like(point)
        return function(point.ctypes.data, gradient.ctypes.data, len(point), context), gradient

    return evaluate


def _points(objective: Objective, points: int | ArrayLike, seed: int) -> Array:
    size = len(objective.names)
    if isinstance(points, int | np.integer):
        places = np.random.default_rng(seed).normal(objective.first_guess, _SPREAD, (max(int(points), 0), size))
    else:
        places = np.atleast_2d(np.asarray(points, float))
    if not (len(places) and places.shape[1:] == (size,) and np.isfinite(places).all()):
        raise InputError(f"points must be a count from 1, or rows of {size} finite numbers")
    return places


def _answer(function: CostAndGradient, point: Array) -> Array:
    answer = function(point.copy())
    try:
        cost, gradient = answer
        numbers = np.append(float(cost), np.asarray(gradient, float))
    except (TypeError, ValueError) as error:
        raise InputError("the function must return a cost and a gradient") from error
    if len(numbers) != 1 + len(point):
        raise InputError(f"the gradient has {len(numbers) - 1} entries, and the problem {len(point)} variables")
    return numbers
