"""What a ground station puts on the autopilot, and says to the vehicle: fences, speeds, orders and missions."""

import math

import numpy as np
import pytest
from mavlink_peer import OURS, PILOTS, SAFE, Peer, on_globe, wait_for
from pymavlink.dialects.v20 import common as mav
from scripted_runtime import HEADING, SETUP, Commitment

from flap_nlp.live.mavlink import Autopilot, Link
from flap_nlp.live.mavlink.bench import check_autopilot
from flap_nlp.live.runtime import Status

STATION, US = (255, 190), 191
NAN = math.nan


@pytest.fixture(scope="module", params=[("ArduCopter", (4, 7, 1)), ("PX4", (1, 14, 3))], ids=["ArduCopter", "PX4"])
def connected(request):
    firmware, version = request.param
    with (
        Peer(firmware, version=version, is_flying=True, **SAFE[firmware]) as peer,
        Autopilot(peer.url, 60) as autopilot,
    ):
        peer.is_pinned = True
        yield peer, autopilot
        autopilot.wire.stop_streaming()


@pytest.fixture
def flying(connected):
    """The vehicle is 2 m over its home, which is 3 m north and 2 m west of the origin."""
    peer, autopilot = connected
    before, runtime = dict(peer.parameters), Commitment(peer, autopilot.fit(SETUP))
    with Link(autopilot, runtime, ground_station=STATION[0]) as link:
        wait_for(lambda: link.has_control)
        yield peer, runtime, link
    peer.parameters, peer.items, peer.sensors, peer.mode = before, {0: [], 1: []}, 0, OURS[peer.firmware]
    wait_for(lambda: all(value == pytest.approx(before[name]) for name, value in autopilot.told.items()))


def item(peer, command, values=(), at=(0, 0), height=0.0):
    return command, 3, *values, *[0.0] * (4 - len(values)), *on_globe(*at, peer.radius), height


def last(runtime, name):
    return next((order[1:] for order in reversed(runtime.orders) if order[0] == name), None)


def enable_fence(peer):
    peer.sensors = 0 if peer.is_px4 else mav.MAV_SYS_STATUS_GEOFENCE  # by a switch; PX4's is on as it comes


def test_the_fence_is_placed_in_the_odometrys_frame_and_followed(flying):
    peer, runtime, link = flying
    corners = [(-5, -9), (-5, 9), (20, 0)]
    peer.items[1] = [item(peer, 5004, [1.5], (8, 1)), *(item(peer, 5001, [3], each) for each in corners)]
    peer.parameters |= dict(GF_MAX_HOR_DIST=30.0, GF_MAX_VER_DIST=6.0, FENCE_RADIUS=30.0, FENCE_ALT_MAX=6.0)
    enable_fence(peer)

    def has_all():
        keep_out, keep_in, _ = last(runtime, "set_zones") or ((), (), "")
        return keep_out and any(zone.radius == 30 for zone in keep_in) and (keep_in[-1].heights or [0, 0])[1] == 6

    wait_for(has_all)
    (circle,), keep_in, source = last(runtime, "set_zones")
    (polygon,), (round_home,) = [z for z in keep_in if z.polygon], [z for z in keep_in if z.radius == 30]
    assert [*circle.centre, circle.radius] == pytest.approx([*runtime.in_map(8, 1, 0)[:2], 1.5], abs=0.02)
    assert np.array(polygon.polygon) == pytest.approx(np.array([runtime.in_map(*c, 0)[:2] for c in corners]), abs=0.02)
    assert round_home.centre == pytest.approx(runtime.in_map(3, -2, 0)[:2], abs=0.02) and source == "autopilot"

    peer.items[1] = [item(peer, 5004, [2.5], (8, 1))]
    wait_for(lambda: last(runtime, "set_zones")[0][0].radius == 2.5)
    with peer.lock:  # the autopilot now believes itself 1 m farther north, so its fence is 1 m nearer
        peer.error, peer.resets = peer.error + np.array([1, 0, 0]), peer.resets + 1
    wait_for(lambda: math.dist(last(runtime, "set_zones")[0][0].centre, runtime.in_map(7, 1, 0)[:2]) < 0.11)
    with peer.lock:
        peer.error, peer.resets = np.zeros(3), peer.resets + 1
    assert link.has_control and not runtime.stops


def test_of_inclusion_zones_that_are_alternatives_the_vehicles_own_holds(flying):
    peer, runtime, _ = flying
    peer.parameters |= dict(FENCE_OPTIONS=2, FENCE_TYPE=4)
    peer.items[1] = [item(peer, 5003, [4], (40, 0)), item(peer, 5003, [5], (3, 0))]
    enable_fence(peer)
    wait_for(lambda: [zone.radius for zone in (last(runtime, "set_zones") or ((), ()))[1]] == [5])


def test_a_fence_that_cannot_be_used_stops_the_vehicle(flying):
    peer, runtime, link = flying
    peer.items[1] = [item(peer, 5002, [4], (9, 9))]
    enable_fence(peer)
    wait_for(lambda: runtime.stops)
    assert "a polygon of 4 corners does not follow" in runtime.stops[0] and link.has_control


def test_a_lowered_speed_slows_the_vehicle_and_keeps_control(flying):
    peer, runtime, link = flying
    name = "MPC_XY_VEL_MAX" if peer.is_px4 else "WP_SPD"
    peer.set(name, 1.0)
    wait_for(lambda: last(runtime, "set_top_speed") == (0.9, "autopilot"))
    peer.set(name, 20.0)
    wait_for(lambda: last(runtime, "set_top_speed") == (None, "autopilot"))
    assert link.has_control and not runtime.stops


def test_the_battery_is_passed_on(flying):
    wait_for(lambda: 0.64 in flying[1].batteries)


def test_the_status_is_sent_as_text_in_chunks(flying, monkeypatch):
    monkeypatch.setattr("flap_nlp.live.mavlink.status_text.LEAST_INTERVAL", 0.0)
    peer, runtime, _ = flying
    runtime.status = Status("stuck", "x" * 88)
    wait_for(lambda: [m.chunk_seq for m in peer.heard["STATUSTEXT"][-3:]] == [0, 1, 2])
    chunks = peer.heard["STATUSTEXT"][-3:]
    assert [m.text for m in chunks] == ["flap stuck: " + "x" * 38, "x" * 50, ""]
    assert len({m.id for m in chunks} - {0}) == 1 and chunks[0].severity == mav.MAV_SEVERITY_WARNING


def answer(peer, command, values=(), place=(0, 0, 0), sender=STATION):
    """The result with which we answer a command to our own component."""
    count = len(peer.heard["COMMAND_ACK"])
    padded = [*values, *[0] * (4 - len(values))]
    peer.relay(*sender, mav.MAVLink_command_int_message(7, US, 6, command, 0, 0, *padded, *place))
    wait_for(lambda: len(peer.heard["COMMAND_ACK"]) > count)
    ack = peer.heard["COMMAND_ACK"][-1]
    assert (ack.command, ack.target_system, ack.target_component) == (command, *sender)
    return ack.result


def test_go_to_change_speed_and_pause_are_carried_out(flying):
    peer, runtime, _ = flying
    there = *on_globe(9, 4, peer.radius), 3.5
    assert answer(peer, mav.MAV_CMD_DO_REPOSITION, (-1, 1, 0, math.pi / 2), there) == mav.MAV_RESULT_ACCEPTED
    goal, yaw = last(runtime, "set_goal")
    assert goal == pytest.approx(runtime.in_map(9, 4, 3.5), abs=0.03)
    assert (
        math.remainder(yaw - (HEADING - math.pi / 2), math.tau) == pytest.approx(0, abs=1e-3)
        if peer.is_px4
        else yaw is None
    )
    runtime.orders.clear()
    answer(peer, mav.MAV_CMD_DO_CHANGE_SPEED, (1, 0.5, -1))
    answer(peer, mav.MAV_CMD_DO_PAUSE_CONTINUE, (0,))
    answer(peer, mav.MAV_CMD_DO_PAUSE_CONTINUE, (1,))
    assert runtime.orders == [("set_top_speed", 0.5, "ground station"), ("pause",), ("resume",)]
    assert answer(peer, mav.MAV_CMD_DO_FLIGHTTERMINATION, (1,)) == mav.MAV_RESULT_UNSUPPORTED


def test_each_way_to_say_go_to_is_heard_on_its_way_to_the_autopilot(flying):
    peer, runtime, _ = flying
    there, acks = on_globe(9, 4, peer.radius), len(peer.heard["COMMAND_ACK"])
    for height, message in enumerate(
        [
            mav.MAVLink_set_position_target_global_int_message(0, 7, 1, 5, 0xFF8, *there, 501, *[0] * 8),
            mav.MAVLink_mission_item_int_message(7, 1, 0, 3, 16, 2, 0, 0, 0, 0, 0, *there, 2),
            mav.MAVLink_command_long_message(7, 0, 192, 0, -1, 1, 0, NAN, *np.divide(there, 1e7), 503),
        ],
        1,
    ):
        runtime.orders.clear()
        peer.relay(*STATION, message)
        wait_for(lambda: last(runtime, "set_goal"))
        assert last(runtime, "set_goal")[0] == pytest.approx(runtime.in_map(9, 4, height), abs=0.3)  # a float's degrees
    assert len(peer.heard["COMMAND_ACK"]) == acks


def test_orders_of_another_system_or_without_control_are_denied(flying):
    peer, runtime, link = flying
    assert answer(peer, mav.MAV_CMD_DO_PAUSE_CONTINUE, sender=(254, 190)) == mav.MAV_RESULT_DENIED
    assert any("system 254 is not named" in remark for remark in runtime.remarks)
    peer.mode = PILOTS[peer.firmware]
    wait_for(lambda: not link.has_control)
    assert answer(peer, mav.MAV_CMD_DO_PAUSE_CONTINUE) == mav.MAV_RESULT_DENIED and not runtime.orders


def test_the_autopilots_mission_is_flown_as_ours(flying):
    peer, runtime, _ = flying
    its_home = [] if peer.is_px4 else [item(peer, 16, at=(3, -2), height=500)]
    moves = item(peer, 22, height=3), item(peer, 16, (5, 0, 0, NAN), (9, 4), 2.5), item(peer, 20)
    peer.items[0] = [*its_home, *moves]
    assert answer(peer, mav.MAV_CMD_MISSION_START) == mav.MAV_RESULT_ACCEPTED
    ((climb, visit, home, land),) = last(runtime, "start_mission")
    assert [climb.do, visit.wait, home.do, land.do] == ["go", 5, "home", "land"] and not peer.deeds
    assert [*climb.to, *visit.to] == pytest.approx([*runtime.in_map(3, -2, 3), *runtime.in_map(9, 4, 2.5)], abs=0.03)
    peer.items[0].append(item(peer, 183))
    assert answer(peer, mav.MAV_CMD_MISSION_START) == mav.MAV_RESULT_DENIED
    assert any("item 4, MAV_CMD_DO_SET_SERVO" in remark for remark in runtime.remarks)


def test_the_bench_check_names_parameters_and_a_fence_and_changes_nothing():
    with Peer("ArduCopter", version=(4, 5, 7), FENCE_ENABLE=1) as peer, Autopilot(peer.url, 60) as autopilot:
        peer.items[1] = [item(peer, 5004, [2], (3, -1))]
        found = {finding.subject: finding for finding in check_autopilot(autopilot, SETUP)[1]}
    assert [finding.verdict for finding in found.values()] == ["ok", "FAILED", "ok", "FAILED"] and not peer.deeds
    assert "set GUID_TIMEOUT to" in found["parameters"].words and "wrong side" in found["fence"].words
