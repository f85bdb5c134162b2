"""Judge a flight against the true world, with nothing taken from the planner's map.

- The clearance is the least distance from the vehicle's centre to a surface or to the bounds, at each row of
  `trajectory.csv`. It is negative inside a solid. A gentle landing counts as resting on the floor.
- The blind length is flown with part of the body in space that had not been seen. The body is tested at its centre and
  at twelve points on its surface, every 4 cm. A point is seen if it is in the known ball, or was in view and in range
  with a clear line to it at a frame that had reached the planner, each to within 0.1 m. The test is one of geometry: it
  takes every box as opaque, and does not ask whether a ray came near the point.
- The late length is flown in space that was seen, but too late to stop before it at the greatest tilt.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flap_nlp.config.vehicle import GRAVITY
from flap_nlp.formulation.flatness import AttitudeStates, attitude_states
from flap_nlp.planning.columns import column_radius
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.simulation.ground import Pads
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.sight import SIGHT_TOLERANCE, Frames, seen_times
from flap_nlp.simulation.world import GRAZE, World, airframe_of
from flap_nlp.trajectory import Array, Trajectory

LOG_STEP = 0.01  # s
_STATION_SPACING = 0.04  # m of path between the places where the body is tested for having been seen
_COARSE = 8  # rows between the first samples of clearance
_PHI = (1 + 5**0.5) / 2
_ICOSAHEDRON = np.array([np.roll([a * _PHI, 0, b], turn) for turn in range(3) for a in (-1, 1) for b in (-1, 1)])
_BODY = np.concatenate([np.zeros((1, 3)), _ICOSAHEDRON / np.hypot(1, _PHI)])


@dataclass(frozen=True, eq=False)
class Audit:
    """The flight every 0.01 s, and what the true world says of it."""

    times: Array  # (n,) s
    samples: Array  # (n, 4, 4), as `Trajectory.sample` gives them
    attitude: AttitudeStates
    speed: Array  # (n,) m/s
    length: float  # m
    clearance: float  # m, the least from the centre to a surface, a mover or the bounds
    closest_time: float  # s
    collided: bool
    blind: float  # m flown with part of the body in space that no delivered frame had shown
    late: float  # m flown in space that was shown, but too late for the hardest braking


def log_times(trajectory: Trajectory) -> Array:
    """Each multiple of 0.01 s, and the end, which replaces a last multiple that is all but equal to it."""
    times = np.arange(int(np.ceil((trajectory.end_time - 5e-5) / LOG_STEP))) * LOG_STEP
    return np.append(times, trajectory.end_time) if len(times) else np.zeros(1)


def body_attitude(flight: Flight, times: Array) -> AttitudeStates:
    """The vehicle's attitude, body rate and thrust at these times."""
    return attitude_states(flight.scene.vehicle, flight.trajectory.sample(times))


def audit_flight(flight: Flight, world: World, *, with_sight: bool = True) -> Audit:
    """Measure clearance and blind flight. Only the frames in `flight.frames` count as having seen anything.

    Without `with_sight`, blind and late flight are not measured, and are NaN.
    """
    times = log_times(flight.trajectory)
    samples = flight.trajectory.sample(times)
    positions, speed = samples[:, 0, :3], np.linalg.norm(samples[:, 1, :3], axis=1)
    along = _lengths_along(positions)
    clearance, closest = _least_clearance(world, Pads(flight.scene, world).carry(positions, speed))
    if (from_movers := world.crowd.clearance(times, positions)).min() < clearance:
        clearance, closest = float(from_movers.min()), int(from_movers.argmin())
    blind, late = _unseen_lengths(flight, world, times, positions, speed, along) if with_sight else (np.nan, np.nan)
    return Audit(
        times=times,
        samples=samples,
        attitude=body_attitude(flight, times),
        speed=speed,
        length=float(along[-1]),
        clearance=clearance,
        closest_time=float(times[closest]),
        collided=clearance < flight.scene.vehicle.radius - GRAZE,
        blind=blind,
        late=late,
    )


def _lengths_along(positions: Array) -> Array:
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(positions, axis=0), axis=1))])


def _least_clearance(world: World, positions: Array) -> tuple[float, int]:
    """Clearance changes no faster than position, so coarse samples rule most rows out."""
    coarse, along = world.clearance(positions[::_COARSE]), _lengths_along(positions)
    rows = np.arange(len(positions))
    nearest = np.minimum((rows + _COARSE // 2) // _COARSE, len(coarse) - 1)
    rows = rows[coarse[nearest] - np.abs(along - along[nearest * _COARSE]) <= coarse.min()]
    fine = world.clearance(positions[rows])
    return float(fine.min()), int(rows[fine.argmin()])


def _unseen_lengths(
    flight: Flight, world: World, times: Array, positions: Array, speed: Array, along: Array
) -> tuple[float, float]:
    vehicle, mission = flight.scene.vehicle, flight.scene.mission
    rows = np.unique(np.searchsorted(along, np.append(np.arange(0, along[-1], _STATION_SPACING), along[-1])))
    braking = GRAVITY * np.tan(np.radians(vehicle.max_tilt_deg)) + vehicle.horizontal_drag / vehicle.mass * speed[rows]
    due = times[rows] - speed[rows] / (2 * braking)  # the braking distance ahead of the place
    points = positions[rows, None] + vehicle.radius * _BODY
    unknown = np.linalg.norm(points - mission.start, axis=2) >= mission.known_radius + SIGHT_TOLERANCE
    for foot, top, radius in _columns(flight):
        axis = np.stack(np.broadcast_arrays(foot[0], foot[1], points[..., 2].clip(foot[2], top)), axis=-1)
        is_below = points[..., 2] < foot[2] - vehicle.radius - SIGHT_TOLERANCE
        unknown &= is_below | (np.linalg.norm(points - axis, axis=2) >= radius + SIGHT_TOLERANCE)
    if mission.on_ground:
        unknown |= points[..., 2] < mission.start[2] - vehicle.radius - SIGHT_TOLERANCE
    station = np.nonzero(unknown)[0]
    seen = np.full(unknown.shape, -np.inf)
    seen[unknown] = seen_times(world, _frames(flight), points[unknown], due[station], times[rows][station])
    last_seen, lengths = seen.max(axis=1), np.diff(along[rows], prepend=0)
    blind = np.isinf(last_seen) & (last_seen > 0)
    return float(lengths[blind].sum()), float(lengths[~blind & (last_seen > due)].sum())


def _columns(flight: Flight) -> Iterator[tuple[Array, float, float]]:
    """Yield the foot, the top's height and the radius of each take-off's column, for which the user has vouched."""
    scene = flight.scene
    for step, result in zip(scene.mission.steps, flight.steps, strict=False):
        if step.height is not None and result.start is not None:
            foot = flight.trajectory.sample(result.start, 0)[0, :3]
            params = DerivedParameters(scene.vehicle, scene.sensors, scene.planner)
            yield foot, foot[2] + step.height, column_radius(params, scene.mission.known_radius)


def _frames(flight: Flight) -> list[Frames]:
    taken, sources = np.reshape(flight.frames, (-1, 2)).T
    arrivals = taken if flight.arrivals is None else np.array(flight.arrivals)
    order, views, airframe = np.argsort(arrivals, kind="stable"), [], airframe_of(flight.scene)
    for index, sensor in enumerate(flight.scene.sensors):
        its = order[sources[order] == index]
        if len(its):
            body = body_attitude(flight, taken[its]).rotation
            eyes = flight.trajectory.sample(taken[its], 0)[:, 0, :3] + body @ sensor.position
            views.append(Frames(sensor, arrivals[its], eyes, body @ sensor.mount, airframe))
    return views
