"""Saving a live run's map, and judging whether a saved one still fits the odometry."""

import os
from pathlib import Path

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.mapping import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from flap_nlp.mapping.archive import is_archive
from flap_nlp.trajectory import Array

MOST_COMPARED, LEAST_COMPARED = 2000, 50  # cells on upright surfaces
AGREEMENT = 0.85  # of them that a saved map must have an obstacle beside
_CUBE = np.array(list(np.ndindex(3, 3, 3))) - 1


def check_map_path(path: Path) -> None:
    """Refuse to replace a file that is not a map."""
    if os.path.lexists(path) and not is_archive(path):
        raise InputError(f"{path}: exists, and is not a map; choose another name")


def misfit(saved: OccupancyMap, fresh: OccupancyMap, position: Array) -> str:
    """Return why a saved map cannot be flown in, given what has been seen since the start; nothing if it can.

    Floors and ceilings agree however far odometry has slid, so only upright surfaces are compared.
    """
    if saved.state_at(position)[0] != FREE:
        return "it does not show the vehicle's place to be free"
    cells, rise = fresh.cells(OCCUPIED), np.array([0, 0, 2 * fresh.voxel])
    cells = cells[(fresh.state_at(cells + rise) == OCCUPIED) | (fresh.state_at(cells - rise) == OCCUPIED)]
    cells = cells[:: len(cells) // MOST_COMPARED + 1]
    states = saved.state_at((cells[:, None] + fresh.voxel * _CUBE).reshape(-1, 3)).reshape(-1, len(_CUBE))
    states = states[(states != UNKNOWN).any(axis=1)]
    if len(states) < LEAST_COMPARED:
        return "too little of what the sensors see is in it, to tell whether it fits"
    share = (states == OCCUPIED).any(axis=1).mean()
    return "" if share >= AGREEMENT else f"it has only {share:.0%} of the walls that the sensors see in their places"
