"""MINCO of order 3: the quintic spline of least jerk through given waypoints at given times.

The paper solves the banded system K(T) c = b for all coefficients. The same spline follows from a smaller system. A
quintic is fixed by the pose, velocity and acceleration at its two ends, so only the *rates* (velocity and acceleration)
at the inner knots are unknown. They minimise the jerk energy, which is quadratic in them and couples neighbours only:
a block-tridiagonal system with 2 x 2 blocks, shared by x, y, z and yaw. `eliminate` sweeps it forward and `substitute`
back, a knot at a time, so the same two steps serve any number of pieces.

Every matrix here has x, y, z and yaw down its rows.
"""

from math import perm

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.trajectory import Array

# A piece of unit duration is described by its step, and by the velocity and acceleration at its start and its end.
_ORDERS = (0, 1, 2, 1, 2)
# From those five to the coefficients of t^3, t^4 and t^5.
_UPPER = np.array([[10, -6, -1.5, -4, 0.5], [-15, 8, 1.5, 7, -1], [6, -3, -0.5, -3, 0.5]])
# From those coefficients to the jerk in shifted Legendre polynomials, whose squares integrate to 1, 1/3 and 1/5.
_LEGENDRE = np.array([[6.0, 12, 20], [0, 12, 30], [0, 0, 10]])
_NORMS = np.array([1.0, 3, 5])
_STIFFNESS = (_LEGENDRE @ _UPPER).T @ (_LEGENDRE @ _UPPER / _NORMS[:, None])


def quintic(poses: ca.SX, rates: ca.SX, duration: ca.SX) -> ca.SX:
    """The 4 x 6 coefficients between two knots. `poses` is 4 x 2, and `rates` is v0, a0, v1, a1."""
    ends = ca.horzcat(poses[:, 1] - poses[:, 0], rates) @ _powers(duration, _ORDERS)
    upper = ends @ ca.DM(_UPPER.T) @ _powers(1 / duration, (3, 4, 5))
    return ca.horzcat(poses[:, 0], rates[:, 0], rates[:, 1] / 2, upper)


def hermite(start: ArrayLike, end: ArrayLike, duration: ArrayLike) -> Array:
    """The same quintic in numbers: (..., 6, 4) coefficients from two (..., 3, 4) states and (...) durations."""
    first, last = np.broadcast_arrays(np.asarray(start, float), np.asarray(end, float))
    time = np.asarray(duration, float)[..., None, None]
    ends = np.concatenate([last[..., :1, :] - first[..., :1, :], first[..., 1:, :], last[..., 1:, :]], axis=-2)
    upper = _UPPER @ (ends * time ** np.array(_ORDERS)[:, None]) / time ** np.arange(3, 6)[:, None]
    coefficients = np.empty((*upper.shape[:-2], 6, upper.shape[-1]))
    coefficients[..., :3, :] = first
    coefficients[..., 2, :] /= 2
    coefficients[..., 3:, :] = upper
    return coefficients


def state_at(coefficients: ca.SX, time: ca.SX) -> ca.SX:
    """4 x 4: the pose and its first three derivatives."""
    powers = _powers(time, range(6))
    return ca.horzcat(
        *(
            sum(coefficients[:, k] * (perm(k, order) * powers[k - order, k - order]) for k in range(order, 6))
            for order in range(4)
        )
    )


def jerk_modes(coefficients: ca.SX, duration: ca.SX) -> ca.SX:
    """4 x 3: the squares in a row add up to the integral of that row's squared jerk."""
    modes = ca.sparsify(ca.DM(_LEGENDRE.T / np.sqrt(_NORMS)))
    return coefficients[:, 3:] @ (_powers(duration, range(3)) * ca.sqrt(duration)) @ modes


def snap_modes(coefficients: ca.SX, duration: ca.SX) -> ca.SX:
    """4 x 2: the same for the snap, which is linear in time: its mean, and its slope."""
    slope = 60 * coefficients[:, 5] * duration
    return ca.horzcat(24 * coefficients[:, 4] + slope, slope / np.sqrt(3)) * ca.sqrt(duration)


def first_sweep(rates: ca.SX) -> ca.SX:
    """The sweep at the first knot, whose rates are given."""
    return ca.vertcat(rates, ca.SX.zeros(2, 2))


def eliminate(sweep: ca.SX, poses: ca.SX, durations: ca.SX) -> ca.SX:
    """The sweep at a knot, from that at the knot before, the three poses round it and the two durations.

    A sweep stacks a 4 x 2 offset on a 2 x 2 gain: a knot's rates are the offset less the next knot's times the gain.
    """
    before, after = _stiffness(durations[0]), _stiffness(durations[1])
    step, start, end = 0, slice(1, 3), slice(3, 5)
    pivot = before[end, end] + after[start, start] - sweep[4:, :] @ before[start, end]
    load = (
        (poses[:, 1] - poses[:, 0]) @ before[step, end]
        + (poses[:, 2] - poses[:, 1]) @ after[step, start]
        + sweep[:4, :] @ before[start, end]
    )
    adjugate = ca.blockcat([[pivot[1, 1], -pivot[0, 1]], [-pivot[1, 0], pivot[0, 0]]])
    return ca.vertcat(-load, after[end, start]) @ (adjugate / ca.det(pivot))


def substitute(sweep: ca.SX, next_rates: ca.SX) -> ca.SX:
    """The 4 x 2 rates at a knot, from its sweep and the rates at the next knot."""
    return sweep[:4, :] - next_rates @ sweep[4:, :]


def spline(poses: ca.SX, durations: ca.SX, first_rates: ca.SX, last_rates: ca.SX) -> list[ca.SX]:
    """The coefficients of each piece, through the 4 x (pieces + 1) `poses`."""
    pieces = durations.numel()
    sweeps = [first_sweep(first_rates)]
    for knot in range(1, pieces):
        sweeps.append(eliminate(sweeps[-1], poses[:, knot - 1 : knot + 2], durations[knot - 1 : knot + 1]))
    rates = [last_rates]
    for sweep in reversed(sweeps):
        rates.insert(0, substitute(sweep, rates[0]))
    return [quintic(poses[:, i : i + 2], ca.horzcat(*rates[i : i + 2]), durations[i]) for i in range(pieces)]


def _powers(base: ca.SX, exponents: range | tuple[int, ...]) -> ca.SX:
    """A diagonal matrix of powers, by multiplication alone."""
    powers = [ca.SX(1)]
    for exponent in range(1, max(exponents) + 1):
        powers.append(base if exponent == 1 else powers[exponent // 2] * powers[exponent - exponent // 2])
    return ca.diag(ca.vertcat(*(powers[exponent] for exponent in exponents)))


def _stiffness(duration: ca.SX) -> ca.SX:
    """The jerk energy of a piece as a quadratic form in its step and its four rates."""
    inverse = ca.diag(_powers(1 / duration, range(6)))
    return ca.blockcat(
        [[_STIFFNESS[i, j] * inverse[5 - a - b] for j, b in enumerate(_ORDERS)] for i, a in enumerate(_ORDERS)]
    )
