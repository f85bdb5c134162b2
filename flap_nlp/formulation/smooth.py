"""Smooth stand-ins for the hinge, the step and the norm."""

import casadi as ca


def hinge(residual: ca.SX, width: float) -> ca.SX:
    """L_1: zero up to 0, `residual - width / 2` beyond `width`, and twice differentiable."""
    share = residual * (1 / width)
    onset = (width - residual / 2) * share**2 * share
    return ca.if_else(residual <= 0, 0, ca.if_else(residual < width, onset, residual - width / 2))


def gate(value: ca.SX, width: ca.SX) -> ca.SX:
    """L_a: rises from 0 at `-width` to 1 at `width`, twice differentiable."""
    share = lesser(greater(value / width, -1), 1)
    return ca.if_else(share <= 0, (1 + share) ** 3 * (1 - share) / 2, 1 + (share - 1) ** 3 * (1 + share) / 2)


def norm(vector: ca.SX, rounding: float = 1e-3) -> ca.SX:
    """The Euclidean norm with its tip rounded off."""
    return ca.sqrt(ca.sumsqr(vector) + rounding**2)


def lesser(value: ca.SX, limit: ca.SX | float) -> ca.SX:
    """Unlike `fmin`, it passes on a `value` that is NaN, and its derivative needs no division."""
    return ca.if_else(limit < value, limit, value)


def greater(value: ca.SX, limit: ca.SX | float) -> ca.SX:
    """The counterpart of `lesser`."""
    return ca.if_else(value < limit, limit, value)
