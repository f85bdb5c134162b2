"""What differs between ArduCopter and PX4: their parameters, their modes, and how they stop when set-points do."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from pymavlink.dialects.v20 import common as mav

from flap_nlp.errors import InputError

Parameters = Mapping[str, float]

_CENTI = 0.01  # ArduCopter counts in centimetres and hundredths of a degree
_UNHELD_POSITION = 0b110000  # the bits of GUID_OPTIONS that turn off its control of position and of velocity
_PX4_POSITION, _PX4_HOLD = 0, 5  # values of COM_OBL_RC_ACT
_PX4_BRAKING_DELAY = 0.6  # s at full speed that its worker adds to a braking distance
_ROTORCRAFT = {
    *(mav.MAV_TYPE_QUADROTOR, mav.MAV_TYPE_HEXAROTOR, mav.MAV_TYPE_OCTOROTOR, mav.MAV_TYPE_TRICOPTER),
    *(mav.MAV_TYPE_DECAROTOR, mav.MAV_TYPE_DODECAROTOR, mav.MAV_TYPE_COAXIAL),
}


class Axis(NamedTuple):
    """The autopilot's limits on level or on vertical motion, which are also how it brakes by itself."""

    acceleration: float  # m/s^2
    jerk: float  # m/s^3
    delay: float  # s at full speed that its braking amounts to, beyond speed^2 / (2 acceleration)


class Limits(NamedTuple):
    level: Axis
    vertical: Axis
    speed: float  # m/s
    climb: float  # m/s
    descent: float  # m/s
    tilt_deg: float
    yaw_rate: float  # rad/s


class Change(NamedTuple):
    """A parameter that must change before it is safe to fly."""

    name: str
    value: float
    reason: str


class Mode(NamedTuple):
    name: str
    number: int  # as HEARTBEAT gives it
    request: tuple[int, ...]  # as MAV_CMD_DO_SET_MODE takes it


class Firmware(NamedTuple):
    name: str
    ours: Mode  # in which it follows set-points
    hold: Mode  # in which it keeps its place with none
    parameters: tuple[str, ...]
    packs_integers: bool  # whether a whole number's bytes stand in the place of a parameter's float
    limits: Callable[[Parameters], Limits]
    changes: Callable[[Parameters, bool], list[Change]]  # the second argument: whether a pilot's radio is heard
    time_out: str  # the parameter, in s
    time_out_slack: float  # s by which it may notice late
    poses: tuple[str, ...]  # the messages that hold its estimate
    truth: str  # the message that only its simulator sends
    tracking_error: float  # m that the planner allows for, unless it is set


def _arducopter_limits(p: Parameters) -> Limits:
    def axis(acceleration: str, jerk: str) -> Axis:
        most = _CENTI * _positive(p, acceleration)
        return Axis(most, _positive(p, jerk), most / (2 * p[jerk]))

    return Limits(
        level=axis("WPNAV_ACCEL", "PSC_JERK_XY"),
        vertical=axis("WPNAV_ACCEL_Z", "PSC_JERK_Z"),
        speed=_CENTI * _positive(p, "WPNAV_SPEED"),
        climb=_CENTI * _positive(p, "WPNAV_SPEED_UP"),
        descent=_CENTI * _positive(p, "WPNAV_SPEED_DN"),
        tilt_deg=min(_CENTI * _positive(p, "ANGLE_MAX"), _if_set(p["PSC_ANGLE_MAX"])),
        yaw_rate=math.radians(min(_CENTI * _positive(p, "ATC_SLEW_YAW"), _if_set(p["ATC_RATE_Y_MAX"]))),
    )


def _arducopter_changes(p: Parameters, has_radio: bool) -> list[Change]:
    options = int(p["GUID_OPTIONS"])
    change = Change("GUID_OPTIONS", options & ~_UNHELD_POSITION, "bits 4 and 5 make Guided ignore our positions")
    return [change] if options & _UNHELD_POSITION else []


def _px4_limits(p: Parameters) -> Limits:
    """Return PX4's limits, from its parameters.

    Offboard mode limits neither acceleration nor jerk, but Hold mode, which brakes after a time-out, does.

    Nor does it apply MPC_YAWRAUTO_MAX, but faster turns saturate the motors, and the vehicle leaves its path.
    """
    jerk = _positive(p, "MPC_JERK_AUTO")
    vertical = min(_positive(p, "MPC_ACC_UP_MAX"), _positive(p, "MPC_ACC_DOWN_MAX"))
    return Limits(
        level=Axis(_positive(p, "MPC_ACC_HOR"), jerk, _PX4_BRAKING_DELAY),
        vertical=Axis(vertical, jerk, vertical / (2 * jerk)),
        speed=_positive(p, "MPC_XY_VEL_MAX"),
        climb=_positive(p, "MPC_Z_VEL_MAX_UP"),
        descent=_positive(p, "MPC_Z_VEL_MAX_DN"),
        tilt_deg=_positive(p, "MPC_TILTMAX_AIR"),
        yaw_rate=math.radians(min(_positive(p, "MC_YAWRATE_MAX"), _if_set(p["MPC_YAWRAUTO_MAX"]))),
    )


def _px4_changes(p: Parameters, has_radio: bool) -> list[Change]:
    action = p["COM_OBL_RC_ACT"]
    if action == _PX4_HOLD or (action == _PX4_POSITION and has_radio):
        return []
    reason = "the vehicle would not hold its place when set-points stop"
    if action == _PX4_POSITION:
        reason = "with no pilot's radio, Position mode gives way to Return, which flies through unseen space"
    return [Change("COM_OBL_RC_ACT", _PX4_HOLD, reason)]


def _positive(parameters: Parameters, name: str) -> float:
    if not 0 < parameters[name] < math.inf:
        raise InputError(f"the autopilot's {name} is {parameters[name]:g}, and must be above 0")
    return parameters[name]


def _if_set(limit: float) -> float:
    return limit if limit > 0 else math.inf


_GUIDED = Mode("Guided", 4, (4,))
ARDUCOPTER = Firmware(
    name="ArduCopter",
    ours=_GUIDED,
    hold=_GUIDED,
    parameters=(
        *("WPNAV_ACCEL", "WPNAV_ACCEL_Z", "PSC_JERK_XY", "PSC_JERK_Z", "WPNAV_SPEED", "WPNAV_SPEED_UP"),
        *("WPNAV_SPEED_DN", "ANGLE_MAX", "PSC_ANGLE_MAX", "ATC_SLEW_YAW", "ATC_RATE_Y_MAX"),
        *("GUID_TIMEOUT", "GUID_OPTIONS"),
    ),
    packs_integers=False,
    limits=_arducopter_limits,
    changes=_arducopter_changes,
    time_out="GUID_TIMEOUT",
    time_out_slack=0.0,
    poses=("ATTITUDE_QUATERNION", "LOCAL_POSITION_NED"),
    truth="SIM_STATE",
    tracking_error=0.2,
)
PX4 = Firmware(
    name="PX4",
    ours=Mode("Offboard", 6 << 16, (6, 0)),
    hold=Mode("Hold", 4 << 16 | 3 << 24, (4, 3)),
    parameters=(
        *("MPC_ACC_HOR", "MPC_ACC_UP_MAX", "MPC_ACC_DOWN_MAX", "MPC_JERK_AUTO", "MPC_XY_VEL_MAX"),
        *("MPC_Z_VEL_MAX_UP", "MPC_Z_VEL_MAX_DN", "MPC_TILTMAX_AIR", "MC_YAWRATE_MAX", "MPC_YAWRAUTO_MAX"),
        *("COM_OF_LOSS_T", "COM_OBL_RC_ACT", "MC_ROLL_P", "MPC_XY_VEL_D_ACC"),
    ),
    packs_integers=True,
    limits=_px4_limits,
    changes=_px4_changes,
    time_out="COM_OF_LOSS_T",
    time_out_slack=0.1,  # its checks run at 10 Hz
    poses=("ODOMETRY",),
    truth="HIL_STATE_QUATERNION",
    tracking_error=0.4,
)


def identify(autopilot: int, airframe: int) -> Firmware:
    """Return the firmware that two fields of a HEARTBEAT name, or raise `InputError`."""
    firmware = {mav.MAV_AUTOPILOT_ARDUPILOTMEGA: ARDUCOPTER, mav.MAV_AUTOPILOT_PX4: PX4}.get(autopilot)
    if firmware is None:
        raise InputError(f"the autopilot is neither ArduCopter nor PX4: its MAV_AUTOPILOT is {autopilot}")
    if airframe not in _ROTORCRAFT:
        raise InputError(f"the vehicle is no multirotor: its MAV_TYPE is {airframe}")
    return firmware
