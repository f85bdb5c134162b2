"""The check of the vehicle's limits. It bounds each load over whole spans of time, so nothing hides between samples.

The bounds come from running the formulation's own expressions (`formulation/tape.py`) on intervals. They tighten as a
span shortens, so a span that fails is halved until it passes or holds an instant that is truly beyond a limit.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.formulation.loads import Loads, limits
from flap_nlp.formulation.tape import INSTRUCTION, MODEL, Operation, load_tape
from flap_nlp.jit import Matrix, Stack, Vector, inner, kernel, leaf
from flap_nlp.trajectory import shift

ROUNDING = 0.001  # the share by which any load may pass its limit
RUNG, FIRST_RUNG = 0.01, 0.4  # a share of a limit, and of that share; see `allowance`
# No earlier plan can force these on the next, so they have no ladder.
CHOSEN_LOADS = ("body_rate", "jerk", "vertical_jerk")
LONGEST_SPAN, SHORTEST_SPAN = 0.05, 1e-5  # s
MOST_SPANS = 20_000  # what lies beyond them counts as failing
GREATEST_JUMP = 1e-4  # in any entry of the pose, velocity or acceleration, at all of a trajectory's knots together
_HAS_LADDER = np.array([name not in CHOSEN_LOADS for name in Loads._fields])
_UNBOUNDED = 1e30
_FIRST_STATE = len(MODEL)  # among the tape's inputs

Interval = tuple[float, float]


class Envelope(NamedTuple):
    """A vehicle's loads, and the most that each may reach."""

    instructions: Annotated[NDArray[Any], INSTRUCTION, 1]
    registers: int
    model: Vector
    strict: Vector
    allowed: Vector  # the same, but for a load that starts beyond it, until it has recovered


def envelope_of(vehicle: Vehicle, tolerance: float = 0.0) -> Envelope:
    """Return a vehicle's limits, each raised by the share `tolerance`."""
    model = np.array([getattr(vehicle, name) for name in MODEL], float)
    strict = np.array([most + abs(most) * (tolerance + ROUNDING) for most in limits(vehicle)])
    return Envelope(*load_tape(), model, strict, strict)


def allowance(envelope: Envelope, state: Matrix) -> Envelope:
    """Return the limits for a plan that starts in `state`.

    A vehicle that is already beyond a limit needs room to recover. It may reach the next rung of a fixed ladder, so
    however often it is handed over it never climbs above the rung that it first had.
    """
    loads, allowed = _loads(envelope, state), envelope.strict.copy()
    for i in np.flatnonzero((loads > allowed) & (loads < _UNBOUNDED) & (allowed != 0) & _HAS_LADDER):
        rung = RUNG * abs(envelope.strict[i])
        allowed[i] += rung * (math.ceil((loads[i] - allowed[i]) / rung - FIRST_RUNG) + FIRST_RUNG)
    return envelope._replace(allowed=allowed)


@leaf
def _product(a: Interval, b: Interval) -> Interval:
    p, q, r, s = a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]
    return min(p, q, r, s), max(p, q, r, s)


@leaf
def _magnitude(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


@leaf
def _apply(operation: int, a: Interval, b: Interval) -> Interval:
    """Return an interval that holds the operation's result for any numbers in `a` and `b`."""
    if operation == Operation.MULTIPLY:
        return _product(a, b)
    if operation == Operation.ADD:
        return a[0] + b[0], a[1] + b[1]
    if operation == Operation.SUBTRACT:
        return a[0] - b[1], a[1] - b[0]
    if operation == Operation.SQUARE:
        least, most = _magnitude(a)
        return least * least, most * most
    if operation == Operation.DIVIDE and (b[0] > 0 or b[1] < 0):
        return _product(a, (1 / b[1], 1 / b[0]))
    if operation == Operation.ROOT:
        return math.sqrt(max(a[0], 0.0)), math.sqrt(max(a[1], 0.0))
    if operation == Operation.NEGATE:
        return -a[1], -a[0]
    if operation == Operation.DOUBLE:
        return 2 * a[0], 2 * a[1]
    if operation == Operation.ABSOLUTE:
        return _magnitude(a)
    if operation == Operation.LESS:
        return 1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])
    is_zero, may_be_zero = 1.0 * (a[0] == 0 and a[1] == 0), 1.0 * (a[0] <= 0 <= a[1])
    if operation == Operation.NOT:
        return is_zero, may_be_zero
    if operation == Operation.IF:
        return _product((1 - may_be_zero, 1 - is_zero), b)
    return -_UNBOUNDED, _UNBOUNDED


@leaf
def _bound_loads(envelope: Envelope, state: Matrix, spread: Matrix, registers: Matrix, peaks: Vector) -> bool:
    """Write the most that each load can be within `spread` of `state`. Return whether all are allowed."""
    is_allowed = True
    for step in envelope.instructions:
        if step.operation == Operation.OUTPUT:
            peaks[step.target] = registers[step.left, 1]
            is_allowed &= peaks[step.target] <= envelope.allowed[step.target]
            continue
        if step.operation == Operation.CONSTANT:
            low = high = step.constant
        elif step.operation == Operation.INPUT and step.left < _FIRST_STATE:
            low = high = envelope.model[step.left]
        elif step.operation == Operation.INPUT:
            order, axis = divmod(step.left - _FIRST_STATE, 4)
            low, high = state[order, axis] - spread[order, axis], state[order, axis] + spread[order, axis]
        else:
            left, right = np.uint32(step.left), np.uint32(step.right)
            a, b = (registers[left, 0], registers[left, 1]), (registers[right, 0], registers[right, 1])
            low, high = _apply(step.operation, a, b)
        target = np.uint32(step.target)
        registers[target, 0] = low if low > -_UNBOUNDED else -_UNBOUNDED
        registers[target, 1] = high if high < _UNBOUNDED else _UNBOUNDED
    return is_allowed


@leaf
def state_round(
    coefficients: Stack, piece: int, time: float, half: float, taylor: Matrix, state: Matrix, spread: Matrix
) -> None:
    """Write a piece's state at `time`, and how far each entry can stray from it within `half` seconds."""
    shift(coefficients, piece, time, taylor)
    for order in range(4):
        for axis in range(4):
            state[order, axis], stray = taylor[0, axis], 0.0
            for k in range(5 - order, 0, -1):
                stray = (stray + abs(taylor[k, axis])) * half
            spread[order, axis] = stray
            for k in range(5 - order):  # differentiate
                taylor[k, axis] = (k + 1) * taylor[k + 1, axis]


@kernel
def _loads(envelope: Envelope, state: Matrix) -> Vector:
    loads = np.zeros(len(envelope.allowed))
    _bound_loads(envelope, state, np.zeros((4, 4)), np.zeros((envelope.registers, 2)), loads)
    return loads


@leaf
def _end_allowances(envelope: Envelope, peaks: Vector) -> None:
    """Hold each load that is back within its limit to that limit from now on."""
    for i in range(len(peaks)):
        if peaks[i] <= envelope.strict[i]:
            envelope.allowed[i] = envelope.strict[i]


@inner
def time_within(envelope: Envelope, coefficients: Stack, durations: Vector, start: Matrix, until: float) -> float:
    """Return how long pieces run on from `start` with no jump and within the limits; infinity if `until` or more."""
    envelope = Envelope(
        envelope.instructions, envelope.registers, envelope.model, envelope.strict, envelope.allowed.copy()
    )
    taylor, state, spread = np.zeros((6, 4)), np.zeros((4, 4)), np.zeros((4, 4))
    arrival, registers, peaks = start, np.zeros((envelope.registers, 2)), np.zeros(len(envelope.allowed))
    elapsed, span, spans, at_knot = 0.0, LONGEST_SPAN, 0, np.zeros((4, 4))
    jumps = np.zeros(3 * 4)
    _bound_loads(envelope, start, spread, registers, peaks)
    _end_allowances(envelope, peaks)
    for piece in range(len(durations)):
        state_round(coefficients, piece, 0.0, 0.0, taylor, state, spread)
        for entry in range(3 * 4):
            jumps[entry] += abs(state[entry // 4, entry % 4] - arrival[entry // 4, entry % 4])
            if not jumps[entry] <= GREATEST_JUMP:
                return elapsed
        time = 0.0
        while time < durations[piece]:
            if elapsed + time >= until:
                return np.inf
            end, spans = min(time + span, durations[piece]), spans + 1
            state_round(coefficients, piece, (time + end) / 2, (end - time) / 2, taylor, state, spread)
            if _bound_loads(envelope, state, spread, registers, peaks) and spans < MOST_SPANS:
                _end_allowances(envelope, peaks)
                time, span = end, min(1.5 * span, LONGEST_SPAN)
                continue
            state_round(coefficients, piece, (time + end) / 2, 0.0, taylor, state, spread)
            if span < SHORTEST_SPAN or not _bound_loads(envelope, state, spread, registers, peaks):
                return elapsed + time
            span = (end - time) / 2
        state_round(coefficients, piece, durations[piece], 0.0, taylor, at_knot, spread)
        elapsed, arrival = elapsed + durations[piece], at_knot
    return np.inf


@kernel
def flyable_for(envelope: Envelope, coefficients: Stack, durations: Vector, start: Matrix, until: float) -> float:
    """Call `time_within` from Python."""
    return time_within(envelope, coefficients, durations, start, until)
