"""The true world: what a ray hits, and how far a point is from every surface.

Rays are cast in single precision from the middle of the geometry, so errors reach a millimetre about 10 km from there.
They meet a cylinder as facets, within 2 mm up to a radius of 100 m. Clearance uses the true shape.
"""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.config.scene import Point, Scene, WorldSpec
from flap_nlp.errors import InputError
from flap_nlp.simulation import shapes
from flap_nlp.simulation.casting import caster_of
from flap_nlp.simulation.movers import Crowd
from flap_nlp.simulation.nearest import ShapeTree
from flap_nlp.simulation.orders import check_zones
from flap_nlp.trajectory import Array

__all__ = ["World"]

KNOWN_BALL_SLACK = 0.01  # m that a surface may reach into the known ball
GRAZE = 1e-6  # m of overlap between the body and a surface that is put down to rounding
STANDING_GAP = 0.1  # m at most between the body and a floor that it stands on
_FAR = 1e30  # m
_FAN_RAYS = 100_000  # that search the space above a floor: about 1 cm apart at 1 m
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class World:
    """A scene's solids, mesh or cloud. The bounds are a fence: they count for clearance, but no ray hits them.

    `spec` is the scene's world table. Its file is read here, and raises `InputError` if it is refused.
    """

    def __init__(self, spec: WorldSpec, cloud: Array | None = None) -> None:
        """`cloud` holds (n, 3) points that stand in for those of a file."""
        self.spec = spec
        self.bounds = np.array(spec.bounds)
        self.crowd = Crowd(spec.movers)  # `cast` and `clearance` leave them out
        self.mesh: Array | None = None  # (n, 3, 3) m, the file's triangles
        self.cells: NDArray[np.int64] | None = None  # (n, 3), the solid cubes of the file's cloud
        self.cell = spec.cell  # m
        self._trees: list[ShapeTree] = []
        if cloud is not None and len(cloud):
            self._add_cloud(cloud)
        parts = [part for part in (self._add_boxes(), self._add_cylinders(), self._add_file()) if part is not None]
        extents = [np.array([part.min(axis=(0, 1)), part.max(axis=(0, 1))]) for part in parts]
        if self.cells is not None:
            extents.append(np.array([self.cells.min(axis=0), self.cells.max(axis=0) + 1]) * self.cell)
        self.extent = np.array([np.min(extents, axis=(0, 1)), np.max(extents, axis=(0, 1))]) if extents else None
        # Rays are cast in float32, so the caster gets everything relative to the middle of what can be flown past.
        self.origin = np.round(np.clip(self.bounds if self.extent is None else self.extent, *self.bounds).mean(axis=0))
        local = [(part - self.origin).astype(np.float32) for part in parts]
        if self.cells is not None:
            local.append(shapes.cell_triangles(self.cells, self.cell, self.origin))
        self._caster = caster_of(local) if local else None

    def with_bounds(self, spec: WorldSpec) -> "World":
        """Internal: the same geometry inside the bounds of `spec`, without reading it again."""
        world = copy.copy(self)
        world.spec, world.bounds, world.crowd = spec, np.array(spec.bounds), Crowd(spec.movers)
        return world

    def cast(self, origins: ArrayLike, directions: ArrayLike, reach: ArrayLike = _FAR) -> NDArray[np.float32]:
        """Return the metres along each of the unit `directions` (n, 3) to the first surface; +inf if none is in reach.

        `origins` is one point or one for each ray, and so is `reach`, in metres.
        """
        starts, rays, limits = self._rays(origins, directions, reach)
        if self._caster is None or not len(rays):
            return np.full(len(rays), np.inf, np.float32)
        ranges = self._caster.ranges(starts, rays, limits)
        ranges[ranges >= limits] = np.inf
        return ranges

    def normals(self, origins: ArrayLike, directions: ArrayLike) -> NDArray[np.float32]:
        """Return the unit normal of the surface that each ray hits, turned toward its origin; zero with no hit.

        `origins` and `directions` are as for `cast`.
        """
        starts, rays, _ = self._rays(origins, directions, _FAR)
        if self._caster is None or not len(rays):
            return np.zeros_like(rays)
        normals = self._caster.normals(starts, rays)
        scale = -np.sign(np.einsum("ij,ij->i", normals, rays)) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
        return normals * scale[:, None]

    def _rays(self, origins: ArrayLike, directions: ArrayLike, reach: ArrayLike) -> tuple[NDArray[np.float32], ...]:
        rays = np.ascontiguousarray(directions, np.float32)
        starts = (np.asarray(origins) - self.origin).astype(np.float32, order="C")
        starts = np.tile(starts, (len(rays), 1)) if starts.ndim == 1 else starts
        return starts, rays, np.full(len(rays), reach, np.float32)

    def clearance(self, points: ArrayLike, *, fence: bool = True) -> Array:
        """Return the exact metres from `points` (n, 3) to the nearest surface or, with `fence`, to the bounds.

        It is negative inside a box, a cylinder or a cloud's cell, and outside the bounds. A mesh has no inside.
        """
        places = np.asarray(points, float).reshape(-1, 3)
        least = np.full(len(places), np.inf)
        if fence:
            least = np.minimum(places - self.bounds[0], self.bounds[1] - places).min(axis=1)
        for tree in self._trees:
            least = tree.nearest(places, least)
        return least

    def floor_under(self, place: Point, radius: float) -> float | None:
        """Internal: the height of the surface or lower bound that a body at `place` stands on; None in the air."""
        drop = min(float(self.cast(place, [[0, 0, -1]])[0]), place[2] - float(self.bounds[0, 2]))
        return place[2] - drop if drop <= radius + STANDING_GAP else None

    def room_above(self, place: Point, level: float) -> float:
        """Internal: the distance from `place` to the nearest surface above `level`, by a dense fan of rays."""
        index = np.arange(_FAN_RAYS)
        up, turn = 1 - (2 * index + 1) / _FAN_RAYS, _GOLDEN_ANGLE * index
        across = np.sqrt(1 - up**2)
        ranges = self.cast(place, np.column_stack([across * np.cos(turn), across * np.sin(turn), up]))
        return float(ranges[place[2] + ranges * up > level].min(initial=np.inf))

    def _add_box_tree(self, low: Array, high: Array) -> None:
        self._trees.append(
            ShapeTree(low, high, (low + high) / 2, lambda points, i: shapes.box_distance(points, low[i], high[i]))
        )

    def _add_boxes(self) -> Array | None:
        if not self.spec.boxes:
            return None
        low, high = np.array([(box.min, box.max) for box in self.spec.boxes]).transpose(1, 0, 2)
        self._add_box_tree(low, high)
        return shapes.box_triangles(low, high)

    def _add_cylinders(self) -> Array | None:
        if not self.spec.cylinders:
            return None
        start, end = np.array([(each.start, each.end) for each in self.spec.cylinders]).transpose(1, 0, 2)
        radius = np.array([each.radius for each in self.spec.cylinders])
        low, high = np.minimum(start, end) - radius[:, None], np.maximum(start, end) + radius[:, None]
        self._trees.append(
            ShapeTree(
                low,
                high,
                (start + end) / 2,
                lambda points, i: shapes.cylinder_distance(points, start[i], end[i], radius[i]),
            )
        )
        return np.concatenate([shapes.cylinder_triangles(*each) for each in zip(start, end, radius, strict=True)])

    def _add_cloud(self, points: Array) -> None:
        self.cells = shapes.occupied_cells(points, self.cell)
        corners = self.cells.astype(float)
        self._add_box_tree(corners * self.cell, (corners + 1) * self.cell)

    def _add_file(self) -> Array | None:
        spec = self.spec
        if spec.file is None:
            return None
        from flap_nlp.io.geometry import read_geometry

        geometry = read_geometry(spec.file)
        values = geometry.points if geometry.triangles is None else geometry.triangles
        assert values is not None
        values = values * spec.scale
        if np.abs(values).max() > 1e10:
            raise InputError(f"{spec.file}: reaches over 1e10 m from the origin; check world.scale")
        if spec.up == "y":
            values = values[..., [0, 2, 1]] * [1, -1, 1]
        if geometry.triangles is None:
            if geometry.cell is not None and "cell" not in spec.model_fields_set:
                self.cell = geometry.cell * spec.scale
            self._add_cloud(values)
            return None
        self.mesh = values
        self._trees.append(
            ShapeTree(
                values.min(axis=1),
                values.max(axis=1),
                values.mean(axis=1),
                lambda points, i: shapes.triangle_distance(points, values[i]),
            )
        )
        return values


def airframe_of(scene: Scene) -> World | None:
    """The parts of the vehicle that its sensors can see, as a world in the body frame."""
    parts, reach = scene.airframe, scene.vehicle.radius
    if not (parts.boxes or parts.cylinders):
        return None
    return World(WorldSpec(bounds=((-reach,) * 3, (reach,) * 3), boxes=parts.boxes, cylinders=parts.cylinders))


def free_radius(scene: Scene, world: World) -> float:
    """The greatest known ball that is free. On the ground, only what is higher than the body's underside counts."""
    start = scene.mission.start
    if scene.mission.on_ground:
        return world.room_above(start, start[2] - scene.vehicle.radius + KNOWN_BALL_SLACK)
    return float(world.clearance(start, fence=False)[0])


def check_mission(scene: Scene, world: World) -> None:
    """Refuse a start that the world contradicts. Whether the goal can be reached is for the flight to find out."""
    check_zones(scene)
    mission, radius = scene.mission, scene.vehicle.radius
    room = float(world.clearance(mission.start, fence=False)[0])
    if room <= 0:
        raise InputError(f"{scene.source}: mission.start: is inside an obstacle")
    if room < radius - GRAZE:
        raise InputError(
            f"{scene.source}: mission.start: is {room:.2f} m from an obstacle, and the body's radius is {radius:g} m"
        )
    if world.crowd.clearance(np.zeros(1), np.array([mission.start]))[0] < mission.known_radius - KNOWN_BALL_SLACK:
        raise InputError(f"{scene.source}: world.movers: one begins inside the known ball round mission.start")
    stands = world.floor_under(mission.start, radius) is not None
    if mission.on_ground and not stands:
        raise InputError(
            f"{scene.source}: mission.on_ground: no floor lies within {STANDING_GAP:g} m under the body at the start"
        )
    if (free := free_radius(scene, world)) < mission.known_radius - KNOWN_BALL_SLACK:
        hint = "; for a start on a floor, set mission.on_ground" if stands and not mission.on_ground else ""
        raise InputError(
            f"{scene.source}: mission.known_radius: a ball of {mission.known_radius:g} m is not free, "
            f"since an obstacle is {free:.2f} m from the start{hint}"
        )
    if airframe := airframe_of(scene):
        for index, sensor in enumerate(scene.sensors):
            if airframe.clearance(sensor.position, fence=False)[0] <= 0:
                raise InputError(f"{scene.source}: sensors[{index}].position: is inside a part of the airframe")
