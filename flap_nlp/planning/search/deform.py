"""Deforming a route off unknown space that it only grazes, so that no look is spent where a small swerve will do."""

import math

from flap_nlp.jit import Matrix, kernel
from flap_nlp.mapping.space import Space, clearance
from flap_nlp.planning.parameters import PATH_STEP, TOLERANCE, DerivedParameters
from flap_nlp.planning.search.route import Route

MOST_SHIFT = 4.6  # cells; a route that must move further is better served by a look
_WAYS = 8  # round the route, in which a point is tried


@kernel
def _shift_points(space: Space, points: Matrix, wanted: float, step: float, most: float) -> int:
    """Move each point across the route until it has the wanted clearance, `step` at most beyond the one before.

    Return how many were moved before one could not be.
    """
    offset = best = (0.0, 0.0, 0.0)
    for i in range(len(points) - 1):
        dx, dy, dz = points[i + 1, 0] - points[i, 0], points[i + 1, 1] - points[i, 1], points[i + 1, 2] - points[i, 2]
        bearing, elevation = math.atan2(dy, dx), math.atan2(dz, math.sqrt(dx * dx + dy * dy))
        c, s, level, rise, least = math.cos(bearing), math.sin(bearing), math.cos(elevation), math.sin(elevation), most
        for way in range(_WAYS + 1):  # the first stays as the point before was
            left, up = (
                step * (way > 0) * math.cos(way * math.tau / _WAYS),
                step * (way > 0) * math.sin(way * math.tau / _WAYS),
            )
            x, y, z = offset[0] - s * left - rise * c * up, offset[1] + c * left - rise * s * up, offset[2] + level * up
            size = math.sqrt(x * x + y * y + z * z)
            if size < least:
                solid, unseen = clearance(
                    space, (points[i, 0] + x, points[i, 1] + y, points[i, 2] + z), wanted + step / 10
                )
                least, best = (size, (x, y, z)) if min(solid, unseen) >= wanted else (least, best)
        if least == most:
            return i
        offset = best
        for axis in range(3):
            points[i, axis] += offset[axis]
    return len(points) - 1


def deform_path(space: Space, params: DerivedParameters, route: Route, entry: float) -> Route | None:
    """Return the route bent round the unknown space that blocks it at `entry`; None if that gains little."""
    path, voxel, step = route.path, params.voxel, PATH_STEP * params.voxel
    start = max(entry - step, 0.0)
    distances, points = path.sampled(step, start, start + params.transition_length + params.tube)
    count = _shift_points(space, points, params.passable + TOLERANCE * voxel, step, MOST_SHIFT * voxel)
    if distances[count] - entry < params.tube:
        return None
    before, after = (
        path.between(0, max(start - params.tube, 0)),
        path.between(distances[count] + params.tube, path.length),
    )
    return route.through(before.corners, points[:count], after.corners)
