"""Take-off and landing: straight moves in the column of space above a floor.

A floor is nearer to a standing vehicle than any margin allows, so these moves are checked against the map above it.
"""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.formulation.minco import hermite
from flap_nlp.mapping.occupancy import FREE, OCCUPIED, OccupancyMap
from flap_nlp.mapping.room import close_clearances
from flap_nlp.mapping.space import Space
from flap_nlp.planning.context import YAW, PlanningContext
from flap_nlp.planning.itinerary import GoalRequest
from flap_nlp.planning.known_ball import least_known_radius
from flap_nlp.planning.parameters import HEADROOM, DerivedParameters
from flap_nlp.planning.phases import Verdict
from flap_nlp.planning.safety.check import Margin, TrajectoryChecker, above, straight_line
from flap_nlp.planning.safety.gate import SafetyGate
from flap_nlp.planning.strategy import Toolkit
from flap_nlp.trajectory import Array, Trajectory

SURVEY_TIME, LEAST_STEPS = 0.5, 4  # s and steps of scans from which a column is judged
SHORTEST_ONSET = 2.0  # s in which a long move gets up to its speed, and in which it comes to rest
_PEAK_ONSET = 1.5  # the greatest acceleration in that, over the mean
USUAL_RADIUS = 1.0  # m round a take-off, from which a camera sets out with no delay
THERE = 0.005  # m from the end of a move
SEEN_SHARE = 0.75  # of the cells under the body must have given returns, for a floor to count as seen
ROUGHEST = 1  # cells between the highest and the lowest of them
TOUCHDOWN_GAP = 0.01  # m that are left between the body and a floor's highest return
DEEPEST = 2000  # cells below the vehicle in which a floor is sought

OBSTRUCTED = "the map shows an obstacle, a zone or the bounds in the column above the vehicle"
NO_FLOOR = "no level floor has been seen under the vehicle, and it is not above a pad that it has left"
UNSEEN_COLUMN = "the column down to the floor has not all been seen, or has an obstacle in it"
HELD_UP = "the column has not been free to fly for as long as the planner's patience"


class Touchdown(NamedTuple):
    place: Array  # m, of the body's centre as it stands
    ground: float  # m; the cells that begin at this height or lower are the floor


class ColumnFlight:
    """Flies one take-off or one landing, by moves from rest to rest that each pass the gate."""

    def __init__(self, kit: Toolkit, gate: SafetyGate, occupancy: OccupancyMap, request: GoalRequest) -> None:
        self._kit = kit
        self._gate = gate
        self._map = occupancy
        self._request = request
        self._waited = 0.0  # s at rest
        self._is_vouched_for = False
        self._touchdown: Touchdown | None = None

    def is_left(self, now: PlanningContext) -> bool:
        """Whether a take-off has been carried out of its column, as by a pilot. Its top is then an ordinary goal."""
        aside = math.dist(now.state.position[:2], self._request.position[:2])
        return self._request.do == "take_off" and self._is_vouched_for and aside > self._kit.params.arrival

    def step(self, now: PlanningContext) -> Verdict | None:
        """Do a step's work. Return the verdict, once there is one."""
        if self._request.do == "take_off" and not is_open_above(now.space, self._kit.checker, self._request):
            return Verdict("unreachable", OBSTRUCTED)
        if not self._gate.rests_by(now.time):
            self._waited *= self._gate.stops_before(math.inf)  # a move that is cut short is no progress
            return None
        self._waited += min(now.interval, SURVEY_TIME / LEAST_STEPS)
        if self._waited > self._kit.params.patience:
            return Verdict("stuck", HELD_UP)
        return self._climb(now) if self._request.do == "take_off" else self._descend(now)

    def _climb(self, now: PlanningContext) -> Verdict | None:
        if not self._is_vouched_for:
            if self._waited >= SURVEY_TIME:
                vouch_for_column(self._map, self._kit.params, self._request)
                self._is_vouched_for = True
            return None  # the step's view of the map is out of date
        if math.dist(now.state.position, self._request.position) < THERE:
            return Verdict("reached", "at rest at the take-off's height")
        self._gate.accept(now, self._move(now, self._request.position), Margin.CLOSE)
        return None

    def _descend(self, now: PlanningContext) -> Verdict | None:
        params, here, touchdown = self._kit.params, now.state.position, self._touchdown
        if touchdown is None or math.dist(touchdown.place[:2], here[:2]) > params.voxel:
            self._touchdown = touchdown = find_touchdown(self._map, now.space, params, self._request, here)
        if touchdown is None:
            return Verdict("stuck", NO_FLOOR) if self._waited >= SURVEY_TIME else None
        x, y, z = touchdown.place
        line = straight_line(np.array([x, y, here[2]]), touchdown.place)
        if self._kit.checker.clear_until(above(now.space, touchdown.ground), line, Margin.CLOSE) < np.inf:
            return Verdict("stuck", UNSEEN_COLUMN) if self._waited >= SURVEY_TIME else None
        is_above = math.dist([x, y], here[:2]) < params.arrival
        end = np.array([x, y, max(min(z + self._request.stop_short, here[2]), z) if is_above else here[2]])
        if math.dist(here, end) < THERE:
            return Verdict("reached", "at rest on the floor" if end[2] < z + THERE else "at rest just above the floor")
        self._gate.land(now, self._move(now, end), touchdown.ground)
        return None

    def _move(self, now: PlanningContext, end: Array) -> Trajectory:
        """Return a straight move from rest to rest: a hop or, where that is quicker, one with a stretch of cruise."""
        params, start = self._kit.params, now.state.position
        hop, distance = self._kit.hop(now, end, now.state.yaw), math.dist(start, end)
        upright = params.vehicle.max_climb_speed if end[2] > start[2] else params.vehicle.max_descent_speed
        speed = HEADROOM * min(params.speed, now.speed_limit, upright or math.inf)
        onset = max(_PEAK_ONSET * speed / params.gentle_acceleration, SHORTEST_ONSET)  # s
        if not onset < distance / speed < hop.duration - onset:
            return hop
        knots, direction = np.zeros((4, 3, 4)), (end - start) / distance
        knots[:, 0] = now.state.pose
        knots[:, 0, :YAW] += np.outer([0, speed * onset / 2, distance - speed * onset / 2, distance], direction)
        knots[1:3, 1, :YAW] = speed * direction
        durations = np.array([onset, distance / speed - onset, onset])
        move = Trajectory(np.array(list(map(hermite, knots[:-1], knots[1:], durations))), durations, now.handover)
        return move if self._kit.checker.flyable_until(move, now.state) == np.inf else hop


def is_open_above(space: Space, checker: TrajectoryChecker, request: GoalRequest) -> bool:
    """Whether a take-off's column holds no known obstacle. What is lower than the standing body's centre is ground."""
    assert request.foot is not None
    line = straight_line(request.foot, request.position)
    return checker.clear_until(above(space, request.foot[2]), line, Margin.CLOSE_OBSTACLES) == np.inf


def vouch_for_column(occupancy: OccupancyMap, params: DerivedParameters, request: GoalRequest) -> None:
    """Take the user's word that a take-off's column is free: a ball, drawn from the body's underside up to the top."""
    assert request.foot is not None
    radius, underside = column_radius(params, request.known_radius), request.foot[2] - params.vehicle.radius
    count = math.ceil(2 * math.dist(request.foot, request.position) / params.tube) + 1
    for centre in np.linspace(request.foot, request.position, count):
        occupancy.clear_ball(centre, radius, underside, is_floor=request.on_ground)


def column_radius(params: DerivedParameters, known_radius: float) -> float:
    """Return the metres round its axis for which a user vouches.

    That is the known ball's radius, as far as the vehicle needs it to set out, and at least the body with its margins.
    """
    return max(min(known_radius, max(least_known_radius(params), USUAL_RADIUS)), params.tube)


def find_touchdown(
    occupancy: OccupancyMap, space: Space, params: DerivedParameters, request: GoalRequest, position: Array
) -> Touchdown | None:
    """Return where a landing ends: on its pad, or else on a level floor that has been seen under `position`."""
    if request.foot is not None:
        return Touchdown(request.foot, request.foot[2] - params.voxel / 2)
    voxel, radius = params.voxel, params.vehicle.radius
    span = np.arange(-math.ceil(radius / voxel), math.ceil(radius / voxel) + 1) * voxel
    feet = np.array([position[:2] + np.array([x, y]) for x in span for y in span if math.hypot(x, y) <= radius + 1e-9])
    top = math.floor(position[2] / voxel)
    levels = np.arange(top, max(space.inside[0, 2] - ROUGHEST - 2, top - DEEPEST), -1)
    points = np.column_stack([feet.repeat(len(levels), axis=0), np.tile((levels + 0.5) * voxel, len(feet))])
    states = occupancy.state_at(points).reshape(len(feet), -1)
    is_hit = states == OCCUPIED
    if not is_hit.any():
        return None
    first = int(is_hit.any(axis=0).argmax())
    is_floor = is_hit[:, first : first + ROUGHEST + 1].any(axis=1)
    has_drop = (states[~is_floor, first + ROUGHEST + 1 :][:, :1] == FREE).any()
    if is_floor.mean() < SEEN_SHARE or has_drop:
        return None
    over = (levels[first] + 1) * voxel  # the highest returns lie under this, where their records say
    probes = np.column_stack([feet, np.full(len(feet), over)])
    floor = over - max(close_clearances(space, probes, voxel).solid.min(), 0.0)
    floor = max(floor, space.fence[0, 2])
    return Touchdown(np.array([*position[:2], floor + radius + TOUCHDOWN_GAP]), floor + voxel / 2)
