"""Taking the steps in jerk out of a plan's two ends.

A spline of least jerk starts and ends with whatever jerk suits it, and a step in jerk is a step in the body rate. So an
offset is added that carries the difference, and moves the plan by millimetres. Its jerk fades quickly. The acceleration
that this has gained is then given back as slowly as that offset allows, since the jerk which gives it back comes on top
of the plan's own, and the plan may be at its limit.
"""

import math

import numpy as np

from flap_nlp.config.vehicle import GRAVITY
from flap_nlp.jit import Stack, Vector, kernel, wide
from flap_nlp.planning.context import YAW, State
from flap_nlp.planning.safety.ramp import ramp
from flap_nlp.planning.search.polyline import length, norms
from flap_nlp.trajectory import Array, Trajectory, shift

EASING_SNAP = 200.0  # m/s^4 at which a step in jerk fades: about 20 rad/s^2
GREATEST_OFFSET = 0.005  # m
OFFSET_OF_RAMP = 0.02  # m, of one that starts with a unit of acceleration and lasts a second
_SAME_TIME = 1e-6  # s
_UP, _LEAST_THRUST = np.array([0, 0, GRAVITY]), 1.0  # m/s^2
_NO_STEP = 1e-6  # m/s^3
SHORTEST_FADE = 0.01  # s; pieces that are much shorter would be lost in the rounding of times since 1970


def eased(plan: Trajectory, start: State, ends_at_rest: bool) -> Trajectory:
    """Return the plan, starting with the jerk of `start` and, if it ends at rest, ending with none."""
    start_time, plan = plan.start_time, plan.starting_at(0.0)  # a time since 1970 has too few digits left
    first, last = plan.sample([plan.start_time, plan.end_time])[:, 3, :YAW]
    if length(step := start.jerk - first) > _NO_STEP:
        plan = _sum(plan, _fading(step, plan))
    if ends_at_rest and length(last) > _NO_STEP:
        fading = _fading(last, plan)  # played backward, which turns its jerk round
        ends = np.array([_about_end(fading, piece) for piece in reversed(range(len(fading.durations)))])
        backward = ends * (-1.0) ** np.arange(6)[:, None]
        plan = _sum(plan, Trajectory(backward, fading.durations[::-1], plan.end_time - fading.duration))
    return plan.starting_at(start_time)


def peak_angular_acceleration(plan: Trajectory) -> float:
    """Estimate the greatest angular acceleration of the tilt, in rad/s^2. A quintic's snap peaks at an end."""
    samples = plan.sample(np.concatenate([plan.knot_times[:-1], plan.knot_times[1:] - _SAME_TIME]), 4)[..., :YAW]
    acceleration, snap = samples[:, 2], samples[:, 4]
    return float((norms(snap) / np.maximum(norms(acceleration + _UP), _LEAST_THRUST)).max())


def _fading(jerk: Array, plan: Trajectory) -> Trajectory:
    """Return an offset that starts with this jerk and nothing else, and ends at zero within the plan's duration."""
    fading = min(max(length(jerk) / EASING_SNAP, SHORTEST_FADE), plan.duration / 4)
    coefficients = np.zeros((1, 6, 4))
    coefficients[0, 3:5, :YAW] = jerk / 6, -jerk / (24 * fading)
    fade = Trajectory(coefficients, np.array([fading]))
    gained = fade.sample(fading)
    returning = math.sqrt(GREATEST_OFFSET / (OFFSET_OF_RAMP * length(gained[2])))
    back = ramp(gained, np.zeros(4), min(returning, plan.duration - fading), fading)
    return Trajectory.join([fade, back]).starting_at(plan.start_time)


def _about_end(trajectory: Trajectory, piece: int) -> Array:
    """Return a piece's coefficients with time counted from its end."""
    alone = Trajectory(trajectory.coefficients[piece : piece + 1], trajectory.durations[piece : piece + 1])
    return alone.sample(alone.end_time, 5) / np.array([1, 1, 2, 6, 24, 120])[:, None]


def _sum(plan: Trajectory, added: Trajectory) -> Trajectory:
    own, other = plan.knot_times - plan.start_time, added.knot_times - plan.start_time
    coefficients, durations = _add(plan.coefficients, own, added.coefficients, other)
    return Trajectory(coefficients, durations, plan.start_time)


@kernel
def _add(plan: Stack, knots: Vector, added: Stack, added_knots: Vector) -> tuple[Stack, Vector]:
    """Add two splines, with a piece between each two knots of either. `added` is zero outside its own."""
    most = len(plan) + len(added_knots)
    coefficients, durations, term = np.zeros((most, 6, 4)), np.zeros(most), np.zeros((6, 4))
    time, count, passed = 0.0, 0, wide(0)
    for piece in range(len(plan)):
        while time < knots[piece + 1]:
            while passed < len(added_knots) and added_knots[passed] <= time + _SAME_TIME:
                passed += 1
            end = knots[piece + 1]
            if passed < len(added_knots) and added_knots[passed] < end - _SAME_TIME:
                end = added_knots[passed]
            shift(plan, piece, time - knots[piece], coefficients[count])
            if 0 < passed < len(added_knots):
                shift(added, passed - 1, time - added_knots[passed - 1], term)
                for entry in range(6 * 4):
                    coefficients[count, entry // 4, entry % 4] += term[entry // 4, entry % 4]
            durations[count], time, count = end - time, end, count + 1
    return coefficients[:count], durations[:count]
