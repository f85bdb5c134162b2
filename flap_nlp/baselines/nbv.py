"""Next best view: fly through seen space only, to rest at the nearest place that sees what blocks the route."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flap_nlp.baselines.common import SEARCH_ADDITIONS, Baseline, hop, reweighted
from flap_nlp.config import Sensor
from flap_nlp.formulation.problem import Problem
from flap_nlp.mapping.space import Space, sights
from flap_nlp.planning.command import Plan
from flap_nlp.planning.context import YAW, PlanningContext, State
from flap_nlp.planning.field_of_view import FieldOfView
from flap_nlp.planning.flap import FLOWN_SHARE
from flap_nlp.planning.parameters import RETRY_PERIOD, DerivedParameters
from flap_nlp.planning.problem.hop import yaw_toward
from flap_nlp.planning.problem.posing import pose_problem
from flap_nlp.planning.search.polyline import Polyline, length, norms, unit
from flap_nlp.planning.search.route import Route, find_blockage
from flap_nlp.planning.strategy import Proposal, Toolkit, Trigger
from flap_nlp.planning.viewpoint.aim import aim_past_boundary
from flap_nlp.planning.viewpoint.blockers import HAZE, Blockers
from flap_nlp.planning.viewpoint.boundary import boundary_normal
from flap_nlp.planning.viewpoint.leg import BOUNDARY_INSET, Guide, Leg, fields_round
from flap_nlp.trajectory import Array, Trajectory

MOST_CANDIDATES = 300
_HORIZONS = 1.5  # of the route that one trajectory covers
_GOOD_VIEW = 0.35  # of what the best candidate sees
_SEEN = 0.1  # the share of the blockers that, once seen, is a reason to choose again before arriving
_FRUITLESS = 0.3  # a viewpoint that shows less of them than this is not chosen again
_VIEWING_DISTANCE = 10  # cells. From farther off, each viewpoint would be only a short step from the last.


class Nbv(Baseline):
    """The pessimistic baseline: every trajectory lies in seen space and ends at rest."""

    def __init__(self, toolkit: Toolkit) -> None:
        super().__init__(toolkit)
        self._spent: list[tuple[Array, Array]] = []  # fruitless viewpoints, each with its target

    @classmethod
    def additions(cls, sensors: Sequence[Sensor]) -> tuple[str, ...]:
        return SEARCH_ADDITIONS

    def trigger(self, now: PlanningContext, following: Proposal, since: float) -> Trigger | None:
        leg, plan = following.leg, following.plan.trajectory
        if leg is None or since < RETRY_PERIOD:
            return None
        if self.kit.hit_time(now, plan, leg) < np.inf:
            return Trigger.HIT
        if leg.blockers is None:
            is_used_up = now.handover > plan.start_time + FLOWN_SHARE * plan.duration
            return Trigger.PERIOD if leg.guide.is_detour and is_used_up else None
        return Trigger.SEEN if leg.blockers.resolved(now.space) > _SEEN else None

    def plan(self, now: PlanningContext, route: Route, following: Proposal | None) -> Proposal | None:
        params, state = self.params, now.state
        if (
            now.is_resting
            and following
            and following.leg
            and following.leg.blockers
            and following.plan.target is not None
        ):
            if now.time < following.plan.trajectory.end_time:
                return None  # no frame has been taken from the viewpoint yet
            if following.leg.blockers.resolved(now.space) < _FRUITLESS:
                self._note_spent(state.position, following.plan.target)
        if (leg := self._leg(now, route)) is None:
            return None
        path, target = leg.guide.path, None if leg.blockers is None else leg.blockers.centre
        problem = _facing(params, pose_problem(now.space, params, leg, state), target)
        trajectory, arrives = self._if_safe(now, leg, self.solved(problem, now.handover)), True
        if trajectory is None and now.is_resting:
            step = hop(params, state, path.corners[1], problem.waypoints[-1, YAW], now.handover)
            trajectory, arrives = self._if_safe(now, leg, step), len(path.corners) == 2
        if trajectory is not None:
            return Proposal(Plan(trajectory, target=target if arrives else None), leg)
        if now.is_resting and target is not None:
            self._note_spent(path.corners[-1], target)
        return None

    def _leg(self, now: PlanningContext, route: Route) -> Leg | None:
        """To a viewpoint or, while the route is seen, along it."""
        params, space = self.params, now.space
        reach = min(_HORIZONS * params.horizon, route.path.length)
        entry = find_blockage(space, params, route, 0.0, reach).entry
        blockers, path = None, route.path.between(0, reach)
        if entry is not None:
            is_aided = params.settings.aid_baselines
            blockers = Blockers.of(space, params, route.path, entry) if is_aided else self._target(now, route, entry)
            if (way := self._way_to_viewpoint(space, now.state, blockers, entry)) is None:
                self.kit.router.failures.note(route.path.at(entry))
                return None
            path = way
        arrives = entry is None and reach == route.path.length
        guide = Guide(path, path.length, arrives, is_detour=not arrives)
        return Leg(route, guide, fields_round(space, params, route, path, now.state), entry, blockers)

    def _target(self, now: PlanningContext, route: Route, entry: float) -> Blockers:
        """The paper's point p_v alone."""
        params, inset = self.params, BOUNDARY_INSET * self.params.voxel
        stretch = route.path.between(max(entry - 2 * inset, 0.0), entry + params.voxel)
        before, point, after = stretch.at([0.0, stretch.length / 2, stretch.length])
        fields = fields_round(now.space, params, route, stretch, now.state)
        normal = boundary_normal(
            fields, point, params.safe_distance, unit(before - after), params.settings.boundary_cells
        )
        return Blockers(aim_past_boundary(params, point, normal).look.target[None], np.ones(1))

    def _way_to_viewpoint(self, space: Space, state: State, blockers: Blockers, entry: float) -> Polyline | None:
        """Each fruitless viewpoint of the same target widens the choice."""
        params, start, heading, target = (
            self.params,
            state.position,
            state.velocity / self.params.speed,
            blockers.centre,
        )
        spent = np.reshape([place for place, aim in self._spent if length(aim - target) < 2 * params.tube], (-1, 3))
        cost = 1.2 * entry + (15 + 5 * len(spent)) * params.voxel
        nodes, places, costs = self.kit.router.reachable.spread(space, start, heading, cost)
        distance, fresh = norms(places - target), (norms(places[:, None] - spent) > params.tube).all(axis=1)
        usable = np.flatnonzero(fresh & (distance < params.range) & (distance > params.tube))
        if not len(usable):
            return None
        usable = self.kit.rng.permutation(usable)[:MOST_CANDIDATES]
        shares = np.max([_shares_seen(space, fov, places[usable], blockers) for fov in params.fovs], axis=0)
        if shares.max() < 0.05:
            return None
        usable = usable[shares >= _GOOD_VIEW * shares.max()]
        # Nearness counts from where the vehicle can stop, and includes the way round obstacles.
        remoteness = norms(places - params.stopping_point(state)) + costs - norms(places - start)
        remoteness += 2 * np.maximum(distance - (_VIEWING_DISTANCE + 3 * len(spent)) * params.voxel, 0)
        return self.kit.router.reachable.way_to(space, int(nodes[usable[remoteness[usable].argmin()]]))

    def _note_spent(self, place: Array, target: Array) -> None:
        self._spent = [*self._spent[-50:], (place, target)]

    def _if_safe(self, now: PlanningContext, leg: Leg, trajectory: Trajectory | None) -> Trajectory | None:
        if trajectory is None or self.flyable_until(trajectory) < np.inf:
            return None
        return (
            trajectory
            if self.kit.checker.clear_until(now.space, trajectory, self.kit.margin_for(leg)) == np.inf
            else None
        )


def _facing(params: DerivedParameters, problem: Problem, target: Array | None) -> Problem:
    """With the last yaw fixed on the target, and room under the limits, since only a whole solution is any use."""
    problem = reweighted(problem, {}, limit_share=0.96)
    if target is None:
        return problem
    waypoints, yaw = problem.waypoints.copy(), problem.start[0, 3]
    turn = yaw_toward(params, waypoints[-1, :3], target, yaw) - yaw
    durations = problem.durations * max(1.5 * abs(turn) / params.vehicle.max_body_rate / problem.durations.sum(), 1)
    waypoints[:, 3] = yaw + turn * durations.cumsum() / durations.sum()
    return replace(problem, waypoints=waypoints, durations=durations, free_end_yaw=False)


def _shares_seen(space: Space, fov: FieldOfView, eyes: Array, blockers: Blockers) -> Array:
    """How much of the blockers a level vehicle at each of the eyes sees when it faces them."""
    offsets, toward = blockers.cells - eyes[:, None], (blockers.centre - eyes)[:, None]
    distance = norms(offsets) + 1e-9
    elevation = np.arcsin(offsets[..., 2] / distance)
    aside = np.arctan2(offsets[..., 1], offsets[..., 0]) - np.arctan2(toward[..., 1], toward[..., 0])
    in_view = (fov.low < elevation) & (elevation < fov.high) & (np.cos(aside) >= np.cos(fov.half_width))
    in_view &= (fov.near + space.voxel < distance) & (distance < fov.far - space.voxel)
    unhidden = np.exp(-sights(space, eyes, blockers.cells) / (HAZE * space.voxel))
    return (in_view * unhidden) @ blockers.weights
