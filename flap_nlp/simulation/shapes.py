"""Triangles of boxes, cylinders and solid cells, and exact distances to these shapes."""

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.trajectory import Array

MAX_TRIANGLES = 40_000_000
_CYLINDER_ERROR = 0.002  # m between a cylinder and its facets
_SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]])
# [axis, side, corner]: the two triangles of each face of the unit cube, anticlockwise from outside.
_FACES = np.array(
    [
        [np.roll(np.column_stack([np.full(6, side), _SQUARE[:: 2 * side - 1]]), axis, axis=1) for side in (0, 1)]
        for axis in range(3)
    ]
)


def box_triangles(low: Array, high: Array) -> Array:
    """Shape (12 n, 3, 3), for corners of shape (n, 3)."""
    return np.where(_FACES.reshape(-1, 3), high[:, None], low[:, None]).reshape(-1, 3, 3)


def cylinder_triangles(start: Array, end: Array, radius: float) -> Array:
    """The side and both ends, with corners on the true surface."""
    sides = int(np.clip(np.pi * np.sqrt(radius / (2 * _CYLINDER_ERROR)), 32, 512))
    axis = (end - start) / np.linalg.norm(end - start)
    across = np.cross(axis, np.eye(3)[np.argmin(np.abs(axis))])
    across *= radius / np.linalg.norm(across)
    angles = np.arange(sides)[:, None] * (2 * np.pi / sides)
    this = np.cos(angles) * across + np.sin(angles) * np.cross(axis, across)
    following, hub = np.roll(this, -1, axis=0), np.zeros_like(this)
    corners = [
        (start + this, start + following, end + following),
        (start + this, end + following, end + this),
        (start + hub, start + following, start + this),
        (end + hub, end + this, end + following),
    ]
    return np.concatenate([np.stack(triangle, axis=1) for triangle in corners])


def _keys(cells: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """One integer a cell, ordered as the rows are, with the lowest cell and the strides of that numbering."""
    low = cells.min(axis=0) - 1
    shape = cells.max(axis=0) - low + 2
    if np.prod(shape.astype(float)) > 2.0**62:
        raise InputError("the cloud spans too many cells; raise world.cell or remove its stray points")
    strides = np.array([shape[1] * shape[2], shape[2], 1])
    return (cells - low) @ strides, low, strides


def occupied_cells(points: Array, cell: float) -> NDArray[np.int64]:
    """The distinct `floor(point / cell)`, sorted."""
    keys, low, strides = _keys(np.floor(points / cell).astype(np.int64))
    keys.sort()
    x, rest = np.divmod(keys[np.concatenate([[True], keys[1:] != keys[:-1]])], strides[0])
    return np.column_stack([x, *np.divmod(rest, strides[1])]) + low


def cell_triangles(cells: NDArray[np.int64], cell: float, origin: Array) -> NDArray[np.float32]:
    """The faces of sorted cells that touch no other cell, relative to `origin`. Faces in a row become one."""
    keys, _, strides = _keys(cells)
    parts: list[NDArray[np.float32]] = []
    for axis, side in np.ndindex(3, 2):
        neighbours = keys + (2 * side - 1) * strides[axis]
        exposed = keys[np.minimum(np.searchsorted(keys, neighbours), len(keys) - 1)] != neighbours
        low = cells[exposed]
        high = low + 1
        for along in sorted({0, 1, 2} - {axis}, reverse=True):
            low, high = _merge(low, high, along)
        if sum(map(len, parts)) + 2 * len(low) > MAX_TRIANGLES:
            raise InputError(f"the cloud's cells need over {MAX_TRIANGLES:,} triangles; raise world.cell")
        corners = [(each * cell - origin).astype(np.float32)[:, None] for each in (high, low)]
        parts.append(np.where(_FACES[axis, side], corners[0], corners[1]).reshape(-1, 3, 3))
    return np.concatenate(parts)


def _merge(low: NDArray[np.int64], high: NDArray[np.int64], axis: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Join boxes, one cell long on `axis`, that follow one another along it with the same cross-section."""
    keys = _keys(low[:, [(axis + 1) % 3, (axis + 2) % 3, axis]])[0]
    order = np.argsort(keys, kind="stable")
    low, high = low[order], high[order]
    follows = (np.diff(keys[order]) == 1) & (np.diff((high - low).sum(axis=1)) == 0)
    return low[np.concatenate([[True], ~follows])], high[np.concatenate([~follows, [True]])]


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def _from_overshoot(overshoot: Array) -> Array:
    outside = np.maximum(overshoot, 0)
    return np.sqrt(_dot(outside, outside)) + np.minimum(overshoot.max(axis=-1), 0)


def box_distance(points: Array, low: Array, high: Array) -> Array:
    """Row by row; negative inside."""
    return _from_overshoot(np.maximum(low - points, points - high))


def cylinder_distance(points: Array, start: Array, end: Array, radius: Array) -> Array:
    """Row by row; negative inside."""
    length = np.linalg.norm(end - start, axis=-1)
    axis = (end - start) / length[..., None]
    offset = points - (start + end) / 2
    along = _dot(offset, axis)
    across = np.linalg.norm(offset - along[..., None] * axis, axis=-1)
    return _from_overshoot(np.stack([np.abs(along) - length / 2, across - radius], axis=-1))


def triangle_distance(points: Array, triangles: Array) -> Array:
    """Row by row: to the face where the point is over it, and otherwise to the nearest edge."""
    edges = np.roll(triangles, -1, axis=1) - triangles
    offsets = points[:, None] - triangles
    share = np.clip(_dot(offsets, edges) / np.maximum(_dot(edges, edges), 1e-300), 0, 1)
    to_edges = np.linalg.norm(offsets - share[..., None] * edges, axis=-1).min(axis=1)
    normal = np.cross(edges[:, 0], edges[:, 1])
    area = np.linalg.norm(normal, axis=1)
    over = (_dot(np.cross(edges, offsets), normal[:, None]) > 0).all(axis=1) & (area > 1e-14)
    return np.where(over, np.abs(_dot(offsets[:, 0], normal)) / np.maximum(area, 1e-300), to_edges)
