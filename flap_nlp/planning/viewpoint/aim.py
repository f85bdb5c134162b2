"""Turning a boundary into a look: the paper's visibility point, or one aimed at the blocking cells."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flap_nlp.formulation.problem import Look
from flap_nlp.mapping.space import UNKNOWN_PAD, Space, sights
from flap_nlp.planning.field_of_view import FieldOfView
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search.polyline import frame_along, length, norms, unit
from flap_nlp.planning.viewpoint.blockers import Blockers
from flap_nlp.trajectory import Array

PAPER_LEAN = 0.5  # of the tilt, that the paper's look counts on
BARELY_VISIBLE = 0.1  # a blocking cell with less visibility is not aimed at
WIDEST_AIM = 1.0  # rad from the blocking cells' mean; also the half angle of a cone of sight that nothing cuts
FITTED_SHARE, LEAST_VIEW_SHARE = 1.1, 0.3  # times their spread that is kept in view; the share left to aim with
NARROW_VIEW = math.radians(40)  # a view under this is swept
SWEEP_OVERLAP = 0.8  # of a cell and the view, from frame to frame, so that no cell falls between two
SWEEP_RATE = 0.28  # of the body rate
PROBE_RINGS = (math.radians(10), math.radians(22), math.radians(38))  # round a line of sight, to find obstacles
CONE_MARGIN = math.radians(7)  # that a cone keeps from a line that is cut; also its least half angle
CONE_TURN_COST = 0.3  # the width that each rad of turning a cone off the vantage must earn

_angle, _turn = (grid.ravel() for grid in np.meshgrid(PROBE_RINGS, np.arange(8) * math.tau / 8))
_RINGS = np.column_stack([np.cos(_angle), np.sin(_angle) * np.cos(_turn), np.sin(_angle) * np.sin(_turn)])
_PROBES = np.vstack([[1, 0, 0], _RINGS])  # forward, left, up
_BETWEEN = np.arccos(np.clip(_PROBES @ _PROBES.T, -1, 1))


@dataclass(frozen=True, eq=False)
class Aim:
    """A perception segment, and how a sensor is to be held in it."""

    look: Look
    fov: FieldOfView  # of the sensor that sees best
    view_share: float  # the middle share of the view to aim with, so that the blockers fit round the target


class _Fit(NamedTuple):
    """How the blockers fit the view along one of its axes."""

    middle: float  # the tangent of the angle to aim at
    view_share: float
    half_sweep: float  # a tangent too
    duration: float  # s that the sweep needs


def aim_past_boundary(params: DerivedParameters, point: Array, normal: Array) -> Aim:
    """Return the paper's look. Unless set, its viewing angle is at most half of what a level boundary allows."""
    settings, symbols, fov = params.settings, params.symbols, max(params.fovs, key=lambda fov: fov.height)
    reachable = math.degrees(fov.height / 2 + PAPER_LEAN * params.tilt)
    sine = math.sin(math.radians(settings.viewing_angle_deg or min(symbols.viewing_angle_deg, reachable / 2)))
    # E_s is measured to a pad round the unknown cells, so a target must lie deeper by that to be in one.
    target = point - (params.boundary_distance + UNKNOWN_PAD * params.voxel) * normal
    look = Look(point, normal, target, normal, sine, settings.look_duration)
    return Aim(look, fov, settings.view_share or symbols.view_share)


def aim_at_blockers(
    space: Space, params: DerivedParameters, point: Array, normal: Array, blockers: Blockers, vantage: Array
) -> Aim:
    """Return a look at the middle of what `vantage` can see of the blockers, swept if they overfill the view."""
    visibility = blockers.visibility(space, params, vantage[None])[:, 0]
    best = int((visibility @ blockers.weights).argmax())
    fov, seen = params.fovs[best], visibility[best] > BARELY_VISIBLE
    offsets = (blockers.cells[seen] if seen.any() else blockers.cells) - vantage
    frame = frame_along(offsets.sum(axis=0))
    local = offsets @ frame.T
    distance = max(float(norms(local).sum()) / len(local), params.radius)
    leftward, upward = np.arctan2(local[:, 1:], local[:, :1]).T.tolist()
    across = _fit(params, fov, leftward, 2 * fov.half_width, distance)
    up = _fit(params, fov, upward, fov.height, distance)

    target = vantage + distance * unit(np.array([1, across.middle, up.middle]) @ frame)
    sweep = distance * np.array([0, across.half_sweep, up.half_sweep]) @ frame  # the nose dips to set off, then lifts
    duration = max(params.settings.look_duration, across.duration, up.duration)
    axis, half_angle = _clear_cone(space, target, vantage)
    look = Look(point, normal, target, axis, math.cos(half_angle), duration, follow=0.0, sweep=sweep)
    return Aim(look, fov, params.settings.view_share or min(across.view_share, up.view_share))


def _fit(params: DerivedParameters, fov: FieldOfView, angles: list[float], view: float, distance: float) -> _Fit:
    low, high, cell = min(angles), max(angles), params.voxel / distance
    middle = math.tan(min(max((low + high) / 2, -WIDEST_AIM), WIDEST_AIM))
    share = max(1 - FITTED_SHARE * (high - low) / view, LEAST_VIEW_SHARE)
    if not params.settings.sweep or view >= NARROW_VIEW:
        return _Fit(middle, share, 0.0, 0.0)
    excess = min(max(high - low + cell - view, 0), params.tilt)
    frames = excess / (SWEEP_OVERLAP * (cell + view))
    duration = max(frames * fov.period, excess / (SWEEP_RATE * params.vehicle.max_body_rate))
    return _Fit(middle, share, math.tan(excess / 2), duration)


def _clear_cone(space: Space, target: Array, vantage: Array) -> tuple[Array, float]:
    """Return the axis and half angle of a cone from the target, round the vantage, that no known obstacle cuts."""
    directions = _PROBES @ frame_along(vantage - target)
    cut = np.isinf(sights(space, target + length(vantage - target) * directions, target[None])[:, 0])
    if not cut.any() or cut.all():
        return directions[0], WIDEST_AIM
    room = _BETWEEN[:, cut].min(axis=1) - CONE_MARGIN
    off_vantage = _BETWEEN[0]
    is_inner = off_vantage < PROBE_RINGS[-1] - 1e-6  # nothing is known of what lies outside the last ring
    best = int(np.where(is_inner, room - CONE_TURN_COST * off_vantage, -np.inf).argmax())
    return directions[best], max(float(room[best]), CONE_MARGIN)
