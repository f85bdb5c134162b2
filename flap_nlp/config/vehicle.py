"""The quadrotor."""

from pydantic import Field, model_validator
from typing_extensions import Self

from flap_nlp.config.base import NonNegative, Number, Pair, Positive, Table

GRAVITY = 9.81  # m/s^2


class Vehicle(Table):
    """A sphere that flies by the paper's model with drag."""

    radius: Positive = Field(0.2, description="m. The sphere that holds the whole body.")
    mass: Positive = Field(0.61, description="kg.")
    horizontal_drag: NonNegative = Field(0.7, description="kg/s. Drag across the thrust axis (d_h).")
    vertical_drag: NonNegative = Field(0.8, description="kg/s. Drag along the thrust axis (d_v).")
    parasitic_drag: NonNegative = Field(0.01, description="s/m. Growth of drag with speed (c_p).")
    max_speed: Positive = Field(3.0, description="m/s.")
    max_body_rate: Positive = Field(3.0, description="rad/s. Norm of the angular velocity, yaw included.")
    max_tilt_deg: Number = Field(45.0, gt=0, lt=90, description="Degrees between the thrust axis and the vertical.")
    thrust_range: Pair = Field((2.0, 12.0), description="N. Least and greatest total thrust.")
    max_acceleration: Positive | None = Field(None, description="m/s^2. Norm, gravity aside. No limit if unset.")
    max_jerk: Positive | None = Field(None, description="m/s^3. Norm. No limit if unset.")
    max_yaw_rate: Positive | None = Field(None, description="rad/s. No limit if unset.")
    max_climb_speed: Positive | None = Field(None, description="m/s. No limit if unset.")
    max_descent_speed: Positive | None = Field(None, description="m/s. No limit if unset.")
    max_vertical_acceleration: Positive | None = Field(None, description="m/s^2. Up or down. No limit if unset.")
    max_vertical_jerk: Positive | None = Field(None, description="m/s^3. Up or down. No limit if unset.")

    @model_validator(mode="after")
    def _can_hover(self) -> Self:
        least, most = self.thrust_range
        weight = self.mass * GRAVITY
        if not 0 <= least < weight < most:
            raise ValueError(f"thrust_range must start at 0 N or more and enclose the weight, {weight:.3g} N")
        return self
