"""The safety check: whether a trajectory keeps to seen space and to the vehicle's limits.

It trusts nothing about a plan. It reads the map's cells, not the distance fields, and hands back only a part of the
plan that stays in seen-free space (`clearance.py`) and within the limits (`limits.py`), joined to a stop that does too.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.formulation.minco import hermite
from flap_nlp.mapping.space import Space
from flap_nlp.planning.context import YAW, State
from flap_nlp.planning.safety.clearance import FARTHEST, Body, clear_for
from flap_nlp.planning.safety.limits import allowance, envelope_of, flyable_for
from flap_nlp.planning.safety.ramp import ramp
from flap_nlp.planning.safety.stops import STRETCHES, Braking, latest_stop, stop_duration
from flap_nlp.trajectory import Array, Trajectory

LONGEST_PLAN = 600.0  # s
AT_REST = 1e-6  # the greatest velocity and acceleration that count as none
# Cells that come off the body's radius on its own trail. The check adds one back, and the rest is how far an unknown
# cell's corner can reach into the space that the body swept, for a straight line that strays a little from the trail.
TRAIL_ALLOWANCE = 2.25


class Margin(Enum):
    """What the body keeps from. `mapping/room.py` defines the two measures."""

    FULL = auto()  # whole occupied cells, and a cell's width from unknown ones
    CLOSE = auto()  # the same by the close measure, for narrow passages
    TRAIL = auto()  # obstacles by the close measure, within the space that the body itself has been measured in
    OBSTACLES = auto()  # whole occupied cells alone, for unchecked planners and for what a plan may still meet
    CLOSE_OBSTACLES = auto()  # the same by the close measure

    @property
    def of_obstacles(self) -> "Margin":
        """The same margin with unknown space left out."""
        return Margin.OBSTACLES if self in (Margin.FULL, Margin.OBSTACLES) else Margin.CLOSE_OBSTACLES


@dataclass(frozen=True, eq=False)
class Commitment:
    """A trajectory that ends at rest. It follows its plan until `stop_time`, which is None if it does to the end."""

    trajectory: Trajectory
    stop_time: float | None = None
    margin: Margin = Margin.FULL
    caveat: str = ""  # why it is only a best effort; empty if it has passed the check
    ground: float | None = None  # m; a landing is checked against the map `above` this height


class CheckResult(NamedTuple):
    """What would be flown of a plan."""

    plan: Trajectory
    commitment: Commitment | None  # None if no part of it leaves a stop
    flyable: float  # s, until when the plan is within the limits; infinity if as far as was checked
    meets_mover: bool = False  # whether that is why none of it can be flown


def is_sane(plan: Trajectory) -> bool:
    """Whether a plan's numbers are finite, and its durations positive and bounded."""
    return bool(np.isfinite(plan.coefficients).all() and plan.durations.min() > 0 and plan.duration < LONGEST_PLAN)


def ends_at_rest(plan: Trajectory) -> bool:
    return bool(np.abs(plan.sample(plan.end_time, 2)[1:]).max() < AT_REST)


def straight_line(start: Array, end: Array) -> Trajectory:
    """Return a trajectory between two places, for a check of the space between them. It heeds no limit."""
    ends = np.zeros((2, 3, 4))
    ends[:, 0, :YAW] = start, end
    return Trajectory(hermite(ends[0], ends[1], 1.0)[None], np.ones(1))


def above(space: Space, ground: float | None) -> Space:
    """Return the map without its lower bound, and without the cells that begin at the height `ground` or lower."""
    if ground is None:
        return space
    fence, inside = space.fence.copy(), space.inside.copy()
    fence[0, 2], inside[0, 2] = -FARTHEST, max(math.floor(ground / space.voxel) + 1, inside[0, 2])
    return space._replace(fence=fence, inside=inside)


class TrajectoryChecker:
    """Checks trajectories for a body of `radius`. Limits may be passed by the share `tolerance`."""

    def __init__(self, vehicle: Vehicle, radius: float, braking: Braking, tolerance: float = 0.0) -> None:
        self.radius = radius
        self._bare_radius = vehicle.radius  # with no tracking error
        self._braking = braking
        self._envelope = envelope_of(vehicle, tolerance)

    def commit(
        self, space: Space, plan: Trajectory, start: State, until: float, margin: Margin = Margin.FULL
    ) -> CheckResult:
        """Pass all of a plan that ends at rest; otherwise as much as leaves a stop, up to the time `until`."""
        if not is_sane(plan):
            return CheckResult(plan, None, plan.start_time)
        envelope = allowance(self._envelope, start.array)
        pieces = plan.coefficients, plan.durations
        rests = ends_at_rest(plan)
        wanted = min(until - plan.start_time, plan.duration)
        checked = np.inf if rests else wanted
        flyable = flyable_for(envelope, *pieces, start.array, checked)
        if flyable == 0:
            return CheckResult(plan, None, plan.start_time)
        clear = self._clear_for(space, plan, margin, min(flyable, checked))
        if rests and flyable == clear == np.inf:
            return CheckResult(plan, Commitment(plan, None, margin), np.inf)

        body = self._body(plan, margin)
        followed, *stop = latest_stop(space, body, envelope, self._braking, *pieces, min(flyable, clear, wanted))
        if followed < 0:
            return CheckResult(plan, None, plan.start_time + flyable)
        stop_time = plan.start_time + followed
        lead = [plan.between(plan.start_time, stop_time)] if followed > 0 else []
        trajectory = Trajectory.join([*lead, Trajectory(stop[0], stop[1], stop_time)])
        return CheckResult(plan, Commitment(trajectory, stop_time, margin), plan.start_time + flyable)

    def clear_until(self, space: Space, trajectory: Trajectory, margin: Margin = Margin.FULL) -> float:
        """Return until when the body keeps its margin; infinity if always. One that starts inside may go no deeper."""
        return trajectory.start_time + self._clear_for(space, trajectory, margin, np.inf)

    def margin_kept(self, space: Space, trajectory: Trajectory) -> Margin | None:
        """Return the full margin if a trajectory keeps it throughout, or else the close one; None if neither."""
        margins = Margin.FULL, Margin.CLOSE
        return next((margin for margin in margins if self.clear_until(space, trajectory, margin) == np.inf), None)

    def flyable_until(self, plan: Trajectory, start: State) -> float:
        """Return until when a plan runs on from `start` with no jump and within the limits; infinity if always."""
        if not is_sane(plan):
            return plan.start_time
        envelope = allowance(self._envelope, start.array)
        return plan.start_time + flyable_for(envelope, plan.coefficients, plan.durations, start.array, np.inf)

    def stop_duration(self, state: State) -> float:
        """Estimate the least time in which the vehicle can stop."""
        return float(stop_duration(self._braking, state.array))

    def quickest_stop(self, state: State, time: float, aside: Array | None = None) -> Trajectory | None:
        """Return a stop within the limits, wherever it leads. It ends `aside` metres from where a straight one does."""
        shortest = self.stop_duration(state)
        for stretch in STRETCHES:
            stop = ramp(state.array, None, stretch * shortest, time)
            if aside is not None:
                end = State.on(stop, stop.end_time)
                stop = ramp(state.array, np.append(end.position + aside, end.yaw), stop.duration, time)
            if self.flyable_until(stop, state) == np.inf:
                return stop
        return None

    def _clear_for(self, space: Space, trajectory: Trajectory, margin: Margin, until: float) -> float:
        bodies = [self._body(trajectory, margin)]
        if margin is Margin.TRAIL:
            core = self._bare_radius - TRAIL_ALLOWANCE * space.voxel
            bodies = [self._body(trajectory, margin.of_obstacles), bodies[0]._replace(radius=core)]
        return min(clear_for(space, body, trajectory.coefficients, trajectory.durations, until) for body in bodies)

    def _body(self, trajectory: Trajectory, margin: Margin) -> Body:
        x, y, z, _ = trajectory.coefficients[0, 0].tolist()
        is_close = margin.of_obstacles is Margin.CLOSE_OBSTACLES
        return Body(self.radius, is_close, avoids_unknown=margin is not margin.of_obstacles, anchor=(x, y, z))
