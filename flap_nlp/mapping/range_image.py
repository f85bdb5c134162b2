"""A scan as a range image: a grid of elevation and azimuth, in which a direction's neighbours say what they saw."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.config.sensor import Sensor
from flap_nlp.jit import kernel, leaf, wide
from flap_nlp.mapping.rays import (
    COLUMN_MASK,
    ROW_SHIFT,
    UNIT_TOLERANCE,
    Pixels,
    Readings,
    ScanGeometry,
    rotated_back,
)

PIXEL = math.radians(1)  # the grid's step, at most
NO_SURFACE = 1e9  # cells; the range of a ray that is known to have met nothing

Layer = Annotated[NDArray[np.float32], np.float32, 2]  # (rows, columns), from the bottom right of the view
Mask = Annotated[NDArray[np.bool_], np.bool_, 2]


class AngularGrid(NamedTuple):
    """The pixels over a sensor's field of view. Angles are in radians."""

    right: float
    bottom: float
    top: float
    across: float  # a pixel's width
    up: float  # and its height
    columns: int
    rows: int
    wraps: bool
    is_pinhole: bool


class RangeImage(NamedTuple):
    """One scan on that grid. Ranges are in cells."""

    grid: AngularGrid
    nearest: Layer  # of a pixel's returns; infinite with none, and 0 if something is too close or hides the pixel
    farthest: Layer  # 0 with no return
    returns: Layer  # how many came from the world
    silences: Layer  # how many readings the scan lists with no return
    silent: Annotated[NDArray[np.int32], np.int32, 2]  # the index of one of those


def grid_of(sensor: Sensor) -> AngularGrid:
    (right, left), (bottom, top) = np.radians([sensor.horizontal_fov_deg, sensor.vertical_fov_deg]).tolist()
    columns = max(math.ceil((left - right) / PIXEL - 1e-9), 1)
    rows = max(math.ceil((top - bottom) / PIXEL - 1e-9), 1)
    across, up = (left - right) / columns, (top - bottom) / rows
    return AngularGrid(right, bottom, top, across, up, columns, rows, sensor.sees_all_round, sensor.model == "pinhole")


def blank_image(grid: AngularGrid) -> RangeImage:
    shape = grid.rows, grid.columns
    farthest, returns, silences = np.zeros((3, *shape), np.float32)
    return RangeImage(grid, np.full(shape, np.inf, np.float32), farthest, returns, silences, np.zeros(shape, np.int32))


@leaf
def _angle(y: np.float32, x: np.float32) -> np.float32:
    """Return atan2 to a tenth of a pixel, several times as fast and with no branch."""
    f32 = np.float32
    is_steep = abs(y) > abs(x)
    ratio = (abs(x) if is_steep else abs(y)) / ((abs(y) if is_steep else abs(x)) + f32(1e-30))
    angle = ratio * (f32(math.pi / 4) + (f32(1) - ratio) * (f32(0.2447) + f32(0.0663) * ratio))
    angle = f32(math.pi / 2) - angle if is_steep else angle
    angle = f32(math.pi) - angle if x < 0 else angle
    return -angle if y < 0 else angle


@leaf
def _spot_of(grid: AngularGrid, x: np.float32, y: np.float32, z: np.float32) -> tuple[np.float32, np.float32]:
    """Return the column and row, with their fractions, of a direction in the sensor's frame."""
    f32 = np.float32
    column = (_angle(y, x) - f32(grid.right)) * f32(1 / grid.across)
    return column, (_angle(z, np.sqrt(x * x + y * y)) - f32(grid.bottom)) * f32(1 / grid.up)


@leaf
def is_in_view(grid: AngularGrid, x: float, z: float, inset: float) -> bool:
    """Whether a direction on the grid is `inset` radians inside a pinhole's pyramid, which the grid overhangs."""
    return not grid.is_pinhole or grid.bottom + inset <= _angle(np.float32(z), np.float32(x)) <= grid.top - inset


@leaf
def pixel_toward(grid: AngularGrid, scan: ScanGeometry, x: float, y: float, z: float, inset: float) -> tuple[int, int]:
    """Return the column and row of an offset from the eye, or -1 twice unless it is `inset` pixels inside the view."""
    ahead, left, up = rotated_back(scan.rotation, x, y, z)
    column, row = _spot_of(grid, np.float32(ahead), np.float32(left), np.float32(up))
    aside = 0.0 if grid.wraps else inset
    if aside <= column < grid.columns - aside and inset <= row < grid.rows - inset:  # noqa: SIM102 (the second is dear)
        if is_in_view(grid, ahead, up, inset * PIXEL):
            return int(column), int(row)
    return -1, -1


@leaf
def half_width(grid: AngularGrid, row: int, half: int) -> int:
    """Return how many columns span an angle of `half` pixels in a row: more toward the poles."""
    elevation = grid.bottom + (row + 0.5) * grid.up
    cosine = 1 - elevation**2 * (0.4967 - 0.03705 * elevation**2)
    return min(int(half / max(cosine, 0.01) + 0.5), grid.columns // 2)


@leaf
def wrapped(grid: AngularGrid, column: int) -> int:
    """Return the column that lies there, for one under a turn beyond the ends; -1 if the view has none."""
    if 0 <= column < grid.columns:
        return column
    return (column + grid.columns if column < 0 else column - grid.columns) if grid.wraps else -1


@kernel
def paint(
    image: RangeImage, directions: Readings, ranges: Readings, scan: ScanGeometry, blind: Mask, missing_is_free: bool
) -> Pixels:
    """Enter a scan's readings into a blank image, and return the pixel of each.

    A reading has none if its direction is no unit vector, or if it is `blind` there and has no return in range.
    """
    grid, f32, i32 = image.grid, np.float32, np.int32
    pixels, lengths = np.empty(len(ranges), i32), np.empty(len(ranges), f32)
    bx, by, bz, own = f32(scan.body[0]), f32(scan.body[1]), f32(scan.body[2]), f32(scan.body_radius**2)
    columns, rows, scale, least = f32(grid.columns), f32(grid.rows), f32(1 / scan.voxel), f32(scan.least)
    for i in range(len(ranges)):  # no branches, so that it vectorises
        x, y, z, length = directions[3 * i], directions[3 * i + 1], directions[3 * i + 2], ranges[i] * scale
        column, row = _spot_of(grid, x, y, z)
        is_silent = (length != length) | ((ranges[i] == np.inf) & (not missing_is_free))
        is_on_grid = (column >= 0) & (column <= columns) & (row >= 0) & (row <= rows)
        is_valid = abs(x * x + y * y + z * z - f32(1)) < f32(UNIT_TOLERANCE)
        is_valid &= (not is_silent) | (is_on_grid & (x != 1))  # a cloud's blank points lie along x
        column = column if column > 0 else f32(0)
        row = row if row > 0 else f32(0)
        column = column if column < columns - f32(1) else columns - f32(1)
        row = row if row < rows - f32(1) else rows - f32(1)
        pixels[i] = i32(row) << ROW_SHIFT | i32(column) if is_valid else -1
        length = length if length < f32(NO_SURFACE) else f32(NO_SURFACE)
        x, y, z = x * length - bx, y * length - by, z * length - bz
        is_of_world = (length >= least) & (x * x + y * y + z * z > own)
        lengths[i] = f32(-1) if is_silent else length if is_of_world else f32(0)

    nearest, farthest, is_blind = image.nearest.reshape(-1), image.farthest.reshape(-1), blind.reshape(-1)
    returns, silences, silent = image.returns.reshape(-1), image.silences.reshape(-1), image.silent.reshape(-1)
    for i in range(len(ranges)):
        if pixels[i] < 0:
            continue
        at, length = np.uint64((pixels[i] >> ROW_SHIFT) * grid.columns + (pixels[i] & COLUMN_MASK)), lengths[i]
        if length < 0:
            silences[at] += f32(1)
            silent[at] = i
        elif is_blind[at] and length > scan.greatest:
            pixels[i] = -1
        else:
            returns[at] += f32(length > 0)
            nearest[at] = np.minimum(nearest[at], length)
            farthest[at] = np.maximum(farthest[at], length)
    for at in range(len(nearest)):
        nearest[at] = f32(0) if is_blind[at] else nearest[at]
    return pixels


@kernel
def least_around(grid: AngularGrid, layer: Layer, half: int) -> Layer:
    """Return, for each pixel, the least value within an angle of `half` pixels."""
    columns = grid.columns
    least, line = np.empty((grid.rows, columns), np.float32), np.empty(2 * columns, np.float32)
    for row in range(grid.rows):
        reach, out = half_width(grid, row, half), least[row]
        middle = line[reach:]
        for k in range(2 * columns):
            line[k] = np.inf
        for other in range(max(row - half, 0), min(row + half + 1, grid.rows)):
            values = layer[other]
            for k in range(columns):
                middle[k] = values[k] if values[k] < middle[k] else middle[k]
        for k in range(reach if grid.wraps else 0):
            line[k], middle[columns + k] = middle[columns - reach + k], middle[k]
        for k in range(columns):
            out[k] = line[k]
        for shift in range(1, 2 * reach + 1):
            values = line[shift:]
            for k in range(columns):
                out[k] = values[k] if values[k] < out[k] else out[k]
    return least


GAPS = (1, 2, 3, 4, 6, 8)  # pixels; the spacings that a pattern is tested for
NEIGHBOURED_SHARE = 0.9  # of the readings must have another one gap away, along each axis


@kernel
def gap_between_rays(image: RangeImage) -> int:
    """Return the spacing of a scan's readings in pixels, or 0 if they are too far apart to tell."""
    grid, zero = image.grid, np.float32(0)
    line = np.empty(grid.columns + GAPS[-1], np.float32)
    for gap in GAPS:
        rows, columns = -(-grid.rows // gap), -(-grid.columns // gap)
        blocks = np.zeros((rows + 2, columns + 2), np.int32)  # with an empty rim
        for row in range(rows):
            for k in range(len(line)):
                line[k] = zero
            for part in range(row * gap, min((row + 1) * gap, grid.rows)):
                returns, silences = image.returns[part], image.silences[part]
                for k in range(grid.columns):
                    line[k] += returns[k] + silences[k]
            counts = blocks[row + 1, 1:]
            for shift in range(gap):
                for k in range(columns):
                    counts[k] += np.int32(line[np.uint64(k * gap + shift)])
        total = beside = above = 0
        for row in range(rows):
            right, here, left = blocks[row + 1], blocks[row + 1, 1:], blocks[row + 1, 2:]
            lower, upper = blocks[row, 1:], blocks[row + 2, 1:]
            for k in range(columns):
                total += here[k]
                beside += here[k] if right[k] + left[k] > 0 else 0
                above += here[k] if lower[k] + upper[k] > 0 else 0
        if min(beside if columns > 1 else total, above if rows > 1 else total) >= NEIGHBOURED_SHARE * total:
            return gap
    return 0


SAME_DEPTH = 2.0  # cells within which two returns may come from one surface,
SAME_DEPTH_SHARE = 0.08  # and this share of their range more, for a stereo camera's noise and for slant


@leaf
def same_depth(distance: float) -> float:
    """Return the cells by which the returns of one surface may differ, at a distance in cells."""
    return SAME_DEPTH + SAME_DEPTH_SHARE * distance


@leaf
def stopped_and_passed(image: RangeImage, column: int, row: int, distance: float) -> tuple[int, int]:
    """Of 5 x 5 pixels round a return, count those whose rays all end at about its distance, and those that go on.

    The pixels are spread over two cells at least, so that a thin thing fills few of them however near it is.
    """
    grid, margin = image.grid, same_depth(distance)
    step = min(int(0.5 / PIXEL / max(distance, 1.0)) + 1, max(grid.columns // 2, 1))
    stopped = passed = 0
    for j in range(-2, 3):
        level = row + j * step
        if not 0 <= level < grid.rows:
            continue
        for k in range(-2, 3):
            other = wrapped(grid, column + k * step)
            if other < 0:
                continue
            at = np.uint64(level), np.uint64(other)
            farthest = image.farthest[at]
            goes_on = (farthest > distance + margin) | (image.silences[at] > image.returns[at])
            passed += goes_on
            stopped += (not goes_on) & (farthest > max(distance - margin, 0.0))
    return stopped, passed


LEAST_STOPPED = 4  # of the pixels round an opaque return, itself included
MOST_PASSED_EACH = 3  # pixels that see past it for each of those: at a corner, three in four do


@leaf
def is_opaque(image: RangeImage, ray: Any) -> bool:
    """Whether a return comes from something that stops the rays round it too, as no wire, net or raindrop does."""
    stopped, passed = stopped_and_passed(image, wide(ray.column), wide(ray.row), np.float64(ray.length))
    return stopped >= LEAST_STOPPED and passed <= MOST_PASSED_EACH * stopped
