"""The route at each replan: a new one, or the rest of the last while a long search is under way."""

from dataclasses import replace

import numpy as np

from flap_nlp.mapping.corridor import Focus
from flap_nlp.mapping.space import Space, clearances
from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.parameters import LOOKAHEAD, PATH_STEP, TOLERANCE, DerivedParameters
from flap_nlp.planning.search.costs import BARRED
from flap_nlp.planning.search.lattice import STRIDE, ZONE, Zones
from flap_nlp.planning.search.memory import PlaceCounter
from flap_nlp.planning.search.path_search import PathSearch, ReachableSet, query_for
from flap_nlp.planning.search.polyline import length, norms
from flap_nlp.planning.search.route import Goal, Obstruction, Route, find_blockage
from flap_nlp.trajectory import Array

# Zones that cost more
CLOSE_BY, CLOSE_BY_TIME = 14.0, 0.2  # cells, and s of flight: unknown space so near cannot be seen without slowing
CLOSE_BY_PENALTY = 1.3
FAILURE_PENALTY, FAILURES_TO_BAR = 2.0, 5  # for each failed look at a place after the first, and how many bar it
EVERYWHERE = 1e6  # m, the radius of a zone that bars all unknown space

FOCUS_ROOM = 7.0  # cells beyond a route's tube in which the map is filled in between rays, so that a plan can swerve


class Router:
    """Gives the route to a goal, and remembers where looks have failed and where obstacles closed a way.

    With `keeps_level`, routes stay between a virtual floor and ceiling, the `slab`, for as long as one does.
    """

    def __init__(self, params: DerivedParameters) -> None:
        self._params = params
        self._search = PathSearch(params)
        self.reachable = ReachableSet(params)
        self.failures = PlaceCounter(params.tube)  # of looks
        self.closures = PlaceCounter(params.transition_length)  # where obstacles turned out to block a route
        self.keeps_level = False
        self.slab: Array | None = None  # (2, 3) m, the fence that those make
        self._last: Route | None = None
        self._found: Route | Obstruction | None = None  # by a search that has ended, and not yet handed out
        self._worked_at = -np.inf  # s
        self._needs_slab = False
        self._has_no_seen_way = False  # to a goal that asks for one

    def start_over(self) -> None:
        """Forget everything, for a new goal."""
        self.forget()
        self.closures.places.clear()
        self.slab = None
        self._needs_slab = self.keeps_level
        self._has_no_seen_way = False

    def forget(self) -> None:
        """Forget the last route, any search under way, and the failed looks."""
        self.drop_route()
        self.failures.places.clear()

    def drop_route(self) -> None:
        """Forget the last route, and any search under way."""
        self._search.cancel()
        self._last = self._found = None
        self._worked_at = -np.inf

    def length_left(self, position: Array) -> float:
        """Return about how many metres of the last route lie ahead of a place near its start; 0 with no route."""
        path = None if self._last is None else self._last.path
        return 0.0 if path is None else max(path.length - length(position - path.corners[0]), 0.0)

    def focus(self) -> Focus | None:
        """Return the space round the last route, in which it is worth filling in between a sensor's rays."""
        params = self._params
        if self._last is None or not params.settings.smallest_obstacle:
            return None
        radius = params.tube + FOCUS_ROOM * params.voxel
        _, points = self._last.path.sampled(radius, end=LOOKAHEAD / 2 * params.horizon)
        return Focus(points, radius, params.settings.smallest_obstacle)

    def search_on(self, now: PlanningContext) -> bool:
        """Give a search that is under way this step's work. Return whether `route` has news."""
        if self._search.is_busy and self._worked_at != now.time:
            self._found = self._search.advance(self._fenced(now.space))
            self._worked_at = now.time
        return self._found is not None

    def route(self, now: PlanningContext, goal: Goal) -> Route | Obstruction | None:
        """Return the route to a goal; None while a search is under way and the last route no longer serves."""
        params = self._params
        if self._needs_slab:
            self.slab = self._slab(now, goal)
            self._needs_slab = False
        route = self._searched(now, goal)
        if isinstance(route, Obstruction) and self.slab is not None:
            self.slab = None
            return self.route(now, goal)
        if isinstance(route, Obstruction) and goal.is_by_seen_space and not self._has_no_seen_way:
            self._has_no_seen_way = True
            return self.route(now, goal)
        if not isinstance(route, Route):
            return route
        self._last = route = _ending_at(route, goal)
        ends = np.array([now.state.position, goal.place])
        is_narrow = clearances(now.space, ends, params.passable).solid < params.radius + TOLERANCE * params.voxel
        return replace(route, narrows=np.concatenate([route.narrows, ends[is_narrow]]))

    def _searched(self, now: PlanningContext, goal: Goal) -> Route | Obstruction | None:
        start = now.state
        if not self._search.is_busy and self._found is None:
            heading = start.velocity / max(self._params.speed, start.speed)
            zones = self._zones(start.position, heading)
            if goal.is_by_seen_space and not self._has_no_seen_way:
                zones = np.append(zones, np.array([(*start.position, EVERYWHERE, BARRED)], ZONE))
            query = query_for(self._fenced(now.space), self._params, start.position, heading, goal.place, zones)
            self._search.begin(query, goal)
        if not self.search_on(now):
            return self._rejoined(now.space, self._last, start.position)
        found, self._found = self._found, None
        self._note_closure(now.space, found)
        if isinstance(found, Route) and length(found.path.corners[0] - start.position) > 0:
            return self._rejoined(now.space, found, start.position)  # the vehicle has flown on since it began
        return found

    def _rejoined(self, space: Space, route: Route | None, start: Array) -> Route | None:
        """Return the rest of a route, if `start` is beside it and no obstacle blocks it."""
        if route is None:
            return None
        params, path = self._params, route.path
        distances, points = path.sampled(PATH_STEP * params.voxel, end=params.horizon)
        gaps = norms(points - start)
        joins = float(distances[gaps.argmin()]) + params.piece_length
        if gaps.min() > params.tube or joins > path.length:
            return None
        route = route.through(start[None], path.between(joins, path.length).corners)
        return route if find_blockage(space, params, route, 0.0, LOOKAHEAD / 2 * params.horizon).hit is None else None

    def _note_closure(self, space: Space, found: Route | Obstruction | None) -> None:
        """Remember what blocked the last route, if that cost a long way round."""
        params, last = self._params, self._last
        if last is None or (isinstance(found, Route) and found.path.length < last.path.length + params.piece_length):
            return
        if (hit := find_blockage(space, params, last, 0.0, LOOKAHEAD * params.horizon).hit) is not None:
            self.closures.note(last.path.at(hit + params.radius))

    def _zones(self, start: Array, heading: Array) -> Zones:
        """Return the balls in which a metre of unknown space costs more than elsewhere."""
        params, settings, zones = self._params, self._params.settings, []
        if settings.price_slopes:
            radius = CLOSE_BY * params.voxel + CLOSE_BY_TIME * params.speed * length(heading)
            zones.append((*start, radius, CLOSE_BY_PENALTY))
        if settings.remember_failures:
            for failure in self.failures.places:  # a little wider than the tube, so that a route cannot just slip past
                penalty = BARRED if failure.count >= FAILURES_TO_BAR else (failure.count - 1) * FAILURE_PENALTY
                zones.append((*failure.place, params.tube + PATH_STEP * params.voxel, penalty))
        return np.array(zones, ZONE)

    def _slab(self, now: PlanningContext, goal: Goal) -> Array:
        heights = now.state.position[2], goal.place[2]
        room = self._params.radius + STRIDE * self._params.voxel
        slab = now.space.fence.copy()
        slab[:, 2] = np.clip([min(heights) - room, max(heights) + room], *slab[:, 2])
        return slab

    def _fenced(self, space: Space) -> Space:
        return space if self.slab is None else space._replace(fence=self.slab)


def _ending_at(route: Route, goal: Goal) -> Route:
    """Return a route with its end moved to the goal, which may have moved a little since the search began."""
    return replace(route.through(route.path.corners[:-1], goal.place[None]), goal=goal)
