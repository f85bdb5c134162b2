"""Facing a point on the way. Yaw is a flat output of its own, so a plan can take another and keep its path."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline

from flap_nlp.formulation.minco import hermite
from flap_nlp.planning.command import Plan
from flap_nlp.planning.context import YAW, PlanningContext, State, wrapped
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.safety.check import ends_at_rest
from flap_nlp.planning.strategy import Proposal, Toolkit
from flap_nlp.trajectory import Array, Trajectory

TURN_FIRST = 0.4  # rad; a lesser turn is made on the way
TURN_ONSET = 0.4  # s in which a turn gets up to its rate


def facing(kit: Toolkit, now: PlanningContext, proposal: Proposal, point: Array, is_setting_out: bool) -> Proposal:
    """Return a proposal that faces a point, if it sees its way however it faces, and can be flown as far.

    A vehicle that sets out from rest turns first, so that it faces the point from the start of its way.
    """
    params, plan, leg, state = kit.params, proposal.plan, proposal.leg, now.state
    needs_its_yaw = plan.look is not None and any(fov.bearing is not None for fov in params.fovs)
    if needs_its_yaw or proposal.backup is not None:
        return proposal
    x, y, _ = point - state.position
    turn = wrapped(np.arctan2(y, x) - state.yaw)
    if is_setting_out and now.is_resting and abs(turn) > TURN_FIRST and np.hypot(x, y) > params.radius:
        return Proposal(Plan(kit.hop(now, state.position, state.yaw + turn)))
    last_yaw = leg.route.goal.yaw if leg is not None and leg.guide.ends_at_goal else None
    turned = _turned(params, plan.trajectory, point, last_yaw)
    before, after = (kit.examine(now, each, leg) for each in (plan.trajectory, turned))
    if after.commitment is None or after.flyable < min(before.flyable, now.commit_until):
        return proposal
    return replace(proposal, plan=replace(plan, trajectory=turned))


def _turned(params: DerivedParameters, plan: Trajectory, point: Array, last_yaw: float | None) -> Trajectory:
    """Return a plan whose yaw turns to a point and follows it. It leaves in time to end at `last_yaw`, if given."""
    times, start = plan.knot_times, State(plan.sample(plan.start_time))
    offsets = point - plan.sample(times, 0)[:, 0, :YAW]
    elapsed = times - times[0]
    reach = params.turning_rate * np.diff(elapsed**2 / (elapsed + TURN_ONSET))  # rad, in each piece
    yaws = [start.yaw]
    for (x, y, _), most, left in zip(offsets[1:], reach, params.turning_rate * (times[-1] - times[1:]), strict=True):
        wanted = np.arctan2(y, x) if np.hypot(x, y) > params.radius else yaws[-1]
        if last_yaw is not None:
            wanted = last_yaw + np.clip(wrapped(wanted - last_yaw), -left / 2, left / 2)
        drift = start.yaw_rate * min(TURN_ONSET / 2, elapsed[1]) * (len(yaws) == 1)
        yaws.append(yaws[-1] + drift + np.clip(wrapped(wanted - yaws[-1] - drift), -most, most))
    end_rate = 0.0 if ends_at_rest(plan) else (yaws[-1] - yaws[-2]) / plan.durations[-1]
    ends = [(1, start.yaw_rate), (2, start.array[2, YAW])], [(1, end_rate), (2, 0.0)]
    spline = make_interp_spline(elapsed, yaws, k=5, bc_type=ends)  # which has the least jerk
    knots = np.zeros((len(times), 3, 4))
    knots[..., YAW] = np.column_stack([spline(elapsed, order) for order in range(3)])
    coefficients = plan.coefficients.copy()
    for piece, duration in enumerate(plan.durations):
        coefficients[piece, :, YAW] = hermite(knots[piece], knots[piece + 1], duration)[:, YAW]
    return Trajectory(coefficients, plan.durations, plan.start_time)
