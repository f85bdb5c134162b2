"""The goal, and the waypoints that are still to be passed on the way to it."""

import math
from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from flap_nlp.planning.context import PlanningContext, State, wrapped
from flap_nlp.planning.parameters import HEADROOM, SLACK, DerivedParameters
from flap_nlp.planning.search.polyline import length
from flap_nlp.planning.search.route import Goal
from flap_nlp.planning.search.target import passing, resting_place
from flap_nlp.trajectory import Array

FACING = 0.02  # rad from the goal's yaw, at which the vehicle has arrived
SLOWING_LEAD = 1.0  # s before a waypoint by which the vehicle is told to have the speed of the step after it


class GoalRequest(NamedTuple):
    """A goal as `Planner.set_goal` takes it, or a mission's step. With no `pass_radius` it stops at each waypoint."""

    position: Array  # m
    yaw: float | None = None  # rad
    waypoints: tuple[Array, ...] = ()  # m
    pass_radius: float | None = None  # m
    do: Literal["goal", "go", "home", "take_off", "land"] = "goal"  # a plain goal has none of the fields below
    speed: float = math.inf  # m/s at most
    onward_speed: float = math.inf  # m/s at most, from the first waypoint on
    look_at: Array | None = None  # m
    foot: Array | None = None  # m, the body's centre at the foot of a take-off's column, or on a landing's pad
    on_ground: bool = False  # whether it stands on a floor as the step begins
    known_radius: float = 0.0  # m, that the user vouches for round a take-off
    stop_short: float = 0.0  # m above the touchdown at which a landing ends, for an autopilot to take over

    def shares_way_with(self, other: "GoalRequest") -> bool:
        """Whether two requests differ in nothing but their last place and heading."""
        is_plain = self.do == other.do == "goal"
        return is_plain and self.pass_radius == other.pass_radius and np.array_equal(self.waypoints, other.waypoints)


class RepeatedGoals:
    """Tells a goal that is merely sent again, as a mission node sends it each second, from a new order."""

    def __init__(self) -> None:
        self._last: GoalRequest | None = None
        self._is_streamed = False

    def is_repeat(self, request: GoalRequest, has_arrived: bool) -> bool:
        """Whether a request is the last one again.

        Waypoints that are sent a second time only after the arrival ask for another lap.
        """
        last, self._last = self._last, request
        is_same = last is not None and last.shares_way_with(request) and last.yaw == request.yaw
        is_same = is_same and last is not None and np.array_equal(last.position, request.position, equal_nan=True)
        is_next_lap = has_arrived and bool(request.waypoints) and not self._is_streamed
        self._is_streamed = is_same and not is_next_lap
        return self._is_streamed

    def forget(self) -> None:
        """Let the next request count as new, because the last one has been dropped."""
        self._last = None


class Itinerary:
    """What is left to fly of one request."""

    def __init__(self, params: DerivedParameters, request: GoalRequest) -> None:
        self._params = params
        self.request = request  # its last place and heading may be replaced
        self._waypoints = deque(request.waypoints)
        self._origin: Array | None = None  # where the vehicle set out for the next waypoint

    @property
    def has_waypoints(self) -> bool:
        return bool(self._waypoints)

    @property
    def waypoints_left(self) -> int:
        return len(self._waypoints)

    @property
    def next_place(self) -> Array:
        return self._waypoints[0] if self._waypoints else self.request.position

    def target(self, now: PlanningContext) -> Goal:
        """Return where the route should end."""
        place, radius = resting_place(now.space, self._params, self.next_place), self.request.pass_radius
        if not self._waypoints:
            return Goal(place, self.request.yaw, is_by_seen_space=self.request.do == "home")
        if radius is None:
            return Goal(place)
        if self._origin is None:
            self._origin = now.state.position
        onward = self._waypoints[1] if len(self._waypoints) > 1 else self.request.position
        goal = passing(now.space, self._params, self._origin, place, onward, radius)
        assert goal.velocity is not None
        most = HEADROOM * min(now.speed_limit, self.request.onward_speed)
        return goal._replace(velocity=goal.velocity * min(most / max(length(goal.velocity), 1e-9), 1.0))

    def has_nearer_place(self, now: PlanningContext, end: Array) -> bool:
        """Whether a plan ends beside its goal for an obstacle's sake, and the scans have since shown room nearer."""
        goal = self.next_place
        nearer = length(end - goal) - SLACK * self._params.voxel
        return nearer > 0 and length(resting_place(now.space, self._params, goal) - goal) < nearer

    def speed_limit(self, state: State) -> float:
        """Return the top speed in m/s. It falls toward a waypoint after which it is lower."""
        request = self.request
        if request.onward_speed >= request.speed:
            return request.speed
        distance = length(self.next_place - state.position) - (request.pass_radius or 0.0) - SLOWING_LEAD * state.speed
        room = max(distance, 0.0) * self.has_waypoints
        return min(request.speed, math.sqrt(request.onward_speed**2 + self._params.gentle_acceleration * room))

    def tick_off(self, now: PlanningContext, flown: Array) -> bool:
        """Drop the waypoints that the (n, 3) places up to the hand-over pass. Return whether there were any."""
        count = len(self._waypoints)
        while self._waypoints and self._has_passed(now, flown, self._waypoints[0]):
            self._origin = self._waypoints.popleft()
        return len(self._waypoints) < count

    def ends_in(self, state: State) -> bool:
        """Whether a vehicle at rest in this state has done it all."""
        place, yaw = self.request.position, self.request.yaw
        is_facing = yaw is None or abs(wrapped(state.yaw - yaw)) < FACING
        return not self._waypoints and is_facing and length(state.position - place) < self._params.arrival

    def _has_passed(self, now: PlanningContext, flown: Array, waypoint: Array) -> bool:
        if now.is_resting and length(now.state.position - waypoint) < self._params.arrival:
            return True
        return any(length(place - waypoint) <= (self.request.pass_radius or 0.0) for place in flown)
