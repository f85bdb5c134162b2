"""How solves with hard constraints end on problems from flights, with each reading of the distance fields."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from flap_nlp.benchmarks.capture import FRESH_SCENES, Run
from flap_nlp.benchmarks.rows import markdown_table
from flap_nlp.config import Scene
from flap_nlp.formulation import Problem
from flap_nlp.solvers import ConstrainedSolution, IpoptSolver, LbfgsSolver, load_problem
from flap_nlp.solvers.constrained import TOLERANCE
from flap_nlp.solvers.explanation import describe_conflicts

_BUDGET = 1000  # evaluations, of L-BFGS for a start and then of IPOPT
_ENDS = ("stationary", "settled", "infeasible", "unresolved")


@dataclass(frozen=True)
class Trial:
    """One problem. Each end is one of `_ENDS`."""

    problem: str
    trilinear: str
    smooth: str
    violation: float  # with the smooth fields, like all that follows
    stationarity: float
    conflicts: str
    relieved: str  # the end once the terms in conflict are switched off; empty if there are none


@dataclass(frozen=True)
class Convergence:
    """Printing it gives Markdown: the counts, and a row for each problem that does not end stationary."""

    trials: list[Trial]

    @property
    def passed(self) -> bool:
        """Whether 19 in 20 end stationary, as they are or without the terms that were named as in conflict."""
        return 20 * sum("stationary" in (each.smooth, each.relieved) for each in self.trials) >= 19 * len(self.trials)

    def __str__(self) -> str:
        counts = {
            "trilinear": Counter(each.trilinear for each in self.trials),
            "smooth": Counter(each.smooth for each in self.trials),
        }
        rows = [[name, *(str(count[end]) for end in _ENDS)] for name, count in counts.items()]
        text = markdown_table([["Fields", *map(str.capitalize, _ENDS)], *rows])
        others = [
            [each.problem, each.smooth, f"{each.violation:.1g}", each.conflicts, each.relieved]
            for each in self.trials
            if each.smooth != "stationary"
        ]
        head = ["Problem", "With smooth fields", "Violation", "In conflict", "Without those terms"]
        return f"{text}\n\n{markdown_table([head, *others])}" if others else text


def measure_convergence(
    scenes: Sequence[Scene] = (),
    files: Sequence[Path] = (),
    *,
    quick: bool = False,
    progress: Callable[[str], None] = lambda step: None,
) -> Convergence:
    """On the saved problems in `files`, or else on 20 from flights of five bundled scenes and of `scenes`."""
    if files:
        problems = [(path.stem, load_problem(path)) for path in files]
    else:
        run = Run(FRESH_SCENES, scenes, quick, progress)
        problems = run.draw(run.count(20))
    lbfgs, trilinear, smooth, trials = LbfgsSolver(), IpoptSolver(), IpoptSolver(smooth=True), []

    def solve(solver: IpoptSolver, problem: Problem) -> ConstrainedSolution:
        start = lbfgs.solve(problem, evaluations=_BUDGET).variables
        return solver.solve_constrained(problem, start=start, evaluations=_BUDGET)

    for name, problem in problems:
        progress(name)
        found = solve(smooth, problem)
        weights = {**problem.tuning.weights, **dict.fromkeys(found.conflicts, 0.0)}
        relieved = replace(problem, tuning=replace(problem.tuning, weights=weights))
        trials.append(
            Trial(
                problem=name,
                trilinear=_end(solve(trilinear, problem)),
                smooth=_end(found),
                violation=found.violation,
                stationarity=found.stationarity,
                conflicts=describe_conflicts(found.conflicts),
                relieved=_end(solve(smooth, relieved)) if found.conflicts else "",
            )
        )
    return Convergence(trials)


def _end(solution: ConstrainedSolution) -> str:
    if max(solution.stationarity, solution.violation, solution.complementarity) < TOLERANCE:
        return "stationary"
    return {"converged": "settled", "infeasible": "infeasible"}.get(solution.status, "unresolved")
