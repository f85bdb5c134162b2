"""Seeded random worlds. Each is built round a route, so that a way to the goal is certain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.config import Scene, Sensor, Vehicle, build_scene
from flap_nlp.errors import InputError
from flap_nlp.simulation.shapes import box_distance, cylinder_distance
from flap_nlp.trajectory import Array

ROUTE_WIDTH = 1.2  # m
LARGEST_RADIUS = 0.48  # m, of a vehicle that fits the route with a cell on each side
_KNOWN_RADIUS = 1.0  # m
_SAMPLE_STEP = 0.04  # m along the route
_ROUTE_ROOM = ROUTE_WIDTH / 2 + _SAMPLE_STEP
_END_ROOM = _KNOWN_RADIUS + 0.1  # m round the start and the goal
_WALL, _PERSONAL, _HEAD_START = 0.1, 0.6, 3.0  # m: a wall's thickness, and people's distance from it and from the start
_WALKING, _CRUISING = 1.5, 2.7  # m/s: of people at most, and of the vehicle that they are timed to meet


@dataclass(frozen=True, eq=False)
class RandomScene:
    """A scene, and a polyline from its start to its goal along which a ball of `ROUTE_WIDTH` touches nothing."""

    scene: Scene
    route: Array  # (n, 3) m


def random_scene(
    kind: str, seed: int | Sequence[int], sensors: Sequence[Sensor] = (Sensor(),), vehicle: Vehicle | None = None
) -> RandomScene:
    """A world of one of `KINDS`, or of "people". It depends on the seed alone, not on the sensors or the vehicle."""
    if kind not in ALL_KINDS:
        raise InputError(f"there is no kind of world {kind!r}; choose from {', '.join(ALL_KINDS)}")
    if vehicle is not None and vehicle.radius > LARGEST_RADIUS:
        raise InputError(
            f"a random world's route fits a radius of {LARGEST_RADIUS} m at most, not {vehicle.radius:g} m"
        )
    rng = np.random.default_rng(seed)
    site = ALL_KINDS[kind](rng)
    tables: dict[str, Any] = {
        "name": kind,
        "world": {"bounds": [[0, 0, 0], site.size.tolist()], "boxes": site.boxes, "cylinders": site.cylinders},
        "mission": {
            "start": site.route[0].tolist(),
            "start_yaw_deg": int(rng.integers(-180, 180)),
            "goal": site.route[-1].tolist(),
            "known_radius": _KNOWN_RADIUS,
        },
        "sensors": list(sensors),
    }
    if vehicle is not None:
        tables["vehicle"] = vehicle.model_dump(exclude_none=True)
    if site.movers:
        tables["world"]["movers"] = site.movers
    return RandomScene(build_scene(tables, source=kind), site.route)


def _centimetres(values: ArrayLike) -> Array:
    return np.round(np.asarray(values, float), 2)


@dataclass
class _Site:
    """A world being built. A solid is left out if it would narrow the route or crowd its ends."""

    size: Array
    route: Array
    boxes: list[dict[str, Any]] = field(default_factory=list)
    cylinders: list[dict[str, Any]] = field(default_factory=list)
    movers: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.size, self.route = _centimetres(self.size), _centimetres(self.route)
        legs = zip(self.route[:-1], self.route[1:], strict=True)
        self._samples = np.concatenate(
            [np.linspace(a, b, int(np.linalg.norm(b - a) / _SAMPLE_STEP) + 2) for a, b in legs]
        )

    def _leaves_room(self, distances: Array) -> bool:
        return bool(distances.min() >= _ROUTE_ROOM and distances[[0, -1]].min() >= _END_ROOM)

    def box(self, low: ArrayLike, high: ArrayLike) -> None:
        least, most = (np.clip(_centimetres(corner), 0, self.size) for corner in (low, high))
        if (most - least).min() > 0.005 and self._leaves_room(box_distance(self._samples, least, most)):
            self.boxes.append({"min": least.tolist(), "max": most.tolist()})

    def cylinder(self, start: ArrayLike, end: ArrayLike, radius: float) -> None:
        one, other, rounded = _centimetres(start), _centimetres(end), _centimetres(radius)
        if self._leaves_room(cylinder_distance(self._samples, one, other, rounded)):
            self.cylinders.append({"from": one.tolist(), "to": other.tolist(), "radius": float(rounded)})

    def partition(self, axis: int, centre: Array, opening: Array, thickness: float) -> None:
        """A wall or a floor across `axis`, through `centre`, with an opening of that size round it."""
        low, high = np.zeros(3), self.size.copy()
        low[axis], high[axis] = centre[axis] - thickness / 2, centre[axis] + thickness / 2
        for across in sorted({0, 1, 2} - {axis}):
            first, last = centre[across] - opening[across] / 2, centre[across] + opening[across] / 2
            along = np.arange(3) == across
            self.box(low, np.where(along, first, high))
            self.box(np.where(along, last, low), high)
            low[across], high[across] = first, last


def _hall(rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The size of a hall, a start at one end and a goal at the other."""
    size = rng.uniform([14, 8, 3], [18, 12, 4])
    start, goal = (np.array([x, rng.uniform(1.5, size[1] - 1.5), rng.uniform(1.1, 1.9)]) for x in (1.5, size[0] - 1.5))
    return size, start, goal


def _posts(rng: np.random.Generator) -> _Site:
    size, start, goal = _hall(rng)
    route = np.linspace(start, goal, 5)
    route[1:-1, 1] = np.clip(route[1:-1, 1] + rng.uniform(-3, 3, 3), 1, size[1] - 1)
    site = _Site(size, route)
    for _ in range(int(size[0] * size[1] * rng.uniform(0.2, 0.35))):
        foot = rng.uniform([0.3, 0.3, 0], [size[0] - 0.3, size[1] - 0.3, 0])
        lean = rng.uniform(-1, 1, 2) * (rng.random() < 0.25)
        site.cylinder(foot, foot + np.array([*lean, size[2]]), rng.uniform(0.08, 0.35))
    return site


def _crossings(rng: np.random.Generator, size: Array, count: int) -> Array:
    """Where the route passes each of `count` barriers across a hall."""
    x = np.linspace(4, size[0] - 4, count) + rng.uniform(-0.15, 0.15, count)
    return np.column_stack([x, rng.uniform(1.2, size[1] - 1.2, count), rng.uniform(0.9, size[2] - 0.9, count)])


def _through(start: Array, crossings: Array, goal: Array, run: ArrayLike) -> Array:
    """A route that is straight from `run` before each crossing to `run` after it."""
    return np.vstack([start, *(point + side * np.asarray(run) for point in crossings for side in (-1, 1)), goal])


def _walls(rng: np.random.Generator) -> _Site:
    size, start, goal = _hall(rng)
    crossings = _crossings(rng, size, 3 + int(size[0] > 16.5))
    site = _Site(size, _through(start, crossings, goal, [1, 0, 0]))
    for centre in crossings:
        site.partition(0, centre, rng.uniform(1.35, 2.4, 3), rng.uniform(0.15, 0.4))
    return site


def _shelves(rng: np.random.Generator) -> _Site:
    size, start, goal = _hall(rng)
    crossings = _crossings(rng, size, 3)
    site = _Site(size, _through(start, crossings, goal, [1.1, 0, 0]))
    for x, gap, _ in crossings:
        half_depth, half_gap = rng.uniform(0.25, 0.4), rng.uniform(0.75, 1.1)
        top = size[2] - rng.uniform(0, 1.6) * (rng.random() < 0.5)
        boards = np.linspace(0.15, top - 0.06, int(top / 0.7) + 1)
        for first, last in ((0, gap - half_gap), (gap + half_gap, size[1])):
            if last - first < 0.6:
                continue
            uprights = np.linspace(first, last - 0.08, int((last - first) / 1.8) + 2)
            for y in uprights:
                site.box([x - half_depth, y, 0], [x + half_depth, y + 0.08, top])
            for z in boards:
                site.box([x - half_depth, first, z], [x + half_depth, last, z + 0.06])
            for _ in range(int(last - first)):
                y, z = rng.uniform(first, last - 0.5), rng.choice(boards[:-1]) + 0.06
                site.box([x - half_depth + 0.05, y, z], [x + half_depth - 0.05, y + 0.5, z + rng.uniform(0.25, 0.5)])
    return site


def _floors(rng: np.random.Generator) -> _Site:
    storeys, height = int(rng.integers(2, 4)), rng.uniform(2.6, 3.1)
    size = np.array([rng.uniform(12, 14), rng.uniform(8, 11), storeys * height])
    places = rng.uniform([2, 2, 0], [size[0] / 2 - 1.5, size[1] - 2, 0], (storeys + 1, 3))
    places[1::2, 0] = size[0] - places[1::2, 0]  # each opening is in the other half from the last
    places[:, 2] = height * np.array([0.5, *range(1, storeys), storeys - 0.5])
    route = _through(places[0], places[1:-1], places[-1], [0, 0, height / 2])
    site = _Site(size, route[::-1] if rng.random() < 0.25 else route)
    for centre in places[1:-1]:
        site.partition(2, centre, rng.uniform(2, 3.5, 3), 0.2)
    for _ in range(int(rng.integers(4, 9))):
        foot = rng.uniform([0.5, 0.5, 0], [size[0] - 0.5, size[1] - 0.5, 0])
        site.cylinder(foot, foot + size * [0, 0, 1], rng.uniform(0.15, 0.3))
    return site


def _people(rng: np.random.Generator) -> _Site:
    """A walled hall. Each person would come near a vehicle that flew straight through it, and stops before a wall."""
    size, start, goal = _hall(rng)
    size[0], goal[0] = size[0] + 6, goal[0] + 6
    site, count = _Site(size, np.array([start, goal])), int(rng.integers(3, 9))
    for axis, side in product(range(3), (0, 1)):
        across = np.arange(3) == axis
        low = np.where(across, side * (size - _WALL), 0)
        site.boxes.append({"min": low.tolist(), "max": _centimetres(low + np.where(across, _WALL, size)).tolist()})
    while len(site.movers) < count:
        share, heading = rng.uniform(0.2, 0.95), rng.uniform(0, 2 * np.pi)
        velocity = _centimetres(rng.uniform(0.5, _WALKING - 0.01) * np.array([np.cos(heading), np.sin(heading)]))
        met_at = 1 + share * np.linalg.norm(goal - start) / _CRUISING
        at = _centimetres((start + share * (goal - start))[:2] + rng.normal(0, 0.7, 2) - met_at * velocity)
        until = ((np.where(velocity >= 0, size[:2] - _PERSONAL, _PERSONAL) - at) / (velocity + 1e-9)).min()
        is_inside = (at > _PERSONAL).all() and (at < size[:2] - _PERSONAL).all()
        is_out_of_the_way = np.linalg.norm(at + until * velocity - goal[:2]) > _END_ROOM + _PERSONAL
        if is_inside and is_out_of_the_way and np.linalg.norm(at - start[:2]) > _HEAD_START:
            radius, height, until = _centimetres([rng.uniform(0.22, 0.33), rng.uniform(1.6, 1.95), until]).tolist()
            site.movers.append(
                {"at": at.tolist(), "velocity": velocity.tolist(), "radius": radius, "height": height, "until": until}
            )
    return site


KINDS: dict[str, Callable[[np.random.Generator], _Site]] = {
    "posts": _posts,
    "walls": _walls,
    "shelves": _shelves,
    "floors": _floors,
}
ALL_KINDS = KINDS | {"people": _people}  # `KINDS` are those that stand still, and are taken when none is named
