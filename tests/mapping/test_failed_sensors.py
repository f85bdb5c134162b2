"""Silence proves nothing from a sensor that has failed, or in a direction that the airframe hides."""

from dataclasses import replace

import numpy as np
import pytest
from devices import GROUND, LIVOX, cast, cloud, random_rays

from flap_nlp import Scan, Sensor, load_sensor
from flap_nlp.errors import InputError
from flap_nlp.io.frames import Intrinsics, scan_from_depth
from flap_nlp.mapping import FREE, OccupancyMap
from flap_nlp.mapping.blind_mask import measure_blind_mask

D435, LENS = load_sensor("realsense-d435"), Intrinsics(fx=111.7, fy=108.2, cx=105.5, cy=59.5)
TRUSTED = LIVOX.model_copy(update={"silence_range": 5.0})
EYE, FAR_WALL = np.array([0.02, 0.03, 1.5]), ([9, -20, -20], [10, 20, 20])
HALL = [GROUND, ([-9, -9, 3], [9, 9, 4]), *(([x, -9, 0], [x + 1, 9, 4]) for x in (-8, 7))]
HALL += [([-9, y, 0], [9, y + 1, 4]) for y in (-8, 7)]


def depths(rng, x, boxes):
    row, column = np.indices((120, 212)).reshape(2, -1)
    rays = np.column_stack([np.ones(row.size), (LENS.cx - column) / LENS.fx, (LENS.cy - row) / LENS.fy])
    depth = cast(np.add(EYE, [x, 0, 0]), rays, boxes) + rng.normal(0, 0.01, row.size)
    return np.where(depth < 10, depth, 0).reshape(120, 212)


def fly(images, step=0.1):
    """Return the map of a camera that moves along x, and which of its images were usable."""
    occupancy, usable = OccupancyMap(), []
    occupancy.clear_ball(EYE, 0.6)
    for number, image in enumerate(images):
        place = np.add(EYE, [step * number, 0, 0])
        scan = scan_from_depth(image, LENS, place, np.eye(3), time=number / 30, optical=False)
        usable.append(occupancy.add_scan(scan, D435, 0.3))
    return occupancy, usable


@pytest.mark.parametrize("speckle", [0, 0.005])
def test_a_camera_that_has_never_shown_a_surface_frees_nothing_by_silence(speckle):
    rng = np.random.default_rng(0)
    occupancy, usable = fly([(rng.random((120, 212)) < speckle) * rng.uniform(0.2, 1, (120, 212)) for _ in range(9)], 0)
    assert occupancy.cells(FREE)[:, 0].max() < 1.1
    assert speckle or not any(usable)


@pytest.mark.parametrize("columns", [slice(None), slice(0, 106)])
def test_an_image_that_goes_blank_is_no_sky_even_if_all_it_showed_was_beyond_the_map(columns):
    rng = np.random.default_rng(0)
    images = [depths(rng, 0.05 * number, [FAR_WALL]) for number in range(40)]
    for image in images[4:]:
        image[:, columns] = 0
    free = fly(images, 0.05)[0].cells(FREE)
    assert free[free[:, 1] > 0.4, 0].max() < 3.3


@pytest.mark.parametrize("buffers", [1, 3])
def test_a_frozen_image_frees_nothing_new_and_counts_as_none(buffers):
    rng = np.random.default_rng(0)
    images = [depths(rng, 0.1 * number, [FAR_WALL, GROUND]) for number in range(4)]
    occupancy, usable = fly([*images, *images[-buffers:] * 9, depths(rng, 1, [FAR_WALL, GROUND])], 0.11)
    assert usable == [True] * 4 + [False] * 9 * buffers + [True]
    free = fly([*images, *images[-buffers:] * 9], 0.11)[0].cells(FREE)
    assert free[:, 0].max() < 3.5 < occupancy.cells(FREE)[:, 0].max()


def test_the_same_image_from_the_same_place_is_not_frozen():
    assert all(fly([depths(np.random.default_rng(0), 0, [FAR_WALL])] * 5, 0)[1])


@pytest.mark.parametrize(("noise", "is_usable"), [(0.0, True), (0.01, False)])
def test_an_exact_sensor_that_turns_over_a_bare_floor_is_not_frozen(noise, is_usable):
    rng, occupancy = np.random.default_rng(0), OccupancyMap()
    rays = rng.normal([2, 0, -1], 0.2, (500, 3))
    rays /= np.linalg.norm(rays, axis=1)[:, None]
    scan = Scan(0.0, np.array([0, 0, 1.0]), np.eye(3), rays, rng.normal(-1 / rays[:, 2], noise))
    assert occupancy.add_scan(scan, D435)
    assert occupancy.add_scan(replace(scan, time=1.0, rotation=np.diag([-1.0, -1, 1])), D435) == is_usable


def test_a_camera_that_has_turned_to_the_sky_is_trusted_for_ten_seconds():
    camera, occupancy = D435.model_copy(update={"rate_hz": 2.0}), OccupancyMap()
    wall = scan_from_depth(depths(np.random.default_rng(0), 0, [FAR_WALL]), LENS, EYE, np.eye(3), optical=False)
    sky = replace(wall, rotation=np.diag([-1.0, -1, 1]), ranges=np.full(len(wall.ranges), np.nan))
    occupancy.clear_ball(EYE, 0.6)
    usable = [occupancy.add_scan(scan, camera) for scan in [wall, *[sky] * 25]]
    assert usable == [True] * 20 + [False] * 6
    assert occupancy.state_at([-2, 0, 1.5]) == FREE


def test_what_is_too_close_to_measure_hides_what_is_behind_it():
    image = np.full((120, 212), 1.53)
    image[:40, 150:] = -np.inf
    assert fly([image] * 6, 0)[0].cells(FREE)[:, 0].max() < 1.65


def shadowed(rng, world, right, left, bottom=-90, top=90):
    """A cloud from which odometry has dropped the airframe's returns."""

    def drop(rays, ranges):
        azimuth, elevation = np.degrees([np.arctan2(rays[:, 1], rays[:, 0]), np.arcsin(rays[:, 2])])
        ranges[(azimuth > right) & (azimuth < left) & (elevation > bottom) & (elevation < top)] = np.inf

    return cloud(rng, EYE, world, spoil=drop)


def freed_in_shadow(sensor, world, shadow):
    """Return how many cells are free well inside a shadow, and how many in the same box on the other side."""
    rng, occupancy = np.random.default_rng(0), OccupancyMap()
    occupancy.clear_ball(EYE, 0.6)
    for _ in range(7):
        occupancy.add_scan(shadowed(rng, world, *shadow), sensor)
    free = occupancy.cells(FREE) - EYE
    free = free[np.linalg.norm(free, axis=1) > 2.5]
    azimuth, elevation = np.degrees(
        [np.arctan2(free[:, 1], free[:, 0]), np.arcsin(free[:, 2] / np.hypot.reduce(free, 1))]
    )
    right, left, bottom, top = np.add(shadow, [2, -2, 2, -2])
    is_level = (elevation > bottom) & (elevation < top)
    return [(is_level & (side * azimuth > right) & (side * azimuth < left)).sum() for side in (1, -1)]


@pytest.mark.parametrize(
    ("world", "shadow"),
    [
        (HALL, (20, 32, -90, 90)),  # a mast
        (HALL, (40, 140, -90, 90)),  # a battery
        (HALL, (60, 90, 10, 90)),  # an antenna
        ([GROUND], (20, 32, -90, 90)),
        ([GROUND], (100, 130, -90, 90)),
    ],
)
def test_a_shadow_with_no_returns_of_its_own_is_learnt_from_the_first_frame(world, shadow):
    hidden, mirrored = freed_in_shadow(TRUSTED, world, shadow)
    assert hidden == 0 and mirrored > 300


def test_a_stated_mask_covers_a_shadow_against_the_sky():
    shadow = (60, 90, 10, 30)
    assert freed_in_shadow(TRUSTED, [GROUND], shadow)[0] > 300
    hidden, mirrored = freed_in_shadow(TRUSTED.model_copy(update={"blind_deg": (shadow,)}), [GROUND], shadow)
    assert hidden == 0 and mirrored > 300


@pytest.mark.parametrize("reading", [np.inf, 99.0])
def test_a_stated_mask_holds_for_a_sensor_whose_missing_returns_are_free(reading):
    sensor, occupancy = Sensor(blind_deg=[[-39, 0, -32, 32]]), OccupancyMap()
    rays = random_rays(np.random.default_rng(0), sensor, 5000)
    occupancy.add_scan(Scan(0, EYE, np.eye(3), rays, np.full(5000, reading)), sensor)
    assert occupancy.cells(FREE)[:, 1].min() > -0.1 and len(occupancy.cells(FREE)) > 2000


def test_a_mask_is_measured_from_dropped_and_from_near_returns():
    rng = np.random.default_rng(0)
    scans = [shadowed(rng, HALL, 20, 32, -10, 90) for _ in range(30)]
    for scan in scans:
        scan.ranges[(scan.directions[:, 1] < -0.9) & (scan.directions[:, 2] < -0.2)] = 0.2
    boxes = np.array(measure_blind_mask(scans, LIVOX, 0.5).boxes)
    probes = np.array([[20, -10], [31, 29], [-90, -15], [18, 0], [26, -13], [-90, -8], [170, 0]])[:, None] + 0.3
    is_blind = ((probes > boxes[:, ::2]) & (probes < boxes[:, 1::2])).all(axis=2).any(axis=1)
    assert is_blind.tolist() == [True] * 3 + [False] * 4
    Sensor(blind_deg=boxes.tolist())


@pytest.mark.parametrize(("world", "frames", "words"), [(HALL, 2, "longer"), ([GROUND], 30, "in a room")])
def test_a_recording_that_cannot_show_the_mask_is_refused(world, frames, words):
    rng = np.random.default_rng(0)
    with pytest.raises(InputError, match=words):
        measure_blind_mask([cloud(rng, EYE, world) for _ in range(frames)], LIVOX, 0.5)
