"""The unknown cells that stand in a route's way, and how well each place can see them."""

import math
from dataclasses import dataclass

import numpy as np

from flap_nlp.jit import Matrix, Stack, Vector, kernel, wide
from flap_nlp.mapping.chunks import evidence_at
from flap_nlp.mapping.space import Space, are_unknown, cells_along, point_in, sight
from flap_nlp.planning.field_of_view import Views
from flap_nlp.planning.parameters import SLACK, DerivedParameters
from flap_nlp.planning.search.polyline import Polyline
from flap_nlp.trajectory import Array

FADING = 10.0  # cells of route in which the weight of the cells that block it falls by e
DEPTH = 1.6  # times that: how much of the route counts
SAMPLE = 24  # cells
FARTHEST_LEAN = 2.0  # times the tilt that a look can hold: a brief one leans further, at a price
HAZE = 30.0  # cells of unknown space that hide what lies behind them by 1/e, as they may hold an obstacle


@kernel
def _sample_unknown(space: Space, points: Matrix, weights: Vector, radius: float, wanted: int) -> tuple[Matrix, Vector]:
    """Return at most `wanted` of the unknown cells within `radius` of some points, and the share that each stands for.

    A point's weight is spread over the cells that it is the first to be near, and the sample is systematic. So the few
    cells that block first are never left out.
    """
    voxel, reach = space.voxel, (radius / space.voxel) ** 2
    found, firsts = np.empty((len(points) * (2 * int(radius / voxel) + 2) ** 3, 3)), np.zeros(len(points) + 1, np.int64)
    count, total, qx, qy, qz = 0, 0.0, np.inf, np.inf, np.inf
    for i in range(len(points)):
        px, py, pz = points[i, 0] / voxel - 0.5, points[i, 1] / voxel - 0.5, points[i, 2] / voxel - 0.5
        for x in range(*cells_along(space, 0, px, reach)):
            for y in range(*cells_along(space, 1, py, reach - (x - px) ** 2)):
                for z in range(*cells_along(space, 2, pz, reach - (x - px) ** 2 - (y - py) ** 2)):
                    is_new = (x - qx) ** 2 + (y - qy) ** 2 + (z - qz) ** 2 > reach
                    if is_new and evidence_at(space.table, space.evidence, x, y, z) == 0:
                        found[count, 0], found[count, 1], found[count, 2] = x + 0.5, y + 0.5, z + 0.5
                        count += 1
        firsts[i + 1], total, qx, qy, qz = count, total + weights[i] * (count > firsts[i]), px, py, pz

    cells, shares, kept, passed, taken = np.empty((wanted, 3)), np.empty(wanted), wide(0), 0.0, 0
    for i in range(len(points)):
        for cell in range(firsts[i], firsts[i + 1]):
            passed += weights[i] / (firsts[i + 1] - firsts[i])
            due = min(int(passed / total * wanted + 0.5), wanted)
            if due > taken:
                for axis in range(3):
                    cells[kept, axis] = found[cell, axis] * voxel
                shares[kept], kept, taken = (due - taken) / wanted, kept + 1, due
    return cells[:kept], shares[:kept]


@kernel
def _visibility(
    space: Space, eyes: Matrix, cells: Matrix, centre: Vector, views: Views, most_lean: float, haze: float
) -> Stack:
    seen = np.zeros((len(views), len(eyes), len(cells)))
    for i in range(len(eyes)):
        eye = point_in(eyes, i)
        facing = math.atan2(centre[1] - eye[1], centre[0] - eye[0])
        for j in range(len(cells)):
            x, y, z = cells[j, 0] - eye[0], cells[j, 1] - eye[1], cells[j, 2] - eye[2]
            distance, elevation = math.sqrt(x * x + y * y + z * z), math.atan2(z, math.sqrt(x * x + y * y))
            aside, unhidden = abs((math.atan2(y, x) - facing + math.pi) % math.tau - math.pi), -1.0
            for k in range(len(views)):
                view = views[k]
                lean = max(view.low - elevation, elevation - view.high, 0.0) / most_lean
                is_ahead = aside < view.half_width or abs(elevation) > view.overhead
                if lean < FARTHEST_LEAN and view.near < distance < view.far and is_ahead:
                    if unhidden < 0:
                        unhidden = math.exp(-sight(space, eye, point_in(cells, j)) / haze)
                    seen[k, i, j] = (1 - lean / FARTHEST_LEAN) ** 2 * unhidden
    return seen


@dataclass(frozen=True, eq=False)
class Blockers:
    """A sample of the unknown cells that block a route, weighted toward those that the route meets first."""

    cells: Array  # (n, 3) m
    weights: Array  # (n,), summing to 1

    @classmethod
    def of(cls, space: Space, params: DerivedParameters, path: Polyline, entry: float) -> "Blockers":
        voxel = params.voxel
        distances, points = path.sampled(voxel, entry, entry + DEPTH * FADING * voxel)
        weights = np.exp((entry - distances) / (FADING * voxel))
        radius = params.tube - SLACK * voxel  # unknown cells at the tube's very edge need only a swerve
        cells, shares = _sample_unknown(space, points, weights, radius, SAMPLE)
        return cls(cells, shares) if len(cells) else cls(points[-1:], np.ones(1))

    @property
    def centre(self) -> Array:
        return self.weights @ self.cells

    def resolved(self, space: Space) -> float:
        """Return the share of the cells that is no longer unknown."""
        return 1 - float(self.weights @ are_unknown(space, self.cells))

    def visibility(self, space: Space, params: DerivedParameters, eyes: Array, lean: float = 1.0) -> Array:
        """Return (sensors, eyes, cells): 1 where a level vehicle that turns to them sees a cell, down to 0."""
        return _visibility(
            space, eyes, self.cells, self.centre, params.views, lean * params.looking_tilt, HAZE * params.voxel
        )

    def scores(self, space: Space, params: DerivedParameters, eyes: Array, lean: float = 1.0) -> Array:
        """Return the share of the cells that the best sensor sees from each of (n, 3) places.

        The vehicle may `lean` by that share of the tilt that a look can hold.
        """
        return (self.visibility(space, params, eyes, lean) @ self.weights).max(axis=0)
