"""Wires, nets and mirrors stay in the map, and clutter stays out of it."""

from functools import partial

import numpy as np
import pytest
from devices import GROUND, LIVOX, cast, cloud, random_rays
from scipy.spatial import KDTree

from flap_nlp import Scan
from flap_nlp.mapping import FREE, OCCUPIED, OccupancyMap
from flap_nlp.mapping.corridor import Focus
from flap_nlp.tracking.tracker import Tracker

ROOM = [GROUND, ([9, -9, 0], [10, 9, 9])]
AHEAD = Focus(np.column_stack([np.arange(9.0), np.zeros(9), np.full(9, 1.4)]), 1.1, 0.7)


def dusty(rng, share):
    def spoil(rays, ranges):
        stray = rng.random(len(ranges)) < share
        ranges[stray] = np.minimum(ranges[stray], rng.uniform(0.3, 4, stray.sum()))

    return spoil


def with_wire(rays, ranges, eye, point, along, radius):
    """Shorten the rays that pass within `radius` of a line."""
    normals = np.cross(rays, along)
    squares = (normals**2).sum(axis=1)
    distances = np.cross(point - eye, along) @ normals.T / squares
    hits = (np.abs(normals @ (point - eye)) < radius * np.sqrt(squares)) & (distances > 0)
    ranges[hits] = np.minimum(ranges, distances)[hits]


@pytest.mark.parametrize(
    ("radius", "speed", "dust"),
    [(0.001, 1.8, 0), (0.001, 1.8, 0.005), (0.002, 3, 0), (0.002, 3, 0.02), (0.006, 4.5, 0)],
)
@pytest.mark.parametrize("angle", [0, 0.6, np.pi / 2])
def test_a_wire_closes_the_way_before_the_vehicle_must_brake(radius, speed, dust, angle):
    """A radius of 1 mm stops 2% of the rays through a cell. Its offset from the cells is random."""
    rng, occupancy, tracker = np.random.default_rng([int(1e3 * radius), int(10 * angle)]), OccupancyMap(), Tracker(0.1)
    point, along = rng.uniform([7, 0, 1.4], [7.1, 0.1, 1.5]), np.array([0, np.cos(angle), np.sin(angle)])
    braking = 0.3 + 0.15 * speed + speed**2 / 14
    for time, x in enumerate(np.arange(0, 7 - braking, speed / 10)):
        eye, rays = np.array([x, 0, 1.3]), random_rays(rng, LIVOX, 20_000)
        rays = rays[rays[:, 0] > 0.5]  # the rest of the view only costs time
        ranges = cast(eye, rays, ROOM)
        with_wire(rays, ranges, eye, point, along, radius)
        dusty(rng, dust)(rays, ranges)
        scan = Scan(time / 10, eye, np.eye(3), rays, ranges + rng.normal(0, 0.02, len(rays)))
        sensor = LIVOX.model_copy(update={"horizontal_fov_deg": (-60, 60), "range": (0.1, 20)})
        occupancy.add_scan(scan, sensor, sift=partial(tracker.sift, scan.time, []))
        assert not tracker.movers(scan.time)
    bodies = point + np.linspace(-0.4, 0.4, 9)[:, None] * along
    assert KDTree(occupancy.cells(OCCUPIED)).query(bodies)[0].max() < 0.3


def test_stray_returns_are_reported_only_where_there_are_some_on_the_way():
    rng = np.random.default_rng(0)

    def needed(**options):
        occupancy = OccupancyMap()
        for _ in range(20):
            occupancy.add_scan(cloud(rng, [0, 0, 1.4], ROOM, **options), LIVOX, focus=AHEAD)
        return [strays.passes for strays in occupancy.stray_returns()]

    assert needed() == []
    assert needed(spoil=dusty(rng, 0.002)) < needed(spoil=dusty(rng, 0.04))


def test_rain_does_not_close_in_on_a_vehicle_that_hovers_under_the_sky():
    rng, occupancy, eye = np.random.default_rng(0), OccupancyMap(), np.array([0, 0, 1.5])
    sensor = LIVOX.model_copy(update={"silence_range": 5.0})

    def rain(rays, ranges):
        drops = rng.random(len(ranges)) < 0.02
        ranges[drops] = np.minimum(ranges[drops], 0.3 + rng.exponential(1.2, drops.sum()))

    occupancy.clear_ball(eye, 1.0)
    for _ in range(40):
        occupancy.add_scan(cloud(rng, eye, [GROUND], spoil=rain), sensor, 0.3)
    assert (np.linalg.norm(occupancy.cells(OCCUPIED) - eye, axis=1) < 1).sum() < 5


def mirrored(rng, eye, normal, level, degrees):
    """A frame of a plane that reflects the rays which meet it at under so many degrees, to something far off."""
    rays = random_rays(rng, LIVOX, 12_000)
    slant = rays @ normal
    with np.errstate(all="ignore"):
        ranges = (level - eye @ normal) / slant
    returns = (ranges > 0) & (np.abs(slant) > np.sin(np.radians(degrees)))
    ranges = np.where(returns, ranges, 15.0) + rng.normal(0, 0.02, len(rays))
    return Scan(0.0, eye, np.eye(3), rays, ranges), eye + rays[returns] * ranges[returns, None]


@pytest.mark.parametrize(
    ("normal", "level", "degrees", "step"),
    [
        ([0, 0, 1], 0.02, 20, 0.2),  # a wet floor
        ([0, 1, 0], 1.5, 60, 0.1),  # a window
        ([-0.6, 0.8, 0], 1.53, 75, 0.2),  # one with a narrow glint, askew to the cells
    ],
)
def test_a_mirror_does_not_clear_what_has_returned(normal, level, degrees, step):
    rng, occupancy, tracker, normal = np.random.default_rng(0), OccupancyMap(), Tracker(0.1), np.array(normal, float)
    way, returned = np.array([1.0, 0, 0]) if normal[2] else np.cross(normal, [0, 0, 1]), []
    for number in range(32):
        scan, points = mirrored(rng, np.array([0, 0, 1.2]) + number * step * way, normal, level, degrees)
        occupancy.add_scan(scan, LIVOX, sift=partial(tracker.sift, number / 10, []))
        returned.append(points[occupancy.state_at(points) == OCCUPIED])
        assert not tracker.movers(number / 10)
    early = np.concatenate(returned[3:14])
    assert len(early) > 500
    assert (occupancy.state_at(early) == OCCUPIED).mean() > 0.9


@pytest.mark.parametrize("eye", [[0, 0, 1.5], [0, 2.5, 1.5]])
def test_a_flat_door_that_opens_is_cleared_from_where_it_was_last_seen(eye):
    rng, occupancy, door = np.random.default_rng(0), OccupancyMap(), ([2.5, -0.5, 0], [2.55, 0.5, 2])
    places = np.stack(np.meshgrid(2.52, np.linspace(-0.4, 0.4, 9), np.linspace(1, 1.9, 10)), -1).reshape(-1, 3)
    for world, frames, state in (([*ROOM, door], 10, OCCUPIED), (ROOM, 45, FREE)):
        for _ in range(frames):
            occupancy.add_scan(cloud(rng, eye, world), LIVOX)
        assert (occupancy.state_at(places) == state).mean() > 0.95


def test_sampling_rays_off_the_route_changes_nothing_on_it_and_drops_no_obstacle():
    rng, post = np.random.default_rng(0), ([-3, 3, 0], [-2.8, 3.2, 3])
    sampled, whole = OccupancyMap(), OccupancyMap()
    for _ in range(3):
        scan = cloud(rng, [0, 0, 1.4], [*ROOM, post, ([-9, -9, 3], [9, 9, 4])], noise=0)
        sampled.add_scan(scan, LIVOX, focus=AHEAD._replace(smallest_obstacle=0.0))
        whole.add_scan(scan, LIVOX)
    on_route = [4.5, 0, 1.4] + rng.uniform(-1, 1, (3000, 3)) * [2.5, 0.6, 0.6]
    assert (sampled.state_at(on_route) == whole.state_at(on_route)).mean() > 0.995
    assert (sampled.state_at(whole.cells(OCCUPIED)) == OCCUPIED).mean() > 0.99
    assert len(sampled.cells(FREE)) < 0.9 * len(whole.cells(FREE))
