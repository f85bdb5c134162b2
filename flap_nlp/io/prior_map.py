"""A prior map from a file: points on the obstacles of a saved map, a mesh or a point cloud."""

from pathlib import Path

import numpy as np

from flap_nlp.config.scene import PriorFile
from flap_nlp.errors import InputError
from flap_nlp.io.geometry import read_geometry
from flap_nlp.mapping import OCCUPIED, OccupancyMap
from flap_nlp.trajectory import Array

MOST_POINTS = 10_000_000  # on a mesh's surface within the bounds
LONGEST_SIDE = 2.0  # cells, of the triangles whose centres stand for a mesh


def obstacle_points(prior: PriorFile, voxel: float, bounds: Array) -> Array:
    """Return (n, 3) points, about a cell apart, on the obstacles in a file. At least one lies within the bounds."""
    path = prior.file
    if path.suffix.lower() == ".npz":
        points = OccupancyMap.load(path).cells(OCCUPIED)
    else:
        geometry = read_geometry(path)
        values = geometry.points if geometry.triangles is None else geometry.triangles
        assert values is not None
        points = values * np.asarray(prior.scale or geometry.units or geometry.unit or 1.0)
        if (prior.up or geometry.up) == "y":
            points = points[..., [0, 2, 1]] * [1, -1, 1]
        if geometry.triangles is not None:
            points = _on_surface(path, points, LONGEST_SIDE * voxel, bounds)
    if not ((points >= bounds[0]) & (points <= bounds[1])).all(axis=1).any():
        raise InputError(f"{path}: the prior map has no obstacle within the bounds; check its frame and its units")
    return points


def _on_surface(path: Path, triangles: Array, longest: float, bounds: Array) -> Array:
    """Halve each triangle's longest side until none is over `longest`, and return the centres."""
    centres, count = [np.zeros((0, 3))], 0
    while len(triangles):
        triangles = triangles[((triangles.max(axis=1) >= bounds[0]) & (triangles.min(axis=1) <= bounds[1])).all(axis=1)]
        if count + len(triangles) > MOST_POINTS:
            raise InputError(f"{path}: the prior map needs over {MOST_POINTS:,} points: crop it, or tighten the bounds")
        sides = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2)
        is_small = sides.max(axis=1, initial=0) <= longest
        centres.append(triangles[is_small].mean(axis=1))
        count += len(centres[-1])
        large, first = np.flatnonzero(~is_small), sides[~is_small].argmax(axis=1)
        a, b, c = (triangles[large, (first + k) % 3] for k in range(3))
        triangles = np.concatenate([np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)])
    return np.concatenate(centres)
