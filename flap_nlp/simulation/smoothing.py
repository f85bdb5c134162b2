"""A smooth trajectory through measured states."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

from flap_nlp.simulation.odometry import State
from flap_nlp.trajectory import Trajectory

KNOT_SPACING = 0.25  # s, of the spline through the true states
_DEGREE_OF_SPLINE = 5
_END_PIECES = 3  # that are made one at each end, where a spline is free to follow the noise
_VELOCITY_WEIGHT = 0.5  # s. Positions come rounded to a centimetre, so the velocities shape the path
_STIFFNESS = 1e-3  # carries the spline across a gap in the states


def smooth_motion(states: Sequence[State]) -> Trajectory:
    """The quintic spline that best fits the positions, velocities and yaws of states that begin at time 0."""
    times = np.array([state.time for state in states])
    poses = np.column_stack([[state.position for state in states], np.unwrap([state.yaw for state in states])])
    if times[-1] < KNOT_SPACING:
        return Trajectory.hover(poses[0], 0.0, times[-1])
    degree, breaks = _DEGREE_OF_SPLINE, np.linspace(0, times[-1], round(times[-1] / KNOT_SPACING) + 1)
    breaks = np.r_[0, breaks[_END_PIECES:-_END_PIECES], breaks[-1]]
    knots = np.concatenate([[0] * degree, breaks, [breaks[-1]] * degree])
    count = len(knots) - degree - 1
    differences = sparse.eye(count - 1, count, 1) - sparse.eye(count - 1, count)
    slopes = sparse.diags(degree / (knots[degree + 1 : -1] - knots[1:count])) @ differences
    values = BSpline.design_matrix(times, knots, degree)
    rates = _VELOCITY_WEIGHT * BSpline.design_matrix(times, knots[1:-1], degree - 1) @ slopes
    normal = values.T @ values + _STIFFNESS * differences.T @ differences
    velocities = _VELOCITY_WEIGHT * np.array([state.velocity for state in states])
    path = spsolve(sparse.csc_matrix(normal + rates.T @ rates), values.T @ poses[:, :3] + rates.T @ velocities)
    yaw = spsolve(sparse.csc_matrix(normal), values.T @ poses[:, 3])
    spline = BSpline(knots, np.column_stack([path, yaw]), degree)
    taylor = [spline(breaks[:-1], order) / math.factorial(order) for order in range(degree + 1)]
    return Trajectory(np.stack(taylor, axis=1), np.diff(breaks))
