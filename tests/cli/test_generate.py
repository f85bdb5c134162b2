import pytest
import tomli

from flap_nlp.cli.main import main
from flap_nlp.config import Vehicle, load_scene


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
