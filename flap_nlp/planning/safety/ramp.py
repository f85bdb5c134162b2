"""Three quintics from any state to rest with no step in jerk, and so none in the body rate.

One quintic cannot do it: it has room for the jerk at neither end. Of the three-piece splines that can, this is the one
of least jerk energy. It is linear in the start state and the end pose, so it is solved once, for a unit duration.
"""

from math import perm

import numpy as np
from scipy.linalg import block_diag

from flap_nlp.jit import Matrix, Stack, Vector, kernel, leaf
from flap_nlp.trajectory import Array, Trajectory

SHARES = np.array([0.2, 0.6, 0.2])  # of the duration: the jerk builds up, does its work, and dies away
PIECES = len(SHARES)
_ORDERS = 4  # pose to jerk


def _derivatives(piece: int, time: float) -> Array:
    """Return the matrix from the coefficients of all pieces to one piece's state at a time."""
    rows = np.zeros((_ORDERS, PIECES, 6))
    for order in range(_ORDERS):
        rows[order, piece, order:] = [perm(k, order) * time ** (k - order) for k in range(order, 6)]
    return rows.reshape(_ORDERS, -1)


def _solve() -> tuple[Array, Array]:
    """Return the coefficients for a unit of each start derivative and of the end pose, and the cheapest end."""
    powers, factors = np.add.outer(range(3), range(3)) + 1, np.array([perm(k, 3) for k in (3, 4, 5)])
    energy = block_diag(
        *(block_diag(np.zeros((3, 3)), np.outer(factors, factors) * s**powers / powers) for s in SHARES)
    )
    knots = [_derivatives(i, SHARES[i]) - _derivatives(i + 1, 0.0) for i in range(PIECES - 1)]
    conditions = np.vstack([_derivatives(0, 0.0), _derivatives(PIECES - 1, SHARES[-1]), *knots])
    system = np.block([[energy, conditions.T], [conditions, np.zeros((len(conditions),) * 2)]])
    basis = np.linalg.inv(system)[: len(energy), len(energy) :][:, : _ORDERS + 1]
    cost = basis.T @ energy @ basis
    return basis.reshape(PIECES, 6, _ORDERS + 1).copy(), -cost[-1, :-1] / cost[-1, -1]


_BASIS, _COASTING = _solve()


@leaf
def coast(state: Matrix, duration: float, end: Vector) -> None:
    """Write the pose at which a ramp of this duration ends most gently."""
    for axis in range(4):
        ahead = 0.0
        for order in range(_ORDERS - 1, 0, -1):
            ahead = (ahead + _COASTING[order] * state[order, axis]) * duration
        end[axis] = state[0, axis] + ahead


@leaf
def fill_ramp(state: Matrix, end: Vector, duration: float, coefficients: Stack, durations: Vector) -> None:
    for piece in range(PIECES):
        durations[piece], scale = SHARES[piece] * duration, 1.0
        for k in range(6):
            for axis in range(4):
                value = 0.0
                for order in range(_ORDERS - 1, 0, -1):
                    value = (value + _BASIS[piece, k, order] * state[order, axis]) * duration
                value += _BASIS[piece, k, _ORDERS] * (end[axis] - state[0, axis])
                coefficients[piece, k, axis] = value * scale + (state[0, axis] if k == 0 else 0.0)
            scale /= duration


@kernel
def _ramp(state: Matrix, end: Vector, duration: float) -> tuple[Stack, Vector]:
    coefficients, durations = np.zeros((PIECES, 6, 4)), np.zeros(PIECES)
    if len(end) == 0:
        end = np.zeros(4)
        coast(state, duration, end)
    fill_ramp(state, end, duration, coefficients, durations)
    return coefficients, durations


def ramp(state: Array, end: Array | None, duration: float, start_time: float) -> Trajectory:
    """Return a trajectory from a (4, 4) state to rest at the pose `end` or, with None, wherever is gentlest."""
    coefficients, durations = _ramp(state, np.zeros(0) if end is None else end, duration)
    return Trajectory(coefficients, durations, start_time)
