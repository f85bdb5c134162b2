"""The gate of the paper's preset and of the baselines. It guarantees nothing."""

import numpy as np

from flap_nlp.planning.context import PlanningContext, State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.safety.check import CheckResult, Commitment, Margin, TrajectoryChecker, ends_at_rest
from flap_nlp.planning.safety.gate import SafetyGate
from flap_nlp.trajectory import Trajectory

LIMIT_TOLERANCE = 0.25  # by which a plan may pass a limit
WARNING_STOPS = 1.5  # stops' durations ahead at which the vehicle brakes for a known obstacle


class UncheckedGate(SafetyGate):
    """Trusts the penalties, as the paper does. Nothing keeps the vehicle out of unknown space, or clear of movers.

    It drops only a plan that has plainly failed, by meeting a known obstacle or by passing a limit by far.
    """

    def __init__(self, params: DerivedParameters, start: State) -> None:
        super().__init__(params, start)
        self._lenient = TrajectoryChecker(params.vehicle, params.radius, params.hardest_stop, LIMIT_TOLERANCE)

    @property
    def is_checked(self) -> bool:
        return False

    def is_threatened(self, now: PlanningContext) -> bool:
        return False

    def accept(
        self, now: PlanningContext, plan: Trajectory, margin: Margin = Margin.FULL, backup: Trajectory | None = None
    ) -> bool:
        """Fly a plan whole or, with a `backup` of the strategy's own, up to where that leaves it."""
        if backup is None:
            return super().accept(now, plan, margin)
        lead = [plan.between(now.handover, backup.start_time)] if backup.start_time > now.handover else []
        self._write(now, plan, Commitment(Trajectory.join([*lead, backup]), backup.start_time, margin))
        return True

    def recheck(self, now: PlanningContext) -> None:
        """Leave it to the strategy to watch the map."""

    def note_no_plan(self, now: PlanningContext) -> None:
        """Brake if a known obstacle is soon in the way, since no new plan goes round it."""
        if now.is_resting:
            return
        hit = self.checker.clear_until(now.space, self.ahead(now.handover), self.commitment.margin.of_obstacles)
        if hit < now.next_handover + WARNING_STOPS * self.checker.stop_duration(now.state):
            self._stop_in_emergency(now)

    def brake(self, now: PlanningContext) -> None:
        """Stop at once, even if no stop is clear: the rest of the plan is no safer."""
        super().brake(now)
        if not (now.is_resting or self.stops_before(now.next_handover)):
            self._stop_in_emergency(now)

    def _check(self, now: PlanningContext, plan: Trajectory, margin: Margin) -> CheckResult:
        hits = self.checker.clear_until(now.space, plan, margin.of_obstacles) < np.inf
        if hits or self._lenient.flyable_until(plan, now.state) < np.inf:
            return CheckResult(plan, None, now.handover)
        if ends_at_rest(plan):
            return CheckResult(plan, Commitment(plan, None, margin), np.inf)
        stop = self._lenient.quickest_stop(State(plan.sample(plan.end_time)), plan.end_time)
        commitment = None if stop is None else Commitment(Trajectory.join([plan, stop]), plan.end_time, margin)
        return CheckResult(plan, commitment, np.inf)
