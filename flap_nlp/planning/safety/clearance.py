"""The check of clearance. It walks along a trajectory in steps no longer than the room that the body has."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.jit import Stack, Vector, kernel, leaf, wide
from flap_nlp.mapping.room import NOWHERE, YES, room_at
from flap_nlp.mapping.space import Point, Space

LEAST_STEP = 0.05  # cells. The radius is grown by this, so the body cannot touch anything between two looks at the map.
LONGEST_STEP = 1.0  # cells; looking further round the body costs more than it saves
MOST_STEPS = 50_000  # what lies beyond them counts as blocked
ROUNDING = 1e-6  # m
FARTHEST = 1e12  # m; beyond it numbers mean nothing
_COMPARING_STEP = 0.25  # cells, between the places at which two ways are compared


class Body(NamedTuple):
    """What is checked, and against what."""

    radius: float  # m
    is_close: bool  # whether the close measure of `mapping/room.py` applies
    avoids_unknown: bool
    anchor: Point  # what is too near to a body here counts only where the trajectory comes nearer still


@leaf
def position_and_speed(coefficients: Stack, piece: int, time: float) -> tuple[Point, float]:
    x = y = z = vx = vy = vz = 0.0
    for k in range(5, -1, -1):
        vx, vy, vz = vx * time + x, vy * time + y, vz * time + z
        x, y = x * time + coefficients[piece, k, 0], y * time + coefficients[piece, k, 1]
        z = z * time + coefficients[piece, k, 2]
    return (x, y, z), math.sqrt(vx * vx + vy * vy + vz * vz)


@leaf
def _greatest_acceleration(coefficients: Stack, piece: int, duration: float) -> float:
    """Return an upper bound on the acceleration in a piece."""
    bound = 0.0
    for k in range(5, 1, -1):
        x, y, z = coefficients[piece, k, 0], coefficients[piece, k, 1], coefficients[piece, k, 2]
        bound = bound * duration + k * (k - 1) * math.sqrt(x * x + y * y + z * z)
    return bound + ROUNDING


@leaf
def _time_to_cover(distance: float, speed: float, acceleration: float) -> float:
    """Return the least time to cover a distance, from this speed and with no more than this acceleration."""
    return 2 * distance / (speed + math.sqrt(speed * speed + 2 * acceleration * distance))


@leaf
def room_of(space: Space, body: Body, point: Point) -> float:
    """Return the metres that the body can move from a point and stay clear; negative if it is not clear there."""
    if not abs(point[0]) + abs(point[1]) + abs(point[2]) < FARTHEST:
        return -np.inf
    least = LEAST_STEP * space.voxel
    room = room_at(
        space, point, body.radius + least, LONGEST_STEP * space.voxel, body.is_close, body.anchor, body.avoids_unknown
    )
    spare = min(room.solid, room.unseen)
    return spare if spare < -ROUNDING else max(spare, 0.0) + least


@leaf
def time_clear(space: Space, body: Body, coefficients: Stack, durations: Vector, until: float) -> float:
    """Return how long the body stays clear along some pieces; infinity if to their end, or to `until`."""
    elapsed, cleared, steps = 0.0, 0.0, 0
    for piece in range(len(durations)):
        time, acceleration = 0.0, _greatest_acceleration(coefficients, piece, durations[piece])
        while True:
            point, speed = position_and_speed(coefficients, piece, time)
            room, steps = room_of(space, body, point), steps + 1
            if room < 0 or steps > MOST_STEPS or not acceleration < FARTHEST:
                return cleared
            cleared = elapsed + time
            if cleared >= until - ROUNDING:
                return np.inf
            if time >= durations[piece]:
                break
            time = min(time + _time_to_cover(room, speed, acceleration), durations[piece], until - elapsed)
        elapsed += durations[piece]
    return np.inf


@kernel
def clear_for(space: Space, body: Body, coefficients: Stack, durations: Vector, until: float) -> float:
    """Call `time_clear` from Python."""
    return time_clear(space, body, coefficients, durations, until)


@kernel
def worst_along(space: Space, radius: float, coefficients: Stack, durations: Vector) -> tuple[float, float, float]:
    """Measure a trajectory that is not clear, so that it can be compared with another.

    Return the least room from obstacles, the least from unknown space, and the speed at which an obstacle is first met.
    """
    solid, unseen, impact, steps = 0.0, 0.0, 0.0, wide(0)
    for piece in range(len(durations)):
        time, acceleration = 0.0, _greatest_acceleration(coefficients, piece, durations[piece])
        while time <= durations[piece] and steps < MOST_STEPS:
            point, speed = position_and_speed(coefficients, piece, time)
            room, steps = room_at(space, point, radius, 0.0, YES, NOWHERE, YES), steps + 1
            impact = speed if room.solid < 0 <= solid else impact
            solid, unseen = min(solid, room.solid), min(unseen, room.unseen)
            time += _time_to_cover(_COMPARING_STEP * space.voxel, speed, acceleration)
    return solid, unseen, impact
