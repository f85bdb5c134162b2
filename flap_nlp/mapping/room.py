"""How much room a body has in the map: the measure that the safety check trusts.

The body must keep within the fence and its zones, out of occupied cells, and a whole cell from unknown ones, since a
ray clears a cell though it crosses only part. Where that leaves no way through, a *close* measure applies. It takes an
obstacle to fill only the box that its returns lay in, and keeps no margin from an unknown cell that obstacles wall in.
A wire that has given few returns still fills its cells.
"""

from typing import NamedTuple

import numpy as np

from flap_nlp.jit import Matrix, Vector, kernel, leaf, wide
from flap_nlp.mapping.chunks import CONFIRMED, LAST, SHIFT, evidence_at, extent, is_thin, record_of, row_of, within
from flap_nlp.mapping.space import OCCUPIED_PAD, Clearances, Point, Space, cells_along, point_in
from flap_nlp.mapping.zones import room_from

UNKNOWN_MARGIN = 1.0  # cells
PLACING_RETURNS = 12  # fewer from something thin do not show where in its cell it lies, nor where it ends
YES, NO = np.True_, np.False_  # for a literal, Numba would compile what it is passed to once more
NOWHERE = (np.nan, np.nan, np.nan)  # an anchor that excuses nothing


class Room(NamedTuple):
    """Metres by which a body clears each thing. Under 0 it is too near."""

    solid: float  # obstacles and the fence
    unseen: float  # unknown space, with its margin
    away: Point  # from the nearest solid thing; not a unit vector


@leaf
def _offset(point: Point, x: int, y: int, z: int, slices: int) -> Point:
    """Return the offset in cells to a point from the box that `slices` marks in a cell. 0 marks all of the cell."""
    (x0, x1), (y0, y1), (z0, z1) = extent(slices, wide(0)), extent(slices, wide(1)), extent(slices, wide(2))
    px, py, pz = point[0] - x, point[1] - y, point[2] - z
    return px - min(max(px, x0), x1), py - min(max(py, y0), y1), pz - min(max(pz, z0), z1)


@leaf
def _size(offset: Point) -> float:
    return np.sqrt(offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2)


@leaf
def _spare(distance: float, needed: float, at_anchor: float) -> float:
    """Return by how much a distance exceeds what is needed, or what the anchor has if that is less."""
    return distance - (at_anchor if at_anchor < needed else needed)


@leaf
def _borders_free_space(space: Space, x: int, y: int, z: int) -> bool:
    for k in range(27):
        if evidence_at(space.table, space.evidence, x + k // 9 - 1, y + k // 3 % 3 - 1, z + k % 3 - 1) < 0:
            return True
    return False


@leaf
def _stands_free(space: Space, x: int, y: int, z: int) -> bool:
    """Whether no cell round one holds a solid surface, whose noise its returns may be."""
    for n in range(27):
        i, j, k = x + n // 9 - 1, y + n // 3 % 3 - 1, z + n % 3 - 1
        row = row_of(space.table, i >> SHIFT, j >> SHIFT, k >> SHIFT)
        if row >= 0 and space.evidence[row, within(i, j, k)] >= CONFIRMED:
            record = record_of(space.bricks, space.records, row, i, j, k)
            if record.returns >= PLACING_RETURNS and not is_thin(record):
                return False
    return True


@leaf
def _away_from_zone(space: Space, zone: int, point: Point, distance: float) -> Point:
    """Return what a step of a cell along each axis adds to a point's `distance` from a zone."""
    (x, y, z), zones, step = point, space.zones, space.voxel
    return (
        room_from(zones, zone, x + step, y, z) - distance,
        room_from(zones, zone, x, y + step, z) - distance,
        room_from(zones, zone, x, y, z + step) - distance,
    )


@leaf
def room_at(space: Space, point: Point, radius: float, most: float, close: bool, anchor: Point, unknown: bool) -> Room:
    """Return the room of a ball at `point`; `most` at most. Without `unknown`, unknown space is left out.

    Whatever a ball at `anchor` is already too near counts only if `point` is nearer still, so a vehicle that finds
    itself inside a margin can leave it.
    """
    voxel, whole = space.voxel, wide(0)
    here, there = (
        (point[0] / voxel, point[1] / voxel, point[2] / voxel),
        (anchor[0] / voxel, anchor[1] / voxel, anchor[2] / voxel),
    )
    size, solid, unseen, away = radius / voxel, most / voxel, most / voxel, (0.0, 0.0, 0.0)
    for face in range(6):
        axis, sign = face // 2, 1.0 - 2 * (face % 2)
        wall = space.fence[face % 2, axis] / voxel
        spare = _spare(sign * (here[axis] - wall), size, sign * (there[axis] - wall))
        if spare < solid:
            solid, away = spare, (sign * (axis == 0), sign * (axis == 1), sign * (axis == 2))
    for zone in range(len(space.zones.shapes)):
        distance = room_from(space.zones, zone, *point)
        if distance - radius < solid * voxel:
            spare = _spare(distance, radius, room_from(space.zones, zone, *anchor)) / voxel
            if spare < solid:
                solid, away = spare, _away_from_zone(space, zone, point, distance)

    px, py, pz = here[0] - 0.5, here[1] - 0.5, here[2] - 0.5
    reach = (size + most / voxel + UNKNOWN_MARGIN * unknown + OCCUPIED_PAD) ** 2
    for x in range(*cells_along(space, 0, px, reach)):
        for y in range(*cells_along(space, 1, py, reach - (x - px) ** 2)):
            level, row = (x - px) ** 2 + (y - py) ** 2, -1
            bottom, top = cells_along(space, 2, pz, reach - level)
            for z in range(bottom, top):
                if z == bottom or z & LAST == 0:
                    row = row_of(space.table, x >> SHIFT, y >> SHIFT, z >> SHIFT)
                value = 0 if row < 0 else space.evidence[row, within(x, y, z)]
                if value < 0 or (value == 0 and not unknown):
                    continue
                at_least = np.sqrt(level + (z - pz) ** 2) - OCCUPIED_PAD  # from the ball that holds the cell
                if value > 0 and at_least - size < solid:
                    record = record_of(space.bricks, space.records, row, x, y, z)
                    is_sparse = is_thin(record) and record.returns < PLACING_RETURNS
                    if close and not (is_sparse and _stands_free(space, x, y, z)):
                        slices = record.slices
                        offset = _offset(here, x, y, z, slices)
                        spare = _spare(_size(offset), size, _size(_offset(there, x, y, z, slices)))
                    else:
                        offset = px - x, py - y, pz - z
                        at_anchor = _size((there[0] - x - 0.5, there[1] - y - 0.5, there[2] - z - 0.5)) - OCCUPIED_PAD
                        spare = _spare(at_least, size, at_anchor)
                    if spare < solid:
                        solid, away = spare, offset
                elif value == 0 and at_least - size - UNKNOWN_MARGIN < unseen:
                    distance, at_anchor = _size(_offset(here, x, y, z, whole)), _size(_offset(there, x, y, z, whole))
                    spare = _spare(distance, size + UNKNOWN_MARGIN, at_anchor)
                    if close and spare < unseen and not _borders_free_space(space, x, y, z):
                        spare = _spare(distance, size, at_anchor)
                    unseen = min(unseen, spare)
    return Room(solid * voxel, unseen * voxel, away)


@kernel
def _rooms(space: Space, points: Matrix, radius: float, most: float, close: bool) -> tuple[Vector, Vector]:
    solid, unseen = np.empty(len(points)), np.empty(len(points))
    for i in range(len(points)):
        solid[i], unseen[i], _ = room_at(space, point_in(points, i), radius, most, close, NOWHERE, YES)
    return solid, unseen


def close_clearances(space: Space, points: Matrix, most: float) -> Clearances:
    """Return the clearances of (n, 3) points by the close measure; `most` metres at most."""
    return Clearances(*_rooms(space, np.ascontiguousarray(points), 0.0, most, True))
