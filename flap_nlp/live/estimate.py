"""The vehicle's poses of late, in the map's frame, which stays where it is when the odometry's is reset."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.io.recordings.poses import Track
from flap_nlp.live.setup import Watchdog
from flap_nlp.planning.context import wrapped
from flap_nlp.planning.monitors import GREATEST_ACCELERATION, VELOCITY_STEP, MeasuredState
from flap_nlp.trajectory import Array

REMEMBERED_TIME, REMEMBERED_POSES = 2.0, 2000  # s, and their count
VELOCITY_SPAN = 0.15  # s of poses that a line is fitted to
LONGEST_INTERVAL = 0.25  # s between two poses; across a longer gap, a vehicle is expected to have flown its command
DRIFT = 1.0  # m/s by which it may stray from that command meanwhile, with no odometry to steer by
FASTEST_TURN, TURN_ACCELERATION = 6.0, 15.0  # rad/s, and rad/s^2 by which that may change unnoticed


class Alignment(NamedTuple):
    """The shift and yaw of one coordinate frame in another that has the same up."""

    offset: Array  # m
    yaw: float  # rad

    def turn(self, vectors: Array) -> Array:
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return vectors @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])

    def place(self, points: ArrayLike) -> Array:
        return self.turn(np.asarray(points)) + self.offset

    def then(self, outer: "Alignment") -> "Alignment":
        """Return this frame's pose in a third, where `outer` is the second frame's pose in that."""
        return Alignment(outer.place(self.offset), self.yaw + outer.yaw)

    def orient(self, quaternion: Array) -> Array:
        cos, sin, (x, y, z, w) = math.cos(self.yaw / 2), math.sin(self.yaw / 2), quaternion
        return np.array([cos * x - sin * y, cos * y + sin * x, cos * z + sin * w, cos * w - sin * z])

    def inverse(self) -> "Alignment":
        return Alignment(Alignment(self.offset, -self.yaw).turn(-self.offset), -self.yaw)

    def matrix(self) -> Array:
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = self.turn(np.eye(3)).T, self.offset
        return pose


class Pose(NamedTuple):
    time: float  # s
    position: Array  # m
    quaternion: Array  # x, y, z, w
    velocity: Array | None  # m/s, if the odometry gives one

    @property
    def yaw(self) -> float:
        """The paper's psi: the attitude is a tilt after this turn."""
        return wrapped(2 * math.atan2(self.quaternion[2], self.quaternion[3]))


class Discontinuity(NamedTuple):
    """A step between two poses that the vehicle's motion does not explain."""

    words: str
    is_followed: bool  # whether it was a jump, which the map has followed; if not, the vehicle may really have strayed


class Estimate:
    def __init__(self, watchdog: Watchdog) -> None:
        self._watchdog = watchdog
        self._poses: deque[Pose] = deque(maxlen=REMEMBERED_POSES)
        self._unbroken_since = -math.inf  # s; no velocity is fitted across the gap that ended then
        self.to_odometry = Alignment(np.zeros(3), 0.0)  # the map's frame in the odometry's
        self.aligned_since = -math.inf  # s

    @property
    def newest(self) -> Pose | None:
        return self._poses[-1] if self._poses else None

    @property
    def shows_velocity(self) -> bool:
        """Whether the poses since the last gap span enough time to tell a velocity from noise."""
        return bool(self._poses) and self._poses[-1].time - self._unbroken_since >= VELOCITY_SPAN / 2

    def add(self, pose: Pose, commanded: Array | None) -> Discontinuity | None:
        """Take in a pose in the odometry's frame, which must be later than the newest.

        `commanded` is the change of the set-point's x, y, z and yaw since that one; None if a pilot has had control.
        """
        last = self.newest
        found = None if last is None else self._discontinuity(last, pose, commanded)
        if last is None or pose.time - last.time > self._watchdog.stale_after or (found and not found.is_followed):
            self._unbroken_since = pose.time
        self._poses.append(self._in_map(pose))
        while pose.time - self._poses[0].time > REMEMBERED_TIME:
            self._poses.popleft()
        return found

    def reset(self, shift: Array, yaw: float) -> None:
        """From now on odometry puts the vehicle `shift` away from where it did, and turned by `yaw`."""
        if (last := self.newest) is not None:
            self._align(last.position, self.to_odometry.place(last.position) + shift, yaw)
            self.aligned_since = last.time

    def state(self) -> MeasuredState:
        """Return the newest pose with the odometry's own velocity, if the last poses bear that out.

        Otherwise a line is fitted to them, and the state is that at their middle.
        """
        last = self._poses[-1]
        fitted = (
            self._fitted() if self.shows_velocity else MeasuredState(last.time, last.position, np.zeros(3), last.yaw)
        )
        allowed = VELOCITY_STEP + GREATEST_ACCELERATION * (last.time - fitted.time)
        if last.velocity is None or math.dist(last.velocity, fitted.velocity) > allowed:
            return fitted
        return MeasuredState(last.time, last.position, last.velocity, last.yaw)

    def track(self) -> Track:
        """Return the poses of late, for placing frames."""
        rows = [(pose.time, *pose.position.tolist(), *pose.quaternion.tolist()) for pose in self._poses]
        return Track(rows, self._watchdog.stale_after)

    def _fitted(self) -> MeasuredState:
        last, recent = self._poses[-1], []
        for pose in reversed(self._poses):
            recent.append(pose)
            if last.time - pose.time >= VELOCITY_SPAN or pose.time <= self._unbroken_since:
                break
        times = np.array([pose.time - last.time for pose in recent])
        places = np.array([pose.position for pose in recent])
        middle, centre = times.mean(), places.mean(axis=0)
        velocity = (times - middle) @ (places - centre) / ((times - middle) ** 2).sum()
        yaw = last.yaw + sum(wrapped(pose.yaw - last.yaw) for pose in recent) / len(recent)
        return MeasuredState(float(last.time + middle), centre, velocity, yaw)

    def _discontinuity(self, last: Pose, pose: Pose, commanded: Array | None) -> Discontinuity | None:
        """Compare a pose with the motion that was expected. If it has jumped, move the map with it."""
        seen, interval = self._in_map(pose), pose.time - last.time
        moved, turn = seen.position - last.position, wrapped(seen.yaw - last.yaw)
        jump, jump_angle = self._watchdog.jump, math.radians(self._watchdog.jump_deg)
        if math.hypot(*moved) <= jump and abs(turn) <= jump_angle:
            return None
        is_gap = commanded is not None and interval > LONGEST_INTERVAL
        if commanded is not None and is_gap:
            expected, expected_turn = commanded[:3], commanded[3]
            leeway, turn_leeway = DRIFT * interval, 0.0
        else:
            expected, expected_turn = self.state().velocity * interval, self._yaw_rate() * interval
            leeway = GREATEST_ACCELERATION * interval * (interval + VELOCITY_SPAN) / 2
            turn_leeway = TURN_ACCELERATION * interval**2 / 2
        miss = _miss(moved, expected)
        unwrapped = expected_turn / 2 + wrapped(turn - expected_turn / 2)
        is_turned = _miss(np.array([unwrapped]), np.array([expected_turn])) > jump_angle + turn_leeway
        if is_turned or miss > jump + leeway:
            self._align(last.position + expected, pose.position, turn - expected_turn if is_turned else 0.0)
            self.aligned_since = pose.time
            size = f"{math.dist(moved, expected):.2f} m and {abs(math.degrees(turn)):.0f} degrees"
            return Discontinuity(f"odometry jumped by {size}", is_followed=True)
        if is_gap and miss > jump:
            words = f"odometry came back {miss:.2f} m from where the vehicle should be, so check that the map fits"
            return Discontinuity(words, is_followed=False)
        return None

    def _yaw_rate(self) -> float:
        if len(self._poses) < 2:
            return 0.0
        before, last = self._poses[-2], self._poses[-1]
        return float(np.clip(wrapped(last.yaw - before.yaw) / (last.time - before.time), -FASTEST_TURN, FASTEST_TURN))

    def _align(self, in_map: Array, in_odometry: Array, turn: float) -> None:
        turned = Alignment(np.zeros(3), self.to_odometry.yaw + turn)
        self.to_odometry = turned._replace(offset=in_odometry - turned.turn(in_map))

    def _in_map(self, pose: Pose) -> Pose:
        back = self.to_odometry.inverse()
        velocity = None if pose.velocity is None else back.turn(pose.velocity)
        return Pose(pose.time, back.place(pose.position), back.orient(pose.quaternion), velocity)


def _miss(moved: Array, expected: Array) -> float:
    """Return how far a motion is from any share of the expected one.

    Falling short is no miss: poses that are stamped on arrival come in fits and starts.
    """
    share = np.clip(moved @ expected / (expected @ expected), 0, 1) if expected @ expected > 0 else 0.0
    return math.hypot(*(moved - share * expected))
