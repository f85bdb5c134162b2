"""Whether a room's flat surfaces come out level and upright, as they do with a right mount and a level odometry."""

import math

import numpy as np

from flap_nlp.trajectory import Array

SAMPLES, TRIALS = 4000, 200  # points that are kept, and planes that are tried for each surface
THICKNESS = 0.05  # m to either side of a plane
LEAST_SHARE, MOST_SURFACES = 0.05, 6  # of the points on a surface that counts, and the surfaces that are looked for
LEAST_WIDTH = 0.2  # m, the deviation of its points across its narrower side


def lean_deg(points: Array) -> float | None:
    """Return by how many degrees the surfaces lean, or None if none is flat.

    The most level floor or ceiling decides, since others may be ramps. With none in view, the middle wall does.
    """
    slopes = [math.degrees(math.acos(min(abs(normal[2]), 1.0))) for normal in _normals(points)]
    if floors := [slope for slope in slopes if slope < 45]:
        return min(floors)
    return 90 - float(np.median(slopes)) if slopes else None


def _normals(points: Array) -> list[Array]:
    """Return the normals of the largest planes, by RANSAC."""
    random, normals = np.random.default_rng(0), []
    points = random.permutation(points)[:SAMPLES]
    least = max(LEAST_SHARE * len(points), 30)
    for _ in range(MOST_SURFACES):
        if len(points) < least:
            break
        first, second, third = points[random.integers(len(points), size=(3, TRIALS))]
        across = np.cross(second - first, third - first)
        heights = np.abs(across @ points.T - (across * first).sum(axis=1, keepdims=True))
        is_near = heights < THICKNESS * np.linalg.norm(across, axis=1, keepdims=True)
        best = is_near[is_near.sum(axis=1).argmax()]
        if best.sum() < least:
            break
        variances, axes = np.linalg.eigh(np.cov(points[best].T))
        if variances[1] > LEAST_WIDTH**2:
            normals.append(axes[:, 0])
        points = points[~best]
    return normals
