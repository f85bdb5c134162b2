"""The memory that a map's cells take. It grows as needed or, with a budget, forgets the farthest places."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.jit import IndexRows, Indices, Vector
from flap_nlp.mapping.chunks import (
    BRICK_CELLS,
    BRICKS,
    CELLS,
    CHUNK,
    NO_BRICK,
    RECORD,
    SIDE,
    STOCK,
    Pool,
    empty_table,
    index_chunks,
    rows_of,
)

MAX_CHUNKS = 1 << 19  # 2 billion cells
MAX_BRICKS = 1 << 23  # 8 GB
CHUNK_BYTES = CELLS + CELLS // 8 + 4 * BRICKS + CHUNK.itemsize
BRICK_BYTES = BRICK_CELLS * RECORD.itemsize
FORGOTTEN_SHARE = 1 / 32  # of what is full, at a time: little enough to take a few milliseconds
KEPT_SHARE = 0.5  # of the chunks, the farthest, among which those that are to be kept go last
_FIRST_CHUNKS = 256  # more than the longest ray crosses, so that forgetting far places always lets a scan go on
_FIRST_BRICKS = 256


class Storage:
    def __init__(self) -> None:
        none = np.zeros(0, np.int64)
        self.pool = Pool(
            empty_table(1), np.zeros((0, CELLS), np.int8), np.zeros(0, CHUNK), np.zeros((0, BRICKS), np.int32),
            np.zeros((1, BRICK_CELLS), RECORD), none, none, np.zeros(1, STOCK),
        )  # fmt: skip
        self.reported = np.zeros((0, CELLS // 8), np.uint8)  # a bit a cell, for `OccupancyMap.new_obstacles`
        self.has_budget = False
        self.kept: Callable[[], IndexRows] = lambda: np.zeros((0, 3), np.int64)  # gives the chunks to forget last
        self._enlarge(_FIRST_CHUNKS, _FIRST_BRICKS)

    @property
    def rows(self) -> Indices:
        """The rows of the chunks that are in use."""
        return np.flatnonzero(self.pool.chunks["changed"])

    @property
    def nbytes(self) -> int:
        pool = self.pool
        rows, bricks = pool.stock[0].tolist()
        return (len(pool.chunks) - rows) * CHUNK_BYTES + (len(pool.records) - 1 - bricks) * BRICK_BYTES

    def corners(self, rows: Indices) -> NDArray[np.int64]:
        """Return the (n, 3) coordinates, in chunks, of the chunks in some rows."""
        return np.column_stack([self.pool.chunks[axis][rows] for axis in "xyz"])

    def by_distance(self, cell: Vector) -> Indices:
        """The rows in use, from the nearest to a place that is given in cells."""
        rows = self.rows
        offsets = (self.corners(rows) + 0.5) * SIDE - cell
        return rows[np.argsort(np.einsum("ij,ij->i", offsets, offsets))]

    def reserve(self, budget: int) -> None:
        """Take so many bytes now and never more, unless it holds more already. A page costs nothing until written."""
        pool = self.pool
        rows, bricks = budget // 2 // CHUNK_BYTES, budget // 2 // BRICK_BYTES
        self._enlarge(max(rows, len(pool.chunks)), max(bricks, len(pool.records)))
        self.has_budget = True

    def make_room(self, cell: Vector) -> None:
        """Free or add chunks or bricks, whichever have run out. With a budget, the farthest from `cell` make way."""
        pool = self.pool
        needs_rows = not pool.stock["rows"][0]
        if self.has_budget:
            rows = self._in_order_of_forgetting(cell)
            if not needs_rows:
                freed = np.count_nonzero(pool.bricks, axis=1)[rows].cumsum()
            count = len(rows) * FORGOTTEN_SHARE if needs_rows else np.searchsorted(freed, freed[-1] * FORGOTTEN_SHARE)
            self._forget(rows[: int(count) + 1])
            return
        chunks, bricks = len(pool.chunks) * (1 + needs_rows), len(pool.records) * (2 - needs_rows)
        if chunks > MAX_CHUNKS or bricks > MAX_BRICKS:
            raise InputError(f"the map is full at {len(self.rows) * CELLS:,} cells: use a larger voxel")
        self._enlarge(chunks, bricks)

    def _in_order_of_forgetting(self, cell: Vector) -> Indices:
        """Return the rows in use, the farthest first. Kept ones wait, but not for the chunks that a scan needs."""
        rows = self.by_distance(cell)[::-1].copy()
        far = rows[: int(KEPT_SHARE * len(rows))]
        far[:] = far[np.argsort(np.isin(far, rows_of(self.pool.table, self.kept()), kind="table"), kind="stable")]
        return rows

    def _forget(self, rows: Indices) -> None:
        pool = self.pool
        bricks = pool.bricks[rows]
        bricks = bricks[bricks != NO_BRICK]
        pool.evidence[rows], pool.bricks[rows], pool.chunks[rows], self.reported[rows] = 0, NO_BRICK, 0, 0
        for stack, name, freed in ((pool.spare_rows, "rows", rows), (pool.spare_bricks, "bricks", bricks)):
            stack[pool.stock[name][0] :][: len(freed)] = freed
            pool.stock[name] += len(freed)
        pool.table["row"] = -1
        index_chunks(pool.table, pool.chunks)

    def _enlarge(self, chunks: int, bricks: int) -> None:
        old, stock = self.pool, self.pool.stock
        spare_rows = np.concatenate([np.arange(len(old.chunks), chunks)[::-1], old.spare_rows[: stock["rows"][0]]])
        spare_bricks = np.concatenate(
            [np.arange(len(old.records), bricks)[::-1], old.spare_bricks[: stock["bricks"][0]]]
        )
        stock[0] = len(spare_rows), len(spare_bricks)
        evidence, used, places = (_longer(array, chunks) for array in (old.evidence, old.chunks, old.bricks))
        spares = _longer(spare_rows, chunks), _longer(spare_bricks, bricks)
        self.pool = Pool(empty_table(chunks), evidence, used, places, _longer(old.records, bricks), *spares, stock)
        self.reported = _longer(self.reported, chunks)
        index_chunks(self.pool.table, self.pool.chunks)


def _longer(array: NDArray[Any], length: int) -> NDArray[Any]:
    """Return an array with zeroed rows added, up to a length."""
    if length == len(array):
        return array
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
