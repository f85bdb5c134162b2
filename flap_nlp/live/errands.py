"""The parts of a mission that an autopilot flies itself: leaving the ground, and the last stretch of a landing."""

import math
from typing import Literal, NamedTuple

from flap_nlp.planning.columns import OBSTRUCTED, SURVEY_TIME
from flap_nlp.planning.command import Outlook
from flap_nlp.planning.itinerary import GoalRequest
from flap_nlp.planning.mission.executive import Executive, Report
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.phases import Verdict
from flap_nlp.trajectory import Array

LIFT_OFF = 1.0  # m that an autopilot climbs by itself; the rest of a take-off passes the safety gate
LAST_STRETCH = 0.3  # m above the touchdown, beside the tracking error, from which it lands by itself


class Errand(NamedTuple):
    """What a link is asked to have its autopilot do."""

    do: Literal["take_off", "land"]
    number: int  # which tells it from the one before
    height: float = 0.0  # m, of a take-off


class Errands:
    """Stands between the executive and a link. It does nothing until a link has said whether the vehicle stands."""

    def __init__(self, params: DerivedParameters, executive: Executive) -> None:
        self._params = params
        self._executive = executive
        self.is_landed: bool | None = None  # as the autopilot has it; None with no autopilot
        self.errand: Errand | None = None
        self._count = 0
        self._for: tuple[int, int] | None = None  # the mission and the step that the errand or the survey is for
        self._surveyed_since = math.inf  # s

    @property
    def is_landing(self) -> bool:
        return self.errand is not None and self.errand.do == "land"

    def note_ground(self, is_landed: bool) -> None:
        self.is_landed = self._executive.is_landed = is_landed

    def adapted(self, goal: GoalRequest) -> GoalRequest:
        """Return a goal as the planner is to fly it: on an autopilot, a landing stops short."""
        if goal.do != "land" or self.is_landed is None:
            return goal
        return goal._replace(stop_short=LAST_STRETCH + self._params.settings.tracking_error)

    def on_ground(self, now: float, position: Array, has_senses: bool) -> GoalRequest | None:
        """Do a step's work for a vehicle that may be standing. Return a take-off whose column should be checked."""
        executive, step = self._executive, self._executive.step
        if self._for != self._present():
            self._for, self.errand = self._present(), None
            self._surveyed_since = math.inf
        if not self.is_landed or step is None or executive.paused_for:
            return None
        if step.do == "land" and self.errand is None:
            executive.directive(now, position, True)
            executive.hear(Report(now, position, True, Verdict("reached"), Outlook()))
        if step.do != "take_off":
            return None
        if not has_senses:  # so it is not armed, and the survey begins again
            self.errand, self._surveyed_since = None, math.inf
            return None
        request = executive.begin(now, position)
        if math.dist(request.position[:2], position[:2]) > self._params.arrival:
            executive.fail_step(Verdict("stuck", "the vehicle was moved while it waited to take off"))
            return None
        self._surveyed_since = min(self._surveyed_since, now)
        return request

    def note_column(self, now: float, request: GoalRequest, is_open: bool) -> None:
        """Hear what the map shows of a take-off's column. Once it has been open for a while, ask for the lift-off."""
        if self._for is None or self._for != self._present():
            return
        assert request.foot is not None
        if not is_open:
            self._executive.fail_step(Verdict("unreachable", OBSTRUCTED))
        elif self.errand is None and now >= self._surveyed_since + SURVEY_TIME:
            self._ask("take_off", min(request.position[2] - request.foot[2], LIFT_OFF))

    def heard(self, verdict: Verdict) -> Verdict:
        """Return the planner's verdict as the executive should hear it: a landing is over only on the ground."""
        step = self._executive.step
        if self.is_landed is None or step is None or step.do != "land" or self._executive.has_news:
            return verdict
        if verdict.status == "reached" and self.errand is None and self._for == self._present():
            self._ask("land")
        return Verdict() if self.is_landing else verdict

    def end(self, errand: Errand, failure: str) -> None:
        """Hear that a link has finished an errand. A landing that was broken off leaves the mission paused."""
        if errand != self.errand or self._for != self._present():
            return
        self.errand = None
        self._surveyed_since = math.inf
        if failure and errand.do == "take_off":
            self._executive.fail_step(Verdict("stuck", failure))
        elif failure:
            self._executive.pause(f"paused, as {failure}; resume to go on")

    def wanted(self) -> Errand | None:
        """Return the errand, unless its mission has ended or is paused."""
        return self.errand if self._for == self._present() else None

    def _present(self) -> tuple[int, int] | None:
        return None if self._executive.paused_for else self._executive.place_in_mission

    def _ask(self, do: Literal["take_off", "land"], height: float = 0.0) -> None:
        self._count += 1
        self.errand = Errand(do, self._count, float(height))
