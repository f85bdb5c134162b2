"""Flies to one goal: in each phase, what a step does, and which event ends the phase."""

import math
import time as clocks

import numpy as np

from flap_nlp.planning import reasons
from flap_nlp.planning.columns import ColumnFlight
from flap_nlp.planning.command import Outlook, Plan
from flap_nlp.planning.context import YAW, PlanningContext, State
from flap_nlp.planning.facing import facing
from flap_nlp.planning.itinerary import GoalRequest, Itinerary
from flap_nlp.planning.monitors import OdometryMonitor, ScanMonitor
from flap_nlp.planning.parameters import LOOKAHEAD, RETRY_PERIOD
from flap_nlp.planning.phases import Event, Phase, StateMachine, Verdict
from flap_nlp.planning.progress import Progress
from flap_nlp.planning.reasons import Diagnosis
from flap_nlp.planning.recovery import Remedy, Resources, Setback, Trouble, remedies
from flap_nlp.planning.safety.gate import SafetyGate
from flap_nlp.planning.search.polyline import length
from flap_nlp.planning.search.route import Goal, Obstruction, Route, find_blockage
from flap_nlp.planning.sidesteps import is_landed
from flap_nlp.planning.speed_limit import is_over_limit
from flap_nlp.planning.station import StationKeeper
from flap_nlp.planning.strategy import Proposal, Strategy, Trigger
from flap_nlp.planning.timing import Timing

WATCH_PERIOD = 1.0  # s between searches after a verdict
LONGEST_WAIT = 8  # times `look_again`; each fruitless round doubles the wait up to this
BLANK_WAIT = 3.0  # s of blank frames before a recovery is tried
SPEED_SHARE = 0.95  # of a user's top speed that is planned with, since a penalty lets a plan pass it a little
_PASSING_SAMPLES = 5  # a step, at which the flight is compared with a waypoint


class Navigator:
    """The orders come first, then `step` and each phase's work, then the replan that the phases share."""

    def __init__(
        self,
        resources: Resources,
        strategy: Strategy,
        gate: SafetyGate,
        station: StationKeeper,
        senses: tuple[ScanMonitor, OdometryMonitor],
        diagnosis: Diagnosis,
        timing: Timing,
    ) -> None:
        self._resources = resources
        self._kit = resources.kit
        self._params = resources.kit.params
        self._router = resources.kit.router
        self._strategy = strategy
        self._gate = gate
        self._station = station
        self._scans, self._odometry = senses
        self._diagnosis = diagnosis
        self._timing = timing
        self.machine = StateMachine()
        self.following: Proposal | None = None
        self.wants_plan = False  # whether the next step must plan, whatever the strategy says
        self.held_for = ""  # the caller's own reason to stay at rest
        self._top_speed = math.inf  # m/s, the caller's
        self._is_plan_outdated = False  # by a new top speed, new values for a term's parameters, or a better end
        self._itinerary = Itinerary(self._params, GoalRequest(gate.state_at(0.0).position))
        self._column: ColumnFlight | None = None  # if the goal is a take-off or a landing
        self._progress = Progress(self._params)
        self._planned_at = -math.inf  # s
        self._is_for_goal = False  # whether the last plan led to the goal or to a viewpoint
        self._has_set_out = False  # for this goal; a pause near the floor is then no landing
        self._lacks_seen_way = False  # to this goal, as it found while no scans came
        self._cancelled = Verdict()  # what an idle vehicle reports
        self._viewpoint = Goal(np.zeros(3))  # where INSPECTING leads
        self._seen_length: float | None = None  # m of the route when it gave up; None if there was no route

    def set_goal(self, request: GoalRequest, time: float) -> bool:
        """Fly to a goal. Return False if it has only moved a little: the search and any verdict are then kept."""
        params, last = self._params, self._itinerary.request
        shift = length(request.position - last.position)
        is_under_way = self.machine.phase not in (Phase.IDLE, Phase.ARRIVED)
        if is_under_way and request.shares_way_with(last) and shift < params.transition_length / 2:
            self._itinerary.request = request
            self._progress.note_goal(request.position)
            return False
        self._itinerary = Itinerary(params, request)
        is_vertical = request.do in ("take_off", "land")
        self._column = ColumnFlight(self._kit, self._gate, self._resources.map, request) if is_vertical else None
        self._has_set_out = self._lacks_seen_way = False
        self._head_for_next()
        self._enter(Event.NEW_GOAL, time)
        return True

    def cancel(self, time: float, verdict: Verdict) -> None:
        """Forget the goal. The next step brakes."""
        if self.machine.phase is not Phase.IDLE:
            self._station.forget_place()
        self._cancelled = verdict
        self._enter(Event.CANCELLED, time, verdict)

    def set_top_speed(self, speed: float) -> None:
        if speed != self._top_speed:
            self._top_speed = speed
            self._is_plan_outdated = self.wants_plan = True

    def note_new_parameters(self) -> None:
        """Plan again soon. They may change at every step, and a plan at each would leave no look time to work."""
        self._is_plan_outdated = True

    @property
    def top_speed(self) -> float:
        """The m/s that the caller and the goal allow."""
        return min(self._top_speed, self._itinerary.request.speed)

    def speed_limit(self, state: State) -> float:
        """Return the m/s to plan with for their sake; infinity if the vehicle's own limit is the least."""
        limit = min(self._top_speed, self._itinerary.speed_limit(state))
        return SPEED_SHARE * limit if limit < self._params.speed else math.inf

    def outlook(self, state: State) -> Outlook:
        is_flying = self.machine.phase is Phase.FLYING and self._column is None
        return Outlook(self._router.length_left(state.position) * is_flying, self._itinerary.waypoints_left)

    def note_left_plan(self, time: float) -> None:
        """Hear that the gate has left the plan: for a measured state, or to give way."""
        self.following = None
        self.wants_plan = True
        if self.machine.expects(Event.MOVED):
            self._progress = Progress(self._params)
            self._enter(Event.MOVED, time)

    def step(self, now: PlanningContext) -> None:
        """Do the present phase's work. A phase that ends hands the rest of the step to a later one."""
        actions = {
            Phase.IDLE: self._keep_place,
            Phase.HOLDING: self._hold,
            Phase.WATCHING: self._keep_watch,
            Phase.INSPECTING: self._inspect,
            Phase.FLYING: self._fly,
        }
        if self._must_hold() and self.machine.expects(Event.SENSES_LOST) and not self._is_done(now):
            self._begin_holding(now)
        for phase, action in actions.items():
            if self.machine.phase is phase:
                action(now)
        self._has_set_out |= not now.is_resting
        if self._gate.is_threatened(now) and self._may_give_way(now):
            self._recover(now, Setback(Trouble.THREATENED))

    def _keep_place(self, now: PlanningContext) -> None:
        if self._is_on_its_way() or (self._must_hold() and not self._gate.stops_before(now.next_handover)):
            self._leave_plan(now)
        distance = self._station.distance_off(now)
        if not (self._gate.rests_by(now.time) or self._gate.stops_before(math.inf)):
            return  # a recovery's move is under way
        self.following = None
        reason = self._why_holding() if self._must_hold() else self._cancelled.reason
        if distance > 0:
            place = None if self._must_hold() or self._lacks_scans() else self._station.way_back(now)
            if place is not None and self._is_retry_due(now) and self._recover(now, Setback(Trouble.DISPLACED, place)):
                return
            outlook = "waits to go back" if self._station.is_settling(now) else "cannot go back"
            reason = "; ".join(filter(None, [reason, f"it is {distance:.1f} m from its place, and {outlook}"]))
        self.machine.verdict = self._cancelled._replace(reason=reason)

    def _hold(self, now: PlanningContext) -> None:
        is_hindered = bool(self.held_for) or self._odometry.is_lost
        if self._is_on_its_way() or (is_hindered and not self._gate.stops_before(now.next_handover)):
            self._leave_plan(now)
        has_way = self._may_fly_blind() and not self._lacks_seen_way
        if not (is_hindered or (self._lacks_scans() and not has_way)):
            self._enter(Event.SENSES_BACK, now.time)
            return
        waited = now.time - self.machine.since
        is_overdue = waited > self._params.patience and not self.held_for
        self.machine.verdict = Verdict("stuck" if is_overdue else "flying", self._why_holding())
        has_tried = self._planned_at > self.machine.since
        if self._scans.is_blank and waited > BLANK_WAIT and now.is_resting and not (is_hindered or has_tried):
            self._planned_at = now.time
            self._recover(now, Setback(Trouble.BLANK_SCANS))

    def _keep_watch(self, now: PlanningContext) -> None:
        if self._is_on_its_way():
            self._leave_plan(now)
        rounds = self._progress.rounds_of_looking
        wait = self._params.settings.look_again * min(2**rounds, LONGEST_WAIT)
        if 0 < wait < now.time - self.machine.since:
            self._progress.rounds_of_looking += 1
            self._recover(now, Setback(Trouble.STILL_CLOSED, self._itinerary.next_place, rounds + 1))
        elif self._router.search_on(now) or (now.is_resting and now.time >= self._planned_at + WATCH_PERIOD):
            route = self._route(now, self._itinerary.target(now))
            if isinstance(route, Route) and self._has_opened(now, route):
                self._enter(Event.OPENED, now.time)

    def _inspect(self, now: PlanningContext) -> None:
        if not (trigger := self._trigger(now)):
            return
        route = self._route(now, self._viewpoint)
        waited = now.time - self.machine.since
        is_there = trigger is Trigger.RESTING and (self.following is not None or waited > WATCH_PERIOD)
        if is_there or isinstance(route, Obstruction) or waited > self._params.patience:
            self._router.forget()
            self._enter(Event.INSPECTED, now.time)
        elif route is not None:
            self._plan(now, route)

    def _fly(self, now: PlanningContext) -> None:
        if self._column is not None and self._column.is_left(now):
            self._column = None
        if self._column is not None:
            self._fly_column(now, self._column)
            return
        if self._itinerary.has_waypoints:
            times = np.linspace(now.handover - now.interval, now.handover, _PASSING_SAMPLES)
            if self._itinerary.tick_off(now, self._gate.commitment.trajectory.sample(times, 0)[:, 0, :YAW]):
                self._head_for_next()
        elif self.following is not None and (leg := self.following.leg) is not None and leg.guide.ends_at_goal:
            self._is_plan_outdated |= self._itinerary.has_nearer_place(now, leg.route.goal.place)
        if self._is_done(now):
            self._enter(Event.AT_GOAL, now.time, Verdict("reached", reasons.AT_GOAL))
        elif (not self._is_on_last_plan(now) or self._gate.is_threatened(now)) and (trigger := self._trigger(now)):
            began = clocks.perf_counter()
            self._replan_to_goal(now, trigger)
            self._timing.note("replan", began)

    def _fly_column(self, now: PlanningContext, column: ColumnFlight) -> None:
        if self._lacks_scans() and not self._may_fly_blind():
            self._begin_holding(now)
            return
        verdict = column.step(now)
        if verdict is None:
            self.following = None
            self._is_for_goal = True
            if not (self._gate.rests_by(now.handover) or self._gate.stops_before(math.inf)):
                self._station.note_move()
        elif verdict.status == "reached":
            self._enter(Event.AT_GOAL, now.time, verdict)
        else:
            self._leave_plan(now)
            self._cancelled = verdict
            self._enter(Event.CANCELLED, now.time, verdict)

    def _replan_to_goal(self, now: PlanningContext, trigger: Trigger) -> None:
        if self.following is not None and trigger is not Trigger.ROUTE:
            is_over = trigger in (Trigger.LOOKED, Trigger.RESTING)
            self._progress.judge_look(now, self.following.leg, is_over, self._router.failures)
        route = self._route(now, self._itinerary.target(now))
        if route is None:
            self._gate.note_no_plan(now)
        elif isinstance(route, Obstruction):
            self._gate.note_no_plan(now)
            place = self._itinerary.next_place
            count = self._progress.count_dead_end(length(place - now.state.position))
            if not self._recover(now, Setback(Trouble.NO_ROUTE, place, count, is_proven=route.is_proven)):
                self._give_up(now, route, None)
        elif self._lacks_scans() and self._seen_part(now, route) < math.inf:  # it flies only a way that the map shows
            self._lacks_seen_way = True
            self._begin_holding(now)
        elif self._progress.has_stalled(now.time, route.path.length):
            self._give_up(now, None, route)
        else:
            self._plan(now, route)

    def _trigger(self, now: PlanningContext) -> Trigger | None:
        """Return why to plan in this step, or None."""
        since = now.time - self._planned_at + 1e-9
        if self._params.is_too_fast(now.state):
            return None
        if self._router.search_on(now) or self.wants_plan:
            return Trigger.ROUTE
        if now.is_resting:
            return Trigger.RESTING if since >= RETRY_PERIOD else None
        is_due = since >= RETRY_PERIOD / 2  # a vehicle in motion cannot wait as long
        if self.following is None or self._gate.stops_before(now.next_handover):
            return Trigger.STOPPING if is_due else None
        if self._gate.is_threatened(now):
            return Trigger.HIT if is_due else None
        if since >= RETRY_PERIOD and (self._is_plan_outdated or self._has_goal_moved()):
            return Trigger.ROUTE
        return self._strategy.trigger(now, self.following, since)

    def _route(self, now: PlanningContext, goal: Goal) -> Route | Obstruction | None:
        self._planned_at = now.time
        self.wants_plan = self._is_plan_outdated = False
        return self._router.route(now, goal)

    def _plan(self, now: PlanningContext, route: Route) -> None:
        """Ask the strategy, and offer its answer to the gate. At rest with nothing to fly, try the recoveries."""
        self._kit.unsolved = None
        proposal = self._strategy.plan(now, route, self.following)
        if proposal is not None and (point := self._itinerary.request.look_at) is not None:
            proposal = facing(self._kit, now, proposal, point, is_setting_out=not self._has_set_out)
        is_waiting = proposal is None and self._gate.was_held_up(now)  # for movers to pass, which takes no patience
        if is_waiting:
            self._progress.renew_patience()
        if self.machine.phase is Phase.FLYING:
            self.machine.verdict = Verdict(reason=reasons.WAITING if is_waiting and not self._gate.has_plan else "")
        if proposal is not None and self._gate.accept(
            now, proposal.plan.trajectory, self._kit.margin_for(proposal.leg), proposal.backup
        ):
            self._follow(now, proposal)
            if self.machine.phase is Phase.FLYING:
                self.machine.verdict = Verdict(reason=reasons.waiting_to_see(self._params, now, proposal.leg))
        elif not (now.is_resting and self._recover(now, Setback(Trouble.NO_PLAN, leg=self._kit.unsolved))):
            self._gate.note_no_plan(now)

    def _recover(self, now: PlanningContext, setback: Setback) -> bool:
        """Apply the first remedy for a setback that can be applied. Return whether there was one."""
        return any(self._apply(now, remedy) for remedy in remedies(self._resources, now, setback))

    def _apply(self, now: PlanningContext, remedy: Remedy) -> bool:
        if remedy.evasions is not None:
            if not self._gate.evade(now, remedy.evasions):
                return False
            self._station.note_move()
            self.note_left_plan(now.time)
        elif remedy.move is not None:
            if not self._gate.accept(now, remedy.move, remedy.margin):
                return False
            self._follow(now, Proposal(Plan(remedy.move), remedy.leg))
        elif remedy.viewpoint is not None:
            self._router.forget()
            self._viewpoint = remedy.viewpoint
            self.following = None
            self._enter(Event.INSPECT, now.time)
        if remedy.reason and self.machine.phase is not Phase.WATCHING:  # whose verdict needs its own reason
            self.machine.verdict = self.machine.verdict._replace(reason=remedy.reason)
        return True

    def _follow(self, now: PlanningContext, proposal: Proposal) -> None:
        self.following = proposal
        self._is_for_goal = self.machine.phase in (Phase.FLYING, Phase.INSPECTING)
        self._station.note_move()
        self._diagnosis.note_plan(now, proposal.leg)

    def _is_on_its_way(self) -> bool:
        """Whether the gate holds a plan toward a goal, as it does again when the step that left it is taken back."""
        return self._gate.has_plan and self._is_for_goal

    def _is_done(self, now: PlanningContext) -> bool:
        return self._column is None and self._gate.rests_by(now.time) and self._itinerary.ends_in(now.state)

    def _is_on_last_plan(self, now: PlanningContext) -> bool:
        """Whether all that is left is committed. An unchecked plan through unknown space is watched to its end."""
        if self._is_plan_outdated or is_over_limit(now, self._gate.commitment.trajectory):
            return False
        commitment = self._gate.commitment
        leg = self.following.leg if self.following else None
        if not (self._gate.is_checked or leg is None or leg.entry is None or now.is_resting):
            return False
        is_whole = commitment.stop_time is None or now.is_resting
        return is_whole and self._itinerary.ends_in(self._gate.state_at(commitment.trajectory.end_time))

    def _has_goal_moved(self) -> bool:
        """Whether the plan being flown ends at the goal as it was, and would no longer count as arriving."""
        leg = self.following.leg if self.following else None
        if leg is None or self.machine.phase is not Phase.FLYING or self._itinerary.has_waypoints:
            return False
        return (
            leg.guide.ends_at_goal and length(leg.route.goal.place - self._itinerary.next_place) > self._params.arrival
        )

    def _has_opened(self, now: PlanningContext, route: Route) -> bool:
        """Whether a route ends a verdict. Any opens a proven dead end; where looks had failed, more must be seen."""
        before = self._seen_length
        return before is None or self._seen_part(now, route) > before + self._params.transition_length

    def _seen_part(self, now: PlanningContext, route: Route) -> float:
        """Return the metres of a route before unknown space blocks it; infinity if it does not."""
        entry = find_blockage(now.space, self._params, route, 0.0, LOOKAHEAD * self._params.horizon).entry
        return math.inf if entry is None else entry

    def _is_retry_due(self, now: PlanningContext) -> bool:
        if now.time < self._planned_at + WATCH_PERIOD:
            return False
        self._planned_at = now.time
        return True

    def _lacks_scans(self) -> bool:
        return self._params.settings.hold_without_scans and self._scans.is_absent

    def _must_hold(self) -> bool:
        is_blind = self._lacks_scans() and self._scans.has_ended and not self._may_fly_blind()
        return bool(self.held_for) or self._odometry.is_lost or is_blind

    def _may_fly_blind(self) -> bool:
        """Whether the user lets this goal be flown with no scans, as far as the map shows the way."""
        is_returning = self.machine.phase is not Phase.IDLE and self._itinerary.request.do in ("home", "land")
        return is_returning and self._params.settings.blind_home

    def _why_holding(self) -> str:
        if self.held_for:
            return self.held_for
        if self._odometry.is_lost:
            return f"odometry is lost: {self._odometry.fault}"
        return reasons.BLANK_SCANS if self._scans.is_blank else reasons.NO_SCANS

    def _may_give_way(self, now: PlanningContext) -> bool:
        if self.held_for or self._odometry.is_lost or self._params.is_too_fast(now.state):
            return False
        if self.machine.phase is Phase.ARRIVED and self._itinerary.request.do == "land":
            return False
        is_under_way = self._has_set_out and self.machine.phase in (Phase.FLYING, Phase.INSPECTING)
        if not is_under_way and is_landed(now, self._params):
            return False
        if self.machine.phase is not Phase.IDLE:
            return True
        is_grounded = self._cancelled.status != "flying"
        return self._params.settings.give_way_when_idle and not (is_grounded or self._lacks_scans())

    def _head_for_next(self) -> None:
        self._router.start_over()
        self._progress = Progress(self._params)
        self.wants_plan = True

    def _begin_holding(self, now: PlanningContext) -> None:
        self._leave_plan(now)
        self._enter(Event.SENSES_LOST, now.time, Verdict(reason=self._why_holding()))

    def _give_up(self, now: PlanningContext, obstruction: Obstruction | None, route: Route | None) -> None:
        is_proven = obstruction is not None and obstruction.is_proven
        self._leave_plan(now)
        self._seen_length = None if is_proven else 0.0 if route is None else self._seen_part(now, route)
        verdict = Verdict("unreachable" if is_proven else "stuck", self._diagnosis.why_given_up(now, obstruction))
        self._enter(Event.GAVE_UP, now.time, verdict)

    def _leave_plan(self, now: PlanningContext) -> None:
        self.following = None
        self._gate.brake(now)
        self._router.drop_route()

    def _enter(self, event: Event, time: float, verdict: Verdict = Verdict()) -> None:  # noqa: B008 (it is immutable)
        self.machine.note(event, time, verdict)
        self._progress.renew_patience()
        self.wants_plan = True
