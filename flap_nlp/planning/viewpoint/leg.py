"""One leg of a flight: the stretch of the route that a plan covers, where it meets the unknown, and the look there."""

from dataclasses import dataclass

import numpy as np

from flap_nlp.mapping.fields import Fields, distance_fields, refined
from flap_nlp.mapping.space import Space
from flap_nlp.planning.context import State
from flap_nlp.planning.parameters import PATH_STEP, SLACK, DerivedParameters
from flap_nlp.planning.search.deform import deform_path
from flap_nlp.planning.search.polyline import Polyline, unit
from flap_nlp.planning.search.route import Route, are_narrow, find_blockage
from flap_nlp.planning.search.router import Router
from flap_nlp.planning.search.weights import tightest_clearance
from flap_nlp.planning.viewpoint.aim import Aim, aim_at_blockers, aim_past_boundary
from flap_nlp.planning.viewpoint.approach import approach
from flap_nlp.planning.viewpoint.blockers import Blockers
from flap_nlp.planning.viewpoint.boundary import boundary_normal
from flap_nlp.planning.viewpoint.vantage import HOPELESS, station_on_route, way_to_vantage

BOUNDARY_INSET = 2.0  # cells before the entry, where the boundary point has its clearance
VANTAGE_FAILURES = 3  # at a place, before one is sought off the route: a harder look costs less than a detour
GOAL_HORIZONS = 1.3  # a goal so near is planned to, so that the last plan is no stub
FIELD_ROOM = (9.0, 9.0, 7.0)  # cells round the guide that a plan may swing into
CROWDED_ROOM = 20.0  # cells; the same, level, while there are movers to go round


@dataclass(frozen=True, eq=False)
class Guide:
    """The path that a plan's first guess follows."""

    path: Polyline
    safe_length: float  # m along it to the boundary point; its whole length if it has no transition
    ends_at_goal: bool
    vantage: float = 0.0  # m along it to where the look should be
    is_detour: bool = False  # whether it leaves the route, to rest at a vantage


@dataclass(frozen=True, eq=False)
class Leg:
    """All that one plan is posed from."""

    route: Route
    guide: Guide
    fields: Fields
    entry: float | None = None  # m along the route to where unknown cells block it
    blockers: Blockers | None = None
    aim: Aim | None = None
    failures: int = 0  # of earlier looks at the same place

    @property
    def ends_at_rest(self) -> bool:
        return self.guide.is_detour or (self.guide.ends_at_goal and self.route.goal.velocity is None)


def lay_out(
    space: Space,
    params: DerivedParameters,
    router: Router,
    route: Route,
    state: State,
    rng: np.random.Generator,
    is_crowded: bool = False,
) -> Leg:
    """Truncate the route and, if it enters unknown space within the horizon, choose a look."""
    settings, inset = params.settings, BOUNDARY_INSET * params.voxel
    route, entry = _first_entry(space, params, route)
    if entry is None:
        guide, horizon = guide_to_horizon(params, route.path), params.horizon
        runs_on = guide.ends_at_goal and route.path.length > horizon
        if runs_on and find_blockage(space, params, route, horizon, route.path.length).entry is not None:
            guide = Guide(route.path.between(0, horizon), horizon, False)  # the rest is not seen yet
        return Leg(route, guide, fields_round(space, params, route, guide.path, state, is_crowded))

    path, end = route.path, entry + params.transition_length
    end = path.length if path.length < end + params.piece_length else end
    boundary = max(entry - inset, min(params.voxel, path.length) / 2)
    blockers = Blockers.of(space, params, path, entry)
    station = station_on_route(space, params, path, blockers, state, boundary)
    guide = Guide(path.between(0, end), boundary, end == path.length, station.along)
    before, point, after, entrance = path.at([boundary - inset, boundary, boundary + inset, entry])

    failures = router.failures.count_at(entrance)
    if settings.seek_vantage and (failures >= VANTAGE_FAILURES or station.best_score < HOPELESS):
        way = way_to_vantage(space, params, router.reachable, blockers, state, entry, failures, rng)
        guide = guide if way is None else Guide(way, way.length, False, way.length, is_detour=True)

    fields = fields_round(space, params, route, guide.path, state, is_crowded)
    normal = boundary_normal(fields, point, params.safe_distance, unit(before - after), settings.boundary_cells)
    if settings.aim_at_blockers:
        aim = aim_at_blockers(space, params, point, normal, blockers, guide.path.at(guide.vantage))
    else:
        aim = aim_past_boundary(params, point, normal)
        if not guide.is_detour:
            way, vantage, boundary = approach(params, fields.safe, aim, guide.path, boundary, state)
            guide = Guide(way, boundary, guide.ends_at_goal, vantage)
    return Leg(route, guide, fields, entry, blockers, aim, failures)


def guide_to_horizon(params: DerivedParameters, path: Polyline) -> Guide:
    """Return a guide with no look. It runs on to the goal if that is only a little further."""
    end = path.length if path.length < GOAL_HORIZONS * params.horizon else params.horizon
    return Guide(path.between(0, end), end, end == path.length)


def fields_round(
    space: Space, params: DerivedParameters, route: Route, path: Polyline, state: State, is_crowded: bool = False
) -> Fields:
    """Return the ESDFs over a path and the ground that the vehicle needs to stop in, with room to swing wide."""
    points = np.concatenate([path.corners, [params.stopping_point(state)]])
    room = np.multiply((CROWDED_ROOM, CROWDED_ROOM, FIELD_ROOM[2]) if is_crowded else FIELD_ROOM, params.voxel)
    fields = distance_fields(space, points.min(axis=0) - room, points.max(axis=0) + room, params.field_reach)
    if len(route.narrows):
        points = path.sampled(PATH_STEP * params.voxel)[1]
        if (narrow := are_narrow(params, route, points)).any():
            first = points[narrow][
                : int(params.transition_length / (PATH_STEP * params.voxel))
            ]  # the next plan does more
            return refined(space, fields, first, tightest_clearance(params), params.safe_distance)
    return fields


def attainable_clearance(space: Space, params: DerivedParameters, leg: Leg) -> float:
    """Return d_s, or less where a narrow passage or the geofence denies it.

    A penalty that cannot be escaped would only buy haste.
    """
    least = params.radius + 2 * SLACK * params.voxel
    if leg.fields.safe.voxel < params.voxel:
        return min(params.safe_distance, least)
    half_width = min((space.fence[1] - space.fence[0]).tolist()) / 2
    return min(params.safe_distance, max(half_width - params.voxel / 2, params.passable))


def _first_entry(space: Space, params: DerivedParameters, route: Route) -> tuple[Route, float | None]:
    """Return the route, bent round unknown space that it only grazes, and where unknown cells first block it."""
    entry = find_blockage(space, params, route, 0.0, params.horizon).entry
    if params.settings.skirt_unknown and entry is not None and (bent := deform_path(space, params, route, entry)):
        further, hit = find_blockage(space, params, bent, 0.0, params.horizon)
        if hit is None and (further is None or further > entry + params.tube):
            return bent, further
    return route, entry
