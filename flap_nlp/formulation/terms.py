"""Every term of the objective. The paper's symbol for each is in its residual's docstring."""

from math import pi

import casadi as ca

from flap_nlp.config.vehicle import GRAVITY
from flap_nlp.formulation import minco, smooth, visibility
from flap_nlp.formulation.point import Point
from flap_nlp.formulation.term import Term

SPREADING_TIME = 3.0  # s; a mover's radius grows by no more than its spread gives in this time


def _jerk(at: Point) -> ca.SX:
    """The control effort in position."""
    return minco.jerk_modes(at.coefficients, at.duration)[:3, :]


def _yaw_jerk(at: Point) -> ca.SX:
    """The control effort in yaw."""
    return minco.jerk_modes(at.coefficients, at.duration)[3, :]


def _snap(at: Point) -> ca.SX:
    """Not in the paper. It costs the changes of the body rate, so a new plan parts gently from the last."""
    return minco.snap_modes(at.coefficients, at.duration)[:3, :]


def _jerk_matching(at: Point) -> ca.SX:
    """S_jerk."""
    return at.state[:, 3] - at.start[:, 3]


def _duration_balance(at: Point) -> ca.SX:
    """C_Tlow and C_Tupp."""
    shortest, longest = at.tuning.shortest_share * at.mean_duration, at.tuning.longest_share * at.mean_duration
    return ca.vertcat(shortest - at.duration, at.duration - longest)


def _clearance(at: Point) -> ca.SX:
    """C_ss, C_su and S_Bs_min."""
    return at.tuning.safe_distance - at.clearance


def _mover_clearance(at: Point) -> ca.SX:
    """Not in the paper. The spread levels off, or a mover would fill all space by the end of a long plan."""
    mover = at.mover
    away = at.offset - (mover.position - at.origin) - mover.velocity * at.time
    beyond_ends = smooth.greater(ca.fabs(away[2]) - mover.height / 2, 0)
    growth = mover.spread * at.time / ca.sqrt(1 + (at.time / SPREADING_TIME) ** 2)
    return at.tuning.mover_distance + mover.radius + growth - smooth.norm(ca.vertcat(away[:2], beyond_ends))


def _speed(at: Point) -> ca.SX:
    """C_v."""
    return ca.sumsqr(at.velocity) / (at.tuning.limit_share * at.vehicle.max_speed) ** 2 - 1


def _body_rate(at: Point) -> ca.SX:
    """C_omega."""
    return at.attitude.body_rate_squared / (at.tuning.limit_share * at.vehicle.max_body_rate) ** 2 - 1


def _tilt(at: Point) -> ca.SX:
    """C_theta, on cosines: the arccosine has no derivative at hover."""
    least_cosine = ca.cos(at.tuning.limit_share * at.vehicle.max_tilt_deg * (pi / 180))
    return (least_cosine - at.attitude.thrust_axis[2]) / (1 - least_cosine)


def _thrust(at: Point) -> ca.SX:
    """C_f. The range shrinks toward the weight, so that hover is always allowed."""
    weight = at.vehicle.mass * GRAVITY
    least, most = ca.vertsplit(weight + at.tuning.limit_share * (at.vehicle.thrust_range - weight))
    return ((at.attitude.thrust - (most + least) / 2) / ((most - least) / 2)) ** 2 - 1


def _beyond(at: Point, value: ca.SX, limit: ca.SX) -> ca.SX:
    """As C_v, for a limit that may be unset. It is then -1, with no division by zero."""
    scale = (limit > 0) / (at.tuning.limit_share * ca.if_else(limit > 0, limit, 1)) ** 2
    return ca.sumsqr(value) * scale - 1


def _acceleration(at: Point) -> ca.SX:
    return _beyond(at, at.acceleration, at.vehicle.max_acceleration)


def _jerk_limit(at: Point) -> ca.SX:
    return _beyond(at, at.jerk, at.vehicle.max_jerk)


def _yaw_rate(at: Point) -> ca.SX:
    return _beyond(at, at.yaw_rate, at.vehicle.max_yaw_rate)


def _climb_speed(at: Point) -> ca.SX:
    return _beyond(at, smooth.greater(at.velocity[2], 0), at.vehicle.max_climb_speed)


def _descent_speed(at: Point) -> ca.SX:
    return _beyond(at, smooth.lesser(at.velocity[2], 0), at.vehicle.max_descent_speed)


def _vertical_acceleration(at: Point) -> ca.SX:
    return _beyond(at, at.acceleration[2], at.vehicle.max_vertical_acceleration)


def _vertical_jerk(at: Point) -> ca.SX:
    return _beyond(at, at.jerk[2], at.vehicle.max_vertical_jerk)


def _heading(at: Point) -> ca.SX:
    """Least when the vehicle faces the way it flies."""
    return smooth.norm(at.velocity[:2], 1e-2) - ca.dot(at.velocity[:2], ca.vertcat(ca.cos(at.yaw), ca.sin(at.yaw)))


def _vertical_view(at: Point) -> ca.SX:
    """C_ver."""
    return visibility.vertical_excess(at.sensor, at.tuning, at.target_in_sensor)


def _horizontal_view(at: Point) -> ca.SX:
    """C_hor."""
    return visibility.horizontal_excess(at.sensor, at.tuning, at.target_in_sensor)


def _least_range(at: Point) -> ca.SX:
    """C_dmin."""
    return at.sensor.range[0] - smooth.norm(at.sensor_offset - at.target_offset)


def _greatest_range(at: Point) -> ca.SX:
    """C_dmax."""
    return smooth.norm(at.sensor_offset - at.target_offset) - at.sensor.range[1]


def _safe_side(at: Point) -> ca.SX:
    """C_vd."""
    return ca.dot(at.look.normal, at.boundary_offset - at.sensor_offset)


def _viewing_angle(at: Point) -> ca.SX:
    """C_vtheta."""
    sight = at.sensor_offset - at.target_offset
    return smooth.norm(sight) * at.look.view_sine - ca.dot(at.look.view_axis, sight)


def _boundary_outer(at: Point) -> ca.SX:
    """S_Bs_max."""
    return at.clearance - at.tuning.boundary_distance


def braking(at: Point) -> ca.SX:
    """C_sd: metres by which a stop and its margin would overrun the boundary point."""
    stop = ca.sumsqr(at.velocity) / (2 * at.tuning.braking_acceleration) + at.tuning.braking_margin
    return stop - smooth.norm(at.offset - at.boundary_offset)


def activation(at: Point) -> ca.SX:
    """L_a(C_sd), unless the tuning holds the gate open or shut."""
    return ca.if_else(at.tuning.gate == 0, smooth.gate(braking(at), at.tuning.gate_width), at.tuning.gate == 1)


TERMS = (
    Term("jerk", 1, _jerk, "pieces", "square", unit="m/s^2.5"),
    Term("yaw_jerk", 0.3, _yaw_jerk, "pieces", "square", unit="rad/s^2.5"),
    Term("safe_time", 30, lambda at: at.duration, "safe_pieces", "linear", unit="s"),
    Term("transition_time", 45, lambda at: at.duration, "transition_pieces", "linear", unit="s"),
    Term("early_look", 3, lambda at: at.start_share, "look_end", "linear"),
    Term("jerk_matching", 0.05, _jerk_matching, "start", "square", unit="m/s^3"),
    Term("duration_balance", 100, _duration_balance, "pieces", unit="s"),
    Term("safe_clearance", 3000, _clearance, "safe", unit="m"),
    Term("obstacle_clearance", 3000, _clearance, "transition", unit="m"),
    Term("speed", 500, _speed, width=0.2),
    Term("body_rate", 500, _body_rate, width=0.2),
    Term("tilt", 500, _tilt, width=0.2),
    Term("thrust", 500, _thrust, width=0.2),
    Term("vertical_view", 1000, _vertical_view, "view", width=0.04, unit="rad"),
    Term("horizontal_view", 1000, _horizontal_view, "view", unit="rad"),
    Term("least_range", 1000, _least_range, "view", unit="m"),
    Term("greatest_range", 1000, _greatest_range, "view", unit="m"),
    Term("safe_side", 1000, _safe_side, "view", unit="m"),
    Term("viewing_angle", 1000, _viewing_angle, "view", unit="m"),
    Term("boundary_inner", 1000, _clearance, "boundary", unit="m"),
    Term("boundary_outer", 1000, _boundary_outer, "boundary", unit="m"),
    Term("safeguard_braking", 300, braking, "look_end", unit="m"),
    Term("safeguard_view", 1, lambda at: at.view_penalty, "view_end", "linear"),
    Term("boundary_tie", 0, lambda at: at.boundary_shift, "boundary", "square", unit="m"),
    Term("heading", 0, _heading, kind="linear", unit="m/s"),
    Term("acceleration", 500, _acceleration, width=0.2, needs="max_acceleration"),
    Term("jerk_limit", 500, _jerk_limit, width=0.2, needs="max_jerk"),
    Term("yaw_rate", 500, _yaw_rate, width=0.2, needs="max_yaw_rate"),
    Term("climb_speed", 500, _climb_speed, width=0.2, needs="max_climb_speed"),
    Term("descent_speed", 500, _descent_speed, width=0.2, needs="max_descent_speed"),
    Term("snap", 0, _snap, "pieces", "square", unit="m/s^3.5"),
    Term("mover_clearance", 1000, _mover_clearance, "movers", width=0.3, unit="m"),
    Term("vertical_acceleration", 500, _vertical_acceleration, width=0.2, needs="max_vertical_acceleration"),
    Term("vertical_jerk", 500, _vertical_jerk, width=0.2, needs="max_vertical_jerk"),
)
FIRST_TERMS = 25  # of those, that programs written for the first release know
