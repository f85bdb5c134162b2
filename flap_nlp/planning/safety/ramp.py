"""Three quintics from any state to rest with no step in jerk, and so none in the body rate.

`formulation/smooth_stop.py` derives them, for these kernels and for the exported C.
"""

import numpy as np

from flap_nlp.formulation.smooth_stop import ORDERS as _ORDERS
from flap_nlp.formulation.smooth_stop import PIECES, SHARES, unit_stop
from flap_nlp.jit import Matrix, Stack, Vector, kernel, leaf
from flap_nlp.trajectory import Array, Trajectory

_BASIS, _COASTING = unit_stop()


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
