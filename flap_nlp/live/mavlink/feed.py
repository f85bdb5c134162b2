"""Our odometry, sent to the autopilot as its position, for flight with no GPS.

What is sent is the pose in the map's frame. That frame stays put when the odometry jumps or is reset, so the autopilot
feels neither. Its x is the autopilot's east, as in ROS.

It goes out as `VISION_POSITION_ESTIMATE` at up to 33 Hz, carried forward to the moment of its sending. If the link
starts in the air, the autopilot's estimate sets the frame. Stale odometry is not sent, and the reset counter rises when
it comes back. The autopilot may pass the message on to its other ports, which costs a radio up to 1,600 B/s.
"""

import math
import threading
import time as clocks
from collections import deque

import numpy as np

from flap_nlp.live.estimate import Alignment, Pose
from flap_nlp.live.mavlink.autopilot import Autopilot
from flap_nlp.live.mavlink.relay import POSE_PERIOD, pose_fields
from flap_nlp.live.mavlink.telemetry import EAST_NORTH_UP, FLIP
from flap_nlp.live.runtime import Runtime, Snapshot
from flap_nlp.planning.context import wrapped

POLL = 0.01  # s between looks for a new pose
MOTION_SPAN = 0.09  # s of poses from which the motion is taken
_RESETS = 256  # values of the message's counter


class OdometryFeed:
    """Sends each new pose, on a thread of its own. While odometry is stale it sends nothing."""

    def __init__(self, autopilot: Autopilot, runtime: Runtime) -> None:
        self._autopilot, self._runtime = autopilot, runtime
        self._frame: Alignment | None = None  # the map's in the autopilot's
        self._poses: deque[Pose] = deque()
        self._resets, self._sent_at = 0, -math.inf
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="odometry", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closed.wait(max(self._sent_at + POSE_PERIOD - clocks.monotonic(), POLL)):
            try:
                self._send(self._runtime.snapshot())
            except Exception as error:  # the vehicle cannot do without the next pose
                self._runtime.remark(f"sending odometry failed with {type(error).__name__}: {error}")

    def _send(self, snapshot: Snapshot) -> None:
        pose, poses, stale_after = snapshot.pose, self._poses, self._runtime.setup.watchdog.stale_after
        if pose is None or snapshot.time - pose.time > stale_after or (poses and pose.time <= poses[-1].time):
            return
        if poses and pose.time - poses[-1].time > stale_after:  # the autopilot has drifted, and must take our word
            self._resets += 1
            poses.clear()
        poses.append(pose)
        while len(poses) > 1 and pose.time - poses[1].time >= MOTION_SPAN:
            poses.popleft()
        pose = _carried_forward(poses[0], pose, snapshot.time)
        self._frame = frame = self._frame or self._first_frame(pose)
        *axis, w = frame.orient(pose.quaternion).tolist()
        place, turn = (FLIP * frame.place(pose.position)).tolist(), (w, *(FLIP * axis).tolist())
        self._autopilot.wire.send("VISION_POSITION_ESTIMATE", **pose_fields(place, turn, self._resets % _RESETS))
        self._sent_at = clocks.monotonic()

    def _first_frame(self, pose: Pose) -> Alignment:
        """Return the frame to send in. An autopilot in the air must feel no step, so its own estimate sets that."""
        autopilot = self._autopilot
        autopilot.offers_origin = True
        if autopilot.is_airborne and (fix := autopilot.telemetry.fix) is not None:
            turned = Alignment(np.zeros(3), wrapped(fix.yaw - pose.yaw))
            return turned._replace(offset=fix.position - turned.turn(pose.position))
        return EAST_NORTH_UP


def _carried_forward(earlier: Pose, pose: Pose, time: float) -> Pose:
    """Return a pose as it will be at `time`, if it moves on as it has since an earlier one.

    Neither autopilot can tell a pose's age from its stamp alone, and odometry's delay varies from pose to pose.
    """
    span = pose.time - earlier.time
    share = (time - pose.time) / span if span >= MOTION_SPAN else 0.0
    turn = Alignment(np.zeros(3), share * wrapped(pose.yaw - earlier.yaw))
    return Pose(time, pose.position + share * (pose.position - earlier.position), turn.orient(pose.quaternion), None)
