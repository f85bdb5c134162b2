"""What a state asks of the vehicle: the quantities that its limits bound, for the safety checks in Python and in C."""

from math import cos, inf, radians
from typing import Any, NamedTuple

import casadi as ca

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.formulation import flatness


class Loads(NamedTuple):
    """Each must stay at or under its limit. They are written with no arccosine, so that intervals can bound them."""

    speed: Any  # m/s
    body_rate: Any  # rad/s
    lean: Any  # 1 - cos(tilt)
    thrust: Any  # N
    negated_thrust: Any  # N, so that the least thrust is an upper limit too
    acceleration: Any  # m/s^2, gravity aside
    jerk: Any  # m/s^3
    yaw_rate: Any  # rad/s
    climb_speed: Any  # m/s
    descent_speed: Any  # m/s
    vertical_acceleration: Any  # m/s^2
    vertical_jerk: Any  # m/s^3


def loads(vehicle: Any, state: ca.SX) -> Loads:
    """`state` is 4 x 4: x, y, z and yaw down, and their derivatives 0 to 3 across. `vehicle` may hold symbols."""
    attitude = flatness.attitude(vehicle, state)
    velocity, acceleration, jerk, yaw_rate = state[:3, 1], state[:3, 2], state[:3, 3], state[3, 1]
    return Loads(
        speed=ca.norm_2(velocity),
        body_rate=ca.sqrt(attitude.body_rate_squared),
        lean=1 - attitude.thrust_axis[2],
        thrust=attitude.thrust,
        negated_thrust=-attitude.thrust,
        acceleration=ca.norm_2(acceleration),
        jerk=ca.norm_2(jerk),
        yaw_rate=ca.fabs(yaw_rate),
        climb_speed=velocity[2],
        descent_speed=-velocity[2],
        vertical_acceleration=ca.fabs(acceleration[2]),
        vertical_jerk=ca.fabs(jerk[2]),
    )


def limits(vehicle: Vehicle) -> Loads:
    """The limit on each load; infinity where the vehicle has none."""
    return Loads(
        speed=vehicle.max_speed,
        body_rate=vehicle.max_body_rate,
        lean=1 - cos(radians(vehicle.max_tilt_deg)),
        thrust=vehicle.thrust_range[1],
        negated_thrust=-vehicle.thrust_range[0],
        acceleration=vehicle.max_acceleration or inf,
        jerk=vehicle.max_jerk or inf,
        yaw_rate=vehicle.max_yaw_rate or inf,
        climb_speed=vehicle.max_climb_speed or inf,
        descent_speed=vehicle.max_descent_speed or inf,
        vertical_acceleration=vehicle.max_vertical_acceleration or inf,
        vertical_jerk=vehicle.max_vertical_jerk or inf,
    )
