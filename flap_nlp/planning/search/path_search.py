"""Searches from their query to a path, a step's share of the work at a time."""

from typing import NamedTuple

import numpy as np

from flap_nlp.jit import Indices
from flap_nlp.mapping.space import Space, clearances
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search import astar
from flap_nlp.planning.search.astar import Outcome
from flap_nlp.planning.search.costs import BARRED, Query, SearchCosts
from flap_nlp.planning.search.lattice import STRIDE, ZONE, Lattice, Zones, empty_lattice, places_of
from flap_nlp.planning.search.polyline import Polyline, length
from flap_nlp.planning.search.route import NEAR_END, Goal, Obstruction, Route
from flap_nlp.planning.search.straighten import straighten
from flap_nlp.planning.search.weights import clearance_reach, prediction, search_costs
from flap_nlp.trajectory import Array

STEP_WORK = 10_000  # units of about a microsecond, in one step: it stays well within the latency
STEPS_BEFORE_PROBE = 3  # of work, before a search sets out from the goal too; nearly all end sooner
GREEDIER, GREEDIEST = 1.2, 3.0  # on the heuristic's weight, for each step that a search takes, and in all
COARSE_JUMP = 4  # nodes
FINE_STEPS, COARSE_STEPS = 5, 40  # of work, after which a search is tried on a coarser level, and that is given up
_BLOCKS, _SMALL_BLOCKS = 8192, 1024  # at 22 kB each: of the main search, and of the others
_KEPT_SHARE = 0.25  # of a pool; with more in use its blocks are dropped, so that it follows a search and not the flight

NO_ZONES = np.zeros(0, ZONE)
_OVER_A_STRIDE = STRIDE + 0.01  # cells
_NO_NODES = np.zeros(0, np.int64)


def query_for(
    space: Space, params: DerivedParameters, start: Array, heading: Array, goal: Array, zones: Zones = NO_ZONES
) -> Query:
    """Return the query for a route between two places. `heading` is the velocity as a share of top speed."""
    voxel, passable = params.voxel, params.passable
    solid, unseen = clearances(space, np.array([start, goal]), params.safe_distance)
    at_start, at_goal = np.minimum(solid, passable).tolist()
    # A fence whose sides are so close that no node might lie between them is widened; the path is put back inside.
    lacking = np.maximum(2 * passable + _OVER_A_STRIDE * voxel - (space.fence[1] - space.fence[0]), 0) / 2
    return Query(
        start=tuple(start.tolist()),
        goal=tuple(goal.tolist()),
        heading=tuple(heading.tolist()),
        near=NEAR_END * voxel,
        passable_at_start=at_start - voxel / 2,
        passable_at_goal=max(at_goal, params.radius) - voxel,
        seen_at_start=min(float(unseen[0]), passable),
        fence=space.fence + np.array([-lacking, lacking]),
        zones=zones,
        jump=1,
        budget=0.0,
    )


class _Search:
    """One search at a time, on a lattice of its own."""

    def __init__(self, params: DerivedParameters, blocks: int) -> None:
        self.lattice: Lattice = empty_lattice(blocks, clearance_reach(params), *prediction(params))
        self._usual_costs: SearchCosts = search_costs(params)
        self._costs = self._usual_costs
        self.query: Query

    @property
    def work(self) -> int:
        return int(self.lattice.tally["work"][0])

    @property
    def has_met_fence(self) -> bool:
        return bool(self.lattice.tally["met_fence"][0])

    def begin(self, query: Query, greediness: float = 1.0) -> None:
        """Start a search, with the heuristic's usual weight times `greediness`."""
        if self.lattice.tally["blocks"][0] > _KEPT_SHARE * len(self.lattice.blocks):
            self.lattice.table["row"] = -1
            self.lattice.tally["blocks"] = 0
        self.query = query
        self._costs = self._usual_costs._replace(heuristic_weight=greediness * self._usual_costs.heuristic_weight)
        astar.begin(self.lattice, query)

    def advance(self, space: Space, work: int, closed: Indices = _NO_NODES) -> Outcome:
        return Outcome(astar.advance(space, self.lattice, self._costs, self.query, work, closed))

    def hasten(self, voxel: float) -> None:
        """Go on with more weight on the distance to the goal.

        The weight on height stays. With more, the search would follow a long wall for ever rather than climb over it.
        """
        before = self._costs.heuristic_weight
        weight = min(GREEDIER * before, GREEDIEST * self._usual_costs.heuristic_weight)
        if weight > before:
            self._costs = self._costs._replace(heuristic_weight=weight)
            astar.reweigh(self.lattice, self._costs, self.query.goal, voxel)

    def route_to(self, space: Space, node: int, goal: Goal | None) -> Route:
        """Return the straightened route from the start through a closed node, and on to `goal` if there is one."""
        chain = astar.ancestry(self.lattice, node)
        path = np.concatenate([[self.query.start], places_of(self.lattice, chain, space.voxel)])
        is_tight = np.concatenate([[False], self.lattice.nodes["is_tight"][chain]])
        arrives = goal is not None and length(path[-1] - goal.place) < self.query.near
        if goal is not None and arrives:
            path[-1] = goal.place
        pinned = np.convolve(is_tight, np.ones(3, np.int64))[1:-1].copy()  # with the node before and the node after
        corners = path[straighten(space, self.lattice, self._costs, self.query, path, pinned)]
        middle = space.fence.mean(axis=0)
        half = np.maximum(np.ptp(space.fence, axis=0) / 2 - self._costs.passable, 0)
        corners[1:-1] = corners[1:-1].clip(middle - half, middle + half)
        if goal is not None and not arrives:
            corners = np.concatenate([corners, [goal.place]])
        return Route(Polyline(corners), goal or Goal(corners[-1]), path[is_tight])


class PathSearch:
    """Finds a route, or proves that there is none.

    A search grows greedier with each step that it takes, since a vehicle that waits for a route must brake. One that
    takes long may be flooding the world round a goal that is walled in, so a second one then sets out from the goal.
    Or it may have to get round something large, so it is tried again with long steps. Those can miss a gap, so only
    the fine search can prove that there is no route.
    """

    def __init__(self, params: DerivedParameters) -> None:
        self._forward = _Search(params, _BLOCKS)
        self._backward = _Search(params, _SMALL_BLOCKS)
        self._goal: Goal | None = None  # None between searches
        self._is_greedy = self._has_probed = self._is_probing = self._was_barred = self._was_coarse = False

    @property
    def is_busy(self) -> bool:
        return self._goal is not None

    def begin(self, query: Query, goal: Goal) -> None:
        self._goal = goal
        self._is_greedy = self._has_probed = self._is_probing = self._was_barred = self._was_coarse = False
        self._forward.begin(query)

    def cancel(self) -> None:
        self._goal = None

    def advance(self, space: Space, work: int = STEP_WORK) -> Route | Obstruction | None:
        """Do so much work, and return the outcome; None if the search is still going."""
        proof = self._probe(space, work // 2) if self._is_probing else None
        found = proof or self._go_forward(space, work // 2 if self._is_probing else work)
        if found is not None:
            self._goal = None
        return found

    def finish(self, space: Space) -> Route | Obstruction:
        """Search to the end with no pause, for use outside a flight."""
        while (found := self.advance(space)) is None:
            pass
        return found

    def _go_forward(self, space: Space, work: int) -> Route | Obstruction | None:
        forward, query = self._forward, self._forward.query
        outcome = forward.advance(space, work)
        if outcome is Outcome.FOUND:
            last = int(forward.lattice.tally["last"][0])
            return Obstruction.FAILED_LOOKS if self._was_barred else forward.route_to(space, last, self._goal)
        if query.jump > 1:
            if outcome is not Outcome.PAUSED or forward.work > COARSE_STEPS * STEP_WORK:
                forward.begin(query._replace(jump=1), GREEDIEST)
            else:
                forward.hasten(space.voxel)
        elif outcome is Outcome.EXHAUSTED:
            if not (query.zones["penalty"] >= BARRED).any():
                return Obstruction.FENCE if forward.has_met_fence else Obstruction.START_WALLED_IN
            self._was_barred = self._is_greedy = True
            forward.begin(query._replace(zones=NO_ZONES), GREEDIEST)
        elif self._is_greedy:
            return Obstruction.SEARCH_LIMIT if outcome is Outcome.FULL else None
        elif outcome is Outcome.FULL:
            self._is_greedy = True
            forward.begin(query, GREEDIEST)
        elif forward.work > FINE_STEPS * STEP_WORK and not self._was_coarse:
            self._was_coarse = True
            forward.begin(query._replace(jump=COARSE_JUMP))
        else:
            forward.hasten(space.voxel)
        if not self._has_probed and (self._is_greedy or forward.work > STEPS_BEFORE_PROBE * STEP_WORK):
            self._has_probed = self._is_probing = True
            self._backward.begin(_reversed(query), GREEDIEST)
        return None

    def _probe(self, space: Space, work: int) -> Obstruction | None:
        outcome = self._backward.advance(space, work)
        self._is_probing = outcome is Outcome.PAUSED
        if outcome is not Outcome.EXHAUSTED:
            return None
        return Obstruction.FENCE if self._backward.has_met_fence else Obstruction.GOAL_WALLED_IN


def _reversed(query: Query) -> Query:
    return query._replace(
        start=query.goal,
        goal=query.start,
        heading=(0.0, 0.0, 0.0),
        zones=NO_ZONES,
        jump=1,
        passable_at_start=query.passable_at_goal,
        passable_at_goal=query.passable_at_start,
    )


class Surroundings(NamedTuple):
    """Safe places that the vehicle can reach through seen space."""

    nodes: Indices
    places: Array  # (n, 3) m
    costs: Array  # m


class ReachableSet:
    """Finds the surroundings by Dijkstra's search, and the way to any of them."""

    def __init__(self, params: DerivedParameters) -> None:
        self._params = params
        self._search = _Search(params, _SMALL_BLOCKS)

    def spread(self, space: Space, start: Array, heading: Array, cost: float) -> Surroundings:
        """Return the places within `cost` metres, or as many as one step's work finds."""
        lattice, closed = self._search.lattice, np.empty(STEP_WORK, np.int64)
        self._search.begin(query_for(space, self._params, start, heading, start)._replace(budget=float(cost)))
        self._search.advance(space, STEP_WORK, closed)
        nodes = closed[: lattice.tally["closed"][0]]
        return Surroundings(nodes, places_of(lattice, nodes, space.voxel), lattice.nodes["cost"][nodes].astype(float))

    def way_to(self, space: Space, node: int) -> Polyline:
        """Return the path to one of the nodes of the last `spread`."""
        return self._search.route_to(space, node, None).path
