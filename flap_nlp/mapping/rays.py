"""From a scan's readings to rays in the map's cells: one ray for each cell that readings end in."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.jit import Indices, Matrix, Vector, kernel, leaf
from flap_nlp.mapping.chunks import SLICES

SKIN = 0.01  # cells; puts a return on a face that two cells share into the solid one
UNIT_TOLERANCE = 0.01  # of a direction's squared length; a reading with a worse one is left out

# The kinds of ray.
RETURN = 0  # it met a surface
BEYOND = 1  # it measured that nothing is in range
MISSING = 2  # nothing came back, from a sensor with `missing_is_free`
SILENT = 3  # nothing came back from within `silence_range`

RAY = np.dtype(
    [
        ("dx", "f4"),  # a unit vector in the world
        ("dy", "f4"),
        ("dz", "f4"),
        ("length", "f4"),  # cells
        ("x", "i2"),  # the cell that it ends in, from the scan's corner
        ("y", "i2"),
        ("z", "i2"),
        ("column", "i2"),  # its pixel in the range image
        ("row", "u1"),
        ("kind", "u1"),
        ("found", "i1"),  # of a return: its cell's evidence before this scan
        ("is_opaque", "?"),  # of a return in a free cell: whether the rays round it were stopped there too
        ("is_on_line", "?"),  # of a return, once the map has it: whether it showed a fine wire or strand to be there
        ("count", "i4"),  # how many readings it stands for
        ("slices", "i8"),  # where in its last cell they end, as in a cell's record
    ],
    align=True,
)
RayArray = Annotated[NDArray[Any], RAY, 1]
Readings = Annotated[NDArray[np.float32], np.float32, 1, "read-only"]
Pixels = Annotated[NDArray[np.int32], np.int32, 1]  # of each reading: its row << ROW_SHIFT | its column, or -1
ROW_SHIFT = 16
COLUMN_MASK = (1 << ROW_SHIFT) - 1

_SEEN_BITS = 16  # of the hash that finds earlier rays into the same cell
_AXIS_BITS = 16  # of a cell's key


class ScanGeometry(NamedTuple):
    """Where a scan was taken. Places are in cells from `corner`, which keeps every ray's cells positive."""

    corner: Indices  # a chunk's first cell
    eye: Vector
    rotation: Matrix  # sensor to world
    box: Matrix  # (2, 3): rays are followed inside it
    body: Vector  # the vehicle's centre, from the eye and in the sensor's frame
    body_radius: float  # returns within it come from the vehicle itself
    least: float  # the sensor's range
    greatest: float
    voxel: float  # m
    revision: int  # of the map, once it has this scan


class RayDensity(NamedTuple):
    """How densely a scan's readings lie, if they fill the view."""

    readings: float
    width: float  # rad
    height: float  # rad
    rate: float  # scans a second


@leaf
def rays_per_cell(density: RayDensity, distance: float) -> float:
    """Return how many of one scan's readings enter a cell that is so many cells away."""
    return density.readings / (max(1.0, distance * density.width) * max(1.0, distance * density.height))


@leaf
def rotated(rotation: Matrix, x: float, y: float, z: float) -> tuple[float, float, float]:
    r = rotation
    return (
        r[0, 0] * x + r[0, 1] * y + r[0, 2] * z,
        r[1, 0] * x + r[1, 1] * y + r[1, 2] * z,
        r[2, 0] * x + r[2, 1] * y + r[2, 2] * z,
    )


@leaf
def rotated_back(rotation: Matrix, x: float, y: float, z: float) -> tuple[float, float, float]:
    r = rotation
    return (
        r[0, 0] * x + r[1, 0] * y + r[2, 0] * z,
        r[0, 1] * x + r[1, 1] * y + r[2, 1] * z,
        r[0, 2] * x + r[1, 2] * y + r[2, 2] * z,
    )


@kernel
def merge_rays(
    directions: Readings, ranges: Readings, pixels: Pixels, scan: ScanGeometry, missing_is_free: bool
) -> RayArray:
    """Return the rays of the readings that say something. `directions` is flat: x, y and z of each in turn."""
    count, f32 = len(ranges), np.float32
    keys, slices = np.empty(count, np.int64), np.empty(count, np.int64)
    r, fine = scan.rotation, SLICES
    r00, r01, r02, r10, r11, r12 = f32(r[0, 0]), f32(r[0, 1]), f32(r[0, 2]), f32(r[1, 0]), f32(r[1, 1]), f32(r[1, 2])
    r20, r21, r22 = f32(r[2, 0]), f32(r[2, 1]), f32(r[2, 2])
    ex, ey, ez = f32(scan.eye[0]), f32(scan.eye[1]), f32(scan.eye[2])
    bx, by, bz, own = f32(scan.body[0]), f32(scan.body[1]), f32(scan.body[2]), f32(scan.body_radius**2)
    scale, near, far = f32(1 / scan.voxel), f32(scan.least * scan.voxel), f32(scan.greatest * scan.voxel)
    for i in range(count):  # no branches, so that it vectorises
        a, b, c, reading = directions[3 * i], directions[3 * i + 1], directions[3 * i + 2], ranges[i]
        kind = np.int64(reading > far) + np.int64(reading == np.inf)
        valid = (reading >= near) & (reading > 0) & (missing_is_free | (kind != MISSING)) & (pixels[i] >= 0)
        length = (reading if reading < far else far) * scale + f32(SKIN)
        a, b, c = a * length, b * length, c * length
        valid &= (a - bx) * (a - bx) + (b - by) * (b - by) + (c - bz) * (c - bz) > own
        x = np.int64(np.int32((ex + r00 * a + r01 * b + r02 * c) * f32(fine)))
        y = np.int64(np.int32((ey + r10 * a + r11 * b + r12 * c) * f32(fine)))
        z = np.int64(np.int32((ez + r20 * a + r21 * b + r22 * c) * f32(fine)))
        key = ((kind << _AXIS_BITS | x // fine) << _AXIS_BITS | y // fine) << _AXIS_BITS | z // fine
        keys[i] = key if valid else -1
        slices[i] = 1 << x % fine | 1 << (fine + y % fine) | 1 << (2 * fine + z % fine)

    rays, kept_keys, seen = np.empty(count, RAY), np.empty(count, np.int64), np.zeros(1 << _SEEN_BITS, np.int32)
    kept = i = 0
    while i < count:
        key, first, ends = keys[i], i, 0
        while i < count and keys[i] == key:
            ends |= slices[i]
            i += 1
        if key < 0:
            continue
        entry = (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - _SEEN_BITS)
        earlier = seen[entry] - 1
        if earlier >= 0 and kept_keys[earlier] == key:
            rays[earlier].count += i - first
            rays[earlier].slices |= ends
            continue
        ray, kept_keys[kept] = rays[kept], key
        seen[entry] = kept = kept + 1
        a, b, c = directions[3 * first], directions[3 * first + 1], directions[3 * first + 2]
        ray.dx, ray.dy, ray.dz = r00 * a + r01 * b + r02 * c, r10 * a + r11 * b + r12 * c, r20 * a + r21 * b + r22 * c
        ray.length = min(ranges[first], far) * scale + f32(SKIN)
        ray.kind, ray.count, ray.slices = key >> 3 * _AXIS_BITS, i - first, ends
        mask = (1 << _AXIS_BITS) - 1
        ray.x, ray.y, ray.z = key >> 2 * _AXIS_BITS & mask, key >> _AXIS_BITS & mask, key & mask
        ray.column, ray.row = pixels[first] & COLUMN_MASK, pixels[first] >> ROW_SHIFT
        ray.found, ray.is_opaque, ray.is_on_line = 0, False, False
    return rays[:kept]
