"""The flatness map with drag: from position, yaw and their derivatives to attitude, body rate and thrust."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.config.vehicle import GRAVITY, Vehicle
from flap_nlp.errors import InputError
from flap_nlp.trajectory import Array

__all__ = ["AttitudeStates", "attitude_states"]

SPEED_SMOOTHING = 1e-4  # m^2/s^2 (eps_v)
_FREE_FALL = 1e-4  # m/s^2: with less thrust than this the axis is taken as vertical
_INVERTED = 1e-6  # 1 + z_b . e3 is held above this, where the Hopf chart has its pole
_CHUNK = 12  # samples a call


@dataclass(frozen=True, eq=False)
class Attitude:
    """The flatness map at one state, as expressions."""

    thrust_axis: ca.SX  # (3,) unit (z_b)
    thrust: ca.SX  # N (f)
    quaternion: ca.SX  # (4,) w, x, y, z; body to world (q)
    rotation: ca.SX  # (3, 3) body to world (R)
    body_rate: ca.SX  # (3,) rad/s in the body frame (omega)
    body_rate_squared: ca.SX  # |omega|^2, which needs no sine of the yaw


@dataclass(frozen=True, eq=False)
class AttitudeStates:
    """The flatness map at n states, as numbers."""

    rotation: Array  # (n, 3, 3) body to world
    quaternion: Array  # (n, 4) w, x, y, z
    body_rate: Array  # (n, 3) rad/s
    thrust: Array  # (n,) N
    tilt: Array  # (n,) rad


def attitude(vehicle: Any, state: ca.SX, gravity: float = GRAVITY, smoothing: float = SPEED_SMOOTHING) -> Attitude:
    """`state` is 4 x 4: x, y, z and yaw down, and their derivatives 0 to 3 across. `vehicle` may hold symbols."""
    return Attitude(*_flatness_map(gravity, smoothing)(ca.vertcat(*_model(vehicle)), state))


def attitude_states(vehicle: Vehicle, samples: ArrayLike) -> AttitudeStates:
    """Return the attitude, body rate and thrust that a `vehicle` needs to fly through some states.

    `samples` is an (n, 4, 4) array from `Trajectory.sample`. Another shape raises `InputError`.
    """
    states = np.asarray(samples, float)
    if states.shape[-2:] != (4, 4):
        raise InputError(f"samples must have the shape (n, 4, 4), not {states.shape}")
    shape, count = states.shape[:-2], states.size // 16
    chunks = -(-count // _CHUNK)
    inputs, outputs = np.zeros((chunks * _CHUNK, 20)), np.empty((chunks * _CHUNK, 18))
    inputs[:, :4] = _model(vehicle)
    inputs[:count, 4:] = states.reshape(count, 16)
    buffer, evaluate = _numeric_map().buffer()
    for first in range(0, count, _CHUNK):
        buffer.set_arg(0, inputs[first : first + _CHUNK].data)
        buffer.set_res(0, outputs[first : first + _CHUNK].data)
        evaluate()
    rows = outputs[:count].reshape(*shape, 18)
    return AttitudeStates(
        rows[..., :9].reshape(*shape, 3, 3), rows[..., 9:13], rows[..., 13:16], rows[..., 16], rows[..., 17]
    )


def _model(vehicle: Any) -> list[Any]:
    return [vehicle.mass, vehicle.horizontal_drag, vehicle.vertical_drag, vehicle.parasitic_drag]


def _product(left: ca.SX, right: ca.SX) -> ca.SX:
    """Hamilton's product."""
    return ca.vertcat(
        left[0] * right[0] - ca.dot(left[1:], right[1:]),
        left[0] * right[1:] + right[0] * left[1:] + ca.cross(left[1:], right[1:]),
    )


def _rotation(quaternion: ca.SX) -> ca.SX:
    skew = ca.skew(quaternion[1:])
    return ca.SX.eye(3) + 2 * (quaternion[0] * skew + skew @ skew)


def _direction(force: ca.SX) -> ca.SX:
    """The unit vector along `force`, kept off the two places where the attitude is undefined."""
    force = ca.if_else(ca.sumsqr(force) < _FREE_FALL**2, ca.DM([0, 0, _FREE_FALL]), force)
    axis = force / ca.norm_2(force)
    beside_pole = ca.DM([np.sqrt(_INVERTED * (2 - _INVERTED)), 0, _INVERTED - 1])
    return ca.if_else(axis[2] < _INVERTED - 1, beside_pole, axis)


@cache
def _flatness_map(gravity: float, smoothing: float) -> ca.Function:
    model, state = ca.SX.sym("model", 4), ca.SX.sym("state", 4, 4)
    mass, horizontal_drag, vertical_drag, parasitic_drag = ca.vertsplit(model)
    velocity, acceleration, yaw, yaw_rate = state[:3, 1], state[:3, 2], state[3, 0], state[3, 1]
    up = ca.DM([0, 0, 1])

    airflow = (1 + parasitic_drag * ca.sqrt(ca.sumsqr(velocity) + smoothing)) * velocity  # sigma v
    lift = acceleration + gravity * up
    axis = _direction(lift + horizontal_drag / mass * airflow)
    thrust = ca.dot(axis, mass * lift + vertical_drag * airflow)

    tilt = ca.vertcat(1 + axis[2], -axis[1], axis[0], 0)  # q_z before it is normalised
    tilt_squared = 2 * tilt[0]
    heading = ca.vertcat(ca.cos(yaw / 2), 0, 0, ca.sin(yaw / 2))  # q_psi
    quaternion = _product(tilt / ca.sqrt(tilt_squared), heading)

    # omega = 2 q^-1 dq/dt is the rate of the tilt plus the yaw rate, turned by the yaw.
    tilt_rate = ca.jtimes(tilt, ca.vec(state[:3, 1:3]), ca.vec(state[:3, 2:4]))
    unturned = _product(ca.vertcat(tilt[0], -tilt[1:]), tilt_rate)[1:] * (2 / tilt_squared) + yaw_rate * up
    body_rate = _rotation(heading).T @ unturned

    outputs = [axis, thrust, quaternion, _rotation(quaternion), body_rate, ca.sumsqr(unturned)]
    return ca.Function("flatness", [model, state], outputs, {"cse": True})


@cache
def _numeric_map() -> ca.Function:
    row = ca.SX.sym("row", 20)
    flatness = _flatness_map(GRAVITY, SPEED_SMOOTHING)
    axis, thrust, quaternion, rotation, body_rate, _ = flatness(row[:4], ca.reshape(row[4:], 4, 4))
    tilt = ca.atan2(ca.norm_2(axis[:2]), axis[2])
    outputs = ca.densify(ca.vertcat(ca.vec(rotation.T), quaternion, body_rate, thrust, tilt))
    return ca.Function("attitude_states", [row], [outputs]).map(_CHUNK)
