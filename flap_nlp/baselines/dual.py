"""What FM and SUPER share: a trajectory that explores as if unknown space were free, and a backup that stops short."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from flap_nlp.baselines.common import INSIDE, NARROW_VIEW, Baseline, hop, optimistic_leg, reweighted, sampled
from flap_nlp.formulation.problem import Grid, Problem
from flap_nlp.mapping.fields import Fields
from flap_nlp.mapping.space import UNKNOWN_PAD, clearances
from flap_nlp.planning.command import Plan
from flap_nlp.planning.context import YAW, PlanningContext, State
from flap_nlp.planning.parameters import PACES, RETRY_PERIOD, DerivedParameters
from flap_nlp.planning.problem.hop import yaw_toward
from flap_nlp.planning.problem.posing import pose_problem
from flap_nlp.planning.search.polyline import length, norms
from flap_nlp.planning.search.route import Route
from flap_nlp.planning.strategy import Proposal, Toolkit, Trigger
from flap_nlp.planning.viewpoint.leg import Leg
from flap_nlp.trajectory import Array, Trajectory

PERIOD = 0.3  # s between plans at full speed, unless the backup is about to begin or an obstacle is found
STAND_OFF = 4  # cells short of unknown space, from where a forward sensor takes in the width of the body
_STALL = 0.7  # s at the normal pace; a gentler one takes longer to set off
_MOST_SLOWNESS = 9  # by which a limit on tilt is taken to slow it, for the period
_BACKUP_PIECES = 2
_SLACK = 0.3  # cells by which a backup may cut into the margin that its exploration kept


@dataclass(frozen=True, eq=False)
class Exploration:
    """Samples of an exploring trajectory, as far as it is known to be free."""

    times: Array
    states: Array
    along: Array  # m flown at each
    room: Grid  # the field that a backup keeps to
    beyond: Array  # m, what a backup ends facing

    def short_of_end(self, distance: float) -> int:
        """The sample that lies this far before the last."""
        return int(np.searchsorted(self.along, self.along[-1] - distance - 1e-9))

    def last_able_to_brake(self, end: int, deceleration: float, margin: float = 0.0) -> int:
        """The last sample that meets the braking criterion (C_sd) for the place of sample `end`; 0 if none does."""
        stops = norms(self.states[: end + 1, 1, :3]) ** 2 / (2 * deceleration) + margin
        return int(np.flatnonzero(stops <= self.along[end] - self.along[: end + 1]).max(initial=0))


class Dual(Baseline, ABC):
    """It commits to the exploring trajectory up to a switching time, and to the backup from there.

    Its backup ends facing the way on or, with our aids, the cells that hold it up.
    """

    def __init__(self, toolkit: Toolkit) -> None:
        super().__init__(toolkit)
        self._is_aided = self.params.settings.aid_baselines
        toolkit.router.keeps_level = self.copes and max(fov.height for fov in self.params.fovs) < NARROW_VIEW
        self._track: list[Array] = []  # the last places passed, two cells apart
        self._moved_at = 0.0  # s
        self._stall = _STALL * PACES["normal"].push / self.params.pace.push  # s
        self._leg: Leg | None = None  # the one being planned

    @abstractmethod
    def backup(self, now: PlanningContext, exploration: Exploration) -> Trajectory | None:
        """From the switching time to rest."""

    @property
    def copes(self) -> bool:
        """Whether it retreats when it stalls, and keeps level with a narrow vertical view while a route does."""
        return True

    @cached_property
    def exploring_params(self) -> DerivedParameters:
        return self.params

    def trigger(self, now: PlanningContext, following: Proposal, since: float) -> Trigger | None:
        if since >= RETRY_PERIOD and self.kit.hit_time(now, following.plan.trajectory, following.leg) < np.inf:
            return Trigger.HIT
        if following.backup is None:  # it retreats, or arrives
            return None
        slowness = min(self.params.speed / self.exploring_params.speed, _MOST_SLOWNESS)
        return Trigger.PERIOD if since >= PERIOD * slowness**0.5 else None

    def plan(self, now: PlanningContext, route: Route, following: Proposal | None) -> Proposal | None:
        leg, safe = optimistic_leg(now.space, self.params, route, now.state)
        self._leg = leg
        if self.copes and (retreat := self._retreat_if_stalled(now, leg)) is not None:
            return retreat
        problem = pose_problem(now.space, self.exploring_params, self._levelled(leg), now.state)
        exploring = self.solved(problem, now.handover)
        return None if exploring is None else self._with_backup(now, exploring, leg, safe)

    def stop_between(self, now: PlanningContext, exploration: Exploration, first: int, end: int) -> Trajectory | None:
        """Optimise a stop from one sample to the place of another. None if it cannot be flown."""
        params, state, along = self.params, State(exploration.states[first]), exploration.along
        distance, shares = along[end] - along[first], np.arange(1, _BACKUP_PIECES + 1) / _BACKUP_PIECES
        rows = np.searchsorted(along, along[first] + distance * (1 - (1 - shares) ** 2) - 1e-9).clip(first, end)
        waypoints = exploration.states[rows, 0]
        turn = yaw_toward(params, waypoints[-1, :3], exploration.beyond, state.yaw) - state.yaw
        waypoints[:, YAW] = state.yaw + turn * shares
        slowing = 2 * distance / (state.speed + np.sqrt(params.acceleration * distance) + 1e-9)
        duration = max(slowing, 1.5 * abs(turn) / params.vehicle.max_body_rate, 0.3)
        durations, room = np.diff(shares, prepend=0) * duration, exploration.room
        problem = Problem(
            params.vehicle, params.sensors, params.tuning, state.array, waypoints, durations, _BACKUP_PIECES,
            room, room, free_end_yaw=params.fovs[0].bearing is None,
        )  # fmt: skip
        stop = self.solved(reweighted(problem, {"jerk_matching": 0}, limit_share=0.93), float(exploration.times[first]))
        return stop if stop is not None and self._free_until(now, stop, _SLACK) == np.inf else None

    @property
    def margin(self) -> float:
        """The clearance from unknown space at which the body just holds no unknown cell's centre."""
        return self.params.radius - UNKNOWN_PAD * self.params.voxel

    def are_unknown(self, now: PlanningContext, way: Array, slack: float) -> NDArray[np.bool_]:
        """Which places along a way are not known to be free. One that starts too near may come no nearer."""
        params = self.params
        unseen = clearances(now.space, way, params.radius).unseen
        return unseen < max(min(self.margin - slack * params.voxel, unseen[0]), INSIDE * params.voxel) - 1e-6

    def backup_room(self, safe: Grid, obstacle: Grid) -> Grid:
        """The field that a backup keeps to."""
        leeway = np.float32(self.params.safe_distance - self.margin - _SLACK * self.params.voxel)
        return replace(safe, values=np.minimum(safe.values + leeway, obstacle.values))

    def _free_until(self, now: PlanningContext, trajectory: Trajectory, slack: float = 0.0) -> float:
        """Until when it is within the limits and in known free space."""
        flyable = self.flyable_until(trajectory)
        if flyable <= trajectory.start_time:
            return flyable
        times, states = sampled(self.params, trajectory)
        inside = np.flatnonzero(self.are_unknown(now, np.ascontiguousarray(states[:, 0, :3]), slack))
        known = float(times[max(inside[0] - 1, 0)]) if len(inside) else np.inf
        return min(known, flyable, self.kit.hit_time(now, trajectory, self._leg))

    def _with_backup(self, now: PlanningContext, exploring: Trajectory, leg: Leg, safe: Grid) -> Proposal | None:
        params, until = self.params, self._free_until(now, exploring)
        if until == np.inf and leg.ends_at_rest:
            return Proposal(Plan(exploring), leg)
        times, states = sampled(params, exploring.between(now.handover, min(until, exploring.end_time)))
        along = np.concatenate([[0], norms(np.diff(states[:, 0, :3], axis=0)).cumsum()])
        room = self.backup_room(safe, leg.fields.obstacle)
        beyond = leg.guide.path.corners[-1]
        if leg.blockers is not None and leg.entry is not None:
            beyond = leg.blockers.centre if self._is_aided else leg.route.path.at(leg.entry + params.tube)
        backup = self.backup(now, Exploration(times, states, along, room, beyond))
        return None if backup is None else Proposal(Plan(exploring), leg, backup)

    def _levelled(self, leg: Leg) -> Leg:
        if (slab := self.kit.router.slab) is None:
            return leg
        grid = leg.fields.obstacle
        heights = grid.origin[2] + grid.voxel * np.arange(grid.values.shape[2])
        headroom = np.minimum(heights - slab[0, 2], slab[1, 2] - heights).astype(np.float32)
        grid = replace(grid, values=np.minimum(grid.values, headroom))
        return replace(leg, fields=Fields(grid, grid))

    def _retreat_if_stalled(self, now: PlanningContext, leg: Leg) -> Proposal | None:
        """Held up by cells that are too near to be in view, it goes a little way back along its track."""
        params, position, yaw = self.params, now.state.position, now.state.yaw
        if not self._track or length(position - self._track[-1]) > 2 * params.voxel:
            self._track, self._moved_at = [*self._track[-30:], position], now.time
        waited = now.time - self._moved_at
        if leg.blockers is None or waited < self._stall or now.state.speed > 0.2 * self.exploring_params.speed:
            return None
        if abs(yaw_toward(params, position, leg.blockers.centre, yaw) - yaw) > 0.3 and waited < 4 * self._stall:
            return None  # the backup is still turning toward them
        reach = self.kit.rng.uniform(5, 15) * params.voxel
        for place in (place for place in self._track if params.voxel < length(place - position) < reach):
            move = hop(params, now.state, place, yaw_toward(params, place, leg.blockers.centre, yaw), now.handover)
            if self._free_until(now, move, _SLACK) == np.inf:
                self._moved_at = move.end_time
                return Proposal(Plan(move), leg)
        return None
