"""Clutter: the stray returns of dust, rain and a sensor's own false alarms.

A wire returns few of the rays that cross its cell, and so does dust. But dust is everywhere alike, so its rate can be
measured, and returns that are too many for that rate are an obstacle's.
"""

import math

import numpy as np

from flap_nlp.jit import Vector, kernel, leaf, wide
from flap_nlp.mapping.chunks import SUSPECT, Evidence, Pool, Table, evidence_at
from flap_nlp.mapping.corridor import SECTOR
from flap_nlp.mapping.range_image import Layer
from flap_nlp.mapping.rays import RayArray, ScanGeometry

BANDS = 10  # of distance, each twice as far as the last, in which clutter is measured
MEMORY = 0.85  # the share of the counts that carries over to the next scan
POOLED_BANDS = 5  # the nearest, to 32 cells: alone, each holds too few stray returns a scan to measure them by
LONE_PASSES = 3  # a return is taken for clutter only in a cell that this many rays have passed through


class ClutterRate:
    """The clutter that one sensor has been seeing."""

    def __init__(self) -> None:
        self._counts = np.zeros((2, BANDS))
        self.shares = np.zeros(BANDS)  # of the rays that clutter returns in one cell, by band

    def update(self, strays: Vector, crossed: Vector) -> None:
        """Add a scan's counts in each band: of stray returns, and of the cells that its readings crossed."""
        self._counts = MEMORY * self._counts + (strays, crossed)
        strays, crossed = self._counts
        self.shares = strays / np.maximum(crossed, 1)
        pooled = strays[:POOLED_BANDS].sum() / max(crossed[:POOLED_BANDS].sum(), 1)
        self.shares[:POOLED_BANDS] = np.maximum(self.shares[:POOLED_BANDS], pooled)


@leaf
def band_of(length: float) -> int:
    """Return the band that a distance in cells lies in."""
    band = 0
    for edge in range(1, BANDS):
        band += length >= 1 << edge
    return band


BAND_OVERLAP = 4 / 3  # clutter may begin or end inside a band, so those within this factor of a distance count too
AMPLE_RAYS = 10  # through a cell in one scan. With more, a thin thing soon shows anyway, and chance has many tries,
MOST_CAUTION = 4.0  # so clutter is taken to be denser in proportion, up to this factor


@leaf
def rate_at(clutter: Vector, distance: float, in_a_scan: float) -> float:
    """Return the share of rays that clutter may return in a cell, given that of each band.

    The cell is `distance` cells away, and `in_a_scan` rays of one scan enter it.
    """
    measured = max(clutter[band_of(distance * BAND_OVERLAP)], clutter[band_of(distance / BAND_OVERLAP)])
    return measured * min(max(in_a_scan / AMPLE_RAYS, 1.0), MOST_CAUTION)


@leaf
def strongest_neighbour(table: Table, evidence: Evidence, x: int, y: int, z: int) -> int:
    """Return the greatest evidence of the six cells that share a face with one."""
    strongest = wide(SUSPECT)
    for face in range(6):
        axis, step = face // 2, 2 * (face % 2) - 1
        i, j, k = x + step * (axis == 0), y + step * (axis == 1), z + step * (axis == 2)
        strongest = max(strongest, evidence_at(table, evidence, i, j, k))
    return strongest


AFLOAT_BY = 2  # cells


@leaf
def is_afloat(table: Table, evidence: Evidence, x: int, y: int, z: int) -> bool:
    """Whether space has been seen on every side of a cell. It has not behind a surface that rays only graze."""
    for face in range(6):
        axis, step = face // 2, AFLOAT_BY * (2 * (face % 2) - 1)
        if evidence_at(table, evidence, x + step * (axis == 0), y + step * (axis == 1), z + step * (axis == 2)) == 0:
            return False
    return True


@kernel
def count_strays(pool: Pool, rays: RayArray, scan: ScanGeometry, corridor: Layer) -> tuple[Vector, int]:
    """Count the returns in free space that are part of no surface: in each band, and within the corridor's depths."""
    strays, in_corridor, table, evidence = np.zeros(BANDS), 0, pool.table, pool.evidence
    for i in range(len(rays)):
        ray = rays[i]
        if (ray.found <= 0) & (not ray.is_opaque):
            x, y, z = scan.corner[0] + ray.x, scan.corner[1] + ray.y, scan.corner[2] + ray.z
            passes = -evidence_at(table, evidence, x, y, z)
            if passes >= LONE_PASSES * ray.count and strongest_neighbour(table, evidence, x, y, z) <= 0:
                strays[band_of(np.float64(ray.length))] += ray.count
                if ray.length < corridor[ray.row // SECTOR, ray.column // SECTOR]:
                    in_corridor += is_afloat(table, evidence, x, y, z)
    return strays, in_corridor


@kernel
def count_crossings(rays: RayArray, silence: RayArray) -> Vector:
    """Count the cells that a scan's readings cross in each band."""
    crossed, ends, longer = np.zeros(BANDS), np.zeros(1 << BANDS, np.int64), 0
    for some in (rays, silence):
        for i in range(len(some)):
            ends[np.uint64(min(max(int(some[i].length), 0), len(ends) - 1))] += some[i].count
    for length in range(len(ends) - 1, 0, -1):
        crossed[band_of(float(length))] += longer + ends[length] / 2
        longer += ends[length]
    return crossed


LEAST_SHARE = 0.005  # of its rays that a thing must return. A wire of 2% that straddles two cells has 1% in each.
FALSE_ALARM = 1e-5  # returns make an obstacle when clutter would give as many with no more than this chance


@leaf
def is_beyond_clutter(returns: int, expected: float, tries: float) -> bool:
    """Whether so many returns are too many for a Poisson count with this mean, in the best of so many tries."""
    chance = tries
    for k in range(1, min(returns, 64) + 1):
        chance *= expected / k
    return returns > expected and chance * math.exp(-expected) < FALSE_ALARM
