"""What a term's residual can read."""

from functools import cached_property
from types import SimpleNamespace

import casadi as ca

from flap_nlp.errors import InputError
from flap_nlp.formulation import flatness, visibility
from flap_nlp.formulation.data import Data, as_mover


class Point:
    """The place where a term is evaluated, as expressions. Which of these exist depends on the term's `where`.

    `vehicle`, `sensor`, `tuning` and `look` have the numeric fields of the classes of those names, and `parameters`
    those that terms declare. `sensor` is the first one, except in "view" and "view_end". An *offset* is a position less
    the trajectory's start: it loses no digits far from the origin. The solver makes it from its `data`, and passes it
    to each term's residual.
    """

    def __init__(self, data: Data, **known: ca.SX) -> None:
        self.vehicle, self.sensor, self.tuning, self.look = data.vehicle, data.sensor, data.tuning, data.look
        self.parameters = data.parameters
        self.start = data.start  # 4 x 4, as `state`, in the world frame
        self.origin = data.origin
        self._known = known
        self._data = data

    def explains(self, expression: ca.SX) -> bool:
        """Internal: whether `expression` has no symbol but this point's."""
        symbols = ca.symvar(ca.veccat(self._data.vector, *self._known.values()))
        return not ca.Function("check", [ca.vertcat(*symbols)], [expression], {"allow_free": True}).has_free()

    def _get(self, key: str, places: str) -> ca.SX:
        if key not in self._known:
            raise InputError(f"{key} exists only {places}")
        return self._known[key]

    @property
    def state(self) -> ca.SX:
        """4 x 4: the offset and yaw down, and their derivatives 0 to 3 across."""
        return self._get("state", "at a moment of the trajectory")

    @property
    def offset(self) -> ca.SX:
        """m, the position less the trajectory's start."""
        return self.state[:3, 0] if "state" in self._known else self.boundary_offset

    @property
    def position(self) -> ca.SX:
        """m, in the world frame."""
        return self.origin + self.offset

    @property
    def velocity(self) -> ca.SX:
        """m/s, in the world frame."""
        return self.state[:3, 1]

    @property
    def acceleration(self) -> ca.SX:
        """m/s^2, in the world frame and without gravity."""
        return self.state[:3, 2]

    @property
    def jerk(self) -> ca.SX:
        """m/s^3, in the world frame."""
        return self.state[:3, 3]

    @property
    def yaw(self) -> ca.SX:
        """rad, the paper's psi: the attitude is a tilt after this turn."""
        return self.state[3, 0]

    @property
    def yaw_rate(self) -> ca.SX:
        """rad/s, the rate of `yaw`."""
        return self.state[3, 1]

    @cached_property
    def attitude(self) -> flatness.Attitude:
        """The rotation, body rate and thrust that the flatness map gives here."""
        return flatness.attitude(self.vehicle, self.state)

    @property
    def clearance(self) -> ca.SX:
        """m: E_u in the transition, and otherwise E_s."""
        return self._get("clearance", 'in "trajectory", "safe", "transition" and "boundary"')

    @property
    def time(self) -> ca.SX:
        """s since the trajectory's start. A piece's is that of its start, and the boundary's that of its crossing."""
        return self._known["time"]

    @property
    def mover(self) -> SimpleNamespace:
        """The fields of `Mover`."""
        return as_mover(self._get("mover", 'in "movers"'))

    @property
    def coefficients(self) -> ca.SX:
        """4 x 6, of the piece's offset and yaw."""
        return self._get("coefficients", "once a piece")

    @property
    def duration(self) -> ca.SX:
        """s, of the piece."""
        return self._get("duration", "once a piece")

    @property
    def mean_duration(self) -> ca.SX:
        """s, over the piece's part: the safe pieces or the transition."""
        return self._get("mean_duration", "once a piece")

    @property
    def boundary_offset(self) -> ca.SX:
        """m, the boundary point less the trajectory's start (p_u)."""
        return self._get("boundary_offset", "in the perception segment and at the boundary")

    @property
    def boundary_shift(self) -> ca.SX:
        """m, how far the boundary point has moved from its first guess (p_u - p_u0)."""
        return self.boundary_offset - (self.look.boundary_point - self.origin)

    @property
    def start_share(self) -> ca.SX:
        """Where the perception segment starts, as a share from 0 to 1 (rho)."""
        return self._get("start_share", "in the perception segment")

    @property
    def view_penalty(self) -> ca.SX:
        """The weighted sum of the "view" terms, before the gate."""
        return self._get("view_penalty", 'in "view_end"')

    @cached_property
    def target_offset(self) -> ca.SX:
        """m, the visibility point less the trajectory's start (p_v)."""
        sweep = (2 * self._get("segment_share", "in the perception segment") - 1) * self.look.sweep
        return (self.look.target - self.origin) + self.look.follow * self.boundary_shift + sweep

    @cached_property
    def sensor_offset(self) -> ca.SX:
        """m, the sensor's place less the trajectory's start (p_S)."""
        return self.offset + self.attitude.rotation @ self.sensor.position

    @cached_property
    def target_in_sensor(self) -> ca.SX:
        """m, the visibility point in the sensor's frame."""
        return self._to_sensor(self.target_offset)

    def in_sensor_frame(self, position: ca.SX) -> ca.SX:
        """Return a `position` in the world as the sensor has it, in metres: x forward, y left, z up."""
        return self._to_sensor(position - self.origin)

    def _to_sensor(self, offset: ca.SX) -> ca.SX:
        in_body = self.attitude.rotation.T @ (offset - self.offset)
        return visibility.mount(self.sensor).T @ (in_body - self.sensor.position)
