"""The time to come within 1% of the best cost that any solver finds."""

import math
import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from flap_nlp.benchmarks.capture import Run, spread
from flap_nlp.benchmarks.plain import MOST_CELLS, PlainObjective
from flap_nlp.benchmarks.rows import Row, Target
from flap_nlp.benchmarks.timing import interleaved
from flap_nlp.errors import InputError, import_extra
from flap_nlp.formulation.objective import Shape
from flap_nlp.formulation.problem import Problem
from flap_nlp.solvers import IpoptSolver, LbfgsSolver, Solution, Solver
from flap_nlp.trajectory import Array

_NEAR = 0.01
_BUDGET = 3000  # evaluations
_IPOPT_BUDGET = 300
_BUILDING_BUDGET = 3  # enough for a solver to build all its derivatives

Trace = list[tuple[float, float]]  # the cost at each evaluation, and the CPU time by then


class _Times(NamedTuple):
    lbfgs: float
    scipy: float
    ipopt: float
    interpreted: float  # IPOPT with no compiler


def solve_rows(run: Run) -> Iterator[Row]:
    """A solver that never comes near counts with an infinite time."""
    # Left with several threads, SciPy's BLAS spins on these small matrices, and the baseline looks ten times slower.
    threads = import_extra("threadpoolctl", "bench", "timing L-BFGS-B")
    suited = [problem for problem in run.problems if problem.safe_field.values.size <= MOST_CELLS]
    shapes = dict(Counter(map(Shape.of, suited)).most_common(run.count(3)))  # each takes a build of the plain C
    problems = spread([problem for problem in suited if Shape.of(problem) in shapes], run.count(15))
    if not problems:
        raise InputError("no flight posed a problem")
    solvers, times = (LbfgsSolver(), IpoptSolver(), IpoptSolver(compiled=False)), []
    for number, problem in enumerate(problems):
        run.progress(f"solving problem {number + 1} of {len(problems)}")
        with threads.threadpool_limits(1):
            times.append(_times(problem, *solvers, run.count(3)))
    medians, counts = _Times(*(1e3 * np.median(times, axis=0)).tolist()), _Times(*np.isfinite(times).sum(axis=0))
    for what, own, name, other, target in (
        ("A solve to within 1%", "lbfgs", "L-BFGS-B on the plain C", "scipy", Target(1 / 15, relative=True)),
        ("A solve to within 1%", "lbfgs", "IPOPT, interpreted", "interpreted", Target(1 / 100, relative=True)),
        ("A solve to within 1% by IPOPT", "ipopt", "interpreted", "interpreted", Target(60)),
    ):
        reached, also = getattr(counts, own), getattr(counts, other)
        note = f"{len(times)} problems; {reached} get there, and {also} with the baseline"
        yield Row(what, getattr(medians, own), "ms", name, getattr(medians, other), target, note)


def _times(problem: Problem, lbfgs: Solver, ipopt: Solver, interpreted: Solver, rounds: int) -> _Times:
    plain = PlainObjective(problem)
    ours, theirs = lbfgs.solve(problem, evaluations=_BUDGET), ipopt.solve(problem, evaluations=_IPOPT_BUDGET)
    best = min(ours.cost, theirs.cost, *(cost for cost, _ in _scipy_trace(plain)))
    enough = best + _NEAR * abs(best)

    def least_budget(solver: Solver, end: Solution) -> int | None:
        """A solver returns its best point so far, so its cost never rises with the budget."""
        if end.cost > enough:
            return None
        budgets = range(1, end.evaluations)
        return 1 + bisect_left(budgets, True, key=lambda count: solver.solve(problem, evaluations=count).cost <= enough)

    def seconds(solver: Solver, budget: int | None) -> float:
        return interleaved([partial(solver.solve, problem, evaluations=budget)], 1)[0] if budget else math.inf

    def scipy_seconds() -> float:
        return next((seconds for cost, seconds in _scipy_trace(plain, enough) if cost <= enough), math.inf)

    budget, ipopt_budget = least_budget(lbfgs, ours), least_budget(ipopt, theirs)
    turns = [[seconds(lbfgs, budget), scipy_seconds(), seconds(ipopt, ipopt_budget)] for _ in range(rounds)]
    interpreted.solve(problem, evaluations=_BUILDING_BUDGET)
    # Its steps are the compiled one's, but for rounding, and it is slow enough to be timed once.
    return _Times._make([*np.median(turns, axis=0).tolist(), seconds(interpreted, ipopt_budget)])


def _scipy_trace(plain: PlainObjective, enough: float = -math.inf) -> Trace:
    trace = []

    def evaluate(point: Array) -> tuple[float, Array]:
        cost, gradient = plain(point)
        trace.append((cost, time.thread_time() - began))
        return cost, gradient

    def stop(_: Array) -> None:
        if trace[-1][0] <= enough:
            raise StopIteration

    options = {"maxcor": 32, "maxfun": _BUDGET, "maxiter": _BUDGET}
    began = time.thread_time()
    minimize(evaluate, plain.first_guess, jac=True, method="L-BFGS-B", callback=stop, options=options)
    return trace
