"""RAPTOR's strategy: plan optimistically, refine so that the unknown is seen in time to brake, then plan the yaw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flap_nlp.baselines.common import INSIDE, Baseline, hop, optimistic_leg, reweighted, sampled
from flap_nlp.baselines.yaw import with_planned_yaw
from flap_nlp.config import Sensor
from flap_nlp.formulation.problem import Look, Problem
from flap_nlp.mapping.space import Space, clearances
from flap_nlp.planning.command import Plan
from flap_nlp.planning.context import YAW, PlanningContext
from flap_nlp.planning.parameters import VIEW_TERMS, DerivedParameters
from flap_nlp.planning.problem.hop import yaw_toward
from flap_nlp.planning.problem.posing import pose_problem
from flap_nlp.planning.search.polyline import length, unit
from flap_nlp.planning.search.route import Route
from flap_nlp.planning.strategy import Proposal, Trigger
from flap_nlp.planning.viewpoint.leg import Leg
from flap_nlp.trajectory import Trajectory

PERIOD = 0.2  # s between plans, unless an obstacle is found
_TILTING = 0.8  # the share of the body rate that the position may take; the yaw gets what it leaves
_GLIMPSE = 0.1  # s for which a refined trajectory keeps to the line of sight
_BEAM = 0.1  # rad, how far it may stray from that line
_LEAST_FLOWN = 0.1  # s of a trajectory that must be usable
_UNUSED = (*VIEW_TERMS, "safe_side", "safeguard_view", "early_look")


class Raptor(Baseline):
    """It flies into unknown space with no backup, and relies on seeing obstacles in time."""

    @classmethod
    def additions(cls, sensors: Sequence[Sensor]) -> tuple[str, ...]:
        """Pricing slopes costs it a little time, and spares it most of its blind flight."""
        return (*super().additions(sensors), "price_slopes")

    def trigger(self, now: PlanningContext, following: Proposal, since: float) -> Trigger | None:
        plan = following.plan.trajectory
        if self.kit.hit_time(now, plan, following.leg) < np.inf:
            return Trigger.HIT
        is_turning = np.abs(plan.coefficients[:, 1:, :YAW]).max() < 1e-9
        return Trigger.PERIOD if since >= PERIOD and not (is_turning or _is_last(following.leg)) else None

    def plan(self, now: PlanningContext, route: Route, following: Proposal | None) -> Proposal | None:
        params, state = self.params, now.state
        leg, _ = optimistic_leg(now.space, params, route, state)
        if now.is_resting and leg.entry is not None and params.settings.aid_baselines:
            yaw = yaw_toward(params, state.position, route.path.at(params.piece_length), state.yaw)
            if abs(yaw - state.yaw) > params.fovs[0].half_width:  # it would set out beyond the edge of its view
                return Proposal(Plan(hop(params, state, state.position, yaw, now.handover)), leg)
        plans_yaw = params.fovs[0].bearing is not None and not _is_last(leg)
        problem = pose_problem(now.space, params, leg, state)
        problem = _without_yaw(problem) if plans_yaw else problem
        optimistic, refined = self.solved(problem, now.handover), None
        if optimistic is not None and (refining := refinement(now.space, params, problem, optimistic)) is not None:
            refined = self.solved(refining, now.handover)
        for trajectory in filter(None, (refined, optimistic)):
            until = min(
                self.kit.hit_time(now, trajectory, leg) - state.speed / params.braking, self.flyable_until(trajectory)
            )
            if until < now.next_handover + _LEAST_FLOWN:
                continue
            if plans_yaw:
                trajectory = with_planned_yaw(now.space, params, trajectory, state.array[:3, YAW])
            trajectory = trajectory.between(now.handover, min(until, trajectory.end_time))
            if self.kit.examine(now, trajectory, leg).commitment is not None:
                return Proposal(Plan(trajectory), leg)
        return None


def _is_last(leg: Leg | None) -> bool:
    """Whether it ends at the goal, and all of it has been seen."""
    return leg is not None and leg.ends_at_rest and leg.entry is None


def refinement(space: Space, params: DerivedParameters, problem: Problem, trajectory: Trajectory) -> Problem | None:
    """None if the point where a trajectory enters unknown space (p_f) comes into sight while it can still brake.

    Otherwise, the problem whose solution crosses the same line of sight (v_c) at a distance that it can brake in.
    """
    times, states = (values[::3] for values in sampled(params, trajectory))
    points = np.ascontiguousarray(states[:, 0, :3])
    unknown = np.flatnonzero(clearances(space, points, 0.0).unseen < INSIDE * params.voxel)
    if not len(unknown) or unknown[0] < 2:
        return None
    frontier, shares = points[unknown[0]], np.linspace(0, 1, 14)[1:-1, None]
    lines = points[: unknown[0], None] * (1 - shares) + frontier * shares
    level = params.radius / 2  # the clearance that a line of sight needs (psi_min)
    hidden = clearances(space, lines.reshape(-1, 3), level).solid.reshape(lines.shape[:2]).min(axis=1) < level
    critical = min(int(np.flatnonzero(hidden).max(initial=-1)) + 1, unknown[0] - 1)
    margin = params.radius + params.braking_margin
    if length(states[critical, 1, :3]) ** 2 / (2 * params.braking) + margin <= length(frontier - points[critical]):
        return None
    axis = unit(points[critical] - frontier)
    share = float(np.clip((times[critical] - trajectory.start_time) / trajectory.duration, 0.05, 0.9))
    look = Look(frontier, axis, frontier, axis, np.cos(_BEAM), _GLIMPSE, follow=0.0, start_share=share)
    waypoints = trajectory.sample(trajectory.knot_times[1:], 0)[:, 0]
    second = problem.tuning.weights["safe_time"]
    weights = dict.fromkeys(_UNUSED, 0.0) | {"viewing_angle": 300 * second, "safeguard_braking": 10 * second}
    refining = replace(problem, look=look, waypoints=waypoints, durations=trajectory.durations)
    return reweighted(refining, weights, gate="on", braking_margin=margin)


def _without_yaw(problem: Problem) -> Problem:
    start, waypoints = problem.start.copy(), problem.waypoints.copy()
    start[1:, 3], waypoints[:, 3] = 0, start[0, 3]
    vehicle = problem.vehicle.model_copy(update={"max_body_rate": _TILTING * problem.vehicle.max_body_rate})
    return reweighted(replace(problem, vehicle=vehicle, start=start, waypoints=waypoints), {"heading": 0})
