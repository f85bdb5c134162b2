"""The vehicle's state, and all that one step of the planner works from."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.mapping.space import Space
from flap_nlp.planning.safety.forecast import Forecast
from flap_nlp.trajectory import Array, Trajectory

YAW = 3  # the column that follows x, y and z in a pose
COMMITTED_TIME, COMMITTED_STEPS = 0.5, 4  # s, and steps: how far ahead the vehicle is committed to its plan
NEXT_STEP_ALLOWANCE, LONGEST_ALLOWANCE = 1.5, 0.15  # steps, and s at most: the next step may come a little late


def wrapped(angle: float) -> float:
    """Return the same direction, between -pi and pi."""
    return (angle + math.pi) % math.tau - math.pi


class State:
    """Names for the parts of `array`, which is laid out as `Trajectory.sample` gives it."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self.pose = array[0]
        self.position, self.velocity, self.acceleration, self.jerk = array[:, :YAW]
        self.yaw, self.yaw_rate = array[:2, YAW].tolist()
        self.speed = math.hypot(*self.velocity.tolist())

    @classmethod
    def steady(cls, position: ArrayLike, yaw: float, velocity: ArrayLike = 0.0) -> "State":
        """Return a state with no acceleration and no yaw rate."""
        array = np.zeros((4, 4))
        array[0, :YAW], array[0, YAW], array[1, :YAW] = position, yaw, velocity
        return cls(array)

    @classmethod
    def on(cls, trajectory: Trajectory, time: float) -> "State":
        """Return the state of a vehicle that flies a trajectory, and rests from its end on."""
        array = trajectory.sample(time)
        if time >= trajectory.end_time:
            array[1:] = 0
        return cls(array)


@dataclass(frozen=True, eq=False)
class PlanningContext:
    """What one step of the planner works from."""

    space: Space  # the map
    time: float  # s
    handover: float  # s, when a new plan takes over; nothing before this can be changed
    interval: float  # s until the next step, going by the last
    state: State  # at the hand-over, where each new plan starts
    is_resting: bool  # whether all that is committed has been flown by then
    forecast: Forecast = field(default_factory=Forecast)  # the dynamic obstacles, from the hand-over on
    speed_limit: float = math.inf  # m/s to plan with: the user's, or less among returns that are too few to judge
    top_speed: float = math.inf  # m/s, the user's alone. A plan that starts within it must stay so.

    @property
    def next_handover(self) -> float:
        """The latest that the next step's hand-over is expected. A stop that begins before it cannot be put off."""
        return self.handover + min(NEXT_STEP_ALLOWANCE * self.interval, LONGEST_ALLOWANCE)

    @property
    def commit_until(self) -> float:
        """The time until which the vehicle is committed to a plan, before the stop that ends each command."""
        return self.handover + COMMITTED_TIME + COMMITTED_STEPS * self.interval

    urgent = next_handover  # their names in earlier releases
    enough = commit_until
