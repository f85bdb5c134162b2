"""The map on what real devices give: no ray into the sky, noise, dust, thin things and the vehicle's own frame."""

import numpy as np
import pytest
from devices import GROUND, LIVOX, cast, cloud, random_rays

from flap_nlp import Scan, Sensor
from flap_nlp.io.frames import Intrinsics, scan_from_depth
from flap_nlp.mapping import FREE, OCCUPIED, UNKNOWN, OccupancyMap
from flap_nlp.mapping.corridor import Focus

EYE = np.array([0.02, 0.03, 1.5])
TRUSTED = LIVOX.model_copy(update={"silence_range": 5.0})
POST, SKY = ([2, -0.3, 0], [2.4, 0.3, 9]), [0, 3, 2.5]
ROOM = [GROUND, ([7, -9, 0], [8, 9, 9])]


def mapped(sensor, frames, occupancy=None):
    if occupancy is None:
        occupancy = OccupancyMap()
        occupancy.clear_ball(EYE, 0.6)
    for frame in frames:
        occupancy.add_scan(frame, sensor, 0.3)
    return occupancy


def frames(number, *world, **options):
    rng = np.random.default_rng(number)
    return [cloud(rng, EYE, *world, **options) for _ in range(number)]


def test_silence_frees_the_view_within_its_range_and_nothing_else():
    scans = frames(6, [GROUND, POST])
    beyond, above, behind = [0, 6, 3], [0, 1, 4], [3.5, 0, 2.5]
    assert mapped(LIVOX, scans).state_at(SKY) == UNKNOWN
    assert mapped(TRUSTED, scans).state_at([SKY, beyond, above, behind]).tolist() == [FREE, UNKNOWN, UNKNOWN, UNKNOWN]


def test_silence_frees_no_cell_that_lies_deep_in_a_solid():
    rng = np.random.default_rng(0)
    boxes = [(low, low + rng.uniform(0.4, 1, 3)) for low in rng.uniform([1, -4, 1], [4, 4, 3], (8, 3))]
    free = mapped(TRUSTED, frames(8, [GROUND, *boxes])).cells(FREE)
    assert (free[:, 2] > 2).sum() > 20_000
    assert not any(((free > low + 0.1) & (free < high - 0.1)).all(axis=1).any() for low, high in boxes)


def test_the_zeros_of_a_depth_image_are_silence():
    camera = Sensor(model="pinhole", vertical_fov_deg=(-30, 30), horizontal_fov_deg=(-38, 38), silence_range=2.0)
    lens, (row, column) = Intrinsics(fx=100, fy=100, cx=79.5, cy=59.5), np.indices((120, 160)).reshape(2, -1)
    rays = np.column_stack([np.ones(row.size), (lens.cx - column) / 100, (lens.cy - row) / 100])
    depth = np.nan_to_num(cast(EYE, rays, [GROUND, ([1, 0.2, 0], [1.1, 0.6, 9])]), posinf=0).clip(0, 60)
    image = scan_from_depth((1000 * depth).astype(np.uint16).reshape(120, 160), lens, EYE, np.eye(3), optical=False)
    states = mapped(camera, [image] * 4).state_at([[1.6, -0.3, 1.9], [2.6, -0.3, 1.9], [1.6, 0.6, 1.9]])
    assert states.tolist() == [FREE, UNKNOWN, UNKNOWN]


def test_silence_never_clears_an_obstacle():
    occupancy = mapped(TRUSTED, frames(3, [GROUND, POST]))
    mapped(TRUSTED, frames(40, [GROUND], count=8000), occupancy)
    assert occupancy.state_at([[2.05, 0, 2.2], [3.5, 0, 2.9]]).tolist() == [OCCUPIED, UNKNOWN]


def test_the_vehicles_own_frame_is_no_obstacle_and_hides_what_is_behind_it():
    def guard(rays, ranges):
        ranges[rays[:, 1] > 0.9] = 0.2

    occupancy = mapped(TRUSTED, frames(6, [GROUND], spoil=guard))
    assert occupancy.state_at([[0, 0.23, 1.5], [0, 3, 2], [0, -3, 2]]).tolist() == [FREE, UNKNOWN, FREE]


def test_a_pattern_with_wide_gaps_proves_nothing_between_its_rays():
    occupancy = mapped(TRUSTED, frames(1, [GROUND], count=400))
    assert (occupancy.cells(FREE)[:, 2] > 2.5).sum() == 0


def test_a_sensor_that_misses_what_it_must_see_proves_nothing_until_it_works_again():
    occupancy, rng = mapped(TRUSTED, frames(4, [GROUND, POST])), np.random.default_rng(0)
    moved, ahead = np.array([0.02, -3.5, 1.5]), [0, -7.5, 2.5]
    assert [occupancy.add_scan(cloud(rng, moved), TRUSTED) for _ in range(4)] == [False] * 4
    assert occupancy.state_at(ahead) == UNKNOWN
    assert all(occupancy.add_scan(cloud(rng, moved, [GROUND, POST]), TRUSTED) for _ in range(6))
    assert occupancy.state_at(ahead) == FREE


def test_a_surface_that_only_touches_the_edge_of_the_view_is_not_missed():
    camera = TRUSTED.model_copy(update={"horizontal_fov_deg": (-40, 40)})
    rng, ledge = np.random.default_rng(0), [([0.3, -2, 0], [0.83, 2, 1.01])]
    occupancy = mapped(camera, [cloud(rng, [-1, 0, 1.5], ledge, sensor=camera, noise=0) for _ in range(4)])
    assert all(occupancy.add_scan(cloud(rng, EYE, ledge, sensor=camera, noise=0), camera) for _ in range(5))


@pytest.mark.parametrize("radius", [0.004, 0.001])
@pytest.mark.parametrize("height", [1.45, 1.5])
def test_a_wire_that_was_seen_stays_in_the_map_as_the_vehicle_nears(radius, height):
    """The thinner one returns 2% of the rays through its cell, and at 1.5 m it lies on the face between two."""
    rng, occupancy, covered = np.random.default_rng(0), OccupancyMap(), []
    for x in np.arange(0, 3.61, 0.1):
        occupancy.add_scan(cloud(rng, [x, 0, 1.37], ROOM, [(4.05, height, radius)]), LIVOX)
        near = occupancy.cells(OCCUPIED)
        near = near[np.hypot(near[:, 0] - 4.05, near[:, 2] - height) < 0.15]
        covered.append(np.abs(near[:, 1] - np.linspace(-0.5, 0.5, 11)[:, None]).min(axis=1, initial=9).max() < 0.2)
    first = covered.index(True)
    assert first <= (15 if radius > 0.001 else 30)
    assert all(covered[first:])


def test_dust_does_not_gather_and_does_not_hide_a_wire():
    rng = np.random.default_rng(0)

    def dust(rays, ranges):
        stray = rng.random(len(ranges)) < 0.005
        ranges[stray] = np.minimum(ranges[stray], rng.uniform(0.3, 4, stray.sum()))

    found = mapped(LIVOX, frames(25, ROOM, [(2.05, 1.65, 0.004)], spoil=dust)).cells(OCCUPIED)
    found = found[
        (found[:, 0] > 0.5) & (found[:, 0] < 3) & (np.abs(found[:, 1]) < 1) & (np.abs(found[:, 2] - 1.3) < 0.5)
    ]
    on_wire = np.hypot(found[:, 0] - 2.05, found[:, 2] - 1.65) < 0.15
    assert on_wire.sum() >= 18
    assert (~on_wire).sum() <= 2


def test_a_known_ball_erases_no_obstacle_and_ends_at_a_floor():
    occupancy = mapped(LIVOX, frames(2, [POST]))
    occupancy.clear_ball([1.8, 0, 1.5], 1.0, floor=1.22)
    states = occupancy.state_at([[2.05, 0, 1.55], [1.8, 0.8, 1.6], [2.5, 0, 1.25], [2.5, 0, 1.05]])
    assert states.tolist() == [OCCUPIED, FREE, OCCUPIED, UNKNOWN]


def test_a_map_with_a_budget_forgets_far_places_and_keeps_near_ones():
    rng, occupancy, sizes = np.random.default_rng(0), OccupancyMap(), []
    occupancy.limit_memory(8 << 20)
    for x in np.arange(0, 200, 5.0):
        occupancy.add_scan(cloud(rng, [x, 0, 1.5], [([-99, -99, -1], [999, 99, 0])], count=8000), LIVOX)
        sizes.append(occupancy.nbytes)
    assert 4 << 20 < max(sizes) <= 8 << 20
    assert occupancy.cells(OCCUPIED)[:, 0].min() > 100
    assert occupancy.state_at([x + 1, 0, 1.2]) == FREE


def test_cells_between_distant_rays_are_filled_round_the_way_ahead_but_not_behind_a_pole():
    far = LIVOX.model_copy(update={"range": (0.1, 40), "missing_is_free": True})
    rng, occupancy, pole = np.random.default_rng(0), OccupancyMap(), ([15, 0.55, -9], [15.2, 0.85, 9])
    way = np.column_stack([np.arange(0, 36.0), np.zeros(36), np.full(36, 1.5)])
    for _ in range(3):
        rays = random_rays(rng, far, 40_000)
        occupancy.add_scan(Scan(0, EYE, np.eye(3), rays, cast(EYE, rays, [pole])), far, focus=Focus(way, 1.2, 1.0))

    def free_share(x, y):
        return (
            occupancy.state_at(np.array([x, y, 1.5]) + rng.uniform(-1, 1, (200, 3)) * [1, 0.05, 0.5]) == FREE
        ).mean()

    assert free_share(24, -0.3) > 0.99
    assert free_share(24, -3) < 0.7
    assert free_share(33, -0.3) < 0.5
    assert free_share(17, 0.8) < 0.05


def test_dust_under_an_open_sky_does_not_hem_the_vehicle_in():
    """Silence cannot clear what dust has marked, so it must not be marked in the first place."""
    rng = np.random.default_rng(0)

    def dust(rays, ranges):
        stray = rng.random(len(ranges)) < 0.002
        ranges[stray] = np.minimum(ranges[stray], rng.uniform(0.3, 4, stray.sum()))

    found = mapped(TRUSTED, frames(40, [GROUND], spoil=dust)).cells(OCCUPIED)
    assert (np.linalg.norm(found - EYE, axis=1) < 1.2).sum() == 0
