"""Fit a trajectory to the Crazyflie's pieces of degree seven."""

import logging
from itertools import pairwise
from math import perm

import numpy as np

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.formulation.flatness import attitude_states
from flap_nlp.trajectory import Array, Trajectory

_MEMORY_PIECES = 31  # the firmware's 4096 bytes
_POSITION_TOLERANCE = 0.01  # m
_ACCELERATION_TOLERANCE = 0.5  # m/s^2
_YAW_TOLERANCE = np.radians(1.0)
_SHORTEST = 1e-3  # s
_PHASES = np.linspace(0, 1, 129)


def _basis(phases: Array, order: int) -> Array:
    return np.column_stack([perm(power, order) * phases ** max(power - order, 0) for power in range(8)])


def _fitter(orders: int) -> Array:
    """From [values at the phases; derivatives below `orders` at both ends] to the best polynomial with those ends."""
    values, ends = _basis(_PHASES, 0), np.vstack([_basis(_PHASES[[0, -1]], order) for order in range(orders)])
    free = np.linalg.svd(ends)[2][len(ends) :].T
    fit, through_ends = free @ np.linalg.pinv(values @ free), np.linalg.pinv(ends)
    return np.hstack([fit, through_ends - fit @ values @ through_ends])


_FIT_POSITION, _FIT_YAW = _fitter(3), _fitter(1)
_VALUES, _ACCELERATIONS = _basis(_PHASES, 0), _basis(_PHASES, 2)


def crazyflie_pieces(trajectory: Trajectory, vehicle: Vehicle) -> Array:
    """(pieces, 33): a duration, then eight coefficients in rising powers for each of x, y, z and yaw.

    Positions are exact when the pieces fit in the Crazyflie's memory. Otherwise neighbours are merged as far as
    the tolerances allow. Position, velocity, acceleration and yaw stay continuous.
    """
    if trajectory.duration < 100 * _SHORTEST:
        trajectory = trajectory.between(trajectory.start_time, trajectory.start_time + 100 * _SHORTEST)
    start, end = trajectory.start_time, trajectory.end_time
    knots = [start]
    for knot in trajectory.knot_times:
        if knots[-1] + _SHORTEST <= knot <= end - _SHORTEST:
            knots.append(float(knot))
    knots = [*knots, end] if len(knots) > 1 else [start, (start + end) / 2, end]  # one row loads as a flat array
    rows = [row for span in pairwise(knots) for row in _split(trajectory, vehicle, *span)]
    if len(rows) > _MEMORY_PIECES:
        rows = _merged(trajectory, vehicle, start + np.cumsum([0, *(row[0] for row in rows)]))
    if len(rows) > _MEMORY_PIECES:
        logging.getLogger(__name__).warning(
            "The Crazyflie trajectory has %d pieces and its memory holds %d: upload it in parts.",
            len(rows),
            _MEMORY_PIECES,
        )
    # Each piece finds its own heading; whole turns make them meet.
    table = np.array(rows)
    ends = (table[:-1, 25:] * table[:-1, :1] ** np.arange(8)).sum(axis=1)
    table[1:, 25] += 2 * np.pi * np.cumsum(np.rint((ends - table[1:, 25]) / (2 * np.pi)))
    return table


def _split(trajectory: Trajectory, vehicle: Vehicle, start: float, end: float) -> list[Array]:
    row, close = _fit(trajectory, vehicle, start, end)
    if close or end - start < 20 * _SHORTEST:
        return [row]
    middle = (start + end) / 2
    return _split(trajectory, vehicle, start, middle) + _split(trajectory, vehicle, middle, end)


def _merged(trajectory: Trajectory, vehicle: Vehicle, knots: Array) -> list[Array]:
    rows, first = [], 0
    while first < len(knots) - 1:
        last, row = first + 1, _fit(trajectory, vehicle, knots[first], knots[first + 1])[0]
        for further in range(first + 2, len(knots) - (first == 0)):
            longer, close = _fit(trajectory, vehicle, knots[first], knots[further])
            if close:
                last, row = further, longer
            elif further > last + 3:
                break
        rows.append(row)
        first = last
    return rows


def _fit(trajectory: Trajectory, vehicle: Vehicle, start: float, end: float) -> tuple[Array, bool]:
    """One piece, and whether it is within the tolerances."""
    duration = end - start
    states = trajectory.sample(start + duration * _PHASES)
    # The firmware sets the body's y axis square to its heading.
    left = attitude_states(vehicle, states).rotation[:, :, 1]
    yaw = np.unwrap(np.arctan2(-left[:, 0], left[:, 1]))
    offsets = states[:, 0, :3] - states[0, 0, :3]
    ends = [offsets[[0, -1]], *(states[[0, -1], order, :3] * duration**order for order in (1, 2))]
    fitted = np.column_stack([_FIT_POSITION @ np.vstack([offsets, *ends]), _FIT_YAW @ np.append(yaw, yaw[[0, -1]])])
    errors = (
        np.linalg.norm(_VALUES @ fitted[:, :3] - offsets, axis=1) / _POSITION_TOLERANCE,
        np.linalg.norm(_ACCELERATIONS @ fitted[:, :3] / duration**2 - states[:, 2, :3], axis=1)
        / _ACCELERATION_TOLERANCE,
        np.abs(_VALUES @ fitted[:, 3] - yaw) / _YAW_TOLERANCE,
    )
    fitted[0, :3] += states[0, 0, :3]
    coefficients = fitted / duration ** np.arange(8)[:, None]
    return np.append(duration, coefficients.T), bool(np.max(errors) < 0.95)  # a margin for between the samples
