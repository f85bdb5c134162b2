"""Moves to rest out of the way of dynamic obstacles, for when no plan keeps clear of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flap_nlp.mapping.space import clearances, sights
from flap_nlp.planning.context import YAW, PlanningContext, State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.problem.hop import PEAK_ACCELERATION
from flap_nlp.planning.safety.check import TrajectoryChecker
from flap_nlp.planning.safety.ramp import ramp
from flap_nlp.trajectory import Array, Trajectory

REACHES = (0.0, 0.3, 0.6, 1.2, 2.0)  # m from where a stop would end
STRETCHES = (1.15, 1.6, 2.2)  # on the least duration
MOST_CHECKED = 40
REACH_COST, HASTE_COST = 0.06, 0.1  # m of room that a metre of a sidestep is worth, and all of its haste
LATER_COST = 0.25  # and a metre of room that its end lacks after the foresight
LANDED = 2.5  # cells under the body, within which a floor means that a vehicle at rest has landed
_TURNS = np.arange(12) * math.tau / 12
_RING = np.column_stack([np.cos(_TURNS), np.sin(_TURNS), np.zeros((len(_TURNS), 2))])  # poses, a metre away


class _Sidestep(NamedTuple):
    cost: float  # m of room
    end: Array  # a pose
    duration: float  # s


def is_landed(now: PlanningContext, params: DerivedParameters) -> bool:
    """Whether the body rests on a floor. Such a vehicle must not take off because somebody walks up to it."""
    place = now.state.position
    under = place - [0, 0, params.vehicle.radius + LANDED * params.voxel]
    has_floor = under[2] < now.space.fence[0, 2] or np.isinf(sights(now.space, place[None], under[None])[0, 0])
    return now.is_resting and has_floor


def sidesteps(now: PlanningContext, params: DerivedParameters, checker: TrajectoryChecker) -> Iterator[Trajectory]:
    """Yield moves to rest, the cheapest first. They have not been checked."""
    for sidestep in sorted(_candidates(now, params, checker), key=lambda each: each.cost)[:MOST_CHECKED]:
        yield ramp(now.state.array, sidestep.end, sidestep.duration, now.handover)


def _candidates(now: PlanningContext, params: DerivedParameters, checker: TrajectoryChecker) -> Iterator[_Sidestep]:
    """Yield moves to rings round where a stop would end. Each pays for the room that it lacks, its length and haste."""
    forecast, wanted = now.forecast, params.settings.mover_room
    stopping = checker.stop_duration(now.state)
    times = forecast.times(now.handover + params.foresight)[::2]
    later = times[::2] + params.foresight  # so that it steps aside, and does not back away along a mover's path
    for reach in REACHES:
        for stretch in STRETCHES:
            duration = stretch * math.hypot(stopping, math.sqrt(PEAK_ACCELERATION * reach / params.sideways))
            stop = ramp(now.state.array, None, duration, now.handover)
            asides = reach * _RING[: len(_RING) if reach else 1]
            ends = State.on(stop, stop.end_time).pose + asides
            # A ramp is linear in its end, so one shape serves a whole ring.
            share = ramp(np.zeros((4, 4)), np.ones(4), duration, now.handover).sample(times, 0)[:, 0, :1]
            places = stop.sample(times, 0)[:, 0, :YAW] + share * asides[:, None, :YAW]
            lacking = np.maximum(wanted - forecast.weighed(times, forecast.rooms(times, places)).min(axis=(0, 2)), 0)
            lacking_later = np.maximum(wanted - forecast.rooms(later, ends[:, None, :YAW]).min(axis=(0, 2)), 0)
            costs = lacking + LATER_COST * lacking_later + REACH_COST * reach + HASTE_COST / stretch
            has_room = np.minimum(*clearances(now.space, ends[:, :YAW], params.radius)) > params.radius - params.voxel
            for cost, end in zip(costs[has_room], ends[has_room], strict=True):
                yield _Sidestep(cost, end, duration)
