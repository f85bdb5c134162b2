"""The executive: it runs one goal or mission at a time, and gives each an id and one result.

It flies nothing. At each step it hears how the planner is getting on, and may hand it the next goal, so all that a
mission does passes the same safety gate. `Planner` has one, and so has a live run's supervisor.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flap_nlp.config.steps import MissionStep, OnFailure
from flap_nlp.errors import InputError
from flap_nlp.planning.command import Outlook
from flap_nlp.planning.itinerary import GoalRequest
from flap_nlp.planning.mission.battery import Battery
from flap_nlp.planning.mission.outcomes import Outcome, Progress, Result, StepResult
from flap_nlp.planning.mission.places import Places
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.phases import Verdict
from flap_nlp.trajectory import Array

KEPT_RESULTS = 1000
HOME, LAND = MissionStep(do="home"), MissionStep(do="land")
LOW_BATTERY = "the battery is too low for more than the way home"


class Report(NamedTuple):
    """How the planner stands with the last goal that it was handed."""

    time: float  # s
    position: Array  # m, of the set-point
    is_resting: bool
    verdict: Verdict
    outlook: Outlook


class Directive(NamedTuple):
    """What the planner is to do about its goal."""

    cancels: bool = False
    goal: GoalRequest | None = None  # to take up after that


@dataclass(eq=False)
class _Job:
    """A mission, or a plain goal. That has no steps, and keeps its `request` from start to end."""

    id: int
    steps: tuple[MissionStep, ...] = ()
    on_failure: OnFailure = "hold"
    request: GoalRequest | None = None  # of the present step; None until that has begun
    ended: list[StepResult] = field(default_factory=list)
    is_handed_over: bool = False  # whether the planner has the request
    began: float | None = None  # s, the present step
    arrived: float | None = None  # s, when its wait began
    failure: Verdict | None = None  # of the first step that failed

    @property
    def left(self) -> tuple[MissionStep, ...]:
        return self.steps[len(self.ended) :]


class Executive:
    """`on_ground` says whether the vehicle stands on a floor when it first sets out."""

    def __init__(self, params: DerivedParameters, known_radius: float, on_ground: bool) -> None:
        self._params = params
        self._places = Places(params, known_radius)
        self.battery = Battery(params.settings.battery_reserve)
        self.is_landed = on_ground
        self.top_speed = math.inf  # m/s, for the estimates
        self.results: deque[Result] = deque(maxlen=KEPT_RESULTS)
        self.last_id = 0
        self.paused_for = ""  # why it is paused; empty if it is not
        self.failure: Verdict | None = None  # of the last mission, until the user's next order
        self._job: _Job | None = None
        self._cancels = False
        self._is_watched = False  # whether the planner still has a goal that has failed
        self._is_grounded = False  # by a fault, so that only the user's next order may move the vehicle
        self._has_turned_back = False  # for the low battery
        self._report = Report(0.0, np.zeros(3), True, Verdict(), Outlook())

    @property
    def step(self) -> MissionStep | None:
        """The step that a mission is at; None with no mission."""
        return self._job.left[0] if self._job is not None and self._job.steps else None

    @property
    def place_in_mission(self) -> tuple[int, int] | None:
        """The mission's id, and the number of its present step; None with no mission."""
        return None if self._job is None or not self._job.steps else (self._job.id, len(self._job.ended))

    @property
    def has_news(self) -> bool:
        """Whether a goal or a step waits for the planner to take it up."""
        return self._job is not None and not (self._job.is_handed_over or self.paused_for)

    @property
    def keeps_height(self) -> bool:
        """Whether a goal waits that is to take the vehicle's own height."""
        return self._job is not None and self._job.request is not None and math.isnan(self._job.request.position[2])

    def start_goal(self, request: GoalRequest) -> int:
        """Replace whatever is being flown by a goal, and return its id. A pause stays."""
        return self._start(_Job(self.last_id + 1, request=request))

    def start_mission(self, steps: Sequence[MissionStep], on_failure: OnFailure) -> int:
        """Replace whatever is being flown by a mission, and return its id. That ends a pause."""
        number = self._start(_Job(self.last_id + 1, tuple(steps), on_failure))
        self.paused_for = ""
        return number

    def refuse(self, reason: str) -> int:
        """Give an id and its result to an order that will not be flown."""
        self.last_id += 1
        self.results.append(Result(self.last_id, "refused", reason))
        return self.last_id

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Let an `InputError` pass, and give the order that raised it its result."""
        try:
            yield
        except InputError as error:
            self.refuse(str(error))
            raise

    def end(self, outcome: Outcome, reason: str) -> None:
        """End whatever is being flown, and any pause. It is for the caller to stop the planner.

        After one that has "failed", not even a low battery moves the vehicle, since the map may no longer fit.
        """
        self._finish(outcome, reason)
        self._is_watched = False
        self._is_grounded |= outcome == "failed"
        self.paused_for = ""
        self.failure = None

    def pause(self, reason: str) -> None:
        """Have the planner drop its goal until `resume`. The vehicle keeps its place, and still gives way."""
        self.paused_for = reason
        self._cancels |= self._is_watched
        if (job := self._job) is not None and job.is_handed_over:
            self._cancels = True
            job.is_handed_over = False
            job.arrived = None

    def resume(self) -> None:
        self.paused_for = ""

    def hear(self, report: Report) -> None:
        """Hear how the planner stands after a step."""
        self._report = report
        if (job := self._job) is not None and job.is_handed_over:
            self._judge(job, report)
        self._watch_battery(report)

    def directive(self, time: float, position: Array, is_resting: bool) -> Directive:
        """Return what the planner has yet to be told, for a vehicle that is at `position` at `time`."""
        job, goal = self._job, None
        if job is not None and self.has_news:
            is_vertical = bool(job.steps) and job.left[0].do in ("take_off", "land")
            if is_vertical and not is_resting:
                self._cancels = True
            else:
                goal = self.begin(time, position)
                job.is_handed_over = True
                self._is_watched = False
        cancels, self._cancels = self._cancels, False
        return Directive(cancels, goal)

    def begin(self, time: float, position: Array) -> GoalRequest:
        """Begin the present step at a place, unless it has begun. Return its goal."""
        job, step = self._job, self.step
        assert job is not None
        if job.began is None:
            job.began = time
            self._places.note_setting_out(position, self.is_landed, None if step is None else step.height)
        if step is not None and (job.request is None or step.do == "land"):  # it lands from where it is now
            job.request = self._places.request(job.left, position)._replace(on_ground=self.is_landed)
        assert job.request is not None
        if math.isnan(job.request.position[2]):
            job.request = job.request._replace(position=np.array([*job.request.position[:2], position[2]]))
        self.is_landed &= step is not None and step.do == "land"
        return job.request

    def fail_step(self, verdict: Verdict) -> None:
        """End the present step as failed, and do what the user has chosen for that."""
        job, step = self._job, self.step
        assert job is not None and step is not None
        reason = f"step {len(job.ended) + 1} ({step.do}) failed: {verdict.reason}"
        job.failure = job.failure or verdict._replace(reason=reason)
        self._cancels = True
        choice = "hold" if step.do == "take_off" else step.on_failure or job.on_failure
        self._end_step(job, "failed", verdict.reason)
        if choice != "skip":
            self._finish("failed", reason)
            self.failure = verdict._replace(reason=reason)
        if choice == "home" and step.do != "home":
            self._turn_back(self._places.has_home_pad)

    def progress(self) -> Progress | None:
        """Return how far the goal or mission has got; None if there is none."""
        if (job := self._job) is None:
            return None
        report, places, steps = self._report, self._places, job.left or _as_steps(job.request)
        end = places.end_of(steps[0], report.position)
        if job.request is not None and job.request.foot is not None:
            end = job.request.position
        present = max(report.outlook.distance * job.is_handed_over, math.dist(report.position, end))
        time = places.time_for(steps[0], present, self.top_speed)
        waited = 0.0 if job.arrived is None else report.time - job.arrived
        distance, later = places.outlook(steps[1:], end, self.top_speed)
        left = present + distance, max(time - waited, 0.0) + later
        return Progress(job.id, len(job.ended), max(len(job.steps), 1), steps[0].do, *left, bool(self.paused_for))

    def shown(self, verdict: Verdict, is_resting: bool) -> Verdict:
        """Return the status for the user, given the planner's own. A mission is `reached` only at its end."""
        job, failure = self._job, self.failure
        own = verdict.reason if verdict.status == "flying" else ""
        if self.paused_for:
            return Verdict(reason=_joined(self.paused_for, own))
        if job is not None and job.steps:
            waiting = "" if job.arrived is None else f"waiting at step {len(job.ended) + 1}"
            return Verdict(reason=_joined(failure and f"going home, as {failure.reason}", waiting, own))
        if failure is not None:
            return Verdict(failure.status if is_resting else "flying", _joined(failure.reason, own))
        return verdict

    def _start(self, job: _Job) -> int:
        if self.battery.is_low and not _only_returns(job.steps):
            raise InputError(LOW_BATTERY)
        self._finish("cancelled", f"order {job.id} replaced it")
        self._job, self.last_id = job, job.id
        self._is_grounded = False
        self.failure = None
        return job.id

    def _judge(self, job: _Job, report: Report) -> None:
        assert job.request is not None
        status, had_waypoints = report.verdict.status, len(job.request.waypoints)
        passed = had_waypoints - min(report.outlook.waypoints, had_waypoints)
        if not job.steps:
            job.request = job.request._replace(waypoints=job.request.waypoints[passed:])
            if status != "flying":
                self._is_watched = status != "reached"
                self._finish("reached" if status == "reached" else "failed", report.verdict.reason)
        elif status in ("unreachable", "stuck"):
            self.fail_step(report.verdict)
        elif status == "reached" or passed or job.arrived is not None:
            self.is_landed = job.left[0].do == "land"
            job.arrived = report.time if job.arrived is None else job.arrived
            if report.time >= job.arrived + job.left[0].wait:
                self._end_step(job, "reached")

    def _end_step(self, job: _Job, outcome: Outcome, reason: str = "") -> None:
        job.ended.append(StepResult(job.left[0].do, outcome, reason, job.began, self._report.time))
        job.request = job.began = job.arrived = None
        job.is_handed_over = False
        if not job.left:
            self._finish(*(("failed", job.failure.reason) if job.failure else ("reached", "")))
            self.failure = self.failure or job.failure

    def _finish(self, outcome: Outcome, reason: str) -> None:
        if (job := self._job) is None:
            return
        steps = [*job.ended, *(StepResult(step.do) for step in job.left)]
        if job.began is not None and job.left:
            steps[len(job.ended)] = StepResult(job.left[0].do, outcome, reason, job.began, self._report.time)
        self.results.append(Result(job.id, outcome, reason, tuple(steps)))
        self._job = None

    def _watch_battery(self, report: Report) -> None:
        self.battery.judge(
            report.outlook.way_home / min(self._params.speed, self.top_speed) + self._places.descent_time
        )
        self._has_turned_back &= self.battery.is_low
        is_in_flight = self._places.home is not None and not (self.is_landed or self._is_grounded)
        if not (self.battery.is_low and is_in_flight) or self._has_turned_back:
            return
        self._has_turned_back = True
        left = () if self._job is None or self.paused_for else self._job.left
        if not (_only_returns(left) and left[-1].do == "land"):
            self._finish("failed", LOW_BATTERY)
            self.failure = Verdict("stuck", LOW_BATTERY)
            self._turn_back(lands=True, on_failure="skip")  # if it cannot get home, it lands where it can

    def _turn_back(self, lands: bool, on_failure: OnFailure = "hold") -> None:
        """Begin a return, as a mission with an id of its own. The status goes on telling of the failure."""
        self.last_id += 1
        self._job = _Job(self.last_id, (HOME, LAND) if lands else (HOME,), on_failure)
        self.paused_for = ""


def _only_returns(steps: Sequence[MissionStep]) -> bool:
    return bool(steps) and all(step.do in ("home", "land") for step in steps)


def _as_steps(request: GoalRequest | None) -> tuple[MissionStep, ...]:
    """Return a plain goal as steps, for the estimate of what is left."""
    assert request is not None
    places = np.nan_to_num([*request.waypoints, request.position]).tolist()
    return tuple(MissionStep.model_construct(do="go", to=to, pass_radius=request.pass_radius) for to in places)


def _joined(*reasons: str | None) -> str:
    return "; ".join(filter(None, reasons))
