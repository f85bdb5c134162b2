"""Whether a vehicle can see its way out of the ball that it starts in."""

import math

from flap_nlp.mapping.space import UNKNOWN_PAD
from flap_nlp.planning.parameters import DerivedParameters


def least_known_radius(params: DerivedParameters) -> float:
    """Return the metres of known ball that a vehicle needs to set out at all."""
    return _radius_for(params, params.passable + UNKNOWN_PAD * params.voxel)


def known_radius_advice(params: DerivedParameters, known_radius: float) -> str:
    """Return what to change if a known ball is too small for the sensors and the margins, or nothing.

    It names a ball with room for the optimiser's whole clearance. With the least, only a perfect look opens the way.
    """
    if known_radius >= _rounded_up(least_known_radius(params)):
        return ""
    return (
        f"a known_radius of {known_radius:g} m is small for this view and margin, so the vehicle may be slow to set "
        f"out, or stuck: vouch for {_rounded_up(_radius_for(params, params.tube)):g} m, or lower planner.tracking_error"
    )


def _radius_for(params: DerivedParameters, half_width: float) -> float:
    """Return the radius of the ball in whose surface the view cuts a window of `half_width` metres.

    The vehicle widens the window by as much as it can tilt.
    """
    height = max(fov.high for fov in params.fovs) - min(fov.low for fov in params.fovs)
    return half_width / math.sin(min(height / 2 + params.looking_tilt, math.pi / 2))


def _rounded_up(metres: float) -> float:
    return math.ceil(10 * metres) / 10
