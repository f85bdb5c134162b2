"""Hits: what returns say of the cells that they end in.

No fixed weight of a hit against a miss serves both a wire and dust, so each cell keeps its own count of returns, and of
the rays that pass between them. It becomes occupied when its returns, or those on a line through it, are too many for
the clutter that the sensor is seeing at that distance. `ray_casting.py` says how it becomes free again.
"""

from typing import Any

import numpy as np

from flap_nlp.jit import IndexRows, Indices, Vector, kernel, leaf, wide
from flap_nlp.mapping.chunks import (
    BRICK_CELLS,
    CELLS,
    CONFIRMED,
    CONFIRMING_RETURNS,
    FAINT,
    FIRST_GAP,
    MOST_PASSED,
    RECORD,
    SHIFT,
    SUSPECT,
    WAS_FREE,
    Pool,
    RecordList,
    brick_place,
    claim_record,
    claim_row,
    evidence_at,
    record_of,
    row_of,
    within,
)
from flap_nlp.mapping.clutter import LEAST_SHARE, LONE_PASSES, is_beyond_clutter, rate_at, strongest_neighbour
from flap_nlp.mapping.mirrors import note_line
from flap_nlp.mapping.neighbours import NEIGHBOUR
from flap_nlp.mapping.range_image import RangeImage, is_opaque
from flap_nlp.mapping.rays import RAY, RETURN, RayArray, RayDensity, ScanGeometry, rays_per_cell
from flap_nlp.mapping.thin_lines import LINE_REACH, find_line, prolong_line


@kernel
def classify_returns(pool: Pool, rays: RayArray, scan: ScanGeometry, image: RangeImage) -> None:
    """Set `found` and `is_opaque` of each return, before the map takes the scan."""
    table, evidence, (cx, cy, cz) = pool.table, pool.evidence, scan.corner
    for i in range(len(rays)):
        ray = rays[i]
        ray.found = evidence_at(table, evidence, cx + ray.x, cy + ray.y, cz + ray.z) * (ray.kind == RETURN)
    for i in range(len(rays)):
        ray = rays[i]
        if ray.found < 0:
            ray.is_opaque = is_opaque(image, ray)


NEARER = 0.6  # returns from this share of the distance, with less noise, replace what was known of where they lie
NEAR_ENOUGH = 12  # cells; returns from this near are never replaced
MEMORY = 32  # returns; a record's counts are scaled down to so many
_LONGEST_COUNT = 65535
_LONGEST_DISTANCE = 255


@leaf
def _add_to_record(record: Any, ray: Any) -> None:
    """Count a return in a cell that has given others."""
    distance = min(int(ray.length), _LONGEST_DISTANCE)
    is_better = (record.distance > NEAR_ENOUGH) & (distance < NEARER * record.distance) | (record.returns == 0)
    widens = (record.slices != 0) & (ray.slices & ~record.slices != 0)
    record.slices = ray.slices | record.slices & WAS_FREE if is_better else record.slices | ray.slices * widens
    record.distance = distance if is_better else max(distance * widens, record.distance)
    _set_counts(record, wide(record.returns + ray.count), np.float64(record.between + record.since))
    note_line(record, ray)


@leaf
def _set_counts(record: Any, returns: int, between: float) -> None:
    record.returns = min(returns, MEMORY)
    record.between = min(between * record.returns / returns, _LONGEST_COUNT)
    record.since = 0


SOLID_SHARE = 1 / 3  # a cell that returns this share of its rays is occupied, whatever the clutter
LEAST_FOR_LINE = 8  # passes through a cell from which a lone return in it may be part of a line


@kernel
def renew_obstacles(pool: Pool, rays: RayArray, scan: ScanGeometry) -> RayArray:
    """Count the returns in occupied cells, after the scan's misses, and return the other ones that lie in the box.

    These are most of a scan. Finding all their records first lets the processor fetch many at once.
    """
    table, evidence, bricks, records = pool.table, pool.evidence.reshape(-1), pool.bricks, pool.records.reshape(-1)
    (cx, cy, cz), (x0, y0, z0), (x1, y1, z1) = scan.corner, scan.box[0], scan.box[1]
    found, others, u64 = np.empty((len(rays) + 1, 3), np.uint64), np.empty(len(rays) + 1, RAY), np.uint64
    count = rest = 0
    for i in range(len(rays)):
        ray = rays[i]
        is_inside = (x0 <= ray.x + 1) & (y0 <= ray.y + 1) & (z0 <= ray.z + 1)
        if is_inside & (ray.x < x1) & (ray.y < y1) & (ray.z < z1) & (ray.kind == RETURN):
            x, y, z = cx + ray.x, cy + ray.y, cz + ray.z
            row = row_of(table, x >> SHIFT, y >> SHIFT, z >> SHIFT)
            cell, (brick, place) = u64(max(row, 0) * CELLS + within(x, y, z)), brick_place(x, y, z)
            is_occupied, at = (row >= 0) & (evidence[cell] > 0), u64(count)
            found[at, 0], found[at, 1] = i, cell
            found[at, 2] = bricks[u64(max(row, 0)), u64(brick)] * BRICK_CELLS + place
            others[u64(rest)] = ray
            count, rest = count + is_occupied, rest + (not is_occupied)
    renewed = np.empty(count, RECORD)
    for k in range(count):
        renewed[k] = records[found[k, 2]]
    for k in range(count):
        record, cell = renewed[k], found[k, 1]
        _add_to_record(record, rays[found[k, 0]])
        records[found[k, 2]] = record
        evidence[cell] = max(evidence[cell], CONFIRMED * (record.returns >= CONFIRMING_RETURNS))
    return others[:rest]


@kernel
def add_returns(pool: Pool, rays: RayArray, scan: ScanGeometry, clutter: Vector, density: RayDensity) -> int:
    """Count the rest of a scan's returns in their cells. Return how many were done before the pool filled.

    `clutter` is the share of rays that clutter returns in one cell, by band of distance.
    """
    table, evidence, bricks, records = pool.table, pool.evidence, pool.bricks, pool.records
    cx, cy, cz = scan.corner
    scratch = np.empty((2 * LINE_REACH + 1) ** 3, NEIGHBOUR)
    for i in range(len(rays)):
        ray = rays[i]
        x, y, z = cx + ray.x, cy + ray.y, cz + ray.z
        row, at = claim_record(pool, x, y, z, scan.revision), np.uint64(within(x, y, z))
        if row < 0:
            return i
        before = wide(evidence[row, at])
        record, in_a_scan = record_of(bricks, records, row, x, y, z), rays_per_cell(density, np.float64(ray.length))
        if before > 0:  # by an earlier return of this scan
            _add_to_record(record, ray)
            continue
        if before == SUSPECT:
            returns = wide(record.returns + ray.count)
            exposure = max(record.between + record.since - MOST_PASSED, in_a_scan)
            _add_to_record(record, ray)
        else:
            returns, exposure = wide(ray.count), max(-before, in_a_scan)
            between = max(in_a_scan - returns, 0.0) * (returns - 1) / returns
            between += min(-before, FIRST_GAP) * (returns < SOLID_SHARE * exposure and not ray.is_opaque)
            record.slices = ray.slices | WAS_FREE * (-before >= LONE_PASSES)
            record.distance = min(int(ray.length), _LONGEST_DISTANCE)
            _set_counts(record, returns, between)
            note_line(record, ray)

        rate = rate_at(clutter, np.float64(ray.length), in_a_scan)
        is_occupied = returns >= SOLID_SHARE * exposure
        is_on_surface = ray.is_opaque or is_occupied or strongest_neighbour(table, evidence, x, y, z) >= CONFIRMED
        if not is_occupied and returns >= LEAST_SHARE * exposure:
            is_occupied = is_beyond_clutter(returns + is_on_surface, rate * exposure, 1.0)  # there, one fewer will do
        if before == 0 and not is_occupied:
            continue  # it stays unknown
        evidence[row, at] = SUSPECT
        if not (ray.is_opaque or (is_occupied and (is_on_surface or exposure < LEAST_FOR_LINE))):
            line = find_line(pool, x, y, z, ray.slices, rate, in_a_scan, scratch)
            if line.is_found:
                is_occupied = True
                record.between = max(record.between, FIRST_GAP * max(record.returns - 1, 1))
                if line.is_free_standing:
                    ray.is_on_line = line.is_fine
                    prolong_line(pool, x, y, z, ray.slices, line, wide(record.distance), scan.revision)
        if is_occupied:
            evidence[row, at] = CONFIRMED if returns >= CONFIRMING_RETURNS else FAINT
            pool.chunks[row].changed = pool.chunks[row].obstacles_changed = scan.revision
    return len(rays)


@kernel
def assume_free(pool: Pool, centre: Vector, radius: float, lowest: float, revision: int) -> bool:
    """Free the unknown cells whose centres lie in a ball and above a height, all in cells. False if the pool filled."""
    for x in range(int(np.ceil(centre[0] - radius - 0.5)), int(np.floor(centre[0] + radius - 0.5)) + 1):
        for y in range(int(np.ceil(centre[1] - radius - 0.5)), int(np.floor(centre[1] + radius - 0.5)) + 1):
            square = radius**2 - (x + 0.5 - centre[0]) ** 2 - (y + 0.5 - centre[1]) ** 2
            if square < 0:
                continue
            bottom, top = max(centre[2] - np.sqrt(square), lowest), centre[2] + np.sqrt(square)
            for z in range(int(np.ceil(bottom - 0.5)), int(np.floor(top - 0.5)) + 1):
                row = claim_row(pool, x, y, z, revision)
                if row < 0:
                    return False
                if pool.evidence[row, within(x, y, z)] == 0:
                    pool.evidence[row, within(x, y, z)], pool.chunks[row].changed = MOST_PASSED, revision
    return True


@kernel
def set_cells(pool: Pool, cells: IndexRows, values: Indices, records: RecordList, revision: int) -> int:
    """Give cells their evidence and their records. Return how many were done before the pool filled."""
    for i in range(len(cells)):
        x, y, z = cells[i, 0], cells[i, 1], cells[i, 2]
        row = claim_record(pool, x, y, z, revision)
        if row < 0:
            return i
        brick, place = brick_place(x, y, z)
        pool.records[pool.bricks[row, brick], place] = records[i]
        pool.evidence[row, within(x, y, z)] = values[i]
        pool.chunks[row].changed = pool.chunks[row].obstacles_changed = revision
    return len(cells)


@kernel
def claim_rows(pool: Pool, cells: IndexRows, revision: int) -> Indices:
    """The row of the chunk that holds each cell; -1 once the pool is full."""
    rows = np.empty(len(cells), np.int64)
    for i in range(len(cells)):
        rows[i] = claim_row(pool, cells[i, 0], cells[i, 1], cells[i, 2], revision)
    return rows
