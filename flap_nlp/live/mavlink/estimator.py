"""What an autopilot's estimator needs in order to fly by our odometry: its parameters, and an origin on the globe.

PX4's Hold mode needs a global position. From 1.15 on, an origin gives it one. Version 1.14 takes an origin only from a
GPS fix, so it is sent `HIL_GPS` until it has one, which takes about `EKF2_REQ_GPS_H` seconds. That fix is never fused.
"""

import time as clocks
from typing import NamedTuple

from pymavlink.dialects.v20 import common as mav

from flap_nlp.io.geodesy import Place
from flap_nlp.live.mavlink.firmware import PX4, Change, Firmware, Parameters, Version
from flap_nlp.live.mavlink.wire import Wire

NOWHERE = Place(1.0, 1.0, 0.0)  # the default origin, in the open sea. ArduCopter takes 0, 0 for no place at all
_TAKES_AN_ORIGIN = (1, 15)  # the first PX4 to which SET_GPS_GLOBAL_ORIGIN gives a global position
_EXTERNAL = 6  # of EK3_SRC1_*
_AT_BODY = "the pose that is sent is the body's own"
_NO_DELAY = "each pose is carried forward to the moment of its sending"


class Need(NamedTuple):
    """The values that a parameter may have."""

    allowed: tuple[float, ...]  # the first is the one to set
    reason: str
    is_read_at_boot: bool = False


_ARDUCOPTER = {
    "AHRS_EKF_TYPE": Need((3,), "only EKF3 takes odometry", True),
    "VISO_TYPE": Need((1,), "odometry comes by MAVLink", True),
    "VISO_SCALE": Need((1,), "odometry is in metres"),
    "VISO_DELAY_MS": Need((10, *range(31)), _NO_DELAY),
    **{f"VISO_POS_{axis}": Need((0,), _AT_BODY) for axis in "XYZ"},
    "EK3_SRC1_POSXY": Need((_EXTERNAL,), "the position is to come from odometry"),
    "EK3_SRC1_POSZ": Need((_EXTERNAL,), "the height is to come from odometry"),
    "EK3_SRC1_YAW": Need((_EXTERNAL,), "the heading is to come from odometry, whose north is not the compass's"),
    "EK3_SRC1_VELXY": Need((0, _EXTERNAL), "no velocity is to come from GPS"),
    "EK3_SRC1_VELZ": Need((0, _EXTERNAL), "no velocity is to come from GPS"),
}
_PX4 = {
    "EKF2_EV_CTRL": Need((0b1011, 0b1111), "position, height and heading are to come from odometry"),
    "EKF2_HGT_REF": Need((3,), "the height is to follow odometry", True),
    "EKF2_GPS_CTRL": Need((0,), "GPS would pull against odometry"),
    "EKF2_MAG_TYPE": Need((5,), "the odometry's north is not the compass's", True),
    "EKF2_EV_QMIN": Need((0,), "the odometry's quality is not known"),
    "EKF2_EV_DELAY": Need((0, *range(31)), _NO_DELAY, True),
    **{f"EKF2_EV_POS_{axis}": Need((0,), _AT_BODY) for axis in "XYZ"},
}
_OLD_PX4 = {"MAV_USEHILGPS": Need((1,), "Hold mode needs an origin, which this version takes only from HIL_GPS")}


def needs(firmware: Firmware, version: Version) -> dict[str, Need]:
    """Return what the estimator's parameters must be."""
    if firmware is not PX4:
        return _ARDUCOPTER
    return _PX4 | _OLD_PX4 if _needs_gps_for_origin(firmware, version) else _PX4


def changes(firmware: Firmware, version: Version, parameters: Parameters) -> list[Change]:
    """Return the estimator's parameters that must change."""
    wanted = needs(firmware, version).items()
    return [Change(name, need.allowed[0], need.reason) for name, need in wanted if parameters[name] not in need.allowed]


def offer_origin(wire: Wire, firmware: Firmware, version: Version, origin: Place) -> None:
    """Send an origin once. PX4 1.14 must hear it for EKF2_REQ_GPS_H seconds, as a GPS fix that it never fuses."""
    latitude, longitude = round(origin.latitude * 1e7), round(origin.longitude * 1e7)
    altitude = round(origin.altitude * 1e3)
    if not _needs_gps_for_origin(firmware, version):
        wire.send("SET_GPS_GLOBAL_ORIGIN", latitude=latitude, longitude=longitude, altitude=altitude)
        return
    at_rest = dict.fromkeys(("vel", "vn", "ve", "vd", "cog"), 0)
    good_fix = {"fix_type": mav.GPS_FIX_TYPE_3D_FIX, "eph": 30, "epv": 30, "satellites_visible": 12}
    stamp = round(clocks.time() * 1e6)
    wire.send("HIL_GPS", time_usec=stamp, lat=latitude, lon=longitude, alt=altitude, **at_rest, **good_fix)


def _needs_gps_for_origin(firmware: Firmware, version: Version) -> bool:
    return firmware is PX4 and version < _TAKES_AN_ORIGIN
