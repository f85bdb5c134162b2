"""How the map's cells are kept: in cubes that exist only where something was seen, found through a hash table.

Every cell has a byte of evidence. Cells that have given returns also have a record of them, in small bricks of cells
that are made on demand.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros
from numpy.typing import NDArray

from flap_nlp.jit import IndexRows, Indices, inner, kernel, leaf, wide

SHIFT = 4
SIDE = 1 << SHIFT  # cells along a chunk's edge
LAST = SIDE - 1  # as a mask it is the remainder, which Numba would otherwise work out with signs
CELLS = SIDE**3
BRICK_SIDE = 4
BRICK_CELLS = BRICK_SIDE**3
BRICKS = CELLS // BRICK_CELLS  # in a chunk
NO_BRICK = 0  # the pool's first brick stays blank, and stands for those that were never made
SLICES = 16  # a record places its returns to this fraction of a cell
WAS_FREE = 1 << 3 * SLICES  # in a record: the cell had been seen to be free before its first return

# A cell's evidence. 0 is unknown. From -1 to MOST_PASSED it is free, and counts the rays that have passed through it.
MOST_PASSED = -126
SUSPECT = -127  # free, but with returns on record that are too few to tell from dust
FAINT = 1  # occupied on few returns, or where a mover has been
CONFIRMED = 2  # occupied
CONFIRMING_RETURNS = 3

ENTRY = np.dtype([("x", "i4"), ("y", "i4"), ("z", "i4"), ("row", "i4")])  # of a table; the row is -1 where it is empty
CHUNK = np.dtype(
    [
        ("x", "i8"),
        ("y", "i8"),
        ("z", "i8"),
        ("changed", "i8"),  # the map's revision when a cell last changed its state; 0 while the row is spare
        ("obstacles_changed", "i8"),
    ]
)
RECORD = np.dtype(
    [
        ("slices", "i8"),  # SLICES bits for each of x, y and z: where in the cell returns lay. With none, anywhere.
        # The next bit is WAS_FREE.
        ("between", "u2"),  # rays that passed between the first and the last of the returns
        ("since", "u2"),  # rays that have passed since the last
        ("returns", "u1"),
        ("distance", "u1"),  # cells; the longest ray that has widened `slices`
        ("line_x", "i1"),  # the line of the last return's ray: see `mirrors.py`
        ("line_y", "i1"),
    ],
    align=True,
)
STOCK = np.dtype([("rows", "i8"), ("bricks", "i8")])  # how many of each are spare

Table = Annotated[NDArray[Any], ENTRY, 1]
Evidence = Annotated[NDArray[np.int8], np.int8, 2]  # (rows, CELLS)
Chunks = Annotated[NDArray[Any], CHUNK, 1]
Bricks = Annotated[NDArray[np.int32], np.int32, 2]  # (rows, BRICKS): where each lies in the records
Records = Annotated[NDArray[Any], RECORD, 2]  # (bricks, BRICK_CELLS)
RecordList = Annotated[NDArray[Any], RECORD, 1]


class Pool(NamedTuple):
    """A map's arrays, for the kernels that change it."""

    table: Table
    evidence: Evidence
    chunks: Chunks
    bricks: Bricks
    records: Records
    spare_rows: Indices  # a stack
    spare_bricks: Indices
    stock: Annotated[NDArray[Any], STOCK, 1]


def empty_table(capacity: int) -> Table:
    """A table that is at most half full with `capacity` entries."""
    return np.full(4 << (2 * capacity - 1).bit_length(), -1, np.int32).view(ENTRY)


@leaf
def _entry_of(table: Table, x: int, y: int, z: int) -> Any:
    """The entry that holds these coordinates, or the empty one where they belong."""
    mask = len(table) - 1
    at = ((x * 73856093 + y * 19349663 + z * 83492791) >> 3) & mask
    while table[at].row >= 0 and (table[at].x != x or table[at].y != y or table[at].z != z):
        at = (at + 1) & mask
    return table[at]


@leaf
def row_of(table: Table, x: int, y: int, z: int) -> int:
    """The row that a table holds for some coordinates, or -1."""
    return wide(_entry_of(table, x, y, z).row)


@leaf
def insert(table: Table, x: int, y: int, z: int, row: int) -> None:
    entry = _entry_of(table, x, y, z)
    entry.x, entry.y, entry.z, entry.row = x, y, z, row


@kernel
def index_chunks(table: Table, chunks: Chunks) -> None:
    """Enter every chunk in use into an empty table."""
    for row in range(len(chunks)):
        if chunks[row].changed:
            insert(table, chunks[row].x, chunks[row].y, chunks[row].z, row)


@leaf
def within(x: int, y: int, z: int) -> int:
    """A cell's place in its chunk's row."""
    return (x & LAST) << 2 * SHIFT | (y & LAST) << SHIFT | z & LAST


@leaf
def brick_place(x: int, y: int, z: int) -> tuple[int, int]:
    """Which of its chunk's bricks a cell lies in, and where in that brick."""
    return (x & 12) << 2 | y & 12 | (z & 12) >> 2, (x & 3) << 4 | (y & 3) << 2 | z & 3  # two bits of each axis


@leaf
def record_of(bricks: Bricks, records: Records, row: int, x: int, y: int, z: int) -> Any:
    brick, place = brick_place(x, y, z)
    return records[bricks[row, brick], place]


@leaf
def extent(slices: int, axis: int) -> tuple[float, float]:
    """Return the two shares of a cell's width, along an axis, between which its returns lay."""
    bits = slices >> (SLICES * axis) & ((1 << SLICES) - 1)
    if bits == 0:
        return 0.0, 1.0
    return trailing_zeros(bits) / SLICES, (64 - leading_zeros(bits)) / SLICES


FIRST_GAP = 25  # passes that count as a gap before a thin thing's first return, so that it is not taken for a wall
THIN_GAP = 3  # a cell with more passes than this between its returns holds something thin


@leaf
def is_thin(record: Any) -> bool:
    return record.between > THIN_GAP * record.returns


@leaf
def is_fixture(value: int, record: Any) -> bool:
    """Whether a cell with this evidence holds a confirmed obstacle that has been there since it was first seen."""
    return value >= CONFIRMED and not record.slices & WAS_FREE


@leaf
def evidence_at(table: Table, evidence: Evidence, x: int, y: int, z: int) -> int:
    row = row_of(table, x >> SHIFT, y >> SHIFT, z >> SHIFT)
    return wide(0 if row < 0 else evidence[row, within(x, y, z)])


@leaf
def claim_row(pool: Pool, x: int, y: int, z: int, revision: int) -> int:
    """The row of the chunk that holds a cell, made if need be; -1 when none is spare."""
    row, stock = row_of(pool.table, x >> SHIFT, y >> SHIFT, z >> SHIFT), pool.stock[0]
    if row < 0 and stock.rows:
        stock.rows -= 1
        row = pool.spare_rows[stock.rows]
        chunk = pool.chunks[row]
        chunk.x, chunk.y, chunk.z, chunk.changed = x >> SHIFT, y >> SHIFT, z >> SHIFT, revision
        insert(pool.table, chunk.x, chunk.y, chunk.z, row)
    return row


@leaf
def claim_record(pool: Pool, x: int, y: int, z: int, revision: int) -> int:
    """The row of the chunk that holds a cell, with a brick for the cell's record; -1 when either is not to be had."""
    row, stock, brick = claim_row(pool, x, y, z, revision), pool.stock[0], brick_place(x, y, z)[0]
    if row >= 0 and pool.bricks[row, brick] == NO_BRICK:
        if not stock.bricks:
            return -1
        stock.bricks -= 1
        pool.bricks[row, brick] = pool.spare_bricks[stock.bricks]
    return row


@kernel
def look_up(table: Table, evidence: Evidence, cells: IndexRows) -> NDArray[np.int64]:
    found = np.empty(len(cells), np.int64)
    for i in range(len(cells)):
        found[i] = evidence_at(table, evidence, cells[i, 0], cells[i, 1], cells[i, 2])
    return found


@kernel
def rows_of(table: Table, chunks: IndexRows) -> NDArray[np.int64]:
    """Return the row of each of (n, 3) chunks, or -1."""
    rows = np.empty(len(chunks), np.int64)
    for i in range(len(chunks)):
        rows[i] = row_of(table, chunks[i, 0], chunks[i, 1], chunks[i, 2])
    return rows


@inner
def gather(table: Table, evidence: Evidence, low: Indices, shape: Indices, inside: IndexRows) -> NDArray[np.int8]:
    """A flat copy of a box of cells. Those outside `inside` (lowest and highest cell) read as free."""
    box = np.empty(shape[0] * shape[1] * shape[2], np.int8)
    for i in range(len(box)):
        box[i] = -1
    x0, y0, z0 = max(low[0], inside[0, 0]), max(low[1], inside[0, 1]), max(low[2], inside[0, 2])
    x1 = min(low[0] + shape[0] - 1, inside[1, 0])
    y1 = min(low[1] + shape[1] - 1, inside[1, 1])
    z1 = min(low[2] + shape[2] - 1, inside[1, 2])
    for cx in range(x0 >> SHIFT, (x1 >> SHIFT) + 1):
        for cy in range(y0 >> SHIFT, (y1 >> SHIFT) + 1):
            for cz in range(z0 >> SHIFT, (z1 >> SHIFT) + 1):
                row, first = row_of(table, cx, cy, cz), max(z0, cz * SIDE)
                count = np.uint64(max(min(z1 + 1, (cz + 1) * SIDE) - first, 0))
                for x in range(max(x0, cx * SIDE), min(x1 + 1, (cx + 1) * SIDE)):
                    for y in range(max(y0, cy * SIDE), min(y1 + 1, (cy + 1) * SIDE)):
                        to = np.uint64(((x - low[0]) * shape[1] + y - low[1]) * shape[2] + first - low[2])
                        source = np.uint64(within(x, y, first))
                        if row < 0:
                            for k in range(count):
                                box[to + k] = 0
                        else:
                            for k in range(count):
                                box[to + k] = evidence[np.uint64(row), source + k]
    return box
