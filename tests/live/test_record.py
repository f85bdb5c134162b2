"""A flight record opens as a ROS 2 bag, and `replay` repeats its decisions."""

import csv
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from bench_rig import GOAL, ROOM, SETUP, Rig
from devices import cast
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from flap_nlp import InputError, Planner
from flap_nlp.cli.main import main
from flap_nlp.io.frames import Intrinsics
from flap_nlp.live.record import recorder
from flap_nlp.live.runtime import Depth, Frame, Rays


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """With frames of each kind, a person, and a jump."""
    path = tmp_path_factory.mktemp("record") / "flight.mcap"
    rig = Rig(SETUP, clock=1.8e9, in_world=True)
    rig.has_walker = True
    with recorder.Recorder(path) as record:
        record.follow(rig.runtime)
        rig.set_out()
        ahead = np.array([[1.0, 0, 0]])
        reach = cast(rig.position, Rotation.from_euler("z", rig.yaw).apply(ahead), ROOM)
        rig.runtime.add_frame(Frame(rig.now(), Rays(ahead, reach)))
        rig.run(0.1)
        rig.runtime.add_frame(Frame(rig.now(), Depth((1000 * reach).astype(np.uint16)[None], Intrinsics(9, 9, 0, 0))))
        rig.run(0.1)
        rig.shift = np.array([0, 1.0, 0])
        rig.run(0.2)
        rig.runtime.set_goal(rig.believed(GOAL))
        rig.run(0.3)
    return path, rig


def replay(path, folder, *flags):
    code = main(["replay", str(path), "--out", str(folder), "--no-report", *flags])
    return code, json.loads((folder / "summary.json").read_text()) if code < 2 else None


def test_another_reader_finds_the_flight_in_it(flight):
    path, rig = flight
    with AnyReader([path]) as reader:
        messages = [(each.topic, reader.deserialize(data, each.msgtype)) for each, _, data in reader.messages()]
    places = [message.points[0].transforms[0].translation for topic, message in messages if topic == "/setpoint"]
    assert [[each.x, each.y, each.z] for each in places] == [each.position.tolist() for each in rig.setpoints]
    assert {"/tf", "/map", "/plan", "/pose", "/sensor_0/points", "/sensor_0/depth"} <= {topic for topic, _ in messages}
    _, body, arrow = [message.markers for topic, message in messages if topic == "/movers"][-1]
    place = [body.pose.position.x, body.pose.position.y]
    assert place == pytest.approx([body.header.stamp.sec - rig.clock + 1e-9 * body.header.stamp.nanosec, 2], abs=0.25)
    assert [arrow.points[1].x, arrow.points[1].y] == pytest.approx([1, 0], abs=0.3)


def test_each_channel_has_what_the_ros2_profile_asks_for(flight):
    with open(flight[0], "rb") as file:
        channels = make_reader(file).get_summary().channels.values()
    assert channels and all("offered_qos_profiles" in channel.metadata for channel in channels)


def test_its_decisions_are_repeated(flight, tmp_path):
    code, summary = replay(flight[0], tmp_path)
    assert code == 0 and summary["steps"] == summary["repeated"] == 44 and not summary["notes"]
    rows = list(csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()))
    assert {row["difference"] for row in rows} == {"0"} and any("jumped" in row["status"] for row in rows)


def test_another_planner_is_found_out(flight, tmp_path, monkeypatch):
    monkeypatch.setattr(Planner, "pursue", lambda *_, **__: None)
    code, summary = replay(flight[0], tmp_path)
    assert code == 1 and 6 <= summary["first_difference"] <= 9


def test_a_record_that_was_cut_short_is_repeated_as_far_as_it_goes(flight, tmp_path, capsys):
    content, path = flight[0].read_bytes(), tmp_path / "cut.mcap"
    path.write_bytes(content[: len(content) * 3 // 4])
    code, summary = replay(path, tmp_path / "out")
    assert code == 0 and 0 < summary["steps"] < 44 and "cut short" in summary["notes"][0]
    for spoilt, words in (
        (content[:90], "damaged"),
        (content.replace(b"format\1\0\0\0002", b"format\1\0\0\0003"), "not '3'"),
    ):
        path.write_bytes(spoilt)
        assert replay(path, tmp_path / "out")[0] == 2 and words in capsys.readouterr().err
    assert replay(flight[0], tmp_path / "out", "--voxel", "0.2")[0] == 2 and "--voxel" in capsys.readouterr().err


def test_a_record_of_format_1_opens_whole(tmp_path):
    """Its planner flew otherwise, so only the steps before it set out are repeated."""
    _, summary = replay(Path(__file__).parents[1] / "data" / "format-1" / "flight.mcap", tmp_path)
    assert summary["steps"] == 12 and summary["repeated"] >= 6
    assert not any("damaged" in note for note in summary["notes"])
    rows = list(csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()))
    assert rows[-1]["status"] == rows[-1]["repeated"] == "flying"


def test_a_users_terms_are_flown_and_a_record_never_runs_them_by_itself(tmp_path, capsys):
    terms, path, mark = tmp_path / "mine.py", tmp_path / "flight.mcap", tmp_path / "ran"
    terms.write_text(
        f"from flap_nlp.formulation import Term\nopen({str(mark)!r}, 'w').close()\n"
        "TERMS = [Term('low', 1, lambda at: at.position[2] - at.parameters.top, parameters={'top': 9})]"
    )
    settings = SETUP.settings.model_copy(update={"parameters": {"top": 2.0}})  # refused unless the solver has the term
    rig = Rig(SETUP.model_copy(update={"terms": terms, "solver": "ipopt", "settings": settings}))
    with recorder.Recorder(path) as record:
        record.follow(rig.runtime)
        rig.run(0.3)
    mark.unlink()
    assert replay(path, tmp_path / "out")[0] == 2 and "give --terms" in capsys.readouterr().err and not mark.exists()
    assert replay(path, tmp_path / "out", "--terms", str(terms))[0] == 0
    assert main(["ros", "fast-lio-mid360", "--terms", str(path)]) == 2 and "flight.mcap" in capsys.readouterr().err


def test_it_replaces_no_file(flight):
    with pytest.raises(InputError, match="exists"):
        recorder.Recorder(flight[0])


@pytest.mark.parametrize("cause", ["nearly full", "too slow"])
def test_the_record_ends_and_the_run_goes_on_when_the_disk_fails(tmp_path, monkeypatch, cause):
    if cause == "too slow":
        monkeypatch.setattr(recorder, "BACKLOG", 10_000)
    else:
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    rig = Rig()
    with recorder.Recorder(tmp_path / "a.mcap") as record:
        record.follow(rig.runtime)
        rig.run(0.1)
    rig.run(0.1)
    assert cause in rig.statuses[-1] and len(rig.setpoints) == 20
    with AnyReader([tmp_path / "a.mcap"]) as reader:
        assert reader.message_count < 20
