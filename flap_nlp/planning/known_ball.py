"""Whether a vehicle can see its way out of the ball that it starts in."""

import math

from flap_nlp.mapping.space import UNKNOWN_PAD
from flap_nlp.planning.parameters import DerivedParameters


def least_known_radius(params: DerivedParameters) -> float:
    """Return the metres of known ball that a vehicle needs to set out.

    The view cuts a window in the ball's surface, and the body with its margins must fit through that. The vehicle
    widens the window by as much as it can tilt.
    """
    height = max(fov.high for fov in params.fovs) - min(fov.low for fov in params.fovs)
    half_angle = min(height / 2 + params.looking_tilt, math.pi / 2)
    return (params.passable + UNKNOWN_PAD * params.voxel) / math.sin(half_angle)


def known_radius_advice(params: DerivedParameters, known_radius: float) -> str:
    """Return what to change if a known ball is too small for the sensors and the margins, or nothing."""
    least = math.ceil(10 * least_known_radius(params)) / 10
    if known_radius >= least:
        return ""
    return (
        f"a known_radius of {known_radius:g} m is small for this view and margin, so the vehicle may be slow to set "
        f"out, or stuck: vouch for {least:g} m, or lower planner.tracking_error"
    )
