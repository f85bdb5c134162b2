"""Flight by our odometry, and the failsafes of a PX4 that has no global position or no radio."""

import math
import time
from types import SimpleNamespace

import numpy as np
import pytest
from mavlink_peer import BY_ODOMETRY, SAFE, Peer, wait_for
from scipy.spatial.transform import Rotation
from scripted_runtime import SETUP, Commitment

from flap_nlp import InputError
from flap_nlp.live.estimate import Pose
from flap_nlp.live.mavlink import Autopilot, Link
from flap_nlp.live.mavlink.feed import OdometryFeed
from flap_nlp.live.mavlink.telemetry import Fix
from flap_nlp.live.runtime import Snapshot
from flap_nlp.simulation.autopilot_truth import Truth

POSES = "VISION_POSITION_ESTIMATE"


@pytest.mark.parametrize(("firmware", "version"), [("ArduCopter", (4, 7, 1)), ("PX4", (1, 14, 3)), ("PX4", (1, 16, 0))])
def test_the_estimator_is_checked_and_then_given_poses_and_an_origin(firmware, version):
    with (
        Peer(firmware, version=version, has_gps=False, **SAFE[firmware]) as peer,
        Autopilot(peer.url, 60, send_odometry=True, origin=(47.5, 8.25, 400)) as autopilot,
    ):
        wanted = {name: value for name, value in BY_ODOMETRY[firmware].items() if peer.parameters[name] != value}
        wanted.pop({(1, 14, 3): "EKF2_EV_CTRL", (1, 16, 0): "MAV_USEHILGPS"}.get(version), None)
        assert {name: value for name, value, _ in autopilot.changes(SETUP)} == wanted
        with pytest.raises(InputError, match="only as it starts: restart it"):
            autopilot.fit(SETUP, write_parameters=True)
        assert peer.origin is None and not peer.heard[POSES] and autopilot.telemetry.fix is None
        with Link(autopilot, Commitment(peer, autopilot.fit(SETUP))):
            wait_for(lambda: autopilot.origin and not autopilot.trouble and not autopilot.hazard)
        assert autopilot.origin == pytest.approx((47.5, 8.25, 400))
        assert abs(peer.heard[POSES][-1].usec / 1e6 - time.time()) < 30


def test_a_flying_vehicles_estimator_is_not_changed():
    with Peer("ArduCopter", is_flying=True) as peer, Autopilot(peer.url, 60, send_odometry=True) as autopilot:
        with pytest.raises(InputError, match="disarm it"):
            autopilot.fit(SETUP, write_parameters=True)
        assert not peer.deeds


def fed(poses, delay=0.0, fix=None):
    """The messages that the feed sends for poses that come so late."""
    sent = []
    wire, telemetry = SimpleNamespace(send=lambda _, **fields: sent.append(fields)), SimpleNamespace(fix=fix)
    runtime = SimpleNamespace(setup=SETUP, snapshot=lambda: Snapshot(0.0, None, None))
    feed = OdometryFeed(SimpleNamespace(wire=wire, telemetry=telemetry, is_airborne=fix is not None), runtime)
    feed.close()
    for stamp, place, angles in poses:
        pose = Pose(stamp, np.array(place, float), Rotation.from_euler("ZYX", angles).as_quat(), None)
        feed._send(Snapshot(stamp + delay, None, pose))
    return [[each[key] for key in ("x", "y", "z", "yaw", "pitch", "roll", "reset_counter")] for each in sent]


def test_poses_go_out_in_north_east_down_with_x_as_east():
    """Facing 0.2 rad north of east, with the nose down and the right side down."""
    assert fed([(0, (1, 2, 3), (0.2, 0.1, 0.3))]) == [pytest.approx([2, 1, -3, math.pi / 2 - 0.2, -0.1, 0.3, 0])]


def test_a_late_pose_is_carried_forward_and_a_stale_or_repeated_one_is_not_sent():
    poses = [(step / 10, (step / 5, 0, 0), (step / 20, 0, 0)) for step in (0, 1, 2, 2)]
    sent = fed(poses, delay=0.15)
    assert len(sent) == 3 and sent[-1][:4] == pytest.approx([0, 2 * 0.35, 0, math.pi / 2 - 0.5 * 0.35])
    assert not fed(poses, delay=0.6)


def test_a_gap_is_a_reset_and_a_start_in_the_air_is_no_step():
    poses = [(stamp, (5 + stamp, 5, 1), (0, 0, 0)) for stamp in (0, 0.1, 1.0)]
    first, second, third = fed(poses, fix=Fix(0, np.array([10.0, -20, 2]), np.zeros(3), math.pi / 2))  # facing west
    assert first == pytest.approx([10, 20, -2, -math.pi / 2, 0, 0, 0])
    assert second[:2] == pytest.approx([10, 19.9]) and (second[-1], third[-1]) == (0, 1)


def test_a_px4_that_would_not_hover_is_kept_still_but_keeps_its_set_points():
    with Peer("PX4", is_flying=True, **SAFE["PX4"]) as peer:
        peer.origin = None  # it flies by somebody's vision
        with (
            Autopilot(peer.url, 60) as autopilot,
            Link(autopilot, runtime := Commitment(peer, autopilot.fit(SETUP))) as link,
        ):
            wait_for(lambda: runtime.stops)
            assert "no global position" in runtime.stops[0] and link.has_control
            peer.origin = 1, 2, 3
            wait_for(lambda: not autopilot.hazard)


def test_a_radio_counts_only_while_px4_takes_its_sticks():
    with Peer("PX4", has_radio=True, COM_OF_LOSS_T=0.2) as peer, Autopilot(peer.url, 60) as autopilot:
        assert not autopilot.changes(SETUP) and not autopilot.hazard
        peer.has_radio = False  # and its channels go on coming
        wait_for(lambda: "radio is not heard" in autopilot.hazard)
        assert [change[:2] for change in autopilot.changes(SETUP)] == [("COM_OBL_RC_ACT", 5)]


def test_a_simulator_gets_its_pose_after_we_have_ended_until_the_next_run_calls(monkeypatch):
    monkeypatch.setattr("flap_nlp.live.mavlink.wire._EXIT_TIME", 0.0)
    with Peer("ArduCopter", is_flying=True, is_simulator=True) as peer:
        with Autopilot(peer.url, 60) as autopilot:
            Truth(autopilot).capture_motion()
            wait_for(lambda: peer.heard[POSES])
        peer.position = peer.position + np.array([1, 2, -0.5])
        count = len(peer.heard[POSES])
        wait_for(lambda: len(peer.heard[POSES]) > count + 10)
        last = peer.heard[POSES][-1]
        assert [last.x, last.y, last.z, last.yaw] == pytest.approx([4, 0, -2.5, peer.heading], abs=0.02)
        with Autopilot(peer.url, 60):
            assert autopilot.wire._relay.wait(30) == 0
