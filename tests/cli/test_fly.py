import json
import subprocess
import sys

import numpy as np
import pytest
import trimesh
from PIL import Image, ImageSequence

import flap_nlp.reports.summary
from flap_nlp.cli.main import main

SCENE = """
[world]
bounds = [[-2, -2, 0], [5, 2, 3]]
boxes = [{ min = [2, -2, 0], max = [2.2, 0, 3] }]
[mission]
start = [0, 0, 1.5]
goal = [3.5, 0, 1.5]
"""


@pytest.fixture(autouse=True)
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "[red]hop.toml").write_text(SCENE)
    return "[red]hop.toml"


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_flight_writes_everything(scene, tmp_path, capsys):
    assert main(["fly", scene, "--seed", "3", "--export", "tum", "--animate", "--set", "vehicle.max_speed=2"]) == 0
    folder = tmp_path / "out" / "red-hop"
    names = {"summary.json", "trajectory.csv", "trajectory.tum", "flight.png", "report.html", "flight.gif"}
    assert {path.name for path in folder.iterdir()} == names
    summary = summary_in(folder)
    assert (summary["status"], summary["seed"], summary["blind_m"]) == ("reached", 3, 0)
    assert summary["max_speed"] < 2.06
    table = np.loadtxt(folder / "trajectory.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[-1, :4], [summary["duration_s"], 3.5, 0, 1.5], atol=0.1)
    columns = (folder / "trajectory.csv").read_text().partition("\n")[0].split(",")
    assert not [name for name in (*summary, *columns) if f"`{name}`" not in flap_nlp.reports.summary.__doc__]
    assert capsys.readouterr().out.startswith("[red]hop: reached\n")
    assert '"seen":{' in (folder / "report.html").read_text("utf-8")
    with Image.open(folder / "flight.gif") as animation:
        frames = [np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(animation)]
    assert len(frames) == pytest.approx(summary["duration_s"] / 0.08, abs=3)
    hazes = [(frame[..., 2] > frame[..., 0] + 30).sum() for frame in frames]
    trails = [(frame[..., 0] > frame[..., 2] + 150).sum() for frame in frames]
    assert hazes[-1] > hazes[0] + 5000 and trails[-1] > trails[0] + 300


def test_a_timeout_exits_with_one_and_no_report_imports_no_plotting(scene, tmp_path):
    arguments = ["fly", scene, "--out", "o", "--no-report", "--set", "mission.time_limit=0.3"]
    program = f"import sys; from flap_nlp.cli.main import main; print(main({arguments}), *sys.modules)"
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    code, *modules = said.splitlines()[-1].split()
    assert (code, summary_in(tmp_path / "o")["status"]) == ("1", "timeout")
    assert not {"matplotlib", "plotly"} & set(modules)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "flap_nlp", "fly", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "flap_nlp.cli.progress" in imports
    assert not any(name in imports for name in ("numpy", "pydantic", "rich"))


def test_a_world_file_is_flown_directly(tmp_path):
    trimesh.creation.box(bounds=[[-1.3, -1, 0], [-0.8, 1, 3]]).export(tmp_path / "wall.stl")
    places = ["--start", "0", "0", "1", "--goal", "1", "-2", "1"]
    assert main(["fly", "wall.stl", *places, "--sensor", "mid-360-tilted", "--out", "o", "--no-report"]) == 0
    summary = summary_in(tmp_path / "o")
    assert summary["mission"]["known_radius"] == pytest.approx(0.8)
    assert summary["sensors"][0]["rpy_deg"] == [0, 15, 0]
    assert summary["bounds"][1][2] > 3 + 2  # there is sky to fly over the wall in


def test_rotorpy_reaches_the_goal_within_the_allowance(scene, tmp_path):
    pytest.importorskip("rotorpy", reason="needs the extra rotorpy")
    assert main(["fly", scene, "--plant", "rotorpy", "--out", "o", "--no-report"]) == 0
    summary = summary_in(tmp_path / "o")
    assert 0 < summary["tracking_error_m"]["max"] < summary["settings"]["tracking_error"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--start", "2.1", "-1", "1"], "mission.start: is inside an obstacle"),
        (["--goal", "nan", "0", "1"], "mission.goal[0]: must be finite"),
        (["--sensor", "mid360"], "did you mean mid-360?"),
        (["--export", "tumm"], "tumm"),
        (["--planner", "none"], "none"),
        (["--set", "weights.nothing=1"], "nothing"),
    ],
)
def test_bad_input_exits_with_two_and_writes_nothing(scene, tmp_path, capsys, arguments, message):
    assert main(["fly", scene, *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_foreign_summary_is_refused_before_flying(scene, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("flap_nlp.simulation.flight.fly", lambda *_, **__: pytest.fail("flew"))
    (tmp_path / "summary.json").write_text("{}")
    assert main(["fly", scene, "--out", "."]) == 2
    assert "summary.json: was not written by `fly`" in capsys.readouterr().err
