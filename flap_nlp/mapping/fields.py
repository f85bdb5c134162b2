"""The two signed distance fields (ESDFs) that the optimiser reads, built on demand over the box that a plan needs."""

from typing import NamedTuple

import numpy as np

from flap_nlp.formulation.problem import Grid
from flap_nlp.jit import Indices, Matrix, Vector, Volume, kernel, leaf, wide
from flap_nlp.mapping.chunks import gather
from flap_nlp.mapping.distance import FREE_CELLS, OCCUPIED_CELLS, UNKNOWN_CELLS, VACANT_CELLS, squared_distances
from flap_nlp.mapping.room import close_clearances
from flap_nlp.mapping.space import OCCUPIED_PAD, UNKNOWN_PAD, Space
from flap_nlp.mapping.zones import outline_distance, room_at_height

_DEPTH = 5  # cells; how far the fields keep falling inside what they avoid
_CLOSE_NODES = 3  # half-cells each way from a point, that are measured closely
_AROUND = np.indices((2 * _CLOSE_NODES + 1,) * 3).reshape(3, -1).T - _CLOSE_NODES
_AROUND = _AROUND[np.linalg.norm(_AROUND, axis=1) <= _CLOSE_NODES]


class Fields(NamedTuple):
    safe: Grid  # E_s
    obstacle: Grid  # E_u


def distance_fields(space: Space, low: Vector, high: Vector, reach: int) -> Fields:
    """Return the whole map's ESDFs over the box from `low` to `high`, cut off at `reach` cells."""
    first = np.maximum(np.floor(low / space.voxel).astype(np.int64), space.inside[0] - 1)
    last = np.minimum(np.floor(high / space.voxel).astype(np.int64), space.inside[1] + 1)
    safe, obstacle = _fields(space, first, np.maximum(last - first + 1, 2), reach)
    origin = (first + 0.5) * space.voxel
    return Fields(Grid(safe, origin, space.voxel), Grid(obstacle, origin, space.voxel))


def refined(space: Space, fields: Fields, points: Matrix, least: float, most: float) -> Fields:
    """The same fields with nodes every half cell. Those round the points hold the close measure, `most` at most.

    A node with less than `least` from obstacles is left as it is: no measure would let the body there.
    """
    origin, step = fields.safe.origin, space.voxel / 2
    safe, obstacle = (_halved(grid.values) for grid in fields)
    nodes = (np.round((points - origin) / step).astype(np.int64)[:, None] + _AROUND).reshape(-1, 3)
    flat = np.unique(np.ravel_multi_index(tuple(nodes.T), safe.shape, mode="clip"))
    flat = flat[(obstacle.flat[flat] > least) & (safe.flat[flat] < most)]
    near = close_clearances(space, origin + step * np.column_stack(np.unravel_index(flat, safe.shape)), most)
    obstacle.flat[flat] = np.maximum(obstacle.flat[flat], near.solid)
    safe.flat[flat] = np.maximum(safe.flat[flat], np.minimum(near.solid, near.unseen))
    return Fields(Grid(safe, origin, step), Grid(obstacle, origin, step))


def _halved(values: Volume) -> Volume:
    """Return a grid with a node added between each two, by linear interpolation."""
    finer = np.empty([2 * size - 1 for size in values.shape], np.float32)
    finer[::2, ::2, ::2] = values
    for known in (finer[::2, ::2].T, finer[::2].swapaxes(0, 1), finer):  # along z, then y, then x
        np.add(known[:-1:2], known[2::2], out=known[1::2])
        known[1::2] /= 2
    return finer


@leaf
def _add_zone(space: Space, zone: int, first: Indices, reach: float, safe: Volume, obstacle: Volume) -> None:
    """Lower both fields to the distance from a zone, where that is under `reach` metres."""
    zones, voxel, (rows, columns, levels) = space.zones, space.voxel, safe.shape
    bottom, top = (first[2] + 0.5) * voxel, (first[2] + levels - 0.5) * voxel
    for i in range(rows):
        j = 0
        while j < columns:
            level = outline_distance(zones, zone, (first[0] + i + 0.5) * voxel, (first[1] + j + 0.5) * voxel)
            ends = min(room_at_height(zones, zone, level, bottom), room_at_height(zones, zone, level, top))
            spare = min(zones.shapes[zone].side * level, ends) - reach  # no height in this column has less
            for k in range(levels if spare < 0 else 0):
                obstacle[i, j, k] = min(obstacle[i, j, k], room_at_height(zones, zone, level, bottom + k * voxel))
                safe[i, j, k] = min(safe[i, j, k], obstacle[i, j, k])
            j += max(int(spare / voxel), 1)


@kernel
def _fields(space: Space, first: Indices, shape: Indices, reach: int) -> tuple[Volume, Volume]:
    rim, voxel, fence = max(reach, _DEPTH) - 1, space.voxel, space.fence
    corner, padded = np.empty(3, np.int64), np.empty(3, np.int64)
    for axis in range(3):
        corner[axis], padded[axis] = first[axis] - rim, shape[axis] + 2 * rim
    box, depth = gather(space.table, space.evidence, corner, padded, space.inside), wide(_DEPTH)
    to_occupied = squared_distances(box, padded, OCCUPIED_CELLS, reach)
    to_unknown = squared_distances(box, padded, UNKNOWN_CELLS, reach)
    to_vacant = squared_distances(box, padded, VACANT_CELLS, depth)
    to_free = squared_distances(box, padded, FREE_CELLS, depth)
    safe = np.empty((shape[0], shape[1], shape[2]), np.float32)
    obstacle, headroom = np.empty((shape[0], shape[1], shape[2]), np.float32), np.empty(shape[2], np.float32)
    for k in range(shape[2]):
        height = (first[2] + k + 0.5) * voxel
        headroom[k] = min(height - fence[0, 2], fence[1, 2] - height)
    size, one = np.float32(voxel), np.float32(1)
    for i in range(shape[0]):
        for j in range(shape[1]):
            x, y = (first[0] + i + 0.5) * voxel, (first[1] + j + 0.5) * voxel
            room = np.float32(min(x - fence[0, 0], fence[1, 0] - x, y - fence[0, 1], fence[1, 1] - y))
            at = ((i + rim) * padded[1] + j + rim) * padded[2] + rim
            occupied, unknown, vacant, free = to_occupied[at:], to_unknown[at:], to_vacant[at:], to_free[at:]
            safe_row, obstacle_row = safe[i, j], obstacle[i, j]
            for k in range(shape[2]):
                solid = np.sqrt(np.float32(occupied[k])) - np.sqrt(max(np.float32(vacant[k]), one)) + one
                unseen = np.sqrt(np.float32(unknown[k])) - np.sqrt(max(np.float32(free[k]), one)) + one
                obstacle_row[k] = min((solid - np.float32(OCCUPIED_PAD)) * size, min(room, headroom[k]))
                safe_row[k] = min((unseen - np.float32(UNKNOWN_PAD)) * size, obstacle_row[k])
    for zone in range(len(space.zones.shapes)):
        _add_zone(space, zone, first, reach * voxel, safe, obstacle)
    return safe, obstacle
