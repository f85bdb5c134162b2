"""The cells that a mover filled before it was known to move. They stay occupied until rays pass through them."""

import math

from flap_nlp.jit import Matrix, kernel
from flap_nlp.mapping.chunks import CONFIRMED, FAINT, SHIFT, Pool, row_of, within
from flap_nlp.tracking.foreground import Gates


@kernel
def doubt_trail(pool: Pool, way: Matrix, gates: Gates) -> None:
    """Make the confirmed obstacles faint in the first gate's core, moved to each x and y of `way`, in cells.

    They stay occupied, and still only rays that pass where their returns lay can free them. But a dozen such rays now
    do for a solid one, and so does silence, which is all there is under an open sky. One more return confirms it again.
    """
    gate = gates[0]
    for i in range(len(way)):
        for x in range(math.floor(way[i, 0] - gate.core), math.ceil(way[i, 0] + gate.core)):
            for y in range(math.floor(way[i, 1] - gate.core), math.ceil(way[i, 1] + gate.core)):
                if (x + 0.5 - way[i, 0]) ** 2 + (y + 0.5 - way[i, 1]) ** 2 > gate.core**2:
                    continue
                for z in range(math.floor(gate.bottom), math.ceil(gate.top)):
                    row = row_of(pool.table, x >> SHIFT, y >> SHIFT, z >> SHIFT)
                    if row >= 0 and pool.evidence[row, within(x, y, z)] == CONFIRMED:
                        pool.evidence[row, within(x, y, z)] = FAINT
