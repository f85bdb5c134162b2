"""A halt on the committed path, for when the program dies.

The commitment may run on to the edge of what has been seen, and by then the autopilot's estimate has drifted with
nobody to correct it. Slowing the trajectory's clock stops the vehicle sooner, and on a path that has been checked.
"""

import math

import numpy as np

from flap_nlp.live.mavlink.firmware import Axis, Limits
from flap_nlp.live.mavlink.limits import ACCELERATION_SHARE
from flap_nlp.trajectory import Array, Trajectory

GRACE = 0.2  # s for which a halt is still the commitment, and so can take its place
DURATIONS = (1.0, 1.5, 2.0, 3.0, 4.5, 7.0)  # s of slowing, tried in turn


def halt(trajectory: Trajectory, times: Array, limits: Limits) -> Array | None:
    """Return the states at `times` of the quickest halt that leaves room to correct, if it stops sooner."""
    for duration in DURATIONS:
        if times[0] + GRACE + duration > trajectory.end_time:
            break
        states = _slowed(trajectory, times, duration)
        if _is_within(states[..., :2], limits.level) and _is_within(states[..., 2:3], limits.vertical):
            return states
    return None


def _slowed(trajectory: Trajectory, times: Array, duration: float) -> Array:
    """Return the states along a trajectory whose clock runs down within `duration`.

    The clock's rate falls from 1 to 0 as half a cosine wave. The derivatives follow by the chain rule.
    """
    onset, frequency = times[0] + GRACE, math.pi / duration
    phase = (frequency * (times - onset)).clip(0, math.pi)
    clock = np.minimum(times, onset) + (phase + np.sin(phase)) / (2 * frequency)
    rate = (1 + np.cos(phase))[:, None] / 2
    change = -frequency * np.sin(phase)[:, None] / 2
    bend = -(frequency**2) * np.where((phase > 0) & (phase < math.pi), np.cos(phase), 0.0)[:, None] / 2
    pose, velocity, acceleration, jerk = trajectory.sample(clock).swapaxes(0, 1)
    slowed_acceleration = rate**2 * acceleration + change * velocity
    slowed_jerk = rate**3 * jerk + 3 * rate * change * acceleration + bend * velocity
    return np.stack([pose, rate * velocity, slowed_acceleration, slowed_jerk], axis=1)


def _is_within(states: Array, axis: Axis) -> bool:
    _, _, acceleration, jerk = np.linalg.norm(states, axis=2).max(axis=0)
    return bool(max(acceleration / axis.acceleration, jerk / axis.jerk) <= ACCELERATION_SHARE)
