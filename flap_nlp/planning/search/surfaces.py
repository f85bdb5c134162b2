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
    n = sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
    for x in range(first[0], first[0] + _HALF):
        for y in range(first[1], first[1] + _HALF):
            for z in range(first[2], first[2] + _HALF):
                if space.evidence[row, within(x, y, z)] > 0:
                    n, sx, sy, sz = n + 1, sx + x, sy + y, sz + z
                    xx, xy, xz, yy, yz, zz = xx + x * x, xy + x * y, xz + x * z, yy + y * y, yz + y * z, zz + z * z
    if n < LEAST_CELLS:
        return False
    sx, sy, sz = sx / n, sy / n, sz / n
    xx, xy, xz = xx / n - sx * sx, xy / n - sx * sy, xz / n - sx * sz
    yy, yz, zz = yy / n - sy * sy, yz / n - sy * sz, zz / n - sz * sz
    # The covariance's adjugate has the normal for its greatest eigenvector, and so nearly for its greatest column.
    a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    d, e, f = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    nx, ny, nz = (a, d, e) if a >= max(b, c) else (d, b, f) if b >= c else (e, f, c)
    nx, ny, nz = a * nx + d * ny + e * nz, d * nx + b * ny + f * nz, e * nx + f * ny + c * nz
    size = math.sqrt(nx * nx + ny * ny + nz * nz) + 1e-12
    nx, ny, nz = nx / size, ny / size, nz / size
    across = xx * nx * nx + yy * ny * ny + zz * nz * nz + 2 * (xy * nx * ny + xz * nx * nz + yz * ny * nz)
    patch.x, patch.y, patch.z, patch.nx, patch.ny, patch.nz = sx + 0.5, sy + 0.5, sz + 0.5, nx, ny, nz
    return across < THICKEST and a + b + c > NARROWEST * (xx + yy + zz)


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
