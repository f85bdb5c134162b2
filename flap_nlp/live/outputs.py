"""What a live run tells the vehicle and its user."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from flap_nlp.live.estimate import Alignment, Pose
from flap_nlp.live.frames import PlacedFrame
from flap_nlp.live.worker import Decision, Orders
from flap_nlp.trajectory import Array, Trajectory


class Setpoint(NamedTuple):
    """What the controller should fly now, in the odometry's frame with z up.

    Its acceleration has no gravity or drag.
    """

    time: float  # s, on the runtime's clock
    position: Array  # m
    velocity: Array  # m/s
    acceleration: Array  # m/s^2
    jerk: Array  # m/s^3
    yaw: float  # rad, from -pi to pi. The paper's psi: the attitude is a tilt after this turn
    yaw_rate: float  # rad/s


class Status(NamedTuple):
    """What the vehicle is doing, in a `word`, with its `reason`.

    `waiting` is a vehicle that the planner is not moving, for want of something. The rest are the planner's.
    """

    word: Literal["waiting", "flying", "reached", "unreachable", "stuck"]
    reason: str = ""

    def __str__(self) -> str:
        return f"{self.word}: {self.reason}" if self.reason else self.word


class Step(NamedTuple):
    """One turn of the planner, in the map's frame and on the timeline."""

    frames: Sequence[PlacedFrame]  # that were mapped in it
    orders: Orders  # what the planner was told
    decision: Decision  # what it answered
    to_odometry: Alignment  # of the map's frame; they are one until the estimator is reset or jumps
    clock_offset: float  # s to add to a time; zero until the clock is set
    number: int  # counted from 0


class Snapshot(NamedTuple):
    """What is being flown, in the map's frame and on the timeline."""

    time: float  # s
    trajectory: Trajectory | None  # the whole commitment, down to its stop; None until there is odometry
    pose: Pose | None  # the newest
    to_odometry: Alignment = Alignment(np.zeros(3), 0.0)  # of the map's frame
