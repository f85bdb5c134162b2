"""The nodes that the search walks: every second cell, in blocks that are built only when a search reaches them."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.jit import Indices, Matrix, inner, kernel, leaf, wide
from flap_nlp.mapping.chunks import SHIFT, Table, empty_table, gather, insert, row_of
from flap_nlp.mapping.distance import OCCUPIED_CELLS, UNKNOWN_CELLS, squared_distances
from flap_nlp.mapping.space import OCCUPIED_PAD, UNKNOWN_PAD, Point, Space
from flap_nlp.mapping.zones import zone_room
from flap_nlp.planning.search.surfaces import FittedChunks, Patches, empty_patches, has_ended, patches_of

STRIDE = 2  # cells between nodes
BITS = 3  # of a node's index, for each axis. Shifts and masks are much quicker than Numba's signed division.
SIDE = 1 << BITS  # nodes along a block's edge
LAST = SIDE - 1
NODES = SIDE**3
SHIFTS = 100  # a node's shift counts this fraction of a cell
NO_NODE = -1
IN_PRIOR = 20.0  # a node's `predicted` where a prior map has an obstacle that no scan has borne out or refuted
PRIOR_LENIENCE, THINNEST_PRIOR = 1.5, 1.5  # cells off `thickness` there, so that a tight gap stays open; and its least
RIDGE_SPAN = 3  # cells each way along an axis; from the node nearest to the middle of a gap, both come nearer a side
# Work is counted in the time that expanding a node takes, so that a search pauses at the same place on any machine.
OPENING_WORK, MEASURING_WORK, PROLONGING_WORK, ZONING_WORK = 6, 40, 2, 2

NODE = np.dtype(
    [
        ("solid", "f4"),  # m of clearance from obstacles
        ("unseen", "f4"),  # and from unknown space
        ("predicted", "f4"),  # from 0 to 1: how surely a seen surface goes on through it; or IN_PRIOR
        ("penalty", "f4"),  # on each metre, if it is not safe
        ("cost", "f4"),  # of the cheapest way to it so far
        ("heading_x", "f4"),  # the mean direction of the last stretch of that way
        ("heading_y", "f4"),
        ("heading_z", "f4"),
        ("parent", "i4"),
        ("is_closed", "?"),
        ("is_in_gap", "?"),  # obstacles close in on it from two sides
        ("is_tight", "?"),  # too near an obstacle, unless the close measure finds room beside it
        ("shift_x", "i1"),  # to that room
        ("shift_y", "i1"),
        ("shift_z", "i1"),
    ],
    align=True,
)
BLOCK = np.dtype([("x", "i8"), ("y", "i8"), ("z", "i8"), ("measured_at", "i8"), ("search", "i8")])
# A ball with a penalty on its nodes that are not safe.
ZONE = np.dtype([("x", "f8"), ("y", "f8"), ("z", "f8"), ("radius", "f8"), ("penalty", "f8")])
QUEUED = np.dtype([("priority", "f4"), ("node", "i4")])
TALLY = np.dtype(
    [
        ("blocks", "i8"),  # in use
        ("search", "i8"),  # the number of the present one; the rest are counts of that search
        ("queued", "i8"),
        ("closed", "i8"),
        ("work", "i8"),
        ("last", "i8"),  # the node that was closed last
        ("met_fence", "i8"),  # whether the fence turned it back where obstacles did not
    ]
)
Zones = Annotated[NDArray[Any], ZONE, 1]
Steps = tuple[int, int, int]  # a node's place, in strides from the origin


class Lattice(NamedTuple):
    """Clearances are kept from one search to the next, until the map changes near their block."""

    table: Table
    blocks: Annotated[NDArray[Any], BLOCK, 1]
    nodes: Annotated[NDArray[Any], NODE, 1]  # NODES for each block, and then one for the start
    queue: Annotated[NDArray[Any], QUEUED, 1]  # a binary heap
    tally: Annotated[NDArray[Any], TALLY, 1]  # a single record
    reach: int  # cells; clearances are cut off here
    fitted: FittedChunks
    patches: Patches
    surface_reach: float  # cells from a plane's centre at which the guess that it goes on has faded; 0 for no guess
    thickness: float  # cells from such a plane, within which the body would meet it


def empty_lattice(capacity: int, reach: int, surface_reach: float = 0.0, thickness: float = 0.0) -> Lattice:
    """Return a lattice with room for so many blocks. Memory is taken only as they are used."""
    nodes, queue = np.empty(capacity * NODES + 1, NODE), np.empty(capacity * NODES // 2, QUEUED)
    table, blocks, tally = empty_table(capacity), np.zeros(capacity, BLOCK), np.zeros(1, TALLY)
    return Lattice(table, blocks, nodes, queue, tally, reach, *empty_patches(), surface_reach, thickness)


@leaf
def _node_in(row: int, x: int, y: int, z: int) -> int:
    return ((row << BITS | x & LAST) << BITS | y & LAST) << BITS | z & LAST


@leaf
def _in_block(node: int) -> Steps:
    return node >> 2 * BITS & LAST, node >> BITS & LAST, node & LAST


@leaf
def node_at(table: Table, x: int, y: int, z: int) -> int:
    """Return the index of the node at these steps. Its block must be open."""
    return _node_in(row_of(table, x >> BITS, y >> BITS, z >> BITS), x, y, z)


@leaf
def node_beside(table: Table, node: int, steps: Steps, x: int, y: int, z: int) -> int:
    """Return what `node_at` does, more quickly where that shares a block with `node`, which lies at `steps`."""
    if ((x ^ steps[0]) | (y ^ steps[1]) | (z ^ steps[2])) >> BITS == 0:
        return _node_in(node >> 3 * BITS, x, y, z)
    return node_at(table, x, y, z)


@leaf
def steps_of(lattice: Lattice, node: int) -> Steps:
    block = lattice.blocks[node >> 3 * BITS]
    x, y, z = _in_block(node)
    return SIDE * block.x + x, SIDE * block.y + y, SIDE * block.z + z


@leaf
def place_at(x: int, y: int, z: int, voxel: float) -> Point:
    return (STRIDE * x + 0.5) * voxel, (STRIDE * y + 0.5) * voxel, (STRIDE * z + 0.5) * voxel


@leaf
def in_steps(point: Point, voxel: float) -> Point:
    """Return a point in strides from the origin: the inverse of `place_at`."""
    return (point[0] / voxel - 0.5) / STRIDE, (point[1] / voxel - 0.5) / STRIDE, (point[2] / voxel - 0.5) / STRIDE


@leaf
def place_of(lattice: Lattice, node: int, voxel: float) -> Point:
    """Return where a node lies, with its shift into a narrow passage."""
    (x, y, z), record, size = place_at(*steps_of(lattice, node), voxel), lattice.nodes[node], voxel / SHIFTS
    return x + size * record.shift_x, y + size * record.shift_y, z + size * record.shift_z


@kernel
def places_of(lattice: Lattice, nodes: Indices, voxel: float) -> Matrix:
    places = np.empty((len(nodes), 3))
    for i in range(len(nodes)):
        places[i, 0], places[i, 1], places[i, 2] = place_of(lattice, nodes[i], voxel)
    return places


@leaf
def _is_on_ridge(squares: Any, cell: int, width: int) -> bool:
    """Whether an ESDF falls on both sides of a cell. Beside a wall or in a corner, it falls on one side only."""
    for step in (RIDGE_SPAN, RIDGE_SPAN * width, RIDGE_SPAN * width * width):
        if max(squares[cell - step], squares[cell + step]) < squares[cell]:
            return True
    return False


@leaf
def _predict(space: Space, lattice: Lattice, row: int) -> None:
    """Mark a block's nodes in unknown space that the planes in its own chunk and the next ones would block."""
    block, side, has_unknown = lattice.blocks[row], SIDE * STRIDE, False
    for node in lattice.nodes[row * NODES : (row + 1) * NODES]:
        node.predicted = 0
        has_unknown |= node.unseen < min(node.solid, lattice.thickness * space.voxel)
    for k in range(27 * has_unknown):
        x, y, z = block.x + k // 9 - 1, block.y + k // 3 % 3 - 1, block.z + k % 3 - 1
        slot = patches_of(space, lattice.fitted, lattice.patches, x, y, z)
        for index in range(lattice.fitted[slot]["count"] if slot >= 0 else 0):
            patch = lattice.patches[slot, index]
            centre = side * x + np.float64(patch.x), side * y + np.float64(patch.y), side * z + np.float64(patch.z)
            _prolong(space, lattice, row, centre, (np.float64(patch.nx), np.float64(patch.ny), np.float64(patch.nz)))


@leaf
def _prolong(space: Space, lattice: Lattice, row: int, centre: Point, normal: Point) -> None:
    """Mark a block's nodes in unknown space that one plane would block."""
    block, side, (nx, ny, nz), thickness = lattice.blocks[row], SIDE * STRIDE, normal, lattice.thickness
    x0, y0, z0 = side * block.x + 0.5 - centre[0], side * block.y + 0.5 - centre[1], side * block.z + 0.5 - centre[2]
    middle = (x0 + LAST) * nx + (y0 + LAST) * ny + (z0 + LAST) * nz
    if abs(middle) > thickness + LAST * (abs(nx) + abs(ny) + abs(nz)):
        return
    lattice.tally[0].work += PROLONGING_WORK
    for i in range(NODES):
        steps = _in_block(i)
        x, y, z = x0 + STRIDE * steps[0], y0 + STRIDE * steps[1], z0 + STRIDE * steps[2]
        across = x * nx + y * ny + z * nz
        if abs(across) > thickness:
            continue
        node = lattice.nodes[row * NODES + i]
        sureness = min(2 - 2 * (x * x + y * y + z * z) / lattice.surface_reach**2, 1.0)
        if sureness > node.predicted and node.unseen < thickness * space.voxel and node.solid > 0:
            along = x - across * nx, y - across * ny, z - across * nz
            node.predicted = node.predicted if has_ended(space, centre, normal, along) else sureness


@leaf
def _add_zones(space: Space, lattice: Lattice, row: int) -> None:
    """Let the keep-out zones and fences near a block count as its nodes' obstacles."""
    block, voxel = lattice.blocks[row], space.voxel
    x0, y0, z0 = SIDE * block.x, SIDE * block.y, SIDE * block.z
    middle = place_at(x0 + SIDE // 2, y0 + SIDE // 2, z0 + SIDE // 2, voxel)
    if zone_room(space.zones, *middle) > (STRIDE * SIDE + lattice.reach) * voxel:
        return
    lattice.tally[0].work += len(space.zones.corners) * ZONING_WORK
    for i in range(NODES):
        (x, y, z), node = _in_block(i), lattice.nodes[row * NODES + i]
        node.solid = min(node.solid, zone_room(space.zones, *place_at(x0 + x, y0 + y, z0 + z, voxel)))


@inner
def _measure(space: Space, lattice: Lattice, row: int) -> None:
    """Bring a block's clearances up to date."""
    side, rim, block, nodes = SIDE * STRIDE, lattice.reach - 1, lattice.blocks[row], lattice.nodes
    low, shape, width = np.empty(3, np.int64), np.empty(3, np.int64), side + 2 * rim
    low[0], low[1], low[2] = block.x * side - rim, block.y * side - rim, block.z * side - rim
    shape[0] = shape[1] = shape[2] = width
    # The ridge test reads beyond the block. Along x, that would be in the ends of the box, which are never written.
    low[0], shape[0] = low[0] - RIDGE_SPAN, shape[0] + 2 * RIDGE_SPAN
    changed = obstacles_changed = 0
    has_prior = False
    for x in range(low[0] >> SHIFT, ((low[0] + shape[0] - 1) >> SHIFT) + 1):
        for y in range(low[1] >> SHIFT, ((low[1] + width - 1) >> SHIFT) + 1):
            for z in range(low[2] >> SHIFT, ((low[2] + width - 1) >> SHIFT) + 1):
                chunk = row_of(space.table, x, y, z)
                has_prior |= row_of(space.prior.table, x, y, z) >= 0
                if chunk >= 0:
                    changed = max(changed, space.chunks[chunk].changed)
                    obstacles_changed = max(obstacles_changed, space.chunks[chunk].obstacles_changed)
    measured_at, block.measured_at = block.measured_at if block.measured_at > space.forgot_at else 0, space.revision
    if measured_at == 0:
        for node in range(row * NODES, (row + 1) * NODES):
            nodes[node].solid, nodes[node].unseen = (
                (lattice.reach - OCCUPIED_PAD) * space.voxel,
                -UNKNOWN_PAD * space.voxel,
            )
            nodes[node].is_in_gap, nodes[node].predicted = False, 0
        _add_zones(space, lattice, row)
    if changed <= measured_at and not (has_prior and measured_at == 0):
        return
    box = gather(space.table, space.evidence, low, shape, space.inside)
    first = ((rim + RIDGE_SPAN) * width + rim) * width + rim
    for is_solid in range(1 + (obstacles_changed > measured_at)):
        lattice.tally[0].work += MEASURING_WORK
        squares = squared_distances(box, shape, OCCUPIED_CELLS if is_solid else UNKNOWN_CELLS, lattice.reach)
        for i in range(NODES):
            x, y, z = _in_block(i)
            cell = first + STRIDE * ((x * width + y) * width + z)
            distance = np.sqrt(np.float32(squares[cell]))
            if is_solid:
                nodes[row * NODES + i].solid = (distance - OCCUPIED_PAD) * space.voxel
                nodes[row * NODES + i].is_in_gap = _is_on_ridge(squares, cell, width)
            else:
                nodes[row * NODES + i].unseen = (distance - UNKNOWN_PAD) * space.voxel
    if obstacles_changed > measured_at:
        _add_zones(space, lattice, row)
    if has_prior:
        expected = gather(space.prior.table, space.prior.evidence, low, shape, space.inside)
        for i in range(len(box)):
            expected[i] *= box[i] == 0
        lattice.tally[0].work += MEASURING_WORK
        squares = squared_distances(expected, shape, OCCUPIED_CELLS, lattice.reach)
        near = min(max(lattice.thickness - PRIOR_LENIENCE, THINNEST_PRIOR), lattice.reach)
        for i in range(NODES):
            x, y, z = _in_block(i)
            is_near = squares[first + STRIDE * ((x * width + y) * width + z)] < near**2
            nodes[row * NODES + i].predicted = IN_PRIOR * is_near
    elif lattice.surface_reach > 0 and not len(space.prior.evidence):
        _predict(space, lattice, row)


@leaf
def _span(middle: float, radius: float, block: int) -> tuple[int, int]:
    """Return the range of a block's steps, along an axis, within `radius` of `middle`."""
    return max(int(np.ceil(middle - radius)), SIDE * block), min(int(np.floor(middle + radius)) + 1, SIDE * (block + 1))


@leaf
def _reset(lattice: Lattice, zones: Zones, row: int, voxel: float) -> None:
    block, nodes = lattice.blocks[row], lattice.nodes
    for i in range(row * NODES, (row + 1) * NODES):
        node = nodes[i]
        node.penalty, node.cost, node.is_closed, node.is_tight = 0, np.inf, False, False
        node.shift_x = node.shift_y = node.shift_z = 0
    for zone in zones:
        (mx, my, mz), radius = in_steps((zone.x, zone.y, zone.z), voxel), zone.radius / (STRIDE * voxel)
        for x in range(*_span(mx, radius, block.x)):
            for y in range(*_span(my, radius, block.y)):
                for z in range(*_span(mz, radius, block.z)):
                    if (x - mx) ** 2 + (y - my) ** 2 + (z - mz) ** 2 <= radius**2:
                        nodes[_node_in(row, x, y, z)].penalty += zone.penalty


@inner
def open_block(space: Space, lattice: Lattice, zones: Zones, block: Steps) -> bool:
    """Make a block ready for the present search; False when the pool is full."""
    row, tally = wide(row_of(lattice.table, *block)), lattice.tally[0]
    if row < 0:
        if tally.blocks == len(lattice.blocks):
            return False
        row, tally.blocks = tally.blocks, tally.blocks + 1
        insert(lattice.table, *block, row)
        lattice.blocks[row].x, lattice.blocks[row].y, lattice.blocks[row].z = block
        lattice.blocks[row].measured_at = 0
    lattice.blocks[row].search, tally.work = tally.search, tally.work + OPENING_WORK
    _measure(space, lattice, row)
    _reset(lattice, zones, row, space.voxel)
    return True


@leaf
def first_shut(lattice: Lattice, steps: Steps, jump: int) -> tuple[bool, Steps]:
    """Whether a node, or one within `jump` of it, lies in a block that this search has not opened, and which."""
    for x in range((steps[0] - jump) >> BITS, ((steps[0] + jump) >> BITS) + 1):
        for y in range((steps[1] - jump) >> BITS, ((steps[1] + jump) >> BITS) + 1):
            for z in range((steps[2] - jump) >> BITS, ((steps[2] + jump) >> BITS) + 1):
                row = row_of(lattice.table, x, y, z)
                if row < 0 or lattice.blocks[row].search != lattice.tally[0].search:
                    return True, (x, y, z)
    return False, steps
