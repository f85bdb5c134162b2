"""A trajectory as the rows of SET_POSITION_TARGET_LOCAL_NED."""

import math

import numpy as np
from pymavlink.dialects.v20 import common as mav

from flap_nlp.config.vehicle import GRAVITY, Vehicle
from flap_nlp.formulation.flatness import attitude_states
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.mavlink.firmware import PX4, Firmware, Parameters
from flap_nlp.live.mavlink.halting import halt
from flap_nlp.live.mavlink.registration import Slip, fading
from flap_nlp.live.mavlink.telemetry import FLIP
from flap_nlp.planning.context import YAW, wrapped
from flap_nlp.trajectory import Array, Trajectory

Rows = list[list[float]]

SPACING = 0.05  # s between rows; straight lines between them err by under a millimetre
REST = 2.0  # s for which a table goes on at rest
_LEAST_GAIN = 2.0  # 1/s, of an attitude loop that can fly
EVERYTHING = 0  # type masks
ONLY_VELOCITY = (
    mav.POSITION_TARGET_TYPEMASK_X_IGNORE
    | mav.POSITION_TARGET_TYPEMASK_Y_IGNORE
    | mav.POSITION_TARGET_TYPEMASK_Z_IGNORE
    | mav.POSITION_TARGET_TYPEMASK_YAW_IGNORE
)


class Setpoints:
    """Turns a trajectory into a table of set-points for one firmware.

    PX4 hands velocity and acceleration straight to its controllers, so they must hold all that those would miss.

    ArduCopter integrates them into a target of its own, which anything added would push off the path.
    """

    def __init__(self, vehicle: Vehicle, firmware: Firmware, parameters: Parameters) -> None:
        self._vehicle, self._is_px4, self._parameters = vehicle, firmware is PX4, parameters
        self._limits = firmware.limits(parameters)

    def tables(self, trajectory: Trajectory, start: float, frame: Alignment, slip: Slip) -> tuple[Rows, Rows | None]:
        """Return a trajectory's set-points from `start` to rest, and those of a sooner halt on it if there is one.

        `frame` is the trajectory's in the autopilot's, with z up.
        """
        duration = max(trajectory.end_time - start, 0.0) + REST
        times = start + SPACING * np.arange(math.ceil(duration / SPACING) + 1)
        rows, halted = self._rows(times, trajectory.sample(times), frame, slip), halt(trajectory, times, self._limits)
        return rows, None if halted is None else self._rows(times, halted, frame, slip)

    def _rows(self, times: Array, states: Array, frame: Alignment, slip: Slip) -> Rows:
        states[..., :YAW] = frame.turn(states[..., :YAW])
        states[:, 0] += [*frame.offset, frame.yaw]
        velocity, acceleration, yaw = states[:, 1, :YAW], states[:, 2, :YAW], states[:, 0, YAW]
        if self._is_px4:
            share = fading(times - times[0])[:, None]
            velocity = velocity + share * slip.velocity
            acceleration, yaw = self._push_and_heading(times, states)
            acceleration[:, :2] += share * slip.acceleration[:2]  # an error of the tilt spares the vertical
        yaw = yaw + (wrapped(yaw[0]) - yaw[0])  # it runs on unwrapped, so that it can be interpolated
        vectors = (FLIP * each for each in (states[:, 0, :YAW], velocity, acceleration))
        return np.column_stack([*vectors, -yaw, -states[:, 1, YAW]]).tolist()

    def _push_and_heading(self, times: Array, states: Array) -> tuple[Array, Array]:
        """Return the thrust as an acceleration, with the drag in it; and PX4's yaw, which is the nose's heading.

        The level part is asked for early, by the time that tilting takes, and with what the damping will take off it.
        """
        attitude = attitude_states(self._vehicle, states)
        push = attitude.rotation[:, :, 2] * attitude.thrust[:, None] / self._vehicle.mass - [0, 0, GRAVITY]
        lag, damping = 1 / max(self._parameters["MC_ROLL_P"], _LEAST_GAIN), self._parameters["MPC_XY_VEL_D_ACC"]
        for axis in range(2):
            push[:, axis] = np.interp(times + lag, times, push[:, axis] + damping * states[:, 2, axis])
        nose = attitude.rotation[:, :, 0]
        return push, np.unwrap(np.arctan2(nose[:, 1], nose[:, 0]))


def resting(position: Array, yaw: float) -> Rows:
    """Return a table of two set-points at rest, at a pose in the autopilot's frame with z up."""
    return [[*(FLIP * position).tolist(), *[0.0] * 6, -yaw, 0.0]] * 2
