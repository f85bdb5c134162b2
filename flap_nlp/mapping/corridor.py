"""The corridor round the planned route, in which the map spends its effort."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.jit import Matrix, kernel
from flap_nlp.mapping.range_image import PIXEL, AngularGrid, Layer
from flap_nlp.mapping.rays import ScanGeometry, rotated_back

SECTOR = 4  # pixels of the range image along a sector's edge


class Focus(NamedTuple):
    """The corridor, as balls along the route. Lengths are in metres."""

    points: Matrix  # (n, 3), the balls' centres
    radius: float
    smallest_obstacle: float  # cells between rays are filled in no farther off than where the rays would meet this


@kernel
def corridor_depths(grid: AngularGrid, scan: ScanGeometry, points: Matrix, radius: float) -> Layer:
    """Return, for each sector of the view, the distance at which its rays last leave the corridor; 0 if they miss it.

    The centres of the corridor's balls, their radius and the result are in the scan's cells.
    """
    depths = np.zeros((-(-grid.rows // SECTOR), -(-grid.columns // SECTOR)), np.float32)
    cosines, sines = np.empty(depths.shape[1], np.float32), np.empty(depths.shape[1], np.float32)
    for column in range(len(cosines)):
        azimuth = grid.right + (column + 0.5) * SECTOR * grid.across
        cosines[column], sines[column] = math.cos(azimuth), math.sin(azimuth)
    for i in range(len(points)):
        x, y, z = points[i, 0] - scan.eye[0], points[i, 1] - scan.eye[1], points[i, 2] - scan.eye[2]
        x, y, z = rotated_back(scan.rotation, x, y, z)
        square = x * x + y * y + z * z
        spare = (radius + math.sqrt(square) * SECTOR * PIXEL / 2) ** 2 - square  # with half a sector more
        for row in range(len(depths)):
            elevation, line = grid.bottom + (row + 0.5) * SECTOR * grid.up, depths[row]
            level, rise = math.cos(elevation), math.sin(elevation)
            for column in range(len(line)):
                along = level * (cosines[column] * x + sines[column] * y) + rise * z
                chord = spare + along * along
                leaves = along + np.sqrt(abs(chord)) if chord > 0 else 0.0
                line[column] = leaves if leaves > line[column] else line[column]
    return depths
