"""The optimiser's unconstrained variables, and their maps to waypoints, durations and the look's start.

Every problem lays out the same *slots*: x, y, z, yaw and tau for each piece, then the end velocity and the look's
start. Its *variables* are the slots that it leaves free, in that order.
"""

from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.errors import InputError
from flap_nlp.formulation.data import Data
from flap_nlp.formulation.problem import Problem
from flap_nlp.formulation.smooth import greater, lesser
from flap_nlp.trajectory import Array

PIECE_SLOTS = 5
TAIL_SLOTS = 4
_LEAST_SLACK = 1e-2  # how near its bound a first guess of a duration (s) or of rho may be


class Role(NamedTuple):
    """A piece's place in the trajectory."""

    is_safe: ca.SX
    is_first: ca.SX
    is_last: ca.SX
    ends_on_plane: ca.SX
    part_pieces: ca.SX


def roles(problem: Problem) -> Array:
    """The `Role` of each piece, a column each."""
    pieces, safe = len(problem.durations), problem.safe_pieces
    index = np.arange(pieces)
    on_plane = (index == safe - 1) & (problem.look is not None and safe < pieces)
    return np.array(
        [index < safe, index == 0, index == pieces - 1, on_plane, np.where(index < safe, safe, pieces - safe)], float
    )


def free_slots(problem: Problem) -> NDArray[np.intp]:
    """Which slots are variables."""
    free = np.ones((len(problem.durations), PIECE_SLOTS), bool)
    free[:, 2] = Role(*roles(problem)).ends_on_plane == 0
    free[-1, :4] = False, False, False, problem.free_end_yaw
    tail = [problem.free_end_velocity] * 3 + [problem.look is not None and problem.look.free_start]
    return np.flatnonzero(np.append(free, tail))


def variable_names(problem: Problem) -> list[str]:
    """A name for each variable. Positions are offsets from the start."""
    names = []
    for piece, on_plane in enumerate(Role(*roles(problem)).ends_on_plane):
        position = ["zeta[0]", "zeta[1]", ""] if on_plane else [f"{axis}[{piece}]" for axis in "xyz"]
        names += [*position, f"yaw[{piece}]", f"tau[{piece}]"]
    names += ["end_vx", "end_vy", "end_vz", "varrho"]
    return [names[slot] for slot in free_slots(problem)]


def as_variables(values: ArrayLike, size: int) -> Array:
    """A caller's variables as a contiguous vector."""
    point = np.ascontiguousarray(values, float)
    if point.shape != (size,):
        raise InputError(f"this problem has {size} variables, not an array of shape {point.shape}")
    return point


def waypoint(data: Data, slots: ca.SX, role: Role) -> tuple[ca.SX, ca.SX]:
    """The offset and yaw at a piece's end, and its duration."""
    on_plane = (data.look.boundary_point - data.origin) + _plane_basis(data.look.normal) @ slots[:2]
    tau = slots[4]
    slack = ca.if_else(tau > 0, (tau / 2 + 1) * tau + 1, 1 / ((tau / 2 - 1) * tau + 1))
    pose = ca.vertcat(ca.if_else(role.ends_on_plane, on_plane, slots[:3]), slots[3])
    return pose, _least_duration(data, role) + slack


def piece_slots(data: Data, pose: ca.SX, duration: ca.SX, role: Role) -> ca.SX:
    """The inverse of `waypoint`, from a pose in the world frame. It projects on the plane and keeps the lower bound."""
    in_plane = ca.vertcat(_plane_basis(data.look.normal).T @ (pose[:3] - data.look.boundary_point), 0)
    slack = greater(duration - _least_duration(data, role), _LEAST_SLACK)
    root = ca.sqrt(2 * greater(slack, 1 / slack) - 1)
    tau = ca.if_else(slack > 1, root - 1, 1 - root)
    return ca.vertcat(ca.if_else(role.ends_on_plane, in_plane, pose[:3] - data.origin), pose[3], tau)


def look_start(data: Data, slot: ca.SX, safe_duration: ca.SX) -> tuple[ca.SX, ca.SX]:
    """rho and t_as. The logistic function is written with tanh, which cannot overflow."""
    share = ca.if_else(data.look.free_start, (1 + ca.tanh(slot / 2)) / 2, data.look.start_share)
    return share, share * (safe_duration - data.look.duration)


def tail_slots(data: Data, end_velocity: ca.SX) -> ca.SX:
    """The first guess of the slots that follow the pieces'."""
    share = lesser(greater(data.look.start_share, _LEAST_SLACK), 1 - _LEAST_SLACK)
    return ca.vertcat(end_velocity, ca.log(share / (1 - share)))


def _least_duration(data: Data, role: Role) -> ca.SX:
    return role.is_safe * ca.if_else(data.has_look, data.look.duration / greater(data.safe_pieces, 1), 0)


def _plane_basis(normal: ca.SX) -> ca.SX:
    """Two orthonormal columns. Unless the plane is nearly level, the first is horizontal."""
    across = ca.cross(ca.if_else(normal[2] ** 2 < 0.8, ca.DM([0, 0, 1]), ca.DM([0, 1, 0])), normal)
    along = ca.cross(normal, across)
    return ca.horzcat(across / ca.norm_2(across), along / ca.norm_2(along))
