"""ROS messages as arrays. Only their fields are used, so they may come from a bag, rclpy or rospy."""

import math
import struct
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.deskew import sweep_of
from flap_nlp.io.frames import Intrinsics
from flap_nlp.io.readers.contents import quoted

MAX_PIXELS = 2**25

CLOUD = "sensor_msgs/msg/PointCloud2"
IMAGE = "sensor_msgs/msg/Image"
IMAGES = (IMAGE, "sensor_msgs/msg/CompressedImage")
PX4_ODOMETRY = "px4_msgs/msg/VehicleOdometry"

_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))
_TIME_FIELDS = ("t", "time", "timestamp", "offset_time", "time_stamp")
_DEPTH_TYPES = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4", "64FC1": "f8"}
_PNG = b"\x89PNG"
_LEAST_DISTORTION = 1e-3  # of a coefficient that matters
_PX4_WORLDS = {"pose_frame": (1, 2), "local_frame": (0, 1)}  # NED and FRD, since PX4 1.14 and before it


def is_livox(kind: str) -> bool:
    """Whether the type is Livox's own, which each of its drivers has in a package of another name."""
    return "livox" in kind.lower() and kind.endswith("/CustomMsg")


def holds_points(kind: str) -> bool:
    """Whether `message_points` reads the type."""
    return kind in (CLOUD, "sensor_msgs/msg/PointCloud", "sensor_msgs/msg/LaserScan") or is_livox(kind)


def stamp(message: Any, received: float) -> float:
    """When a message's data was taken, in seconds; when it was recorded, if its header does not say."""
    time = message.header.stamp
    seconds, nanoseconds = (time.sec, time.nanosec) if hasattr(time, "sec") else (time.secs, time.nsecs)
    return seconds + 1e-9 * nanoseconds or received


def frame_name(name: str) -> str:
    """ROS 1 writes the same frame with and without a leading slash."""
    return name.strip().lstrip("/")


def message_points(message: Any) -> NDArray[np.floating]:
    """The (n, 3) points of a PointCloud2, a LaserScan, a PointCloud or Livox's CustomMsg, missing ones included."""
    if hasattr(message, "fields"):
        return cloud_points(message)
    if hasattr(message, "ranges"):
        return _laser_points(message)
    return np.array([(point.x, point.y, point.z) for point in message.points], np.float32).reshape(-1, 3)


def _laser_points(message: Any) -> NDArray[np.floating]:
    """A range outside the scanner's limits is no measurement, and older drivers send the greatest for none."""
    ranges = np.asarray(message.ranges, float)
    with np.errstate(all="ignore"):
        angles = message.angle_min + message.angle_increment * np.arange(len(ranges))
        ranges = np.where((ranges >= max(message.range_min, 0)) & (ranges < message.range_max), ranges, np.nan)
        return ranges[:, None] * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(ranges))])


def cloud_points(message: Any) -> NDArray[np.floating]:
    """The (n, 3) points of a PointCloud2, missing ones included."""
    fields = {field.name: field for field in message.fields}
    if not all(axis in fields and fields[axis].datatype in _FIELD_TYPES for axis in "xyz"):
        raise InputError(f"a cloud needs the fields x, y and z, and has {quoted(' '.join(fields))}")
    return _field_values(message, [fields[axis] for axis in "xyz"])


def point_offsets(message: Any) -> NDArray[np.floating] | None:
    """Return the seconds from a cloud's stamp to each of its points; None unless it has times that fit one sweep.

    Drivers name the field in several ways. Whole numbers are nanoseconds from the stamp, as Ouster's and Livox's are.
    Others are seconds from it, as Velodyne's, or absolute: Hesai's in seconds, and Livox's in nanoseconds.
    """
    if hasattr(message, "fields"):
        fields = [field for field in message.fields if field.name in _TIME_FIELDS and field.datatype in _FIELD_TYPES]
        if not fields or fields[0].offset + int(_FIELD_TYPES[fields[0].datatype][1]) > message.point_step:
            return None
        values, is_whole = _field_values(message, fields[:1])[:, 0], _FIELD_TYPES[fields[0].datatype][0] != "f"
    elif hasattr(message, "timebase"):
        values, is_whole = np.array([point.offset_time for point in message.points]), True
    else:
        return None
    with np.errstate(all="ignore"):
        seconds, start = values.astype(float), stamp(message, 0.0)
        readings = [1e-9 * seconds] if is_whole else [seconds - start, 1e-9 * seconds - start, seconds]
    return next((offsets for offsets in readings if sweep_of(offsets)), None)


def _field_values(message: Any, fields: list[Any]) -> NDArray[np.floating]:
    """Return some fields of a PointCloud2, as a column each."""
    rows, columns, step = message.height, message.width, message.point_step
    kinds = [np.dtype("<>"[bool(message.is_bigendian)] + _FIELD_TYPES[field.datatype]) for field in fields]
    if not rows * columns:
        return np.empty((0, len(fields)), np.float32)
    padded = message.row_step > columns * step and len(message.data) >= rows * message.row_step
    row_step = message.row_step if padded else columns * step  # drivers often leave it wrong
    fits = all(field.offset + kind.itemsize <= step for field, kind in zip(fields, kinds, strict=True))
    if not fits or len(message.data) < rows * row_step:
        raise InputError(f"a cloud claims {rows * columns:,} points of {step} bytes and holds {len(message.data):,}")
    values = np.empty((rows, columns, len(fields)), np.result_type(np.float32, *kinds).newbyteorder("="))
    for index, (field, kind) in enumerate(zip(fields, kinds, strict=True)):
        values[:, :, index] = np.ndarray((rows, columns), kind, message.data, field.offset, (row_step, step))
    return values.reshape(-1, len(fields))


def is_depth(topic: str, message: Any) -> bool:
    """Whether an Image or a CompressedImage holds depth. Infrared and thermal images are mono16 too."""
    if hasattr(message, "format"):
        return "compressedDepth" in message.format or message.format.startswith("16UC1")
    return message.encoding in _DEPTH_TYPES and (message.encoding != "mono16" or "depth" in topic.lower())


def depth_image(message: Any) -> NDArray:
    """The pixels of an Image, or of a CompressedImage from compressed_depth_image_transport."""
    if hasattr(message, "format"):
        data = bytes(message.data)
        start = data.find(_PNG, 0, 16)
        if start < 0:
            raise InputError(f"only PNG depth is read, and this is {quoted(message.format)}; republish it as raw")
        image = png_depth(BytesIO(data[start:]))
        if not message.format.startswith("32FC1") or start != 12:
            return image
        numerator, offset = struct.unpack_from("<ff", data, 4)  # floats are sent as quantised inverse depth
        with np.errstate(all="ignore"):
            return np.where(image > 0, numerator / (image.astype(np.float32) - offset), np.nan)
    if message.encoding not in _DEPTH_TYPES:
        raise InputError(f"a depth image is one of {', '.join(_DEPTH_TYPES)}, not {quoted(message.encoding)}")
    kind = np.dtype("<>"[bool(message.is_bigendian)] + _DEPTH_TYPES[message.encoding])
    rows, columns = message.height, message.width
    step = max(message.step, columns * kind.itemsize)
    if not 0 < rows * columns <= MAX_PIXELS or len(message.data) < rows * step:
        raise InputError(f"an image claims {columns} x {rows} pixels and holds {len(message.data):,} bytes")
    return np.ndarray((rows, columns), kind, message.data, 0, (step, kind.itemsize))


def png_depth(stream: BinaryIO) -> NDArray[np.uint16]:
    """The pixels of a 16-bit grey PNG."""
    from PIL import Image

    head = stream.read(26)
    if not head.startswith(_PNG) or head[24:] != b"\x10\x00":
        raise InputError("a depth image must be a PNG with one channel of 16 bits")
    columns, rows = struct.unpack_from(">II", head, 16)
    if columns * rows > MAX_PIXELS:
        raise InputError(f"an image claims {columns} x {rows} pixels, and the limit is {MAX_PIXELS:,}")
    stream.seek(0)
    try:
        with Image.open(stream, formats=["PNG"]) as image:
            return np.asarray(image).astype(np.uint16, copy=False)
    except (OSError, ValueError, SyntaxError) as error:
        raise InputError(f"a PNG is damaged or cut short: {quoted(error)}") from error


def image_shapes(info: Any) -> tuple[tuple[int, int], tuple[int, int]]:
    """The rows and columns of a CameraInfo's whole sensor, and of what its region and binning leave."""
    rows, columns = info.roi.height or info.height, info.roi.width or info.width
    return (info.height, info.width), (rows // max(info.binning_y, 1), columns // max(info.binning_x, 1))


def camera_intrinsics(info: Any, rectified: bool, shape: tuple[int, ...] | None = None) -> tuple[Intrinsics, bool]:
    """From a CameraInfo, and whether the image has a distortion that they leave out.

    They are the whole sensor's, unless `shape` is that of a smaller image: then, as in ROS's image_geometry, the
    region is cut out first and binned after. Some drivers give a binning that their sizes already include.
    """
    matrix, projection, distortion = (getattr(info, name if hasattr(info, "K") else name.lower()) for name in "KPD")
    has_distortion = bool(np.any(np.abs(distortion) > _LEAST_DISTORTION))
    is_rectified = rectified and bool(projection[0])
    values = [projection[index] for index in (0, 5, 2, 6)] if is_rectified else [matrix[i] for i in (0, 4, 2, 5)]
    fx, fy, cx, cy = map(float, values)
    if shape is not None and shape != (info.height, info.width):
        region, across, down = info.roi, max(info.binning_x, 1), max(info.binning_y, 1)
        if is_rectified and has_distortion and region.do_rectify and (region.x_offset or region.y_offset):
            raise InputError("its region is that of the distorted image")
        fx, fy, cx, cy = fx / across, fy / down, (cx - region.x_offset) / across, (cy - region.y_offset) / down
    return Intrinsics(fx, fy, cx, cy), has_distortion and not is_rectified


def pose_row(message: Any) -> tuple[float, ...]:
    """Position and quaternion of an Odometry, a stamped pose or a stamped transform."""
    while hasattr(message, "pose"):
        message = message.pose
    if hasattr(message, "transform"):
        place, turn = message.transform.translation, message.transform.rotation
    else:
        place, turn = message.position, message.orientation
    return place.x, place.y, place.z, turn.x, turn.y, turn.z, turn.w


def px4_pose_row(message: Any) -> tuple[float, ...]:
    """As `pose_row`, for a VehicleOdometry: of a forward-left-up body in east-north-up. NaN if its frame is unknown.

    PX4 gives a forward-right-down body in north-east-down, with the quaternion's scalar first.
    """
    north, east, down = map(
        float, message.position if hasattr(message, "position") else (message.x, message.y, message.z)
    )
    w, x, y, z = (float(value) * math.sqrt(0.5) for value in message.q)
    row = east, north, -down, x + y, x - y, w - z, w + z
    is_known = any(getattr(message, field, None) in worlds for field, worlds in _PX4_WORLDS.items())
    return row if is_known else (math.nan,) * len(row)
