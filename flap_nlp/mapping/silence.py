"""What the directions that return nothing prove, for a sensor that sees every surface within `silence_range`.

In the range image, a direction is silent as far as the nearest return round it, within the gaps of the sensor's
pattern. Its ray stops at the first obstacle. `health.py` and `shadows.py` say when and where silence proves nothing.
"""

import math

import numpy as np

from flap_nlp.jit import kernel, leaf, wide
from flap_nlp.mapping.chunks import Evidence, Pool, Table, evidence_at
from flap_nlp.mapping.range_image import PIXEL, Layer, Mask, RangeImage, is_in_view, least_around, stopped_and_passed
from flap_nlp.mapping.rays import RAY, SILENT, RayArray, Readings, ScanGeometry, rotated

WINDOW = 1.5  # gaps each way, in which a return ends a direction's silence
WIDEST_GAP = 2.0  # cells; a cloud's silence reaches only as far as its rays are this close together
BEFORE_RETURN = 2.0  # cells short of the nearest return, for noise and for slanted surfaces
_SHIFTS = (0.7548776662466927, 0.5698402909980532)  # their multiples fill the unit square evenly


def silent_rays(
    pool: Pool,
    scan: ScanGeometry,
    image: RangeImage,
    directions: Readings,
    rays: RayArray,
    blocked: Mask,
    gap: int,
    reach: float,
) -> RayArray:
    """Return the rays that a scan's silence stands for, up to `reach` cells long. Its readings are `gap` pixels apart.

    An image lists its silent readings. A cloud does not, so they are laid on a lattice that shifts from scan to scan.
    """
    if not image.silences.any():
        directions, reach = directions[:0], min(reach, WIDEST_GAP / (gap * PIXEL))
    nearest = np.where(blocked, np.float32(0), image.nearest)
    _leave_out_strays(image, rays, nearest, reach + BEFORE_RETURN)
    nearest = least_around(image.grid, nearest, int(WINDOW * gap + 0.5))
    return _lattice_rays(pool, scan, image, nearest, directions, gap, min(reach, scan.greatest))


@kernel
def _leave_out_strays(image: RangeImage, rays: RayArray, nearest: Layer, reach: float) -> None:
    """Take the lone returns in free cells out of `nearest`, or each raindrop would hide the sky round it."""
    for i in range(len(rays)):
        ray = rays[i]
        if (ray.found < 0) & (not ray.is_opaque) & (ray.length < reach):
            column, row = wide(ray.column), wide(ray.row)
            is_alone = stopped_and_passed(image, column, row, np.float64(ray.length))[0] <= 1
            if is_alone and image.returns[row, column] == 1 and nearest[row, column] > 0:
                nearest[row, column] = np.inf


@leaf
def _is_free_to_least_range(table: Table, evidence: Evidence, scan: ScanGeometry, x: float, y: float, z: float) -> bool:
    """Whether a direction's blind zone is known to be free. What lies in it returns nothing either."""
    for step in range(1, int(scan.least) + 1):
        i = scan.corner[0] + int(scan.eye[0] + step * x)
        j = scan.corner[1] + int(scan.eye[1] + step * y)
        k = scan.corner[2] + int(scan.eye[2] + step * z)
        if evidence_at(table, evidence, i, j, k) >= 0:
            return False
    return True


@kernel
def _lattice_rays(
    pool: Pool, scan: ScanGeometry, image: RangeImage, nearest: Layer, directions: Readings, gap: int, reach: float
) -> RayArray:
    """Return a ray for each silent block of `gap` pixels each way: along one of `directions`, if there are any."""
    grid, count = image.grid, 0
    rows, columns = -(-grid.rows // gap), -(-grid.columns // gap)
    rays, spots = np.empty(rows * columns, RAY), np.empty((columns, 3))
    shift_across, shift_up = scan.revision * _SHIFTS[0] % 1, scan.revision * _SHIFTS[1] % 1
    for block in range(columns):
        across = min((block + shift_across) * gap, grid.columns - 1e-6)
        azimuth = grid.right + across * grid.across
        spots[block, 0], spots[block, 1], spots[block, 2] = across, math.cos(azimuth), math.sin(azimuth)
    returns = np.empty(columns * gap, np.float32)
    for band in range(rows):
        up = min((band + shift_up) * gap, grid.rows - 1e-6)
        row, level, rise = int(up), math.cos(grid.bottom + up * grid.up), math.sin(grid.bottom + up * grid.up)
        for column in range(len(returns)):
            returns[column] = 0
        for part in range(band * gap, min((band + 1) * gap, grid.rows)):
            for column in range(grid.columns):
                returns[column] += image.returns[part, column]
        for block in range(columns):
            column, heard = int(spots[block, 0]), np.float32(0)
            for other in range(block * gap, (block + 1) * gap):
                heard += returns[np.uint64(other)]
            listed, length = image.silences[row, column], min(reach, nearest[row, column] - BEFORE_RETURN)
            if len(directions):
                at = 3 * image.silent[row, column]
                x, y, z = np.float64(directions[at]), np.float64(directions[at + 1]), np.float64(directions[at + 2])
                is_silent = listed > 0 and listed * gap * gap >= heard
            else:
                x, y, z = level * spots[block, 1], level * spots[block, 2], rise
                is_silent = heard == 0 and is_in_view(grid, x, z, 0.0)
            if not (is_silent and length > scan.least):
                continue
            x, y, z = rotated(scan.rotation, x, y, z)
            if _is_free_to_least_range(pool.table, pool.evidence, scan, x, y, z):
                ray, count = rays[count], count + 1
                ray.dx, ray.dy, ray.dz, ray.length = x, y, z, length
                ray.column, ray.row, ray.kind = column, row, SILENT
                ray.count = max(listed, 1) * gap * gap
    return rays[:count]
