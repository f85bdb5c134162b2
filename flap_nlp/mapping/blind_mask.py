"""Measuring a sensor's `blind_deg` from scans that were taken on a bench, with a surface in every direction."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from flap_nlp.config.sensor import MAX_BLIND_BOXES, Sensor
from flap_nlp.errors import InputError
from flap_nlp.mapping.range_image import AngularGrid, Mask, blank_image, gap_between_rays, grid_of, paint
from flap_nlp.mapping.rays import ScanGeometry
from flap_nlp.scan import Scan, validated

LEAST_RETURNS = 20  # in a typical pixel, over the whole recording
BLIND_SHARE = 0.15  # of those; a pixel with fewer is blind
OWN_SHARE = 0.2  # of the scans in which the airframe returns; a pixel with more is blind
MOST_BLIND = 0.5  # of the view; with more, the room must be at fault

Box = tuple[float, float, float, float]


class BlindMask(NamedTuple):
    boxes: list[Box]  # as in `Sensor.blind_deg`
    share: float  # of the view
    scans: int


def measure_blind_mask(scans: Iterable[Scan], sensor: Sensor, airframe: float) -> BlindMask:
    """Return the directions that give no returns, or give them from within `airframe` metres of the sensor."""
    grid = grid_of(sensor)
    total, own, count = blank_image(grid), np.zeros((grid.rows, grid.columns)), 0
    origin, none = np.zeros(3), np.zeros(own.shape, bool)
    geometry = ScanGeometry(
        origin.astype(np.int64), origin, np.eye(3), np.zeros((2, 3)), origin, airframe, 0.0, 1e6, 1.0, 0
    )
    for scan in map(validated, scans):
        image = blank_image(grid)
        paint(image, scan.directions.reshape(-1), scan.ranges, geometry, none, False)
        total.returns[:] += image.returns
        own += image.nearest == 0
        count += 1

    gap = max(gap_between_rays(total), 1)  # over 1 for the rings of a spinning LiDAR
    window, edges = 2 * gap - 1, ("nearest", "wrap" if grid.wraps else "nearest")
    heard, in_view = uniform_filter(total.returns.astype(float), window, mode=edges), _in_view(grid)
    typical = float(np.quantile(heard[in_view], 0.75))
    if typical * window**2 < LEAST_RETURNS:
        raise InputError(
            f"{count:,} frames give {typical:.1f} returns a square degree, and {LEAST_RETURNS} are needed: "
            "record for longer, indoors, and check that --sensor has this sensor's view"
        )
    blind = maximum_filter((heard < BLIND_SHARE * typical) | (own > OWN_SHARE * count), window, mode=edges) & in_view
    share, boxes = blind.sum() / in_view.sum(), _boxes(grid, blind)
    if share > MOST_BLIND or len(boxes) > MAX_BLIND_BOXES:
        raise InputError(
            f"{share:.0%} of the view gives no returns, in {len(boxes):,} patches: record in a room with a plain "
            f"surface in every direction, over {airframe:g} m away, and check that --sensor has this sensor's view"
        )
    return BlindMask(boxes, float(share), count)


def _in_view(grid: AngularGrid) -> Mask:
    """Return the pixels that lie wholly inside the view. A pinhole's pyramid leaves out the grid's corners."""
    elevation, azimuth = np.ogrid[: grid.rows + 1, : grid.columns + 1]
    elevation, azimuth = grid.bottom + elevation * grid.up, grid.right + azimuth * grid.across
    rise = np.arctan2(np.tan(elevation), np.cos(azimuth) if grid.is_pinhole else np.ones(azimuth.shape))
    corners = (rise >= grid.bottom - 1e-9) & (rise <= grid.top + 1e-9)
    return corners[:-1, :-1] & corners[1:, :-1] & corners[:-1, 1:] & corners[1:, 1:]


def _boxes(grid: AngularGrid, blind: Mask) -> list[Box]:
    """Return boxes in degrees that cover a mask: its runs in each row, joined where rows have the same."""
    begun: dict[tuple[int, int], int] = {}  # the first row of each run that is still open
    boxes = []
    for row, line in enumerate([*blind, np.zeros(grid.columns, bool)]):
        edges = np.flatnonzero(np.diff(line, prepend=False, append=False)).tolist()
        runs = list(zip(edges[::2], edges[1::2], strict=True))
        for run in [run for run in begun if run not in runs]:
            angles = [
                *(grid.right + grid.across * np.array(run)),
                *(grid.bottom + grid.up * np.array([begun.pop(run), row])),
            ]
            right, left, bottom, top = np.degrees(angles).round(3).tolist()
            boxes.append((right, left, bottom, top))
        begun = dict.fromkeys(runs, row) | begun
    return sorted(boxes)
