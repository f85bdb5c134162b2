"""The exact distance to the nearest of many shapes, by a tree of their bounding boxes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from flap_nlp.trajectory import Array

_BRANCHES = 4
_POINTS_AT_ONCE = 512


class ShapeTree:
    """Shapes in Morton order, grouped by four at each level. All points descend the tree together."""

    def __init__(
        self, low: Array, high: Array, anchors: Array, distance: Callable[[Array, NDArray[np.intp]], Array]
    ) -> None:
        """Each shape has a bounding box and an anchor on or in it; `distance` takes points and shapes row by row."""
        self._distance = distance
        self._order = _morton_order(anchors)
        self._levels = [(low[self._order], high[self._order], anchors[self._order])]
        while len(self._levels[0][0]) > 1:
            low, high, anchors = self._levels[0]
            firsts = np.arange(0, len(low), _BRANCHES)
            middles = np.minimum(firsts + _BRANCHES // 2, len(low) - 1)
            self._levels.insert(
                0, (np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts), anchors[middles])
            )

    def nearest(self, points: Array, limit: Array) -> Array:
        """The distance from each point to the nearest shape, or its `limit` if that is less."""
        best = np.array(limit, float)
        for first in range(0, len(points), _POINTS_AT_ONCE):
            rows = slice(first, first + _POINTS_AT_ONCE)
            self._descend(points[rows], best[rows])
        return best

    def _descend(self, points: Array, best: Array) -> None:
        point, node = np.arange(len(points)), np.zeros(len(points), np.intp)
        for low, high, anchors in self._levels[1:]:
            point, node = np.repeat(point, _BRANCHES), (node[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
            exists = node < len(low)
            point, node = point[exists], node[exists]
            here = points[point]
            np.minimum.at(best, point, _norm(here - anchors[node]))
            near = _norm(np.maximum(np.maximum(low[node] - here, here - high[node]), 0)) <= np.maximum(best[point], 0)
            point, node = point[near], node[near]
        np.minimum.at(best, point, self._distance(points[point], self._order[node]))


def _norm(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _morton_order(points: Array) -> NDArray[np.intp]:
    offsets = points - points.min(axis=0)
    steps = (offsets * (65535 / max(float(offsets.max()), 1e-9))).astype(np.intp)
    values = np.arange(65536)
    spread = np.sum([((values >> bit) & 1) << (3 * bit) for bit in range(16)], axis=0)
    return np.argsort(spread[steps] @ np.array([4, 2, 1]), kind="stable")
