"""Each symbol that the paper leaves open is a setting."""

import math

import pytest
from missions import mission, solver

from flap_nlp.errors import InputError
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search.weights import search_costs
from flap_nlp.simulation.flight import fly

TUNED = {"gate_width": 0.7, "intervals": 6, "look_intervals": 5, "shortest_share": 0.5, "longest_share": 1.5}


def test_they_reach_the_problems():
    overrides, problems = [f"{key}={value}" for key, value in TUNED.items()], []
    scene = mission("preset=paper", "mission.time_limit=0.5", "viewing_angle_deg=50", *overrides)
    fly(scene, solver=solver(), on_solve=lambda problem, _: problems.append(problem))
    problem = problems[0]
    assert {key: getattr(problem.tuning, key) for key in TUNED} == TUNED
    assert problem.look.view_sine == pytest.approx(math.sin(math.radians(50)))
    assert problem.safe_field.values.max() > problem.tuning.boundary_distance


@pytest.mark.parametrize(("switch", "expected"), [("true", (2, 0.5)), ("false", (0, 0))])
def test_they_reach_the_search(switch, expected):
    scene = mission("entry_price=2", "entry_height_price=0.5", f"entry_penalty={switch}")
    costs = search_costs(DerivedParameters(scene.vehicle, scene.sensors, scene.planner))
    assert (costs.entry, costs.entry_height) == expected


@pytest.mark.parametrize(
    "override",
    ["gate_width=0", "viewing_angle_deg=90", "entry_price=-1", "intervals=2.5", "shortest_share=1", "longest_share=1"],
)
def test_a_value_outside_the_papers_range_is_refused(override):
    with pytest.raises(InputError, match=override.partition("=")[0]):
        mission(override)
