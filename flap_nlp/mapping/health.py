"""Whether a sensor works. A failed one gives blank or frozen frames, and a blank frame looks like the open sky.

So a sensor is trusted only from a scan that shows a surface, for a limited time, and until it misses what it must see:
the surfaces in the map, and those that it returned a moment ago at any range.
"""

import math
import zlib
from collections import deque
from typing import NamedTuple

import numpy as np

from flap_nlp.config.sensor import Sensor
from flap_nlp.jit import Matrix, kernel, leaf, wide
from flap_nlp.mapping.chunks import CONFIRMED, SHIFT, Pool, is_fixture, is_thin, record_of, row_of, within
from flap_nlp.mapping.range_image import (
    NO_SURFACE,
    PIXEL,
    Layer,
    RangeImage,
    grid_of,
    half_width,
    is_in_view,
    least_around,
    pixel_toward,
    stopped_and_passed,
    wrapped,
)
from flap_nlp.mapping.rays import ScanGeometry, rotated
from flap_nlp.scan import Scan

REMEMBERED_SCANS = 8  # a driver that hangs may go round its buffers
DIGESTED_READINGS = 20_000
MOVED = 1.0  # cells, or
TURNED = 0.03  # rad, after which a sensor cannot see the very same again


class FreezeDetector:
    """Tells a scan that repeats an earlier one bit for bit, with a new stamp and from another pose."""

    def __init__(self) -> None:
        self._earlier: deque[tuple[int, Scan]] = deque(maxlen=REMEMBERED_SCANS)

    def is_frozen(self, scan: Scan, voxel: float) -> bool:
        stride = len(scan.ranges) // DIGESTED_READINGS + 1
        digest = zlib.crc32(scan.ranges[::stride].tobytes(), zlib.crc32(scan.directions[:: 64 * stride].tobytes()))
        for other, first in self._earlier:
            if other == digest:
                has_moved = math.dist(scan.position, first.position) > MOVED * voxel
                has_turned = np.abs(scan.rotation - first.rotation).max() > TURNED
                return scan.time != first.time and (has_moved or (has_turned and not _shows_bare_floor(scan)))
        self._earlier.append((digest, scan))
        return False


BARE_FLOOR = 1e-4  # m between the highest and the lowest return; no real sensor is so exact


def _shows_bare_floor(scan: Scan) -> bool:
    """Whether all returns lie on one level plane, which a simulated sensor sees alike whichever way it faces."""
    has_return = np.isfinite(scan.ranges) & (scan.ranges > 0)
    heights = scan.ranges[has_return] * (scan.directions[has_return] @ scan.rotation[2])
    return len(heights) > 0 and bool(np.ptp(heights) < BARE_FLOOR)


TRUSTED_TIME = 10.0  # s for which a sensor is trusted after it last showed a surface
LEAST_SURFACE = 8  # sampled returns that must lie on surfaces to show that it works
LEAST_MISSED = 5  # places that it must miss to have failed
PROBES = 300  # directions a scan in which the map is asked what the sensor must see
PROBED_SHARE = 0.8  # of the sensor's range
LANDMARKS = 200  # returns of each scan that are looked for in the next
ANSWER_WINDOW = 8  # pixels each way in which a return answers for a place
MUTE_SCANS = 20  # for which a direction that was blocked stays so, unless a return comes from it


class Tally(NamedTuple):
    """Of the places that a sensor must see."""

    answered: int
    missed: int


class SensorHealth:
    """What one sensor's scans have shown of the sensor itself."""

    def __init__(self, sensor: Sensor) -> None:
        grid = grid_of(sensor)
        self._silence_range = sensor.silence_range
        self._trusted_scans = math.ceil(TRUSTED_TIME * sensor.rate_hz)
        self._trust = 0  # scans that are left of it
        self._rng = np.random.default_rng(0)
        # Each row is x, y and z in the map's cells, the range that it was seen from, and the scans left to find it in.
        self._landmarks = np.zeros((0, 5))
        self.muted = np.zeros((grid.rows, grid.columns), np.float32)  # scans for which each pixel stays blocked

    @property
    def works(self) -> bool:
        return self._trust > 0

    def trust(self) -> None:
        """Take the sensor as working from this scan on."""
        self._trust = self._trusted_scans

    def examine(self, pool: Pool, scan: ScanGeometry, image: RangeImage) -> None:
        """Compare a scan with what it must see, before the map takes it."""
        grid, reach = image.grid, min(self._silence_range / scan.voxel, scan.greatest)
        answers = least_around(grid, image.nearest, ANSWER_WINDOW)
        fresh = _pick_landmarks(scan, image, self._trusted_scans)
        spots = self._rng.random((PROBES, 2))
        if len(fresh) < LEAST_SURFACE:
            reach = max(reach, PROBED_SHARE * scan.greatest)
        in_map = Tally(*_probe_map(pool, scan, image, answers, self.muted, spots, reach))
        *lately, lost = _seek_landmarks(scan, image, answers, self.muted, self._landmarks)
        _update_muted(image, self.muted)
        self._landmarks = np.concatenate([fresh, self._landmarks[:lost][:LANDMARKS]])

        if any(missed >= LEAST_MISSED and missed > answered for answered, missed in (in_map, lately)):
            self._trust = 0
        elif len(fresh) >= LEAST_SURFACE:
            self.trust()
        else:
            self._trust = max(self._trust - 1, 0)


LEAST_STOPPED = 3  # of the pixels round a return on a surface, itself included; speckle has fewer


@kernel
def _pick_landmarks(scan: ScanGeometry, image: RangeImage, life: int) -> Matrix:
    """Return an even sample of a scan's returns, less those that lie on no surface."""
    grid, ranges = image.grid, image.farthest.reshape(-1)
    pixels, total = np.empty(len(ranges) + 1, np.int32), 0
    for at in range(len(ranges)):
        pixels[np.uint64(total)] = at
        total += (ranges[at] > 0) & (ranges[at] < NO_SURFACE)
    landmarks, count = np.empty((LANDMARKS, 5)), 0
    for i in range(min(total, LANDMARKS)):
        at = wide(pixels[i * total // min(total, LANDMARKS)])
        (row, column), distance = divmod(at, grid.columns), np.float64(ranges[at])
        if stopped_and_passed(image, column, row, distance)[0] >= LEAST_STOPPED:
            way = rotated(scan.rotation, *_direction_at(image, column + 0.5, row + 0.5))
            for axis in range(3):
                landmarks[count, axis] = scan.corner[axis] + scan.eye[axis] + distance * way[axis]
            landmarks[count, 3], landmarks[count, 4] = distance, life
            count += 1
    return landmarks[:count]


@leaf
def _direction_at(image: RangeImage, column: float, row: float) -> tuple[float, float, float]:
    """Return the unit vector of a place on the image, in the sensor's frame."""
    azimuth, elevation = image.grid.right + column * image.grid.across, image.grid.bottom + row * image.grid.up
    return math.cos(elevation) * math.cos(azimuth), math.cos(elevation) * math.sin(azimuth), math.sin(elevation)


@leaf
def _mute_round(image: RangeImage, muted: Layer, column: int, row: int) -> None:
    grid = image.grid
    reach = half_width(grid, row, wide(ANSWER_WINDOW))
    for level in range(max(row - ANSWER_WINDOW, 0), min(row + ANSWER_WINDOW + 1, grid.rows)):
        for shift in range(-reach, reach + 1):
            other = wrapped(grid, column + shift)
            if other >= 0:
                muted[level, other] = MUTE_SCANS


@kernel
def _update_muted(image: RangeImage, muted: Layer) -> None:
    """Let a scan pass: mute the pixels in which something is too close, and open those with a return."""
    left, nearest = muted.reshape(-1), image.nearest.reshape(-1)
    for at in range(len(left)):
        waits = left[at] - np.float32(1) if (left[at] > 0) & (nearest[at] == np.inf) else np.float32(0)
        left[at] = np.float32(MUTE_SCANS) if nearest[at] == 0 else waits


EDGE = 2.0  # pixels inside the view from which a place must be seen
FARTHER = 1.05  # times the range of a return, beyond which its surface may be too far to give another


@kernel
def _seek_landmarks(
    scan: ScanGeometry, image: RangeImage, answers: Layer, muted: Layer, landmarks: Matrix
) -> tuple[int, int, int]:
    """Return how many of those in view are answered, how many missed, and how many are kept to be sought again.

    Those are the missed ones whose time is not up, and are moved to the front.
    """
    answered = missed = kept = 0
    for i in range(len(landmarks)):
        x = landmarks[i, 0] - scan.corner[0] - scan.eye[0]
        y = landmarks[i, 1] - scan.corner[1] - scan.eye[1]
        z = landmarks[i, 2] - scan.corner[2] - scan.eye[2]
        column, row = pixel_toward(image.grid, scan, x, y, z, EDGE)
        if column < 0 or not scan.least < math.sqrt(x * x + y * y + z * z) < FARTHER * landmarks[i, 3]:
            continue
        if answers[row, column] < np.inf:
            answered += answers[row, column] > 0
            continue
        missed += 1
        _mute_round(image, muted, column, row)
        landmarks[i, 4] -= 1
        for part in range(5):
            landmarks[kept, part] = landmarks[i, part]
        kept += landmarks[kept, 4] > 0
    return answered, missed, kept


@leaf
def _distance_to_surface(pool: Pool, scan: ScanGeometry, way: tuple[float, float, float], reach: float) -> float:
    """Return the cells to the first confirmed obstacle along a way, or infinity unless that is sure to return."""
    chunk, row = (wide(-1), wide(-1), wide(-1)), -1
    for step in range(int(reach) + 1):
        x, y = int(scan.eye[0] + step * way[0]), int(scan.eye[1] + step * way[1])
        z = int(scan.eye[2] + step * way[2])
        if chunk != (x >> SHIFT, y >> SHIFT, z >> SHIFT):
            chunk, corner = (x >> SHIFT, y >> SHIFT, z >> SHIFT), scan.corner
            row = row_of(pool.table, corner[0] + x >> SHIFT, corner[1] + y >> SHIFT, corner[2] + z >> SHIFT)
        if row >= 0 and pool.evidence[np.uint64(row), np.uint64(within(x, y, z))] >= CONFIRMED:
            record = record_of(pool.bricks, pool.records, row, x, y, z)
            return float(step) if is_fixture(wide(CONFIRMED), record) and not is_thin(record) else np.inf
    return np.inf


PROBE_SLACK = 1.5  # cells from where a probe meets a cell to what is in it, which may then be out of view


@kernel
def _probe_map(
    pool: Pool, scan: ScanGeometry, image: RangeImage, answers: Layer, muted: Layer, spots: Matrix, reach: float
) -> tuple[int, int]:
    """Return how many spots have a return near them, and how many have none though the map has a surface in `reach`.

    `spots` are shares of the image's width and height.
    """
    grid, answered, missed = image.grid, 0, 0
    for i in range(len(spots)):
        column, row = spots[i, 0] * grid.columns, spots[i, 1] * grid.rows
        if answers[int(row), int(column)] < np.inf:
            answered += answers[int(row), int(column)] > 0
            continue
        x, y, z = _direction_at(image, column, row)
        distance = _distance_to_surface(pool, scan, rotated(scan.rotation, x, y, z), reach)
        if distance == np.inf:
            continue
        slack = PROBE_SLACK / PIXEL / max(distance, 1.0)
        upright, aside = min(slack, grid.rows / 4), 0.0 if grid.wraps else min(slack, grid.columns / 4)
        is_inside = upright <= row <= grid.rows - upright and aside <= column <= grid.columns - aside
        if is_inside and is_in_view(grid, x, z, upright * PIXEL):
            missed += 1
            _mute_round(image, muted, int(column), int(row))
    return answered, missed
