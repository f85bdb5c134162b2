"""Where the map's frame lies in the autopilot's.

The odometry and the autopilot each estimate the same body's pose, in frames that differ by a shift and a turn about the
vertical. The difference is followed all the time, so the vehicle goes where the odometry, and so the map, says.
"""

import bisect
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from flap_nlp.live.estimate import Alignment
from flap_nlp.live.mavlink.telemetry import Fix
from flap_nlp.planning.context import wrapped
from flap_nlp.trajectory import Array

SHIFT_TIME, TURN_TIME = 0.2, 1.0  # s in which a change of the difference is followed
SLIP_TIME, SLIP_FADING = 0.25, 2.0  # s in which that of the velocities is followed, and fades with no odometry
MOST_SLIP, MOST_SLIP_RATE = 1.5, 0.6  # m/s and m/s^2, on each axis
LEAST_PAIRS = 5  # of poses, before the frames count as related
STALE = 0.6  # s since the last pair, after which the vehicle may be anywhere in the map
JUMP, JUMP_TURN = 0.15, 0.1  # m and rad between two fixes that motion does not explain
_PUSH, _SPIN = 5.0, 3.0  # m/s^2 and rad/s that may go unnoticed between two fixes
_REMEMBERED_FIXES = 100
_AHEAD = 0.1  # s past the newest fix for which its velocity still holds

# The two estimates disagree when the ways that they have gone differ by more than a length and a share of the way.
COMPARED_TIME = 2.0  # s
DISAGREEMENT, DISAGREEMENT_SHARE = 0.6, 0.25  # m, and the share
PROOF = 1.0  # m over which they must then agree within the share alone


class Slip(NamedTuple):
    """The motion that the autopilot believes it has when the odometry says that it is at rest, in its frame."""

    velocity: Array  # m/s
    acceleration: Array  # m/s^2. The level part is gravity, seen through the error of its tilt


def fading(age: float | Array) -> Array:
    """Return the share of a slip that still holds so many seconds after it was measured."""
    return np.exp(np.minimum(STALE - age, 0.0) / SLIP_FADING)


class _Pair(NamedTuple):
    time: float  # s
    in_map: Array  # m
    in_autopilot: Array  # m
    velocity: Array  # m/s, the autopilot's


class Registration:
    def __init__(self) -> None:
        self._fixes: deque[Fix] = deque(maxlen=_REMEMBERED_FIXES)  # since the last reset
        self._pairs: deque[_Pair] = deque()
        self._count, self._paired_at = 0, -math.inf
        self._in_map, self._in_autopilot, self._yaw = np.zeros(3), np.zeros(3), 0.0  # one place, near the vehicle
        self._slip = self._smoother_slip = self._smoothest_slip = np.zeros(3)  # each follows the one before
        self.disagreement = ""  # how the two estimates contradict each other
        self.gap = self.drift = (
            0.0  # m by which they have parted in the last COMPARED_TIME, and the most that they have
        )

    @property
    def alignment(self) -> Alignment | None:
        """None until the frames are related."""
        return self._alignment() if self._count >= LEAST_PAIRS else None

    def slip(self, time: float) -> Slip:
        """Return the slip at a time.

        The rate is that of the smoothest stage, which keeps the odometry's noise out. It makes up for the lag.
        """
        rate = ((self._smoother_slip - self._smoothest_slip) / SLIP_TIME).clip(-MOST_SLIP_RATE, MOST_SLIP_RATE)
        velocity = (self._slip + SLIP_TIME * rate).clip(-MOST_SLIP, MOST_SLIP)
        share = fading(time - self._paired_at)
        return Slip(share * velocity, share * rate)

    def is_current(self, time: float) -> bool:
        """Whether the odometry has been matched of late."""
        return self._count >= LEAST_PAIRS and time - self._paired_at <= STALE

    def add_fix(self, fix: Fix) -> bool:
        """Take in the autopilot's next estimate. Return whether it was reset: the map's frame then moves with it."""
        last, is_reset = self._fixes[-1] if self._fixes else None, False
        if last is not None:
            interval = fix.time - last.time
            shift = fix.position - last.position - (fix.velocity + last.velocity) / 2 * interval
            turn = wrapped(fix.yaw - last.yaw - self._yaw_rate() * interval)
            is_shifted = math.hypot(*shift) > JUMP + _PUSH * interval**2
            is_reset = fix.resets != last.resets or is_shifted or abs(turn) > JUMP_TURN + _SPIN * interval
            if is_reset:
                self._in_autopilot, self._yaw = self._in_autopilot + shift, self._yaw + turn
                self._fixes.clear()
                self._pairs.clear()
        self._fixes.append(fix)
        return is_reset

    def add_pose(self, time: float, position: Array, yaw: float) -> None:
        """Take in the odometry's pose, in the map's frame, at a time on the autopilot's clock."""
        if time <= self._paired_at or (fix := self._fix_at(time)) is None:
            return
        self._count += 1
        shift_gain, turn_gain = (
            max(1 - math.exp((self._paired_at - time) / lasting), 1 / self._count)
            for lasting in (SHIFT_TIME, TURN_TIME)
        )
        expected = self._alignment().place(position)
        self._in_map, self._in_autopilot = position, expected + shift_gain * (fix.position - expected)
        self._yaw += turn_gain * wrapped(fix.yaw - yaw - self._yaw)
        self._paired_at = time
        pair = _Pair(time, position, fix.position, fix.velocity)
        if self._pairs:
            self._follow_slip(self._pairs[-1], pair)
        self._compare(pair)

    def _follow_slip(self, last: _Pair, pair: _Pair) -> None:
        """Update the slip from the odometry's positions, since it may give no velocity."""
        interval = pair.time - last.time
        slip = (last.velocity + pair.velocity) / 2 - self._alignment().turn(pair.in_map - last.in_map) / interval
        if interval <= STALE:
            gain = interval / (interval + SLIP_TIME)
            self._slip = self._slip + gain * (slip - self._slip)
            self._smoother_slip = self._smoother_slip + gain * (self._slip - self._smoother_slip)
            self._smoothest_slip = self._smoothest_slip + gain * (self._smoother_slip - self._smoothest_slip)

    def _alignment(self) -> Alignment:
        turned = Alignment(np.zeros(3), self._yaw)
        return turned._replace(offset=self._in_autopilot - turned.turn(self._in_map))

    def _yaw_rate(self) -> float:
        if len(self._fixes) < 2:
            return 0.0
        before, last = self._fixes[-2], self._fixes[-1]
        return wrapped(last.yaw - before.yaw) / (last.time - before.time)

    def _fix_at(self, time: float) -> Fix | None:
        fixes = self._fixes
        if not fixes or not fixes[0].time <= time <= fixes[-1].time + _AHEAD:
            return None
        index = bisect.bisect_right(fixes, time, key=lambda fix: fix.time)
        before, since = fixes[index - 1], time - fixes[index - 1].time
        if index == len(fixes):
            position, yaw = before.position + before.velocity * since, before.yaw + self._yaw_rate() * since
            return Fix(time, position, before.velocity, yaw)
        after = fixes[index]
        share = since / (after.time - before.time)
        position = before.position + share * (after.position - before.position)
        velocity = before.velocity + share * (after.velocity - before.velocity)
        return Fix(time, position, velocity, before.yaw + share * wrapped(after.yaw - before.yaw))

    def _compare(self, pair: _Pair) -> None:
        """Note whether the two estimates disagree on the way that was flown.

        Headings alone cannot show a sensor that is mounted askew, z down, a wrong unit or a diverging estimate.
        """
        self._pairs.append(pair)
        while pair.time - self._pairs[0].time > COMPARED_TIME:
            self._pairs.popleft()
        first = self._pairs[0]
        ours, theirs = self._alignment().turn(pair.in_map - first.in_map), pair.in_autopilot - first.in_autopilot
        way, gap = min(math.hypot(*ours), math.hypot(*theirs)), math.hypot(*(ours - theirs))
        self.gap, self.drift = gap, max(self.drift, gap)
        if gap > DISAGREEMENT + DISAGREEMENT_SHARE * way:
            self.disagreement = (
                f"the odometry and the autopilot disagree by {gap:.1f} m on {pair.time - first.time:.1f} s of motion, "
                f"and must agree on a move of {PROOF:g} m"
            )
        elif way > PROOF and gap < DISAGREEMENT_SHARE * way:
            self.disagreement = ""
