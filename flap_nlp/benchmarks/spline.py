"""The MINCO map alone: from waypoints and durations to coefficients."""

import ctypes
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from flap_nlp.benchmarks.capture import Run
from flap_nlp.benchmarks.rows import Row
from flap_nlp.benchmarks.timing import interleaved
from flap_nlp.errors import import_extra
from flap_nlp.formulation.checks import MAX_PIECES
from flap_nlp.solvers.compiler import load_library
from flap_nlp.solvers.generate import Target, fingerprint, solver_sources
from flap_nlp.solvers.symbolic import formulation_of
from flap_nlp.trajectory import Trajectory

_CALLS = 50
_ENTRY = """
#include <string.h>
#include "objective.h"

static flap_problem problem;
static flap_workspace work;
static real variables[FLAP_MAX_VARIABLES];

void prepare(int pieces, const double *waypoints, const double *durations)
{
    problem.pieces = problem.safe_pieces = pieces;
    problem.look.normal[0] = 1;
    memcpy(problem.waypoints, waypoints, pieces * sizeof problem.waypoints[0]);
    memcpy(problem.durations, durations, pieces * sizeof problem.durations[0]);
    flap_prepare(&problem, &work, variables);
}

void build(void) { flap_spline_forward(&problem, &work, variables); }

void fetch(double *coefficients)
{
    memcpy(coefficients, work.value.coefficients, problem.pieces * sizeof work.value.coefficients[0]);
}
"""


def spline_rows(run: Run) -> Iterator[Row]:
    """Both are called from Python, on the longest spline that the solver takes, so the call is a small part."""
    package = import_extra("spline_trajectory", "bench", "the MINCO map's baseline")
    random = np.random.default_rng(0)
    poses = np.vstack([np.zeros(4), random.normal(size=(MAX_PIECES, 4)).cumsum(axis=0)])
    durations, coefficients = random.uniform(0.5, 1.5, MAX_PIECES), np.empty((MAX_PIECES, 6, 4))
    theirs = partial(package.QuinticSpline4D, [0.0, *durations.cumsum().tolist()], poses)
    library = _library()
    library.prepare(MAX_PIECES, poses[1:].ctypes, durations.ctypes)
    library.build()
    library.fetch(coefficients.ctypes)
    times = np.linspace(0, durations.sum(), 500)
    samples = Trajectory(coefficients, durations).sample(times, 0)[:, 0]
    if not np.allclose(samples, theirs().evaluate_batch(times.tolist()), atol=1e-7):
        raise ArithmeticError("the MINCO map and spline-trajectory disagree; run flap-nlp verify")

    works = [partial(_repeat, work) for work in (library.build, theirs)]
    figure, baseline = (seconds * 1e6 / _CALLS for seconds in interleaved(works, run.count(31)))
    yield Row(f"The MINCO map: {MAX_PIECES} pieces, 4 axes", figure, "us", "spline-trajectory", baseline)


def _repeat(work: Callable[[], object]) -> None:
    for _ in range(_CALLS):
        work()


def _library() -> ctypes.CDLL:
    """The solver's own spline code, with an entry of its own."""
    formulation, target = formulation_of(()), Target()

    def sources() -> dict[str, str]:
        files = solver_sources(formulation, target)
        kept = {path: text for path, text in files.items() if path.endswith((".h", "/spline.c"))}
        return kept | {"src/entry.c": _ENTRY}

    return load_library(fingerprint(formulation, target) + _ENTRY, sources)
