"""Solving one leg's problem: a first solve, and then a list of repairs that share one budget."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.formulation.problem import Problem
from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.parameters import LIMIT_TERMS, OPTIONAL_TERMS
from flap_nlp.planning.problem.easing import peak_angular_acceleration
from flap_nlp.planning.problem.posing import resumed, stiffened
from flap_nlp.planning.problem.swerves import other_guesses
from flap_nlp.planning.safety.check import CheckResult, is_sane
from flap_nlp.planning.strategy import Toolkit
from flap_nlp.planning.viewpoint.leg import Leg
from flap_nlp.solvers.solution import Solution
from flap_nlp.trajectory import Trajectory

MOST_SOLVES = 7  # for one plan
GREATEST_ANGULAR_ACCELERATION = 48.0  # rad/s^2 that a small quadrotor's motors give
LEAST_FROM_REST, LEAST_IN_FLIGHT = 0.3, 0.04  # s of a new plan that must be flyable for it to be worth taking
_WILD = 1e9  # a solution with such a coefficient is no first guess


class Attempt(NamedTuple):
    problem: Problem
    solution: Solution
    trajectory: Trajectory  # the solution's, from the hand-over
    result: CheckResult  # what the safety gate would fly of it


class Solving:
    """The solves of one replan."""

    def __init__(self, kit: Toolkit, now: PlanningContext, leg: Leg) -> None:
        self._kit = kit
        self._now = now
        self._leg = leg
        self._solves_left = MOST_SOLVES

    def best(self, problem: Problem) -> Attempt | None:
        """Solve a problem, and apply each repair in turn. None if the solver gives nothing."""
        attempt = self._attempt(problem)
        for repair in (self._converge, self._pass_movers, self._keep_limits, self._smooth):
            if attempt is not None and _could_be_a_guess(attempt.trajectory):
                attempt = repair(attempt)
        return attempt

    def is_worth_taking(self, attempt: Attempt) -> bool:
        """Whether an attempt can be followed for a while, or at least for as long as what is committed."""
        now, commitment = self._now, attempt.result.commitment
        if commitment is None or commitment.stop_time is None:
            return commitment is not None
        if now.is_resting:
            return commitment.stop_time >= now.handover + LEAST_FROM_REST
        committed = np.inf if self._kit.stop_time is None else self._kit.stop_time
        return commitment.stop_time >= min(now.next_handover, max(committed, now.handover + LEAST_IN_FLIGHT))

    def _converge(self, best: Attempt) -> Attempt:
        """Solve on for a plan to the goal, or a sluggish vehicle's. Others are replaced too soon for more to pay."""
        params = self._kit.params
        is_last = self._leg.aim is None and self._leg.guide.ends_at_goal
        further_solves = MOST_SOLVES // 2 if is_last else math.ceil(params.sluggishness) - 1
        for _ in range(further_solves if params.settings.solve_again else 0):
            if best.solution.status != "budget":
                break
            further = self._attempt(resumed(best.problem, best.solution))
            if further is None or not further.solution.cost < best.solution.cost:
                break
            best = further
        return best

    def _pass_movers(self, first: Attempt) -> Attempt:
        """Try a plan that meets a mover on its other sides, and take the cheapest that can be flown."""
        if not first.result.meets_mover:
            return first
        now, params = self._now, self._kit.params
        encounter = now.forecast.closest(first.trajectory, now.handover + params.foresight)
        others = map(self._attempt, other_guesses(params, first.problem, first.trajectory, encounter))
        usable = [other for other in others if other is not None and other.result.commitment is not None]
        return min(usable, key=lambda other: other.solution.cost, default=first)

    def _keep_limits(self, first: Attempt) -> Attempt:
        """Solve again with more weight on the limits, if a plan breaks one soon."""
        if first.result.flyable >= self._now.commit_until or not self._kit.params.settings.solve_again:
            return first
        second = self._attempt(stiffened(first.problem, first.solution, (*LIMIT_TERMS, *OPTIONAL_TERMS)))
        return second if second is not None and second.result.flyable > first.result.flyable else first

    def _smooth(self, best: Attempt) -> Attempt:
        """Solve again with more weight on snap while the angular acceleration is over its limit."""
        if not self._kit.params.settings.ease or best.result.commitment is None:
            return best
        while (worst := peak_angular_acceleration(best.result.plan)) > GREATEST_ANGULAR_ACCELERATION:
            other = self._attempt(stiffened(best.problem, best.solution, ("snap", "jerk_matching")))
            if other is None or not self.is_worth_taking(other) or peak_angular_acceleration(other.result.plan) > worst:
                break
            best = other
        return best

    def _attempt(self, problem: Problem) -> Attempt | None:
        """Solve, and ask the gate. None if the budget is spent, or the solver gives nothing."""
        self._solves_left -= 1
        if self._solves_left < 0 or (solution := self._kit.solve(problem)) is None:
            return None
        trajectory = solution.trajectory.starting_at(self._now.handover)
        return Attempt(problem, solution, trajectory, self._kit.examine(self._now, trajectory, self._leg))


def _could_be_a_guess(trajectory: Trajectory) -> bool:
    return is_sane(trajectory) and bool(np.abs(trajectory.coefficients).max() < _WILD)
