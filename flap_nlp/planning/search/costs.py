"""What the search is asked, and what a metre of route costs."""

import math
from typing import NamedTuple

from flap_nlp.jit import Matrix, Vector, leaf
from flap_nlp.mapping.space import Point
from flap_nlp.planning.search.lattice import Zones

BARRED = 1000.0  # a penalty that no route pays


class SearchCosts(NamedTuple):
    """What a metre costs, on top of 1. Clearances and lengths are in metres."""

    radius: float  # of the body
    passable: float  # least clearance from obstacles; a node with as much from unknown space is safe
    tight: float  # least clearance at which the close measure is asked for room nearby
    tight_room: float  # what that must leave round the body
    narrow: float  # once, for a step into a narrow passage
    blind_narrow: float  # for each tight node that unknown space is nearer to than obstacles are
    roomy: float  # the clearance under which `crowding` starts
    crowding: float
    slopes: Vector  # in unknown space, by the sine of the slope from -1 to 1
    predicted: float  # in unknown space, where a surface is sure to go on
    entry: float  # once, for a step from safe into unknown space (w_a)
    entry_height: float  # and for each metre of that step from the goal's height (w_r)
    memory: float  # the length that the mean direction is taken over
    climb: float  # the heuristic's cost of a metre up
    descent: float
    heuristic_weight: float  # its cost of a metre of distance


class Query(NamedTuple):
    """One search's ends, and what it must allow for."""

    start: Point
    goal: Point
    heading: Point  # at the start: the velocity as a share of top speed
    near: float  # m from either end, within which the next three apply
    passable_at_start: float
    passable_at_goal: float
    seen_at_start: float
    fence: Matrix
    zones: Zones
    jump: int  # nodes that one step covers along an axis; above 1, the search is coarse and may miss a gap
    budget: float  # if above 0 there is no goal, and the search is Dijkstra's: safe nodes are closed up to this cost


@leaf
def distance(a: Point, b: Point) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@leaf
def between(a: Point, b: Point, share: float) -> Point:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@leaf
def turned(heading: Point, a: Point, b: Point, length: float, memory: float) -> Point:
    """Return the mean direction after a step from `a` to `b`."""
    gain = 1 / max(memory, length)
    keep = 1 - length * gain
    return (
        keep * heading[0] + gain * (b[0] - a[0]),
        keep * heading[1] + gain * (b[1] - a[1]),
        keep * heading[2] + gain * (b[2] - a[2]),
    )


@leaf
def cost_per_metre(
    costs: SearchCosts, solid: float, unseen: float, predicted: float, penalty: float, fence_room: float, heading: Point
) -> float:
    """Return the cost of a metre of route, at a place with these clearances from obstacles and unknown space."""
    crowded = max(costs.roomy - min(solid, fence_room), 0.0) / (costs.roomy - costs.passable)
    cost = 1 + costs.crowding * crowded * crowded
    if unseen < costs.passable:
        depth = min(1 - unseen / costs.passable, 1.0)
        sine = heading[2] / (distance(heading, (0.0, 0.0, 0.0)) + 1e-9)
        cost += costs.slopes[int((sine + 1) / 2 * (len(costs.slopes) - 1) + 0.5)] * (1 + depth) / 2 + penalty
        cost += costs.predicted * predicted
    return cost
