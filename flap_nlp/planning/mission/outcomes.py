"""What a user hears of a goal or a mission: its progress, and its one result."""

from typing import Literal, NamedTuple

Outcome = Literal["reached", "refused", "failed", "cancelled"]


class StepResult(NamedTuple):
    """How one step of a mission ended. One that was never begun is `cancelled`, and has no times."""

    do: str  # the step's kind
    outcome: Outcome = "cancelled"  # as in `Result`
    reason: str = ""  # the outcome in a sentence
    start: float | None = None  # s
    end: float | None = None  # s


class Result(NamedTuple):
    """How a goal or a mission ended. A mission is `reached` only if each of its steps was."""

    id: int  # as `set_goal` or `start_mission` returned it
    outcome: Outcome  # "reached", "refused", "failed" or "cancelled"
    reason: str = ""  # the outcome in a sentence
    steps: tuple[StepResult, ...] = ()  # none for a goal

    def __str__(self) -> str:
        return f"{self.id} {self.outcome}" + (f": {self.reason}" if self.reason else "")


class Progress(NamedTuple):
    """How far a goal or a mission has got. What is left is an estimate, by straight lines after the present step."""

    id: int  # of the goal or mission
    step: int  # counted from 0
    steps: int  # how many there are
    do: str  # the present step's kind
    distance_left: float  # m
    time_left: float  # s
    is_paused: bool  # by `pause`, or by a take-over
