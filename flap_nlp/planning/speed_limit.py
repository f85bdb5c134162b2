"""Slowing down for thin things: the speed at which one would be in the map before the vehicle has to brake for it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flap_nlp.formulation.problem import Problem
from flap_nlp.mapping.sensor_model import Strays
from flap_nlp.planning.context import YAW, PlanningContext, State
from flap_nlp.planning.parameters import HEADROOM, DerivedParameters
from flap_nlp.planning.search.polyline import length, norms
from flap_nlp.trajectory import Trajectory

SLOWEST = 0.5  # m/s; it still flies in any clutter
_HALVINGS = 8


def speed_limit(params: DerivedParameters, strays: Sequence[Strays]) -> float:
    """Return the m/s at which each sensor that has stray returns on the route can judge them; infinity with none."""
    limit = min((_judging_speed(params, each) for each in strays), default=params.speed)
    return limit if limit < params.speed else math.inf


OVER = 1.1  # times the limit, from which a plan is made again
SLOWING = 0.85  # of its present speed that one plan asks a vehicle to slow to, at most


def is_over_limit(now: PlanningContext, plan: Trajectory) -> bool:
    """Whether a plan is too fast at the end of what is about to be committed."""
    most = min(OVER * now.speed_limit, now.top_speed)
    return now.speed_limit < math.inf and State.on(plan, now.commit_until).speed > most


def slowed(problem: Problem, now: PlanningContext) -> Problem:
    """Return a problem with the step's speed limit, or a part of the way down to it, and a guess within that."""
    speed = max(now.speed_limit, SLOWING * now.state.speed)
    if speed >= problem.vehicle.max_speed:
        return problem
    places = np.vstack([now.state.position, problem.waypoints[:, :YAW]])
    return replace(
        problem,
        vehicle=problem.vehicle.model_copy(update={"max_speed": speed}),
        durations=np.maximum(problem.durations, norms(np.diff(places, axis=0)) / (HEADROOM * speed)),
        end_velocity=np.multiply(problem.end_velocity, speed / max(length(problem.end_velocity), speed)),
    )


def _judging_speed(params: DerivedParameters, strays: Strays) -> float:
    slow, fast = SLOWEST, params.speed
    if fast <= slow or _passes_before_braking(params, strays, fast) >= strays.passes:
        return fast
    for _ in range(_HALVINGS):
        middle = (slow + fast) / 2
        slow, fast = (
            (middle, fast) if _passes_before_braking(params, strays, middle) >= strays.passes else (slow, middle)
        )
    return slow


def _passes_before_braking(params: DerivedParameters, strays: Strays, speed: float) -> float:
    """Return how many rays cross a cell straight ahead, from the sensor's range until the last moment to brake."""
    sensor = strays.sensor
    delay = params.settings.latency + 1 / sensor.rate_hz
    distance = params.radius + speed * delay + speed**2 / (2 * params.acceleration)
    return strays.ray_rate * params.voxel**2 / speed * (1 / distance - 1 / sensor.range[1])
