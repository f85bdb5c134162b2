"""The autopilot's estimate and its clock, as its messages give them.

Its local frame is north, east, down. Here that is turned over into north, west, up, and the body has y left and z up.
"""

import math
import time as clocks
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pymavlink.dialects.v20 import common as mav

from flap_nlp.live.estimate import Alignment
from flap_nlp.live.mavlink.wire import Message
from flap_nlp.planning.context import wrapped
from flap_nlp.trajectory import Array

FLIP = np.array([1.0, -1.0, -1.0])  # from north, east, down, and back
EAST_NORTH_UP = Alignment(np.zeros(3), -math.pi / 2)  # such a frame, in north, west, up
POSE_RATE = 30.0  # Hz
_OUT_OF_ORDER = 1.0  # s by which a network may let one message overtake another
_REMEMBERED_STAMPS = 8  # few, since a simulator's clock may run at another rate than ours


class Fix(NamedTuple):
    time: float  # s, on the autopilot's clock
    position: Array  # m
    velocity: Array  # m/s
    yaw: float  # rad. The paper's psi
    resets: int = 0  # PX4 counts its estimator's


def quaternion_up(w_x_y_z: Sequence[float]) -> Array:
    """Return an autopilot's attitude as x, y, z, w, with z up in both frames."""
    return np.array([*FLIP * w_x_y_z[1:], w_x_y_z[0]])


class Telemetry:
    def __init__(self) -> None:
        self.fix: Fix | None = None
        self.heard_at = -math.inf  # s by time.monotonic(), of that fix
        self.has_restarted = False
        self._attitude: Message | None = None
        self._lags: deque[float] = deque(maxlen=_REMEMBERED_STAMPS)
        self._lag = 0.0  # s, of its clock behind ours: the least of late, which is the message that waited least

    def time_at(self, monotonic: float) -> float:
        """Return the autopilot's time at a reading of time.monotonic()."""
        return monotonic - self._lag

    def now(self) -> float:
        return self.time_at(clocks.monotonic())

    def take(self, message: Message) -> Fix | None:
        """Take in a message, and return the fix that it completes, if any."""
        fix = self._read(message)
        if fix is None or not np.isfinite([*fix.position, *fix.velocity, fix.yaw]).all():
            return None
        if self.fix is not None and fix.time <= self.fix.time:
            self.has_restarted |= fix.time < self.fix.time - _OUT_OF_ORDER
            return None
        self._lags.append(message.arrival - fix.time)
        self._lag, self.fix, self.heard_at = min(self._lags), fix, message.arrival
        return fix

    def _read(self, m: Message) -> Fix | None:
        if m.name == "ODOMETRY" and m.frame_id == m.child_frame_id == mav.MAV_FRAME_LOCAL_NED:
            return Fix(m.time_usec / 1e6, FLIP * (m.x, m.y, m.z), FLIP * (m.vx, m.vy, m.vz), _yaw(m.q), m.reset_counter)
        if m.name == "ATTITUDE_QUATERNION":
            self._attitude = m
        if m.name == "LOCAL_POSITION_NED" and (a := self._attitude) is not None:
            turned = -a.yawspeed * (m.time_boot_ms - a.time_boot_ms) / 1e3
            yaw = wrapped(_yaw((a.q1, a.q2, a.q3, a.q4)) + turned)
            return Fix(m.time_boot_ms / 1e3, FLIP * (m.x, m.y, m.z), FLIP * (m.vx, m.vy, m.vz), yaw)
        return None


def _yaw(w_x_y_z: Sequence[float]) -> float:
    return wrapped(-2 * math.atan2(w_x_y_z[3], w_x_y_z[0]))
