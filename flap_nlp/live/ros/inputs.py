"""Messages, turned into what the runtime takes. Only their fields are used, so ROS 1 and ROS 2 are alike here."""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from flap_nlp.errors import InputError
from flap_nlp.io.frames import OPTICAL_AXES, Intrinsics
from flap_nlp.io.recordings.conventions import is_optical
from flap_nlp.io.recordings.locating import Placement
from flap_nlp.io.recordings.messages import (
    camera_intrinsics,
    cloud_points,
    depth_image,
    image_shapes,
    point_offsets,
    pose_row,
    stamp,
)
from flap_nlp.io.recordings.odometry import frames_of
from flap_nlp.io.recordings.poses import inverse, pose_matrix
from flap_nlp.live.layouts import TF
from flap_nlp.live.ros.config import RosOptions, sensor_topic
from flap_nlp.live.ros.levelling import Levelling
from flap_nlp.live.ros.links import Links
from flap_nlp.live.ros.middleware import Middleware, TopicRole
from flap_nlp.live.runtime import Cloud, Depth, Frame, Runtime
from flap_nlp.trajectory import Array

MOST_POINTS = 2_000_000  # of a frame
NEAR_MOUNT, NEAR_TURN = 0.1, math.radians(5)  # m and rad by which tf may differ from the configuration unremarked
WRONG_TURN = math.radians(45)  # from which one of them must be mistaken

_log = logging.getLogger(__name__)


class Inputs:
    def __init__(self, runtime: Runtime, options: RosOptions, clock: Callable[[], float]) -> None:
        self._runtime, self._options, self._clock = runtime, options, clock
        self.links = Links()
        self._mounts = [pose_matrix(sensor.position, sensor.mount) for sensor in runtime.setup.sensors]
        self._child = self._mounts[0] if options.odom_is_sensor else np.eye(4)  # what the odometry follows, in the body
        self._camera_infos: dict[int, Any] = {}
        self._levelling = None if options.level == "none" else Levelling(options.level, self._mounts[0][:3, :3])

    @property
    def has_odometry(self) -> bool:
        return self.links.frames is not None

    def senses(self) -> Iterator[tuple[str, str, Callable[[Any], None], TopicRole]]:
        """Yield each topic that tells of the vehicle and its surroundings: its key, type, reader and role."""
        yield "odom", "nav_msgs/Odometry", self.odometry, TopicRole.STATES
        if self._options.level == "gravity":
            yield "imu", "sensor_msgs/Imu", self.imu, TopicRole.STATES
        for sensor in range(len(self._mounts)):
            for name, kind, read, role in (
                ("cloud", "sensor_msgs/PointCloud2", self.cloud, TopicRole.FRAMES),
                ("depth", "sensor_msgs/Image", self.depth, TopicRole.FRAMES),
                ("camera_info", "sensor_msgs/CameraInfo", self.camera_info, TopicRole.STATES),
            ):
                yield sensor_topic(name, sensor), kind, partial(read, sensor), role

    def listen_to_tf(self, ros: Middleware) -> None:
        if self._options.tf:
            with suppress(InputError):  # tf is not installed
                ros.listen("/tf_static", TF, self.links.add, TopicRole.LATCHED)
                ros.listen("/tf", TF, self.links.add, TopicRole.STATES)

    def imu(self, message: Any) -> None:
        if self._levelling is not None:
            self._levelling.add_imu(stamp(message, self._clock()), message)

    def odometry(self, message: Any) -> None:
        """Pass an odometry message on.

        The first message names the frames. Another pair on the topic is another thing's pose.
        """
        links, frames = self.links, frames_of(message)
        position, quaternion = np.split(np.array(pose_row(message)), [3])
        if not (self.has_odometry or self._begin(frames, position, quaternion)):
            return
        if frames != links.frames:
            links.warn_once("odom", f"odometry from {frames[0]!r} to {frames[1]!r} is not of the first frames: ignored")
            return
        twist = message.twist.twist.linear
        velocity = np.array([twist.x, twist.y, twist.z])
        has_velocity = self._options.twist != "none" and velocity.any()
        try:
            if has_velocity and self._options.twist == "body":
                velocity = pose_matrix(position, quaternion)[:3, :3] @ velocity
            if self._options.odom_is_sensor:
                body = pose_matrix(position, quaternion) @ inverse(self._child)
                position, quaternion = body[:3, 3], Rotation.from_matrix(body[:3, :3]).as_quat()
            if self._levelling is not None and (level := self._levelling.rotation) is not None:
                quaternion = Rotation.from_matrix(level @ pose_matrix(position, quaternion)[:3, :3]).as_quat()
                position, velocity = level @ position, level @ velocity
        except InputError:
            pass  # it is no rotation, as the runtime will say
        self._runtime.add_odometry(
            stamp(message, self._clock()), position, quaternion, velocity if has_velocity else None
        )

    def cloud(self, sensor: int, message: Any) -> None:
        self._add_frame(sensor, message, self._cloud)

    def depth(self, sensor: int, message: Any) -> None:
        self._add_frame(sensor, message, self._depth)

    def camera_info(self, sensor: int, message: Any) -> None:
        self._camera_infos[sensor] = message

    def goal(self, message: Any) -> None:
        """Pass a goal message on.

        A height of exactly zero is rviz's, which gives none. With no rotation, any heading will do.
        """
        try:
            with self._runtime.refusing():
                place, yaw = self.in_world(message, frames_of(message)[0])
            self._runtime.set_goal(place, yaw, keep_height=message.pose.position.z == 0)
        except InputError as error:
            _log.warning("a goal was refused: %s", error)
            self._runtime.remark(f"a goal was refused: {error}")

    def world_pose(self, frame: str) -> Array:
        """Return the 4 x 4 pose of an order's frame within the odometry's, or raise `InputError`."""
        if not self.has_odometry:
            raise InputError("no odometry has come, so its frame is not known")
        return self.links.in_world(frame)

    def in_world(self, message: Any, frame: str) -> tuple[Array, float | None]:
        """Return the place of a PoseStamped in the odometry's frame, and its heading if that counts."""
        position, quaternion = np.split(np.array(pose_row(message)), [3])
        world, yaw = self.world_pose(frame), None
        if self._options.goal_yaw and quaternion.any():
            nose = (world @ pose_matrix(np.zeros(3), quaternion))[:3, 0]
            yaw = math.atan2(nose[1], nose[0])
        return world[:3, :3] @ position + world[:3, 3], yaw

    def _begin(self, frames: tuple[str, str], position: Array, quaternion: Array) -> bool:
        """Name the frames and return true, unless the world is still to be levelled by gravity."""
        if (levelling := self._levelling) is not None and levelling.rotation is None:
            with suppress(InputError):
                levelling.add_pose(pose_matrix(position, quaternion))
            topic = self._options.topic("imu")
            self._runtime.remark(f"ros.level waits for a second of {topic!r} with the vehicle still")
            return False
        self.links.name_frames(frames, None if levelling is None else levelling.rotation)
        return True

    def _add_frame(self, sensor: int, message: Any, read: Callable[[int, Any, str], tuple[Any, Array | None]]) -> None:
        if not self.has_odometry:
            return
        try:
            data, mount = read(sensor, message, frames_of(message)[0])
        except InputError as error:
            self._runtime.refuse_frame(sensor, str(error))
        else:
            self._runtime.add_frame(Frame(stamp(message, self._clock()), data, sensor, mount))

    def _cloud(self, sensor: int, message: Any, frame: str) -> tuple[Cloud, Array | None]:
        if message.height * message.width > MOST_POINTS:
            raise InputError(f"a cloud has {message.height * message.width:,} points, and the limit is {MOST_POINTS:,}")
        points, links = cloud_points(message), self.links
        if frame and links.is_world(frame):
            return Cloud(_moved(points, links.in_world(frame)), in_world=True), None
        offsets = point_offsets(message) if self._options.deskew else None
        if frame and frame == links.body:
            return Cloud(_moved(points, inverse(self._mounts[sensor]) @ self._child), offsets=offsets), None
        return Cloud(points, optical=is_optical(frame), offsets=offsets), self._mount(sensor, frame, is_optical(frame))

    def _depth(self, sensor: int, message: Any, frame: str) -> tuple[Depth, Array | None]:
        image, info, stride = depth_image(message), self._camera_infos.get(sensor), self._options.depth_stride
        if info is None:
            raise InputError("no camera_info has come")
        if image.shape not in image_shapes(info):
            raise InputError(f"camera_info is for {info.width} x {info.height} pixels, and the image is not")
        lens, is_distorted = camera_intrinsics(info, False, image.shape)
        if is_distorted:
            lens, _ = camera_intrinsics(info, True, image.shape)
            self.links.warn_once(
                f"lens {sensor}", f"sensor {sensor} has a lens distortion: its images must be rectified"
            )
        lens = Intrinsics(lens.fx / stride, lens.fy / stride, lens.cx / stride, lens.cy / stride)
        image = np.ascontiguousarray(image[::stride, ::stride], image.dtype.newbyteorder("="))
        if image.size > MOST_POINTS:
            raise InputError(f"an image has over {MOST_POINTS:,} pixels: set ros.depth_stride")
        return Depth(image, lens), self._mount(sensor, frame, True) if frame != self.links.body else None

    def _mount(self, sensor: int, frame: str, optical: bool) -> Array | None:
        """Return a sensor's mount from tf, if it has one. It must agree with the configuration's."""
        if not (frame and self.links.body) or (pose := self.links.pose(frame, self.links.body)) is None:
            return None
        mount, given = self._child @ pose, self._mounts[sensor]
        mount[:3, :3] = mount[:3, :3] @ OPTICAL_AXES if optical else mount[:3, :3]
        turn = math.acos(np.clip((np.trace(given[:3, :3].T @ mount[:3, :3]) - 1) / 2, -1, 1))
        shift = math.dist(given[:3, 3], mount[:3, 3])
        if turn > NEAR_TURN or shift > NEAR_MOUNT:
            words = (
                f"tf puts {frame!r} {shift:.2f} m and {math.degrees(turn):.0f} degrees from the mount of "
                f"sensors[{sensor}]: correct its position and rpy_deg, or set ros.tf = false"
            )
            if turn > WRONG_TURN:
                raise InputError(words)
            self.links.warn_once(f"mount {sensor}", words)
        return mount


def _moved(points: Any, pose: Array) -> Any:
    """Return points moved by a pose. Points at the origin are missing returns, and stay so."""
    if np.allclose(pose, np.eye(4), rtol=0, atol=1e-9):
        return points
    return Placement(lambda _: np.eye(4), lambda _: pose).seen_from_sensor(points, 0.0)
