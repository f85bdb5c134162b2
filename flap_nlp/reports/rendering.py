"""A shaded view of the true world, ray-traced so that what is in front hides the rest."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

_PAD = 0.02  # m round the region, so that faces on the bounds are drawn
_SHALLOW, _STEEP = (22, 35), (48, 60)  # degrees of elevation
_OPEN_SHARE = 0.1  # of a path, with nothing above it
_SOLID = np.array([0.795, 0.80, 0.815], np.float32)
_GROUND = np.array([0.955, 0.955, 0.945], np.float32)


@dataclass(frozen=True, eq=False)
class View:
    """A parallel projection of a box of the world, onto a canvas whose units are metres."""

    region: Array  # (2, 3) m, lowest and highest corner
    axes: Array  # rows: right, up and toward the viewer

    @classmethod
    def from_angles(cls, region: Array, azimuth_deg: float, elevation_deg: float) -> "View":
        azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
        toward = np.array([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
        return cls(region, np.array([right, np.cross(toward, right), toward]))

    def project(self, points: Array) -> Array:
        """Shape (..., 2)."""
        return (points - self.region.mean(axis=0)) @ self.axes[:2].T

    def frame(self, world: World, points: Array, aspect: float) -> Array:
        """The lowest and highest corner of a canvas that holds the ground, the solids and the points."""
        low, high = self.region
        shown = [
            self.project(points),
            self.project(np.array(list(product(*zip(low[:2], high[:2], strict=True), low[2:])))),
        ]
        if world.extent is not None:
            shown.append(self.project(np.array(list(product(*np.clip(world.extent, low, high).T)))))
        least, most = np.concatenate(shown).min(axis=0), np.concatenate(shown).max(axis=0)
        half = 0.52 * max((most - least)[0] / aspect, (most - least)[1]) * np.array([aspect, 1])
        return (least + most) / 2 + np.array([-half, half])

    def visible(self, world: World, points: Array) -> NDArray[np.bool_]:
        """Which points nothing in the region hides from the viewer."""
        return _is_open(world, self.region, points, self.axes[2])


def choose_view(world: World, region: Array, path: Array, aspect: float) -> View:
    """The view that shows most of the path, largest. It cuts off what is above the path, if that helps much.

    A roof over nearly all of the path is always cut off, and the view is then steep, to see the floor over the walls.
    """
    path = path[:: max(len(path) // 300, 1)]
    cut = np.array([region[0], np.minimum(region[1], [np.inf, np.inf, path[:, 2].max() + 0.1])])
    steps = np.diff(path, axis=0, prepend=path[:1])

    def merit(view: View) -> float:
        drawn = np.linalg.norm(steps @ view.axes[:2].T, axis=1) + 1e-6
        shown = (drawn * view.visible(world, path)).sum()
        size = np.ptp(view.frame(world, path, aspect)[:, 1])
        return float(shown**2 / drawn.sum() / size * (0.8 if view.region is cut else 1) * view.axes[1, 2] ** 0.25)

    is_roofed = _is_open(world, region, path, np.array([0, 0, 1.0])).mean() < _OPEN_SHARE
    regions, elevations = ((cut,), _STEEP) if is_roofed else ((region, cut), _SHALLOW + _STEEP)
    azimuths = [side + turn for side in (-90, 0, 90, 180) for turn in (-12, 12, -30, 30)]
    return max((View.from_angles(*each) for each in product(regions, azimuths, elevations)), key=merit)


class SightLines(NamedTuple):
    """Through the region, away from the viewer."""

    pixels: NDArray[np.intp]  # those that have one, counted along the rows from the bottom
    starts: Array  # (n, 3) m
    rays: NDArray[np.float32]  # (n, 3)
    lengths: Array  # (n,) m


def sight_lines(view: View, frame: Array, width: int, height: int) -> SightLines:
    right, up, toward = view.axes
    xs, ys = (np.linspace(frame[0, i], frame[1, i], 2 * n + 1)[1::2] for i, n in enumerate((width, height)))
    canvas = (view.region.mean(axis=0) + ys[:, None, None] * up + xs[:, None] * right).reshape(-1, 3)
    near, far = _exit(view.region, canvas, toward), _exit(view.region, canvas, -toward)
    pixels = np.flatnonzero(near + far > 0)
    rays = np.tile(-toward.astype(np.float32), (len(pixels), 1))
    return SightLines(pixels, canvas[pixels] + near[pixels, None] * toward, rays, (near + far)[pixels])


def outline(points: Array) -> Array:
    """The corners, in order, of the hull of (..., 2) points."""
    flat = points.reshape(-1, 2)
    return flat[ConvexHull(flat, qhull_options="QJ").vertices]


def render(world: World, view: View, frame: Array, width: int, height: int) -> NDArray[np.float32]:
    """RGB of shape (height, width, 3), bottom row first."""
    right, _, toward = view.axes
    pixels, starts, rays, lengths = sight_lines(view, frame, width, height)
    ranges = world.cast(starts, rays, lengths)
    solid = np.isfinite(ranges)
    points = starts - np.minimum(ranges, lengths)[:, None] * toward
    normals = np.tile(np.array([0, 0, 1], np.float32), (len(pixels), 1))
    normals[solid] = world.normals(starts[solid], rays[solid])
    drawn = solid | (points[:, 2] < view.region[0, 2] - _PAD + 1e-6)
    pixels, points, normals, solid = pixels[drawn], points[drawn], normals[drawn], solid[drawn]

    level = toward * [1, 1, 0] / np.hypot(*toward[:2])
    sun = 0.35 * level - 0.4 * right + [0, 0, 1]
    sun /= np.linalg.norm(sun)
    lit = np.maximum(normals @ sun, 0) * _is_open(world, view.region, points + 0.005 * normals, sun)
    light = np.where(solid, 0.72 + 0.12 * normals[:, 2] + 0.07 * (normals @ level) + 0.33 * lit, 0.89 + 0.125 * lit)
    pixel = float(frame[1, 0] - frame[0, 0]) / width
    spacing = 10.0 ** max(np.ceil(np.log10(12 * pixel)), 0)
    from_grid = np.abs((points[~solid, :2] + spacing / 2) % spacing - spacing / 2) / pixel
    line_width = 1.3 * np.hypot(right[:2], level[:2] / toward[2])  # wider where the ground is foreshortened
    light[~solid] *= 1 - 0.09 * np.maximum(1 - from_grid / line_width, 0).max(axis=1)

    image = np.ones((height * width, 3), np.float32)
    image[pixels] = np.where(solid[:, None], _SOLID, _GROUND) * light[:, None]
    depth = np.full(height * width, -1e6)
    depth[pixels[solid]] = (points[solid] - view.region[0]) @ toward
    image[_outlines(depth.reshape(height, width), pixel).ravel()] *= 0.72
    return np.minimum(image, 1).reshape(height, width, 3)


def _outlines(depth: Array, pixel: float) -> NDArray[np.bool_]:
    """Where depth bends toward the viewer or jumps: the edges and silhouettes of solids."""
    edges = np.zeros(depth.shape, bool)
    edges[1:-1] |= np.diff(depth, 2, axis=0) < -0.6 * pixel
    edges[:, 1:-1] |= np.diff(depth, 2, axis=1) < -0.6 * pixel
    return edges


def _exit(region: Array, points: Array, direction: Array) -> Array:
    """How far along `direction` each point's line leaves the region."""
    faces = np.where(direction > 0, region[1] + _PAD, region[0] - _PAD)
    x, y, z = ((faces - points) / np.where(direction == 0, -1e-12, direction)).T
    return np.minimum(np.minimum(x, y), z)


def _is_open(world: World, region: Array, points: Array, direction: Array) -> NDArray[np.bool_]:
    rays = np.tile(direction.astype(np.float32), (len(points), 1))
    return np.isinf(world.cast(points, rays, np.maximum(_exit(region, points, direction), 1e-6)))
