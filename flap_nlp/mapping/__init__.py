"""Occupancy from scans, and the distance fields.

`FREE`, `OCCUPIED` and `UNKNOWN` are the states of a cell.
"""

from flap_nlp.mapping.occupancy import FREE, OCCUPIED, UNKNOWN, OccupancyMap

__all__ = ["FREE", "OCCUPIED", "UNKNOWN", "OccupancyMap"]
