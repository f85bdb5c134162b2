"""One frame of a range sensor."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError

MOST_READINGS = 1 << 25
ROTATION_TOLERANCE = 1e-3  # of each element of R R^T


@dataclass(frozen=True)
class Scan:
    """Rays in the sensor's frame (x forward, y left, z up), with the sensor's pose in the world.

    A finite range beyond the sensor's greatest is a measurement that nothing lies in range, and clears the whole ray.
    +inf is a missing return: `Sensor.missing_is_free` says whether it clears unknown space, and it never clears an
    obstacle. NaN is silence: see `Sensor.silence_range`. Zero, a negative range, -inf and a range under the least mean
    that something is too close to measure, and clear nothing.
    """

    time: float  # s
    position: NDArray[np.float64]  # (3,) m, the sensor's origin in the world
    rotation: NDArray[np.float64]  # (3, 3), sensor frame to world
    directions: NDArray[np.floating]  # (n, 3) unit vectors
    ranges: NDArray[np.floating]  # (n,) m along each direction
    sensor: int = 0  # index into the planner's sensors


def validated(scan: Scan) -> Scan:
    """Return the scan in the types that the map's kernels take, or raise `InputError` if it cannot be one.

    The pose is a copy in float64. The readings are contiguous, read-only float32, and copied only if they have to be.
    """
    if not isinstance(scan, Scan):
        raise InputError(f"a scan must be a Scan, not {type(scan).__name__}")
    if not isinstance(scan.sensor, Integral):
        raise InputError(f"a scan's sensor must be a whole number, not {scan.sensor!r}")
    with np.errstate(all="ignore"):
        time = _numbers(scan.time, "time")
        position = np.array(_numbers(scan.position, "position"), float, order="C")
        rotation = np.array(_numbers(scan.rotation, "rotation"), float, order="C")
        directions = _numbers(scan.directions, "directions")
        ranges = _numbers(scan.ranges, "ranges")
        if time.shape != ():
            raise InputError(f"a scan's time must be one number, not an array of the shape {time.shape}")
        if position.shape != (3,) or not np.isfinite(position).all():
            raise InputError(f"a scan's position must be three finite numbers, not {position.ravel()[:9].tolist()}")
        if not _is_rotation(rotation):
            raise InputError("a scan's rotation must be a 3 x 3 rotation matrix, with no scale and no reflection")
        if ranges.ndim != 1 or directions.shape != (len(ranges), 3):
            raise InputError(f"a scan needs (n, 3) directions and (n,) ranges, not {directions.shape}, {ranges.shape}")
        if len(ranges) > MOST_READINGS:
            raise InputError(f"a scan has {len(ranges):,} ranges, and the limit is {MOST_READINGS:,}")
        return Scan(float(time), position, rotation, _read_only(directions), _read_only(ranges), int(scan.sensor))


def _numbers(values: Any, name: str) -> NDArray[Any]:
    try:
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"a scan's {name} must be plain real numbers")
    return array


def _is_rotation(matrix: NDArray[np.float64]) -> bool:
    if matrix.shape != (3, 3) or not np.abs(matrix @ matrix.T - np.eye(3)).max() < ROTATION_TOLERANCE:
        return False
    return bool(np.linalg.det(matrix) > 0)


def _read_only(values: NDArray[Any]) -> NDArray[np.float32]:
    array = np.require(values, np.float32, ("C", "A", "E")).view()
    array.flags.writeable = False
    return array
