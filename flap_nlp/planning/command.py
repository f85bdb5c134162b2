"""What a planner hands to the loop that drives it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from flap_nlp.trajectory import Array, Trajectory

GoalStatus = Literal["flying", "reached", "unreachable", "stuck"]


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimised trajectory. It may run on into unseen space, so it is for display: fly `Command.trajectory`."""

    trajectory: Trajectory  # on the clock of `step`
    look: tuple[float, float] | None = None  # s, the perception segment
    target: Array | None = None  # (3,) m, the visibility point


class Outlook(NamedTuple):
    """What is left to fly."""

    distance: float = 0.0  # m along the route, to the next waypoint or the goal
    waypoints: int = 0  # that are still to be passed
    way_home: float = 0.0  # m, through seen space


@dataclass(frozen=True, eq=False)
class Command:
    """What to fly from now on. The trajectory ends at rest, so it is safe to fly if no other command ever comes.

    A command that `is_verified` has passed the safety check: it keeps to seen space and to the vehicle's limits.
    Otherwise it is a best effort, and `reason` says why. With `safety_check` off, no command is verified. `outlook`
    estimates the metres and the waypoints that are left.
    """

    status: GoalStatus  # "flying", "reached", "unreachable" or "stuck"
    trajectory: Trajectory  # on the clock of `step`
    reason: str = ""  # for the status, or why a vehicle that is "flying" is not on its way to the goal
    plan: Plan | None = None  # what the trajectory is taken from
    stop_time: float | None = None  # s, when the trajectory leaves the plan to brake
    is_verified: bool = True  # whether the safety guarantee covers it
    outlook: Outlook = Outlook()  # noqa: RUF009 (it is immutable)
