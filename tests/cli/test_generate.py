import json

import numpy as np
import pytest
import tomli

from flap_nlp.cli.main import main
from flap_nlp.config import Vehicle, load_scene, load_vehicle
from flap_nlp.simulation.world import World


def test_each_kind_meets_each_sensor_with_every_key_spelled_out(tmp_path):
    assert main(["generate", "--out", str(tmp_path), "--count", "12", "--seed", "5"]) == 0
    paths = list(tmp_path.iterdir())
    assert len({(path.stem.split("-")[2], load_scene(path).sensors) for path in paths}) == 12
    for path in paths:
        tables = tomli.loads(path.read_text())
        assert set(tables["vehicle"]) == set(Vehicle().model_dump(exclude_none=True))
        assert {"start_yaw_deg", "known_radius", "time_limit"} < set(tables["mission"])
        assert {"range", "rate_hz", "position", "rpy_deg"} < set(tables["sensors"][0])


def test_the_same_seed_repeats_and_an_edited_file_is_kept(tmp_path):
    arguments = ["generate", "--out", str(tmp_path), "--count", "1"]
    assert main(arguments) == main(arguments) == 0
    (path,) = tmp_path.iterdir()
    path.write_text("mine")
    assert main(arguments) == 2
    assert path.read_text() == "mine"


@pytest.mark.parametrize("arguments", [["--count", "0"], ["--kind", "caves"], ["--sensor", "sonar"]])
def test_bad_options_are_refused(tmp_path, arguments):
    assert main(["generate", "--out", str(tmp_path / "scenes"), *arguments]) == 2
    assert not (tmp_path / "scenes").exists()


def test_turned_worlds_hold_their_routes_and_each_vehicle_meets_each_sensor(tmp_path):
    choices = ["--kind", "walls", "--sensor", "livox-mid-360", "realsense-d435", "--vehicle", "px4", "heavy"]
    assert main(["generate", "--out", str(tmp_path), "--count", "4", "--turn", *choices]) == 0
    paths = sorted(tmp_path.glob("*.toml"))
    scenes = [load_scene(path) for path in paths]
    assert len({(scene.vehicle, scene.sensors) for scene in scenes}) == 4
    assert {scene.vehicle for scene in scenes} == {load_vehicle("px4"), load_vehicle("heavy")}
    for path, scene in zip(paths, scenes, strict=True):
        world, route = World(scene.world), np.array(json.loads(path.read_text().splitlines()[1].partition(": ")[2]))
        assert (tuple(route[0]), tuple(route[-1])) == (scene.mission.start, scene.mission.goal)
        assert world.clearance(np.linspace(route[:-1], route[1:], 50)).min() >= 0.6
        normals = np.cross(*np.diff(world.mesh, axis=1).transpose(1, 0, 2))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        assert np.abs(normals[:, :2]).max() < np.cos(np.radians(4))


def test_a_vehicle_too_wide_for_the_route_is_refused(tmp_path, capsys):
    (tmp_path / "wide.toml").write_text("format = 1\nradius = 0.6")
    assert main(["generate", "--out", str(tmp_path / "scenes"), "--vehicle", str(tmp_path / "wide.toml")]) == 2
    assert "radius of 0.48 m at most" in capsys.readouterr().err
