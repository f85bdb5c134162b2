"""The turn that makes an odometry's world level, where that world is a tilted sensor's first pose."""

from collections import deque
from typing import Any, Literal

import numpy as np
from scipy.spatial.transform import Rotation

from flap_nlp.trajectory import Array

STILL_TIME = 1.0  # s over which gravity is averaged
STILL_REACH = 0.05  # m that the vehicle may move meanwhile, which tilts the answer by about a degree at most
LEAST_READINGS = 10
_MOST_READINGS = 10_000


class Levelling:
    """`rotation` takes the odometry's world into a level one. It is None until gravity has been measured.

    From the mount, the body is taken to have stood level when the odometry began, and x is where its nose pointed.
    """

    def __init__(self, source: Literal["mount", "gravity"], mount: Array) -> None:
        self.rotation: Array | None = mount if source == "mount" else None
        self._pose: Array | None = None
        self._readings: deque[tuple[float, Array, Array]] = deque(maxlen=_MOST_READINGS)  # time, position and up

    def add_pose(self, pose: Array) -> None:
        """Take in the 4 x 4 pose of the odometry's child frame, which must be the IMU's."""
        self._pose = pose

    def add_imu(self, time: float, message: Any) -> None:
        """Take in an Imu message. At rest its acceleration points up, whatever its unit."""
        reading, readings = message.linear_acceleration, self._readings
        push = np.array([reading.x, reading.y, reading.z])
        if self.rotation is not None or (pose := self._pose) is None or not 0 < np.linalg.norm(push) < np.inf:
            return
        if readings and (time < readings[-1][0] or np.linalg.norm(pose[:3, 3] - readings[0][1]) > STILL_REACH):
            readings.clear()
        readings.append((time, pose[:3, 3], pose[:3, :3] @ push))
        if time - readings[0][0] >= STILL_TIME and len(readings) >= LEAST_READINGS:
            up = np.mean([each[2] for each in readings], axis=0)
            self.rotation = Rotation.align_vectors([[0, 0, 1]], [up])[0].as_matrix()
