"""Finite differences, extrapolated to a step of zero."""

from collections.abc import Callable

import numpy as np

from flap_nlp.trajectory import Array
from flap_nlp.verification.checks import relative_error

_STEPS = (1e-3, 1e-4, 1e-5, 1e-6)
_SETTLED = 1e-9


def slope_along(function: Callable[[Array], Array], point: Array, direction: Array) -> Array:
    """The derivative of each of a function's outputs along `direction`, by Richardson's method.

    A step across a voxel face or the join of a hinge spoils the extrapolation. That shows as two estimates that
    differ, and a shorter step is then tried. No exact derivative has a say in which is kept.
    """
    best, least = np.array(np.nan), np.inf
    for step in _STEPS:
        wide, middle, narrow = (
            (function(point + h * direction) - function(point - h * direction)) / (2 * h)
            for h in (step, step / 2, step / 4)
        )
        coarse, fine = (4 * middle - wide) / 3, (4 * narrow - middle) / 3
        doubt = relative_error(coarse, fine)
        if not doubt >= least:
            best, least = (16 * fine - coarse) / 15, doubt
        if least < _SETTLED:
            break
    return best
