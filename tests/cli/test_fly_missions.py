"""`flap-nlp fly` with a mission from a file of its own."""

import json

import numpy as np
import pytest

from flap_nlp import load_scene
from flap_nlp.cli.main import main
from flap_nlp.config.writing import scene_toml

HOME = [47.0, 8.0, 400.0]
NORTH, EAST = 1 / 111_171, 1 / 76_056  # degrees in a metre there, on WGS 84


def item(command, east, north, height):
    params = [0, 0, 0, None, HOME[0] + north * NORTH, HOME[1] + east * EAST, height]
    return {"type": "SimpleItem", "command": command, "frame": 3, "params": params, "autoContinue": True}


def fly(tmp_path, *words):
    code = main(["fly", *map(str, words), "--out", str(tmp_path / "out"), "--no-report"])
    table = np.genfromtxt(tmp_path / "out/trajectory.csv", delimiter=",", names=True)
    return code, json.loads((tmp_path / "out/summary.json").read_text()), np.column_stack([table[k] for k in "xyz"])


def test_a_plan_is_flown_over_an_open_field_round_its_fence(tmp_path):
    circle = {"inclusion": False, "circle": {"center": [HOME[0] + 2 * NORTH, HOME[1] + 3 * EAST], "radius": 1}}
    back = {"type": "SimpleItem", "command": 20, "frame": 2, "params": [0] * 7, "autoContinue": True}
    mission = {"plannedHomePosition": HOME, "firmwareType": 3, "items": [item(22, 0, 0, 2), item(16, 6, 4, 2), back]}
    fence = {"version": 2, "circles": [circle | {"version": 1}], "polygons": []}
    (plan := tmp_path / "a.plan").write_text(json.dumps({"fileType": "Plan", "mission": mission, "geoFence": fence}))
    code, summary, places = fly(tmp_path, plan)
    assert code == 0 and summary["steps"][-1]["do"] == "land" and summary["blind_m"] == 0
    assert np.linalg.norm(places - [6, 4, 2], axis=1).min() < 0.6 and np.abs(places[-1]).max() < 0.01
    assert np.linalg.norm(places[:, :2] - [3, 2], axis=1).min() > 1.2


def test_a_mission_file_replaces_a_scenes_goal(tmp_path):
    x, y, z = load_scene("overhead-lidar").mission.start
    (file := tmp_path / "job.toml").write_text(f"[mission]\nsteps = [{{ do = 'go', to = [{x}, {y + 0.5}, {z}] }}]")
    code, summary, places = fly(tmp_path, "overhead-lidar", "--mission", file)
    assert code == 0 and places[-1] == pytest.approx([x, y + 0.5, z], abs=0.05)
    assert [(step["do"], step["status"]) for step in summary["steps"]] == [("go", "reached")]


@pytest.mark.parametrize(
    ("text", "words"),
    [("[mission]\ngoal = [1, 2, 3]", "mission.steps: is missing"), ("[world]\nkeepout = []", "did you mean keep_out")],
)
def test_a_mission_file_that_is_wrong_is_refused(tmp_path, capsys, text, words):
    (tmp_path / "job.toml").write_text(text)
    assert main(["fly", "overhead-lidar", "--mission", str(tmp_path / "job.toml")]) == 2
    assert words in capsys.readouterr().err


def test_a_scene_with_steps_and_zones_is_written_as_it_was_read(tmp_path):
    scene = load_scene("inspection")
    (tmp_path / "again.toml").write_text(scene_toml(scene))
    again = load_scene(tmp_path / "again.toml")
    assert (again.mission, again.world) == (scene.mission, scene.world)
