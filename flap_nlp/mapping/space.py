"""The map as the planner reads it, and quick estimates of clearance and sight.

These measure from the centres of cells. A surface can lie anywhere in an occupied cell, so half a cell's diagonal
comes off the distance. From an unknown cell, half its width and the whole cell that the body keeps from it come off.
They guide the search and the optimiser; the safety check uses `room.py`.
"""

from typing import NamedTuple

import numpy as np

from flap_nlp.jit import IndexRows, Matrix, Vector, kernel, leaf
from flap_nlp.mapping.chunks import LAST, SHIFT, Bricks, Chunks, Evidence, Records, Table, evidence_at, row_of, within
from flap_nlp.mapping.zones import Prisms, zone_room

OCCUPIED_PAD = 0.87  # cells
UNKNOWN_PAD = 1.5  # cells
_SIGHT_STEPS = 1.5  # samples a cell, along a line of sight

Point = tuple[float, float, float]


class Prior(NamedTuple):
    """The cells of a map that was made beforehand. It may be wrong, so only the search reads it."""

    table: Table
    evidence: Evidence


class Space(NamedTuple):
    """A view of the map inside a fence, for compiled kernels."""

    table: Table
    evidence: Evidence
    chunks: Chunks
    bricks: Bricks
    records: Records
    revision: int
    forgot_at: int  # the revision at which the map last forgot places, or the zones changed
    voxel: float  # m
    fence: Matrix  # (2, 3) m
    inside: IndexRows  # (2, 3) the lowest and highest cell that the fence touches
    zones: Prisms  # which count as the fence does
    prior: Prior


class Clearances(NamedTuple):
    """The clearance of each of some points, in metres."""

    solid: Vector  # from obstacles and the fence
    unseen: Vector  # from unknown space


@leaf
def point_in(points: Matrix, row: int) -> Point:
    return points[row, 0], points[row, 1], points[row, 2]


@leaf
def fence_room(fence: Matrix, point: Point) -> float:
    x, y, z = point
    return min(x - fence[0, 0], fence[1, 0] - x, y - fence[0, 1], fence[1, 1] - y, z - fence[0, 2], fence[1, 2] - z)


@leaf
def evidence_at_point(space: Space, point: Point) -> int:
    x, y, z = np.floor(point[0] / space.voxel), np.floor(point[1] / space.voxel), np.floor(point[2] / space.voxel)
    return evidence_at(space.table, space.evidence, int(x), int(y), int(z))


@leaf
def cells_along(space: Space, axis: int, middle: float, square: float) -> tuple[int, int]:
    """The range of cells inside the fence, along an axis, within the root of `square` of `middle`. All in cells."""
    reach = np.sqrt(max(square, 0.0))
    first, last = int(np.ceil(middle - reach)), int(np.floor(middle + reach))
    return max(first, space.inside[0, axis]), min(last, space.inside[1, axis]) + 1


@leaf
def clearance(space: Space, point: Point, most: float) -> tuple[float, float]:
    """Return a point's clearance from obstacles and the fence, and from unknown space; `most` metres at most."""
    px, py, pz = point[0] / space.voxel - 0.5, point[1] / space.voxel - 0.5, point[2] / space.voxel - 0.5
    reach = to_occupied = to_unknown = (most / space.voxel + UNKNOWN_PAD) ** 2
    for x in range(*cells_along(space, 0, px, reach)):
        for y in range(*cells_along(space, 1, py, reach - (x - px) ** 2)):
            level, row = (x - px) ** 2 + (y - py) ** 2, -1
            bottom, top = cells_along(space, 2, pz, reach - level)
            for z in range(bottom, top):
                if z == bottom or z & LAST == 0:
                    row = row_of(space.table, x >> SHIFT, y >> SHIFT, z >> SHIFT)
                value = 0 if row < 0 else space.evidence[row, within(x, y, z)]
                if value > 0:
                    to_occupied = min(to_occupied, level + (z - pz) ** 2)
                elif value == 0:
                    to_unknown = min(to_unknown, level + (z - pz) ** 2)
    solid = min((np.sqrt(to_occupied) - OCCUPIED_PAD) * space.voxel, fence_room(space.fence, point), most)
    return min(solid, zone_room(space.zones, *point)), (np.sqrt(to_unknown) - UNKNOWN_PAD) * space.voxel


@kernel
def _clearances(space: Space, points: Matrix, most: float) -> tuple[Vector, Vector]:
    solid, unseen = np.empty(len(points)), np.empty(len(points))
    for i in range(len(points)):
        solid[i], unseen[i] = clearance(space, point_in(points, i), most)
    return solid, unseen


def clearances(space: Space, points: Matrix, most: float) -> Clearances:
    """Return the clearances of (n, 3) points; `most` metres at most."""
    return Clearances(*_clearances(space, np.ascontiguousarray(points), most))


@leaf
def sight(space: Space, eye: Point, target: Point) -> float:
    """The length of unknown space between two points, or infinity if an obstacle lies between them."""
    dx, dy, dz = target[0] - eye[0], target[1] - eye[1], target[2] - eye[2]
    steps, unknown = int(_SIGHT_STEPS * max(abs(dx), abs(dy), abs(dz)) / space.voxel) + 1, 0
    for step in range(1, steps):
        share = step / steps
        value = evidence_at_point(space, (eye[0] + share * dx, eye[1] + share * dy, eye[2] + share * dz))
        if value > 0:
            return np.inf
        unknown += value == 0
    return unknown * np.sqrt(dx * dx + dy * dy + dz * dz) / steps


@kernel
def sights(space: Space, eyes: Matrix, targets: Matrix) -> Matrix:
    """Return `sight` from each eye to each target, with a row for each eye."""
    lengths = np.empty((len(eyes), len(targets)))
    for i in range(len(eyes)):
        for j in range(len(targets)):
            lengths[i, j] = sight(space, point_in(eyes, i), point_in(targets, j))
    return lengths


@kernel
def are_unknown(space: Space, points: Matrix) -> Vector:
    """1 for each point in an unknown cell, and 0 for the others."""
    found = np.empty(len(points))
    for i in range(len(points)):
        found[i] = evidence_at_point(space, point_in(points, i)) == 0
    return found
