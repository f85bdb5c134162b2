"""What a solution pays for, what it violates, and why its solver stopped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.formulation.problem import Problem
from flap_nlp.formulation.term import Term
from flap_nlp.solvers.functions import call
from flap_nlp.solvers.solution import REASONS, ConstrainedSolution, Solution
from flap_nlp.solvers.symbolic import Objective


@dataclass(frozen=True)
class Violation:
    """A limit's greatest residual over its samples. A view's counts as far as the gate is open."""

    size: float
    unit: str  # empty if it has none
    time: float  # s from the trajectory's start


@dataclass(frozen=True)
class Explanation:
    """What each term of a solution costs, and which limits it breaks. Printing it gives a table."""

    costs: dict[str, float]  # of every term
    violations: dict[str, Violation]  # of the limits that do not hold
    status: str  # why the solver stopped
    reason: str  # the status in a sentence
    evaluations: int  # of the cost, that the solve took
    conflicts: dict[str, list[float]] = field(default_factory=dict)  # of an infeasible problem, by term: s

    def __str__(self) -> str:
        width = max(map(len, self.costs))
        lines = [f"{'term':<{width}} {'cost':>11}  worst violation"]
        for name, cost in sorted(self.costs.items(), key=lambda item: -abs(item[1])):
            worst = self.violations.get(name)
            if cost or worst:
                detail = f"  {f'{worst.size:.3g} {worst.unit}'.strip()} at {worst.time:.2f} s" if worst else ""
                lines.append(f"{name:<{width}} {cost:>11.4f}{detail}")
        lines.append(f"{'total':<{width}} {sum(self.costs.values()):>11.4f}")
        lines.append(f"Stopped after {self.evaluations} evaluations: {self.reason}.")
        if self.conflicts:
            lines.append(f"In conflict, given the fixed start and end: {describe_conflicts(self.conflicts)}.")
        return "\n".join(lines)


def describe_conflicts(conflicts: Mapping[str, ArrayLike]) -> str:
    def when(times: ArrayLike) -> str:
        first, last = f"{np.min(times):.2f}", f"{np.max(times):.2f}"
        return f"at {first} s" if first == last else f"from {first} to {last} s"

    return ", ".join(f"{name} {when(times)}" for name, times in conflicts.items())


def explain(problem: Problem, solution: Solution, terms: Sequence[Term] = ()) -> Explanation:
    """Return the costs and violations of any solver's `solution` of `problem`. `terms` are the solver's extra ones."""
    objective = Objective(problem, terms, smooth=solution.smooth)
    functions = objective.functions("terms")
    costs, residuals, times = (x.tolist() for x in call(functions.values, *objective.arguments(solution.variables)))
    violations: dict[str, Violation] = {}
    for term, residual, time in zip(functions.graph.row_terms, residuals, times, strict=True):
        worst = violations.get(term.name)
        if not residual <= 0 and (worst is None or residual > worst.size):  # NaN is a violation too
            violations[term.name] = Violation(residual, term.unit, time)
    by_name = {term.name: cost for term, cost in zip(objective.formulation.terms, costs, strict=True)}
    reason = REASONS.get(solution.status, solution.status)
    found = solution.conflicts if isinstance(solution, ConstrainedSolution) else {}
    conflicts = {name: when.tolist() for name, when in found.items()}
    return Explanation(by_name, violations, solution.status, reason, solution.evaluations, conflicts)
