"""A plain move from rest to rest, which needs no optimiser."""

import math

import numpy as np

from flap_nlp.planning.context import PlanningContext, wrapped
from flap_nlp.planning.field_of_view import FieldOfView
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.safety.check import TrajectoryChecker
from flap_nlp.planning.safety.ramp import ramp
from flap_nlp.planning.search.polyline import length
from flap_nlp.trajectory import Array, Trajectory

SHORTEST_HOP = 0.4  # s
_PEAK_SPEED, PEAK_ACCELERATION = 2.1, 7.0  # of a hop of unit length and duration
_STRETCHES = tuple(1.2**k for k in range(20))  # of its duration; each is tried when the one before breaks a limit


def hop(
    params: DerivedParameters, checker: TrajectoryChecker, now: PlanningContext, place: Array, yaw: float
) -> Trajectory:
    """Return a move from the state at the hand-over to rest at a pose, within the limits. From rest it is straight."""
    distance, turn = length(place - now.state.position), abs(yaw - now.state.yaw)
    by_speed = _PEAK_SPEED * max(distance / min(params.speed, now.speed_limit), turn / params.yaw_rate)
    duration = max(by_speed, math.sqrt(PEAK_ACCELERATION * distance / params.gentle_acceleration), SHORTEST_HOP)
    for stretch in _STRETCHES:
        move = ramp(now.state.array, np.append(place, yaw), stretch * duration, now.handover)
        if checker.flyable_until(move, now.state) == np.inf:
            break
    return move


def yaw_toward(
    params: DerivedParameters, eye: Array, target: Array, yaw: float, fov: FieldOfView | None = None
) -> float:
    """Return the yaw nearest to `yaw` that turns a sensor, by default the first, to a target; `yaw` if none helps."""
    bearing, (x, y, _) = (fov or params.fovs[0]).bearing, target - eye
    if bearing is None or math.hypot(x, y) < params.voxel:
        return yaw
    return yaw + wrapped(math.atan2(y, x) - bearing - yaw)
