"""What differs between ArduCopter and PX4: their parameters, their modes, and how they stop when set-points do."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from pymavlink.dialects.v20 import common as mav

from flap_nlp.errors import InputError
from flap_nlp.live.mavlink.names import ARDUCOPTER_LIMITS, PX4_LIMITS, Names
from flap_nlp.live.mavlink.relay import EARTH_RADIUS, MULTIROTORS

Parameters = Mapping[str, float]
Version = tuple[int, ...]  # major, minor and patch; empty if the autopilot does not tell

_UNHELD_POSITION = 0b110000  # the bits of GUID_OPTIONS that turn off its control of position and of velocity
PX4_POSITION, PX4_HOLD = 0, 5  # values of COM_OBL_RC_ACT
_PX4_BRAKING_DELAY = 0.6  # s at full speed that its trajectory generator adds to a braking distance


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
    versions: tuple[Version, Version]  # the oldest and the newest whose source has been read
    ours: Mode  # in which it follows set-points
    hold: Mode  # in which it keeps its place with none
    land: Mode  # in which it comes straight down, and disarms
    names: Names  # of the parameters for its limits
    others: tuple[str, ...]  # the other parameters that are read
    packs_integers: bool  # whether a whole number's bytes stand in the place of a parameter's float
    braking_delay: float | None  # s, as in Axis, for level motion; None if its jerk alone sets it
    changes: Callable[[Parameters, bool], list[Change]]  # the second argument: whether a pilot's radio is heard
    time_out: str  # the parameter, in s
    time_out_slack: float  # s by which it may notice late
    poses: tuple[str, ...]  # the messages that hold its estimate
    truth: str  # the message that only its simulator sends
    earth_radius: float  # m, of the sphere on which it places its local frame
    tracking_errors: tuple[float, ...]  # m, unless one is set: the first that its time-out allows, or else the first

    def limits(self, parameters: Parameters) -> Limits:
        """Return the limits that its parameters set, or raise `InputError`."""

        def read(quantity: str) -> float:
            name, factor = next(each for each in self.names[quantity].items() if each[0] in parameters)
            if not 0 < parameters[name] < math.inf:
                raise InputError(f"the autopilot's {name} is {parameters[name]:g}, and must be above 0")
            return factor * parameters[name]

        def lowered(quantity: str) -> float:
            others = self.names.get(f"{quantity}, if set", {}).items()
            return min([read(quantity), *(unit * parameters[name] for name, unit in others if parameters[name] > 0)])

        level, jerk = read("acceleration"), read("jerk")
        vertical = min(read("climbing acceleration"), read("sinking acceleration"))
        return Limits(
            level=Axis(level, jerk, self.braking_delay or level / (2 * jerk)),
            vertical=Axis(vertical, read("vertical jerk"), vertical / (2 * read("vertical jerk"))),
            speed=read("speed"),
            climb=read("climb"),
            descent=read("descent"),
            tilt_deg=lowered("tilt"),
            yaw_rate=math.radians(lowered("yaw rate")),
        )


def _arducopter_changes(p: Parameters, has_radio: bool) -> list[Change]:
    options = int(p["GUID_OPTIONS"])
    change = Change("GUID_OPTIONS", options & ~_UNHELD_POSITION, "bits 4 and 5 make Guided ignore our positions")
    return [change] if options & _UNHELD_POSITION else []


def _px4_changes(p: Parameters, has_radio: bool) -> list[Change]:
    action = p["COM_OBL_RC_ACT"]
    if action == PX4_HOLD or (action == PX4_POSITION and has_radio):
        return []
    reason = "the vehicle would not hold its place when set-points stop"
    if action == PX4_POSITION:
        reason = "with no pilot's radio, Position mode sinks to the ground, or returns through unseen space"
    return [Change("COM_OBL_RC_ACT", PX4_HOLD, reason)]


_GUIDED = Mode("Guided", 4, (4,))
ARDUCOPTER = Firmware(
    name="ArduCopter",
    versions=((4, 5), (4, 7)),
    ours=_GUIDED,
    hold=_GUIDED,
    land=Mode("Land", 9, (9,)),
    names=ARDUCOPTER_LIMITS,
    others=("GUID_TIMEOUT", "GUID_OPTIONS"),
    packs_integers=False,
    braking_delay=None,
    changes=_arducopter_changes,
    time_out="GUID_TIMEOUT",
    time_out_slack=0.0,
    poses=("ATTITUDE_QUATERNION", "LOCAL_POSITION_NED"),
    truth="SIM_STATE",
    earth_radius=EARTH_RADIUS["SIM_STATE"],
    tracking_errors=(0.2,),
)
PX4 = Firmware(
    name="PX4",
    versions=((1, 14), (1, 16)),
    ours=Mode("Offboard", 6 << 16, (6, 0)),
    hold=Mode("Hold", 4 << 16 | 3 << 24, (4, 3)),
    land=Mode("Land", 4 << 16 | 6 << 24, (4, 6)),
    names=PX4_LIMITS,
    others=("COM_OF_LOSS_T", "COM_OBL_RC_ACT", "MC_ROLL_P", "MPC_XY_VEL_D_ACC"),
    packs_integers=True,
    braking_delay=_PX4_BRAKING_DELAY,
    changes=_px4_changes,
    time_out="COM_OF_LOSS_T",
    time_out_slack=0.1,  # its checks run at 10 Hz
    poses=("ODOMETRY",),
    truth="HIL_STATE_QUATERNION",
    earth_radius=EARTH_RADIUS["HIL_STATE_QUATERNION"],
    tracking_errors=(0.3, 0.4),
)


def identify(autopilot: int, airframe: int) -> Firmware:
    """Return the firmware that two fields of a HEARTBEAT name, or raise `InputError`."""
    firmware = {mav.MAV_AUTOPILOT_ARDUPILOTMEGA: ARDUCOPTER, mav.MAV_AUTOPILOT_PX4: PX4}.get(autopilot)
    if firmware is None:
        raise InputError(f"the autopilot is neither ArduCopter nor PX4: its MAV_AUTOPILOT is {autopilot}")
    if airframe not in MULTIROTORS:
        raise InputError(f"the vehicle is no multirotor: its MAV_TYPE is {airframe}")
    return firmware
