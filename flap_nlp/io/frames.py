"""Turn a real sensor's point cloud or depth image, and its pose, into a `Scan`.

A real sensor returns nothing from glass, from dark surfaces and from very near ones, so a missing return becomes
NaN, which clears no space whatever `Sensor.missing_is_free` says.

`OPTICAL_AXES` is the rotation from a frame with x forward and z up to the optical one, with z forward and y down.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.errors import InputError
from flap_nlp.scan import Scan
from flap_nlp.trajectory import Array

__all__ = ["OPTICAL_AXES", "Intrinsics", "rotation_matrix", "scan_from_depth", "scan_from_points"]

# Columns: forward, left and up, in a camera's optical frame (x right, y down, z forward).
OPTICAL_AXES = np.array([[0.0, -1.0, 0.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]])

_SATURATED = 65535  # what 16-bit cameras report for "no depth", beside zero


@dataclass(frozen=True)
class Intrinsics:
    """A pinhole camera with no distortion, in pixels. The centre of the first pixel is (0, 0).

    `fx` and `fy` are the focal lengths, and `cx` and `cy` the principal point.
    """

    fx: float
    fy: float  # negative in some data sets, whose camera frame has y up
    cx: float
    cy: float

    def __post_init__(self) -> None:
        values = (self.fx, self.fy, self.cx, self.cy)
        if not all(abs(value) < 1e7 for value in values) or min(abs(self.fx), abs(self.fy)) < 1e-3:
            raise InputError(f"intrinsics must be finite pixels, with fx and fy not zero: got {values}")


def scan_from_points(
    points: ArrayLike,
    position: ArrayLike,
    orientation: ArrayLike,
    *,
    time: float = 0.0,
    optical: bool = False,
    sensor: int = 0,
) -> Scan:
    """Return the scan of a point cloud. Points at the origin or not finite say nothing.

    Args:
        points: (n, 3) or (rows, columns, 3), in metres in the sensor's frame.
        position: The sensor's place in the world, in metres.
        orientation: From its frame to the world, as a 3 x 3 matrix or a quaternion x, y, z, w.
        time: When the cloud was taken, in seconds.
        optical: The frame has z forward and y down. If false, it has x forward and z up.
        sensor: The sensor's index among the planner's.

    Raises:
        InputError: For a wrong shape or pose.
    """
    with np.errstate(all="ignore"):
        cloud = _numbers(points, "points").astype(np.float32, copy=False)
        if cloud.ndim < 2 or cloud.shape[-1] != 3:
            raise InputError(f"points must have the shape (n, 3) or (rows, columns, 3), not {cloud.shape}")
        cloud = cloud.reshape(-1, 3)
        ranges = np.sqrt(np.einsum("ij,ij->i", cloud, cloud))
        missing = ~((ranges > 0) & (ranges < np.inf))
        ranges[missing] = np.nan
        directions = np.empty((len(cloud), 3), np.float32)  # by column: a threaded matrix product stalls on busy cores
        for axis, (column, sign) in enumerate(((2, 1), (0, -1), (1, -1)) if optical else ((0, 1), (1, 1), (2, 1))):
            np.divide(cloud[:, column], sign * ranges, out=directions[:, axis])
        directions[np.flatnonzero(missing)] = 1, 0, 0
    return _scan(time, position, orientation, optical, directions, ranges, sensor)


def scan_from_depth(
    depth: ArrayLike,
    intrinsics: Intrinsics,
    position: ArrayLike,
    orientation: ArrayLike,
    *,
    time: float = 0.0,
    units_per_metre: float | None = None,
    optical: bool = True,
    infinite_is_free: bool = False,
    sensor: int = 0,
) -> Scan:
    """Return the scan of a rectified depth image.

    Zero, NaN, 65535 and +inf are missing returns. -inf is something too close to measure (REP 118), and so is any
    negative depth: nothing near it is cleared.

    Args:
        depth: (rows, columns) distances along the camera's axis. Integers are millimetres, and floats are metres.
        intrinsics: The camera's, in pixels.
        position: The camera's place in the world, in metres.
        orientation: From its frame to the world, as a 3 x 3 matrix or a quaternion x, y, z, w.
        time: When the image was taken, in seconds.
        units_per_metre: For depths in another unit.
        optical: The pose is that of a frame with z forward and y down. If false, it has x forward and z up.
        infinite_is_free: Keep +inf as a ray that met nothing, as simulators mean it.
        sensor: The camera's index among the planner's sensors.

    Raises:
        InputError: For a wrong shape, scale or pose.
    """
    image = _numbers(depth, "depth")
    if image.ndim == 3 and image.shape[2] == 1:
        image = image[:, :, 0]
    if image.ndim != 2:
        raise InputError(f"depth must have the shape (rows, columns), not {image.shape}")
    whole = image.dtype.kind != "f"
    scale = (1000.0 if whole else 1.0) if units_per_metre is None else units_per_metre
    if not 1e-9 < scale < 1e9:
        raise InputError(f"the depth scale must be a positive number of units a metre, not {scale}")
    directions, stretch = _pixel_rays(intrinsics, *image.shape)
    values = image.ravel()
    with np.errstate(all="ignore"):
        ranges = values.astype(np.float32)
        ranges *= stretch
        ranges *= np.float32(1 / scale)
        known = ranges != 0
        if whole:
            known &= values != _SATURATED
        elif not infinite_is_free:
            known &= ranges < np.inf
    ranges[~known] = np.nan
    return _scan(time, position, orientation, optical, directions, ranges, sensor)


def rotation_matrix(orientation: ArrayLike) -> Array:
    """Return an exact 3 x 3 rotation from an `orientation`: a matrix or a quaternion x, y, z, w.

    Either may have been rounded. Anything else raises `InputError`.
    """
    values = _numbers(orientation, "orientation").astype(float)
    if values.shape == (4,) and abs(math.hypot(*values) - 1) < 0.02:
        x, y, z, w = values / math.hypot(*values)
        skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        return np.eye(3) + 2 * (w * skew + skew @ skew)
    if values.shape == (3, 3) and np.abs(values).max() < 2 and np.linalg.det(values) > 0:
        left, stretches, right = np.linalg.svd(values)
        if np.abs(stretches - 1).max() < 0.02:
            return left @ right
    shown = np.round(values.ravel()[:9], 4).tolist()
    raise InputError(f"an orientation must be a rotation matrix or a unit quaternion x, y, z, w, not {shown}")


def _numbers(values: ArrayLike, name: str) -> NDArray:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be a plain array of numbers")
    return array


@lru_cache(maxsize=8)
def _pixel_rays(intrinsics: Intrinsics, rows: int, columns: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Each pixel's direction, and its range for a depth of one. Scans share them, so they are read-only."""
    rays = np.ones((rows, columns, 3))
    rays[:, :, 1] = (intrinsics.cx - np.arange(columns)) / intrinsics.fx
    rays[:, :, 2] = (intrinsics.cy - np.arange(rows)[:, None]) / intrinsics.fy
    lengths = np.linalg.norm(rays, axis=2).ravel()
    directions, stretch = (rays.reshape(-1, 3) / lengths[:, None]).astype(np.float32), lengths.astype(np.float32)
    directions.flags.writeable = stretch.flags.writeable = False
    return directions, stretch


def _scan(
    time: float,
    position: ArrayLike,
    orientation: ArrayLike,
    optical: bool,
    directions: NDArray[np.float32],
    ranges: NDArray[np.float32],
    sensor: int,
) -> Scan:
    place, rotation = _numbers(position, "position").astype(float), rotation_matrix(orientation)
    if place.shape != (3,) or not np.isfinite(place).all():
        raise InputError(f"a position must be three finite numbers, not {place.ravel()[:9].tolist()}")
    return Scan(float(time), place, rotation @ OPTICAL_AXES if optical else rotation, directions, ranges, sensor)
