"""A quick set of the random sequences of events. `event_sequences.py` runs any number."""

import mission_sequences
import numpy as np
import pytest
from event_sequences import SEQUENCES, Broken, PlannerSequence

from flap_nlp.mapping import OccupancyMap
from flap_nlp.planning.context import State
from flap_nlp.planning.safety import gate


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("product", SEQUENCES)
def test_every_promise_is_kept(product, seed):
    SEQUENCES[product](seed).run()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("product", SEQUENCES)
def test_every_promise_is_kept_in_missions(product, seed):
    mission_sequences.SEQUENCES[product](seed).run()


def blind(monkeypatch):
    monkeypatch.setattr(OccupancyMap, "add_scan", lambda occupancy, *_: occupancy.clear_ball([2, 0, 1.5], 6.0) or True)


def reckless(monkeypatch):
    def launched(params, position, yaw, velocity, commanded):
        return State.steady(position, yaw, velocity + np.array([5, 0, 0]))

    monkeypatch.setattr(gate, "restart_state", launched)


@pytest.mark.parametrize("sabotage", [blind, reckless])
def test_a_broken_planner_is_found_out(monkeypatch, sabotage):
    sabotage(monkeypatch)
    with pytest.raises(Broken):
        for seed in range(8):
            PlannerSequence(seed).run()
