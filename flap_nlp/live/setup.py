"""All that a live run is told beforehand."""

from pathlib import Path
from typing import Literal

from pydantic import Field, StrictBool, StrictInt, field_validator

from flap_nlp.config.base import NonNegative, Positive, Table
from flap_nlp.config.scene import Point, PriorFile, Scene
from flap_nlp.config.sensor import MAX_SENSORS, Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.config.zones import Zone

LIVE_LATENCY = 0.1  # s, unless the settings give one: a vehicle's computer is slower than a desk's, and busier


class Watchdog(Table):
    """When odometry is no longer believed."""

    stale_after: Positive = Field(0.5, le=1, description="s. The greatest age of the newest pose, by its stamp.")
    jump: Positive = Field(
        0.3,
        description="m. A step between two poses that the motion does not explain counts as a jump from this size on.",
    )
    jump_deg: Positive = Field(20.0, le=180, description="Degrees. The same for the heading.")


class Setup(Table):
    """A scene with no world and no mission. The bounds are in the odometry's frame, as it is at the start.

    `bounds`, `vehicle`, `sensors`, `settings`, `solver` and `seed` are as for `Planner`. `watchdog` says when odometry
    counts as stale, or as having jumped.
    """

    bounds: tuple[Point, Point]
    vehicle: Vehicle = Vehicle()
    sensors: tuple[Sensor, ...] = Field((Sensor(),), min_length=1, max_length=MAX_SENSORS)
    settings: Settings = Field(default_factory=Settings, validate_default=True)
    known_radius: NonNegative = Field(1.0, le=50, description="m. Free round where the first goal is taken up.")
    on_ground: StrictBool = Field(False, description="The vehicle then stands on a floor.")
    solver: Literal["lbfgs", "ipopt"] = "lbfgs"
    terms: Path | None = Field(None, description="A Python file, which is run. Its `TERMS` join the objective.")
    seed: StrictInt = Field(0, ge=0)
    watchdog: Watchdog = Watchdog()
    accept_piloted_goals: StrictBool = Field(
        True, description="A goal that is sent while the pilot flies is flown afterwards. If false, it is refused."
    )
    keep_out: tuple[Zone, ...] = Field((), description="Zones that the body stays out of, until `set_zones`.")
    keep_in: tuple[Zone, ...] = Field((), description="Fences that it stays within, likewise.")
    prior_map: PriorFile | None = Field(None, description="It guides the route, and frees nothing.")
    saved_map: Path | None = Field(None, description="From earlier in this flight. It is flown in, if it still fits.")

    @field_validator("settings")
    @classmethod
    def _allow_for_load(cls, settings: Settings) -> Settings:
        is_given = "latency" in settings.model_fields_set
        return settings if is_given else settings.model_copy(update={"latency": LIVE_LATENCY})

    @classmethod
    def of(cls, scene: Scene, *, solver: Literal["lbfgs", "ipopt"] = "lbfgs", seed: int = 0) -> "Setup":
        """Return what a planner may know of a `scene`, to be flown with that `solver` and `seed`."""
        return cls(
            bounds=scene.world.bounds,
            vehicle=scene.vehicle,
            sensors=scene.sensors,
            settings=scene.planner,
            known_radius=scene.mission.known_radius,
            on_ground=scene.mission.on_ground,
            keep_out=scene.world.keep_out,
            keep_in=scene.world.fences,
            prior_map=scene.prior,
            solver=solver,
            seed=seed,
        )
