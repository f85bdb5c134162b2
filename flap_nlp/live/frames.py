"""Range data as it comes from a sensor, and the queue in which it waits for its pose."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.config.sensor import Sensor
from flap_nlp.io.deskew import LONGEST_SWEEP, deskew, sweep_of
from flap_nlp.io.frames import OPTICAL_AXES, Intrinsics, scan_from_depth, scan_from_points
from flap_nlp.io.recordings.locating import Placement
from flap_nlp.io.recordings.poses import NoPose, Track, pose_matrix
from flap_nlp.scan import Scan
from flap_nlp.trajectory import Array

WAITING_FRAMES = 16  # of each sensor, for odometry that comes later than they do
FRAMES_AT_ONCE = 2  # of each sensor, between two steps of the planner
DEPTH_ENCODINGS = {"uint16": "16UC1", "float32": "32FC1", "float64": "64FC1"}  # the types of an image, and in ROS
_MOST_CAUSES = 20  # that are counted apart
_OVERLOAD = "the mapper is behind"
_NO_POSE = "odometry has no pose for its stamp"


class Cloud(NamedTuple):
    """A point cloud, as the data of a `Frame`."""

    points: NDArray[np.floating]  # (n, 3) m
    in_world: bool = False  # they are in the odometry's frame, and not in the sensor's
    optical: bool = False  # the sensor's frame has z forward and y down, and not x forward and z up
    offsets: NDArray[np.floating] | None = None  # (n,) s from the frame's time to each point, for de-skewing


class Depth(NamedTuple):
    """A rectified depth image, as the data of a `Frame`."""

    image: NDArray  # (rows, columns): integers are millimetres and floats metres, unless `units_per_metre` is given
    intrinsics: Intrinsics  # the camera's, in pixels
    units_per_metre: float | None = None  # for depths in another unit


class Rays(NamedTuple):
    """Unit `directions` (n, 3) in the sensor's frame, with `ranges` (n,) in metres along them."""

    directions: NDArray[np.floating]
    ranges: NDArray[np.floating]


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of one sensor. Its arrays are not copied, so they must not change afterwards."""

    time: float  # s, when it was taken
    data: Cloud | Depth | Rays  # what the sensor measured
    sensor: int = 0  # index into the setup's sensors
    mount: Array | None = None  # 4 x 4, the sensor in the body, with x forward and z up; by default as it is set up


@dataclass(frozen=True, eq=False)
class PlacedFrame:
    frame: Frame
    pose: Array  # 4 x 4, of the sensor in the map, with x forward and z up
    world: Array  # 4 x 4, of the odometry's frame in the map

    def scan(self) -> Scan:
        data, position, rotation = self.frame.data, self.pose[:3, 3], self.pose[:3, :3]
        if isinstance(data, Rays):
            scan = Scan(0.0, position, rotation, *data)
        elif isinstance(data, Depth):
            scan = scan_from_depth(
                data.image, data.intrinsics, position, rotation, units_per_metre=data.units_per_metre, optical=False
            )
        else:
            placement = Placement(lambda _: self.pose, (lambda _: self.world) if data.in_world else None)
            points = placement.seen_from_sensor(data.points, self.frame.time)
            scan = scan_from_points(points, position, rotation, optical=data.optical and not data.in_world)
        return replace(scan, time=self.frame.time, position=position, rotation=rotation, sensor=self.frame.sensor)


def _fault_of(frame: Frame) -> str:
    """Return what would keep a frame from being placed, mapped or recorded."""
    data = frame.data
    if not math.isfinite(frame.time):
        return "its stamp is not finite"
    if isinstance(data, Depth):
        fits = data.image.ndim == 2 and data.image.size and data.image.dtype.name in DEPTH_ENCODINGS
        return "" if fits else f"a depth image must be rows of {', '.join(DEPTH_ENCODINGS)}"
    rows = data.points if isinstance(data, Cloud) else data.directions
    fits = rows.shape[1:] == (3,) and (isinstance(data, Cloud) or data.ranges.shape == rows.shape[:1])
    if fits and isinstance(data, Cloud) and data.offsets is not None:
        is_sweep = np.shape(data.offsets) == rows.shape[:1] and (np.abs(data.offsets) <= LONGEST_SWEEP / 2).all()
        return "" if is_sweep else f"offsets must have the shape (n,), and be within {LONGEST_SWEEP / 2:g} s"
    return "" if fits else "points must have the shape (n, 3), and ranges (n,)"


def _sweep(frame: Frame) -> tuple[float, float]:
    """Return when a frame's first and last points were taken."""
    data = frame.data
    sweep = (
        sweep_of(data.offsets) if isinstance(data, Cloud) and data.offsets is not None and not data.in_world else None
    )
    first, last = sweep or (0.0, 0.0)
    return frame.time + first, frame.time + last


def _placed(frame: Frame, track: Track, mount: Array, world: Array) -> PlacedFrame:
    """Place a frame, or raise `NoPose`. A cloud with its points' times is de-skewed to the middle of its sweep."""
    data, (first, last) = frame.data, _sweep(frame)
    if isinstance(data, Cloud) and data.offsets is not None and first < last:
        seat, middle = mount.copy(), (first + last) / 2
        seat[:3, :3] = mount[:3, :3] @ OPTICAL_AXES.T if data.optical else mount[:3, :3]
        points = deskew(
            data.points, frame.time + data.offsets.astype(float), lambda time: track.at(time) @ seat, middle
        )
        frame = replace(frame, time=middle, data=data._replace(points=points, offsets=None))
    return PlacedFrame(frame, track.at(frame.time) @ mount, world)


class FrameQueue:
    """Frames that wait for their poses. Under load it drops the oldest frames, so that the map is never far behind."""

    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._mounts = [pose_matrix(sensor.position, sensor.mount) for sensor in sensors]
        self._waiting: list[deque[Frame]] = [deque() for _ in sensors]
        self.dropped: Counter[str] = Counter()  # by cause
        self.causes = [""] * len(sensors)  # why each sensor last lost a frame, unless a later one was placed

    def add(self, frame: Frame) -> None:
        if fault := _fault_of(frame):
            self.drop(frame.sensor, fault)
            return
        waiting = self._waiting[frame.sensor]
        waiting.append(frame)
        if len(waiting) > WAITING_FRAMES:
            self.drop(waiting.popleft().sensor, _NO_POSE)

    def drop(self, sensor: int, cause: str) -> None:
        self.dropped[cause if cause in self.dropped or len(self.dropped) < _MOST_CAUSES else "of other causes"] += 1
        self.causes[sensor] = cause

    def take(self, track: Track, world: Array, since: float) -> list[PlacedFrame]:
        """Return the newest frames that the body's track now covers, oldest first. `world` has held from `since` on."""
        taken = []
        for sensor, waiting in enumerate(self._waiting):
            placed, self._waiting[sensor] = [], deque()
            for frame in sorted(waiting, key=lambda frame: frame.time):
                mount = self._mounts[sensor] if frame.mount is None else frame.mount
                try:
                    one = _placed(frame, track, mount, world)
                except NoPose:
                    if _sweep(frame)[1] > track.times[-1]:
                        self._waiting[sensor].append(frame)
                    else:
                        self.drop(sensor, _NO_POSE)
                    continue
                if frame.time < since:
                    self.drop(sensor, "it was taken before the estimator's reset")
                    continue
                placed.append(one)
            for _ in placed[:-FRAMES_AT_ONCE]:
                self.drop(sensor, _OVERLOAD)
            if placed:
                self.causes[sensor] = ""
            taken += placed[-FRAMES_AT_ONCE:]
        return sorted(taken, key=lambda each: each.frame.time)
