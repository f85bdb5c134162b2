"""The flight to one goal, as a state machine.

At rest, ARRIVED reports `reached`, WATCHING `unreachable` or `stuck`, and HOLDING `stuck` once the patience has run
out. IDLE reports `stuck` after a jump in odometry. All else reports `flying`.
"""

from enum import Enum, auto
from typing import NamedTuple

from flap_nlp.planning.command import GoalStatus


class Phase(Enum):
    IDLE = auto()  # there is no goal, and the vehicle keeps its place
    FLYING = auto()  # to the goal
    HOLDING = auto()  # its place, for want of scans or odometry, or because it is told to
    INSPECTING = auto()  # on the way to look closely at what closed the route
    WATCHING = auto()  # at rest with a verdict, for the way to open
    ARRIVED = auto()


class Event(Enum):
    NEW_GOAL = auto()
    CANCELLED = auto()
    AT_GOAL = auto()
    MOVED = auto()  # the vehicle, or the goal, is no longer where it was
    SENSES_LOST = auto()
    SENSES_BACK = auto()
    INSPECT = auto()  # a recovery asks for a look from another place
    INSPECTED = auto()
    GAVE_UP = auto()
    OPENED = auto()


TRANSITIONS = {
    **{(phase, Event.NEW_GOAL): Phase.FLYING for phase in Phase},
    **{(phase, Event.CANCELLED): Phase.IDLE for phase in Phase},
    (Phase.FLYING, Event.AT_GOAL): Phase.ARRIVED,
    (Phase.FLYING, Event.SENSES_LOST): Phase.HOLDING,
    (Phase.FLYING, Event.INSPECT): Phase.INSPECTING,
    (Phase.FLYING, Event.GAVE_UP): Phase.WATCHING,
    (Phase.HOLDING, Event.SENSES_BACK): Phase.FLYING,
    (Phase.INSPECTING, Event.INSPECTED): Phase.FLYING,
    (Phase.INSPECTING, Event.SENSES_LOST): Phase.HOLDING,
    (Phase.WATCHING, Event.OPENED): Phase.FLYING,
    (Phase.WATCHING, Event.INSPECT): Phase.INSPECTING,
    (Phase.WATCHING, Event.SENSES_LOST): Phase.HOLDING,
    (Phase.ARRIVED, Event.MOVED): Phase.FLYING,
}


class Verdict(NamedTuple):
    """What a vehicle at rest reports."""

    status: GoalStatus = "flying"
    reason: str = ""


class StateMachine:
    def __init__(self) -> None:
        self.phase = Phase.IDLE
        self.verdict = Verdict()
        self.since = 0.0  # s, when the phase began

    def expects(self, event: Event) -> bool:
        return (self.phase, event) in TRANSITIONS

    def note(self, event: Event, time: float, verdict: Verdict) -> None:
        """Go to the phase that follows an event. The present phase must expect it."""
        self.phase = TRANSITIONS[self.phase, event]
        self.verdict = verdict
        self.since = time
