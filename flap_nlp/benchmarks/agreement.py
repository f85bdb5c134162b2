"""Whether L-BFGS and IPOPT find the same cost on problems from flights, and why not where they do not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flap_nlp.benchmarks.capture import FRESH_SCENES, Run, restarted
from flap_nlp.benchmarks.rows import markdown_table
from flap_nlp.config import Scene
from flap_nlp.formulation import Problem
from flap_nlp.solvers import IpoptSolver, LbfgsSolver, Objective, Solution, Solver

_NEAR = 0.01
_BUDGET = 3000  # evaluations
_NAMES = {"lbfgs": "L-BFGS", "ipopt": "IPOPT"}


@dataclass(frozen=True)
class Comparison:
    """Two solvers on one problem, from its first guess."""

    problem: str
    costs: dict[str, float]  # by solver
    cause: str = ""  # of a disagreement: "stopped early", "separate minima" or "unexplained"
    evidence: str = ""

    @property
    def gap(self) -> float:
        """The higher cost's excess, as a share of the lower."""
        costs = list(self.costs.values())
        return float(np.ptp(costs) / np.abs(np.min(costs)))

    @property
    def agrees(self) -> bool:
        return self.gap <= _NEAR


@dataclass(frozen=True)
class Agreement:
    """Printing it gives Markdown: the count, and a row for each disagreement."""

    comparisons: list[Comparison]

    @property
    def passed(self) -> bool:
        """Whether nine in ten agree."""
        return 10 * sum(each.agrees for each in self.comparisons) >= 9 * len(self.comparisons)

    def __str__(self) -> str:
        others, count = [each for each in self.comparisons if not each.agrees], len(self.comparisons)
        median = np.median([each.gap for each in self.comparisons])
        text = (
            f"The costs agree within 1% on {count - len(others)} of {count} problems. The median gap is {median:.3%}."
        )
        head = ["Problem", *_NAMES.values(), "Cause", "Evidence"]
        rows = [
            [each.problem, *(f"{c:.2f}" for c in each.costs.values()), each.cause, each.evidence] for each in others
        ]
        return f"{text}\n\n{markdown_table([head, *rows])}" if others else text


def measure_agreement(
    scenes: Sequence[Scene] = (), *, quick: bool = False, progress: Callable[[str], None] = lambda step: None
) -> Agreement:
    """On 50 problems, drawn in equal shares from flights of five bundled scenes and of `scenes`."""
    run, solvers, comparisons = Run(FRESH_SCENES, scenes, quick, progress), (LbfgsSolver(), IpoptSolver()), []
    for name, problem in run.draw(run.count(50, 2)):
        progress(name)
        comparisons.append(compare_solvers(name, problem, solvers))
    return Agreement(comparisons)


def compare_solvers(name: str, problem: Problem, solvers: Sequence[Solver]) -> Comparison:
    """Where the costs differ, every solver starts again from the worse end.

    If one then reaches the better cost, that end was no minimum. If none does, and the cost rises on the straight line
    to the better end, the two lie in separate basins.
    """
    ends = {solver.name: solver.solve(problem, evaluations=_BUDGET) for solver in solvers}
    comparison = Comparison(name, {key: end.cost for key, end in ends.items()})
    if comparison.agrees:
        return comparison
    (_, better), *_, (loser, worse) = sorted(ends.items(), key=lambda item: item[1].cost)
    again = min(solver.solve(restarted(problem, worse), evaluations=_BUDGET).cost for solver in solvers)
    objective = Objective(problem)
    ridge = max(map(objective.cost, np.linspace(worse.variables, better.variables, 41)[1:]))
    evidence = f"{_NAMES.get(loser, loser)} ended as {worse.status}; a restart there gives {again:.2f}"
    if again <= better.cost + _NEAR * abs(better.cost):
        cause = "stopped early"
    elif ridge > worse.cost:
        cause, evidence = "separate minima", f"{evidence}; a ridge of {ridge:.0f} lies between"
    else:
        cause = "unexplained"
    return Comparison(name, comparison.costs, cause, f"{evidence}; {_difference(worse, better)}")


def _difference(one: Solution, other: Solution) -> str:
    poses = [end.trajectory.sample(end.trajectory.knot_times, 0)[:, 0] for end in (one, other)]
    gaps = poses[0] - poses[1]
    apart, turned = np.linalg.norm(gaps[:, :3], axis=1).max(), np.degrees(np.abs(gaps[:, 3]).max())
    return f"waypoints differ by up to {apart:.2f} m and {turned:.0f} degrees"
