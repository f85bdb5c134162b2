"""Every kind of term can read the time."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from flap_nlp.formulation import Mover, Term
from flap_nlp.formulation.term import Where
from flap_nlp.solvers import LbfgsSolver, Objective
from flap_nlp.verification import sample_problem
from flap_nlp.verification.problems import with_only

CLOCKS = [Term(f"time_in_{where}", 1, lambda at: at.time, where, "linear") for where in get_args(Where)]


@pytest.fixture
def problem():
    base = sample_problem()
    base = replace(base, tuning=replace(base.tuning, gate="on"), movers=(Mover(np.zeros(3), np.zeros(3), 0.1),))
    return with_only(base, [term.name for term in CLOCKS], CLOCKS)


def test_each_place_has_its_own_time(problem):
    objective = Objective(problem, CLOCKS)
    knots = np.cumsum([0, *problem.durations])
    crossing, end, look = knots[3], knots[4], problem.look.duration
    middle = crossing / 2  # of the perception segment, which starts halfway through its room
    expected = {
        **dict.fromkeys(("trajectory", "movers"), end**2 / 2),
        **dict.fromkeys(("look", "view"), middle * look),
        **dict.fromkeys(("look_end", "view_end"), middle + look / 2),
        **dict.fromkeys(("boundary", "transition_pieces"), crossing),
        **{"safe": crossing**2 / 2, "transition": (end**2 - crossing**2) / 2},
        **{"pieces": knots[:4].sum(), "safe_pieces": knots[:3].sum(), "start": 0, "end": end},
    }
    costs = objective.costs(objective.first_guess)
    assert {where: costs[f"time_in_{where}"] for where in get_args(Where)} == pytest.approx(expected)


@pytest.mark.cross  # it compiles a solver of its own
def test_the_c_has_the_same_times_and_slopes(problem):
    objective = Objective(problem, CLOCKS)
    cost, gradient = LbfgsSolver(CLOCKS).objective(problem)(objective.first_guess)
    expected = objective(objective.first_guess)
    assert cost == pytest.approx(expected[0]) and gradient == pytest.approx(expected[1])
