"""A speed along a path that a vehicle could fly: it slows for bends and for the end, and starts as the vehicle is."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.jit import Matrix, Vector, kernel

_BEND_SPAN = 2  # points each side, over which a bend is measured
_HARDER = 1.5  # times the push, at which it may turn and brake


class Pacing(NamedTuple):
    step: float  # m between the path's points
    top_speed: float  # m/s
    top_climb: float
    top_descent: float
    end_speed: float  # at most
    push: float  # m/s^2


@kernel
def arrival_times(points: Matrix, velocity: Vector, pacing: Pacing) -> tuple[Vector, float]:
    """Return when each of a path's points is passed, and the speed at the last."""
    count, step, push = len(points), pacing.step, pacing.push
    speeds, times, ahead = np.zeros(count), np.zeros(count), min(_BEND_SPAN + 1, count - 1)
    along = square = 0.0
    for axis in range(3):
        along += velocity[axis] * (points[ahead, axis] - points[0, axis]) / (ahead * step)
        square += velocity[axis] ** 2
    speeds[0], speeds[-1] = max(along, 0.0), min(pacing.end_speed, pacing.top_speed)
    for i in range(count - 2, 0, -1):
        rise = (points[i + 1, 2] - points[i, 2]) / step
        by_slope = (pacing.top_climb if rise > 0 else pacing.top_descent) / (abs(rise) + 1e-9)
        speeds[i] = min(pacing.top_speed, by_slope, math.sqrt(speeds[i + 1] ** 2 + 2 * push * step))
        if _BEND_SPAN <= i < count - _BEND_SPAN:
            bend = 1e-18
            for axis in range(3):
                bend += (points[i + _BEND_SPAN, axis] - 2 * points[i, axis] + points[i - _BEND_SPAN, axis]) ** 2
            speeds[i] = min(speeds[i], _BEND_SPAN * step * math.sqrt(2 * push / math.sqrt(bend)))
    for i in range(1, count):
        if speeds[i] > 0:
            slowest = math.sqrt(max(speeds[i - 1] ** 2 - 2 * _HARDER * push * step, 0.0))
            speeds[i] = max(min(speeds[i], math.sqrt(speeds[i - 1] ** 2 + 2 * push * step)), slowest)
        turning = (math.sqrt(square) - along) / (2 * push) if i == 1 else 0.0  # the velocity may point elsewhere
        times[i] = times[i - 1] + turning + 2 * step / max(speeds[i] + speeds[i - 1], math.sqrt(push * step))
    return times, speeds[-1]
