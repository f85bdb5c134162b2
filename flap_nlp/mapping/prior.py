"""A prior map's obstacles, in the cells of the map that is flown in."""

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.mapping.chunks import CELLS, CHUNK, CONFIRMED, SHIFT, SIDE, empty_table, index_chunks
from flap_nlp.mapping.space import Prior
from flap_nlp.trajectory import Array

MOST_CHUNKS = 1 << 18  # 1 GB


def prior_of(points: Array, voxel: float, bounds: Array) -> Prior:
    """Return the cells that hold some (n, 3) points on obstacles. Those outside the bounds are left out."""
    cells = np.floor(points[((points >= bounds[0]) & (points <= bounds[1])).all(axis=1)] / voxel).astype(np.int64)
    corners, rows = np.unique(cells >> SHIFT, axis=0, return_inverse=True)
    if len(corners) > MOST_CHUNKS:
        raise InputError(f"the prior map spreads over more than {MOST_CHUNKS * CELLS:,} cells: tighten the bounds")
    chunks = np.zeros(len(corners), CHUNK)
    (chunks["x"], chunks["y"], chunks["z"]), chunks["changed"] = corners.T, 1
    prior = Prior(empty_table(max(len(chunks), 1)), np.zeros((len(chunks), CELLS), np.int8))
    index_chunks(prior.table, chunks)
    prior.evidence[rows.ravel(), np.ravel_multi_index(tuple((cells % SIDE).T), (SIDE,) * 3)] = CONFIRMED
    return prior
