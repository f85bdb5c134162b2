"""The vehicle that an autopilot's limits leave, and the longest set-point time-out that is safe for it.

Larger shares were flown on the simulators. On ArduCopter, 60% and 80% of the jerk raised the tracking error with no
sure gain in time. On PX4 they would leave no time-out short enough, and turns 1.5 to 3 times as fast made its stock
estimate diverge in two flights of seven.
"""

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

    No limit of the vehicle's own is raised. The level limits are put on the whole norm, which is a little stricter.
    """
    allowed = {
        "max_acceleration": ACCELERATION_SHARE * limits.level.acceleration,
        "max_vertical_acceleration": ACCELERATION_SHARE * limits.vertical.acceleration,
        "max_jerk": JERK_SHARE * limits.level.jerk,
        "max_vertical_jerk": JERK_SHARE * limits.vertical.jerk,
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

    def along(axis: Axis, top_speed: float, acceleration: float, jerk: float) -> float:
        speeds = top_speed * np.arange(1, _SPEEDS + 1) / _SPEEDS
        its_own = speeds**2 / (2 * axis.acceleration) + speeds * axis.delay
        return float(((_shortest_stop(speeds, acceleration, jerk) + margin - its_own) / speeds).min())

    def least(*limits: float | None) -> float:
        return min(limit or math.inf for limit in limits)

    level = vehicle.max_speed, least(vehicle.max_acceleration), least(vehicle.max_jerk)
    vertical = (
        least(vehicle.max_speed, max(least(vehicle.max_climb_speed), least(vehicle.max_descent_speed))),
        least(vehicle.max_acceleration, vehicle.max_vertical_acceleration),
        least(vehicle.max_jerk, vehicle.max_vertical_jerk),
    )
    return min(along(limits.level, *level), along(limits.vertical, *vertical))


def _shortest_stop(speeds: Array, acceleration: float, jerk: float) -> Array:
    """Return the metres of a stop from each speed, at full jerk up to the greatest deceleration and back."""
    peak = np.minimum(acceleration, np.sqrt(speeds * jerk))
    return speeds / 2 * (speeds / peak + peak / jerk)
