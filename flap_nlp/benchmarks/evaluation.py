"""One evaluation of the cost and its gradient."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from flap_nlp.benchmarks.capture import Run, restarted, spread
from flap_nlp.benchmarks.plain import MOST_CELLS, PlainObjective
from flap_nlp.benchmarks.rows import Row, Target
from flap_nlp.benchmarks.timing import interleaved
from flap_nlp.errors import InputError
from flap_nlp.formulation import TERMS, Grid, Problem
from flap_nlp.solvers import LbfgsSolver
from flap_nlp.trajectory import Array

_REPEATS = 100  # in C, so that the call from Python does not count
_PIECES = (5, 3)  # safe, and in the transition

Evaluate = Callable[[Array, int], tuple[float, Array]]


def evaluation_rows(run: Run) -> Iterator[Row]:
    solver, times = LbfgsSolver(), []
    for problem in _standard_problems(run, solver, run.count(16)):
        ours, plain = solver.objective(problem), PlainObjective(problem)
        point = ours.first_guess + np.random.default_rng(0).normal(0, 1e-3, len(ours.first_guess))
        if not np.allclose(np.append(*ours(point)), np.append(*plain(point)), rtol=1e-6, atol=1e-6):
            raise ArithmeticError("the plain C and the solver's C disagree; run flap-nlp verify")
        times.append(_microseconds(run, [(ours, point), (plain, point)]))
    figure, baseline = np.median(times, axis=0).tolist()
    what = "Cost and gradient: 8 pieces, 17 samples each, all terms"
    yield Row(what, figure, "us", "plain C", baseline, Target(1 / 6, relative=True), f"{len(times)} problems")


def scaling_rows(run: Run) -> Iterator[Row]:
    solver, grids, pieces = LbfgsSolver(), [], []

    def times(*problems: Problem) -> list[float]:
        return _microseconds(run, [(each, each.first_guess) for each in map(solver.objective, problems)])

    for problem in _standard_problems(run, solver, run.count(6)):
        grids.append(times(_regridded(problem, 256), _regridded(problem, 32)))
        tenfold = restarted(problem, solver.solve(problem, evaluations=1), (10 * _PIECES[0], 10 * _PIECES[1]))
        pieces.append(times(tenfold, problem))
    note = f"{len(grids)} problems"
    (large, small), (many, few) = np.median([grids, pieces], axis=1).tolist()
    yield Row("The same on a grid of 256^3", large, "us", "32^3", small, Target(1.2, relative=True), note)
    yield Row("The same with 80 pieces", many, "us", "8 pieces", few, Target(12, relative=True), note)


def _microseconds(run: Run, calls: Sequence[tuple[Evaluate, Array]]) -> list[float]:
    works = [partial(evaluate, point, _REPEATS) for evaluate, point in calls]
    return [seconds * 1e6 / _REPEATS for seconds in interleaved(works, run.count(7))]


def _standard_problems(run: Run, solver: LbfgsSolver, count: int) -> list[Problem]:
    """Captured problems, cut to one size with every term on. Their guesses lie early and late in a solve, by turns."""
    suited = [
        problem
        for problem in run.problems
        if problem.look and problem.safe_pieces < len(problem.durations) and len(problem.sensors) == 1
        if problem.safe_field.values.size <= MOST_CELLS
    ]
    if not suited:
        raise InputError("no flight posed a problem with a look and a transition")
    problems = []
    for number, problem in enumerate(spread(suited, count)):
        weights = {term.name: problem.tuning.weights.get(term.name) or term.weight or 1.0 for term in TERMS}
        problem = replace(problem, tuning=replace(problem.tuning, intervals=16, weights=weights))
        problems.append(restarted(problem, solver.solve(problem, evaluations=(1, 10, 30, 100)[number % 4]), _PIECES))
    return problems


def _regridded(problem: Problem, side: int) -> Problem:
    """The same fields on a cube of `side` cells, which covers them."""

    def resampled(grid: Grid) -> Grid:
        values, step = grid.values, (max(grid.values.shape) - 1) / (side - 1)
        for _ in range(3):  # each turn interpolates the first axis, and makes it the last
            hats = [np.interp(step * np.arange(side), range(len(values)), row) for row in np.eye(len(values))]
            values = np.tensordot(values, np.array(hats, np.float32), (0, 0))
        return Grid(values, grid.origin, grid.voxel * step)

    return replace(problem, safe_field=resampled(problem.safe_field), obstacle_field=resampled(problem.obstacle_field))
