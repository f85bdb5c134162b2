"""A step of the planner as messages, and back. The frames lose no bit, and the rest is JSON, whose floats are exact."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from flap_nlp.config.zones import Zone
from flap_nlp.io.frames import OPTICAL_AXES, Intrinsics
from flap_nlp.io.recordings.messages import cloud_points, depth_image
from flap_nlp.live import layouts
from flap_nlp.live.frames import Cloud, Depth, Frame, PlacedFrame, Rays
from flap_nlp.live.layouts import Message
from flap_nlp.live.outputs import Step
from flap_nlp.live.record.format import MAP_FRAME, STEP_TOPIC
from flap_nlp.live.worker import Decision, Orders, Start
from flap_nlp.planning import Command
from flap_nlp.planning.itinerary import GoalRequest
from flap_nlp.planning.monitors import MeasuredState
from flap_nlp.trajectory import Trajectory

ODOMETRY_FRAME = "odom"
_RAY_FIELDS = ("x", "y", "z", "direction_x", "direction_y", "direction_z", "range")


class RecordedStep(NamedTuple):
    number: int
    frames: list[PlacedFrame]
    orders: Orders
    decision: Decision
    status: str  # of the runtime, afterwards


def messages_of(step: Step, status: str) -> Iterator[tuple[str, Message]]:
    """Yield a step's messages with their topics. The step's own comes last, so one that is read has all its frames."""
    time = step.orders.time
    for placed in step.frames:
        yield from _frame_messages(placed)
    yield "/tf", layouts.transform(step.to_odometry.inverse().matrix(), time, MAP_FRAME, ODOMETRY_FRAME)
    if (state := step.orders.state) is not None:
        pose = {"position": layouts.components(state.position), "orientation": layouts.heading(state.yaw or 0.0)}
        yield (
            "/pose",
            Message("geometry_msgs/PoseStamped", {"header": layouts.header(state.time, MAP_FRAME), "pose": pose}),
        )
    yield "/status", layouts.text(status)
    command = step.decision.command
    outcome: dict[str, Any] | None = None
    if command is not None:
        flown = command.trajectory
        pieces = [flown.coefficients, flown.durations, flown.start_time]
        outcome = {"status": command.status, "reason": command.reason, "trajectory": pieces}
        outcome |= {"is_verified": command.is_verified, "stop_time": command.stop_time}
    whole = {
        "number": step.number,
        "frames": [_entry(placed) for placed in step.frames],
        "orders": vars(step.orders),
        "command": outcome,
        "failure": step.decision.failure,
        "timing": step.decision.timing,
        "status": status,
        "clock_offset": step.clock_offset,
    }
    yield STEP_TOPIC, layouts.text(json.dumps(whole, default=_plain))


def step_of(text: str, frames: list[Any]) -> RecordedStep:
    """Read a step back. `frames` are the clouds and images that came since the last step, in order."""
    whole = json.loads(text)
    orders, outcome, command = whole["orders"], whole["command"], None
    if (state := orders["state"]) is not None:
        orders["state"] = MeasuredState(state[0], np.array(state[1]), np.array(state[2]), state[3])
    if (start := orders["start"]) is not None:
        orders["start"] = Start(np.array(start[0]), np.array(start[1]), *start[2:])
    orders["goal"], orders["column"] = _request(orders["goal"]), _request(orders.get("column"))
    if (zones := orders.get("zones")) is not None:
        orders["zones"] = tuple(tuple(map(Zone.model_validate, kind)) for kind in zones)
    if outcome is not None:
        trajectory, is_verified = Trajectory(*outcome["trajectory"]), outcome.get("is_verified", True)
        command = Command(outcome["status"], trajectory, outcome["reason"], None, outcome.get("stop_time"), is_verified)
    placed = [_placed(entry, message) for entry, message in zip(whole["frames"], frames, strict=True)]
    decision = Decision(command, str(whole["failure"]), None, whole["timing"])
    return RecordedStep(whole["number"], placed, Orders(**orders), decision, whole["status"])


def _plain(value: Any) -> Any:
    """Return an array or a zone as what JSON can hold."""
    return value.model_dump() if isinstance(value, Zone) else value.tolist()


def _request(fields: list[Any] | None) -> GoalRequest | None:
    if fields is None:
        return None
    position, yaw, waypoints, *rest = fields
    later: list[Any] = [np.array(field) if isinstance(field, list) else field for field in rest]
    return GoalRequest(np.array(position), yaw, tuple(map(np.array, waypoints)), *later)


def _frame_messages(placed: PlacedFrame) -> Iterator[tuple[str, Message]]:
    data, time, pose = placed.frame.data, placed.frame.time, placed.pose.copy()
    name = frame = f"sensor_{placed.frame.sensor}"
    if isinstance(data, Depth) or (isinstance(data, Cloud) and data.optical):
        frame, pose[:3, :3] = f"{name}_optical", pose[:3, :3] @ OPTICAL_AXES.T
    yield "/tf", layouts.transform(pose, time, MAP_FRAME, frame)
    if isinstance(data, Rays):
        with np.errstate(all="ignore"):
            rows = np.column_stack([data.directions * data.ranges[:, None], *data]).astype(np.float32)
        yield f"/{name}/points", layouts.cloud(rows, time, frame, _RAY_FIELDS)
    elif isinstance(data, Cloud):
        points = data.points if data.points.dtype == np.float32 else data.points.astype(float)
        yield f"/{name}/points", layouts.cloud(points, time, ODOMETRY_FRAME if data.in_world else frame)
    else:
        yield f"/{name}/camera_info", layouts.camera_info(data.intrinsics, data.image.shape, time, frame)
        yield f"/{name}/depth", layouts.image(data.image, time, frame)


def _entry(placed: PlacedFrame) -> dict[str, Any]:
    """Return all of a frame but its data."""
    frame, data = placed.frame, placed.frame.data
    entry = {"time": frame.time, "sensor": frame.sensor, "pose": placed.pose, "world": placed.world}
    if isinstance(data, Cloud):
        return entry | {"kind": "cloud", "in_world": data.in_world, "optical": data.optical}
    if isinstance(data, Depth):
        return entry | {"kind": "depth", "intrinsics": vars(data.intrinsics), "units_per_metre": data.units_per_metre}
    return entry | {"kind": "rays"}


def _placed(entry: Mapping[str, Any], message: Any) -> PlacedFrame:
    data: Cloud | Depth | Rays
    if entry["kind"] == "rays":
        rows = np.frombuffer(message.data, "<f4").reshape(-1, len(_RAY_FIELDS))
        data = Rays(rows[:, 3:-1], rows[:, -1])
    elif entry["kind"] == "cloud":
        data = Cloud(cloud_points(message), entry["in_world"], entry["optical"])
    else:
        data = Depth(depth_image(message), Intrinsics(**entry["intrinsics"]), entry["units_per_metre"])
    return PlacedFrame(Frame(entry["time"], data, entry["sensor"]), np.array(entry["pose"]), np.array(entry["world"]))
