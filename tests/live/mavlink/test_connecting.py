"""Meeting a scripted autopilot: its version, its port, its line and its key."""

import hashlib
import math
import os
import time

import pytest
from mavlink_peer import SAFE, VERSIONS, Peer, wait_for
from pymavlink.dialects.v20 import common as mav
from scripted_runtime import SETUP

from flap_nlp import InputError
from flap_nlp.live.mavlink import Autopilot
from flap_nlp.live.mavlink.firmware import PX4
from flap_nlp.live.mavlink.rates import Rates
from flap_nlp.live.mavlink.signing import read_key
from flap_nlp.live.mavlink.wire import Message

STOCK_LIMITS = {"ArduCopter": [2.5, 5, 1, 5, 10, 2.5, 1.5, 30, 60], "PX4": [3, 4, 3, 4, 12, 3, 1.5, 45, 45]}
PASSPHRASE = "correct horse"
KEY = hashlib.sha256(PASSPHRASE.encode()).digest()


def beat(airframe, autopilot):
    return mav.MAVLink_heartbeat_message(airframe, autopilot, 0, 0, mav.MAV_STATE_ACTIVE, 3)


@pytest.mark.parametrize(("firmware", "version"), [(name, each) for name in VERSIONS for each in VERSIONS[name]])
def test_every_version_gives_the_same_limits_and_each_change_is_told(firmware, version, caplog):
    with Peer(firmware, version=version) as peer, Autopilot(peer.url, 60) as autopilot:
        level, vertical, *speeds, tilt, yaw_rate = autopilot.limits
        assert [*level[:2], *vertical[:2], *speeds, tilt, math.degrees(yaw_rate)] == pytest.approx(
            STOCK_LIMITS[firmware]
        )
        assert str(autopilot) == f"{firmware} {'.'.join(map(str, version))}" and not caplog.text
        before = dict(peer.parameters)
        autopilot.fit(SETUP, write_parameters=True)
    assert [record.message for record in caplog.records] == [
        f"changed {firmware}'s {name} from {before[name]:g} to {peer.parameters[name]:g}" for name in SAFE[firmware]
    ]


def test_an_unknown_version_is_refused_with_what_it_lacks(monkeypatch):
    monkeypatch.setattr("flap_nlp.live.mavlink.autopilot.ANSWER_TIME", 1.0)
    with Peer("ArduCopter", version=(4, 9, 0), WPNAV_ACCEL=None) as peer, pytest.raises(InputError) as refusal:
        Autopilot(peer.url, 60)
    assert "ArduCopter 4.9.0 did not give its parameters WPNAV_ACCEL or WP_ACC. " in str(refusal.value)
    assert "4.5 to 4.7" in str(refusal.value)


def test_others_on_the_port_change_nothing_and_the_rates_are_asked_for_again():
    with Peer("PX4", **SAFE["PX4"]) as peer:
        peer.relay(7, 197, beat(mav.MAV_TYPE_GENERIC, mav.MAV_AUTOPILOT_GENERIC))  # a vision bridge
        peer.relay(7, 154, beat(mav.MAV_TYPE_GIMBAL, mav.MAV_AUTOPILOT_ARDUPILOTMEGA))
        with Autopilot(peer.url, 60) as autopilot:
            peer.relay(8, 1, beat(mav.MAV_TYPE_QUADROTOR, mav.MAV_AUTOPILOT_ARDUPILOTMEGA))  # another vehicle, later
            peer.relay(7, 1, mav.MAVLink_command_ack_message(mav.MAV_CMD_NAV_LAND, 0, 0, 0, 255, 190))
            wait_for(lambda: getattr(autopilot.wire.latest.get("STRANGER"), "system", 0) == 8)
            peer.every = 12  # as after MAVProxy's REQUEST_DATA_STREAM at 4 Hz
            wait_for(lambda: peer.every == 1)
            assert not autopilot.trouble and autopilot.firmware is PX4 and not autopilot.is_armed
            assert mav.MAV_CMD_NAV_LAND not in autopilot.wire._results


def test_one_of_two_vehicles_must_be_named():
    other = beat(mav.MAV_TYPE_QUADROTOR, mav.MAV_AUTOPILOT_PX4)
    with Peer("ArduCopter") as peer:
        peer.relay(8, 1, other)
        with pytest.raises(InputError, match="the vehicles 7 and 8 share this port"):
            Autopilot(peer.url, 60)
        wait_for(lambda: not peer.is_connected)
        peer.relay(8, 1, other)
        with Autopilot(peer.url, 60, system=7) as autopilot:
            assert autopilot.firmware.name == "ArduCopter"
    with pytest.raises(InputError, match="from 1 to 255"):
        Autopilot(peer.url, system=0)


def test_a_line_that_is_too_slow_is_refused_with_the_rate_that_it_needs(monkeypatch):
    monkeypatch.setattr("flap_nlp.live.mavlink.rates.TRIES", 2)
    monkeypatch.setattr("flap_nlp.live.mavlink.rates.WINDOW", 0.5)
    with Peer("PX4") as peer, pytest.raises(InputError, match=r"poses come at \d+ Hz.* 7,490 B/s from PX4.* 230400 b"):
        peer.every, peer.is_stubborn = 5, True
        Autopilot(peer.url, 60)


def test_a_simulator_that_runs_slow_is_no_slow_line():
    wire = Message(listeners=[])
    rates, now = Rates(wire, PX4, False), time.monotonic()
    for tenths in range(5):  # a third of real time
        wire.listeners[0](Message(name="ODOMETRY", arrival=now + 60 + tenths / 10, time_usec=tenths * 1e6 / 30))
    assert rates.pose_rate == pytest.approx(30)


@pytest.mark.parametrize(("baud", "is_refused"), [(57600, True), (115200, True), (921600, False)])
def test_a_baud_rate_is_judged_before_anything_is_asked_for(baud, is_refused):
    wire = Message(url=f"{os.devnull},{baud}", listeners=[], latest={"HEARTBEAT": Message(is_signed=False)})
    try:
        Rates(wire, PX4, False).check_baud_rate()
    except InputError as error:
        assert is_refused and "230400 baud" in str(error)
    else:
        assert not is_refused


def test_a_signed_link_needs_its_key_and_takes_nothing_unsigned(tmp_path, monkeypatch, caplog):
    (tmp_path / "key").write_text(PASSPHRASE + "\n")
    with Peer("ArduCopter", key=KEY) as peer:
        with Autopilot(peer.url, 60, signing_key=tmp_path / "key") as autopilot:
            assert autopilot.limits.speed == 10
            forged = mav.MAVLink_statustext_message(0, b"forged").pack(mav.MAVLink(None, 7, 1))
            with peer.lock:
                peer.write(forged)
            wait_for(lambda: "UNSIGNED" in autopilot.wire.latest)
            assert "STATUSTEXT" not in autopilot.wire.latest
            shown = repr(autopilot.wire._relay.args) + repr(vars(autopilot)) + repr(vars(autopilot.wire)) + caplog.text
            assert not any(secret in shown for secret in (PASSPHRASE, KEY.hex(), repr(KEY)))
        monkeypatch.setattr("flap_nlp.live.mavlink.wire.ANSWER_TIME", 0.3)
        with pytest.raises(InputError, match="signs its messages and ignores ours"):
            Autopilot(peer.url, 60)


def test_a_key_is_digits_or_a_passphrase_and_no_error_repeats_it(tmp_path):
    (key := tmp_path / "key").write_text(KEY.hex().upper() + "\r\n")
    assert read_key(key) == KEY
    for text in ("", "secret\nwords\n", "secret" * 200):
        key.write_text(text)
        with pytest.raises(InputError, match="one line") as refusal:
            read_key(key)
        assert "secret" not in str(refusal.value)
    with pytest.raises(InputError, match="cannot be read") as refusal:
        read_key("secret")
    assert "secret" not in str(refusal.value)
