"""`fly --plant mavlink` against the scripted autopilot."""

import json
import socket

import numpy as np
import pytest
from mavlink_peer import STOCK, Peer, wait_for
from pymavlink.dialects.v20 import common as mav

from flap_nlp.cli.main import main

SCENE = """
format = 1
world = {bounds = [[-3, -3, 0], [3, 3, 3]], boxes = [{min = [2, -3, 0], max = [2.2, 3, 3]}]}
mission = {start = [0, 0, 1], start_yaw_deg = 30, goal = [0.43, 0.25, 1], known_radius = 1.5, time_limit = 200}
sensors = [{preset = "gemini-335", rate_hz = 5, rays = 500}]
planner = {tracking_error = 0.1}
"""


def fly(folder, url, flags=""):
    (folder / "hop.toml").write_text(SCENE)
    return main(f"fly {folder}/hop.toml --plant mavlink --connect {url} --out {folder}/out --no-report {flags}".split())


def test_a_vehicle_that_may_be_real_is_not_touched(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("flap_nlp.simulation.autopilot_truth.PROOF_TIME", 0.1)
    with Peer("PX4") as peer:
        assert fly(tmp_path, peer.url) == 2
    assert "may be a real vehicle" in capsys.readouterr().err and not peer.deeds and not peer.setpoints


def test_an_address_that_does_not_answer_is_named(tmp_path, capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"tcp:127.0.0.1:{closed.getsockname()[1]}"
        assert fly(tmp_path, url) == 2
    assert f"{url}: " in (said := capsys.readouterr().err) and "refused" in said


def test_a_scene_is_flown_and_the_simulator_is_left_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr("flap_nlp.live.mavlink.manoeuvres.SETTLING_TIME", 0.1)
    monkeypatch.setattr("flap_nlp.simulation.autopilot_flight.IDLE_TIME", 60.0)
    monkeypatch.setattr("flap_nlp.live.mavlink.autopilot.SILENCE", 30.0)
    with Peer("ArduCopter", is_simulator=True, WPNAV_ACCEL_Z=250.0) as peer:
        assert fly(tmp_path, peer.url) == 0
    ahead = np.array([np.cos(2.0), np.sin(2.0), 0])
    assert peer.position == pytest.approx([3, -2, -2] + 0.5 * ahead, abs=0.25)
    assert (
        peer.deeds.count("GUID_TIMEOUT") >= 2 and peer.parameters["GUID_TIMEOUT"] == STOCK["ArduCopter"]["GUID_TIMEOUT"]
    )
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["tracking_error_m"]["rms"] < 0.2 and summary["frames"]
    assert 0 < summary["plans_flown"] <= summary["replans"]
    assert summary["autopilot"]["planned_vehicle"]["max_acceleration"] < 2.5


@pytest.mark.cross
def test_with_no_gps_the_estimator_is_set_up_and_poses_go_on_until_it_disarms(tmp_path, monkeypatch):
    monkeypatch.setattr("flap_nlp.simulation.autopilot_flight.IDLE_TIME", 60.0)
    monkeypatch.setattr("flap_nlp.simulation.autopilot_flight.RESTART_TIME", 0.1)
    with Peer("ArduCopter", is_simulator=True, has_gps=False) as peer:
        assert fly(tmp_path, peer.url, "--send-odometry") == 0
        assert peer.parameters["EK3_SRC1_POSXY"] == 6 and mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN in peer.deeds
        poses = peer.heard["VISION_POSITION_ESTIMATE"]
        count = len(poses)
        wait_for(lambda: len(poses) > count + 10)
        peer.is_armed = False
        wait_for(lambda: not peer.is_connected)
