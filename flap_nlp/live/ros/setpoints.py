"""A set-point in the messages of other controllers. Each is filled by field name, since their versions differ."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from flap_nlp.config.vehicle import GRAVITY, Vehicle
from flap_nlp.formulation.flatness import AttitudeStates, attitude_states
from flap_nlp.io.recordings.options import UPRIGHT
from flap_nlp.live.layouts import Fields, Message, components, header, trajectory_point
from flap_nlp.live.outputs import Setpoint
from flap_nlp.live.ros.config import RosOptions
from flap_nlp.planning.context import YAW, wrapped
from flap_nlp.trajectory import Array

_TO_NED = UPRIGHT["-z"].T  # from east-north-up
_LOCAL_FRAME = 1  # PositionTarget.FRAME_LOCAL_NED; MAVROS takes east-north-up for it, and turns that
_READY = 1  # PositionCommand.TRAJECTORY_STATUS_READY
_MICRO = 10**6
SETTLING_POINTS = 100  # at rest, a second's worth, that are still sent so that the vehicle arrives
_AT_REST = 1e-6


class _Flown:
    """A set-point, with the attitude and thrust that fly it."""

    def __init__(self, setpoint: Setpoint, vehicle: Vehicle) -> None:
        self.setpoint, self.vehicle = setpoint, vehicle

    @cached_property
    def attitude(self) -> AttitudeStates:
        point, state = self.setpoint, np.zeros((4, 4))
        state[:, :YAW] = point.position, point.velocity, point.acceleration, point.jerk
        state[:2, YAW] = point.yaw, point.yaw_rate
        return attitude_states(self.vehicle, state)

    @property
    def push(self) -> float:
        """The thrust for each kilogram."""
        return float(self.attitude.thrust / self.vehicle.mass)

    @property
    def with_drag(self) -> Array:
        """The acceleration that the thrust would give in a vacuum."""
        return self.attitude.rotation[:, 2] * self.push - np.array([0, 0, GRAVITY])

    @property
    def angles(self) -> tuple[float, float, float]:
        """Roll, pitch and heading."""
        nose, left, up = self.attitude.rotation.T
        return math.atan2(left[2], up[2]), math.atan2(-nose[2], math.hypot(*nose[:2])), math.atan2(nose[1], nose[0])


def setpoint_messages(
    setpoint: Setpoint, frame: str, vehicle: Vehicle, options: RosOptions
) -> Iterator[tuple[str, Message]]:
    """Yield each message that the options ask for, with the key of its topic."""
    yield "setpoint", trajectory_point(setpoint, frame)
    flown, head = _Flown(setpoint, vehicle), {"header": header(setpoint.time, frame)}
    for package in options.outputs:
        if package == "mavros_msgs":
            yield (
                "position_target",
                Message("mavros_msgs/PositionTarget", head | _mavros(flown, options.mavros_firmware == "px4")),
            )
        elif package == "px4_msgs":
            stamp = {"timestamp": max(round(setpoint.time * _MICRO), 0)}
            yield "offboard_control_mode", Message("px4_msgs/OffboardControlMode", stamp | {"position": True})
            yield "trajectory_setpoint", Message("px4_msgs/TrajectorySetpoint", stamp | _px4(flown))
        else:
            gains = {"kx": list(options.position_gains), "kv": list(options.velocity_gains)}
            yield "position_command", Message(f"{package}/PositionCommand", head | gains | _position_command(flown))


class CommandPause:
    """Holds PositionCommand back while the set-point rests.

    px4ctrl refuses to hover, take off or land while commands arrive, and hovers by itself when they stop.
    """

    def __init__(self, options: RosOptions) -> None:
        self._is_wanted, self._rested = options.pause_at_rest, SETTLING_POINTS

    def holds(self, key: str, setpoint: Setpoint) -> bool:
        """Return whether the message for this topic and this set-point is to be left out."""
        if key != "position_command" or not self._is_wanted:
            return False
        moves = np.abs([*setpoint.velocity, *setpoint.acceleration, setpoint.yaw_rate]).max() > _AT_REST
        self._rested = 0 if moves else self._rested + 1
        return self._rested > SETTLING_POINTS


def _mavros(flown: _Flown, is_px4: bool) -> Fields:
    point = flown.setpoint
    return {
        "coordinate_frame": _LOCAL_FRAME,
        "position": components(point.position),
        "velocity": components(point.velocity),
        "acceleration_or_force": components(flown.with_drag if is_px4 else point.acceleration),
        "yaw": flown.angles[2] if is_px4 else point.yaw,
        "yaw_rate": point.yaw_rate,
    }


def _px4(flown: _Flown) -> Fields:
    """Return the fields of a TrajectorySetpoint.

    PX4 turns the acceleration straight into thrust. Until 1.14 it named each axis of the position and velocity.
    """
    point = flown.setpoint
    rows = np.array([point.position, point.velocity, flown.with_drag, point.jerk]) @ _TO_NED.T
    fields: Fields = dict(zip(("position", "velocity", "acceleration", "jerk"), rows.tolist(), strict=True))
    fields |= dict(zip(("x", "y", "z", "vx", "vy", "vz"), rows[:2].ravel().tolist(), strict=True))
    return fields | {"yaw": wrapped(math.pi / 2 - flown.angles[2]), "yawspeed": -point.yaw_rate}


def _position_command(flown: _Flown) -> Fields:
    """Return the fields of a PositionCommand.

    EGO-Planner's has the first few of SUPER's fields.
    """
    point = flown.setpoint
    return {
        **{name: components(getattr(point, name)) for name in ("position", "velocity", "acceleration", "jerk")},
        "yaw": point.yaw,
        "yaw_dot": point.yaw_rate,
        "trajectory_flag": _READY,
        "trajectory_id": 1,
        "attitude": components(flown.angles),
        "angular_velocity": components(flown.attitude.body_rate),
        "thrust": {"z": flown.push},
        "vel_norm": math.hypot(*point.velocity),
        "acc_norm": math.hypot(*point.acceleration),
    }
