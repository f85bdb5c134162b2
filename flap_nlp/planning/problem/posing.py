"""A leg as a `Problem`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flap_nlp.formulation.problem import Problem, Tuning
from flap_nlp.mapping.space import Space
from flap_nlp.planning.context import YAW, State, wrapped
from flap_nlp.planning.parameters import LIMIT_SHARE, LOOK_TERMS, DerivedParameters
from flap_nlp.planning.problem.guess import first_guess
from flap_nlp.planning.viewpoint.leg import Leg, attainable_clearance
from flap_nlp.solvers.solution import Solution

STIFFENING = 5.0  # on some weights, for a second solve, and for each failed look at a place
MOST_RETRIES = 3  # of those that count


def pose_problem(space: Space, params: DerivedParameters, leg: Leg, state: State) -> Problem:
    """Return the optimiser's problem for a leg, for a vehicle that starts in `state`."""
    settings, margins, goal, look = params.settings, params.tuning, leg.route.goal, None
    if (clearance := attainable_clearance(space, params, leg)) < margins.safe_distance:
        margins = replace(margins, safe_distance=clearance)
    guess = first_guess(params, state, leg)
    if leg.aim is not None:
        is_free = settings.optimise_look_start
        look = replace(leg.aim.look, start_share=guess.look_share if is_free else 1.0, free_start=is_free)
        # The gate lets a slow, distant vehicle skip the look. A sweep, a detour or a retry is made for nothing else.
        retries = min(leg.failures, MOST_RETRIES) if settings.remember_failures else 0
        is_deliberate = (leg.guide.is_detour or look.sweep.any() or retries) and margins.gate == "braking"
        margins = replace(margins, view_share=leg.aim.view_share, gate="on" if is_deliberate else margins.gate)
        margins = _reweighted(margins, LOOK_TERMS, STIFFENING**retries)

    last_yaw = goal.yaw if leg.guide.ends_at_goal else None
    if last_yaw is not None:
        turn = wrapped(last_yaw - guess.waypoints[-1, YAW])
        guess.waypoints[-1, YAW] += turn
        guess.durations[-1] += abs(turn) / params.turning_rate
    is_open_ended = settings.relax_end and not (leg.ends_at_rest or leg.guide.ends_at_goal)
    last_velocity = goal.velocity if leg.guide.ends_at_goal and goal.velocity is not None else np.zeros(3)
    return Problem(
        params.planned_vehicle,
        params.sensors,
        margins,
        state.array,
        guess.waypoints,
        guess.durations,
        guess.safe_pieces,
        *leg.fields,
        look=look,
        end_velocity=guess.end_velocity if is_open_ended else last_velocity,
        free_end_velocity=is_open_ended,
        free_end_yaw=(settings.relax_end or leg.ends_at_rest) and last_yaw is None,
    )


def resumed(problem: Problem, solution: Solution) -> Problem:
    """Return the same problem, with a solution of it for the first guess."""
    trajectory, look = solution.trajectory, problem.look
    knots = [State(sample) for sample in trajectory.sample(trajectory.knot_times[1:])]
    knots[-1].position[:] = problem.waypoints[-1, :YAW]
    if look is not None and look.free_start and solution.look_start is not None:
        share = solution.look_start / max(trajectory.knot_times[problem.safe_pieces] - look.duration, 1e-6)
        look = replace(look, start_share=min(max(share, 0.0), 1.0))
    return replace(
        problem,
        waypoints=np.array([knot.pose for knot in knots]),
        durations=trajectory.durations,
        end_velocity=knots[-1].velocity if problem.free_end_velocity else problem.end_velocity,
        look=look,
    )


def stiffened(problem: Problem, solution: Solution, terms: Sequence[str]) -> Problem:
    """Return a problem that resumes from a solution, a little slower and with some terms weighing more."""
    return replace(
        resumed(problem, solution),
        tuning=_reweighted(problem.tuning, terms, STIFFENING),
        durations=solution.trajectory.durations / LIMIT_SHARE,
    )


def _reweighted(tuning: Tuning, terms: Sequence[str], factor: float) -> Tuning:
    heavier = {name: factor * tuning.weights[name] for name in terms if name in tuning.weights}
    return replace(tuning, weights={**tuning.weights, **heavier})
