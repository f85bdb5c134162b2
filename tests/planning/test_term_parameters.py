"""A term's parameters reach the problems of a flight."""

from types import SimpleNamespace

import numpy as np
import pytest

from flap_nlp import InputError, Planner, Sensor, Settings, Vehicle, load_scene
from flap_nlp.formulation import Term
from flap_nlp.formulation.kernels import Formulation

TERM = Term("near", 1, lambda at: at.position - at.parameters.spot, parameters={"spot": (0, 0, 0), "start_time": 0})


def planner_with(problems, **settings):
    """Its solver only notes each problem."""
    solver = SimpleNamespace(name="none", formulation=Formulation([TERM]), solve=lambda p, **_: problems.append(p))
    bounds, given = [[-6, -6, -6], [6, 6, 6]], Settings(**settings)
    return Planner(Vehicle(), [Sensor()], bounds, [0, 0, 0], known_radius=4, solver=solver, settings=given)


def test_the_settings_and_later_changes_reach_each_problem_with_its_start_time():
    problems, spot = [], np.array([4.0, 5, 6])
    planner = planner_with(problems, parameters={"spot": (1, 2, 3)}, latency=0.1, creep=False)
    planner.set_goal([2, 0, 0])
    planner.step(7.0)
    planner.set_parameters({"spot": spot})
    spot[:] = 0
    planner.step(7.15)
    first, last = (problem.tuning.parameters for problem in (problems[0], problems[-1]))
    assert [*first["spot"], first["start_time"]] == pytest.approx([1, 2, 3, 7.1])
    assert [*last["spot"], last["start_time"]] == pytest.approx([4, 5, 6, 7.25])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sopt": (1, 2, 3)}, "did you mean spot"),
        ({"spot": 1}, "must be 3 numbers"),
        ({"spot": (1, 2, np.nan)}, "finite"),
        ({"start_time": 1}, "set by the planner"),
        ([1, 2, 3], "must map names"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        planner_with([]).set_parameters(values)


def test_a_scene_takes_them_as_overrides():
    scene = load_scene("wall-camera", ["parameters.spot=1,2,3", "parameters.gain=2"])
    assert scene.planner.parameters == {"spot": (1, 2, 3), "gain": 2}
    with pytest.raises(InputError, match="no parameter is named 'gain'"):
        planner_with([], parameters=scene.planner.parameters)
