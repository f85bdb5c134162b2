"""The ROS messages that a live run writes, as plain fields. ROS 1, ROS 2 and the recorder each fill their own types."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from flap_nlp.formulation.problem import Mover
from flap_nlp.io.frames import Intrinsics
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.frames import DEPTH_ENCODINGS
from flap_nlp.live.outputs import Setpoint
from flap_nlp.planning import Command
from flap_nlp.planning.context import YAW
from flap_nlp.trajectory import Array, Trajectory

Fields = dict[str, Any]  # a value is a number, text, bytes, a Stamp, Fields, or a list of numbers or of Messages

PATH_POSES, PATH_PERIOD = 25, 0.2  # of each path, and s between two
TF = "tf2_msgs/TFMessage"
MARKERS = "visualization_msgs/MarkerArray"
_ARROW, _CYLINDER, _LINE_LIST, _DELETE_ALL = 0, 3, 5, 3  # visualization_msgs/Marker's three types, and its action
_ZONE_COLOUR, _ZONE_LINE = {"r": 0.85, "g": 0.47, "b": 0.02, "a": 1.0}, 0.04  # and m of width
_MOVER_COLOUR = {"r": 1.0, "g": 0.9, "b": 0.2, "a": 0.9}
_MOVER_LIFE, _ARROW_TIME = 1.0, 1.0  # s that a marker stays with no news, and of the way that its arrow shows
_ARROW_SIZE = (0.05, 0.15, 0.0)  # m across the shaft and the head; the head's length is rviz's own
_NANO = 10**9
_FIELD_TYPES = {"float32": 7, "float64": 8}  # sensor_msgs/PointField's


class Message(NamedTuple):
    kind: str  # such as "nav_msgs/Path"
    fields: Fields


class Stamp(NamedTuple):
    seconds: int
    nanoseconds: int

    @classmethod
    def at(cls, time: float) -> "Stamp":
        return cls(*divmod(max(round(time * _NANO), 0), _NANO))


def header(time: float, frame: str) -> Fields:
    return {"stamp": Stamp.at(time), "frame_id": frame}


def components(values: ArrayLike) -> Fields:
    """Return the named fields of a vector, or of a quaternion x, y, z, w."""
    return dict(zip("xyzw", np.asarray(values, float).tolist(), strict=False))


def heading(yaw: float) -> Fields:
    return components([0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)])


def text(words: str) -> Message:
    return Message("std_msgs/String", {"data": words})


def trajectory_point(setpoint: Setpoint, frame: str) -> Message:
    """Return a set-point as a trajectory of one point.

    The rotation holds the yaw alone, and the velocity is in the same frame as the position.
    """
    pose = {"translation": components(setpoint.position), "rotation": heading(setpoint.yaw)}
    velocity = {"linear": components(setpoint.velocity), "angular": {"z": setpoint.yaw_rate}}
    point = {
        "transforms": [Message("geometry_msgs/Transform", pose)],
        "velocities": [Message("geometry_msgs/Twist", velocity)],
        "accelerations": [Message("geometry_msgs/Twist", {"linear": components(setpoint.acceleration)})],
    }
    points = [Message("trajectory_msgs/MultiDOFJointTrajectoryPoint", point)]
    fields = {"header": header(setpoint.time, frame), "joint_names": ["base_link"], "points": points}
    return Message("trajectory_msgs/MultiDOFJointTrajectory", fields)


def paths_of(command: Command) -> dict[str, Trajectory | None]:
    """Return what is shown of a command, by topic."""
    return {"plan": command.plan.trajectory if command.plan else None, "committed": command.trajectory}


def path(trajectory: Trajectory | None, alignment: Alignment, time: float, frame: str) -> Message:
    """Return a trajectory as a Path. `alignment` is the trajectory's frame in the one that is named."""
    poses = []
    if trajectory is not None:
        for pose in trajectory.sample(np.linspace(trajectory.start_time, trajectory.end_time, PATH_POSES), 0)[:, 0]:
            place = {
                "position": components(alignment.place(pose[:YAW])),
                "orientation": heading(pose[YAW] + alignment.yaw),
            }
            poses.append(Message("geometry_msgs/PoseStamped", {"header": header(time, frame), "pose": place}))
    return Message("nav_msgs/Path", {"header": header(time, frame), "poses": poses})


def markers(movers: Sequence[Mover], alignment: Alignment, time: float, frame: str) -> Message:
    """Return markers that replace the last: for each mover a cylinder, with an arrow along its velocity."""
    shapes: list[Fields] = [{"action": _DELETE_ALL}]
    for number, mover in enumerate(movers):
        middle, way = alignment.place(mover.position), _ARROW_TIME * alignment.turn(mover.velocity)
        pose = {"position": components(middle), "orientation": heading(0.0)}
        common = {"id": number, "pose": pose, "color": _MOVER_COLOUR, "lifetime": Stamp.at(_MOVER_LIFE)}
        size = components([2 * mover.radius, 2 * mover.radius, max(mover.height, 2 * mover.radius)])
        ends = [Message("geometry_msgs/Point", components(end)) for end in (np.zeros(3), way)]
        shapes.append(common | {"ns": "body", "type": _CYLINDER, "scale": size})
        shapes.append(common | {"ns": "velocity", "type": _ARROW, "scale": components(_ARROW_SIZE), "points": ends})
    return _marker_array(shapes, time, frame)


def cages(lines: Sequence[Array], time: float, frame: str) -> Message:
    """Return markers that replace the last: one for each set of (n, 2, 3) ends of lines."""
    pose = {"position": components(np.zeros(3)), "orientation": heading(0.0)}
    common = {"type": _LINE_LIST, "pose": pose, "color": _ZONE_COLOUR, "scale": components([_ZONE_LINE, 0, 0])}
    shapes: list[Fields] = [{"action": _DELETE_ALL}]
    for number, ends in enumerate(lines):
        points = [Message("geometry_msgs/Point", components(end)) for end in ends.reshape(-1, 3)]
        shapes.append(common | {"ns": "zone", "id": number, "points": points})
    return _marker_array(shapes, time, frame)


def _marker_array(shapes: Sequence[Fields], time: float, frame: str) -> Message:
    stamped = [Message("visualization_msgs/Marker", {"header": header(time, frame), **shape}) for shape in shapes]
    return Message(MARKERS, {"markers": stamped})


def cloud(rows: NDArray[np.floating], time: float, frame: str, names: tuple[str, ...] = ("x", "y", "z")) -> Message:
    """Return rows of numbers as a PointCloud2. Each column is a field, of 32 or 64 bits as the array is."""
    size, code = rows.dtype.itemsize, _FIELD_TYPES[rows.dtype.name]
    columns = [
        Message("sensor_msgs/PointField", {"name": name, "offset": size * index, "datatype": code, "count": 1})
        for index, name in enumerate(names)
    ]
    shape = {"height": 1, "width": len(rows), "point_step": size * len(names), "row_step": rows.nbytes}
    data = rows.astype(rows.dtype.newbyteorder("<"), copy=False).tobytes()
    return Message("sensor_msgs/PointCloud2", {"header": header(time, frame), "fields": columns, "data": data, **shape})


def image(depths: NDArray, time: float, frame: str) -> Message:
    rows, columns = depths.shape
    shape = {"height": rows, "width": columns, "step": columns * depths.itemsize}
    data = depths.astype(depths.dtype.newbyteorder("<"), copy=False).tobytes()
    fields = {"header": header(time, frame), "encoding": DEPTH_ENCODINGS[depths.dtype.name], "data": data, **shape}
    return Message("sensor_msgs/Image", fields)


def camera_info(lens: Intrinsics, shape: tuple[int, ...], time: float, frame: str) -> Message:
    """Return a lens as a CameraInfo, with ROS 2's names for the fields."""
    matrix = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    fields = {"k": matrix.ravel(), "r": np.eye(3).ravel(), "p": (matrix @ np.eye(3, 4)).ravel(), "d": np.zeros(5)}
    fields = {name: values.tolist() for name, values in fields.items()}
    size = {"height": shape[0], "width": shape[1], "distortion_model": "plumb_bob"}
    return Message("sensor_msgs/CameraInfo", {"header": header(time, frame), **size, **fields})


def transform(pose: Array, time: float, parent: str, child: str) -> Message:
    link = {
        "translation": components(pose[:3, 3]),
        "rotation": components(Rotation.from_matrix(pose[:3, :3]).as_quat()),
    }
    fields = {"header": header(time, parent), "child_frame_id": child, "transform": link}
    return Message(TF, {"transforms": [Message("geometry_msgs/TransformStamped", fields)]})
