"""The occupancy map: which cells are free, occupied or unknown."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.config.sensor import Sensor
from flap_nlp.errors import InputError
from flap_nlp.jit import IndexRows, Indices, plain
from flap_nlp.mapping import evidence
from flap_nlp.mapping.archive import Archive, has_record, read_archive, write_archive
from flap_nlp.mapping.between import GAPS_ACROSS, LEAST_APART, Shell, fill_between
from flap_nlp.mapping.chunks import (
    BRICK_SIDE,
    CELLS,
    CONFIRMED,
    FAINT,
    RECORD,
    SIDE,
    SLICES,
    Pool,
    empty_table,
    look_up,
)
from flap_nlp.mapping.corridor import Focus
from flap_nlp.mapping.range_image import PIXEL
from flap_nlp.mapping.ray_casting import cast_rays, sampling_of
from flap_nlp.mapping.rays import RayArray, ScanGeometry
from flap_nlp.mapping.sensor_model import Measurement, SensorModel, Strays
from flap_nlp.mapping.space import Prior, Space
from flap_nlp.mapping.storage import Storage
from flap_nlp.mapping.zones import NO_PRISMS
from flap_nlp.scan import Scan, validated
from flap_nlp.trajectory import Array

FREE, UNKNOWN, OCCUPIED = -1, 0, 1
MAX_RAY_CELLS = 500  # a ray is followed this far at most
MAX_BALL_CELLS = 100  # a known ball is cut down to this radius
MAX_CELL_INDEX = 1 << 33
DOUBTED_CHUNKS = 1500  # round a place; more would take longer than a step may
_RIM = 4  # cells mapped outside the bounds, where a surface can still be near the body

NO_PRIOR = Prior(empty_table(1), np.zeros((0, CELLS), np.int8))
_CUBE = np.array(list(np.ndindex(3, 3, 3))) - 1

Sifter = Callable[[Pool, Measurement], None]


class OccupancyMap:
    """A sparse grid of cells. Cell i spans `i * voxel` to `(i + 1) * voxel` on each axis.

    With `bounds` (lowest and highest corner), rays are not followed outside them. `voxel` is in metres, and raises
    `InputError` unless it is from 0.001 to 100.
    """

    def __init__(self, voxel: float = 0.1, bounds: ArrayLike | None = None) -> None:
        if not 0.001 <= voxel <= 100:
            raise InputError(f"voxel must be between 0.001 and 100 m, not {voxel}")
        self.voxel = float(voxel)
        self._box = np.array([[-np.inf] * 3, [np.inf] * 3])
        if bounds is not None:
            self._box = plain(bounds) / voxel + [[-_RIM], [_RIM]]
        self._storage = Storage()
        self._models: dict[int, SensorModel] = {}
        self._revision = self._reported_at = self._forgot_at = 0

    @property
    def nbytes(self) -> int:
        """The memory that the cells seen so far take."""
        return self._storage.nbytes

    def limit_memory(self, nbytes: int) -> None:
        """From now on, forget the places farthest from each scan in place of growing beyond `nbytes` bytes."""
        self._storage.reserve(nbytes)

    def keep(self, way: Callable[[float], Array], radius: float) -> None:
        """Internal: under a memory limit, forget last what lies within `radius` of a way.

        `way` is called with a spacing in metres whenever the map must forget, and returns (n, 3) points along it.
        """
        side = SIDE * self.voxel

        def chunks() -> IndexRows:
            points = way(side / 2)[:, None] + min(radius + side / 4, side) * _CUBE
            return np.floor(points.reshape(-1, 3) / side).astype(np.int64)

        self._storage.kept = chunks

    def add_scan(
        self,
        scan: Scan,
        sensor: Sensor,
        body_radius: float = 0.0,
        focus: Focus | None = None,
        sift: Sifter | None = None,
    ) -> bool:
        """Map a `scan` of a `sensor`. Points within `body_radius` metres of the vehicle's centre are ignored.

        `focus` is the corridor round a route. In it the cells between distant rays are filled in, and away from it a
        large scan frees cells by a sample of its rays. `sift` may change the rays before they count.
        Return False for a frozen scan, and for a blank one from a sensor that is not shown to work.
        """
        scan = validated(scan)
        model = self._models.get(scan.sensor)
        if model is None or (model.sensor is not sensor and model.sensor != sensor):
            model = self._models[scan.sensor] = SensorModel(sensor)
        geometry = self._geometry(scan, model, body_radius)
        seen = model.measure(self._storage.pool, scan, geometry)
        if seen is None:
            return False
        if sift is not None:
            sift(self._storage.pool, seen)

        rays, place = seen.rays, geometry.corner + geometry.eye
        corridor = None if focus is None else (focus.points / self.voxel - geometry.corner, focus.radius / self.voxel)
        sampling = sampling_of(seen, corridor)

        def cast(some: RayArray) -> None:
            self._apply(
                lambda pool, i: cast_rays(pool, some[i:], geometry, seen.image, seen.density, sampling),
                len(some),
                place,
            )

        cast(rays)
        cast(seen.silence)
        new = evidence.renew_obstacles(self._storage.pool, rays, geometry)
        model.count_clutter(self._storage.pool, seen, new, sampling.ahead)
        clutter = model.clutter.shares
        self._apply(
            lambda pool, i: evidence.add_returns(pool, new[i:], geometry, clutter, seen.density), len(new), place
        )
        model.count_lines(new, sampling.ahead)
        if focus is not None and len(rays) and seen.gap:
            self._fill_between(seen, focus)
        return not model.is_blind

    def stray_returns(self) -> list[Strays]:
        """Internal: return what each sensor needs to judge its recent stray returns in the corridor."""
        return [strays for model in self._models.values() if (strays := model.strays()) is not None]

    def clear_ball(
        self, centre: ArrayLike, radius: float, floor: float | None = None, *, is_floor: bool = True
    ) -> None:
        """Mark as free the unknown cells whose centres lie within `radius` metres of `centre`. Obstacles stay.

        With `floor`, a height, the ball is free only above it, and a floor is taken to lie there if it `is_floor`.
        """
        middle, reach = plain(centre) / self.voxel, float(min(radius / self.voxel, MAX_BALL_CELLS))
        level = -np.inf if floor is None else floor / self.voxel - 1e-6
        self._revision += 1
        if floor is not None and is_floor:
            self._lay_floor(middle, reach, level)
        self._apply(lambda pool, _: evidence.assume_free(pool, middle, reach, level, self._revision), 1, middle)

    def doubt(self, near: ArrayLike | None = None) -> None:
        """Internal: make unknown again each obstacle cell that rests on a return or two, which may be false ones.

        With `near`, a place, only the part of the map round it is doubted.
        """
        storage, pool = self._storage, self._storage.pool
        rows = storage.rows if near is None else storage.by_distance(plain(near) / self.voxel)[:DOUBTED_CHUNKS]
        rows = rows[pool.chunks["obstacles_changed"][rows] > 0]
        which, places = np.divmod(np.flatnonzero(pool.evidence[rows] == FAINT), CELLS)
        pool.evidence[rows[which], places] = 0
        self._revision += 1
        pool.chunks["changed"][rows[which]] = pool.chunks["obstacles_changed"][rows[which]] = self._revision

    def state_at(self, points: ArrayLike) -> NDArray[np.int8]:
        """Return FREE, UNKNOWN or OCCUPIED for each of (n, 3) `points`, in metres."""
        cells, pool = np.floor(plain(points).reshape(-1, 3) / self.voxel).astype(np.int64), self._storage.pool
        return np.sign(look_up(pool.table, pool.evidence, cells)).astype(np.int8)

    def cells(self, state: int) -> Array:
        """Return the (n, 3) centres, in metres, of the cells in a `state`. UNKNOWN raises `InputError`."""
        if state not in (FREE, OCCUPIED):
            raise InputError("only FREE and OCCUPIED cells can be listed")
        rows = self._storage.rows
        which, places = np.nonzero(np.sign(self._storage.pool.evidence[rows]) == state)
        return (self._cells(rows[which], places) + 0.5) * self.voxel

    def new_obstacles(self) -> Array:
        """Return the centres of the occupied cells that no earlier call has returned."""
        storage = self._storage
        rows = np.flatnonzero(storage.pool.chunks["obstacles_changed"] > self._reported_at)
        self._reported_at = self._revision
        occupied, reported = storage.pool.evidence[rows] > 0, np.unpackbits(storage.reported[rows], axis=1).view(bool)
        storage.reported[rows] = np.packbits(occupied | reported, axis=1)
        which, places = np.divmod(np.flatnonzero(occupied & ~reported), CELLS)
        return (self._cells(rows[which], places) + 0.5) * self.voxel

    def view(self, fence: Array) -> Space:
        """Internal: the map inside a fence, for the planner's kernels. It is valid until the map next changes."""
        inside, pool = np.floor(fence / self.voxel + [[1e-6], [-1e-6]]).astype(np.int64), self._storage.pool
        arrays = pool.table, pool.evidence, pool.chunks, pool.bricks, pool.records
        return Space(*arrays, self._revision, self._forgot_at, self.voxel, fence, inside, NO_PRISMS, NO_PRIOR)

    def save(self, path: str | Path) -> None:
        """Write to `path` a NumPy archive whose cells `load` reads back exactly."""
        pool, rows = self._storage.pool, self._storage.rows
        which, places = np.nonzero(has_record(pool.evidence[rows]))
        in_brick, shape = np.divmod(np.unravel_index(places, (SIDE,) * 3), BRICK_SIDE), (BRICK_SIDE,) * 3
        brick, place = (np.ravel_multi_index(tuple(part), shape) for part in in_brick)
        records = pool.records[pool.bricks[rows[which], brick], place]
        corners = self._storage.corners(rows)
        write_archive(Path(path), Archive(self.voxel, self._box, corners, pool.evidence[rows], records))

    @classmethod
    def load(cls, path: str | Path, bounds: ArrayLike | None = None) -> "OccupancyMap":
        """Return the map that `save` wrote to `path`. `bounds` replace those that it was made with.

        Raises `InputError` if the file is missing or damaged.
        """
        archive = read_archive(path)
        loaded = cls(archive.voxel, bounds)
        loaded._box = archive.box if bounds is None else loaded._box
        loaded._revision, storage = 1, loaded._storage
        while (rows := evidence.claim_rows(storage.pool, plain(archive.corners * SIDE, np.int64), 1)).min(
            initial=0
        ) < 0:
            storage.make_room(np.zeros(3))
        storage.pool.evidence[rows] = archive.evidence
        which, places = np.nonzero(has_record(archive.evidence))
        loaded._set(loaded._cells(rows[which], places), archive.evidence[which, places], archive.records, np.zeros(3))
        return loaded

    def _geometry(self, scan: Scan, model: SensorModel, body_radius: float) -> ScanGeometry:
        voxel, (least, greatest) = self.voxel, model.sensor.range
        if not np.abs(scan.position).max() < MAX_CELL_INDEX * voxel:
            raise InputError(f"a scan's position must be within {MAX_CELL_INDEX * voxel:.3g} m, not {scan.position}")
        reach = min(greatest / voxel, float(MAX_RAY_CELLS))
        corner = np.floor(scan.position / voxel - 1.02 * reach - 2).astype(np.int64) // SIDE * SIDE
        self._revision += 1
        return ScanGeometry(
            corner=corner,
            eye=scan.position / voxel - corner,
            rotation=scan.rotation,
            box=self._box - corner,
            body=model.body / voxel,
            body_radius=float(body_radius / voxel),
            least=least / voxel,
            greatest=reach,
            voxel=voxel,
            revision=self._revision,
        )

    def _fill_between(self, seen: Measurement, focus: Focus) -> None:
        geometry, density = seen.geometry, seen.density
        spacing = math.sqrt(density.width * density.height / density.readings)  # rad
        farthest = focus.smallest_obstacle / self.voxel / (GAPS_ACROSS * seen.gap * PIXEL)
        shell = Shell(focus.radius / self.voxel, LEAST_APART / spacing, min(farthest, geometry.greatest))
        points = focus.points / self.voxel - geometry.corner
        distances = np.linalg.norm(points - geometry.eye, axis=1)
        is_in_shell = (distances > shell.nearest - shell.radius) & (distances < shell.farthest + shell.radius)
        points = points[is_in_shell & (distances < geometry.greatest) & (shell.nearest < shell.farthest)]
        self._apply(
            lambda pool, i: fill_between(pool, geometry, seen.image, seen.gap, points[i:], shell),
            len(points),
            geometry.corner + geometry.eye,
        )

    def _apply(self, update: Callable[[Any, int], int], count: int, place: Array) -> None:
        """Run an update that stops whenever the pool is full, and says how many more of its items it has done."""
        done = 0
        while done < count and (done := done + update(self._storage.pool, done)) < count:
            self._storage.make_room(place)
            self._forgot_at = self._revision if self._storage.has_budget else 0

    def _set(self, cells: IndexRows, values: ArrayLike, records: NDArray[Any], place: Array) -> None:
        cells, codes = plain(cells, np.int64), plain(values, np.int64)

        def update(pool: Any, done: int) -> int:
            return int(evidence.set_cells(pool, cells[done:], codes[done:], records[done:], self._revision))

        self._apply(update, len(cells), place)

    def _lay_floor(self, middle: Array, reach: float, level: float) -> None:
        """A flat surface at the height `level`, in the unknown cells of the ball that it cuts. All are in cells."""
        span = np.arange(-int(reach) - 1, int(reach) + 2)
        cells = np.stack(np.meshgrid(span, span, 0), axis=-1).reshape(-1, 3) + np.floor([*middle[:2], level]).astype(
            int
        )
        cells = cells[np.linalg.norm(cells + 0.5 - middle, axis=1) <= reach]
        cells = cells[self.state_at((cells + 0.5) * self.voxel) == UNKNOWN]
        records, across = np.zeros(len(cells), RECORD), (1 << 2 * SLICES) - 1
        records["slices"], records["returns"] = across | 1 << (2 * SLICES + int(level % 1 * SLICES)), 1
        self._set(cells, np.full(len(cells), CONFIRMED), records, middle)

    def _cells(self, rows: Indices, places: Indices) -> IndexRows:
        return self._storage.corners(rows) * SIDE + np.column_stack(np.unravel_index(places, (SIDE,) * 3))
