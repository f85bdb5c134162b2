"""A ray caster that needs no library: a balanced tree of boxes, in which node i holds nodes 2i and 2i + 1."""

import numpy as np
from numpy.typing import NDArray

from flap_nlp.jit import Indices, Matrix, Stack, Vector, Volume, kernel, leaf, plain, wide
from flap_nlp.trajectory import Array

Floats = NDArray[np.float32]

LEAF_TRIANGLES = 4  # at most
_DEEPEST = 64  # levels
_PAD = 1e-6  # m round each box, for rays that run along its faces
_OVERLAP = 1e-7  # of its edges by which a triangle grows, so that no ray slips between two
_LEVEL = 1e-30  # stands for a direction's zero, whose inverse is needed


class TriangleTree:
    """A `Caster`."""

    def __init__(self, triangles: Floats) -> None:
        depth = ((len(triangles) - 1) // LEAF_TRIANGLES).bit_length()
        leaves, centres = 1 << depth, triangles.mean(axis=1)
        count = -(-len(triangles) // leaves) * leaves  # some count twice, so that all leaves are of one size
        order: Indices = np.arange(count) % len(triangles)
        for level in range(depth):  # halve each node across its longest side
            order = order.reshape(1 << level, -1)
            longest = np.ptp(centres[order], axis=1).argmax(axis=1)
            halves = np.argpartition(centres[order, longest[:, None]], order.shape[1] // 2, axis=1)
            order = np.take_along_axis(order, halves, axis=1)
        self._triangles = plain(triangles[order.ravel()], np.float32)

        corners, self._boxes = self._triangles.reshape(leaves, -1, 3), np.zeros((2 * leaves, 2, 3))
        self._boxes[leaves:] = np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1) + np.array(
            [[-_PAD], [_PAD]]
        )
        for first in (1 << level for level in reversed(range(depth))):
            children = self._boxes[2 * first : 4 * first].reshape(first, 4, 3)
            self._boxes[first : 2 * first] = np.stack([children.min(axis=1), children.max(axis=1)], axis=1)

    def ranges(self, starts: Floats, rays: Floats, limits: Floats) -> Floats:
        return self._first_hits(starts, rays, np.array(limits, float))[0].astype(np.float32)

    def normals(self, starts: Floats, rays: Floats) -> Floats:
        _, hits = self._first_hits(starts, rays, np.full(len(rays), np.inf))
        first, second, third = self._triangles[hits].transpose(1, 0, 2)
        return np.where(hits[:, None] >= 0, np.cross(second - first, third - first), np.float32(0))

    def _first_hits(self, starts: Floats, rays: Floats, ranges: Array) -> tuple[Array, Indices]:
        hits = np.full(len(rays), -1, np.int64)
        room = np.empty(3), np.empty(_DEEPEST, np.int64), np.empty(_DEEPEST)
        _cast(self._boxes, self._triangles, plain(starts), plain(rays), ranges, hits, *room)
        return ranges, hits


@leaf
def _entry(boxes: Stack, node: int, start: Vector, inverse: Vector) -> float:
    """How far along the ray it enters a node's box; infinity if it misses."""
    enters, leaves = 0.0, np.inf
    for axis in range(3):
        low, high = (
            (boxes[node, 0, axis] - start[axis]) * inverse[axis],
            (boxes[node, 1, axis] - start[axis]) * inverse[axis],
        )
        enters, leaves = max(enters, min(low, high)), min(leaves, max(low, high))
    return enters if enters <= leaves else np.inf


@leaf
def _from(triangles: Volume, index: int, corner: int, start: Vector) -> tuple[float, float, float]:
    point = triangles[index, corner]
    return point[0] - start[0], point[1] - start[1], point[2] - start[2]


@leaf
def _volume(a: tuple[float, ...], b: tuple[float, ...], c: tuple[float, ...]) -> float:
    return a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2]) + a[2] * (b[0] * c[1] - b[1] * c[0])


@leaf
def _range(triangles: Volume, index: int, start: Vector, ray: tuple[float, float, float]) -> float:
    """The volumes that the ray spans with each edge are in proportion to its barycentric coordinates."""
    a, b, c = _from(triangles, index, 0, start), _from(triangles, index, 1, start), _from(triangles, index, 2, start)
    u, v, w = _volume(ray, b, c), _volume(ray, c, a), _volume(ray, a, b)
    scale = 1 / (u + v + w)
    if not min(u * scale, v * scale, w * scale) >= -_OVERLAP:
        return np.inf
    distance = _volume(a, b, c) * scale
    return distance if distance >= 0 else np.inf


@kernel
def _cast(
    boxes: Stack,
    triangles: Volume,
    starts: Matrix,
    rays: Matrix,
    ranges: Vector,
    hits: Indices,
    inverse: Vector,
    nodes: Indices,
    entries: Vector,
) -> None:
    """Shorten `ranges` to the first triangles, and list those in `hits`. The last three arrays are room to work in."""
    leaves = len(boxes) // 2
    each = len(triangles) // leaves
    for i in range(len(rays)):
        start, ray = starts[i], (rays[i, 0], rays[i, 1], rays[i, 2])
        for axis in range(3):
            inverse[axis] = 1 / (ray[axis] if ray[axis] != 0 else _LEVEL)
        nodes[0], entries[0], waiting = 1, 0.0, wide(1)
        while waiting:
            waiting -= 1
            node = nodes[waiting]
            if not entries[waiting] < ranges[i]:
                continue
            if node >= leaves:
                for index in range((node - leaves) * each, (node - leaves + 1) * each):
                    distance = _range(triangles, index, start, ray)
                    if distance < ranges[i]:
                        ranges[i], hits[i] = distance, index
                continue
            left, right = _entry(boxes, 2 * node, start, inverse), _entry(boxes, 2 * node + 1, start, inverse)
            nearer = 2 * node + (right < left)
            nodes[waiting], entries[waiting] = nearer ^ 1, max(left, right)
            nodes[waiting + 1], entries[waiting + 1] = nearer, min(left, right)
            waiting += 2
