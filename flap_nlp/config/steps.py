"""The steps of a mission."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from typing_extensions import Self

from flap_nlp.config.base import MAX_COORDINATE, NonNegative, Number, Point, Positive, Table

MAX_STEPS = 10_000
HIGHEST_TAKE_OFF = 100.0  # m
SLOWEST = 0.05  # m/s

OnFailure = Literal["hold", "skip", "home"]

# The keys that each kind of step may have, beside `do` and `on_failure`. It must have the first, if that is named.
_KEYS = {
    "take_off": ("height", "speed", "wait"),
    "go": ("to", "yaw_deg", "look_at", "speed", "pass_radius", "wait"),
    "home": ("", "speed", "wait"),
    "land": ("", "wait"),
}


class MissionStep(Table):
    """One step of a mission. `do` says which kind it is, and each kind takes some of the other keys."""

    do: Literal["take_off", "go", "home", "land"] = Field(description="The kind of step.")
    height: Positive | None = Field(None, le=HIGHEST_TAKE_OFF, description="m to climb straight up, for `take_off`.")
    to: Point | None = Field(None, description="m. The place to fly to, for `go`.")
    yaw_deg: Number | None = Field(None, ge=-3600, le=3600, description="Degrees. The heading to come to rest with.")
    look_at: Point | None = Field(None, description="m. A point to face on the way, where seeing the way allows.")
    speed: Number | None = Field(
        None,
        ge=SLOWEST,
        le=1000,
        description="m/s. The top speed in this step, which the safety gate checks. `land` takes none.",
    )
    pass_radius: Positive | None = Field(
        None, le=MAX_COORDINATE, description="m. Pass this near without stopping, if another `go` or `home` comes next."
    )
    wait: NonNegative = Field(0.0, le=36_000, description="s to rest at the end of the step.")
    on_failure: OnFailure | None = Field(
        None, description="What follows if this step fails, in place of the mission's own choice."
    )

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        keys = _KEYS[self.do]
        if keys[0] and getattr(self, keys[0]) is None:
            raise ValueError(f"a {self.do} step needs the key {keys[0]}")
        if strays := sorted(self.model_dump(exclude_defaults=True).keys() - {"do", "on_failure", *keys}):
            raise ValueError(f"a {self.do} step has no key {strays[0]}; it takes {', '.join(filter(None, keys))}")
        if self.pass_radius is not None and (self.wait or self.yaw_deg is not None):
            raise ValueError("a step with pass_radius does not come to rest, so it can have no wait and no yaw_deg")
        return self

    def moved(self, yaw: float, offset: ArrayLike) -> "MissionStep":
        """Return the step turned by `yaw` radians about the origin, and then shifted by `offset` metres."""
        cos, sin, keys = math.cos(yaw), math.sin(yaw), dict[str, Any]()
        for key in ("to", "look_at"):
            if (point := getattr(self, key)) is not None:
                x, y, z = point
                keys[key] = tuple(np.add([cos * x - sin * y, sin * x + cos * y, z], offset).tolist())
        if self.yaw_deg is not None:
            keys["yaw_deg"] = math.remainder(self.yaw_deg + math.degrees(yaw), 360)
        return self.model_copy(update=keys)
