"""One cluster of foreground in one scan, and what a later scan shows of the place where it was."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.jit import Matrix, Vector, kernel, leaf, wide
from flap_nlp.mapping.range_image import PIXEL, RangeImage, half_width, pixel_toward, same_depth, wrapped
from flap_nlp.mapping.rays import ScanGeometry
from flap_nlp.mapping.sensor_model import Measurement
from flap_nlp.trajectory import Array

SURFACE_DEPTH = math.pi / 4  # radii by which a cylinder's returns lie in front of its axis, in the mean
COVERED_SHARE = 0.95  # of its returns lie within a detection's reach


class SensorMotion(NamedTuple):
    """Where a sensor is, and how it has moved in the time that one scan takes."""

    eye: Array  # (3,) m
    shift: Array  # (3,) m
    turn: Array  # (3, 3), which takes an offset from the eye to how far the turn has moved it


class Sight(NamedTuple):
    """What a scan shows of some returns' places, as shares of them. The rest are out of its view, or doubtful."""

    passed: float  # it sees through them
    empty: float  # and farther beyond than a surface's noise explains
    filled: float  # it has a return there too
    hidden: float


class Detection(NamedTuple):
    time: float  # s
    cells: Matrix  # (n, 3), its returns in the map's cells
    middle: Array  # (2,) m, of the returns
    away: Array  # (2,) unit, from the sensor
    radius: float  # m, of the cylinder that looks as wide
    reach: float  # m from that cylinder's axis to its returns: more, for a thing that is not round
    bottom: float  # m
    top: float
    skew: Array  # (2,) m by which the sensor's own motion displaces it, at most, in a cloud that is not de-skewed
    sensor: SensorMotion
    seen: Measurement  # the scan that it is in

    @classmethod
    def of(cls, time: float, cells: Matrix, sensor: SensorMotion, seen: Measurement) -> "Detection":
        """Returns lie evenly across a cylinder's width, so their deviation gives its radius."""
        voxel = seen.geometry.voxel
        points = cells * voxel
        mean = points.sum(axis=0) / len(points)
        offset, level = mean - sensor.eye, points[:, :2] - mean[:2]
        away = offset[:2] / (math.hypot(offset[0], offset[1]) + 1e-9)
        across = level @ [-away[1], away[0]]
        radius = max(math.sqrt(3 * (across @ across) / len(across)), voxel / 2)
        squares = np.sort(((level - SURFACE_DEPTH * radius * away) ** 2).sum(axis=1))
        reach = max(math.sqrt(squares[int(COVERED_SHARE * len(squares))]) - voxel / 2, radius)
        skew = (sensor.shift + sensor.turn @ offset)[:2]
        bottom, top = points[:, 2].min(), points[:, 2].max()
        return cls(time, cells, mean[:2], away, radius, reach, bottom, top, skew, sensor, seen)

    @property
    def axis(self) -> Array:
        """The x and y, in metres, of the axis of the cylinder that looks as wide."""
        return self.middle + SURFACE_DEPTH * self.radius * self.away

    def gap_to(self, other: "Detection") -> float:
        return math.dist(self.axis, other.axis) - self.radius - other.radius

    def place_in(self, other: "Detection") -> "Sight":
        """Return what the scan of another detection shows of this one's place."""
        return sight_of(self.cells, other.seen)


def sight_of(cells: Matrix, seen: Measurement) -> Sight:
    """Return what a scan shows of (n, 3) places, which are given in the map's cells."""
    return Sight(*(count / len(cells) for count in _look_at(cells, seen.geometry, seen.image)))


THICKEST_GLINT = 0.4  # cells, the deviation of a flat thing's returns from an upright plane,
FLATNESS = 0.2  # and that as a share of their deviation along it
KEEPING_PACE = 0.4  # of a glint's speed along its plane that the sensor has too


def is_glint(detection: Detection, velocity: Array, sensor_velocity: Array) -> bool:
    """Whether it is flat, and slides along its own plane with the sensor, as the patch does in which glass returns."""
    level = detection.cells[:, :2] - detection.cells[:, :2].mean(axis=0)
    variances, axes = np.linalg.eigh(level.T @ level / len(level))
    if variances[0] > min(THICKEST_GLINT**2, FLATNESS**2 * variances[1]):
        return False
    across, along = velocity @ axes
    return bool(abs(across) < abs(along) and sensor_velocity @ axes[:, 1] / along > KEEPING_PACE)


ROUGHEST = 1.1  # cells between the ranges of pixels above each other, at the median
DEEPEST = 8.0  # cells; a greater step is from a thing's edge to what lies behind it
ROWS_APART = 3  # at most, for those pixels


def is_foliage(detection: Detection) -> bool:
    """Whether rays end at all depths in it, as in a bush that sways, and not on a surface."""
    steps = _range_steps(detection.cells, detection.seen.geometry, detection.seen.image)
    steps = steps[steps < DEEPEST]
    return len(steps) > 0 and bool(np.median(steps) > ROUGHEST)


@kernel
def _range_steps(cells: Matrix, scan: ScanGeometry, image: RangeImage) -> Vector:
    """Return how much the range changes from each return's pixel to the next one above that has a return."""
    steps, count = np.empty(len(cells)), 0
    for i in range(len(cells)):
        x, y, z = _from_eye(cells, i, scan)
        column, row = pixel_toward(image.grid, scan, x, y, z, 0.0)
        if column < 0 or image.farthest[row, column] == 0:
            continue
        for above in range(row + 1, min(row + ROWS_APART + 1, image.grid.rows)):
            if image.farthest[above, column] > 0:
                steps[count] = abs(image.farthest[above, column] - image.farthest[row, column])
                count += 1
                break
    return steps[:count]


@leaf
def _from_eye(cells: Matrix, i: int, scan: ScanGeometry) -> tuple[float, float, float]:
    corner, eye = scan.corner, scan.eye
    return cells[i, 0] - corner[0] - eye[0], cells[i, 1] - corner[1] - eye[1], cells[i, 2] - corner[2] - eye[2]


STILL_THERE = 1.5  # cells from a place within which a return shows that something is still there
LEAST_WINDOW = 2  # pixels each way


@kernel
def _look_at(cells: Matrix, scan: ScanGeometry, image: RangeImage) -> tuple[int, int, int, int]:
    """Count the places of each kind that a `Sight` lists."""
    grid, passed, empty, filled, hidden = image.grid, 0, 0, 0, 0
    for i in range(len(cells)):
        x, y, z = _from_eye(cells, i, scan)
        distance = math.sqrt(x * x + y * y + z * z)
        column, row = pixel_toward(grid, scan, x, y, z, 1.0)
        if column < 0:
            continue
        half = max(wide(LEAST_WINDOW), int(0.9 / PIXEL / max(distance, 5.0) + 0.5))
        reach, is_filled, least = half_width(grid, row, half), False, np.inf
        for level in range(max(row - half, 0), min(row + half + 1, grid.rows)):
            for shift in range(-reach, reach + 1):
                other = wrapped(grid, column + shift)
                if other >= 0:
                    nearest, farthest = image.nearest[level, other], image.farthest[level, other]
                    is_filled |= min(abs(nearest - distance), abs(farthest - distance)) < STILL_THERE
                    least = min(least, nearest)
        filled += is_filled
        passed += not is_filled and least > distance
        empty += not is_filled and least > distance + same_depth(distance)
        hidden += not is_filled and least < distance
    return passed, empty, filled, hidden
