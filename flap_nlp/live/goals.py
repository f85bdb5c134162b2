"""The goal that has been sent to a runtime, until the planner takes it up."""

import math

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.setup import Setup
from flap_nlp.planning.context import wrapped
from flap_nlp.planning.itinerary import GoalRequest, RepeatedGoals
from flap_nlp.trajectory import Array

STREAM_GAP = 3.0  # s; a refused goal that keeps coming sooner than this is a stream, which outlasts the hand-back


class GoalDesk:
    """Checks and keeps the newest goal. Goals come in the odometry's frame, and leave in the map's."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._waiting: GoalRequest | None = None
        self._taken: GoalRequest | None = None  # the last, with its height
        self._accepted = RepeatedGoals()
        self._refused = RepeatedGoals()
        self._refused_at = -math.inf  # s
        self._is_refusing_stream = False
        self.has_news = False  # whether the waiting goal is more than a repeat of the last

    @property
    def is_waiting(self) -> bool:
        return self._waiting is not None

    def add(
        self, now: float, request: GoalRequest, to_odometry: Alignment, is_piloted: bool, has_arrived: bool
    ) -> None:
        """Keep a goal for the planner, or raise `InputError`. A height of NaN is the present one."""
        back = to_odometry.inverse()
        goal = GoalRequest(
            self._in_map(request.position, back),
            None if request.yaw is None else wrapped(request.yaw - to_odometry.yaw),
            tuple(self._in_map(waypoint, back) for waypoint in request.waypoints),
            request.pass_radius,
        )
        if not self._setup.accept_piloted_goals:
            self._refuse_if_piloted(now, request, is_piloted)
        if not self._accepted.is_repeat(goal, has_arrived):
            self._waiting = goal
            self.has_news = True
        elif not self.has_news:
            self._waiting = self._taken

    def take(self, height: float) -> GoalRequest | None:
        """Return the waiting goal, at this height if it has none of its own."""
        goal, self._waiting = self._waiting, None
        self.has_news = False
        if goal is not None and math.isnan(goal.position[2]):
            goal = goal._replace(position=np.array([*goal.position[:2], height]))
        self._taken = goal or self._taken
        return goal

    def forget(self) -> None:
        """Drop the waiting goal. Whichever comes next is new."""
        self._waiting = None
        self.has_news = False
        self._accepted.forget()

    def is_inside(self, place: Array) -> bool:
        """Whether the body would be within the bounds there. A height of NaN is."""
        (low, high), radius = self._setup.bounds, self._setup.vehicle.radius
        return not ((place - radius < low) | (place + radius > high)).any()

    def _in_map(self, place: Array, back: Alignment) -> Array:
        moved = back.place(np.nan_to_num(place)) + 0 * place
        if not self.is_inside(moved):
            raise InputError(f"the goal {np.round(np.nan_to_num(place), 2).tolist()} puts the body outside the bounds")
        return moved

    def _refuse_if_piloted(self, now: float, request: GoalRequest, is_piloted: bool) -> None:
        """Raise `InputError` for a goal that comes while the pilot flies, or has kept coming since.

        A node that sends its goal again and again has not chosen to go on just because the pilot has let go.
        """
        if now > self._refused_at + STREAM_GAP:
            self._refused.forget()
        is_repeat = self._refused.is_repeat(request, has_arrived=False)
        self._is_refusing_stream = is_repeat and (is_piloted or self._is_refusing_stream)
        if not (is_piloted or self._is_refusing_stream):
            return
        self._refused_at = now
        if is_piloted:
            raise InputError("the pilot has control, and accept_piloted_goals is off")
        raise InputError(f"it has been coming since the pilot flew: change it, or pause for {STREAM_GAP:g} s")
