"""What is noted as a flight goes: its frames, its plans, and the spans of time spent looking and stopping."""

import numpy as np

from flap_nlp.planning import Command, Plan
from flap_nlp.trajectory import Array


class FlightLog:
    def __init__(self) -> None:
        self.frames: list[tuple[float, int]] = []
        self.arrivals: list[float] = []
        self.plans: list[Plan] = []
        self.perception: list[tuple[float, float]] = []
        self.backup: list[tuple[float, float]] = []
        self.discoveries: list[tuple[float, Array]] = []
        self.timing: dict[str, list[float]] = {"map": [], "solve": [], "replan": []}
        self._stop_time: float | None = None
        self._handover = 0.0

    def take_times(self, timing: dict[str, list[float]]) -> None:
        """The planner keeps only its latest."""
        for kind, seconds in timing.items():
            self.timing[kind] += seconds
            seconds.clear()

    def note_flown(self, command: Command, until: float) -> None:
        """Until a new plan takes over, the vehicle is still on the one before, or on that one's stop."""
        start, end = command.trajectory.start_time, min(until, command.trajectory.end_time)
        if command.plan is not None and not (self.plans and _are_one(self.plans[-1], command.plan)):
            self.plans.append(command.plan)
            self._handover = command.plan.trajectory.start_time
        if start < self._handover - 1e-9:
            previous = self.plans[-2] if len(self.plans) > 1 else None
            self._note_span(previous, self._stop_time, start, min(end, self._handover))
        if until >= self._handover - 1e-9:
            self._note_span(command.plan, command.stop_time, max(start, self._handover), end)
            self._stop_time = command.stop_time

    def _note_span(self, plan: Plan | None, stop_time: float | None, start: float, end: float) -> None:
        leaves = end if stop_time is None else min(max(stop_time, start), end)
        look = plan.look if plan is not None and plan.look is not None else (end, end)
        for spans, first, last in (
            (self.perception, max(start, look[0]), min(leaves, look[1])),
            (self.backup, leaves, end),
        ):
            if last - first > 1e-6:
                joins = bool(spans) and first - spans[-1][1] < 1e-6
                spans.append((spans.pop()[0] if joins else first, last))


def _are_one(first: Plan, second: Plan) -> bool:
    """Whether two plans are the same. A command from another process has a copy of its plan."""
    starts_alike = first.trajectory.start_time == second.trajectory.start_time
    return starts_alike and np.array_equal(first.trajectory.coefficients, second.trajectory.coefficients)
