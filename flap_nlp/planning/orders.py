"""A planner's orders: they go to its executive, whose goals go on to the navigator."""

import math

from flap_nlp.planning.command import Outlook
from flap_nlp.planning.context import State
from flap_nlp.planning.itinerary import GoalRequest, RepeatedGoals
from flap_nlp.planning.mission.executive import Directive, Executive, Report
from flap_nlp.planning.navigator import Navigator
from flap_nlp.planning.phases import Phase, Verdict


class Orders:
    def __init__(self, executive: Executive, navigator: Navigator, start: State) -> None:
        self.executive = executive
        self._navigator = navigator
        self._goals = RepeatedGoals()
        self._goal_id = 0  # of the last goal, for when it is sent again
        self._report = Report(0.0, start.position, start.speed == 0, Verdict(), Outlook())  # of the last step
        self.time = -math.inf  # s, of the last step
        self.has_flown = False  # toward any goal
        self.is_setting_out = False  # so the next step starts where the vehicle is

    def start_goal(self, request: GoalRequest) -> int:
        """Hand a goal on at once, unless it is the last one again. Return its id."""
        if not self._is_repeat(request):
            self._goal_id = self.executive.start_goal(request)
            self.hand_on(self._report.time)
        return self._goal_id

    def forget_goal(self) -> None:
        """Let whichever goal comes next count as new."""
        self._goals.forget()

    def pursue(self, request: GoalRequest) -> None:
        """Hand on a goal that another executive has given."""
        if request.do != "goal":
            self._goals.forget()
        if request.do != "goal" or not self._is_repeat(request):
            self._carry_out(Directive(goal=request))

    def drop(self, verdict: Verdict) -> None:
        """End the goal or mission: as cancelled, or as failed if the verdict is one."""
        self.executive.end("cancelled" if verdict.status == "flying" else "failed", verdict.reason)
        self._goals.forget()
        self.is_setting_out = False
        self._navigator.cancel(self.time, verdict)

    def hand_on(self, time: float) -> None:
        """Give the navigator whatever the executive has for it."""
        self._carry_out(self.executive.directive(time, self._report.position, self._report.is_resting))

    def shown_after(self, report: Report) -> Verdict:
        """Tell the executive how a step has left the planner, and return the status for the user."""
        self._report = report
        self.executive.hear(report)
        return self.executive.shown(report.verdict, report.is_resting)

    def _is_repeat(self, request: GoalRequest) -> bool:
        return self._goals.is_repeat(request, self._navigator.machine.phase is Phase.ARRIVED)

    def _carry_out(self, directive: Directive) -> None:
        if directive.cancels:
            self.is_setting_out = False
            self._navigator.cancel(self.time, Verdict())
        if directive.cancels and self.executive.progress() is None:
            self._goals.forget()
        if directive.goal is not None:
            self.is_setting_out |= self._navigator.set_goal(directive.goal, self.time)
            self.has_flown = True
