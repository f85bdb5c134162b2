"""A scene: the true world, the mission in it, and what flies it."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field, StrictStr, TypeAdapter, ValidationInfo, field_validator, model_validator
from typing_extensions import Self

from flap_nlp.config.base import MAX_COORDINATE as MAX_COORDINATE
from flap_nlp.config.base import Coordinate, NonNegative, Number, Point, Positive, Table
from flap_nlp.config.odometry import Odometry
from flap_nlp.config.sensor import MAX_SENSORS, Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.steps import MAX_STEPS, MissionStep, OnFailure
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.config.zones import MAX_ZONES, Polygon, Zone

SCENE_FORMAT = 1
MAX_TIME_LIMIT = 36_000  # s
MAX_SPEED, MAX_WALKERS = 100.0, 200  # m/s, and how many
_ROUNDING = 1e-9  # m

Speed = Annotated[Number, Field(ge=-MAX_SPEED, le=MAX_SPEED)]


def _ordered(corners: tuple[Point, Point]) -> tuple[Point, Point]:
    for axis, low, high in zip("xyz", *corners, strict=True):
        if low >= high:
            raise ValueError(f"the lowest corner comes first, but {axis} runs from {low:g} to {high:g}")
    return corners


def _scale(value: Any) -> float | tuple[float, float, float]:
    finite = Annotated[Positive, Field(allow_inf_nan=False)]
    kind: Any = tuple[finite, finite, finite] if isinstance(value, list | tuple) else finite
    return TypeAdapter(kind).validate_python(value)


class Box(Table):
    """A solid box along the axes."""

    min: Point = Field(description="m. The lowest corner.")
    max: Point = Field(description="m. The highest corner.")
    return_share: Number = Field(
        1.0,
        ge=0,
        le=1,
        description="The share of rays that it returns. The rest go through, or are reflected if `mirror_deg` is set.",
    )
    mirror_deg: Number = Field(
        0.0, ge=0, lt=90, description="Degrees. It reflects the rays that meet it at a shallower angle."
    )

    @model_validator(mode="after")
    def _has_volume(self) -> Self:
        _ordered((self.min, self.max))
        return self

    @property
    def reach(self) -> float:
        """The distance from the origin to its farthest point."""
        return math.hypot(*(max(abs(low), abs(high)) for low, high in zip(self.min, self.max, strict=True)))


class Cylinder(Table):
    """A solid cylinder with flat ends."""

    start: Point = Field(alias="from", description="m. The centre of one end.")
    end: Point = Field(alias="to", description="m. The centre of the other.")
    radius: Positive = Field(le=1e4, description="m.")

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if max(abs(a - b) for a, b in zip(self.start, self.end, strict=True)) < 1e-6:
            raise ValueError("from and to must differ")
        return self

    @property
    def reach(self) -> float:
        """The distance from the origin to its farthest point, which is on the rim of one end."""
        axis = np.subtract(self.end, self.start) / math.dist(self.start, self.end)
        ends = np.array([self.start, self.end])
        return float(np.hypot(ends @ axis, np.linalg.norm(np.cross(ends, axis), axis=1) + self.radius).max())


class Walker(Table):
    """An upright cylinder that stands on z = 0, and moves steadily from `start` to `until`. It avoids nothing."""

    at: tuple[Coordinate, Coordinate] = Field(description="m. Where its axis is until it starts.")
    velocity: tuple[Speed, Speed] = Field(description="m/s, in x and y.")
    radius: Positive = Field(0.3, le=100, description="m.")
    height: Positive = Field(1.8, le=1e4, description="m.")
    start: NonNegative = Field(0.0, description="s. When it sets off.")
    until: NonNegative | None = Field(None, description="s. When it stops. If unset, it never does.")
    turn_rate_deg: Number = Field(0.0, ge=-720, le=720, description="Degrees a second by which it turns left.")

    @model_validator(mode="after")
    def _stops_after_it_starts(self) -> Self:
        if self.until is not None and self.until < self.start:
            raise ValueError(f"until ({self.until:g} s) must not come before start ({self.start:g} s)")
        return self


class Airframe(Table):
    """The parts of the vehicle that its simulated sensors can see, in the body frame. The planner is not told."""

    boxes: tuple[Box, ...] = Field((), description="Solids as in the world, within the body's radius.")
    cylinders: tuple[Cylinder, ...] = Field((), description="Likewise.")


class WorldSpec(Table):
    """The true geometry. The planner is told only the bounds, the fences and the keep-out zones.

    `boxes` and `cylinders` are its solids, in metres.
    """

    bounds: Annotated[tuple[Point, Point], AfterValidator(_ordered)] = Field(
        description=(
            "m. The lowest and the highest corner of a box that the whole body stays inside. No sensor sees it."
        )
    )
    fence: Polygon | None = Field(None, description="m. The x, y corners of a polygon that the body stays inside.")
    keep_out: tuple[Zone, ...] = Field((), max_length=MAX_ZONES - 1, description="Zones that the body stays out of.")
    keep_in: tuple[Zone, ...] = Field((), max_length=MAX_ZONES - 1, description="More fences: it stays within each.")
    boxes: tuple[Box, ...] = Field((), description="Solid boxes along the axes.")
    cylinders: tuple[Cylinder, ...] = Field((), description="Solid cylinders with flat ends.")
    movers: tuple[Walker, ...] = Field((), max_length=MAX_WALKERS, description="People, and other things that move.")
    file: Path | None = Field(
        None, description="A mesh, a point cloud or a Gazebo world, from the scene file's folder."
    )
    scale: Annotated[Any, AfterValidator(_scale)] = Field(
        1.0, description="Metres per unit of the file: one number, or one for each of its axes."
    )
    up: Literal["z", "y"] = Field("z", description="The file's up axis; y maps (x, y, z) to (x, -z, y).")
    cell: Number = Field(
        0.1,
        ge=0.001,
        le=100,
        description="m. A cloud is solid in each cube of this size that holds a point. An OctoMap brings its own.",
    )

    @property
    def fences(self) -> tuple[Zone, ...]:
        """All the zones that the body stays within."""
        return self.keep_in if self.fence is None else (Zone(polygon=self.fence), *self.keep_in)

    @model_validator(mode="after")
    def _voxels_stay_cubes(self) -> Self:
        if isinstance(self.scale, tuple) and self.file and self.file.suffix.lower() == ".bt":
            raise ValueError("scale must be one number for an OctoMap, whose voxels are cubes")
        return self


class PriorFile(Table):
    """A prior map. Unless `scale` and `up` are given, as for `world.file`, those that the file declares apply."""

    file: Path
    scale: Positive | tuple[Positive, Positive, Positive] | None = None
    up: Literal["z", "y"] | None = None


class Mission(Table):
    """From rest at the start, by way of the waypoints to rest at the goal; or through some steps."""

    start: Point = Field(description="m. The vehicle starts here, at rest.")
    start_yaw_deg: Number = Field(0.0, ge=-3600, le=3600, description="Degrees from x toward y.")
    steps: tuple[MissionStep, ...] = Field((), max_length=MAX_STEPS, description="In place of a goal and waypoints.")
    goal: Point = Field(
        None, validate_default=True, description="m. Where it is to come to rest. Give either this or `steps`."
    )
    on_failure: OnFailure = Field("hold", description="What follows a step that fails.")
    prior_map: Path | None = Field(None, description="A saved map or a world file, which guides the route.")
    known_radius: NonNegative = Field(
        1.0, le=50, description="m. You vouch that this ball round the start is free. It must hold the body."
    )
    time_limit: Positive = Field(
        300.0, le=MAX_TIME_LIMIT, description="s of simulated time, after which the flight ends as `timeout`."
    )
    waypoints: tuple[Point, ...] = Field((), description="m. Places to visit in order before the goal.")
    goal_yaw_deg: Number | None = Field(
        None, ge=-3600, le=3600, description="Degrees. The yaw to end with. It is free if unset."
    )
    stay_until: NonNegative = Field(0.0, description="s. The flight goes on until then, even at the goal.")
    pass_radius: Positive | None = Field(
        None, description="m. Pass each waypoint this near, without stopping. If unset, stop at each."
    )
    on_ground: bool = Field(
        False,
        strict=True,
        description=(
            "The vehicle starts on a floor, within 0.1 m under the body. The known ball is free only above it."
        ),
    )

    @field_validator("goal", mode="before")
    @classmethod
    def _end_of_steps(cls, goal: Any, fields: ValidationInfo) -> Any:
        if "start" not in fields.data or "steps" not in fields.data:  # whose own faults are reported
            return (0.0, 0.0, 0.0) if goal is None else goal
        if not fields.data["steps"]:
            if goal is None:
                raise ValueError("is missing; give a goal, or steps")
            return goal
        end = _places_of(fields.data["start"], fields.data["steps"])[-1]
        if goal is not None and not (isinstance(goal, list | tuple) and tuple(goal) == end):
            raise ValueError("cannot stand beside steps: make it a step")
        return end

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if self.steps and (self.waypoints or self.pass_radius is not None or self.goal_yaw_deg is not None):
            raise ValueError("waypoints, pass_radius and goal_yaw_deg cannot stand beside steps: each step has its own")
        return self

    @property
    def places(self) -> list[Point]:
        """The start, and then where each waypoint, goal or step ends. A landing on a floor stays above that floor."""
        return _places_of(self.start, self.steps) if self.steps else [self.start, *self.waypoints, self.goal]


def _places_of(start: Point, steps: Sequence[MissionStep]) -> list[Point]:
    places, home = [start], start
    for step in steps:
        x, y, z = places[-1]
        if step.height is not None:
            places.append((x, y, z + step.height))
            home = places[-1] if (x, y, z) == start else home
        elif step.do == "land":
            places.append(start if (x, y) == start[:2] else (x, y, z))
        else:
            places.append(step.to or home)
    return places


class Scene(Table):
    """Everything that one simulated flight needs. Its `name` is the one that the results carry.

    `world`, `mission`, `vehicle`, `sensors`, `planner`, `airframe` and `odometry` are the tables of a scene file.
    """

    name: StrictStr = "scene"
    source: StrictStr = Field("scene", description="Where the scene came from, for messages.")
    world: WorldSpec
    mission: Mission
    vehicle: Vehicle = Vehicle()
    sensors: tuple[Sensor, ...] = Field((Sensor(),), min_length=1, max_length=MAX_SENSORS)
    planner: Settings = Field(default_factory=Settings)
    airframe: Airframe = Airframe()
    odometry: Odometry = Odometry()

    @property
    def prior(self) -> PriorFile | None:
        """Internal: the mission's prior map. One that is the world's own file is scaled and turned as that is."""
        path, world = self.mission.prior_map, self.world
        if path is None:
            return None
        return PriorFile(file=path, scale=world.scale, up=world.up) if path == world.file else PriorFile(file=path)

    @model_validator(mode="after")
    def _mission_fits(self) -> Self:
        mission, radius = self.mission, self.vehicle.radius
        places = {"start": mission.start}
        places |= {f"steps[{index}]": point for index, point in enumerate(mission.places[1:]) if mission.steps}
        places |= {"goal": mission.goal}
        places |= {f"waypoints[{index}]": point for index, point in enumerate(mission.waypoints)}
        for key, point in places.items():
            for axis, value, low, high in zip("xyz", point, *self.world.bounds, strict=True):
                if not low + radius - _ROUNDING <= value <= high - radius + _ROUNDING:
                    raise ValueError(
                        f"mission.{key}: at {axis} = {value:.10g} the body, of radius {radius:g} m, "
                        f"is not inside world.bounds ({low:.10g} to {high:.10g})"
                    )
        for index, sensor in enumerate(self.sensors):
            if max(map(abs, sensor.position)) > 10 * radius:
                raise ValueError(f"sensors[{index}].position: is over ten body radii from the centre; the unit is m")
        if mission.known_radius < radius:
            raise ValueError(f"mission.known_radius: must hold the body, of radius {radius:g} m")
        return self

    @model_validator(mode="after")
    def _airframe_fits(self) -> Self:
        for key in Airframe.model_fields:
            for index, part in enumerate(getattr(self.airframe, key)):
                if part.reach > self.vehicle.radius + _ROUNDING:
                    raise ValueError(
                        f"airframe.{key}[{index}]: reaches {part.reach:.3f} m from the centre, "
                        f"outside the body's radius of {self.vehicle.radius:g} m"
                    )
        return self
