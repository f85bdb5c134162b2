"""What is wrong with the state that a simulated vehicle reports."""

from pydantic import Field

from flap_nlp.config.base import NonNegative, Table


class Odometry(Table):
    """By default it is exact and on time. Noise is a standard deviation on each axis, drawn anew at each step."""

    delay: NonNegative = Field(0.0, le=10, description="s. The state reaches the planner this late, with its stamp.")
    position_noise: NonNegative = Field(
        0.0, le=10, description="m. Standard deviation on each axis, drawn anew at each step."
    )
    velocity_noise: NonNegative = Field(0.0, le=10, description="m/s. Likewise.")
    attitude_noise_deg: NonNegative = Field(0.0, le=45, description="Degrees. Likewise.")
    drift: NonNegative = Field(0.0, le=0.5, description="m of error for each metre flown, in one direction.")

    @property
    def is_exact(self) -> bool:
        return self == Odometry()
