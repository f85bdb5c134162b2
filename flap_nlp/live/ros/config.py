"""The node's CONFIG: a scene file that needs only `world.bounds`, with two more tables."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, StrictBool, StrictInt, StrictStr, ValidationError, field_validator

from flap_nlp.config.base import NonNegative, Number, Point, Positive, Table
from flap_nlp.config.loading import build_scene, read_tables
from flap_nlp.config.messages import explain, suggestion
from flap_nlp.config.scene import WorldSpec
from flap_nlp.config.sensor import MAX_SENSORS
from flap_nlp.config.steps import OnFailure
from flap_nlp.errors import InputError
from flap_nlp.live.setup import Setup, Watchdog

Output = Literal["mavros_msgs", "px4_msgs", "quadrotor_msgs", "mars_quadrotor_msgs"]
Gains = tuple[NonNegative, NonNegative, NonNegative]

_NAME = re.compile(r"(~?/)?[A-Za-z]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_TOLD, _SOLIDS = ("bounds", "fence", "keep_out", "keep_in"), ("boxes", "cylinders", "file")  # keys of the world
_NOT_READ = (
    "the node does not read {}, which only the simulator's sensors see. "
    "To keep the vehicle out of a place, use world.keep_out; to guide its route, mission.prior_map"
)

_log = logging.getLogger(__name__)


def sensor_topic(name: str, sensor: int) -> str:
    return f"{name}_{sensor}" if sensor else name


TOPICS = {  # by default
    **{name: name for name in ("odom", "imu", "goal", "stop", "piloted")},
    **{name: name for name in ("setpoint", "status", "plan", "committed", "map", "movers", "zones")},
    **{name: name for name in ("mission", "keep_out", "fence", "battery", "progress", "result")},
    **{name: name for name in ("start", "pause", "resume", "cancel", "home", "land", "save_map")},  # services
    **{
        sensor_topic(name, sensor): sensor_topic(name, sensor)
        for name in ("cloud", "depth", "camera_info")
        for sensor in range(MAX_SENSORS)
    },
    "position_target": "mavros/setpoint_raw/local",
    "trajectory_setpoint": "fmu/in/trajectory_setpoint",
    "offboard_control_mode": "fmu/in/offboard_control_mode",
    "position_command": "position_cmd",
}


class RosOptions(Table):
    topics: dict[str, StrictStr] = Field(
        default_factory=dict, description="Other names for the node's topics and services, by their default names."
    )
    outputs: tuple[Output, ...] = Field((), description="Packages whose set-point is published beside `setpoint`.")
    mavros_firmware: Literal["ardupilot", "px4"] = Field(
        "ardupilot", description="The autopilot behind MAVROS. For `px4`, the acceleration that is sent includes drag."
    )
    twist: Literal["body", "world", "none"] = Field(
        "body",
        description=(
            "The frame of the odometry's velocity. With `none`, or if the poses do not bear it out, the velocity is"
            " fitted to them."
        ),
    )
    odom_is_sensor: StrictBool = Field(
        False, description="Odometry gives the first sensor's pose and not the body's, as FAST-LIO's does."
    )
    level: Literal["none", "mount", "gravity"] = Field(
        "none", description="Level a tilted world: by the first sensor's mount, or by the gravity on `imu`."
    )
    position_gains: Gains = Field(
        (0.0, 0.0, 0.0),
        description=(
            "PositionCommand's kx. The so3_control of Fast-Planner and FUEL has no gains of its own; they send 5.7,"
            " 5.7, 6.2."
        ),
    )
    velocity_gains: Gains = Field((0.0, 0.0, 0.0), description="PositionCommand's kv. They send 3.4, 3.4, 4.")
    pause_at_rest: StrictBool = Field(
        True,
        description=(
            "Send no PositionCommand after a second at rest, since px4ctrl will not hover, take off or land while "
            "they come."
        ),
    )
    tf: StrictBool = Field(True, description="Take mounts and links between worlds from tf, where it is installed.")
    goal_yaw: StrictBool = Field(True, description="Come to rest facing as the goal does.")
    accept_piloted_goals: StrictBool = Field(
        True,
        description=(
            "At the hand-back, fly a goal that came while the pilot had control. If false it is refused, until it "
            "changes or stops coming for 3 s."
        ),
    )
    deskew: StrictBool = Field(
        True,
        description=(
            "Undo the sensor's motion in a cloud whose points have their own times. Turn it off if odometry has "
            "done so."
        ),
    )
    pass_radius: Positive | None = Field(None, description="m. Pass a path's poses this near; if unset, stop at each.")
    on_failure: OnFailure = Field("hold", description="What follows when one of a path's poses cannot be reached.")
    east_deg: Number | None = Field(
        None, ge=-360, le=360, description="Degrees. For a .plan file: the direction of east, from x toward y."
    )
    plan_home: Point = Field(
        (0.0, 0.0, 0.0), description="m. For a .plan file: where its home lies in the odometry's frame."
    )
    map_file: Path = Field(Path("map.npz"), description="What the service `save_map` writes.")
    depth_stride: StrictInt = Field(1, ge=1, le=16, description="Use every nth row and column of a depth image.")

    @field_validator("topics")
    @classmethod
    def _are_topics(cls, topics: dict[str, str]) -> dict[str, str]:
        for key, name in topics.items():
            if key not in TOPICS:
                raise ValueError(f"there is no topic {key!r}; {suggestion(key, TOPICS)}")
            if not _NAME.fullmatch(name):
                raise ValueError(f"{name!r} is not a name that ROS allows")
        return topics

    @field_validator("outputs")
    @classmethod
    def _share_no_topic(cls, outputs: tuple[Output, ...]) -> tuple[Output, ...]:
        if len(set(outputs)) < len(outputs) or {"quadrotor_msgs", "mars_quadrotor_msgs"} <= set(outputs):
            raise ValueError("two of them would publish on one topic")
        return outputs

    def topic(self, key: str) -> str:
        return self.topics.get(key, TOPICS[key])


class _OwnTables(Table):
    world: WorldSpec
    ros: RosOptions = RosOptions()
    watchdog: Watchdog = Watchdog()


def load_config(name_or_path: str | Path, overrides: Iterable[str] = ()) -> tuple[Setup, RosOptions]:
    """Read a file, or a bundled configuration by name. The true world and the mission's places are not read."""
    (tables, folder), source, overrides = read_tables("ros", name_or_path), str(name_or_path), list(overrides)
    if isinstance(world := tables.get("world"), dict):
        tables["world"] = {key: world[key] for key in world if key in _TOLD or key not in WorldSpec.model_fields}
        if solids := [f"world.{key}" for key in _SOLIDS if world.get(key)]:
            _log.warning("%s: %s", source, _NOT_READ.format(" and ".join(solids)))
    try:
        own = _OwnTables.model_validate({key: tables.pop(key) for key in _OwnTables.model_fields if key in tables})
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, _OwnTables)}") from None
    tables["world"] = own.world.model_dump(mode="json", include=set(_TOLD))
    if isinstance(mission := tables.setdefault("mission", {}), dict):  # a scene must have these
        middle = np.mean(own.world.bounds, axis=0).tolist()
        mission.update(start=middle, goal=middle, waypoints=[], steps=[])
    scene = build_scene(tables, overrides, source=source, folder=folder)
    live = {"watchdog": own.watchdog, "accept_piloted_goals": own.ros.accept_piloted_goals}
    return Setup.of(scene).model_copy(update=live), own.ros
