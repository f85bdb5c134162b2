import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from flap_nlp.benchmarks import GROUPS, Agreement, Row, Table, measure_speed
from flap_nlp.benchmarks.agreement import Comparison, compare_solvers
from flap_nlp.benchmarks.capture import restarted
from flap_nlp.benchmarks.constraints import Convergence, Trial
from flap_nlp.benchmarks.rows import Target
from flap_nlp.cli.main import main
from flap_nlp.solvers import LbfgsSolver
from flap_nlp.verification import sample_problem

PROBLEM = sample_problem()


class Altered:
    """L-BFGS, with a smaller budget or from another first guess on its first solve."""

    name = "altered"

    def __init__(self, budget=3000, first=None):
        self.budget, self.first = budget, first

    def solve(self, problem, *, evaluations):
        problem, self.first = self.first or problem, None
        return LbfgsSolver().solve(problem, evaluations=min(evaluations, self.budget))


@pytest.mark.cross
def test_a_quick_run_measures_every_row_and_updates_a_page(tmp_path, capsys):
    page = tmp_path / "speed.md"
    page.write_bytes(b"before\r\n<!-- bench -->stale<!-- /bench -->\nafter \xff")
    assert main(["bench", "--quick", "--json", "--update", str(page)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert {"CPU", "compiler"} <= set(result["machine"]) and len(result["rows"]) == 21
    assert all(row["figure"] > 0 for row in result["rows"] if "solve" not in row["what"])
    baselines = {
        "plain C",
        "L-BFGS-B on the plain C",
        "IPOPT, interpreted",
        "spline-trajectory",
        "SciPy's EDT",
        "scikit-image's MCP",
    }
    assert baselines <= {row["baseline_name"] for row in result["rows"]}
    text = page.read_bytes()
    assert text.startswith(b"before\r\n<!-- bench -->\n") and text.endswith(b"<!-- /bench -->\nafter \xff")
    assert b"stale" not in text and all(row["what"].encode() in text for row in result["rows"])


def test_a_missing_package_or_compiler_skips_its_row(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "spline_trajectory", None)
    monkeypatch.setenv("CC", str(tmp_path / "absent"))
    compiler, package = measure_speed(only=["spline", "evaluation"]).rows
    assert package.figure is None and "[bench]" in package.note
    assert compiler.figure is None and "does not work" in compiler.note


def test_an_added_scene_gets_rows_of_its_own(capsys):
    assert main(["bench", "--quick", "--only", "frame", "--scene", "wall-mid360"]) == 0
    assert "20,000 LiDAR rays into the map, tracking movers: wall-mid360" in capsys.readouterr().out


def test_bad_input_is_refused_before_anything_is_measured(tmp_path, capsys):
    (tmp_path / "notes.md").write_text("mine")
    for options, cause in (
        (["--only", "solv"], "did you mean solve?"),
        (["--scene", str(tmp_path / "absent.toml")], "absent.toml"),
        (["--update", str(tmp_path / "notes.md")], "<!-- bench -->"),
        (["--update", str(tmp_path)], "no such file"),
    ):
        assert main(["bench", *options]) == 2
        assert cause in capsys.readouterr().err
    assert (tmp_path / "notes.md").read_text() == "mine"


def test_help_lists_the_groups(capsys):
    with pytest.raises(SystemExit):
        main(["bench", "--help"])
    assert ", ".join(GROUPS) in " ".join(capsys.readouterr().out.split())


def test_a_row_is_judged_by_its_target_and_stays_one_row():
    fast = Row("a|b\n<!-- /bench -->", 2.0, "ms", "other", 20.0, Target(1 / 6, relative=True))
    rows = [fast, replace(fast, baseline=10.0), replace(fast, figure=math.inf), replace(fast, target=Target(1.0))]
    assert [row.met for row in rows] == [True, False, False, False]
    lines = str(Table({"CPU": "some"}, rows)).splitlines()
    assert len(lines) == 8 and "a\\|b \\<!-- /bench --\\>" in lines[4] and "1/10" in lines[4] and "never" in lines[6]


def test_a_restart_begins_where_the_solve_ended():
    solver = LbfgsSolver()
    solution = solver.solve(PROBLEM, evaluations=30)
    np.testing.assert_allclose(
        solver.objective(restarted(PROBLEM, solution)).first_guess, solution.variables, atol=1e-9
    )
    finer = solver.solve(restarted(PROBLEM, solution, (12, 4)), evaluations=1).trajectory
    times = np.linspace(0, finer.duration, 50)
    np.testing.assert_allclose(finer.sample(times, 0), solution.trajectory.sample(times, 0), atol=0.01)


def test_tells_an_early_stop_from_another_minimum():
    assert compare_solvers("same", PROBLEM, [LbfgsSolver(), Altered()]).agrees
    assert compare_solvers("hasty", PROBLEM, [LbfgsSolver(), Altered(budget=3)]).cause == "stopped early"
    spun = replace(PROBLEM, waypoints=PROBLEM.waypoints + np.outer([0.5, 1, 1, 1], [0, 0, 0, 2 * np.pi]))
    assert compare_solvers("spun", PROBLEM, [LbfgsSolver(), Altered(first=spun)]).cause == "separate minima"


def test_counts_how_hard_constraints_end_and_tries_the_named_conflict(tmp_path, capsys):
    saved, page = str(Path(__file__).parents[1] / "data" / "problems" / "wall-mid360-14.npz"), tmp_path / "page.md"
    page.write_text("<!-- saved constraints --><!-- /saved constraints -->")
    assert main(["bench", "--constraints", saved, "--json", "--update", str(page)]) == 0
    (found,) = json.loads(capsys.readouterr().out)["problems"]
    assert (found["smooth"], found["relieved"]) == ("infeasible", "stationary") and "wall-mid360-14" in page.read_text()
    named, lost = Trial(**found), Trial(**found | {"relieved": "infeasible"})
    assert Convergence([named] * 19 + [lost]).passed and not Convergence([named] * 18 + [lost] * 2).passed
    assert main(["bench", "--constraints", saved, "--quick"]) == 2 and "--quick" in capsys.readouterr().err


def test_nine_in_ten_must_agree(capsys):
    near, far = Comparison("near", {"a": 100, "b": 100.9}), Comparison("far", {"a": 102, "b": 100}, "unexplained")
    assert Agreement([near] * 45 + [far] * 5).passed and not Agreement([near] * 44 + [far] * 6).passed
    assert "1 of 2" in str(Agreement([near, far])) and "| near" not in str(Agreement([near, far]))
    code = main(["bench", "--agreement", "--quick", "--json"])
    result = json.loads(capsys.readouterr().out)
    assert len(result["problems"]) == 2 and code == (not all(each["agrees"] for each in result["problems"]))
    assert all(each["agrees"] or each["cause"] for each in result["problems"])
