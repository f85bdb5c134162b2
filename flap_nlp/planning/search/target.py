"""Where a route should end, so that the vehicle arrives at its goal or passes its waypoint."""

import numpy as np

from flap_nlp.mapping.room import close_clearances
from flap_nlp.mapping.space import Space, clearances
from flap_nlp.planning.parameters import HEADROOM, SLACK, TOLERANCE, DerivedParameters
from flap_nlp.planning.search.polyline import length, norms, unit
from flap_nlp.planning.search.route import Goal
from flap_nlp.trajectory import Array

CORNER_CUT = 0.6  # of the pass radius, by which a waypoint is passed on the inside
_SHELLS = 3
_WAYS = np.array([way for way in np.ndindex(3, 3, 3) if way != (1, 1, 1)], float) - 1
_WAYS /= norms(_WAYS)[:, None]


def _places_round(place: Array, reach: float) -> Array:
    """Return a place, and then others in 26 directions on a few shells round it, out to `reach` metres."""
    shells = (reach * (shell + 1) / _SHELLS * _WAYS for shell in range(_SHELLS))
    return place + np.concatenate([np.zeros((1, 3)), *shells])


def resting_place(space: Space, params: DerivedParameters, goal: Array) -> Array:
    """Return the goal or, if an obstacle is too near it, the nearest place with room that still counts as arriving.

    So a goal on a floor is a landing. It asks for no more room than it needs, or that landing would end higher.
    """
    if clearances(space, goal[None], params.safe_distance).solid[0] >= params.passable:
        return goal
    places = _places_round(goal, HEADROOM * params.arrival)
    room = close_clearances(space, places, params.safe_distance).solid
    return places[np.minimum(room, params.radius + (SLACK + TOLERANCE) * params.voxel).argmax()]


def passing(
    space: Space, params: DerivedParameters, origin: Array, waypoint: Array, onward: Array, radius: float
) -> Goal:
    """Return how to pass within `radius` of a waypoint: on the inside of the bend, and as fast as that allows."""
    arriving, leaving = unit(waypoint - origin), unit(onward - waypoint)
    inside = waypoint + CORNER_CUT * radius * (leaving - arriving) / max(length(leaving - arriving), 1)
    has_room = clearances(space, inside[None], params.safe_distance).solid[0] >= params.passable
    through = (arriving + leaving) / 2  # as long as the cosine of half the bend
    able_to_stop = np.sqrt(params.gentle_acceleration * min(length(onward - waypoint), length(waypoint - origin)))
    speed = min(HEADROOM * params.speed, able_to_stop)
    return Goal(inside if has_room else waypoint, velocity=speed * through)
