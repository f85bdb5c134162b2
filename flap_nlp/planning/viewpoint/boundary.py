"""The paper's boundary plane, between safe and unknown space."""

import numpy as np

from flap_nlp.jit import Indices, Matrix, Vector, Volume, kernel
from flap_nlp.mapping.fields import Fields
from flap_nlp.trajectory import Array

LEAST_FITTED = 6  # cells through which a plane is fitted
FLATNESS = 2.0  # their spread along a plane over that across it; with less they are no plane


@kernel
def _rim(safe: Volume, obstacle: Volume, middle: Indices, half: int, least: float) -> tuple[Matrix, Vector]:
    """Return the safe nodes round `middle` that touch unknown space, and the sum of the steps that lead into it."""
    rim, outward, count = np.zeros(((2 * half + 1) ** 3, 3)), np.zeros(3), 0
    for x in range(max(middle[0] - half, 1), min(middle[0] + half + 1, safe.shape[0] - 1)):
        for y in range(max(middle[1] - half, 1), min(middle[1] + half + 1, safe.shape[1] - 1)):
            for z in range(max(middle[2] - half, 1), min(middle[2] + half + 1, safe.shape[2] - 1)):
                touches = 0
                for face in range(6 * (safe[x, y, z] >= least)):
                    axis, step = face // 2, 2 * (face % 2) - 1
                    i, j, k = x + step * (axis == 0), y + step * (axis == 1), z + step * (axis == 2)
                    if safe[i, j, k] < least <= obstacle[i, j, k]:
                        outward[axis], touches = outward[axis] + step, 1
                rim[count, 0], rim[count, 1], rim[count, 2] = x, y, z
                count += touches
    return rim[:count], outward


def boundary_normal(fields: Fields, point: Array, safe_distance: float, backward: Array, side: int) -> Array:
    """Return the normal (n_u), toward safe space, of the plane of safe cells that touch unknown space near a point.

    They are sought in a cube of `side` cells. Where they make no plane, it is `backward`, the way that the route came.
    """
    safe, obstacle = fields
    middle = np.rint((point - safe.origin) / safe.voxel).astype(np.int64)
    rim, outward = _rim(safe.values, obstacle.values, middle, side // 2, safe_distance)
    if len(rim) < LEAST_FITTED:
        return backward
    offsets = rim - rim.sum(axis=0) / len(rim)
    (across, along, _), axes = np.linalg.eigh(offsets.T @ offsets)
    if along <= FLATNESS * abs(across):
        return backward
    return axes[:, 0] if axes[:, 0] @ outward < 0 else -axes[:, 0]
