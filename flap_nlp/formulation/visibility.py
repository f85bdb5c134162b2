"""Where a point lies in a sensor's view."""

from math import pi
from typing import Any

import casadi as ca

from flap_nlp.formulation.smooth import greater, norm

_RADIANS = pi / 180
# Angles are taken from this far behind the sensor, so a point straight overhead has a way to move into view.
_SETBACK = 1e-3  # m
# The azimuth means nothing on the sensor's vertical axis. Its residual fades within this distance of that axis.
_AXIS_RADIUS = 0.02  # m


def mount(sensor: Any) -> ca.SX:
    """The rotation from the sensor frame to the body frame (R_S)."""
    roll, pitch, yaw = ca.vertsplit(sensor.rpy_deg * _RADIANS)
    return _turn(2, yaw) @ _turn(1, pitch) @ _turn(0, roll)


def vertical_excess(sensor: Any, tuning: Any, point: ca.SX) -> ca.SX:
    """C_ver: radians above the top and below the bottom of the view, of a point in the sensor frame.

    The paper's elevation is taken against the horizontal distance. A pinhole camera's is taken against the depth, which
    beside and behind the view is continued as at its side edge, so that turning toward a point meets no barrier.
    """
    depth = point[0] + _SETBACK
    distance = norm(ca.vertcat(depth, point[1]), _SETBACK)
    side_cosine = ca.cos(ca.norm_inf(sensor.horizontal_fov_deg) * _RADIANS)
    base = ca.if_else(sensor.pinhole, greater(depth, distance * side_cosine), distance)
    middle, half = _interval(sensor.vertical_fov_deg, tuning)
    return _excess(ca.atan2(point[2], base) - middle, half, tuning)


def horizontal_excess(sensor: Any, tuning: Any, point: ca.SX) -> ca.SX:
    """C_hor: radians beyond the left and the right edge of the view. A sensor that sees all round has no edge."""
    middle, half = _interval(sensor.horizontal_fov_deg, tuning)
    ahead, left, _ = ca.vertsplit(_turn(2, middle).T @ point)
    ahead += _SETBACK
    squared = ahead**2 + left**2
    azimuth = ca.atan2(left, ca.if_else(squared < 1e-12, 1e-6, ahead))
    excess = _excess(azimuth, half, tuning) * (squared / (squared + _AXIS_RADIUS**2))
    return ca.if_else(sensor.horizontal_fov_deg[1] - sensor.horizontal_fov_deg[0] >= 360, -1, excess)


def _interval(degrees: ca.SX, tuning: Any) -> tuple[ca.SX, ca.SX]:
    return (degrees[1] + degrees[0]) * (_RADIANS / 2), (degrees[1] - degrees[0]) * (_RADIANS / 2) * tuning.view_share


def _excess(angle: ca.SX, half: ca.SX, tuning: Any) -> ca.SX:
    return ca.if_else(tuning.squared_view, ca.vertcat(angle**2 - half**2, -1), ca.vertcat(angle, -angle) - half)


def _turn(axis: int, angle: ca.SX) -> ca.SX:
    skew = ca.skew(ca.DM.eye(3)[:, axis])
    return ca.DM.eye(3) + ca.sin(angle) * skew + (1 - ca.cos(angle)) * (skew @ skew)
