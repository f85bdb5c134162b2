"""Which terms act on the problems of a flight, and which settings its planner overrides in posing them."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from flap_nlp.config import Settings
from flap_nlp.formulation import Problem, Term
from flap_nlp.solvers import LbfgsSolver, Objective, Solution, Solver
from flap_nlp.solvers.symbolic import formulation_of

ACTIVE = "active_"  # before a term's name, in a flight's metrics
_ROUNDING = 1e-12  # of a cost or a setting


class Activity:
    """Counts over solves. `evaluator` has the extra `terms`, and is quicker if it is the generated solver."""

    def __init__(self, settings: Settings, terms: Sequence[Term], evaluator: Solver) -> None:
        self._settings, self._extra, self._evaluator = settings, tuple(terms), evaluator
        self._terms = formulation_of(self._extra).terms
        self._solves = 0
        self._active, self._asked, self._overridden = Counter[str](), Counter[str](), Counter[str]()

    def add(self, problem: Problem, solution: Solution) -> None:
        """A term is *active* if the cost differs without it, at the first guess or at the solution."""
        self._solves += 1
        tuning, whole = problem.tuning, self._costs(problem, solution)
        for term in self._terms:
            if tuning.weights.get(term.name, term.weight) and (not term.needs or getattr(problem.vehicle, term.needs)):
                without = replace(problem, tuning=replace(tuning, weights={**tuning.weights, term.name: 0.0}))
                self._active[term.name] += any(map(_differ, whole, self._costs(without, solution)))
        for key, asked, posed in _posed(self._settings, problem):
            self._asked[key] += 1
            self._overridden[key] += _differ(asked, posed)

    def shares(self) -> dict[str, float]:
        """Of the solves in which each term was active. One that was never switched on is left out."""
        return {term.name: self._active[term.name] / self._solves for term in self._terms if term.name in self._active}

    def overridden(self) -> dict[str, float]:
        """By setting: of the solves that it bears on, the share that were posed with another value, if any were."""
        return {key: count / self._asked[key] for key, count in self._overridden.items() if count}

    def _costs(self, problem: Problem, solution: Solution) -> list[float]:
        evaluator = self._evaluator
        cost = evaluator.objective(problem) if isinstance(evaluator, LbfgsSolver) else Objective(problem, self._extra)
        return [cost(point)[0] for point in (cost.first_guess, solution.variables)]


def _posed(settings: Settings, problem: Problem) -> Iterator[tuple[str, float | str, float | str]]:
    """Each setting that has a value and a counterpart in the problem: its key, that value, and the counterpart's."""
    tuning, look = problem.tuning, problem.look
    posed = {key: value for key, value in vars(tuning).items() if key not in ("gate", "weights", "parameters")}
    if look is not None:
        angle = math.degrees(math.asin(min(max(look.view_sine, -1), 1)))
        posed |= {"gate": tuning.gate, "look_duration": look.duration, "viewing_angle_deg": angle}
    for key, value in posed.items():
        if (asked := getattr(settings, key, None)) is not None:
            yield key, asked, value
    for name, weight in settings.weights.items():
        if name in tuning.weights:
            yield f"weights.{name}", weight, tuning.weights[name]


def _differ(one: float | str, other: float | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one != other
    return abs(one - other) > _ROUNDING * max(abs(one), abs(other))
