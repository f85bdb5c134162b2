"""A guess about unknown space: a flat surface goes on beyond where it has been seen, unless it was seen to end.

The guess only makes a route dearer. Planes are fitted to the occupied cells in each eighth of a chunk, so a wall
that is turned off the map's axes is found like any other.
"""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from flap_nlp.jit import leaf
from flap_nlp.mapping.chunks import SIDE, evidence_at, row_of, within
from flap_nlp.mapping.planes import NO_CELLS, fitted_plane, with_cell
from flap_nlp.mapping.space import Point, Space

LEAST_CELLS = 12  # that a plane is fitted to
THICKEST = 0.4  # cells^2, their variance across it
NARROWEST = 1.0  # cells^2, about their least variance along it
_HALF = SIDE // 2
_REMEMBERED = 4096  # chunks; a power of two

PATCH = np.dtype([(name, "f4") for name in ("x", "y", "z", "nx", "ny", "nz")])  # its centre in cells, and its normal
FITTED_CHUNK = np.dtype([(name, "i8") for name in ("x", "y", "z", "revision", "count")])
Patches = Annotated[NDArray[Any], PATCH, 2]  # (chunks, 8), each from its chunk's first cell
FittedChunks = Annotated[NDArray[Any], FITTED_CHUNK, 1]


def empty_patches() -> tuple[FittedChunks, Patches]:
    return np.zeros(_REMEMBERED, FITTED_CHUNK), np.zeros((_REMEMBERED, 8), PATCH)


@leaf
def _fit(space: Space, row: int, first: tuple[int, int, int], patch: Any) -> bool:
    """Write the plane through the occupied cells in an eighth of a chunk. Return whether they make one."""
    moments = NO_CELLS
    for x in range(first[0], first[0] + _HALF):
        for y in range(first[1], first[1] + _HALF):
            for z in range(first[2], first[2] + _HALF):
                if space.evidence[row, within(x, y, z)] > 0:
                    moments = with_cell(moments, float(x), float(y), float(z))
    count = moments[0]
    if count < LEAST_CELLS:
        return False
    normal, across, product, total = fitted_plane(moments)
    patch.nx, patch.ny, patch.nz = normal
    patch.x, patch.y, patch.z = moments[1] / count + 0.5, moments[2] / count + 0.5, moments[3] / count + 0.5
    return across < THICKEST and product > NARROWEST * total


@leaf
def patches_of(space: Space, fitted: FittedChunks, patches: Patches, x: int, y: int, z: int) -> int:
    """Return the row of `patches` that holds a chunk's planes, fitted anew if it has changed; -1 if it has none."""
    row = row_of(space.table, x, y, z)
    if row < 0 or space.chunks[row].obstacles_changed == 0:
        return -1
    slot = (x & 15) << 8 | (y & 15) << 4 | z & 15
    entry, revision = fitted[slot], space.chunks[row].obstacles_changed
    if entry.x != x or entry.y != y or entry.z != z or entry.revision != revision:
        entry.x, entry.y, entry.z, entry.revision, count = x, y, z, revision, 0
        for eighth in range(8):
            first = (eighth >> 2) * _HALF, (eighth >> 1 & 1) * _HALF, (eighth & 1) * _HALF
            count += _fit(space, row, first, patches[slot, count])
        entry["count"] = count
    return slot


@leaf
def _is_free(space: Space, x: float, y: float, z: float) -> bool:
    return evidence_at(space.table, space.evidence, math.floor(x), math.floor(y), math.floor(z)) < 0


@leaf
def has_ended(space: Space, centre: Point, normal: Point, along: Point) -> bool:
    """Whether a plane has been seen to end within the offset `along` of its centre: cells are free on both sides."""
    steps = int(math.sqrt(along[0] ** 2 + along[1] ** 2 + along[2] ** 2) / 3) + 1
    for step in range(steps, 0, -1):
        share = step / steps
        x, y, z = centre[0] + share * along[0], centre[1] + share * along[1], centre[2] + share * along[2]
        if _is_free(space, x - normal[0], y - normal[1], z - normal[2]) and _is_free(
            space, x + normal[0], y + normal[1], z + normal[2]
        ):
            return True
    return False
