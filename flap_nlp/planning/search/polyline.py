"""A path of straight segments, addressed by the distance along it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.jit import Matrix, Vector, kernel, leaf, plain
from flap_nlp.trajectory import Array

_NO_LENGTH = 1e-8  # m


def norms(vectors: Array) -> Array:
    """Return the length of each vector along the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def length(vector: Array) -> float:
    return math.hypot(*vector.tolist())


def unit(vector: Array) -> Array:
    """Return a vector's direction; x if it has none, as where a route has no length or doubles back."""
    size = length(vector)
    return vector / size if size > _NO_LENGTH else np.array([1.0, 0.0, 0.0])


def frame_along(forward: Array) -> Array:
    """Return three unit vectors as rows: forward, level to the left, and up."""
    x, y, z = unit(forward).tolist()
    level = math.hypot(x, y)
    c, s = (x / level, y / level) if level > _NO_LENGTH else (1.0, 0.0)
    return np.array([[x, y, z], [-s, c, 0], [-z * c, -z * s, level]])


@kernel
def _measure(corners: Matrix) -> Vector:
    along = np.zeros(len(corners))
    for i in range(1, len(corners)):
        square = 0.0
        for axis in range(3):
            square += (corners[i, axis] - corners[i - 1, axis]) ** 2
        along[i] = along[i - 1] + math.sqrt(square)
    return along


@leaf
def _place(corners: Matrix, along: Vector, distance: float, points: Matrix, row: int) -> None:
    i = 1
    while i < len(along) - 1 and along[i] < distance:
        i += 1
    share = min(max((distance - along[i - 1]) / max(along[i] - along[i - 1], _NO_LENGTH), 0.0), 1.0)
    for axis in range(3):
        points[row, axis] = corners[i - 1, axis] + share * (corners[i, axis] - corners[i - 1, axis])


@kernel
def _points_at(corners: Matrix, along: Vector, distances: Vector) -> Matrix:
    points = np.empty((len(distances), 3))
    for i in range(len(distances)):
        _place(corners, along, distances[i], points, i)
    return points


class Polyline:
    """A path through two or more corners."""

    def __init__(self, corners: ArrayLike) -> None:
        self.corners = plain(corners)
        self.along = _measure(self.corners)
        self.length = float(self.along[-1])

    def at(self, distances: ArrayLike) -> Array:
        """Return the points at these distances, clamped to the two ends."""
        where = np.asarray(distances, float)
        return _points_at(self.corners, self.along, where.flatten()).reshape(*where.shape, 3)

    def between(self, start: float, end: float) -> "Polyline":
        return Polyline(self.at([start, *(along for along in self.along.tolist() if start < along < end), end]))

    def sampled(self, spacing: float, start: float = 0.0, end: float = np.inf) -> tuple[Array, Array]:
        """Return evenly spaced distances from `start` to `end`, at most `spacing` apart, and their points."""
        span = max(min(end, self.length) - start, 0.0)
        count = int(span / spacing) + 1
        distances = start + np.arange(count + 1) * (span / count)
        return distances, _points_at(self.corners, self.along, distances)
