"""Misses: what rays say of the cells that they pass through.

An unknown cell becomes free. An occupied one stays so until more rays have passed in a row than its own share of
returns explains: a few for a wall, hundreds for a wire. From its third return, only rays that pass where its returns
lay count against it, so grazing rays do not wear a surface away. Nothing else ever frees an obstacle's cell.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from flap_nlp.jit import Matrix, kernel, leaf, wide
from flap_nlp.mapping.chunks import (
    CELLS,
    CONFIRMED,
    CONFIRMING_RETURNS,
    MOST_PASSED,
    SHIFT,
    SUSPECT,
    Pool,
    claim_row,
    extent,
    is_fixture,
    is_thin,
    record_of,
    within,
)
from flap_nlp.mapping.clutter import LEAST_SHARE
from flap_nlp.mapping.corridor import SECTOR, corridor_depths
from flap_nlp.mapping.mirrors import GONE, NOTHING, PLANE_REACH, what_a_pass_shows
from flap_nlp.mapping.neighbours import NEIGHBOUR
from flap_nlp.mapping.range_image import Layer, RangeImage
from flap_nlp.mapping.rays import MISSING, RETURN, SILENT, RayArray, RayDensity, ScanGeometry, rays_per_cell
from flap_nlp.mapping.sensor_model import Measurement

NEAR_MISS = 0.15  # cells round a confirmed cell's returns within which a ray counts against it


@leaf
def _passes_returns(record: Any, x: float, y: float, z: float, ray: Any) -> bool:
    """Whether a ray passes where a cell's returns lay. (x, y, z) is the cell's first corner, from the eye."""
    enters, leaves = 0.0, np.inf
    for axis, corner, direction in ((0, x, ray.dx), (1, y, ray.dy), (2, z, ray.dz)):
        (low, high), scale = extent(record.slices, axis), 1 / (direction + 1e-12)
        a, b = (corner + low - NEAR_MISS) * scale, (corner + high + NEAR_MISS) * scale
        enters, leaves = max(enters, min(a, b)), min(leaves, max(a, b))
    return enters <= leaves


SILENT_SLACK = 2  # cells


@leaf
def _counts_against(value: int, record: Any, ray: Any, corner: tuple[float, float, float], distance: float) -> bool:
    """Whether a ray through an occupied cell is evidence against it. `corner` is the cell's first, from the eye.

    Silence may be a dark surface's. So it is none against a solid fixture, or from farther than a cell has returned.
    """
    if ray.kind == MISSING:
        return False
    is_firm = is_fixture(value, record) and not is_thin(record)
    if ray.kind == SILENT and (is_firm or distance > record.distance + SILENT_SLACK):
        return False
    return record.returns < CONFIRMING_RETURNS or _passes_returns(record, corner[0], corner[1], corner[2], ray)


PASSES_PER_RETURN = 6  # passing rays that each of a cell's first returns outweighs
MOST_WEIGHED = 6  # returns
GAPS_OUTLASTED = 8  # and it outlasts this many of its usual gaps between returns: chance does that once in 3000
LONGEST_GAP = 600  # passing rays; after these a cell's returns are forgotten


@leaf
def _is_as_rare_as_clutter(record: Any) -> bool:
    """Whether a cell has returned less than any obstacle does, of all the rays since its first return."""
    return record.returns + 1 < LEAST_SHARE * (record.between + record.since)


@leaf
def _passes_explained(value: int, record: Any) -> float:
    """Return how many rays in a row may pass through a cell whose obstacle is still there."""
    if _is_as_rare_as_clutter(record):
        return 0.0
    weighed = min(record.returns, MOST_WEIGHED if value >= CONFIRMED else CONFIRMING_RETURNS - 1)
    gaps = GAPS_OUTLASTED * record.between / max(record.returns - 1, 1)
    return min(PASSES_PER_RETURN * weighed + gaps, LONGEST_GAP)


LASTING = 1.0  # s of rays that must pass through a flat surface where a glint may only have moved on
REFITS = 4  # of its plane meanwhile, each time that the count of those rays doubles


@leaf
def _stage(passes: int) -> int:
    return int(REFITS * math.log2(passes + 1.0))


@leaf
def _is_due(value: int, record: Any, ray: Any, count: int) -> bool:
    """Whether to ask if an obstacle has gone, now that `count` more rays have passed. Silence ends no wire."""
    if ray.kind == SILENT and value >= CONFIRMED and is_thin(record) and not _is_as_rare_as_clutter(record):
        return False
    before, explained = record.since - count, _passes_explained(value, record)
    return record.since >= explained and (before < explained or _stage(before) != _stage(record.since))


class Sampling(NamedTuple):
    """Which rays are followed where. One in `stride` is followed all its way, and stands for those that are not."""

    stride: int
    near: float  # cells; up to here that sample is dense enough, for rays that stand for one reading each
    ahead: Layer  # cells to which every ray is followed, in each sector of the range image


SAMPLED_CELLS = 100_000  # that the sample of a scan's rays should cross,
LONGEST_STRIDE = 6  # if that leaves one ray in so many at least
DENSE_ENOUGH = 3  # rays of the sample through each cell


def sampling_of(seen: Measurement, corridor: tuple[Matrix, float] | None) -> Sampling:
    """Return how to sample a scan's rays, given the centres and radius of the corridor's balls in the scan's cells.

    With no corridor, and for a small scan, every ray is followed all its way.
    """
    grid, density = seen.image.grid, seen.density
    cells = float(seen.rays["length"].sum() + seen.silence["length"].sum())
    stride = 1 if corridor is None else min(max(round(cells / SAMPLED_CELLS), 1), LONGEST_STRIDE)
    points, radius = corridor or (np.zeros((0, 3)), 0.0)
    near = math.sqrt(density.readings / (density.width * density.height * stride * DENSE_ENOUGH))
    return Sampling(stride, near, corridor_depths(grid, seen.geometry, points, radius))


_FRACTION = 20  # bits of a fixed-point cell coordinate
_LONGEST_COUNT = 65535


@kernel
def cast_rays(
    pool: Pool, rays: RayArray, scan: ScanGeometry, image: RangeImage, density: RayDensity, sampling: Sampling
) -> int:
    """Follow each ray from the least range on, a cell at a time along its main axis.

    Return how many rays were done before the pool filled.
    """
    evidence, one, u64 = pool.evidence.reshape(-1), float(1 << _FRACTION), np.uint64
    cx, cy, cz = scan.corner[0], scan.corner[1], scan.corner[2]
    ex, ey, ez, box = scan.eye[0], scan.eye[1], scan.eye[2], scan.box
    side = (2 * int(max(ex, ey, ez)) >> SHIFT) + 3
    rows = np.zeros(side**3, np.int32)  # of the chunks in reach, plus one: quicker than the table
    scratch = np.empty((2 * PLANE_REACH + 1) ** 3, NEIGHBOUR)
    for i in range(len(rays)):
        ray = rays[i]
        length = np.float64(ray.length)
        near, far = sampling.near / math.sqrt(ray.count), sampling.ahead[ray.row // SECTOR, ray.column // SECTOR]
        lot = (u64(len(rays) - i + 7919 * scan.revision) * u64(0x9E3779B97F4A7C15)) >> u64(48)
        is_sample = wide(lot) * sampling.stride < 1 << 16
        start, end = (scan.least, length) if is_sample else (max(scan.least, near), min(length, far))
        if end <= start:
            continue
        dx, dy, dz = np.float64(ray.dx), np.float64(ray.dy), np.float64(ray.dz)
        for axis, direction, eye in ((0, dx, ex), (1, dy, ey), (2, dz, ez)):
            scale = 1 / (direction + 1e-12)
            a, b = (box[0, axis] - eye) * scale, (box[1, axis] - eye) * scale
            start, end = max(start, min(a, b)), min(end, max(a, b))
        if not end > start:
            continue
        main = max(abs(dx), abs(dy), abs(dz))
        step, steps = 1 / main, int((end - start) * main) + 1
        first = end - (steps - 1) * step
        sx, sy, sz = int(dx * step * one), int(dy * step * one), int(dz * step * one)
        fx, fy = int((ex + dx * end) * one) - (steps - 1) * sx, int((ey + dy * end) * one) - (steps - 1) * sy
        fz = int((ez + dz * end) * one) - (steps - 1) * sz
        alone, for_all = wide(ray.count), ray.count * (sampling.stride if is_sample else 1)
        from_step, to_step = int((near - first) * main), int((min(far, length) - first) * main + 0.5)
        for k in range(steps - (ray.kind == RETURN and end == length)):
            x, y, z = fx >> _FRACTION, fy >> _FRACTION, fz >> _FRACTION
            fx, fy, fz = fx + sx, fy + sy, fz + sz
            count = alone if (k >= from_step) & (k <= to_step) else for_all
            chunk = u64(((x >> SHIFT) * side + (y >> SHIFT)) * side + (z >> SHIFT))
            if rows[chunk] == 0:
                rows[chunk] = claim_row(pool, cx + x, cy + y, cz + z, scan.revision) + 1
                if rows[chunk] == 0:
                    return i
            row = wide(rows[chunk] - 1)
            at = u64(row * CELLS + within(x, y, z))
            value = wide(evidence[at])
            if MOST_PASSED <= value <= 0:
                evidence[at] = max(value - count, MOST_PASSED)
                if value == 0:
                    pool.chunks[u64(row)].changed = scan.revision
                continue

            record, distance = record_of(pool.bricks, pool.records, row, x, y, z), first + k * step
            if value == SUSPECT:
                record.since = min(record.since + count, _LONGEST_COUNT)
                evidence[at] = MOST_PASSED if record.since > LONGEST_GAP else SUSPECT
                continue
            if _counts_against(value, record, ray, (x - ex, y - ey, z - ez), distance):
                record.since = min(record.since + count, _LONGEST_COUNT)
                if _is_due(value, record, ray, count):
                    shown = what_a_pass_shows(pool, scan, image, x, y, z, record, scratch)
                    lasting = LASTING * density.rate * rays_per_cell(density, max(distance, float(record.distance)))
                    if shown == NOTHING:
                        record.since = 0
                    elif shown == GONE or record.since >= min(lasting, _LONGEST_COUNT):
                        evidence[at] = SUSPECT
                        pool.chunks[row].changed = pool.chunks[row].obstacles_changed = scan.revision
                        continue
            if ray.kind == MISSING or (ray.kind == SILENT and not is_thin(record)):
                break
    return len(rays)
