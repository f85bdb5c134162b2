"""Boxes that do not return every ray: nets and foliage, which rays go through, and glass, mirrors and wet floors."""

import numpy as np
from numpy.typing import NDArray

from flap_nlp.config.scene import Box
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

_SKIN = 2e-3  # m within which a ray's end is on a box, and by which a ray that goes on is lifted off it
_TINY = 1e-12  # keeps a ray along an axis from dividing by zero


def follow_onward(
    world: World, eye: Array, rays: NDArray, ranges: NDArray[np.float32], reach: float, rng: np.random.Generator
) -> None:
    """Lengthen the ranges of the rays that such a box lets through or reflects. Each does so once."""
    done = ~np.isfinite(ranges)
    for box in (box for box in world.spec.boxes if box.return_share < 1 or box.mirror_deg):
        ends = eye + rays * np.where(done, 0, ranges)[:, None]
        is_on_box = ((ends > np.subtract(box.min, _SKIN)) & (ends < np.add(box.max, _SKIN))).all(axis=1)
        hits = np.flatnonzero(is_on_box & ~done)
        goes_on, onward, inside = _onward(box, ends[hits], rays[hits], rng)
        hits, onward, inside = hits[goes_on], onward[goes_on], inside[goes_on]
        ranges[hits] += inside + world.cast(ends[hits] + inside[:, None] * onward, onward, reach)
        done[hits] = True
    ranges[ranges >= reach] = np.inf


def _onward(box: Box, ends: Array, rays: NDArray, rng: np.random.Generator) -> tuple[NDArray[np.bool_], Array, Array]:
    """Return which of the rays that meet a box go on, their directions, and how far each goes to be clear of it."""
    faces = np.array([box.min, box.max])[:, None] - ends
    is_across = np.eye(3, dtype=bool)[np.abs(faces).min(axis=0).argmin(axis=1)]
    is_glancing = np.abs(rays[is_across]) < np.sin(np.radians(box.mirror_deg))
    goes_on = is_glancing | (rng.random(len(rays)) >= box.return_share)
    if box.mirror_deg:
        return goes_on, np.where(is_across, -rays, rays), np.full(len(rays), _SKIN)
    return goes_on, rays, (faces / (rays + _TINY)).max(axis=0).min(axis=1) + _SKIN
