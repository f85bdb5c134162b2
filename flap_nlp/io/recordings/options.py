"""What a user can say about a recording, and what reading it has to say back."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from flap_nlp.config.sensor import Sensor
from flap_nlp.errors import InputError
from flap_nlp.io.frames import OPTICAL_AXES, Intrinsics
from flap_nlp.trajectory import Array

UPRIGHT = {  # from a world with that axis up to one with z up
    "z": np.eye(3),
    "-z": np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]]),  # north-east-down to east-north-up
    "y": np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "-y": np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]),
}


@dataclass(frozen=True)
class RecordingOptions:
    """How to read a recording. Everything left as None is taken from the recording."""

    topic: str | tuple[str, ...] | None = None  # of the range data; one for each sensor
    poses: str | None = None  # a bag's odometry topic or "tf", or a folder's file of poses
    world_frame: str | None = None  # the tf frame to map in
    static: bool = False  # the sensor stands still at its mount
    mount: tuple[float, ...] | None = None  # x, y, z in m and roll, pitch, yaw in degrees, in the frame of the poses
    axes: Literal["optical", "body"] | None = None  # of the sensor's frame: z forward, or x forward
    intrinsics: Intrinsics | None = None  # of the depth camera
    depth_scale: float | None = None  # units a metre
    up: str = "z"  # the world's up axis in the recording
    every: int = 1  # take every nth frame
    max_gap: float = 1.0  # s, the longest gap between two poses that is interpolated
    infinite_is_free: bool = False  # +inf in a depth image is a ray that met nothing
    body_frame: str | None = None  # the vehicle's tf frame
    mounts: tuple[tuple[float, ...], ...] = ()  # in place of `mount`, one for each of several topics
    deskew: bool = True  # undo the sensor's motion in a cloud whose points have their own times

    def __post_init__(self) -> None:
        if self.up not in UPRIGHT:
            raise InputError(f"--up must be one of {', '.join(UPRIGHT)}, not {self.up!r}")
        if self.axes not in (None, "optical", "body"):
            raise InputError(f"--axes must be optical or body, not {self.axes!r}")
        if self.every < 1:
            raise InputError(f"--every must be 1 or more, not {self.every}")
        for name, value in (("--max-gap", self.max_gap), ("--depth-scale", self.depth_scale)):
            if value is not None and not 1e-9 < value < 1e9:
                raise InputError(f"{name} must be a positive number, not {value}")
        mounts = self._mounts
        if any(len(mount) != 6 or not np.isfinite(mount).all() for mount in mounts):
            raise InputError("--mount must be six finite numbers: x, y, z, roll, pitch and yaw")
        sensors = max(len(self.topics), 1)
        if len(mounts) != sensors and (mounts or (self.static and sensors > 1)):
            raise InputError(f"give one --mount for each --topic, in their order: {sensors}, not {len(mounts)}")
        if self.static and (self.poses or self.world_frame or self.body_frame or self.up != "z"):
            raise InputError(
                "--static uses no poses, so it cannot go with --poses, --world-frame, --body-frame or --up"
            )

    @property
    def topics(self) -> tuple[str, ...]:
        """The topics that were named."""
        return (self.topic,) if self.topic and isinstance(self.topic, str) else tuple(self.topic or ())

    @property
    def _mounts(self) -> tuple[tuple[float, ...], ...]:
        return tuple(self.mounts) if self.mount is None else (self.mount, *self.mounts)

    def per_sensor(self) -> list["RecordingOptions"]:
        """Internal: for each sensor, these options with only its own topic and mount."""
        topics = self.topics or (None,)
        mounts = self._mounts or (None,) * len(topics)
        return [replace(self, topic=topic, mount=mount, mounts=()) for topic, mount in zip(topics, mounts, strict=True)]

    def mount_pose(self, optical: bool) -> Array:
        """Internal: the 4 x 4 pose of the sensor's own frame, from a mount that describes its forward, left and up."""
        x, y, z, roll, pitch, yaw = map(float, self.mount or (0,) * 6)
        pose = np.eye(4)
        pose[:3, :3] = Sensor(rpy_deg=(roll, pitch, yaw)).mount @ (OPTICAL_AXES.T if optical else np.eye(3))
        pose[:3, 3] = x, y, z
        return pose


@dataclass
class ReadingLog:
    """What was used and what was left out."""

    data: str = ""  # where the frames come from
    poses: str = ""  # where their poses come from
    frames: int = 0  # that the recording holds, after `every`
    skipped: Counter[str] = field(default_factory=Counter)  # frames, by cause
    stamps: tuple[float, float] = (np.inf, -np.inf)  # s, of the first and last frame that was skipped
    notes: list[str] = field(default_factory=list)
    has_images: bool = False  # the latest frame is a depth image, whose scan lists every pixel
    is_upright: bool = False  # the poses' axes were known and their z is up, so `RecordingOptions.up` does not apply

    def note(self, text: str) -> None:
        """Say something once."""
        if text not in self.notes:
            self.notes.append(text)

    def skip(self, cause: Exception, time: float) -> None:
        """Count a frame that cannot be used."""
        self.skipped[str(cause)] += 1
        self.stamps = min(self.stamps[0], time), max(self.stamps[1], time)
