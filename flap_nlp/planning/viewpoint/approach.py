"""A first guess for the paper's look, from a place that meets its visibility and safety criteria.

The route alone is a poor guess where it climbs, or where the vehicle is already at the boundary. The solver then puts
the look's end on the boundary point. The safeguard has no slope there, so the plan stays violent and sees nothing.
"""

import numpy as np

from flap_nlp.formulation.problem import Grid
from flap_nlp.planning.context import State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search.polyline import Polyline, norms
from flap_nlp.planning.viewpoint.aim import Aim
from flap_nlp.planning.viewpoint.vantage import STATIONS, TIME_TO_AIM
from flap_nlp.trajectory import Array

NEAR_ENOUGH = 0.05  # m or rad by which a place on the route may miss the criteria
LEAN = 0.07  # rad of tilt that the guess counts on
BRAKING_WEIGHT = 3.0  # on the safety criterion, beside each visibility criterion
DETOUR_FOR_MISS = 10.0  # m of detour that are worth a unit of missing them
FORK = 10.0  # cells before the boundary point at which a detour leaves the route


def approach(
    params: DerivedParameters, field: Grid, aim: Aim, path: Polyline, boundary: float, state: State
) -> tuple[Polyline, float, float]:
    """Return a path that passes a place to look from, and the metres along it to that place and to the boundary.

    `path` meets the boundary after `boundary` metres. It is kept if a place on it will do, or none in `field` is safe.
    """
    stations = np.linspace(min(TIME_TO_AIM * state.speed, boundary), boundary, STATIONS)
    will_do = _shortfall(params, aim, path.at(stations)) < NEAR_ENOUGH
    if will_do.any():
        return path, float(stations[will_do.argmax()]), boundary
    places = field.origin + 2 * field.voxel * np.argwhere(field.values[::2, ::2, ::2] >= params.safe_distance)
    if not len(places):
        return path, boundary / 2, boundary
    fork = boundary - FORK * params.voxel
    lead = path.between(0, fork).corners if fork > 0 else path.corners[:1]
    start = lead[-1] if fork > 0 else params.stopping_point(state)
    extra = norms(places - start) + norms(places - aim.look.boundary_point)
    place = places[(extra + DETOUR_FOR_MISS * _shortfall(params, aim, places)).argmin()]
    bent = Polyline(np.vstack([lead, place, path.between(boundary, path.length).corners]))
    return bent, Polyline(np.vstack([lead, place])).length, bent.length - (path.length - boundary)


def _shortfall(params: DerivedParameters, aim: Aim, eyes: Array) -> Array:
    """Return the sum of what a slow, nearly level vehicle that faces the target lacks of each criterion."""
    look, fov = aim.look, aim.fov
    sight, to_boundary = look.target - eyes, look.boundary_point - eyes
    distance, elevation = norms(sight), np.arctan2(sight[:, 2], np.hypot(sight[:, 0], sight[:, 1]))
    lacks = (
        np.abs(elevation - (fov.low + fov.high) / 2) - aim.view_share * fov.height / 2 - LEAN,
        distance - fov.far,
        fov.near - distance,
        distance * look.view_sine + sight @ look.normal,
        to_boundary @ look.normal,
        BRAKING_WEIGHT * (params.braking_margin + params.voxel - norms(to_boundary)),
    )
    return np.maximum(lacks, 0).sum(axis=0)
