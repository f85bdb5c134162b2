"""The inverse sensor model: what one sensor's scans say of the world, given what they have shown of the sensor."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from flap_nlp.config.sensor import Sensor
from flap_nlp.mapping.chunks import Pool
from flap_nlp.mapping.clutter import ClutterRate, count_crossings, count_strays
from flap_nlp.mapping.corridor import SECTOR
from flap_nlp.mapping.evidence import classify_returns
from flap_nlp.mapping.health import FreezeDetector, SensorHealth
from flap_nlp.mapping.range_image import Layer, RangeImage, blank_image, gap_between_rays, grid_of, paint
from flap_nlp.mapping.rays import RayArray, RayDensity, ScanGeometry, merge_rays
from flap_nlp.mapping.shadows import Shadows, stated_mask
from flap_nlp.mapping.silence import silent_rays
from flap_nlp.mapping.thin_lines import passes_to_find_line
from flap_nlp.scan import Scan

LEAST_READINGS = 100  # to measure a pattern's spacing by
FULL_SHARE = 0.5  # and that share of the most that a scan has had,
READINGS_MEMORY = 0.99  # which fades by this factor a scan
UNMEASURED_GAP = 2  # pixels; taken for a cloud that has never had enough points to measure, with `rays` unset


class Measurement(NamedTuple):
    """One scan, ready for the map."""

    sensor: int
    geometry: ScanGeometry
    image: RangeImage
    rays: RayArray  # of its readings
    silence: RayArray  # that its silence stands for
    density: RayDensity
    gap: int  # pixels between its readings; 0 if they are too far apart for the space between to mean anything


class Strays(NamedTuple):
    """A sensor has had stray returns on the route, which may be those of something thin."""

    sensor: Sensor
    ray_rate: float  # its rays a second in a steradian
    passes: float  # that must cross each cell to tell a wire from its clutter


LEAST_DOUBTFUL = 2  # stray returns in the corridor
DOUBT_TIME = 1.5  # s, within which they count and for which the doubt lasts
LEAST_LINES = 3  # finds of a fine line there; the edge of a thick bar gives one or two
SURE_PASSES = 250  # through a cell, which give five returns from a wire of the promised share
NEAR_BANDS = slice(4, 6)  # of clutter, from 16 to 64 cells: where a thin thing must be found


class SensorModel:
    """One sensor's health, shadows, pattern and clutter."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        self.body = -sensor.mount.T @ sensor.position  # m, the vehicle's centre in the sensor's frame
        self.clutter = ClutterRate()
        self._grid = grid = grid_of(sensor)
        self._blind = stated_mask(sensor)
        self._freeze, self._health, self._shadows = FreezeDetector(), SensorHealth(sensor), Shadows(sensor)
        self._gap = math.ceil(math.sqrt(2 * grid.rows * grid.columns / sensor.rays)) if sensor.rays else UNMEASURED_GAP
        self._strays: deque[int] = deque(maxlen=math.ceil(DOUBT_TIME * sensor.rate_hz))  # in the corridor, by scan
        self._lines: deque[int] = deque(maxlen=self._strays.maxlen)  # found there
        self._ray_rate = 0.0
        self._most_readings = 0.0  # in a scan, of late
        self.is_blind = False  # whether the last scan came from a sensor that is not shown to work, and showed nothing

    def measure(self, pool: Pool, scan: Scan, geometry: ScanGeometry) -> Measurement | None:
        """Return what a validated scan says, judged on the map as it was before; None if the scan is frozen."""
        sensor, grid, health = self.sensor, self._grid, self._health
        directions, image = scan.directions.reshape(-1), blank_image(grid)
        pixels = paint(image, directions, scan.ranges, geometry, self._blind, sensor.missing_is_free)
        rays = merge_rays(directions, scan.ranges, pixels, geometry, sensor.missing_is_free)
        self.is_blind = self._has_detail(scan, rays) and self._freeze.is_frozen(scan, geometry.voxel)
        if self.is_blind:
            return None
        classify_returns(pool, rays, geometry, image)
        if sensor.silence_range or not len(rays):
            health.examine(pool, geometry, image)
        else:
            health.trust()
        self.is_blind = not (health.works or len(rays))

        gap, silence = self._measure_gap(image, len(scan.ranges)), rays[:0]
        if sensor.silence_range and health.works and gap:
            self._shadows.update(image, gap)
            blocked = self._shadows.mask | (health.muted > 0)
            reach = sensor.silence_range / geometry.voxel
            silence = silent_rays(pool, geometry, image, directions, rays, blocked, gap, reach)
        readings = len(scan.ranges) + (0 if image.silences.any() else silence["count"].sum())
        density = RayDensity(float(readings), grid.columns * grid.across, grid.top - grid.bottom, sensor.rate_hz)
        return Measurement(scan.sensor, geometry, image, rays, silence, density, gap)

    def count_clutter(self, pool: Pool, seen: Measurement, new: RayArray, corridor: Layer) -> None:
        """Learn from a scan's `new` returns, in cells that are not occupied. `corridor` has each sector's depth."""
        strays, in_corridor = count_strays(pool, new, seen.geometry, corridor)
        self.clutter.update(strays, count_crossings(seen.rays, seen.silence))
        self._strays.append(in_corridor)
        density = seen.density
        self._ray_rate = density.rate * density.readings / (density.width * density.height)

    def count_lines(self, new: RayArray, corridor: Layer) -> None:
        """Learn from a scan's new returns, once the map has taken them."""
        rays = new[new["is_on_line"]]
        depths = corridor[rays["row"] // SECTOR, rays["column"] // SECTOR]
        self._lines.append(int(np.count_nonzero(rays["length"] < depths)))

    def strays(self) -> Strays | None:
        """Return what it takes to judge the corridor's recent stray returns, or None if there have been none.

        Where a fine wire has been found, others are likely, and the route will make for whichever was missed.
        """
        if sum(self._lines) >= LEAST_LINES:
            return Strays(self.sensor, self._ray_rate, SURE_PASSES)
        if sum(self._strays) < LEAST_DOUBTFUL:
            return None
        return Strays(self.sensor, self._ray_rate, passes_to_find_line(self.clutter.shares[NEAR_BANDS].max()))

    @staticmethod
    def _has_detail(scan: Scan, rays: RayArray) -> bool:
        """Whether a scan has readings of more than one range. Those of an empty view are all alike, and may repeat."""
        if not len(rays):
            return False
        sample = scan.ranges[:: len(scan.ranges) // 2000 + 1]
        return bool(np.fmin.reduce(sample) < np.fmax.reduce(sample))

    def _measure_gap(self, image: RangeImage, readings: int) -> int:
        """Return the pixels between a scan's readings. A cloud that is mostly sky shows too little of its pattern."""
        self._most_readings = max(READINGS_MEMORY * self._most_readings, readings)
        if readings < max(LEAST_READINGS, FULL_SHARE * self._most_readings):
            return self._gap
        gap = gap_between_rays(image)
        self._gap = gap or self._gap
        return int(gap)
