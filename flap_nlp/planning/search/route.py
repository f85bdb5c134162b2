"""A goal, a route to it, and what the map says of a route."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.mapping.room import close_clearances
from flap_nlp.mapping.space import Space, clearances
from flap_nlp.planning.parameters import PATH_STEP, SLACK, TOLERANCE, DerivedParameters
from flap_nlp.planning.search.polyline import Polyline, norms
from flap_nlp.trajectory import Array

NARROWS_REACH = 6.0  # cells round a narrow passage in which the close measure applies
NEAR_END = 4.0  # cells round a start or a goal in which a route may lie inside a margin, as that end may


class Goal(NamedTuple):
    """Where a route ends."""

    place: Array  # (3,) m
    yaw: float | None = None  # rad, to come to rest with
    velocity: Array | None = None  # (3,) m/s, to pass it with; None to stop there
    is_by_seen_space: bool = False  # whether the route must keep to it, if any route can


@dataclass(frozen=True, eq=False)
class Route:
    """From the vehicle to the goal. It keeps clear of known obstacles, and may run through unknown space."""

    path: Polyline  # m
    goal: Goal  # where it ends
    narrows: Array = field(default_factory=lambda: np.zeros((0, 3)))  # m, places that only the close measure passes

    def through(self, *corners: Array) -> "Route":
        """Return a route to the same goal through other `corners`, each an (n, 3) array in metres."""
        return replace(self, path=Polyline(np.concatenate(corners)))


class Obstruction(Enum):
    """Why there is no route."""

    GOAL_WALLED_IN = auto()
    START_WALLED_IN = auto()
    FENCE = auto()  # obstacles and the fence together
    FAILED_LOOKS = auto()  # routes remain, but only where looks have kept failing
    SEARCH_LIMIT = auto()

    @property
    def is_proven(self) -> bool:
        """Whether no route exists even through unknown space."""
        return self not in (Obstruction.FAILED_LOOKS, Obstruction.SEARCH_LIMIT)


class Blockage(NamedTuple):
    """Metres along a route; None where it does not happen."""

    entry: float | None  # to where unknown cells first block it
    hit: float | None  # to where an obstacle first does


def are_narrow(params: DerivedParameters, route: Route, points: Array) -> NDArray[np.bool_]:
    """Return which of some points lie by the route's narrow passages."""
    return norms(points[:, None] - route.narrows).min(axis=1, initial=np.inf) < NARROWS_REACH * params.voxel


def find_blockage(space: Space, params: DerivedParameters, route: Route, start: float, end: float) -> Blockage:
    """Return where unknown cells and obstacles first block the stretch between two distances along a route."""
    distances, points = route.path.sampled(PATH_STEP * params.voxel, start, end)
    solid, unseen = clearances(space, points, params.passable + TOLERANCE * params.voxel)
    is_blocked = unseen < np.minimum(solid, params.passable)  # unknown cells behind a surface are not in the way
    if len(route.narrows) and (narrow := are_narrow(params, route, points)).any():
        close = close_clearances(space, points[narrow], params.passable)
        solid[narrow] = close.solid
        is_blocked[narrow] = close.unseen < np.minimum(close.solid, params.passable)
    is_hit = solid < params.radius - SLACK * params.voxel  # the optimiser swerves round less
    ends = math.ceil(NEAR_END / PATH_STEP)
    is_hit[:ends] = is_hit[-ends:] = False
    return Blockage(*(float(distances[flags.argmax()]) if flags.any() else None for flags in (is_blocked, is_hit)))
