"""Weighted A* over the lattice, with the paper's entry penalty and a cost for what the sensors see poorly.

Each node carries the mean direction of the last metre or so that led to it. That tells a gentle climb, which a
forward sensor can see along, from a steep one or a tight zigzag, which it cannot. All that a search knows is in its
lattice, so it can pause and go on at the next step.
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from flap_nlp.jit import Indices, kernel, leaf, wide
from flap_nlp.mapping.chunks import SIDE as CHUNK_SIDE
from flap_nlp.mapping.chunks import row_of
from flap_nlp.mapping.space import Point, Space, fence_room
from flap_nlp.mapping.zones import zone_room
from flap_nlp.planning.search.costs import BARRED, Query, SearchCosts, between, cost_per_metre, distance, turned
from flap_nlp.planning.search.lattice import (
    IN_PRIOR,
    NO_NODE,
    NODES,
    SHIFTS,
    STRIDE,
    Lattice,
    Steps,
    first_shut,
    in_steps,
    node_at,
    node_beside,
    open_block,
    place_at,
    place_of,
    steps_of,
)
from flap_nlp.planning.search.narrow_passage import fits_between, roomiest_near

NEIGHBOURS = 27  # with the node itself
LEADING_WORK, SHIFTING_WORK, FITTING_WORK = 1, 80, 25
_LEAST_BEFORE_SHORTCUT = 40  # cells of cost; the start of a route is always searched


class Outcome(IntEnum):
    PAUSED = 0
    FOUND = 1  # the last closed node is beside the goal, or nothing is known between the two
    EXHAUSTED = 2
    FULL = 3


def begin(lattice: Lattice, query: Query) -> None:
    """Queue the start, which has the lattice's last record."""
    start, record = len(lattice.nodes) - 1, lattice.nodes[-1:]
    record[0] = 0
    record["parent"], record["heading_x"], record["heading_y"], record["heading_z"] = NO_NODE, *query.heading
    lattice.queue[0] = 0.0, start
    tally = lattice.tally[0]
    tally["search"], tally["queued"] = tally["search"] + 1, 1
    tally["closed"] = tally["work"] = tally["last"] = tally["met_fence"] = 0


@leaf
def _heuristic(costs: SearchCosts, place: Point, goal: Point) -> float:
    """Estimate the cost from a place to the goal, by its distance or by the height between the two."""
    rise = goal[2] - place[2]
    return max(costs.heuristic_weight * distance(place, goal), rise * costs.climb, -rise * costs.descent)


@kernel
def _reprioritise(lattice: Lattice, costs: SearchCosts, goal: Point, voxel: float) -> None:
    for entry in lattice.queue[: lattice.tally[0].queued]:
        index = wide(entry.node)
        if index != len(lattice.nodes) - 1:
            entry.priority = lattice.nodes[index].cost + _heuristic(costs, place_of(lattice, index, voxel), goal)


def reweigh(lattice: Lattice, costs: SearchCosts, goal: Point, voxel: float) -> None:
    """Order the queue by another heuristic. A sorted queue is a heap."""
    _reprioritise(lattice, costs, goal, voxel)
    queue = lattice.queue[: lattice.tally["queued"][0]]
    queue[:] = queue[np.argsort(queue["priority"], kind="stable")]


@leaf
def _push(queue: Any, tally: Any, priority: float, node: int) -> None:
    at, tally.queued = tally.queued, tally.queued + 1
    while at > 0 and queue[(at - 1) // 2].priority > priority:
        queue[at].priority, queue[at].node = queue[(at - 1) // 2].priority, queue[(at - 1) // 2].node
        at = (at - 1) // 2
    queue[at].priority, queue[at].node = priority, node


@leaf
def _pop(queue: Any, tally: Any) -> int:
    first, at, tally.queued = wide(queue[0].node), 0, tally.queued - 1
    last = queue[tally.queued]
    while 2 * at + 1 < tally.queued:
        child = 2 * at + 1
        child += child + 1 < tally.queued and queue[child + 1].priority < queue[child].priority
        if last.priority <= queue[child].priority:
            break
        queue[at].priority, queue[at].node, at = queue[child].priority, queue[child].node, child
    queue[at].priority, queue[at].node = last.priority, last.node
    return first


@leaf
def _neighbour(steps: Steps, k: int) -> Steps:
    return steps[0] + k // 9 - 1, steps[1] + k // 3 % 3 - 1, steps[2] + k % 3 - 1


@leaf
def _is_excused(query: Query, costs: SearchCosts, there: Point, clearance: float, unseen: float) -> bool:
    """Whether a node is beside the start or the goal, and has no less room than that end has."""
    if clearance >= query.passable_at_start and distance(there, query.start) < query.near:
        return query.budget == 0 or unseen >= query.seen_at_start
    return query.passable_at_goal <= clearance < costs.passable and distance(there, query.goal) < query.near


@leaf
def _passes_between(lattice: Lattice, costs: SearchCosts, first: Steps, last: Steps, jump: int) -> bool:
    """Whether every node that a long step passes over is clear of obstacles."""
    dx, dy, dz = (last[0] - first[0]) // jump, (last[1] - first[1]) // jump, (last[2] - first[2]) // jump
    for k in range(1, jump):
        node = lattice.nodes[node_at(lattice.table, first[0] + k * dx, first[1] + k * dy, first[2] + k * dz)]
        if node.solid < costs.passable or node.penalty >= BARRED or node.predicted >= IN_PRIOR:
            return False
    return True


@leaf
def _expand(
    space: Space, lattice: Lattice, costs: SearchCosts, query: Query, index: int, steps: Steps, here: Point
) -> None:
    """Offer each neighbour the way through this node."""
    nodes, tally, goal, has_no_goal = lattice.nodes, lattice.tally[0], query.goal, query.budget > 0
    node, nearest = nodes[index], node_at(lattice.table, *steps)
    heading = np.float64(node.heading_x), np.float64(node.heading_y), np.float64(node.heading_z)
    jump = query.jump
    for x in range(steps[0] - jump, steps[0] + jump + 1, jump):
        for y in range(steps[1] - jump, steps[1] + jump + 1, jump):
            for z in range(steps[2] - jump, steps[2] + jump + 1, jump):
                other_index = node_beside(lattice.table, nearest, steps, x, y, z)
                other = nodes[np.uint64(other_index)]
                if other.is_closed or other.cost <= node.cost:
                    continue
                there = place_at(x, y, z, space.voxel)
                length = distance(here, there)
                if other.cost <= node.cost + length:  # no metre costs less
                    continue
                if jump > 1 and not _passes_between(lattice, costs, steps, (x, y, z), jump):
                    continue
                solid, unseen, room = np.float64(other.solid), np.float64(other.unseen), fence_room(query.fence, there)
                is_safe, clearance, cost, is_tight = (
                    unseen >= costs.passable,
                    min(solid, room),
                    np.float64(node.cost),
                    False,
                )
                is_shut = not is_safe and (has_no_goal or other.penalty >= BARRED)
                if (is_shut or clearance < costs.passable) and not _is_excused(query, costs, there, clearance, unseen):
                    tally.met_fence |= solid >= costs.passable > room
                    if is_shut or has_no_goal or jump > 1 or clearance < costs.tight:
                        continue
                    is_tight = True
                    cost += costs.narrow * (not node.is_tight) + costs.blind_narrow * (unseen < solid)

                onward = turned(heading, here, there, length, costs.memory)
                penalty = other.penalty - BARRED * (other.penalty >= BARRED)
                cost += length * cost_per_metre(
                    costs, solid, unseen, np.float64(other.predicted), penalty, room, onward
                )
                if node.unseen >= costs.passable and not is_safe:
                    cost += costs.entry + costs.entry_height * abs(there[2] - goal[2])
                if cost < other.cost and not (has_no_goal and cost >= query.budget):
                    other.cost, other.parent, other.is_tight = cost, index, is_tight
                    other.heading_x, other.heading_y, other.heading_z = onward
                    left = 0.0 if has_no_goal else _heuristic(costs, there, goal)
                    _push(lattice.queue, tally, cost + left, other_index)


@leaf
def _leads_on(space: Space, lattice: Lattice, costs: SearchCosts, query: Query, index: int, steps: Steps) -> bool:
    """Whether the node lies by a gap, and a neighbour could be reached only through a narrow passage."""
    is_by_gap = is_by_fence = is_by_obstacle = has_way_on = False
    for k in range(NEIGHBOURS):
        x, y, z = _neighbour(steps, k)
        other = lattice.nodes[node_beside(lattice.table, index, steps, x, y, z)]
        room = fence_room(query.fence, place_at(x, y, z, space.voxel))
        is_open = not other.is_closed and (other.cost == np.inf or lattice.nodes[other.parent].is_tight)
        has_way_on |= is_open and min(other.solid, room) >= costs.tight
        is_by_gap |= other.is_in_gap
        is_by_fence |= room < costs.passable
        is_by_obstacle |= other.solid < costs.passable
    return has_way_on and (is_by_gap or (is_by_fence and is_by_obstacle))


@leaf
def _fits_narrow_passage(
    space: Space, lattice: Lattice, costs: SearchCosts, query: Query, index: int, steps: Steps
) -> bool:
    """Whether the body has room at a node that is tight or follows one, and on the way there from a closed node."""
    nodes, tally, voxel = lattice.nodes, lattice.tally[0], space.voxel
    node, here = nodes[index], place_at(*steps, voxel)
    if node.is_tight:
        room, best, tally.work = -1.0, here, tally.work + LEADING_WORK
        if _leads_on(space, lattice, costs, query, index, steps):
            (best, room), tally.work = roomiest_near(space, here, costs.radius), tally.work + SHIFTING_WORK
        if room < costs.tight_room:
            node.is_closed, node.cost = True, np.inf
            return False
        node.shift_x, node.shift_y = (
            round((best[0] - here[0]) / voxel * SHIFTS),
            round((best[1] - here[1]) / voxel * SHIFTS),
        )
        node.shift_z, here = round((best[2] - here[2]) / voxel * SHIFTS), best
    for k in range(-1, NEIGHBOURS):  # its own parent first
        parent = wide(node.parent) if k < 0 else node_at(lattice.table, *_neighbour(steps, k))
        if nodes[parent].is_closed and nodes[parent].cost < np.inf:
            tally.work += FITTING_WORK
            origin = query.start if parent == len(nodes) - 1 else place_of(lattice, parent, voxel)
            if fits_between(space, origin, here, costs.radius):
                node.parent = parent
                return True
    node.cost = np.inf
    return False


@leaf
def _is_by_obstacles(space: Space, x: int, y: int, z: int) -> bool:
    """Whether obstacles were seen in a chunk or one beside it, from which a surface may be prolonged into it."""
    is_near = False
    for k in range(NEIGHBOURS):
        row = row_of(space.table, *_neighbour((x, y, z), k))
        is_near |= row >= 0 and space.chunks[row].obstacles_changed > 0
    return is_near


@leaf
def _is_untouched(space: Space, start: Point, end: Point) -> bool:
    """Whether no scan, no zone and no obstacle of a prior map is near the straight line between two points."""
    side = CHUNK_SIDE * space.voxel
    steps = int(2 * distance(start, end) / side) + 1
    for step in range(steps + 1):
        x, y, z = between(start, end, step / steps)
        chunk = math.floor(x / side), math.floor(y / side), math.floor(z / side)
        if row_of(space.table, *chunk) >= 0 or row_of(space.prior.table, *chunk) >= 0:
            return False
        if _is_by_obstacles(space, *chunk) or zone_room(space.zones, x, y, z) < side / 4:  # half a step
            return False
    return True


@leaf
def _ends_search(space: Space, lattice: Lattice, costs: SearchCosts, query: Query, index: int, here: Point) -> bool:
    """Whether a node is beside the goal, or no scan has come near the level line between the two."""
    goal = query.goal
    dx, dy, dz = goal[0] - here[0], goal[1] - here[1], goal[2] - here[2]
    if max(abs(dx), abs(dy), abs(dz)) < query.jump * STRIDE * space.voxel:
        return query.jump == 1 or fits_between(space, goal, here, costs.radius)
    is_level = dx * dx + dy * dy > (dz * max(costs.climb, costs.descent) / costs.heuristic_weight) ** 2
    is_new_block = index // NODES != lattice.tally[0].last // NODES
    is_far = lattice.nodes[index].cost > _LEAST_BEFORE_SHORTCUT * space.voxel
    return is_level and is_new_block and is_far and _is_untouched(space, here, goal)


@kernel
def advance(space: Space, lattice: Lattice, costs: SearchCosts, query: Query, work: int, closed: Indices) -> int:
    """Go on with a search for so much work, and return its `Outcome`. `closed` takes the first nodes that it closes."""
    nodes, tally = lattice.nodes, lattice.tally[0]
    pause_at, start = tally.work + work, len(nodes) - 1
    while tally.queued:
        if tally.work >= pause_at:
            return Outcome.PAUSED.value
        index = _pop(lattice.queue, tally)
        node = nodes[index]
        if node.is_closed or node.cost == np.inf:
            continue
        x, y, z = in_steps(query.start, space.voxel)
        steps = (round(x), round(y), round(z)) if index == start else steps_of(lattice, index)
        is_shut, block = first_shut(lattice, steps, query.jump)
        while is_shut:
            if not open_block(space, lattice, query.zones, block):
                return Outcome.FULL.value
            is_shut, block = first_shut(lattice, steps, query.jump)
        tally.work, here = tally.work + 1, query.start
        if index != start:
            is_narrow = node.is_tight or nodes[node.parent].is_tight
            if is_narrow and not _fits_narrow_passage(space, lattice, costs, query, index, steps):
                continue
            here = place_of(lattice, index, space.voxel)
            is_last = query.budget == 0 and _ends_search(space, lattice, costs, query, index, here)
            if tally.closed < len(closed):
                closed[tally.closed] = index
            tally.closed, tally.last = tally.closed + 1, index
            if is_last:
                return Outcome.FOUND.value
        if tally.queued + NEIGHBOURS > len(lattice.queue):
            return Outcome.FULL.value
        node.is_closed = True
        _expand(space, lattice, costs, query, index, steps, here)
    return Outcome.EXHAUSTED.value


@kernel
def ancestry(lattice: Lattice, node: int) -> Indices:
    """Return the nodes from the one after the start to `node`."""
    count, at = 0, node
    while lattice.nodes[at].parent != NO_NODE:
        count, at = count + 1, wide(lattice.nodes[at].parent)
    chain = np.empty(count, np.int64)
    for i in range(count):
        chain[count - 1 - i], node = node, wide(lattice.nodes[node].parent)
    return chain
