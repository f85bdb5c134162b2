"""Whether the sensors had a place in plain sight, judged by the true world and not by the map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flap_nlp.config.sensor import Sensor
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

SIGHT_TOLERANCE = 0.1  # m: a map places what it saw no more finely than this
_NUDGED = SIGHT_TOLERANCE * np.concatenate([np.zeros((1, 3)), np.eye(3), -np.eye(3)])
_LIKELY_LAGS = (0, 8, 4, 16, 2, 12, 24, 32, 48, 6, 64, 96, 128)  # frames before a point is due


@dataclass(frozen=True, eq=False)
class Frames:
    """One sensor's delivered frames, in the order of their arrival."""

    sensor: Sensor
    times: Array  # (n,) s, when each reached the planner
    eyes: Array  # (n, 3) m
    rotations: Array  # (n, 3, 3) sensor to world
    airframe: World | None = None  # the parts of the vehicle that hide what is behind them, in the body frame

    def shows(self, local: Array) -> NDArray[np.bool_]:
        """Which points of the sensor's frame are in its view, and not behind the vehicle itself."""
        inside = _in_view(self.sensor, local)
        if self.airframe is not None:
            rays = (local[inside, None] + _NUDGED).reshape(-1, 3) @ self.sensor.mount.T
            clear = _unblocked(self.airframe, np.array(self.sensor.position), rays)
            inside[inside] = clear.reshape(-1, len(_NUDGED)).any(axis=1)
        return inside


def seen_times(world: World, views: Sequence[Frames], points: Array, due: Array, needed: Array) -> Array:
    """For each point, a time up to `due` at which it was seen; or else the first before `needed`; or else infinity."""
    seen = np.full(len(points), np.inf)
    # Nearly every point is in one of a few frames before it is due. Only the rest need every frame tried.
    for lag in _LIKELY_LAGS:
        for frames in views:
            open_ = np.flatnonzero(seen > due)
            frame = np.searchsorted(frames.times, due[open_]) - 1 - lag
            open_, frame = open_[frame >= 0], frame[frame >= 0]
            offsets = points[open_] - frames.eyes[frame]
            inside = frames.shows(np.einsum("ni,nij->nj", offsets, frames.rotations[frame]))
            open_, frame = open_[inside], frame[inside]
            clear = _unblocked(world, frames.eyes[frame], offsets[inside])
            seen[open_[clear]] = frames.times[frame[clear]]
    rest = np.flatnonzero(seen > due)
    for frames in views:
        seen[rest] = _first_sight(world, frames, points[rest], needed[rest], seen[rest])
    return seen


def _first_sight(world: World, frames: Frames, points: Array, needed: Array, seen: Array) -> Array:
    reach = frames.sensor.range[1] + SIGHT_TOLERANCE
    open_ = np.arange(len(points))
    for time, eye, rotation in zip(frames.times, frames.eyes, frames.rotations, strict=True):
        open_ = open_[(needed[open_] > time) & (seen[open_] > time)]
        if not len(open_):
            break
        offsets = points[open_] - eye
        near = np.flatnonzero(np.einsum("ij,ij->i", offsets, offsets) < reach**2)
        inside = near[frames.shows(offsets[near] @ rotation)] if len(near) else near
        if len(inside):
            rays = offsets[inside, None] + _NUDGED
            clear = _unblocked(world, eye, rays.reshape(-1, 3)).reshape(len(inside), -1).any(axis=1)
            seen[open_[inside[clear]]] = time
    return seen


def _unblocked(world: World, eyes: Array, offsets: Array) -> NDArray[np.bool_]:
    lengths = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
    return np.isinf(world.cast(eyes, offsets / lengths[:, None], lengths))


def _in_view(sensor: Sensor, local: Array) -> NDArray[np.bool_]:
    """Which points of the sensor's frame are within the tolerance of its view and range."""
    x, y, z = local.T
    level = np.hypot(x, y)
    distance = np.hypot(level, z)
    outside = np.maximum(sensor.range[0] - distance, distance - sensor.range[1])
    forward = x if sensor.model == "pinhole" else level
    for view, across, along in ((sensor.vertical_fov_deg, z, forward), (sensor.horizontal_fov_deg, y, x)):
        low, high = np.radians(view)
        angle = np.arctan2(across, along)
        outside = np.maximum(outside, np.maximum(low - angle, angle - high) * np.hypot(across, along))
    return outside < SIGHT_TOLERANCE
