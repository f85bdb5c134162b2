"""Where a flight slowed or stopped, and why.

An optimiser weighs everything at once and names no cause. So each dip in speed gets the circumstances that held while
the vehicle braked, the most telling first.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.simulation.audit import Audit
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.world import World

LEAST_DIP = 0.3  # of the flight's top speed, to both sides
RESTING, SHOULDER = 0.1, 0.9  # of the top speed, under which it has stopped; of the speed before, where a dip begins
SLOW_START = 1.0  # s at rest from which the start counts as a stop
LEAD = 0.3  # s before a dip in which its cause may have come
SHARP_TURN = math.radians(60)
NEAR_MOVER = 1.5  # times `mover_room`
NARROW = 2.0  # cells beside the body
AT_LIMIT = 0.95
_NO_CAUSE = "nothing stands out: the optimiser chose so"


class Slowdown(NamedTuple):
    start: float  # s, when the speed began to fall
    slowest: float  # s
    end: float  # s, when it picked up again
    speed: float  # m/s, the least
    causes: list[str]


def slowdowns(flight: Flight, world: World, audit: Audit) -> list[Slowdown]:
    """In order. The end of the flight is the last."""
    scene, times, speed, top = flight.scene, audit.times, audit.speed, float(audit.speed.max())
    params = DerivedParameters(scene.vehicle, scene.sensors, scene.planner)
    padded = np.concatenate([[top + 1], np.maximum(speed, RESTING * top), [top + 1]])  # so that a rest is one dip
    _, dips = find_peaks(-padded, prominence=LEAST_DIP * top, plateau_size=1)
    found, before = [], 0
    for first, last in zip(dips["left_edges"] - 1, dips["right_edges"] - 1, strict=True):
        approach, is_end = speed[before : first + 1], last == len(speed) - 1
        start, before = before + int(np.flatnonzero(approach >= SHOULDER * approach.max())[-1]), last
        if first == 0 and times[last] < SLOW_START and not is_end:
            continue
        slowest = first + int(speed[first : last + 1].argmin())
        causes = [flight.reason or flight.status] * int(is_end)
        if not (is_end and flight.status == "reached"):
            causes += _circumstances(flight, world, audit, params, slice(start, last + 1))
        causes = list(dict.fromkeys(causes)) or [_NO_CAUSE]
        found.append(Slowdown(times[start], times[slowest], times[last], speed[slowest], causes))
    return found


def _circumstances(flight: Flight, world: World, audit: Audit, params: DerivedParameters, rows: slice) -> Iterator[str]:
    scene, times, states = flight.scene, audit.times[rows], audit.samples[rows]
    start, end, places = times[0] - LEAD, times[-1], states[:, 0, :3]
    notes = [note for note in flight.notes if start <= note.time <= end]
    yield from (note.reason for note in notes if note.reason)
    if any(note.mover_room < NEAR_MOVER * scene.planner.mover_room for note in notes):
        yield "something that moves was coming near its way"
    if any(note.is_blocked for note in notes):
        yield "an obstacle was found on its plan"
    for number, waypoint in enumerate(scene.mission.waypoints, 1):
        if math.dist(places[-1], waypoint) < (scene.mission.pass_radius or 0.0) + params.radius:
            yield f"it was at waypoint {number}"
    for number, step in enumerate(flight.steps, 1):
        if step.end is not None and start <= step.end <= end + LEAD:
            yield f"step {number} ({step.do}) ended"
    stopping = audit.speed[rows][0] ** 2 / (2 * params.braking)
    if (seen := min((note.seen_ahead for note in notes), default=math.inf)) < stopping:
        yield f"only {seen:.1f} m of its way had been seen"
    if any(first <= end and last >= start for first, last in flight.backup):
        yield "it left its plan for the checked stop"
    if (turn := _turn(audit, rows)) > SHARP_TURN:
        yield f"its course turned by {math.degrees(turn):.0f}°"
    if (room := float(world.clearance(places[-1:])[0]) - params.radius) < NARROW * params.voxel:
        yield f"it had {max(room, 0):.2f} m to spare"
    vehicle, (_, _, climb, yaw_rate) = scene.vehicle, states[-1, 1]
    for value, limit, name in (
        (climb, vehicle.max_climb_speed, "climb speed"),
        (-climb, vehicle.max_descent_speed, "descent speed"),
        (abs(yaw_rate), vehicle.max_yaw_rate, "yaw rate"),
    ):
        if limit is not None and value > AT_LIMIT * limit:
            yield f"it was at its greatest {name}"
    if any(first <= end <= last for first, last in flight.perception):
        yield "it was aiming its sensor at unseen space"


def _turn(audit: Audit, rows: slice) -> float:
    """The angle between the ways gone while braking and for as long after the dip."""
    braking = int(audit.speed[rows].argmin())
    places = audit.samples[[rows.start, rows.start + braking, min(rows.stop + braking, len(audit.times)) - 1], 0, :3]
    into, out = np.diff(places, axis=0)
    return math.atan2(np.linalg.norm(np.cross(into, out)), into @ out)
