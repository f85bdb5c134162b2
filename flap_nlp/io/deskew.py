"""Motion compensation: a cloud that was gathered over a sweep, as it would have been seen at one moment."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.errors import InputError
from flap_nlp.trajectory import Array

__all__ = ["deskew"]

LONGEST_SWEEP = 1.0  # s
KNOTS = 5  # poses in a sweep. Between two, a point is off by 0.07% of its range at 3 rad/s and 10 Hz.


def sweep_of(offsets: NDArray[np.floating]) -> tuple[float, float] | None:
    """Return the least and greatest of the points' seconds from their stamp, or None if they fit no one sweep."""
    first, last = (float(offsets.min()), float(offsets.max())) if len(offsets) else (0.0, 0.0)
    return (first, last) if -LONGEST_SWEEP / 2 <= first < last <= LONGEST_SWEEP / 2 else None


def deskew(points: ArrayLike, times: ArrayLike, pose_at: Callable[[float], Array], time: float) -> NDArray[np.float32]:
    """Return (n, 3) `points`, each in the sensor's frame at its own one of `times`, in the sensor's frame at `time`.

    `pose_at` gives that frame's 4 x 4 pose in the world at a time in seconds. Missing points stay missing. The map
    traces every ray from where the sensor was at `time`, so choose the middle of the sweep. Raises `InputError` for a
    wrong shape, or for times that are too far from it to be one sweep.
    """
    with np.errstate(all="ignore"):
        try:
            cloud, offsets = np.asarray(points, np.float32), np.asarray(times, float) - time
        except (TypeError, ValueError) as error:
            raise InputError(f"points and times must be plain arrays of numbers: {error}") from error
        if cloud.ndim != 2 or cloud.shape != (*offsets.shape, 3):
            raise InputError(f"deskewing needs (n, 3) points and (n,) times, not {cloud.shape} and {offsets.shape}")
        if not (np.abs(offsets) <= LONGEST_SWEEP).all():
            raise InputError(f"each point's time must be within {LONGEST_SWEEP:g} s of {time}")
        first, last = offsets.min(initial=np.inf), offsets.max(initial=-np.inf)
        if not len(cloud):
            return cloud
        back = np.linalg.inv(pose_at(time))
        moves = np.array(
            [(back @ pose_at(time + offset))[:3] for offset in np.linspace(first, last, KNOTS)], np.float32
        )
        place = (offsets - first) * ((KNOTS - 1) / max(last - first, 1e-9))
        knot = np.minimum(place.astype(np.int64), KNOTS - 2)
        move = moves[knot] + (place - knot).astype(np.float32)[:, None, None] * np.diff(moves, axis=0)[knot]
        moved = np.einsum("nij,nj->ni", move[:, :, :3], cloud) + move[:, :, 3]
        return np.where(cloud.any(axis=1, keepdims=True), moved, np.float32(np.nan))
