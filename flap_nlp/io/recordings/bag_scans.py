"""A bag's point clouds, laser scans and depth images as scans.

- `PointCloud2` may have any layout of fields. Points at the origin or not finite are missing returns.
- `PointCloud` and either Livox driver's `CustomMsg` are read too. Points that are tagged as noise are kept.
- In a `LaserScan`, a range under `range_min`, or of `range_max` or more, is a missing return.
- An `Image` of `16UC1` or `mono16` is in millimetres, and one of `32FC1` or `64FC1` in metres. A `CompressedImage` may
  be `compressedDepth` as PNG, but not RVL. The `CameraInfo` is the one nearest in name to the image's topic.
- RealSense's own `.bag` and `.db3` files bring their intrinsics and depth unit.

Images, and clouds whose frame has `optical` in its name, have z forward and y down. A bag with no message definitions,
as Humble records them, may hold the standard types, Livox's, and the `VehicleOdometry` of PX4 1.14 or later.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.deskew import deskew
from flap_nlp.io.frames import scan_from_depth, scan_from_points
from flap_nlp.io.recordings.bag import CLOUD, IMAGES, Bag, open_bag, stamp
from flap_nlp.io.recordings.bag_cameras import RecordedCamera
from flap_nlp.io.recordings.bag_poses import BagPoses
from flap_nlp.io.recordings.conventions import apparent_axes, is_optical
from flap_nlp.io.recordings.locating import Placement
from flap_nlp.io.recordings.messages import depth_image, frame_name, holds_points, message_points, point_offsets
from flap_nlp.io.recordings.options import ReadingLog, RecordingOptions
from flap_nlp.io.recordings.poses import NoPose
from flap_nlp.scan import Scan
from flap_nlp.trajectory import Array


def bag_scans(path: Path, options: RecordingOptions, log: ReadingLog) -> Iterator[Scan]:
    """One at a time, so a bag may be larger than the memory. Frames that cannot be used are counted in `log`.

    With several topics they come in the order of recording, and `Scan.sensor` is the topic's place among them.
    """
    with open_bag(path) as bag:
        poses, sensors = BagPoses(bag, options, log), {}
        for index, own in enumerate(options.per_sensor()):
            topic = _sensor_topic(bag, own, log)
            if topic in sensors:
                raise InputError(f"--topic names {topic!r} twice")
            sensors[topic] = _RecordedSensor(bag, topic, index, poses, own, log)
        log.frames = sum(-(-bag.counts[topic] // options.every) for topic in sensors)
        for topic, message, received in bag.records(sensors, options.every):
            if isinstance(message, InputError):
                log.skip(message, received)
                continue
            scan = sensors[topic].scan(message, received)
            log.data = "; ".join(map(str, sensors.values()))
            for name, cause in bag.unreadable.items():
                log.note(f"Not all of {name!r} can be read: {cause}.")
            if scan is not None:
                log.has_images = sensors[topic].has_images
                yield scan
        for topic, sensor in sensors.items():
            if not sensor.was_used:
                log.note(f"No frame of {topic!r} can be used.")


class _RecordedSensor:
    """Turns the messages of one topic into scans."""

    def __init__(
        self, bag: Bag, topic: str, index: int, poses: BagPoses, options: RecordingOptions, log: ReadingLog
    ) -> None:
        self._bag, self._topic, self._index = bag, topic, index
        self._poses, self._options, self._log = poses, options, log
        self._camera = RecordedCamera(bag, topic, log)
        self._placements: dict[str, Placement] = {}  # by frame
        self.has_images, self.was_used = bag.types[topic] in IMAGES, False

    def __str__(self) -> str:
        return repr(self._topic) + (f" with {self._camera.source!r}" if self._camera.source else "")

    def scan(self, message: Any, received: float) -> Scan | None:
        """None for a frame that is skipped."""
        time, frame, options = stamp(message, received), frame_name(message.header.frame_id), self._options
        optical = options.axes == "optical" if options.axes else self.has_images or is_optical(frame)
        if frame not in self._placements:
            self._placements[frame] = self._poses.place(frame, optical, options, time)
        placement = self._placements[frame]
        if self.has_images and placement.registered:
            raise self._bag.refusal(f"the images on {self._topic!r} are in {frame!r}, which is a world, not a camera")
        try:
            data = depth_image(message) if self.has_images else message_points(message)
            pose = placement.sensor(time)
            data = placement.seen_from_sensor(data, time)
        except (NoPose, InputError) as cause:
            self._log.skip(cause, time)
            return None
        if options.deskew and not (self.has_images or options.static or placement.registered):
            time, pose, data = self._deskewed(message, placement, time, data) or (time, pose, data)
        if not (self.was_used or options.axes or placement.registered):
            self._note_doubtful_axes(frame, optical, data)
        self.was_used, position, rotation = True, pose[:3, 3], pose[:3, :3]
        if self.has_images:
            scan = scan_from_depth(
                data,
                options.intrinsics or self._camera.intrinsics(data.shape, time),
                position,
                rotation,
                units_per_metre=options.depth_scale or self._camera.units_per_metre(message, received),
                optical=optical,
                infinite_is_free=options.infinite_is_free,
            )
        else:
            scan = scan_from_points(data, position, rotation, optical=optical and not placement.registered)
        return replace(scan, time=time, sensor=self._index)

    def _deskewed(
        self, message: Any, placement: Placement, time: float, points: NDArray
    ) -> tuple[float, Array, NDArray] | None:
        """Return the middle of a cloud's sweep, with the pose and the points then; None without times or poses."""
        offsets = point_offsets(message)
        if offsets is None:
            return None
        middle = time + (offsets.min() + offsets.max()) / 2
        try:
            result = middle, placement.sensor(middle), deskew(points, time + offsets, placement.sensor, middle)
        except NoPose:
            return None
        self._log.note(f"The points on {self._topic!r} are de-skewed by their own times; --no-deskew leaves them.")
        return result

    def _note_doubtful_axes(self, frame: str, optical: bool, data: NDArray) -> None:
        """The axes move an image that tf places, and a cloud that a mount places."""
        is_mounted = bool(self._options.static or self._options.mount)
        if self.has_images:
            if not is_mounted and not is_optical(frame):
                self._log.note(
                    f"The frame {frame!r} is taken as optical (z forward); if its x is forward, give --axes body."
                )
        elif is_mounted:
            taken, other = ("z", "body") if optical else ("x", "optical")
            if apparent_axes(data) == other:
                self._log.note(
                    f"The frame {frame!r} is taken to have {taken} forward, but its points lie along another axis; "
                    f"if that is forward, give --axes {other}."
                )


def _sensor_topic(bag: Bag, options: RecordingOptions, log: ReadingLog) -> str:
    if options.topics:
        topic = bag.find(options.topics[0])
        if not (holds_points(bag.types[topic]) or bag.types[topic] in IMAGES):
            raise bag.refusal(f"{topic!r} holds neither points nor images")
        return topic
    topics = bag.sensor_topics()
    if not topics:
        causes = "".join(f"; {name!r} cannot be read: {cause}" for name, cause in bag.unreadable.items())
        raise bag.refusal(
            "has no PointCloud2, Livox points, LaserScan or depth images; a driver must first turn raw packets into "
            f"those{causes}"
        )
    # The other kinds are often the same sensor's data again.
    preferred = [name for name in topics if bag.types[name] in (CLOUD, *IMAGES)] or topics
    if len(preferred) > 1:
        raise bag.refusal(
            f"has range data on {', '.join(map(repr, topics))}; choose one with --topic, or repeat it for each sensor"
        )
    if others := [name for name in topics if name not in preferred]:
        log.note(f"The range data on {', '.join(map(repr, others))} is not used; repeat --topic for each sensor.")
    return preferred[0]
