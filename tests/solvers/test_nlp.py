"""The public NLP against the solvers' own objective, and its second-order check on problems with known answers."""

from dataclasses import replace
from types import SimpleNamespace

import casadi as ca
import numpy as np
import pytest

from flap_nlp.errors import InputError
from flap_nlp.solvers import Nlp, Objective, make_solver, nlp, sensitivity
from flap_nlp.solvers.functions import call
from flap_nlp.verification import sample_problem
from flap_nlp.verification.problems import strained_problem
from flap_nlp.verification.sensitivities import against_solving_again, changed


@pytest.mark.parametrize("smooth", [True, False])
def test_each_parameter_is_the_number_that_its_name_says(smooth):
    problem = strained_problem(1)  # two sensors, two movers and every optional limit
    posed, random = Nlp(problem, smooth=smooth), np.random.default_rng(0)
    p = posed.p0 * random.uniform(0.9999, 1, len(posed.p0))
    objective = Objective(changed(problem, dict(zip(posed.parameters, p, strict=True))), smooth=smooth)
    values = ca.Function("values", *([posed.definition[key] for key in keys] for keys in ("xp", "fg")))
    for spread in (0.1, 5):  # the second leaves the grid
        x = posed.x0 + random.normal(0, spread, len(posed.x0))
        cost, constraints, _ = call(objective.functions("hard").values, *objective.arguments(x))
        assert ca.vertcat(*values(x, p)).full().ravel() == pytest.approx([*cost, *constraints], rel=1e-9, abs=1e-9)
        assert posed.trajectory(x, p).coefficients == pytest.approx(objective.solution(x).trajectory.coefficients)
    assert len(set(posed.constraints)) == len(constraints)
    assert {"sensors[1].range[0]", "movers[1].radius", "vehicle.max_jerk"} <= set(posed.parameters)
    assert not {"movers[2].radius", "tuning.intervals"} & set(posed.parameters)


def coarse():
    base = sample_problem()
    return replace(base, look=None, tuning=replace(base.tuning, intervals=3))


def test_a_solver_other_than_ipopt_takes_it():
    posed = Nlp(coarse())
    quiet = dict.fromkeys(("print_time", "print_header", "print_iteration", "print_status"), False)
    options = quiet | {"qpsol": "qrqp", "qpsol_options": dict.fromkeys(("print_header", "print_iter"), False)}
    solver, step = ca.nlpsol("sqp", "sqpmethod", posed.definition, options), 1e-3
    start = solver(x0=make_solver().solve(coarse(), evaluations=1000).variables, p=posed.p0, ubg=0)
    p = posed.p_with({"end_position": (6 + step, 0.5, 1.2)})
    moved = solver(x0=start["x"], lam_g0=start["lam_g"], p=p, ubg=0)
    assert solver.stats()["success"]
    slope = sensitivity(posed, moved, p).cost["end_position[0]"]
    assert float(moved["f"] - start["f"]) == pytest.approx(step * slope, rel=1e-2)
    with pytest.raises(InputError, match="no optimum"):
        sensitivity(posed, moved)


def test_verify_notices_data_that_has_lost_its_derivatives(monkeypatch):
    monkeypatch.setattr(nlp, "_graph", lambda formulation, shape: nlp.Graph(formulation, shape, "hard"))
    assert ("weights", "cost") in {(c.subject, c.name) for c in against_solving_again(coarse()) if not c.passed}


def toy(cost, constraints, x, multipliers):
    """In two variables, with the parameters a = 1 and b = 1."""
    point, p = ca.MX.sym("x", 2), ca.MX.sym("p", 2)
    names = *ca.vertsplit(point), *ca.vertsplit(p)
    posed = SimpleNamespace(
        definition={"x": point, "p": p, "f": cost(*names), "g": ca.vertcat(*constraints(*names))},
        variables=["u", "v"],
        parameters=["a", "b"],
        constraints=[f"g[{k}]" for k in range(len(multipliers))],
        durations=point[0],
        look_start=ca.MX(0),
        arguments=lambda x, _: (np.array(x, float), np.ones(2)),
    )
    return sensitivity(posed, {"x": x, "lam_g": multipliers})


def test_curvature_counts_only_along_the_binding_constraints():
    found = toy(
        lambda u, v, a, b: 3 * (v - b * u) ** 2 - u**2, lambda u, v, a, b: [u - a, u - a, -v], [1, 1], [1, 1, 0]
    )
    assert found.is_strict_minimum and found.least_curvature == pytest.approx(6)
    assert found.cost == pytest.approx({"a": -2, "b": 0}) and found.duration == pytest.approx({"a": 1, "b": 0})
    assert found.variables["a"] == pytest.approx([1, 1]) and found.variables["b"] == pytest.approx([0, 1])
    assert list(found.binding) == ["g[0]", "g[1]"]


def test_a_saddle_is_no_minimum_and_a_kink_has_no_derivative():
    saddle = toy(lambda u, v, a, b: -u - v**2, lambda u, v, a, b: [u - a, v], [1, 0], [1, 0])
    assert not saddle.is_strict_minimum and saddle.least_curvature == pytest.approx(-2)
    assert np.isnan(saddle.duration["a"]) and saddle.borderline == ["g[1]"] and "not shown" in str(saddle)
    kink = toy(lambda u, v, a, b: (v - b) ** 2 - u, lambda u, v, a, b: [u - a, u - 1], [1, 1], [0.5, 0.5])
    assert np.isnan(kink.cost["a"]) and kink.variables["b"] == pytest.approx([0, 1])


def test_wrong_names_and_sizes_are_refused():
    posed = Nlp(coarse())
    for call_it, message in (
        (lambda: posed.p_with({"vehicle.max_sped": 1}), "did you mean vehicle.max_speed"),
        (lambda: posed.p_with({"end_position": 1}), "3 finite numbers"),
        (lambda: posed.trajectory([0.0]), "variables"),
        (lambda: posed.trajectory(posed.x0, [0.0]), "parameters"),
        (lambda: sensitivity(posed, Objective(coarse()).solution(posed.x0)), "need multipliers"),
        (lambda: sensitivity(posed, {"x": posed.x0, "lam_g": [0.0]}), "other constraints"),
    ):
        with pytest.raises(InputError, match=message):
            call_it()
