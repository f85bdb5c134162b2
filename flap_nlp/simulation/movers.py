"""The true world's movers: where they are at a time, what a ray hits, and how far a point is from them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.config.scene import Walker
from flap_nlp.trajectory import Array

_TINY = 1e-12  # keeps a ray along an axis from dividing by zero


class Crowd:
    def __init__(self, walkers: Sequence[Walker]) -> None:
        self.walkers = tuple(walkers)
        self.radii, self.heights = (np.array([getattr(each, key) for each in walkers]) for key in ("radius", "height"))

    def centres(self, times: ArrayLike) -> Array:
        """Shape (*times.shape, movers, 2), in metres."""
        when = np.asarray(times, float)
        centres = np.empty((*when.shape, len(self.walkers), 2))
        for index, walker in enumerate(self.walkers):
            walked = np.clip(when, walker.start, walker.until) - walker.start
            half_turn = np.radians(walker.turn_rate_deg) * walked / 2
            chord = complex(*walker.velocity) * walked * np.sinc(half_turn / np.pi) * np.exp(1j * half_turn)
            centres[..., index, :] = walker.at + np.stack([chord.real, chord.imag], axis=-1)
        return centres

    def clearance(self, times: Array, points: Array) -> Array:
        """From each of (n, 3) points at its time to the nearest mover; 0 inside one."""
        aside = np.linalg.norm(points[:, None, :2] - self.centres(times), axis=2) - self.radii
        beyond_ends = np.maximum(points[:, 2:] - self.heights, -points[:, 2:])
        return np.hypot(np.maximum(aside, 0), np.maximum(beyond_ends, 0)).min(axis=1, initial=np.inf)

    def shorten(self, ranges: NDArray[np.float32], time: float, eye: Array, rays: NDArray, reach: float) -> None:
        """Cut each range along (n, 3) unit `rays` down to the first mover within `reach`."""
        if not self.walkers:
            return
        level = np.maximum(rays[:, 0] ** 2 + rays[:, 1] ** 2, _TINY)
        for (x, y), radius, height in zip(
            (self.centres(time) - eye[:2]).tolist(), self.radii, self.heights, strict=True
        ):
            middle = (rays[:, 0] * x + rays[:, 1] * y) / level  # along each ray, to where it is nearest the axis
            square = middle**2 - (x * x + y * y - radius**2) / level
            near = np.flatnonzero(square > 0)
            half = np.sqrt(square[near])
            ends = np.array([[-eye[2]], [height - eye[2]]]) / (rays[near, 2] + _TINY)
            enters = np.maximum(middle[near] - half, ends.min(axis=0))
            hits = (enters > 0) & (enters < np.minimum(middle[near] + half, ends.max(axis=0))) & (enters < reach)
            ranges[near[hits]] = np.minimum(ranges[near[hits]], enters[hits])
