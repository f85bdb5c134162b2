"""Whether a ray that went through a flat surface shows that the surface has gone.

Glass, a mirror and a wet floor return the rays that meet them steeply, and reflect the others, which then seem to pass
through. So against a flat surface only a ray counts that is steeper than the last one which it returned.
"""

import math
from typing import Any

import numpy as np

from flap_nlp.jit import leaf, wide
from flap_nlp.mapping.chunks import Pool
from flap_nlp.mapping.neighbours import Neighbours, gather_neighbours
from flap_nlp.mapping.planes import NO_CELLS, fitted_plane, with_cell
from flap_nlp.mapping.range_image import RangeImage, pixel_toward, wrapped
from flap_nlp.mapping.rays import ScanGeometry

# What a ray that passes through an obstacle's cell shows.
GONE = 0
GONE_IF_IT_LASTS = 1  # the surface should have returned it, unless the sensor is just moving out of its glint
NOTHING = 2

PLANE_REACH = 2  # cells round a cell to which a plane is fitted
_LINE_STEPS = 127  # of a record's `line_x` and `line_y`


@leaf
def note_line(record: Any, ray: Any) -> None:
    """Keep the line of a ray in a record: its upward direction over the sum of its sizes, to about half a degree."""
    scale = math.copysign(_LINE_STEPS / (abs(ray.dx) + abs(ray.dy) + abs(ray.dz)), ray.dz)
    record.line_x = int(ray.dx * scale + (_LINE_STEPS + 1.5)) - (_LINE_STEPS + 1)
    record.line_y = int(ray.dy * scale + (_LINE_STEPS + 1.5)) - (_LINE_STEPS + 1)


@leaf
def _angle_to_last_ray(record: Any, x: float, y: float, z: float) -> float:
    """Return the radians between a unit vector's line and that of a cell's last return."""
    a, b = float(record.line_x), float(record.line_y)
    c = max(_LINE_STEPS - abs(a) - abs(b), 0.0)
    return math.acos(min(abs(a * x + b * y + c * z) / math.sqrt(a * a + b * b + c * c), 1.0))


LEAST_PLANE_CELLS = 6
LEAST_PLANE_SPREAD = 0.35  # cells^4, the product of the two greater variances: 3 x 3 cells have 0.44, a line has none
THICKEST_PLANE = 0.12  # cells^2, the least variance


@leaf
def _plane_normal(cells: Neighbours, count: int) -> tuple[float, float, float]:
    """Return the unit normal of the plane that the occupied ones of some cells lie in, or zeros if there is none."""
    moments = NO_CELLS
    for i in range(count):
        if cells[i].evidence > 0:
            moments = with_cell(moments, np.float64(cells[i].x), np.float64(cells[i].y), np.float64(cells[i].z))
    if moments[0] < LEAST_PLANE_CELLS:
        return 0.0, 0.0, 0.0
    normal, thickness, spread, _ = fitted_plane(moments)
    return normal if spread >= LEAST_PLANE_SPREAD and thickness <= THICKEST_PLANE else (0.0, 0.0, 0.0)


STEEPER = math.radians(5)  # than the last return, beyond the error of a normal
HEAD_ON = math.radians(20)  # from the normal, within which a surface is assumed to return some rays
SAME_LINE = math.radians(1.5)  # and the angle of one cell
NEAR_FOOT = 7.0  # cells from where the sensor faces a plane squarely, within which it has gone if it has gone there
GLINT_WINDOW = 3  # pixels each way
GLINT_DEPTH = 2.0  # cells


@leaf
def _is_seen_through(image: RangeImage, scan: ScanGeometry, x: float, y: float, z: float) -> bool:
    """Whether a place, given from the sensor, is in view and all the rays round it go on beyond it."""
    grid, beyond = image.grid, math.sqrt(x * x + y * y + z * z) + GLINT_DEPTH
    column, row = pixel_toward(grid, scan, x, y, z, float(GLINT_WINDOW))
    if column < 0:
        return False
    for level in range(row - GLINT_WINDOW, row + GLINT_WINDOW + 1):
        for shift in range(-GLINT_WINDOW, GLINT_WINDOW + 1):
            if image.nearest[level, wrapped(grid, column + shift)] < beyond:
                return False
    return True


@leaf
def what_a_pass_shows(
    pool: Pool, scan: ScanGeometry, image: RangeImage, x: int, y: int, z: int, record: Any, scratch: Neighbours
) -> int:
    """Return GONE, GONE_IF_IT_LASTS or NOTHING, for a ray through an occupied cell, given from the scan's corner."""
    corner = scan.corner
    count = gather_neighbours(pool, corner[0] + x, corner[1] + y, corner[2] + z, wide(PLANE_REACH), scratch)[0]
    nx, ny, nz = _plane_normal(scratch, count)
    if nx == ny == nz == 0:
        return GONE
    dx, dy, dz = x + 0.5 - scan.eye[0], y + 0.5 - scan.eye[1], z + 0.5 - scan.eye[2]
    distance, depth = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-9, nx * dx + ny * dy + nz * dz
    incidence = math.acos(min(abs(depth) / distance, 1.0))
    if incidence < _angle_to_last_ray(record, nx, ny, nz) - STEEPER:
        return GONE
    turn = _angle_to_last_ray(record, dx / distance, dy / distance, dz / distance)
    if incidence < HEAD_ON or turn < SAME_LINE + 1 / distance:
        return GONE_IF_IT_LASTS
    is_near_foot = distance**2 - depth**2 < NEAR_FOOT**2
    has_no_glint = is_near_foot and _is_seen_through(image, scan, depth * nx, depth * ny, depth * nz)
    return GONE_IF_IT_LASTS if has_no_glint else NOTHING
