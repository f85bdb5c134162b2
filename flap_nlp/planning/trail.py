"""Where the body has been measured: the way out for a vehicle that a pilot has left where it has seen too little."""

from collections import deque

import numpy as np

from flap_nlp.mapping.space import Space, clearances
from flap_nlp.planning.parameters import SLACK, TOLERANCE, DerivedParameters
from flap_nlp.planning.search.polyline import length, norms, unit
from flap_nlp.trajectory import Array

_MOST_PLACES = 2000


class Trail:
    """The last measured positions, half a cell apart or more."""

    def __init__(self, params: DerivedParameters, start: Array) -> None:
        self._params = params
        self._places: deque[Array] = deque([start], maxlen=_MOST_PLACES)

    def extend(self, place: Array) -> None:
        """Add a position. A gap wider than the body, as a jump in odometry makes, begins a new trail."""
        gap = length(place - self._places[-1])
        if gap > 2 * self._params.radius + self._params.voxel:
            self._places.clear()
        if gap > self._params.voxel / 2:
            self._places.append(place)

    def step_back(self, space: Space, position: Array) -> Array | None:
        """Return the end of a straight stretch back toward seen space; None unless unknown space hems the body in."""
        params = self._params
        if clearances(space, position[None], params.radius).unseen[0] >= params.radius:
            return None
        places = np.array([position, *reversed(self._places)])
        unseen = clearances(space, places, params.safe_distance).unseen
        roomy = np.flatnonzero(unseen >= params.safe_distance - TOLERANCE * params.voxel)
        if not len(roomy):
            return None
        nearest = int(norms(places[1 : roomy[0] + 1] - position).argmin()) + 1
        if length(places[nearest] - position) > params.radius:
            return None
        straying = SLACK * params.voxel
        for last in range(roomy[0], nearest - 1, -1):
            offsets = places[nearest : last + 1] - position
            if norms(np.cross(offsets, unit(offsets[-1]))).max() < straying:
                return places[last] if length(offsets[-1]) > straying else None
        return places[nearest]
