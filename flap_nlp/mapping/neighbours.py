"""The returns on record round a cell, for the rules that judge a cell by the shape that it is part of."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from flap_nlp.jit import leaf, wide
from flap_nlp.mapping.chunks import LAST, SHIFT, SUSPECT, Pool, extent, is_thin, record_of, row_of, within

NEIGHBOUR = np.dtype(
    [
        ("x", "f4"),  # cells from the first corner of the middle cell to the middle of this one's returns
        ("y", "f4"),
        ("z", "f4"),
        ("evidence", "i1"),
        ("is_thin", "?"),
        ("returns", "i2"),  # as in its record
        ("between", "i4"),
        ("since", "i4"),
    ],
    align=True,
)
Neighbours = Annotated[NDArray[Any], NEIGHBOUR, 1]


@leaf
def middle_of(slices: int, axis: int) -> float:
    """Return the share of a cell's width, along an axis, at which the middle of its returns lies."""
    low, high = extent(slices, axis)
    return (low + high) / 2


@leaf
def gather_neighbours(pool: Pool, x: int, y: int, z: int, reach: int, found: Neighbours) -> tuple[int, float]:
    """Fill `found` with the cells that have a record, within `reach` cells along each axis.

    Return how many there are, and the mean count of rays that have passed through the other cells that were seen.
    """
    count = passes = free = 0
    for i in range(x - reach, x + reach + 1):
        for j in range(y - reach, y + reach + 1):
            row = -1
            for k in range(z - reach, z + reach + 1):
                if k == z - reach or k & LAST == 0:
                    row = row_of(pool.table, i >> SHIFT, j >> SHIFT, k >> SHIFT)
                if row < 0:
                    continue
                value = wide(pool.evidence[np.uint64(row), np.uint64(within(i, j, k))])
                if SUSPECT < value <= 0:
                    passes -= value
                    free += value < 0
                    continue
                record, neighbour = record_of(pool.bricks, pool.records, row, i, j, k), found[count]
                neighbour.x = i - x + middle_of(record.slices, wide(0))
                neighbour.y = j - y + middle_of(record.slices, wide(1))
                neighbour.z = k - z + middle_of(record.slices, wide(2))
                neighbour.evidence, neighbour.is_thin, neighbour.returns = value, is_thin(record), record.returns
                neighbour.between, neighbour.since = record.between, record.since
                count += 1
    return count, passes / max(free, 1)
