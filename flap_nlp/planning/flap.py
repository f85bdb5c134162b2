"""FLAP's strategy: a route becomes a leg with a look, the leg a problem, and its solution a proposal."""

from typing import NamedTuple

import numpy as np

from flap_nlp.mapping.space import clearances
from flap_nlp.planning.command import Plan
from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.problem.feasibility import with_clear_places
from flap_nlp.planning.problem.posing import pose_problem
from flap_nlp.planning.problem.swerves import with_movers
from flap_nlp.planning.repairs import Attempt, Solving
from flap_nlp.planning.search.route import Route, find_blockage
from flap_nlp.planning.speed_limit import is_over_limit, slowed
from flap_nlp.planning.strategy import Proposal, Toolkit, Trigger
from flap_nlp.planning.viewpoint.leg import Leg, lay_out
from flap_nlp.trajectory import Array

LEAST_GAP = 0.14  # s between plans, so that a look has frames to work with
FLOWN_SHARE = 0.28  # of a plan with no look, after which its horizon is moved on
SEEN_ADVANCE, SWEPT_ADVANCE = 4.0, 10.0  # cells by which the entry must move on, after a look and after a sweep
LEAST_CHANGE = 0.9  # cells of clearance that count as a change for the paper's trigger; most frames make a smaller one


class _Boundary(NamedTuple):
    point: Array  # p_u
    unseen: float  # m, its clearance from unknown space when it was planned


class Flap:
    def __init__(self, toolkit: Toolkit) -> None:
        self._kit = toolkit
        self._params = toolkit.params
        self._boundary: _Boundary | None = None  # only the paper's triggers watch it

    def trigger(self, now: PlanningContext, following: Proposal, since: float) -> Trigger | None:
        plan, leg, trajectory = following.plan, following.leg, following.plan.trajectory
        if leg is None or (since < LEAST_GAP and self._params.settings.patient_triggers):
            return None
        if is_over_limit(now, trajectory):
            return Trigger.PERIOD
        if plan.look is not None and now.handover >= plan.look[1]:
            return Trigger.LOOKED
        is_used_up = now.handover > trajectory.start_time + FLOWN_SHARE * trajectory.duration
        if plan.look is None and not leg.guide.ends_at_goal and is_used_up:
            return Trigger.PERIOD
        if self._boundary is not None and plan.look is not None:
            return self._boundary_changed(now, self._boundary)
        if self._kit.hit_time(now, trajectory, leg) < np.inf:
            return Trigger.HIT
        return self._look_answered(now, leg)

    def plan(self, now: PlanningContext, route: Route, following: Proposal | None) -> Proposal | None:
        kit, params = self._kit, self._params
        leg = lay_out(now.space, params, kit.router, route, now.state, kit.rng, bool(now.forecast))
        problem = pose_problem(now.space, params, leg, now.state)
        problem = with_clear_places(params, problem, leg.guide.ends_at_goal)
        problem = with_movers(params, slowed(problem, now), now.forecast)
        solving = Solving(kit, now, leg)
        attempt = solving.best(problem)
        is_usable = attempt is not None and solving.is_worth_taking(attempt)
        kit.report(problem if attempt is None else attempt.problem, is_usable)
        if attempt is not None and is_usable:
            return Proposal(self._plan_of(now, attempt), leg)
        if attempt is None or not attempt.result.meets_mover:
            kit.unsolved = leg
        return None if params.settings.safety_check else self._brake_after_look(now, following)

    def _brake_after_look(self, now: PlanningContext, following: Proposal | None) -> Proposal | None:
        """With no check and no new plan, stop in the room that the paper's safeguard has kept."""
        look = None if following is None else following.plan.look
        if now.is_resting or look is None or now.handover < look[1]:
            return None
        stop = self._kit.checker.quickest_stop(now.state, now.handover)
        return None if stop is None else Proposal(Plan(stop))

    def _boundary_changed(self, now: PlanningContext, boundary: _Boundary) -> Trigger | None:
        """Return the paper's trigger: an obstacle lies at the boundary point, or its clearance has changed.

        An obstacle beyond the boundary is no trigger, since the look ends before the plan gets there.
        """
        params = self._params
        solid, unseen = clearances(now.space, boundary.point[None], 2 * params.tube)
        if solid[0] <= (params.radius if params.settings.tight_margins else params.safe_distance):
            return Trigger.HIT
        return Trigger.SEEN if abs(unseen[0] - boundary.unseen) > LEAST_CHANGE * params.voxel else None

    def _look_answered(self, now: PlanningContext, leg: Leg) -> Trigger | None:
        """Return a trigger if the look has shown the route to be open, or to be closed."""
        params = self._params
        if leg.entry is None or leg.aim is None:
            return None
        end = leg.entry + params.transition_length + params.tube
        entry, hit = find_blockage(now.space, params, leg.route, leg.entry, end)
        if hit is not None:
            return Trigger.HIT
        wanted = (SWEPT_ADVANCE if leg.aim.look.sweep.any() else SEEN_ADVANCE) * params.voxel
        return Trigger.SEEN if entry is None or entry > leg.entry + wanted else None

    def _plan_of(self, now: PlanningContext, attempt: Attempt) -> Plan:
        look, point, begins = attempt.problem.look, attempt.solution.boundary_point, attempt.solution.look_start
        if look is None or begins is None or point is None or not np.isfinite(point).all():
            return Plan(attempt.trajectory)
        if not self._params.settings.patient_triggers:
            self._boundary = _Boundary(point, clearances(now.space, point[None], 2 * self._params.tube).unseen[0])
        segment = now.handover + begins, now.handover + begins + look.duration
        return Plan(attempt.trajectory, segment, look.target + look.follow * (point - look.boundary_point))
