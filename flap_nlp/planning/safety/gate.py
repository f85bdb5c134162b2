"""The safety gate: the only writer of what is flown.

Strategies and recoveries propose, and the gate decides. What it holds always ends at rest, and is one of two things.
A *verified* commitment has passed `check.py`. A *best effort* is a stop for when nothing passes, and carries a caveat.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from flap_nlp.mapping.space import Space
from flap_nlp.planning.context import PlanningContext, State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.problem.easing import eased
from flap_nlp.planning.safety.check import (
    CheckResult,
    Commitment,
    Margin,
    TrajectoryChecker,
    above,
    ends_at_rest,
    is_sane,
    straight_line,
)
from flap_nlp.planning.safety.emergency import emergency_stop, restart_state
from flap_nlp.trajectory import Array, Trajectory

RENEWAL_SHARE = 0.3  # of the committed time: a stop that is so near is put off along the plan, if the map allows

# Dynamic obstacles. Room is what is left between the body and a mover that has grown by its spread.
WARNING_SHARE = 0.75  # of the foresight, in which an encounter is a threat. A new plan must be clear for all of it,
WANTED_SHARE, THREAT_SHARE = 0.4, 0.15  # and by more of `mover_room`, so that the vehicle does not go to and fro
BETTER_ROOM = 0.02  # m by which a way that is not clear must beat the present one
STANDING_TIME = 1.0  # s for which the end of a commitment must stay clear: time to see a threat and to move off
LATER_STOPS = (0.0, 0.5, 1.0, -0.4)  # s on a commitment's length, tried in turn while its stop is in a mover's way

NO_WAY_PAST = "no move is sure to clear something that moves, so it takes the one with most room"
_REMEMBERED_RESULTS = 4  # so that a plan which its strategy has examined is not checked twice


class SafetyGate:
    """Holds the commitment, and the plan that it was cut from. The methods that only ask come first."""

    def __init__(self, params: DerivedParameters, start: State) -> None:
        self._params = params
        self.checker = TrajectoryChecker(params.vehicle, params.radius, params.hardest_stop)
        self._commitment = Commitment(Trajectory.hover(start.pose))
        self._plan: Trajectory | None = None
        self._before_step: tuple[Commitment, Trajectory | None] = self._commitment, None
        self._examined: deque[tuple[PlanningContext, Trajectory, Margin, CheckResult]]
        self._examined = deque(maxlen=_REMEMBERED_RESULTS)

    @property
    def commitment(self) -> Commitment:
        return self._commitment

    @property
    def has_plan(self) -> bool:
        """Whether the commitment was cut from a plan, and is not a mere stop or hold."""
        return self._plan is not None

    @property
    def is_checked(self) -> bool:
        """Whether this gate applies the safety check."""
        return True

    def caveat(self, time: float) -> str:
        """Return why what is flown from `time` on is only a best effort; nothing if it is verified."""
        return "" if self.rests_by(time) else self._commitment.caveat

    def rests_by(self, time: float) -> bool:
        return time >= self._commitment.trajectory.end_time

    def stops_before(self, time: float) -> bool:
        """Whether the vehicle leaves its plan to brake by then."""
        return self._commitment.stop_time is not None and self._commitment.stop_time < time

    def state_at(self, time: float) -> State:
        return State.on(self._commitment.trajectory, time)

    def ahead(self, time: float) -> Trajectory:
        """Return a copy of what is committed from `time` on."""
        trajectory = self._commitment.trajectory
        return trajectory.between(time, trajectory.end_time)

    def rest_of_plan(self, now: PlanningContext) -> Trajectory | None:
        """Return the plan from the hand-over on, if the vehicle is still on it then."""
        if self._plan is None or self.stops_before(now.handover) or self._plan.end_time <= now.handover:
            return None
        return self._plan.between(now.handover, self._plan.end_time)

    def examine(self, now: PlanningContext, plan: Trajectory, margin: Margin = Margin.FULL) -> CheckResult:
        """Return what would be flown of a plan that starts at the hand-over. It changes nothing.

        The gate keeps a result of its own, so whatever the caller does to this one is not flown.
        """
        result = self._result(now, plan, margin)
        held = result.commitment
        copy = None if held is None else replace(held, trajectory=_copy(held.trajectory))
        return result._replace(plan=_copy(result.plan), commitment=copy)

    def can_pull_back(self, space: Space, position: Array, time: float) -> bool:
        """Whether no known obstacle lies between a vehicle that has been pushed to `position` and its set-point."""
        line = straight_line(position, self.state_at(time).position)
        return self.checker.clear_until(space, line, Margin.CLOSE_OBSTACLES) == np.inf

    def is_threatened(self, now: PlanningContext) -> bool:
        """Whether a mover is soon in the way of what the vehicle is about to fly, or of where it will rest."""
        if not now.forecast:
            return False
        soon = now.handover + WARNING_SHARE * self._params.foresight
        least = THREAT_SHARE * self._params.settings.mover_room
        return self._room_ahead(now, soon) < least or self._room_in_flight(now, self.ahead(now.handover)) < 0

    def was_held_up(self, now: PlanningContext) -> bool:
        """Whether a plan has been refused in this step because of a mover."""
        return any(asked is now and result.meets_mover for asked, *_, result in self._examined)

    def accept(
        self, now: PlanningContext, plan: Trajectory, margin: Margin = Margin.FULL, backup: Trajectory | None = None
    ) -> bool:
        """Fly as much of a plan as passes the check. Return whether any did. The gate finds its own `backup`."""
        result = self._result(now, plan, margin)
        if result.commitment is not None:
            self._write(now, result.plan, result.commitment)
        return result.commitment is not None

    def evade(self, now: PlanningContext, moves: Iterable[Trajectory]) -> bool:
        """Fly the first move to rest that passes the check and leaves movers more room. Return whether one did."""
        end = now.handover + self._params.foresight
        to_beat = min(self._room_ahead(now, end), self._room_in_flight(now, self.ahead(now.handover))) + BETTER_ROOM
        for move in moves:
            if move.start_time != now.handover or self.checker.flyable_until(move, now.state) < np.inf:
                continue
            room = now.forecast.room(move, end)
            if room > to_beat and ends_at_rest(move) and (margin := self.checker.margin_kept(now.space, move)):
                self._write(now, None, Commitment(move, None, margin, caveat=NO_WAY_PAST if room < 0 else ""))
                return True
        return False

    def land(self, now: PlanningContext, move: Trajectory, ground: float) -> bool:
        """Fly a whole descent to rest, if it passes the check in the map above a floor. Return whether it did."""
        is_sound = move.start_time == now.handover and self.checker.flyable_until(move, now.state) == np.inf
        if not (is_sound and ends_at_rest(move)) or self._room_in_flight(now, move, STANDING_TIME) < 0:
            return False
        if self.checker.clear_until(above(now.space, ground), move, Margin.CLOSE) < np.inf:
            return False
        self._write(now, move, Commitment(move, None, Margin.CLOSE, ground=ground))
        return True

    def recheck(self, now: PlanningContext) -> None:
        """Check the commitment against the map as it is now, and put its stop off along the plan if that is near."""
        if now.is_resting:
            return
        held = self._commitment
        space = above(now.space, held.ground)
        is_clear = self.checker.clear_until(space, self.ahead(now.handover), held.margin) == np.inf
        if is_clear and not self.stops_before(now.handover + RENEWAL_SHARE * (now.commit_until - now.handover)):
            return
        if held.ground is None and (rest := self.rest_of_plan(now)) is not None:  # a landing is all or nothing
            renewed = self._commit(now, rest, held.margin).commitment
            if renewed is not None and (not is_clear or _stop_time(renewed) > _stop_time(held)):
                self._write(now, self._plan, renewed)
                return
        if not is_clear:
            self._stop_in_emergency(now)

    def note_no_plan(self, now: PlanningContext) -> None:
        """Hear that a replan has failed. That changes nothing here: the commitment ends in a checked stop."""

    def brake(self, now: PlanningContext) -> None:
        """Leave the plan, and stop at once if that is sooner than what is committed and passes the check."""
        self._plan = None
        stop = None if now.is_resting else self.checker.quickest_stop(now.state, now.handover)
        if stop is None or stop.end_time >= self._commitment.trajectory.end_time:
            return
        held = self._commitment
        if self.checker.clear_until(above(now.space, held.ground), stop, held.margin) == np.inf:
            self._write(now, None, Commitment(stop, now.handover, held.margin, ground=held.ground))

    def restart(self, space: Space, time: float, position: Array, yaw: float, velocity: Array) -> None:
        """Stop from a measured state that no plan led to. It takes effect at `time`, and cannot be undone."""
        state = restart_state(self._params, position, yaw, velocity, self.state_at(time).acceleration)
        self._plan = None
        if state.speed > 0:
            self._commitment = emergency_stop(space, self._params, self.checker, state, time, None)
        else:
            self._commitment = Commitment(Trajectory.hover(state.pose, time))
        self.begin_step()

    def begin_step(self) -> None:
        """Remember what is held, for `undo_step`."""
        self._before_step = self._commitment, self._plan

    def undo_step(self) -> None:
        """Go back to what was held at `begin_step`, because the step's command is not being flown."""
        self._commitment, self._plan = self._before_step

    def _write(self, now: PlanningContext, plan: Trajectory | None, commitment: Commitment) -> None:
        """Fly what is committed until the hand-over, and the new commitment from there."""
        lead = [self._commitment.trajectory.between(now.time, now.handover)] if now.handover > now.time else []
        self._commitment = replace(commitment, trajectory=Trajectory.join([*lead, commitment.trajectory]))
        self._plan = plan

    def _stop_in_emergency(self, now: PlanningContext) -> None:
        committed = replace(self._commitment, trajectory=self.ahead(now.handover))
        self._write(
            now, None, emergency_stop(now.space, self._params, self.checker, now.state, now.handover, committed)
        )

    def _result(self, now: PlanningContext, plan: Trajectory, margin: Margin) -> CheckResult:
        """Ease a copy of a plan, which is out of the caller's reach, and check that."""
        for *question, result in self._examined:
            if question == [now, plan, margin]:
                return result
        if not is_sane(plan) or plan.start_time != now.handover:
            return CheckResult(plan, None, now.handover)
        with np.errstate(all="ignore"):
            own = _copy(plan)
            if self._params.settings.ease and is_sane(smooth := eased(own, now.state, ends_at_rest(own))):
                own = smooth
            result = self._check(now, own, margin)
        self._examined.append((now, plan, margin, result))
        return result

    def _check(self, now: PlanningContext, plan: Trajectory, margin: Margin) -> CheckResult:
        if margin is margin.of_obstacles:
            raise ValueError(f"a plan must keep from unknown space, which {margin} leaves out")
        if now.forecast and not self._keeps_clear(now, plan):
            return CheckResult(plan, None, np.inf, meets_mover=True)
        return self._commit(now, plan, margin)

    def _commit(self, now: PlanningContext, plan: Trajectory, margin: Margin) -> CheckResult:
        """Return what the checker passes of a plan, with a stop that is in no mover's way."""
        checker = self._checker_for(now)
        for later in LATER_STOPS:
            result = checker.commit(now.space, plan, now.state, now.commit_until + later, margin)
            if result.commitment is None or self._room_in_flight(now, result.commitment.trajectory, STANDING_TIME) >= 0:
                return result
        return CheckResult(plan, None, np.inf, meets_mover=True)

    def _checker_for(self, now: PlanningContext) -> TrajectoryChecker:
        """Return a checker that also holds a plan to the user's top speed, once the vehicle has slowed to that."""
        params = self._params
        if not now.state.speed <= now.top_speed < params.vehicle.max_speed:
            return self.checker
        slower = params.vehicle.model_copy(update={"max_speed": now.top_speed})
        return TrajectoryChecker(slower, params.radius, params.hardest_stop)

    def _keeps_clear(self, now: PlanningContext, plan: Trajectory) -> bool:
        """Whether a plan leaves movers room to spare, or at least more than the vehicle would have otherwise."""
        end = now.handover + self._params.foresight
        room = now.forecast.room(plan, _known_until(plan, end))
        wanted = WANTED_SHARE * self._params.settings.mover_room
        return room >= wanted or room >= max(self._room_ahead(now, end) + BETTER_ROOM, 0)

    def _room_ahead(self, now: PlanningContext, end: float) -> float:
        """Return the least room from movers until `end`, if nothing changes."""
        rest = None if self.stops_before(now.next_handover) else self.rest_of_plan(now)
        way = rest or self.ahead(now.handover)
        return now.forecast.room(way, _known_until(way, end))

    def _room_in_flight(self, now: PlanningContext, trajectory: Trajectory, standing: float = 0.0) -> float:
        """Return the least room from movers to a trajectory's end, and for `standing` seconds more."""
        end = min(trajectory.end_time + standing, now.commit_until + self._params.foresight)
        return now.forecast.room(trajectory, end)


def _copy(trajectory: Trajectory) -> Trajectory:
    return Trajectory(trajectory.coefficients.copy(), trajectory.durations.copy(), trajectory.start_time)


def _stop_time(commitment: Commitment) -> float:
    return np.inf if commitment.stop_time is None else commitment.stop_time


def _known_until(way: Trajectory, end: float) -> float:
    """Return `end`, or the end of a plan that is cut off in flight: it says nothing of where the vehicle is after."""
    return end if way.end_time >= end or ends_at_rest(way) else way.end_time
