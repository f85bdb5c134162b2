"""Wires, and the strands of nets: lines along which there are too many returns for clutter.

A wire that returns one ray in fifty has given about one return a cell by the time the vehicle must brake, so it has
gaps, and a route would make for one. Once a line is found, it is therefore taken to go on through the cells that too
few rays have crossed to show otherwise.
"""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.jit import kernel, leaf, wide
from flap_nlp.mapping.chunks import (
    FAINT,
    FIRST_GAP,
    MOST_PASSED,
    SUSPECT,
    Pool,
    claim_record,
    evidence_at,
    record_of,
    within,
)
from flap_nlp.mapping.clutter import AMPLE_RAYS, LEAST_SHARE, is_afloat, is_beyond_clutter
from flap_nlp.mapping.neighbours import Neighbours, gather_neighbours, middle_of

LINE_REACH = 5  # cells each way from a return, along which others are sought
LINE_RADIUS = 0.55  # cells; allows for range noise
LINE_CELLS = math.pi * LINE_RADIUS**2 * (2 * LINE_REACH + 1)
BALL_CELLS = 4 / 3 * math.pi * (LINE_REACH + 0.5) ** 3
LINE_TRIES = 100.0  # the directions that are tried, as a count of independent ones
SURFACE_NOISE = 2.5  # cells
LEAST_CELLS = 5  # on a line that is prolonged; one that only cuts across a wire has fewer
FINE_SHARE = 0.05  # of the rays through a line; one that returns more is found long before it matters
LEAST_BASE = 2.0  # cells between the two returns that give a line its direction
MOST_FROM_A_CELL = 2  # returns, so that one surface which a line crosses is not enough
LOPSIDED = 3  # times those on its emptier side, so that a line which only runs into a surface is not enough either


class Line(NamedTuple):
    is_found: bool
    is_free_standing: bool  # it is long, and no solid surface is near it, whose noise it may be
    is_fine: bool  # so that others like it may have been missed so far
    x: float  # a unit vector along it
    y: float
    z: float


@leaf
def _keep_thin(cells: Neighbours, count: int, x: float, y: float, z: float) -> tuple[int, int]:
    """Move the cells with recent returns from something thin to the front, as offsets from a point in the middle one.

    Return how many they are, and how many others hold a solid surface that the point may be the noise of.
    """
    kept = solid = 0
    for i in range(count):
        cell = cells[i]
        dx, dy, dz = cell.x - x, cell.y - y, cell.z - z
        if cell.evidence != SUSPECT and not cell.is_thin:
            solid += cell.returns > 1 and dx * dx + dy * dy + dz * dz < SURFACE_NOISE**2
        elif cell.since <= -MOST_PASSED and dx * dx + dy * dy + dz * dz <= (LINE_REACH + 0.5) ** 2:
            # As many as fall within the passes that a free cell counts.
            recent = 1 + max(cell.returns - 1, 0) * (-MOST_PASSED - cell.since) // max(cell.between, 1)
            cells[kept].returns = min(cell.returns, recent, MOST_FROM_A_CELL)
            cells[kept].x, cells[kept].y, cells[kept].z = dx, dy, dz
            kept += cells[kept].returns > 0
    return kept, solid


@leaf
def find_line(
    pool: Pool, x: int, y: int, z: int, slices: int, rate: float, in_a_scan: float, scratch: Neighbours
) -> Line:
    """Seek a line through a return in a cell, given the `rate` of clutter and a scan's rays into the cell."""
    found, passes = gather_neighbours(pool, x, y, z, wide(LINE_REACH), scratch)
    px, py, pz = middle_of(slices, wide(0)), middle_of(slices, wide(1)), middle_of(slices, wide(2))
    count, solid = _keep_thin(scratch, found, px, py, pz)
    most, cells, lx, ly, lz = 0, 0, 0.0, 0.0, 0.0
    for i in range(count):
        ux, uy, uz = scratch[i].x, scratch[i].y, scratch[i].z
        base, ahead, behind, near, sx, sy, sz = ux * ux + uy * uy + uz * uz, 0, 0, 0, 0.0, 0.0, 0.0
        for j in range(count if base >= LEAST_BASE**2 else 0):
            dx, dy, dz = scratch[j].x, scratch[j].y, scratch[j].z
            along = dx * ux + dy * uy + dz * uz
            if (dx * dx + dy * dy + dz * dz - np.float32(LINE_RADIUS**2)) * base <= along * along:
                ahead += scratch[j].returns * (along > 0)
                behind += scratch[j].returns * (along <= 0)
                near += 1
                sx, sy, sz = sx + along * dx, sy + along * dy, sz + along * dz
        if min(ahead + behind, LOPSIDED * min(ahead, behind)) > most:
            most, cells, lx, ly, lz = min(ahead + behind, LOPSIDED * min(ahead, behind)), near, sx, sy, sz
    exposure, size = (passes + in_a_scan) * LINE_CELLS, math.sqrt(lx * lx + ly * ly + lz * lz) + 1e-30
    others = -most
    for i in range(count if in_a_scan > AMPLE_RAYS else 0):  # rain is denser near the sensor than any band shows
        others += scratch[i].returns
    expected = max(rate * exposure, others * LINE_CELLS / BALL_CELLS)
    is_found = most > LEAST_SHARE * exposure and is_beyond_clutter(most, expected, LINE_TRIES)
    is_long = is_found and cells >= LEAST_CELLS
    is_free_standing = is_long and solid <= 1 and is_afloat(pool.table, pool.evidence, x, y, z)
    return Line(is_found, is_free_standing, most < FINE_SHARE * exposure, lx / size, ly / size, lz / size)


PROLONGED = 15  # cells each way
DISPROVING_PASSES = 100  # through a cell, with no return: the line ends there


@leaf
def prolong_line(pool: Pool, x: int, y: int, z: int, slices: int, line: Line, distance: int, revision: int) -> None:
    """Make faint obstacles of the free cells along a line through a return, which came from `distance` cells."""
    px, py, pz = middle_of(slices, wide(0)), middle_of(slices, wide(1)), middle_of(slices, wide(2))
    for sign in (-1, 1):
        for step in range(1, PROLONGED + 1):
            i, j = x + math.floor(px + sign * step * line.x), y + math.floor(py + sign * step * line.y)
            k = z + math.floor(pz + sign * step * line.z)
            value = evidence_at(pool.table, pool.evidence, i, j, k)
            if SUSPECT < value <= -DISPROVING_PASSES:
                break
            row = claim_record(pool, i, j, k, revision) if value < 0 else -1
            if row < 0:
                continue
            record = record_of(pool.bricks, pool.records, row, i, j, k)
            if value != SUSPECT:
                record.slices, record.returns, record.between, record.since = 0, 0, 0, 0
                record.distance, record.line_x, record.line_y = distance, 0, 0
            elif record.since >= DISPROVING_PASSES:
                break
            record.between = max(record.between, FIRST_GAP)
            pool.evidence[row, within(i, j, k)] = FAINT
            pool.chunks[row].changed = pool.chunks[row].obstacles_changed = revision


PROMISED_SHARE = 0.02  # of the rays through its cells that a thin thing returns, for the map to keep it
SURE_BY = 1.0  # standard deviations by which its returns should exceed the least that make a line


@kernel
def passes_to_find_line(rate: float) -> int:
    """Return how many rays must cross each cell of a wire with the promised share to find it, in clutter of a rate."""
    returns = LOPSIDED
    for passes in range(1, -MOST_PASSED):
        while returns < LINE_CELLS * MOST_FROM_A_CELL and not is_beyond_clutter(
            returns, rate * passes * LINE_CELLS, LINE_TRIES
        ):
            returns += 1
        mean = PROMISED_SHARE * passes * (2 * LINE_REACH + 1)
        if mean - SURE_BY * math.sqrt(mean) >= returns:
            return passes
    return -MOST_PASSED
