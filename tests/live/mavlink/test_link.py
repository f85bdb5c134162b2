"""The link, over loopback to a scripted autopilot. A stand-in for the runtime holds a commitment that the test sets."""

import math
import time

import numpy as np
import pytest
from mavlink_peer import OURS, PILOTS, SAFE, Peer, wait_for
from pymavlink.dialects.v20 import common as mav
from scripted_runtime import SETUP, Commitment

from flap_nlp import InputError
from flap_nlp.live.mavlink import Autopilot, Link


@pytest.fixture(scope="module", params=["ArduCopter", "PX4"])
def connected(request):
    with Peer(request.param, is_flying=True, **SAFE[request.param]) as peer, Autopilot(peer.url, 60) as autopilot:
        yield peer, autopilot
        autopilot.wire.stop_streaming()


@pytest.fixture
def flying(connected):
    peer, autopilot = connected
    autopilot.wire.stop_streaming()
    with peer.lock:
        peer.mode, peer.velocity, peer.deeds = OURS[peer.firmware], np.zeros(3), []
    runtime = Commitment(peer, autopilot.fit(SETUP))
    with Link(autopilot, runtime) as link:
        wait_for(lambda: link.has_control)
        yield peer, runtime, link
        runtime.is_alive.set()
    assert not peer.deeds


def streamed(peer, count=3):
    """The next few set-points."""
    first = len(peer.setpoints)
    wait_for(lambda: len(peer.setpoints) >= first + count)
    return peer.setpoints[first:]


def test_the_commitment_is_flown_to_its_stop_though_our_process_hangs(flying):
    peer, runtime, _ = flying
    start, heading = runtime.place(), peer.heading
    runtime.move_and_hang([0.2, 0.1, 0.05, 0.2], 0.3)
    wait_for(lambda: math.dist(runtime.place() - start, [0.2, 0.1, 0.05]) < 0.005 and abs(peer.velocity).max() < 1e-9)
    assert math.remainder(peer.heading - heading, math.tau) == pytest.approx(-0.2, abs=0.05)


@pytest.mark.parametrize(("grace", "way"), [(60.0, 1.0), (-1.0, 3.0)], ids=["in time", "too late"])
def test_a_relay_that_is_left_alone_takes_the_halt_unless_it_has_passed_it(grace, way, monkeypatch):
    monkeypatch.setattr("flap_nlp.live.mavlink.wire._EXIT_TIME", 0.1)
    with Peer("PX4", is_flying=True) as peer:
        with Autopilot(peer.url, 60) as autopilot:
            far, near = ([[north, *[0.0] * 10]] * 2 for north in (3.0, 1.0))
            autopilot.wire.stream(time.monotonic(), 60.0, far, 0, OURS["PX4"], near, time.monotonic() + grace)
            assert streamed(peer)[-1].x == 3
        wait_for(lambda: streamed(peer)[-1].x == way)


def test_a_reset_moves_the_set_points_and_not_the_vehicle(flying):
    peer, runtime, link = flying
    start = runtime.place()
    with peer.lock:
        peer.error, peer.resets, peer.is_pinned = peer.error + np.array([4, -3, 1]), peer.resets + 1, True
        held = peer.position + peer.error
    wait_for(lambda: math.dist(held, (peer.setpoints[-1].x, peer.setpoints[-1].y, peer.setpoints[-1].z)) < 0.02)
    peer.is_pinned = False
    streamed(peer)
    assert link.has_control and runtime.place() == pytest.approx(start, abs=0.02)


def test_it_yields_to_the_pilot(flying):
    peer, runtime, link = flying
    peer.mode = PILOTS[peer.firmware]
    wait_for(lambda: runtime.is_piloted and "not in" in runtime.remarks[-1])
    assert not link.has_control
    if peer.is_px4:  # it must go on hearing set-points, or Offboard could not be chosen again
        wait_for(lambda: peer.setpoints[-1].type_mask == 0b100_0000_0111)
        assert not any(point.vx or point.vy or point.vz for point in streamed(peer))
    peer.mode = OURS[peer.firmware]
    wait_for(lambda: link.has_control and not runtime.is_piloted)


def test_odometry_that_parts_from_the_autopilot_ends_its_control(flying, caplog):
    peer, runtime, link = flying
    peer.is_pinned, runtime.slip = True, np.array([0, 2.0, 0])
    wait_for(lambda: runtime.is_piloted and "disagree by 2.0 m" in runtime.remarks[-1])
    runtime.slip, peer.is_pinned = np.zeros(3), False
    assert "enter it again" in link.reason
    assert link.drift == pytest.approx(2, abs=0.1) and caplog.text.count("may drift into an obstacle") == 1


def test_an_estimate_that_drifts_past_the_allowance_stops_the_flight_but_keeps_control(flying):
    peer, runtime, link = flying
    assert not runtime.stops
    peer.is_pinned, runtime.slip = True, np.array([0, 0.5, 0])
    wait_for(lambda: runtime.stops)
    assert "raise planner.tracking_error" in runtime.stops[0] and link.has_control
    runtime.slip, peer.is_pinned = np.zeros(3), False


def test_control_is_not_taken_back_on_stale_odometry(flying, monkeypatch):
    """The pilot may have flown anywhere, and the commitment would lead blindly back."""
    peer, runtime, link = flying
    monkeypatch.setattr("flap_nlp.live.mavlink.registration.STALE", 0.0)
    runtime.has_odometry, peer.mode = False, PILOTS[peer.firmware]
    wait_for(lambda: "not in" in link.reason)
    peer.mode = OURS[peer.firmware]
    wait_for(lambda: "no fresh odometry" in link.reason)
    assert runtime.is_piloted


def test_a_setup_beyond_the_limits_is_refused(connected):
    with pytest.raises(InputError, match=r"Autopilot\.fit"):
        Link(connected[1], Commitment(connected[0], SETUP))


@pytest.mark.parametrize("firmware", ["ArduCopter", "PX4"])
def test_nothing_is_changed_until_it_is_asked_for(firmware):
    with Peer(firmware) as peer, Autopilot(peer.url, 60) as autopilot:
        with pytest.raises(InputError) as refusal:
            autopilot.fit(SETUP)
        assert all(f"set {name} to" in str(refusal.value) for name in SAFE[firmware]) and not peer.deeds
        runtime = Commitment(peer, autopilot.fit(SETUP, write_parameters=True))
        assert peer.deeds == list(SAFE[firmware]) and peer.parameters[peer.deeds[0]] < 0.5
        with Link(autopilot, runtime) as link:
            wait_for(lambda: "not in" in link.reason)
            assert len(peer.deeds) == len(SAFE[firmware]) and not any(point.type_mask == 0 for point in peer.setpoints)
            link.take_off(0.1)
            wait_for(lambda: link.has_control and math.dist(peer.position, [3, -2, -0.1]) < 0.03)
        assert mav.MAV_CMD_COMPONENT_ARM_DISARM in peer.deeds
        autopilot.wire.write(peer.deeds[0], 2.5, peer.is_px4)  # as a ground station might
        assert f"{peer.deeds[0]} has been changed" in autopilot.trouble
        peer.began += 100
        wait_for(lambda: "has restarted" in autopilot.trouble)
        autopilot.wire.stop_streaming()


@pytest.mark.parametrize(("time_out", "margin"), [(0.2, 0.3), (0.25, 0.4)])
def test_a_px4_that_was_set_up_for_the_wider_margin_still_flies_with_it(time_out, margin):
    with Peer("PX4", **SAFE["PX4"] | {"COM_OF_LOSS_T": time_out}) as peer, Autopilot(peer.url, 60) as autopilot:
        assert autopilot.fit(SETUP).settings.tracking_error == margin
