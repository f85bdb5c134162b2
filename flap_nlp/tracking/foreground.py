"""Foreground segmentation: which of a scan's returns may come from something that moves, and how they cluster.

The background is every obstacle that was there when its place was first seen, that is porous, or that has stood for a
while. Wires, nets, railings and mirrors are porous, so they never become foreground.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from flap_nlp.jit import Indices, Matrix, kernel, leaf, wide
from flap_nlp.mapping.chunks import SUSPECT, Evidence, Pool, Table, evidence_at
from flap_nlp.mapping.range_image import RangeImage, is_opaque
from flap_nlp.mapping.rays import RETURN, RayArray, ScanGeometry

NOBODY = -1

POINT = np.dtype(
    [
        ("ray", "i8"),
        ("place", "f8", 3),  # in the map's cells
        ("owner", "i8"),  # the gate that it lies in, or NOBODY
        ("is_opaque", "?"),
        ("is_apart", "?"),  # from the background
    ],
    align=True,
)
# An upright cylinder, in the map's cells. Within `core` of its axis it takes any return that is not background.
GATE = np.dtype([(name, "f8") for name in ("x", "y", "radius", "core", "bottom", "top")])
ARRIVAL = np.dtype([("key", "i8"), ("time", "f8")])
Points = Annotated[NDArray[Any], POINT, 1]
Gates = Annotated[NDArray[Any], GATE, 1]
Arrivals = Annotated[NDArray[Any], ARRIVAL, 1]  # when foreground entered cells; one that is overwritten is background

SETTLING = 1.5  # s after which an obstacle that has appeared is background
_ARRIVAL_BITS = 16


def no_arrivals() -> Arrivals:
    arrivals = np.zeros(1 << _ARRIVAL_BITS, ARRIVAL)
    arrivals["time"] = -np.inf
    return arrivals


@leaf
def _key_of(x: int, y: int, z: int) -> tuple[int, np.uint64]:
    """Return a cell's key, and the entry that its arrival belongs in."""
    key = (x << 42) + (y << 21) + z
    return key, (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - _ARRIVAL_BITS)


@leaf
def _has_arrived_lately(arrivals: Arrivals, time: float, x: int, y: int, z: int) -> bool:
    key, entry = _key_of(x, y, z)
    return arrivals[entry].key == key and abs(time - arrivals[entry].time) < SETTLING


@leaf
def _owner(gates: Gates, x: int, y: int, z: int) -> tuple[int, bool]:
    """Return the gate whose axis is nearest, of those that hold a cell, and whether its core does."""
    owner, least = wide(NOBODY), np.inf
    for k in range(len(gates)):
        gate = gates[k]
        square = (x + 0.5 - gate.x) ** 2 + (y + 0.5 - gate.y) ** 2
        if square < min(gate.radius**2, least) and gate.bottom < z + 0.5 < gate.top:
            owner, least = k, square
    return owner, owner != NOBODY and least < gates[owner].core ** 2


MOST_BACKGROUND = 2  # of the 26 neighbours of a cell that is apart


@leaf
def _is_apart(table: Table, evidence: Evidence, arrivals: Arrivals, time: float, x: int, y: int, z: int) -> bool:
    background = 0
    for i in range(x - 1, x + 2):
        for j in range(y - 1, y + 2):
            for k in range(z - 1, z + 2):
                if evidence_at(table, evidence, i, j, k) > 0:
                    background += not _has_arrived_lately(arrivals, time, i, j, k)
        if background > MOST_BACKGROUND:
            return False
    return True


LOOKED_BEHIND = 3  # cells


@leaf
def _behind(table: Table, evidence: Evidence, arrivals: Arrivals, time: float, scan: ScanGeometry, ray: Any) -> int:
    """Return what lies just behind a return: 1 for background, or else -1 for space that has been free, or else 0."""
    found = 0
    for step in range(1, LOOKED_BEHIND + 1):
        x = scan.corner[0] + int(scan.eye[0] + (ray.length + step) * ray.dx)
        y = scan.corner[1] + int(scan.eye[1] + (ray.length + step) * ray.dy)
        z = scan.corner[2] + int(scan.eye[2] + (ray.length + step) * ray.dz)
        value = evidence_at(table, evidence, x, y, z)
        if value > 0 and not _has_arrived_lately(arrivals, time, x, y, z):
            return 1
        found = -1 if value < 0 or (value > 0 and ray.found != 0) else found
    return found


GROUND_ROWS = (2, 3)  # pixels above and below a return, at which the slope of its surface is judged
GROUND_STEP = 2.5  # cells by which the range changes to there on the ground, and not on anything upright


@leaf
def _is_on_ground(image: RangeImage, ray: Any) -> bool:
    """Whether the range falls below a return and rises above it. A noisy floor would join all that stands on it."""
    here, falls, is_level = image.farthest[ray.row, ray.column], False, False
    for rows in GROUND_ROWS:
        below = image.farthest[ray.row - rows, ray.column] if ray.row >= rows else 0.0
        above = image.farthest[ray.row + rows, ray.column] if ray.row + rows < image.grid.rows else 0.0
        falls |= 0 < below < here - GROUND_STEP
        is_level |= abs(above - here) < GROUND_STEP
    return falls and not is_level


@kernel
def find_foreground(
    pool: Pool, rays: RayArray, scan: ScanGeometry, image: RangeImage, gates: Gates, arrivals: Arrivals, time: float
) -> Points:
    """Return a scan's foreground, before the map takes the scan, and note where it has just arrived."""
    table, evidence, (cx, cy, cz) = pool.table, pool.evidence, scan.corner
    points, count = np.empty(len(rays), POINT), 0
    for i in range(len(rays)):
        ray = rays[i]
        x, y, z = cx + ray.x, cy + ray.y, cz + ray.z
        if ray.kind != RETURN or (ray.found > 0 and not _has_arrived_lately(arrivals, time, x, y, z)):
            continue
        owner, is_in_core = _owner(gates, x, y, z)
        if owner == NOBODY and ray.found < 0 and not ray.is_opaque:
            continue
        behind = -1 if is_in_core else _behind(table, evidence, arrivals, time, scan, ray)
        if (ray.found == 0 and behind >= 0) or (not is_in_core and _is_on_ground(image, ray)):
            continue
        is_solid = ray.is_opaque if ray.found < 0 else is_opaque(image, ray)
        if ray.found <= 0 and (is_solid or owner != NOBODY):
            key, entry = _key_of(x, y, z)
            arrivals[entry].key, arrivals[entry].time = key, time
        # A new thing stands where space was free. A cell that has returned before is likely noise, or foliage.
        if behind >= 0 or (owner == NOBODY and (ray.found == SUSPECT or not is_solid)):
            continue
        point, count = points[count], count + 1
        point.ray, point.owner, point.is_opaque = i, owner, is_solid
        point.is_apart = _is_apart(table, evidence, arrivals, time, x, y, z)
        for axis, direction in enumerate((ray.dx, ray.dy, ray.dz)):
            point.place[axis] = scan.corner[axis] + scan.eye[axis] + ray.length * direction
    return points[:count]


LINK = 2.5  # cells between returns of one thing, level
UPRIGHT_LINK = 6.0  # and upright


@kernel
def cluster_labels(cells: Matrix) -> Indices:
    """Return for each point, in cells, the index of the first that it is linked to, directly or through others."""
    labels, waiting = np.full(len(cells), -1), np.empty(len(cells), np.int64)
    for first in range(len(cells)):
        if labels[first] >= 0:
            continue
        labels[first], waiting[0], count = first, first, 1
        while count:
            count -= 1
            x, y, z = cells[waiting[count], 0], cells[waiting[count], 1], cells[waiting[count], 2]
            for k in range(first + 1, len(cells)):
                if labels[k] < 0:
                    level = (cells[k, 0] - x) ** 2 + (cells[k, 1] - y) ** 2
                    if level / LINK**2 + (cells[k, 2] - z) ** 2 / UPRIGHT_LINK**2 <= 1:
                        labels[k], waiting[count] = first, k
                        count += 1
    return labels
