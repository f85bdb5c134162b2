"""The emergency stop: what to fly when the map has changed, or the vehicle has been moved, and no plan is clear."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flap_nlp.mapping.space import Space
from flap_nlp.mapping.zones import NO_PRISMS
from flap_nlp.planning.context import YAW, State
from flap_nlp.planning.parameters import TOLERANCE, DerivedParameters
from flap_nlp.planning.safety.check import Commitment, TrajectoryChecker
from flap_nlp.planning.safety.clearance import worst_along
from flap_nlp.planning.safety.ramp import ramp
from flap_nlp.planning.safety.stops import stop_duration
from flap_nlp.planning.search.polyline import frame_along, length
from flap_nlp.trajectory import Array, Trajectory

NO_CLEAR_STOP = "no stop is sure to keep to seen space, so it takes the least harmful"
BEYOND_LIMITS = "the vehicle is beyond its limits, so it brakes straight on"
SWERVES = (1.5, 4.0)  # cells aside, of the stops that are tried after the straight one
SURE_CONTACT = 0.75  # of the radius; deeper than this, only the speed of the impact matters
_RING = np.array([[0, math.cos(turn), math.sin(turn)] for turn in np.arange(8) * math.tau / 8])  # forward, left, up


class _Harm(NamedTuple):
    """Compared in this order; less is better."""

    depth: int  # into the margin from obstacles, in steps that matter
    impact: float  # m/s, where the body would surely touch
    blindness: int  # the same depth, into the margin from unknown space


def restart_state(params: DerivedParameters, position: Array, yaw: float, velocity: Array, commanded: Array) -> State:
    """Return the state to start again from: what was measured, and of the `commanded` acceleration only its braking.

    Acceleration is not measured. To inherit it would let one restart after another build it up, and to drop it all
    would let each of them put the braking off. No more is kept than can be eased off before half the speed is gone.
    """
    state = State.steady(position, yaw, velocity)
    if state.speed > 0:
        forward = state.velocity / state.speed
        deceleration, jerk = params.sure_stop.along(forward)
        most = min(deceleration, math.sqrt(jerk * state.speed))
        state.array[2, :YAW] = np.clip(commanded @ forward, -most, 0) * forward
    return state


def emergency_stop(
    space: Space,
    params: DerivedParameters,
    checker: TrajectoryChecker,
    state: State,
    time: float,
    committed: Commitment | None,
) -> Commitment:
    """Return the first stop that passes the check, straight on or swerving; or else the least harmful one.

    `committed`, which starts at `time`, is a rival too. A plan must be less harmful than every stop to be kept, and a
    stop that is under way no more harmful.
    """
    rivals = []
    for stop in _stops(params, checker, state, time):
        if (margin := checker.margin_kept(space, stop)) is not None:
            return Commitment(stop, time, margin)
        rivals.append(Commitment(stop, time, caveat=NO_CLEAR_STOP))
    if committed is not None:
        is_braking = committed.stop_time is not None and committed.stop_time <= time
        rivals.insert(0 if is_braking else len(rivals), replace(committed, caveat=committed.caveat or NO_CLEAR_STOP))
    if not rivals:
        duration = stop_duration(params.sure_stop, state.array)
        return Commitment(ramp(state.array, None, duration, time), time, caveat=BEYOND_LIMITS)
    if len(rivals) == 1 or params.is_too_fast(state):
        return rivals[0]
    seen = space._replace(zones=NO_PRISMS)  # to breach a zone is less harm than any risk of contact
    return min(rivals, key=lambda rival: _harm(seen, checker, rival.trajectory))


def _stops(params: DerivedParameters, checker: TrajectoryChecker, state: State, time: float) -> Iterator[Trajectory]:
    """Yield stops within the limits: the straight one, and then those that swerve by less than it is long."""
    if (straight := checker.quickest_stop(state, time)) is None:
        return
    yield straight
    distance = length(State.on(straight, straight.end_time).position - state.position)
    for cells in SWERVES:
        if cells * params.voxel < distance < params.horizon:
            for aside in cells * params.voxel * _RING @ frame_along(state.velocity):
                if (stop := checker.quickest_stop(state, time, aside)) is not None:
                    yield stop


def _harm(space: Space, checker: TrajectoryChecker, way: Trajectory) -> _Harm:
    solid, unseen, impact = worst_along(space, checker.radius, way.coefficients, way.durations)
    step = TOLERANCE * space.voxel
    sure = SURE_CONTACT * checker.radius
    return _Harm(math.ceil(min(-solid, sure) / step), impact if -solid >= sure else 0.0, math.ceil(-unseen / step))
