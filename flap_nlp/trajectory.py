"""Piecewise quintic trajectories over position and yaw."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.jit import Matrix, Stack, Vector, kernel, leaf, plain, wide

Array = NDArray[np.float64]


@leaf
def shift(coefficients: Stack, piece: int, time: float, shifted: Matrix) -> None:
    """A piece's Taylor coefficients about `time`, by Horner's rule repeated."""
    for axis in range(4):
        for k in range(6):
            shifted[k, axis] = coefficients[piece, k, axis]
        for order in range(5):
            for k in range(4, order - 1, -1):
                shifted[k, axis] += time * shifted[k + 1, axis]


@kernel
def _sample(coefficients: Stack, knots: Vector, times: Vector, order: int) -> Array:
    samples, shifted, piece = np.empty((len(times), order + 1, 4)), np.empty((6, 4)), wide(0)
    for i in range(len(times)):
        time = min(max(times[i], knots[0]), knots[-1])
        piece = piece if time >= knots[piece] else 0
        while piece < len(coefficients) - 1 and time >= knots[piece + 1]:
            piece += 1
        shift(coefficients, piece, time - knots[piece], shifted)
        factorial = 1
        for k in range(order + 1):
            factorial *= max(k, 1)
            for axis in range(4):
                samples[i, k, axis] = factorial * shifted[k, axis] if k < 6 else 0.0
    return samples


@kernel
def _cut(coefficients: Stack, knots: Vector, start: float, end: float) -> tuple[Array, Array]:
    """From `start` to `end`, which lie within the knots."""
    first = wide(0)
    while first < len(coefficients) - 1 and start >= knots[first + 1]:
        first += 1
    last = first
    while last < len(coefficients) - 1 and end > knots[last + 1]:
        last += 1
    kept, durations = coefficients[first : last + 1].copy(), np.empty(last + 1 - first)
    shift(coefficients, first, start - knots[first], kept[0])
    for piece in range(first, last + 1):
        durations[piece - first] = min(knots[piece + 1], end) - max(knots[piece], start)
    return kept, durations


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Piece i is the sum of `coefficients[i, k] * t**k` for t from 0 to `durations[i]`, in x, y, z and yaw."""

    coefficients: Array  # (pieces, 6, 4)
    durations: Array  # (pieces,) s
    start_time: float = 0.0  # s
    knot_times: Array = field(init=False, repr=False)  # s, when each piece starts and when the last one ends
    end_time: float = field(init=False, repr=False)  # s

    def __post_init__(self) -> None:
        coefficients, durations = plain(self.coefficients), np.atleast_1d(plain(self.durations))
        if durations.ndim != 1 or not len(durations) or coefficients.shape != (len(durations), 6, 4):
            raise ValueError(f"{coefficients.shape} coefficients and {durations.shape} durations make no trajectory")
        knots = list(accumulate(durations.tolist(), initial=float(self.start_time)))
        self.__dict__.update(
            coefficients=coefficients, durations=durations, knot_times=np.array(knots), end_time=knots[-1]
        )

    @classmethod
    def hover(cls, pose: ArrayLike, start_time: float = 0.0, duration: float = 0.0) -> "Trajectory":
        """Return a rest at `pose` (x, y and z in m, and yaw in rad), for `duration` seconds from `start_time`."""
        coefficients = np.zeros((1, 6, 4))
        coefficients[0, 0] = pose
        return cls(coefficients, np.array([duration], float), start_time)

    @classmethod
    def join(cls, parts: Sequence["Trajectory"]) -> "Trajectory":
        """Return the `parts` one after another, from the first one's start time."""
        coefficients = np.concatenate([part.coefficients for part in parts])
        return cls(coefficients, np.concatenate([part.durations for part in parts]), parts[0].start_time)

    @property
    def duration(self) -> float:
        """The seconds from its start to its end."""
        return self.end_time - self.start_time

    def sample(self, times: ArrayLike, order: int = 3) -> Array:
        """Return the pose and its derivatives up to `order` at `times`, in seconds, which are clamped to the two ends.

        The shape is `(*times.shape, order + 1, 4)`. The last axis holds x, y and z in metres, and yaw in radians.
        """
        when = np.asarray(times, float)
        samples = _sample(self.coefficients, self.knot_times, when.flatten(), int(order))
        return samples.reshape(*when.shape, order + 1, 4)

    def starting_at(self, start_time: float) -> "Trajectory":
        """Return the same motion, begun at `start_time` seconds."""
        return Trajectory(self.coefficients, self.durations, start_time)

    def between(self, start: float, end: float) -> "Trajectory":
        """Return the part from `start` to `end`, in seconds. Past its own end a trajectory holds its last pose."""
        if start >= self.end_time:
            return Trajectory.hover(self.sample(start, 0)[0], start, max(end - start, 0.0))
        start = float(max(start, self.start_time))
        until = float(min(max(end, start), self.end_time))
        coefficients, durations = _cut(self.coefficients, self.knot_times, start, until)
        part = Trajectory(coefficients, durations, start)
        return Trajectory.join([part, self.between(self.end_time, end)]) if end > self.end_time else part
