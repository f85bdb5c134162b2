"""Simulated depth cameras and LiDARs.

Rays form an even lattice out to the edges of the view, which shifts from frame to frame by the seed. There is no motion
blur, no Livox scan pattern and no fixed grid of pixels.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from flap_nlp.config.sensor import Sensor
from flap_nlp.scan import Scan
from flap_nlp.simulation.surfaces import follow_onward
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

__all__ = ["SimulatedSensor"]

MOST_DEFAULT_RAYS = 8000
SPACING_IN_VOXELS = 0.7  # between rays at the greatest range
_PATTERNS = 64
_MOST_STORED_RAYS = 4_000_000
_FAULTS, _DELAYS, _SURFACES = 1, 2, 3  # a frame's streams of random numbers
SWEEP_PARTS = 8  # of a skewed frame, each from a pose of its own
RAIN_NEAREST, RAIN_DEPTH = 0.3, 1.2  # m to the nearest drop that returns, and beyond that in the mean
LOST_FOR_EACH_DROP = 3  # rays
_GOLDEN = (math.sqrt(5) - 1) / 2
_SHIFT = np.array([0.7548776662466927, 0.5698402909980532])  # its multiples fill the unit square evenly


class SimulatedSensor:
    """Casts a `sensor`'s rays as a lattice that shifts from frame to frame.

    A scan depends only on the `seed`, the time and the pose.
    """

    def __init__(self, sensor: Sensor, index: int, seed: int, voxel: float, airframe: World | None = None) -> None:
        """`index` is the sensor's place in the scene, and `voxel` the size of the map's cells in metres.

        `airframe` holds the parts of the vehicle that are in view, in the body frame.
        """
        self._airframe = airframe
        self.sensor = sensor
        self.index = index
        self._seed = seed
        self._mount = sensor.mount
        self._offset = np.array(sensor.position)
        self._first_shift = np.random.default_rng([seed, index]).random(2)
        finest = 1e-6 if sensor.rays else SPACING_IN_VOXELS * voxel / sensor.range[1]
        self._spacing = _fit_spacing(sensor, sensor.rays or MOST_DEFAULT_RAYS, finest)
        self._pattern_count = min(_PATTERNS, _MOST_STORED_RAYS // (sensor.rays or 1))
        self._patterns: dict[int, NDArray[np.float32]] = {}

    def scan(
        self, world: World, time: float, position: Array, rotation: Array, before: tuple[Array, Array] | None = None
    ) -> Scan:
        """Return the scan of a `world` at `time`, with the body at `position` and turned by the matrix `rotation`.

        A hit under the least range reads 0, and a drop-out NaN. No hit in range reads +inf, unless the sensor takes
        that as free: then it reads twice the greatest range, so that it also clears an obstacle that has gone.
        With `returns_only` all three are alike: a cloud leaves the ray out, and a pinhole camera's image reads NaN.
        A `skewed` sensor's rays leave from all along the way since `before`, the body's pose at the last frame.
        """
        sensor = self.sensor
        frame = round(time * sensor.rate_hz)
        directions = self._pattern(frame % self._pattern_count)
        eye, turn = position + rotation @ self._offset, rotation @ self._mount
        near, far = sensor.range
        reach = (sensor.return_range or far) if sensor.returns_only else far
        rng = np.random.default_rng([self._seed, self.index, abs(frame), _SURFACES])
        if sensor.skewed and before is not None:
            ranges = self._swept(world, time, directions, before, (position, rotation), reach, rng)
        else:
            ranges = _ranges(world, time, directions, eye, turn, reach, rng)
        if self._airframe is not None:
            np.minimum(ranges, self._airframe.cast(self._offset, directions @ self._mount.T), out=ranges)
        too_near = ranges < near
        ranges[too_near] = 0
        if sensor.range_noise or sensor.stereo_noise or sensor.false_return_share or sensor.dropout_share:
            self._add_faults(ranges, too_near, np.random.default_rng([self._seed, self.index, abs(frame), _FAULTS]))
        if sensor.rain_share:
            _add_rain(ranges, sensor, rng)
        if sensor.blackout[0] <= time < sensor.blackout[1]:
            ranges[:] = np.nan
        if sensor.returns_only:
            returned = (ranges > 0) & (ranges < np.inf)
            if sensor.model == "pinhole":
                ranges[~returned] = np.nan
            else:
                directions, ranges = directions[returned], ranges[returned]
        elif sensor.missing_is_free:
            np.minimum(ranges, np.float32(2 * far), out=ranges)
        return Scan(time, eye, turn, directions, ranges, self.index)

    def delay(self, time: float) -> float:
        """Return the seconds that the frame taken at `time` needs to reach the planner."""
        least, greatest = self.sensor.frame_delay
        if least == greatest:
            return least
        frame = abs(round(time * self.sensor.rate_hz))
        return float(np.random.default_rng([self._seed, self.index, frame, _DELAYS]).uniform(least, greatest))

    def _swept(
        self,
        world: World,
        time: float,
        directions: NDArray[np.float32],
        first: tuple[Array, Array],
        last: tuple[Array, Array],
        reach: float,
        rng: np.random.Generator,
    ) -> NDArray[np.float32]:
        """Return the ranges of a sensor that sweeps from right to left while the body moves between two poses."""
        ranges = np.empty(len(directions), np.float32)
        turn = Rotation.from_matrix(last[1] @ first[1].T).as_rotvec()
        order = np.argsort(np.arctan2(directions[:, 1], directions[:, 0]))
        for number, part in enumerate(np.array_split(order, SWEEP_PARTS)):
            share = (number + 0.5) / SWEEP_PARTS
            rotation = Rotation.from_rotvec(share * turn).as_matrix() @ first[1]
            eye = first[0] + share * (last[0] - first[0]) + rotation @ self._offset
            then = time - (1 - share) / self.sensor.rate_hz
            ranges[part] = _ranges(world, then, directions[part], eye, rotation @ self._mount, reach, rng)
        return ranges

    def _pattern(self, number: int) -> NDArray[np.float32]:
        if number not in self._patterns:
            directions = _lattice(self.sensor, self._spacing, (self._first_shift + number * _SHIFT) % 1)
            directions.flags.writeable = False  # later scans share it
            self._patterns[number] = directions
        return self._patterns[number]

    def _add_faults(self, ranges: NDArray[np.float32], too_near: NDArray[np.bool_], rng: np.random.Generator) -> None:
        sensor, count = self.sensor, len(ranges)
        near, far = sensor.range
        false = np.flatnonzero((rng.random(count) < sensor.false_return_share) & ~too_near)
        early = near + rng.random(count)[false] * np.maximum(np.minimum(ranges[false], far) - near, 0)
        hit = np.isfinite(ranges) & ~too_near
        deviation = np.hypot(np.float32(sensor.range_noise), sensor.stereo_noise * np.where(hit, ranges, 0) ** 2)
        noisy = ranges + deviation * rng.standard_normal(count, np.float32)
        noisy = noisy if sensor.returns_only else np.minimum(noisy, far)  # or a hit would read as "nothing in range"
        ranges[hit] = np.where(noisy < near, 0, noisy)[hit]
        ranges[false] = early
        ranges[rng.random(count) < sensor.dropout_share] = np.nan


def _ranges(
    world: World,
    time: float,
    directions: NDArray[np.float32],
    eye: Array,
    turn: Array,
    reach: float,
    rng: np.random.Generator,
) -> NDArray[np.float32]:
    """Return the true range along each direction of a sensor that is at `eye` and turned by `turn`."""
    rays = directions @ np.ascontiguousarray(turn.T, np.float32)
    ranges = world.cast(eye, rays, reach)
    follow_onward(world, eye, rays, ranges, reach, rng)
    world.crowd.shorten(ranges, time, eye, rays, reach)
    return ranges


def _add_rain(ranges: NDArray[np.float32], sensor: Sensor, rng: np.random.Generator) -> None:
    lots = rng.random(len(ranges)) / sensor.rain_share
    drops = max(RAIN_NEAREST, sensor.range[0]) + rng.exponential(RAIN_DEPTH, len(ranges))
    is_hit = (lots < 1) & (drops < sensor.range[1])
    ranges[is_hit] = np.minimum(ranges, drops)[is_hit]
    ranges[(lots >= 1) & (lots < 1 + LOST_FOR_EACH_DROP)] = np.nan


def _window(sensor: Sensor) -> Array:
    """The vertical and the horizontal view: in radians, or in a pinhole camera's image plane."""
    angles = np.radians([sensor.vertical_fov_deg, sensor.horizontal_fov_deg])
    return np.tan(angles) if sensor.model == "pinhole" else angles


def _counts(widths: Array, spacing: float) -> NDArray[np.int64]:
    """Rays across each width: one if it is under the spacing, or else one on each edge and the rest between."""
    return np.where(widths < spacing, 1, np.ceil(widths / spacing) + 2).astype(np.int64)


def _shares(places: NDArray[np.int64], counts: NDArray[np.int64], shifts: Array) -> Array:
    """Where those rays lie, from 0 on one edge to 1 on the other."""
    return np.where(counts == 1, shifts, np.clip((places + shifts - 1) / np.maximum(counts - 2, 1), 0, 1))


def _rows(sensor: Sensor, spacing: float, shift: float) -> tuple[Array, NDArray[np.int64]]:
    """The height of each row of rays, and how many it has."""
    (bottom, top), (right, left) = _window(sensor)
    count = _counts(np.array(top - bottom), spacing)
    heights = bottom + (top - bottom) * _shares(np.arange(int(count)), count, np.array(shift))
    widths = (left - right) * (np.ones_like(heights) if sensor.model == "pinhole" else np.cos(heights))
    if sensor.sees_all_round:
        return heights, np.maximum(np.ceil(widths / spacing), 1).astype(np.int64)
    return heights, _counts(widths, spacing)


def _fit_spacing(sensor: Sensor, most: int, finest: float) -> float:
    """The finest spacing, from `finest` up, at which a frame has about `most` rays or fewer."""
    height = float(np.ptp(_window(sensor)[0]))
    fine, coarse = max(finest, height / most), 120.0
    for _ in range(30):
        middle = math.sqrt(fine * coarse)
        fine, coarse = (fine, middle) if _rows(sensor, middle, 0.5)[1].sum() <= most else (middle, coarse)
    return coarse


def _lattice(sensor: Sensor, spacing: float, shift: Array) -> NDArray[np.float32]:
    heights, counts = _rows(sensor, spacing, shift[0])
    row = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    stagger = ((shift[1] + _GOLDEN * np.arange(len(counts))) % 1)[row]
    shares = (places + stagger) / counts[row] if sensor.sees_all_round else _shares(places, counts[row], stagger)
    right, left = _window(sensor)[1]
    across, up = (right + (left - right) * shares).astype(np.float32), heights[row].astype(np.float32)
    if sensor.model == "pinhole":
        rays = np.column_stack([np.ones_like(up), across, up])
        return rays / np.linalg.norm(rays, axis=1, keepdims=True)
    return np.column_stack([np.cos(up) * np.cos(across), np.cos(up) * np.sin(across), np.sin(up)])
