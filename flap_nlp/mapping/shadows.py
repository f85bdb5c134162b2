"""The airframe's shadows: directions in which a sensor is blind, so that their silence proves nothing.

Odometry such as FAST-LIO drops the returns from the airframe, and a shadow then looks like sky. What tells them apart
is that a shadow never gives a return, while the directions round it do.
"""

import math

import numpy as np

from flap_nlp.config.sensor import Sensor
from flap_nlp.jit import kernel
from flap_nlp.mapping.range_image import PIXEL, AngularGrid, Layer, Mask, RangeImage, grid_of, half_width, wrapped

MEMORY = 30.0  # s over which the count of a direction's returns fades
LEAST_HEARD = 3.0  # returns round a direction show it to be open; clutter alone gives fewer
LEAST_OPEN_SHARE = 0.5  # of a row must be open before the rest of it is taken for shadow
WIDEST_STRUT = math.radians(45)  # a shadow up to this wide is taken to go on above and below, as a mast's or a leg's
EARLY_SCANS = 10  # after each of these the shadows are worked out again,
PERIOD = 5  # and then after one in so many


def stated_mask(sensor: Sensor) -> Mask:
    """Return the pixels of a sensor's range image that a box of its `blind_deg` touches."""
    grid = grid_of(sensor)
    mask = np.zeros((grid.rows, grid.columns), bool)
    for right, left, bottom, top in np.radians(np.reshape(sensor.blind_deg or (), (-1, 4))):
        columns = _pixels_between((right - grid.right) / grid.across, (left - grid.right) / grid.across)
        mask[_pixels_between((bottom - grid.bottom) / grid.up, (top - grid.bottom) / grid.up), columns] = True
    return mask


def _pixels_between(first: float, last: float) -> slice:
    return slice(max(math.floor(first + 0.01), 0), max(math.ceil(last - 0.01), 0))


class Shadows:
    """The shadows that one sensor's scans have shown."""

    def __init__(self, sensor: Sensor) -> None:
        grid = grid_of(sensor)
        self._kept_share = math.exp(-1 / (MEMORY * sensor.rate_hz))
        self._has_struts = sensor.blind_deg is None  # a stated mask holds them already
        self._heard = np.zeros((grid.rows, grid.columns), np.float32)
        self._scans = 0
        self.mask = np.zeros(self._heard.shape, bool)

    def update(self, image: RangeImage, gap: int) -> None:
        """Learn from a scan of a sensor that works, whose readings are `gap` pixels apart."""
        self._heard *= np.float32(self._kept_share)
        self._heard += image.returns
        self._scans += 1
        if self._scans <= EARLY_SCANS or self._scans % PERIOD == 0:
            self.mask = _find_shadows(image.grid, open_directions(image.grid, self._heard, gap), self._has_struts)


@kernel
def open_directions(grid: AngularGrid, heard: Layer, gap: int) -> Mask:
    """Return the pixels that have enough returns within `gap` pixels, given the count of each."""
    is_open, line = np.empty((grid.rows, grid.columns), np.bool_), np.empty(grid.columns, np.float32)
    for row in range(grid.rows):
        for column in range(grid.columns):
            line[column] = 0
        for level in range(max(row - gap, 0), min(row + gap + 1, grid.rows)):
            for column in range(grid.columns):
                line[column] += heard[level, column]
        reach, total = half_width(grid, row, gap), 0.0
        for column in range(-2 * reach, grid.columns):
            entering, leaving = wrapped(grid, column + reach), wrapped(grid, column - reach)
            total += line[entering] if entering >= 0 else 0.0
            if column >= 0:
                is_open[row, column] = total >= LEAST_HEARD
                total -= line[leaving] if leaving >= 0 else 0.0
    return is_open


@kernel
def _find_shadows(grid: AngularGrid, is_open: Mask, has_struts: bool) -> Mask:
    """Return the pixels that are not open in a row that mostly is and, with `has_struts`, those in line with them."""
    shadows, is_strut = np.zeros((grid.rows, grid.columns), np.bool_), np.zeros((grid.rows, grid.columns), np.bool_)
    for row in range(grid.rows):
        count = 0
        for column in range(grid.columns):
            count += is_open[row, column]
        if count < LEAST_OPEN_SHARE * grid.columns:
            continue
        width = -grid.columns  # of the run that is not open; under 0 until an open pixel has begun one
        for step in range(grid.columns * (2 if grid.wraps else 1)):
            column = wrapped(grid, step)
            shadows[row, column] = not is_open[row, column]
            if is_open[row, column] and width * PIXEL <= WIDEST_STRUT:
                for back in range(1, width + 1):
                    is_strut[row, wrapped(grid, column - back)] = has_struts
            width = 0 if is_open[row, column] else width + 1
    for first, last, step in ((1, grid.rows, 1), (grid.rows - 2, -1, -1)):
        for row in range(first, last, step):
            for column in range(grid.columns):
                is_strut[row, column] |= is_strut[row - step, column] & (not is_open[row, column])
                shadows[row, column] |= is_strut[row, column]
    return shadows
