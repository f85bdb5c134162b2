"""What a scan proves of the cells between its rays, far off, where those are more than a cell apart.

Such a cell is taken as free when rays pass on every side of it and all go on beyond it. That can miss only what fits
between them: something compact, under two gaps across. A pole or a wire crosses many gaps, and is met.
It is done only in the corridor, since filling the whole view would cost as much as casting the missing rays.
"""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.jit import Matrix, kernel, leaf
from flap_nlp.mapping.chunks import LAST, Pool, claim_row, within
from flap_nlp.mapping.range_image import RangeImage, half_width, pixel_toward, wrapped
from flap_nlp.mapping.rays import ScanGeometry

LEAST_APART = 1.5  # cells; nearer than where rays are so far apart, they soon cross every cell themselves
GAPS_ACROSS = 2  # what is this many gaps across is met by a ray
CLEARED_BY = 2.0  # cells by which the rays must pass a cell


class Shell(NamedTuple):
    """Which cells to fill, in cells."""

    radius: float  # round each point
    nearest: float  # from the sensor
    farthest: float


@leaf
def _enclosed_depth(image: RangeImage, column: int, row: int, gap: int) -> float:
    """Return how far all the rays round a pixel went, or 0 unless there are some on each of its four sides."""
    grid, depth = image.grid, np.inf
    reach = half_width(grid, row, gap)
    to_right = to_left = below = above = 0.0
    for level in range(max(row - gap, 0), min(row + gap + 1, grid.rows)):
        for shift in range(-reach, reach + 1):
            other = wrapped(grid, column + shift)
            if other >= 0:
                depth, count = min(depth, image.nearest[level, other]), image.returns[level, other]
                to_right, to_left = to_right + count * (shift < 0), to_left + count * (shift > 0)
                below, above = below + count * (level < row), above + count * (level > row)
    return depth if min(to_right, to_left, below, above) > 0 else 0.0


@leaf
def _half_chord(points: Matrix, i: int, x: int, y: int, radius: float) -> float:
    """Return half the height of a ball in a column of cells."""
    return math.sqrt(max(radius**2 - (x + 0.5 - points[i, 0]) ** 2 - (y + 0.5 - points[i, 1]) ** 2, 0.0))


@kernel
def fill_between(pool: Pool, scan: ScanGeometry, image: RangeImage, gap: int, points: Matrix, shell: Shell) -> int:
    """Free such cells round each point, given in the scan's cells. Return how many were done before the pool filled."""
    eye, corner, grid, box = scan.eye, scan.corner, image.grid, scan.box
    depths = np.full((grid.rows, grid.columns), np.float32(-1))  # of the pixels that have been asked for
    for i in range(len(points)):
        px, py, pz = points[i, 0], points[i, 1], points[i, 2]
        for x in range(int(px - shell.radius), int(px + shell.radius) + 1):
            for y in range(int(py - shell.radius), int(py + shell.radius) + 1):
                half, row = _half_chord(points, i, x, y, shell.radius), -1
                bottom, top = int(max(pz - half + 0.5, box[0, 2])), int(min(pz + half + 0.5, box[1, 2]))
                for z in range(bottom, top):
                    if z == bottom or z & LAST == 0:
                        row = claim_row(pool, corner[0] + x, corner[1] + y, corner[2] + z, scan.revision)
                        if row < 0:
                            return i
                    if pool.evidence[np.uint64(row), np.uint64(within(x, y, z))] != 0:
                        continue
                    dx, dy, dz = x + 0.5 - eye[0], y + 0.5 - eye[1], z + 0.5 - eye[2]
                    distance = math.sqrt(dx * dx + dy * dy + dz * dz)
                    if not shell.nearest < distance < shell.farthest:
                        continue
                    column, level = pixel_toward(grid, scan, dx, dy, dz, 0.0)
                    if column < 0:
                        continue
                    if depths[level, column] < 0:
                        depths[level, column] = _enclosed_depth(image, column, level, gap)
                    if depths[level, column] >= distance + CLEARED_BY:
                        pool.evidence[row, within(x, y, z)], pool.chunks[row].changed = -1, scan.revision
    return len(points)
