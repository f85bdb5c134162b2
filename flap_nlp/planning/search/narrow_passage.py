"""Narrow passages, which the lattice steps over: a tight node is moved to where the close measure finds room."""

from flap_nlp.jit import leaf
from flap_nlp.mapping.room import NO, NOWHERE, YES, room_at
from flap_nlp.mapping.space import Point, Space
from flap_nlp.planning.search.costs import between, distance

MOST_SHIFT = 1.2  # cells along each axis: a little over half the way to the next node
_FIRST_STEP, _SHRINKING, _STEPS = 0.55, 0.7, 8  # cells; each step is shorter than the last, so that they settle
_ENOUGH = 1.0  # cells of room
_EDGE_STEP = 0.7  # cells between the places at which an edge is tried


@leaf
def _clamped(value: float, middle: float, half: float) -> float:
    return min(max(value, middle - half), middle + half)


@leaf
def roomiest_near(space: Space, node: Point, radius: float) -> tuple[Point, float]:
    """Return a place found by stepping away from whatever is nearest, and the room that a ball has there."""
    point, best, most, step, half = node, node, -radius, _FIRST_STEP * space.voxel, MOST_SHIFT * space.voxel
    for _ in range(_STEPS):
        room = room_at(space, point, radius, _ENOUGH * space.voxel, YES, NOWHERE, NO)
        if room.solid > most:
            best, most = point, room.solid
        size = distance(room.away, (0.0, 0.0, 0.0))
        if size == 0:
            break
        x, y, z = (
            point[0] + step / size * room.away[0],
            point[1] + step / size * room.away[1],
            point[2] + step / size * room.away[2],
        )
        point, step = (
            (_clamped(x, node[0], half), _clamped(y, node[1], half), _clamped(z, node[2], half)),
            step * _SHRINKING,
        )
    return best, most


@leaf
def fits_between(space: Space, start: Point, end: Point, radius: float) -> bool:
    """Whether a ball passes in a straight line, coming no nearer to what it is too near at the start."""
    steps = int(distance(start, end) / (_EDGE_STEP * space.voxel)) + 1
    for step in range(1, steps + 1):
        if room_at(space, between(start, end, step / steps), radius, 0.0, YES, start, NO).solid < 0:
            return False
    return True
