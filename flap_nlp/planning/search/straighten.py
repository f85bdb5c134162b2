"""Taking the lattice's zigzag out of a path: straight lines replace every stretch that they make no dearer."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.jit import Indices, Matrix, kernel, leaf, wide
from flap_nlp.mapping.chunks import row_of
from flap_nlp.mapping.space import Point, Space, fence_room, point_in
from flap_nlp.planning.search.costs import Query, SearchCosts, between, cost_per_metre, distance, turned
from flap_nlp.planning.search.lattice import SIDE, STRIDE, Lattice, in_steps, node_at

_SAMPLES = 1.5  # along a line, for each stride
_NO_DEARER = 1.01
_MOST_FAILURES = 3  # longer lines in a row, after which none is tried
_REACHING = 3  # each line tried is longer than the last by this fraction
_LONGEST_LINE = 150  # nodes; it bounds the time that a long path takes


class _Line(NamedTuple):
    cost: float
    solid: float  # its least clearances
    unseen: float
    heading: Point  # at its end


@leaf
def _interpolated(lattice: Lattice, point: Point, voxel: float) -> tuple[float, float, float, float]:
    """Return a node's `solid`, `unseen`, `predicted` and `penalty` at a point. Unopened blocks are not passable."""
    x, y, z = in_steps(point, voxel)
    solid = unseen = predicted = penalty = 0.0
    for corner in range(8):
        i, j, k = math.floor(x) + corner // 4, math.floor(y) + corner // 2 % 2, math.floor(z) + corner % 2
        row = row_of(lattice.table, i // SIDE, j // SIDE, k // SIDE)
        if row < 0 or lattice.blocks[row].search != lattice.tally[0].search:
            return -1.0, -1.0, 0.0, 0.0
        node = lattice.nodes[node_at(lattice.table, i, j, k)]
        share = (1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k))
        solid, unseen = solid + share * node.solid, unseen + share * node.unseen
        predicted, penalty = predicted + share * node.predicted, penalty + share * node.penalty
    return solid, unseen, predicted, penalty


@leaf
def _walk(
    lattice: Lattice, costs: SearchCosts, query: Query, voxel: float, start: Point, end: Point, heading: Point
) -> _Line:
    steps = int(distance(start, end) / (STRIDE * voxel) * _SAMPLES) + 1
    length, cost, least_solid, least_unseen, last = distance(start, end) / steps, 0.0, np.inf, np.inf, start
    for step in range(1, steps + 1):
        point = between(start, end, step / steps)
        (solid, unseen, predicted, penalty), room = _interpolated(lattice, point, voxel), fence_room(query.fence, point)
        heading = turned(heading, last, point, length, costs.memory)
        last = point
        cost += length * cost_per_metre(costs, solid, unseen, predicted, penalty, room, heading)
        least_solid, least_unseen = min(least_solid, solid, room), min(least_unseen, unseen)
    return _Line(cost, least_solid, least_unseen, heading)


@kernel
def straighten(
    space: Space, lattice: Lattice, costs: SearchCosts, query: Query, path: Matrix, pinned: Indices
) -> Indices:
    """Return which points of the last search's path are kept, the `pinned` ones among them.

    The path of a search with no goal stays in seen space.
    """
    count, voxel, heading = len(path), space.voxel, query.heading
    spent, solid, unseen = np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(1, count):
        cost, solid[i], unseen[i], heading = _walk(
            lattice, costs, query, voxel, point_in(path, i - 1), point_in(path, i), heading
        )
        spent[i] = spent[i - 1] + cost
    kept, corners, at, heading = np.zeros(count, np.int64), 1, wide(0), query.heading
    while at < count - 1:
        last, origin = at + 1, point_in(path, at)
        while last < min(count - 1, at + _LONGEST_LINE) and not pinned[last]:
            last += 1
        best, to, failures = at + 1, at + 1, 0
        while to < last and failures < _MOST_FAILURES:
            to, least_solid, least_unseen = min(to + 1 + (to - at) // _REACHING, last), costs.passable, costs.passable
            for i in range(at + 1, to + 1):
                least_solid, least_unseen = min(least_solid, solid[i]), min(least_unseen, unseen[i])
            line = _walk(lattice, costs, query, voxel, origin, point_in(path, to), heading)
            fits = line.solid >= least_solid and (query.budget == 0 or line.unseen >= least_unseen)
            best, failures = (
                (to, 0) if fits and line.cost <= _NO_DEARER * (spent[to] - spent[at]) else (best, failures + 1)
            )
        heading = _walk(lattice, costs, query, voxel, origin, point_in(path, best), heading).heading
        kept[corners], corners, at = best, corners + 1, best
    return kept[:corners]
