import json
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from flap_nlp.cli.main import main
from flap_nlp.errors import InputError
from flap_nlp.formulation import TERMS, field, kernels, minco, smooth
from flap_nlp.plugins import load_terms
from flap_nlp.solvers import LbfgsSolver, save_problem, symbolic
from flap_nlp.verification import Verification, rigid_body, sample_problem, verify
from flap_nlp.verification.differences import slope_along
from flap_nlp.verification.problems import strained_problem
from flap_nlp.verification.singular import check_joins, check_singular
from flap_nlp.verification.spline import check_spline
from flap_nlp.verification.terms import check_term

EXAMPLE = Path(__file__).parents[2] / "examples" / "04_add_a_term.py"
BY_NAME = {term.name: term for term in TERMS}

# A value in steps of 2^-45 has a derivative of 0, so these terms have the right cost and the wrong gradient.
FAULTY_FILE = """
import casadi as ca
from flap_nlp.formulation import Term

print("loading")

def frozen(x):
    return ca.floor(x * 2**45) / 2**45

TERMS = [
    Term("sound", 1, lambda at: at.velocity[0] - 1),
    Term("wrong_sign", 1, lambda at: 2 * frozen(at.velocity[0]) - at.velocity[0] - 1),
    Term("dropped_factor", 1, lambda at: frozen(at.velocity[0]) * at.velocity[0] - 1),
    Term("bare_norm", 1, lambda at: ca.norm_2(at.velocity) - 1),
    Term("idle", 1, lambda at: at.position[2] - 1e4),
]
"""


def missed(checks):
    return {(check.subject, check.name) for check in checks if not check.passed}


@pytest.fixture
def rebuilt():
    """The formulation is built anew for a test that plants a fault in it, and again after."""
    symbolic._formulation.cache_clear()
    yield
    symbolic._formulation.cache_clear()


def test_every_term_passes_and_so_does_the_example(capsys):
    assert main(["verify", "--json", "--points", "1", "--terms", str(EXAMPLE)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["passed"] and not result["skipped"]
    terms = {(c["subject"], c["name"]): c["points"] for c in result["checks"] if c["group"] == "terms"}
    names = ("gradient", "Hessian", "scalar C", "vector C")
    assert terms == {(term, name): 1 for term in (*BY_NAME, "landmark_in_view") for name in names} | {
        (term, "value"): 1 for term in BY_NAME
    }
    groups = {check["group"] for check in result["checks"]}
    assert groups == {"terms", "spline", "flatness", "singular", "joins", "sensitivity"}
    assert "terms' parameters" in {check["subject"] for check in result["checks"]}


def test_names_the_faulty_terms_of_a_users_file_even_with_no_compiler(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CC", str(tmp_path / "absent"))
    (tmp_path / "terms.py").write_text(FAULTY_FILE)
    save_problem(tmp_path / "problem.npz", strained_problem(0))
    options = ["--terms", str(tmp_path / "terms.py"), "--problem", str(tmp_path / "problem.npz"), "--points", "1"]
    assert main(["verify", "--json", *options]) == 1
    result = json.loads(capsys.readouterr().out)
    misses = [check for check in result["checks"] if not check["passed"]]
    assert {c["subject"] for c in misses if c["group"] == "terms"} == {"wrong_sign", "dropped_factor", "idle"}
    assert {c["note"] for c in misses if c["subject"] == "hover"} == {"not finite in bare_norm"}
    assert {c["points"] for c in result["checks"] if c["subject"] == "sound"} == {2}
    assert "the generated C" in result["skipped"][0]


def test_names_a_formula_with_a_wrong_sign_and_one_with_a_dropped_factor(monkeypatch, rebuilt):
    def careless_braking(at):
        return BY_NAME["safeguard_braking"].residual(at) + ca.sumsqr(at.velocity) / 2 / at.tuning.braking_acceleration

    faults = {"safe_side": lambda at: -BY_NAME["safe_side"].residual(at), "safeguard_braking": careless_braking}
    planted = tuple(replace(term, residual=faults.get(term.name, term.residual)) for term in TERMS)
    monkeypatch.setattr(kernels, "TERMS", planted)
    checks = [check for name in (*faults, "viewing_angle") for check in check_term(BY_NAME[name], points=2)]
    assert missed(checks) == {(name, "value") for name in faults}
    text = str(Verification(checks, []))
    assert "MISS safe_side: value" in text and "MISS viewing_angle" not in text and "7 of 9 checks passed" in text


def test_names_the_terms_that_are_wrong_in_the_c(monkeypatch):
    def faulty(term):
        factor = {"tilt": -1, "speed": 0.5}.get(term.name)
        return replace(term, residual=lambda at: factor * term.residual(at)) if factor else term

    with monkeypatch.context() as patch:
        patch.setattr(kernels, "TERMS", tuple(map(faulty, TERMS)))
        builds = {"C": LbfgsSolver(lanes=1)}
    checks = [
        check for name in ("tilt", "speed", "thrust") for check in check_term(BY_NAME[name], (), builds, points=2)
    ]
    assert missed(checks) == {("tilt", "C"), ("speed", "C")}


def test_a_spline_that_does_not_minimise_jerk_is_caught(monkeypatch, rebuilt):
    monkeypatch.setattr(minco, "_STIFFNESS", minco._STIFFNESS + 1e-3 * np.eye(5))
    subjects = {subject for subject, _ in missed(check_spline())}
    assert {"coefficients, CasADi", "terminal yaw gradient", "terminal velocity gradient"} <= subjects


@pytest.mark.parametrize(("output", "factor"), [("thrust", 1.001), ("body_rate", np.array([1, 1, -1]))])
def test_a_wrong_thrust_or_body_rate_is_caught(monkeypatch, output, factor):
    def faulty(*arguments, true=rigid_body.attitude_states):
        states = true(*arguments)
        return replace(states, **{output: getattr(states, output) * factor})

    monkeypatch.setattr(rigid_body, "attitude_states", faulty)
    assert ("position, m", "integration") in missed(rigid_body.check_flatness())


def test_a_grid_that_reads_as_safe_outside_is_caught(monkeypatch, rebuilt):
    careless = field.TRILINEAR._replace(interpolate=lambda lattice, position, cell, corners: corners[0])
    monkeypatch.setattr(field, "TRILINEAR", careless)
    assert missed(check_singular()) == {("outside the grid", "readings as safe")}


def test_a_hinge_with_a_corner_is_caught(monkeypatch):
    monkeypatch.setattr(smooth, "hinge", lambda residual, width: ca.fmax(residual, 0))
    assert {subject for subject, _ in missed(check_joins())} == {"hinge"}


def test_differences_step_short_of_a_crease():
    slope = slope_along(lambda x: np.exp(x) + np.abs(x - 3e-4), np.zeros(1), np.ones(1) * 2)
    assert slope == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "no such file"),
        ("TERMS = [", "SyntaxError"),
        ("\n1 / 0", "line 2: ZeroDivisionError"),
        ("raise SystemExit", "SystemExit"),
        ("TERMS = [1]", "must set TERMS"),
        ("from flap_nlp.formulation import TERMS", "two terms are named jerk"),
        ("from flap_nlp.formulation import Term\nTERMS = [Term('a', 1, lambda at: at.duration)]", "only once a piece"),
    ],
)
def test_a_bad_terms_file_is_refused(tmp_path, capsys, text, cause):
    file = tmp_path / "terms.py"
    if text:
        file.write_text(text)
    assert main(["verify", "--terms", str(file)]) == 2
    message = capsys.readouterr().err
    assert cause in message and str(file) in message


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="points"):
        verify(points=0)
    with pytest.raises(InputError, match="durations"):
        verify(problems=[replace(sample_problem(), durations=-np.ones(4))])


def test_the_examples_term_is_flown(tmp_path):
    def last_yaw(*options):
        main(["fly", "wall-mid360", "--no-report", "--out", str(tmp_path), "--set", "mission.time_limit=1.5", *options])
        return np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", names=True)["yaw"][-1]

    assert [term.name for term in load_terms(EXAMPLE)] == ["landmark_in_view"]
    off = last_yaw("--terms", str(EXAMPLE), "--set", "weights.landmark_in_view=0")
    assert off == pytest.approx(last_yaw(), abs=1e-3)
    assert abs(last_yaw("--terms", str(EXAMPLE)) - off) > 0.02
