"""Keep-out zones and fences as arrays, and the exact distance to them. No cell of the map holds them."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.config.zones import Zone
from flap_nlp.jit import Matrix, Vector, kernel, leaf

ENDLESS = 1e9  # m, the heights of a zone that gives none

# A polygon has `count` corners from the row `first` on. A circle has one, and a radius.
PRISM = np.dtype([("side", "f8"), ("low", "f8"), ("high", "f8"), ("radius", "f8"), ("first", "i8"), ("count", "i8")])
OUTSIDE, INSIDE = 1.0, -1.0  # the side that the vehicle keeps to


class Prisms(NamedTuple):
    shapes: Annotated[NDArray[Any], PRISM, 1]
    corners: Matrix  # (n, 2) m


def prisms_of(keep_out: Sequence[Zone] = (), keep_in: Sequence[Zone] = ()) -> Prisms:
    shapes, corners = [], list[tuple[float, float]]()
    for side, zones in ((OUTSIDE, keep_out), (INSIDE, keep_in)):
        for zone in zones:
            low, high = zone.heights or (-ENDLESS, ENDLESS)
            shapes.append((side, low, high, zone.radius or 0.0, len(corners), len(zone.corners)))
            corners += zone.corners
    return Prisms(np.array(shapes, PRISM), np.array(corners, float).reshape(-1, 2))


NO_PRISMS = prisms_of()


@leaf
def outline_distance(prisms: Prisms, index: int, x: float, y: float) -> float:
    """Return the level distance from a point to a zone's outline; negative inside it."""
    shape, corners = prisms.shapes[index], prisms.corners
    least, is_inside, before = np.inf, False, shape.first + shape["count"] - 1
    for corner in range(shape.first, shape.first + shape["count"]):
        px, py = x - corners[corner, 0], y - corners[corner, 1]
        sx, sy = corners[before, 0] - corners[corner, 0], corners[before, 1] - corners[corner, 1]
        along = min(max((px * sx + py * sy) / (sx * sx + sy * sy + 1e-30), 0.0), 1.0)
        least = min(least, (px - along * sx) ** 2 + (py - along * sy) ** 2)
        if (corners[corner, 1] > y) != (corners[before, 1] > y) and px < sx * py / sy:
            is_inside = not is_inside
        before = corner
    return (-math.sqrt(least) if is_inside else math.sqrt(least)) - shape.radius


@leaf
def room_at_height(prisms: Prisms, index: int, level: float, z: float) -> float:
    """Return the distance to a zone's surface from a point that is `level` from its outline; negative if in breach."""
    shape = prisms.shapes[index]
    upright = max(shape.low - z, z - shape.high)
    outside = math.sqrt(max(level, 0.0) ** 2 + max(upright, 0.0) ** 2)
    return shape.side * (outside + min(max(level, upright), 0.0))


@leaf
def room_from(prisms: Prisms, index: int, x: float, y: float, z: float) -> float:
    """Return the distance from a point to one zone's surface; negative on the side that is forbidden."""
    return room_at_height(prisms, index, outline_distance(prisms, index, x, y), z)


@leaf
def zone_room(prisms: Prisms, x: float, y: float, z: float) -> float:
    """Return the least of `room_from` over all zones; infinity with none."""
    least = np.inf
    for index in range(len(prisms.shapes)):
        least = min(least, room_from(prisms, index, x, y, z))
    return least


@kernel
def zone_rooms(prisms: Prisms, points: Matrix) -> Vector:
    """Return `zone_room` for each of (n, 3) points."""
    rooms = np.empty(len(points))
    for i in range(len(points)):
        rooms[i] = zone_room(prisms, points[i, 0], points[i, 1], points[i, 2])
    return rooms
