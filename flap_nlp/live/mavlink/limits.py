"""The vehicle that an autopilot's limits leave, and the longest set-point time-out that is safe for it."""

import math

import numpy as np

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.live.mavlink.firmware import Axis, Limits
from flap_nlp.trajectory import Array

# Shares of the autopilot's limits that plans may use. The rest is its room to correct errors, and lets its own
# braking be shorter than ours, which is what pays for a time-out.
ACCELERATION_SHARE = 0.8
JERK_SHARE = 0.4
SPEED_SHARE = 0.9  # of the speeds, the yaw rate and the tilt
_SPEEDS = 200  # at which the two stops are compared


def fitted(vehicle: Vehicle, limits: Limits) -> Vehicle:
    """Return the vehicle within its shares of an autopilot's limits.

    No limit of the vehicle's own is raised. Ours are on norms, so the weaker axis sets them.
    """
    allowed = {
        "max_acceleration": ACCELERATION_SHARE * min(limits.level.acceleration, limits.vertical.acceleration),
        "max_jerk": JERK_SHARE * min(limits.level.jerk, limits.vertical.jerk),
        "max_speed": SPEED_SHARE * limits.speed,
        "max_climb_speed": SPEED_SHARE * limits.climb,
        "max_descent_speed": SPEED_SHARE * limits.descent,
        "max_yaw_rate": SPEED_SHARE * limits.yaw_rate,
        "max_tilt_deg": SPEED_SHARE * limits.tilt_deg,
    }
    return vehicle.model_copy(update={key: min(most, getattr(vehicle, key) or most) for key, most in allowed.items()})


def longest_silence(vehicle: Vehicle, limits: Limits, margin: float) -> float:
    """Return the seconds that a fitted vehicle may coast before the autopilot brakes it.

    From any steady speed it then stops within `margin` metres past the shortest stop that we could have committed to.
    """

    def along(axis: Axis, top_speed: float) -> float:
        speeds = top_speed * np.arange(1, _SPEEDS + 1) / _SPEEDS
        its_own = speeds**2 / (2 * axis.acceleration) + speeds * axis.delay
        return float(((_shortest_stop(vehicle, speeds) + margin - its_own) / speeds).min())

    vertical_speed = max(vehicle.max_climb_speed or math.inf, vehicle.max_descent_speed or math.inf)
    return min(along(limits.level, vehicle.max_speed), along(limits.vertical, min(vertical_speed, vehicle.max_speed)))


def _shortest_stop(vehicle: Vehicle, speeds: Array) -> Array:
    """Return the metres of a stop from each speed, at full jerk up to the greatest deceleration and back."""
    assert vehicle.max_acceleration and vehicle.max_jerk
    peak = np.minimum(vehicle.max_acceleration, np.sqrt(speeds * vehicle.max_jerk))
    return speeds / 2 * (speeds / peak + peak / vehicle.max_jerk)
