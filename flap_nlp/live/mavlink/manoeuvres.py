"""Changing mode, arming, taking off and landing: what is done only when the user asks."""

import time as clocks
from collections.abc import Callable

import numpy as np
from pymavlink.dialects.v20 import common as mav

from flap_nlp.errors import InputError
from flap_nlp.live.mavlink.autopilot import Autopilot
from flap_nlp.live.mavlink.firmware import PX4, Mode
from flap_nlp.live.mavlink.setpoints import EVERYTHING, ONLY_VELOCITY, REST, resting
from flap_nlp.live.mavlink.telemetry import Fix

READY_TIME = 120.0  # s that an estimator may need after starting
MODE_TIME = 10.0  # s
SLOWEST_CLIMB = 0.2  # m/s, for how long a climb is waited for
ARRIVED, AT_REST = 0.5, 0.4  # m and m/s, upward; wide, since an estimator may be that far off
SETTLING_TIME = 2.0  # s for which the top of a climb is then held
LANDING_TIME, DISARMING_TIME = 60.0, 15.0  # s at most
_ARM = 1


def keep_offboard_ready(autopilot: Autopilot) -> None:
    """Stream zero velocities.

    PX4 lets Offboard be chosen only while set-points come. These ask for no motion, wherever the vehicle is.
    """
    autopilot.wire.stream(clocks.monotonic(), REST, resting(np.zeros(3), 0.0), ONLY_VELOCITY, None)


def change_mode(autopilot: Autopilot, mode: Mode, patience: float = MODE_TIME) -> None:
    def ask() -> None:
        if mode is PX4.ours:
            keep_offboard_ready(autopilot)
        autopilot.wire.tell(mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, *mode.request)
        autopilot.ask_for_mode()

    _wait(autopilot, lambda: autopilot.is_in(mode), patience, ask, f"enter {mode.name} mode")


def restart(autopilot: Autopilot) -> None:
    autopilot.wire.tell(mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN, 1)


def find_position(autopilot: Autopilot) -> Fix:
    """Wait until it has a position, and would hold that with no set-points."""
    if not autopilot.wire.wait(lambda: not (autopilot.trouble or autopilot.hazard), READY_TIME):
        why = autopilot.trouble or autopilot.hazard
        raise InputError(f"{autopilot.firmware.name} was not ready in {READY_TIME:.0f} s: {why}")
    assert autopilot.telemetry.fix is not None
    return autopilot.telemetry.fix


def rise(autopilot: Autopilot, height: float, is_wanted: Callable[[], bool] = lambda: True) -> None:
    """Take our mode, arm if need be, climb `height` metres with no check, and come to rest.

    On the ground it gives up as soon as the take-off no longer `is_wanted`.
    """
    wire, telemetry, ours = autopilot.wire, autopilot.telemetry, autopilot.firmware.ours

    def require_wish() -> None:
        if autopilot.is_landed and not is_wanted():
            raise InputError("the take-off was called off")

    find_position(autopilot)
    require_wish()
    change_mode(autopilot, ours, READY_TIME)

    def arm() -> None:
        require_wish()
        _yield_to_pilot(autopilot)
        if autopilot.firmware is PX4:
            keep_offboard_ready(autopilot)
        wire.tell(mav.MAV_CMD_COMPONENT_ARM_DISARM, _ARM)

    _wait(autopilot, lambda: autopilot.is_armed, READY_TIME, arm, "arm")
    start = find_position(autopilot)
    require_wish()
    top = start.position + np.array([0, 0, height])

    def lift_off() -> None:
        _yield_to_pilot(autopilot)
        wire.tell(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, height)

    def climb() -> None:
        _yield_to_pilot(autopilot)
        wire.stream(clocks.monotonic(), REST, resting(top, start.yaw), EVERYTHING, ours.number)

    def is_there() -> bool:
        fix = telemetry.fix or start
        return autopilot.is_airborne and abs(fix.position[2] - top[2]) < ARRIVED and abs(fix.velocity[2]) < AT_REST

    patience = MODE_TIME + height / SLOWEST_CLIMB
    if autopilot.firmware is not PX4:  # ArduCopter ignores set-points on the ground
        _wait(autopilot, lambda: autopilot.is_airborne, patience, lift_off, "take off")
    climb()
    _wait(autopilot, is_there, patience, climb, f"climb {height:.1f} m and come to rest")
    wire.wait(lambda: False, SETTLING_TIME, climb)


def land(autopilot: Autopilot) -> None:
    """Have it land where it is by its own Land mode, and wait until it has disarmed."""
    mode = autopilot.firmware.land
    if not (autopilot.is_in(autopilot.firmware.ours) or autopilot.is_landed):
        raise InputError("the pilot took over before the landing")
    change_mode(autopilot, mode)

    def watch() -> None:
        autopilot.ask_for_mode()
        if not (autopilot.is_in(mode) or autopilot.is_landed):
            raise InputError(f"{autopilot.firmware.name} left {mode.name} mode in the air")

    _wait(autopilot, lambda: autopilot.is_landed, LANDING_TIME, watch, "land")
    autopilot.wire.wait(lambda: not autopilot.is_armed, DISARMING_TIME, autopilot.ask_for_mode)


def _yield_to_pilot(autopilot: Autopilot) -> None:
    autopilot.ask_for_mode()
    if not autopilot.is_in(autopilot.firmware.ours):
        raise InputError(f"{autopilot.firmware.name} left {autopilot.firmware.ours.name} mode during the take-off")


def _wait(
    autopilot: Autopilot, is_done: Callable[[], bool], seconds: float, ask: Callable[[], None] | None, deed: str
) -> None:
    if not autopilot.wire.wait(is_done, seconds, ask):
        said = autopilot.wire.latest.get("STATUSTEXT")
        words = f"; it last said {said.text!r}" if said else ""
        raise InputError(f"{autopilot.firmware.name} did not {deed} in {seconds:.0f} s{words}")
