"""The data of one trajectory problem. All of it is read at run time: changing it compiles nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.config.sensor import Sensor
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.trajectory import Array

MAX_MOVERS = 8  # in one problem
GATES = ("braking", "on", "off")
# The vehicle's limits that may be unset. In the run-time data, and so in C, an unset one is 0.
OPTIONAL_LIMITS = (
    *("max_acceleration", "max_jerk", "max_yaw_rate", "max_climb_speed", "max_descent_speed"),
    *("max_vertical_acceleration", "max_vertical_jerk"),
)


@dataclass(frozen=True, eq=False)
class Grid:
    """A signed distance field, read by trilinear interpolation.

    Outside the grid nothing reads as safe: the field is capped at five times the distance to the grid's nearest face.
    """

    values: NDArray[np.float32]  # (nx, ny, nz) m, read in place
    origin: Array  # (3,) m, where values[0, 0, 0] was taken
    voxel: float  # m


@dataclass(frozen=True)
class Tuning:
    """Margins and weights. A term that `weights` leaves out has its declared weight; a weight of 0 switches it off."""

    safe_distance: float = 0.3  # m (d_s)
    boundary_distance: float = 0.5  # m (d_Bs_max)
    braking_acceleration: float = 4.0  # m/s^2 (a_max)
    braking_margin: float = 0.5  # m (d_m)
    gate_width: float = 0.3  # m (eps_a)
    gate: str = "braking"  # or "on", "off": whether visibility counts near the boundary only, always, or never
    shortest_share: float = 0.3  # of the mean duration in a piece's part (eps_low)
    longest_share: float = 2.5  # (eps_upp)
    view_share: float = 1.0  # the middle share of each field of view that counts as seeing
    limit_share: float = 1.0  # the share of the vehicle's limits that the penalties allow
    intervals: int = 10  # quadrature intervals a piece (n)
    look_intervals: int = 8  # quadrature intervals of the perception segment (kappa)
    weights: Mapping[str, float] = field(default_factory=dict)
    squared_view: bool = False  # the paper's (angle - middle)^2 - half^2, in place of the angle beyond the edge
    parameters: Mapping[str, ArrayLike] = field(default_factory=dict)  # values for those that a user's terms declare
    mover_distance: float = 0.7  # m from the vehicle's centre to a mover's surface


@dataclass(frozen=True, eq=False)
class Mover:
    """A thing that moves at a steady velocity: every point within `radius` of an upright line of length `height`."""

    position: Array  # (3,) m, the middle of that line
    velocity: Array  # (3,) m/s
    radius: float  # m
    height: float = 0.0  # m; with 0 it is a ball
    spread: float = 0.0  # m/s at which the radius grows, for want of knowing the velocity


@dataclass(frozen=True, eq=False)
class Look:
    """What the perception segment must see, and the boundary that the vehicle must be able to brake for.

    At the share s of the segment the visibility point is `target + follow * (p_u - boundary_point) + (2s - 1) * sweep`.
    The paper has `target = boundary_point - d_Bs_max * normal`, `follow = 1`, no sweep and `view_axis = normal`.
    """

    boundary_point: Array  # (3,) m (p_u0)
    normal: Array  # (3,) unit, toward the safe side (n_u)
    target: Array  # (3,) m
    view_axis: Array  # (3,) unit, from the target toward where it can be seen from
    view_sine: float  # least cosine between that axis and the direction to the sensor (sin theta_v)
    duration: float = 0.3  # s (T_p)
    follow: float = 1.0  # how far the target moves with the boundary point, from 0 to 1
    sweep: Array = field(default_factory=lambda: np.zeros(3))  # (3,) m
    start_share: float = 0.5  # first guess of rho
    free_start: bool = True  # if not, rho stays at start_share, which may then be 0 or 1


@dataclass(frozen=True, eq=False)
class Problem:
    """A trajectory to optimise, with its first guess.

    The first `safe_pieces` keep to `safe_field`; the rest, the transition, keep to `obstacle_field`. With a look and
    a transition, the last safe waypoint is the boundary point p_u and moves in the boundary plane. With a look and
    no transition, p_u stays at `look.boundary_point`. With no look this is the plain MINCO problem.
    """

    vehicle: Vehicle  # whose model and limits the terms use
    sensors: tuple[Sensor, ...]  # at least one
    tuning: Tuning  # the margins and the weights
    start: Array  # (4, 4): pose, velocity, acceleration and the jerk to match, each in x, y, z, yaw
    waypoints: Array  # (pieces, 4): the pose at each piece's end; the last position is fixed
    durations: Array  # (pieces,) s
    safe_pieces: int
    safe_field: Grid  # E_s
    obstacle_field: Grid  # E_u, on the same lattice
    look: Look | None = None  # the perception segment, if there is one
    end_velocity: Array = field(default_factory=lambda: np.zeros(3))  # m/s; a first guess if free
    free_end_velocity: bool = False  # whether the solver chooses it
    free_end_yaw: bool = True  # likewise
    movers: tuple[Mover, ...] = ()  # as they are at the trajectory's start
