"""The search for a stop. It only proposes: a stop is taken when the checks of limits and clearance both pass it."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.jit import Matrix, Stack, Vector, kernel, leaf, wide
from flap_nlp.mapping.space import Space
from flap_nlp.planning.safety.clearance import Body, position_and_speed, room_of, time_clear
from flap_nlp.planning.safety.limits import Envelope, state_round, time_within
from flap_nlp.planning.safety.ramp import PIECES, coast, fill_ramp

STRETCHES = (1.0, 1.15, 1.4, 2.0, 3.0)  # of the estimated duration; each is tried when the one before breaks a limit
LEAVING_PERIOD = 0.025  # s between the times at which a stop may leave its plan
CLOSE_TRIES = 12  # stops that are checked in full before those times thin out, so that a search stays short
_SHORTEST, _GROWTH, _MOST_GROWTHS = 0.15, 1.07, 90  # s; an estimate grows from the first by the second
_SAMPLES = 3  # a piece, for an estimate
_OVER_START = 1.1  # times the acceleration and jerk that a stop starts with, which it may always ask


class Braking(NamedTuple):
    """About the most that a stop can ask."""

    deceleration: float  # m/s^2
    jerk: float  # m/s^3
    snap: float  # m/s^4
    vertical_deceleration: float = math.inf  # m/s^2
    vertical_jerk: float = math.inf  # m/s^3

    def along(self, direction: Vector) -> tuple[float, float]:
        """Return the deceleration and the jerk that a straight stop along a unit vector can ask."""
        steepness = max(abs(float(direction[2])), 1e-9)
        deceleration = min(self.deceleration, self.vertical_deceleration / steepness)
        return deceleration, min(self.jerk, self.vertical_jerk / steepness)


@leaf
def _size(state: Matrix, order: int) -> float:
    return math.sqrt(state[order, 0] ** 2 + state[order, 1] ** 2 + state[order, 2] ** 2)


@leaf
def _estimate(braking: Braking, state: Matrix, stop: Stack, durations: Vector, end: Vector) -> float:
    """Return the duration of about the shortest stop. The last three arguments are scratch space."""
    most_acceleration = max(braking.deceleration, _OVER_START * _size(state, wide(2)))
    most_jerk = max(braking.jerk, _OVER_START * _size(state, wide(3)))
    most_vertical_acceleration = max(braking.vertical_deceleration, _OVER_START * abs(state[2, 2]))
    most_vertical_jerk = max(braking.vertical_jerk, _OVER_START * abs(state[3, 2]))
    duration = max(_SHORTEST, _size(state, wide(1)) / most_acceleration)
    for _ in range(_MOST_GROWTHS):
        coast(state, duration, end)
        fill_ramp(state, end, duration, stop, durations)
        is_gentle = True
        for sample in range(PIECES * (_SAMPLES + 1)):
            piece = sample // (_SAMPLES + 1)
            acceleration = jerk = snap = 0.0  # squared norms
            t = durations[piece] * (sample % (_SAMPLES + 1)) / _SAMPLES
            for axis in range(3):
                c2, c3, c4, c5 = stop[piece, 2, axis], stop[piece, 3, axis], stop[piece, 4, axis], stop[piece, 5, axis]
                axis_acceleration = 2 * c2 + t * (6 * c3 + t * (12 * c4 + t * 20 * c5))
                axis_jerk = 6 * c3 + t * (24 * c4 + t * 60 * c5)
                acceleration += axis_acceleration**2
                jerk += axis_jerk**2
                snap += (24 * c4 + t * 120 * c5) ** 2
                if axis == 2:
                    is_gentle &= abs(axis_acceleration) <= most_vertical_acceleration
                    is_gentle &= abs(axis_jerk) <= most_vertical_jerk
            is_gentle &= acceleration <= most_acceleration**2 and jerk <= most_jerk**2 and snap <= braking.snap**2
        if is_gentle:
            break
        duration *= _GROWTH
    return duration


@kernel
def stop_duration(braking: Braking, state: Matrix) -> float:
    """Return the duration of about the shortest stop from a state."""
    return _estimate(braking, state, np.zeros((PIECES, 6, 4)), np.zeros(PIECES), np.zeros(4))


@leaf
def _locate(durations: Vector, time: float) -> tuple[int, float]:
    """Return the piece that holds a time, and the time since that piece began."""
    piece = wide(0)
    while piece < len(durations) - 1 and time >= durations[piece]:
        time, piece = time - durations[piece], piece + 1
    return piece, min(time, durations[piece])


@kernel
def latest_stop(
    space: Space, body: Body, envelope: Envelope, braking: Braking, plan: Stack, spans: Vector, latest: float
) -> tuple[float, Stack, Vector]:
    """Return how long `plan` can be followed, `latest` at most, and the stop that then passes; -1 if none does.

    Each time has two stops: one runs straight on, and one comes to rest on the plan.
    """
    stop, durations, end = np.zeros((PIECES, 6, 4)), np.zeros(PIECES), np.zeros(4)
    taylor, state, spread = np.zeros((6, 4)), np.zeros((4, 4)), np.zeros((4, 4))
    time, tries = latest, 0
    while True:
        piece, within = _locate(spans, time)
        state_round(plan, piece, within, 0.0, taylor, state, spread)
        shortest = _estimate(braking, state, stop, durations, end)
        for rests_on_plan in (False, True):
            for stretch in STRETCHES:
                coast(state, stretch * shortest, end)
                if rests_on_plan:
                    piece, within = _locate(spans, time + stretch * shortest / 2)
                    end[0], end[1], end[2] = position_and_speed(plan, piece, within)[0]
                if room_of(space, body, (end[0], end[1], end[2])) < 0:
                    break
                fill_ramp(state, end, stretch * shortest, stop, durations)
                tries += 1
                if time_within(envelope, stop, durations, state, np.inf) == np.inf:
                    if time_clear(space, body, stop, durations, np.inf) == np.inf:
                        return time, stop, durations
                    break
        if time == 0:
            return -1.0, stop, durations
        time = max(time - LEAVING_PERIOD * 2.0 ** (tries // CLOSE_TRIES), 0.0)
