"""A range sensor and its mount."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictInt, model_validator
from typing_extensions import Self

from flap_nlp.config.base import NonNegative, Number, Pair, Positive, Table, Vector

MAX_SENSORS = 4
MAX_FRAME_DELAY = 10  # s
MAX_BLIND_BOXES = 2000


class Sensor(Table):
    """A depth camera or a LiDAR. Its own frame has x forward, y left and z up."""

    vertical_fov_deg: Pair = Field((-32.0, 32.0), description="Degrees. Lowest and highest elevation.")
    horizontal_fov_deg: Pair = Field(
        (-39.0, 39.0), description="Degrees. Azimuth from right to left; [-180, 180] sees all round."
    )
    range: Pair = Field((0.26, 3.0), description="m. Least and greatest distance that it measures.")
    rate_hz: Positive = Field(20.0, le=1000, description="Hz. Frames a second.")
    position: Vector = Field(
        (0.0, 0.0, 0.0), description="m. The mount, from the body's centre, with x forward and y left."
    )
    rpy_deg: Vector = Field(
        (0.0, 0.0, 0.0),
        description="Degrees. The mount's roll, pitch and yaw. R = Rz Ry Rx, so positive pitch looks down.",
    )
    model: Literal["angular", "pinhole"] = Field(
        "angular", description="The view is a box in angles, as in the paper, or a pinhole camera's pyramid."
    )
    missing_is_free: bool = Field(
        True,
        strict=True,
        description=(
            "Whether a ray with no return clears space out to the greatest range. Turn it off for a real sensor."
        ),
    )
    silence_range: NonNegative = Field(
        0.0, description="m. Every surface this near gives a return, so a direction with none is free that far."
    )
    blind_deg: tuple[tuple[Number, Number, Number, Number], ...] | None = Field(
        None,
        max_length=MAX_BLIND_BOXES,
        description=(
            "Degrees. What the airframe hides, as boxes of [right, left, bottom, top], from `flap-nlp mask`. "
            "Shadows are also learnt in flight."
        ),
    )
    rays: StrictInt | None = Field(
        None,
        ge=16,
        le=2_000_000,
        description=(
            "Rays a frame, and so the map's first guess of their spacing. If unset, simulated ones lie 0.7 cells "
            "apart at the greatest range, up to about 8,000."
        ),
    )
    range_noise: NonNegative = Field(0.0, description="m. Standard deviation of a simulated range.")
    dropout_share: Number = Field(0.0, ge=0, lt=1, description="Share of simulated rays that read as invalid.")
    false_return_share: Number = Field(0.0, ge=0, lt=1, description="Share of simulated rays that return too early.")
    stereo_noise: NonNegative = Field(
        0.0, le=1, description="1/m. Times the range squared, it is a further standard deviation of a simulated range."
    )
    returns_only: bool = Field(
        False, strict=True, description="A simulated frame says nothing of the rays with no return, as a real one."
    )
    return_range: Positive | None = Field(
        None, le=1000, description="m. With `returns_only`, the farthest surface that returns; `range` if unset."
    )
    frame_delay: Pair = Field((0.0, 0.0), description="s. Least and greatest time until a simulated frame arrives.")
    rain_share: Number = Field(
        0.0,
        ge=0,
        le=0.25,
        description="Share of simulated rays that a raindrop returns, most within 2 m. Three times as many are lost.",
    )
    skewed: bool = Field(
        False,
        strict=True,
        description=(
            "A simulated frame is swept since the last one and has only its last pose, as a raw LiDAR cloud has."
        ),
    )
    blackout: Pair = Field((0.0, 0.0), description="s. From when until when simulated frames have no returns.")
    frozen: Pair = Field((0.0, 0.0), description="s. From when until when the last simulated frame is repeated.")

    @model_validator(mode="after")
    def _is_a_view(self) -> Self:
        pinhole = self.model == "pinhole"
        for key, widest in (("vertical_fov_deg", 90), ("horizontal_fov_deg", 180)):
            low, high = getattr(self, key)
            limit = 89 if pinhole else widest
            if not -limit <= low < high <= limit:
                raise ValueError(f"{key} must be [low, high] within -{limit} to {limit} for the {self.model} model")
        if not 0 <= self.range[0] < self.range[1] <= 1000:
            raise ValueError("range must be [least, greatest] within 0 to 1000 m")
        if not 0 <= self.frame_delay[0] <= self.frame_delay[1] <= MAX_FRAME_DELAY:
            raise ValueError(f"frame_delay must be [least, greatest] within 0 to {MAX_FRAME_DELAY} s")
        if self.return_range is not None and self.return_range < self.range[1]:
            raise ValueError(f"return_range must be at least the greatest range, {self.range[1]:g} m")
        for key in ("blackout", "frozen"):
            if not 0 <= getattr(self, key)[0] <= getattr(self, key)[1]:
                raise ValueError(f"{key} must be [from, until] in seconds from the start")
        for right, left, bottom, top in self.blind_deg or ():
            if not (-180 <= right < left <= 180 and -90 <= bottom < top <= 90):
                raise ValueError("each box of blind_deg must be [right, left, bottom, top] within 180 and 90 degrees")
        return self

    @property
    def sees_all_round(self) -> bool:
        """Whether the horizontal view is the full circle."""
        return self.horizontal_fov_deg[1] - self.horizontal_fov_deg[0] >= 360

    @property
    def mount(self) -> NDArray[np.float64]:
        """The rotation from the sensor frame to the body frame (R_S)."""
        angles = np.radians(self.rpy_deg)
        (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
        roll = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
        pitch = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
        yaw = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
        return yaw @ pitch @ roll
