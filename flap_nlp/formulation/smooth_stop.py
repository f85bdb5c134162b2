"""A stop that starts with the jerk of the state that it leaves and ends with none, so the body rate does not step.

One quintic has too few coefficients for that. Three, joined with a continuous jerk, have two to spare, and those
minimise the jerk energy. With time in units of the stop's duration, the coefficients are a fixed linear map of the
start and the end. Everything here is for one axis.
"""

from functools import cache
from math import perm

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from flap_nlp.trajectory import Array

SHARES = np.array([0.2, 0.6, 0.2])  # of the duration: the jerk builds up, does its work, and dies away
PIECES = len(SHARES)
ORDERS = 4  # pose to jerk
_DECIMALS = 10  # of the map that the C keeps, so that its zeros are exact


def pieces(start: ca.SX, duration: ca.SX, end: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The 6 x 3 coefficients and the three durations. `start` holds derivatives 0 to 3."""
    basis = ca.sparsify(ca.DM(unit_stop()[0][..., 1:].reshape(-1, ORDERS).round(_DECIMALS)))
    shapes = ca.reshape(basis @ ca.vertcat(_rates(start, duration), end - start[0]), 6, -1)
    coefficients = ca.vertcat(*(shapes[power, :] * (1 / duration) ** power for power in range(6)))
    coefficients[0, :] += start[0]
    return coefficients, duration * ca.DM(SHARES)


def easiest_end(start: ca.SX, duration: ca.SX) -> ca.SX:
    """The end that takes the least jerk energy."""
    return start[0] + ca.dot(ca.DM(unit_stop()[1][1:].round(_DECIMALS)), _rates(start, duration))


@cache
def unit_stop() -> tuple[Array, Array]:
    """Return the coefficients for a unit of each start derivative and of the end pose, and the cheapest end."""
    powers, factors = np.add.outer(range(3), range(3)) + 1, np.array([perm(k, 3) for k in (3, 4, 5)])
    energy = block_diag(
        *(block_diag(np.zeros((3, 3)), np.outer(factors, factors) * s**powers / powers) for s in SHARES)
    )
    knots = [_derivatives(i, SHARES[i]) - _derivatives(i + 1, 0.0) for i in range(PIECES - 1)]
    conditions = np.vstack([_derivatives(0, 0.0), _derivatives(PIECES - 1, SHARES[-1]), *knots])
    system = np.block([[energy, conditions.T], [conditions, np.zeros((len(conditions),) * 2)]])
    basis = np.linalg.inv(system)[: len(energy), len(energy) :][:, : ORDERS + 1]
    cost = basis.T @ energy @ basis
    return basis.reshape(PIECES, 6, ORDERS + 1).copy(), -cost[-1, :-1] / cost[-1, -1]


def _derivatives(piece: int, time: float) -> Array:
    """Return the matrix from the coefficients of all pieces to one piece's state at a time."""
    rows = np.zeros((ORDERS, PIECES, 6))
    for order in range(ORDERS):
        rows[order, piece, order:] = [perm(k, order) * time ** (k - order) for k in range(order, 6)]
    return rows.reshape(ORDERS, -1)


def _rates(start: ca.SX, duration: ca.SX) -> ca.SX:
    return ca.vertcat(*(start[order] * duration**order for order in (1, 2, 3)))
