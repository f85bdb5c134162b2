"""The way back to where the vehicle set out: the path that it has flown, pulled tight through seen space."""

import numpy as np

from flap_nlp.mapping.space import Space, clearances
from flap_nlp.planning.parameters import PATH_STEP, DerivedParameters
from flap_nlp.planning.search.polyline import Polyline, length, norms
from flap_nlp.trajectory import Array


class WayHome:
    """Its length says how long a return would take, and the map forgets the cells along it last."""

    def __init__(self, params: DerivedParameters, start: Array) -> None:
        self._params = params
        self._corners = np.array([start])
        self.length = 0.0  # m

    def extend(self, space: Space, place: Array) -> None:
        """Add the vehicle's place, by a clear line from the earliest or the latest corner near by, if there is one."""
        corners = self._corners
        if length(place - corners[-1]) < self._params.tube:
            return
        near = np.flatnonzero(norms(corners[:-1] - place) < self._params.horizon)
        tried = dict.fromkeys([*near[:1], *near[-1:]])
        last = next((index for index in tried if self._is_clear(space, corners[index], place)), len(corners) - 1)
        self._corners = np.concatenate([corners[: last + 1], [place]])
        self.length = float(norms(np.diff(self._corners, axis=0)).sum())

    def points(self, spacing: float) -> Array:
        """Return (n, 3) points along it, at most `spacing` metres apart."""
        return self._corners if len(self._corners) == 1 else Polyline(self._corners).sampled(spacing)[1]

    def _is_clear(self, space: Space, start: Array, end: Array) -> bool:
        params = self._params
        points = np.linspace(start, end, int(length(end - start) / (2 * PATH_STEP * params.voxel)) + 2)[1:-1]
        return bool((np.minimum(*clearances(space, points, params.radius)) >= params.radius - params.voxel).all())
