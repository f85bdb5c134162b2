"""RAPTOR's yaw, planned after the position: a search through layers of headings for the most unknown space in view."""

import numpy as np

from flap_nlp.formulation.flatness import attitude_states
from flap_nlp.formulation.minco import hermite
from flap_nlp.mapping.space import Space, are_unknown, sights
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search.polyline import Polyline, norms
from flap_nlp.trajectory import Array, Trajectory

LAYER_PERIOD = 0.25  # s
MOST_LAYERS = 12
MOST_CELLS = 80
_HEADINGS = np.radians(np.arange(-270, 271, 10.0))  # from the present yaw
_PIECE = 0.1  # s
_LAG = 0.25  # s by which the yaw trails the heading that it steers for
# Against a gain of 1 for seeing every unknown cell: turning flat out for a layer, facing along the path, and delay.
_TURNING, _FORWARD, _DISCOUNT = 0.15, 0.3, 0.85
_AROUND = np.vstack([np.zeros(3), np.eye(3), -np.eye(3), 2 * np.eye(3)[:2], -2 * np.eye(3)[:2]])  # body radii


def with_planned_yaw(space: Space, params: DerivedParameters, trajectory: Trajectory, start: Array) -> Trajectory:
    """The same positions, with a yaw that follows the best headings within what the body rate leaves over.

    `start` is the yaw with its first two derivatives.
    """
    spans = zip(trajectory.knot_times, trajectory.durations, strict=False)
    parts = [np.linspace(start, start + span, int(span / _PIECE) + 1, endpoint=False) for start, span in spans]
    times = np.append(np.concatenate(parts), trajectory.end_time)
    states, limit = trajectory.sample(times), params.vehicle.max_body_rate
    spare = np.sqrt(np.maximum((0.9 * limit) ** 2 - _tilt_rates(params, states) ** 2, 0))
    spare = np.minimum(spare, np.minimum(np.roll(spare, -1), np.roll(spare, -2)))
    layers, headings = _best_headings(space, params, trajectory)
    wanted = np.interp(times + _LAG, layers, headings)
    yaw = states[:, :3, 3]
    yaw[0] = start
    for i, step in enumerate(np.diff(times), start=1):
        rate = np.clip((wanted[i] - yaw[i - 1, 0]) / _LAG, -spare[i], spare[i])
        yaw[i, 2] = np.clip((rate - yaw[i - 1, 1] - step * yaw[i - 1, 2] / 2) / (_LAG / 2), -5 * limit, 5 * limit)
        yaw[i, 1] = yaw[i - 1, 1] + step * (yaw[i - 1, 2] + yaw[i, 2]) / 2
        yaw[i, 0] = yaw[i - 1, 0] + step * yaw[i - 1, 1] + step**2 * (2 * yaw[i - 1, 2] + yaw[i, 2]) / 6
    durations = np.diff(times)
    return Trajectory(hermite(states[:-1, :3], states[1:, :3], durations), durations, trajectory.start_time)


def _tilt_rates(params: DerivedParameters, states: Array) -> Array:
    return norms(attitude_states(params.vehicle, states).body_rate[:, :2])


def _best_headings(space: Space, params: DerivedParameters, trajectory: Trajectory) -> tuple[Array, Array]:
    """The times of the layers, and the yaw at each on the path of most gain for least turning."""
    count = min(max(int(trajectory.duration / LAYER_PERIOD), 1), MOST_LAYERS)
    times = trajectory.start_time + LAYER_PERIOD * np.arange(count + 1)
    states = trajectory.sample(times, 1)
    yaws = states[0, 0, 3] + _HEADINGS
    gains = _gains(space, params, trajectory, states[1:], yaws)
    turns = np.abs(yaws[:, None] - yaws) / (0.8 * params.vehicle.max_body_rate * LAYER_PERIOD)
    costs = np.where(turns <= 1, _TURNING * turns**2, np.inf)
    cost, parents = np.where(_HEADINGS == 0, 0.0, np.inf), []
    for layer, gain in enumerate(gains):
        options = cost + costs
        parents.append(options.argmin(axis=1))
        cost = options.min(axis=1) - gain * _DISCOUNT**layer
    chosen = [int(cost.argmin())]
    for parent in reversed(parents):
        chosen.append(int(parent[chosen[-1]]))
    return times, yaws[chosen[::-1]]


def _gains(space: Space, params: DerivedParameters, trajectory: Trajectory, states: Array, yaws: Array) -> Array:
    """(layers, yaws): unknown cells in view, weighted toward those close to the trajectory and soon to be passed."""
    fov, eyes = params.fovs[0], np.ascontiguousarray(states[:, 0, :3])
    path = Polyline(trajectory.sample(np.linspace(trajectory.start_time, trajectory.end_time, 30), 0)[:, 0, :3])
    along, centres = path.sampled(2 * params.voxel)
    cells = (centres[:, None] + params.safe_distance * _AROUND).reshape(-1, 3)
    along, aside = along.repeat(len(_AROUND)), np.tile(norms(_AROUND), len(centres))
    unknown = are_unknown(space, cells) == 1
    kept = np.flatnonzero(unknown & ((cells > space.fence[0]) & (cells < space.fence[1])).all(axis=1))[:MOST_CELLS]
    flown = path.along[norms(eyes[:, None] - path.corners).argmin(axis=1)]
    ahead = path.at(flown + params.range / 2) - eyes
    gains = _FORWARD * np.cos(np.arctan2(ahead[:, 1], ahead[:, 0])[:, None] - (fov.bearing or 0) - yaws)
    gains *= (norms(ahead[:, :2]) > params.voxel)[:, None]
    if len(kept):
        offsets = cells[kept] - eyes[:, None]
        distance = norms(offsets) + 1e-9
        elevation = np.arcsin(offsets[..., 2] / distance)
        seen = (distance > fov.near) & (distance < fov.far) & (elevation > fov.low) & (elevation < fov.high)
        seen &= np.isfinite(sights(space, eyes, cells[kept])) & (along[kept] > flown[:, None])
        weights = np.exp(-0.7 * aside[kept] - (along[kept] - along[kept[0]]) / (10 * params.voxel))
        bearings = np.arctan2(offsets[..., 1], offsets[..., 0])[:, None] - (fov.bearing or 0) - yaws[:, None]
        in_view = np.cos(bearings) > np.cos(0.8 * fov.half_width)
        gains += (in_view * seen[:, None]) @ weights / weights.sum()
    return gains
