"""Tracking, on frames that the tests cast themselves. A person is a box here, which is not what the tracker models."""

from functools import partial

import numpy as np
import pytest
from devices import GROUND, LIVOX, cast, cloud
from scipy.spatial import KDTree

from flap_nlp import Mover
from flap_nlp.mapping import OCCUPIED, OccupancyMap
from flap_nlp.tracking.tracker import Tracker

EYE, PERIOD = (0.0, 0.0, 1.2), 0.1
HALL = [GROUND, ([6, -7, 0], [7, 7, 6]), ([-7, -7, 0], [-6, 7, 6]), ([-7, 6, 0], [7, 7, 6]), ([-7, -7, 0], [7, -6, 6])]


def person(x, y):
    return [x - 0.22, y - 0.22, 0], [x + 0.22, y + 0.22, 1.8]


class Watch:
    def __init__(self):
        self.map, self.tracker, self.rng, self.time = OccupancyMap(0.1), Tracker(0.1), np.random.default_rng(0), 0.0
        self.most = 0  # movers at once

    def run(self, seconds, things=lambda time: [], eye=lambda time: EYE, known=lambda time: [], drift=0.0, **options):
        for _ in range(round(seconds / PERIOD)):
            self.time += PERIOD
            scan = cloud(self.rng, eye(self.time), HALL + things(self.time), time=self.time, **options)
            scan.position[:2] += drift * self.time
            self.map.add_scan(scan, LIVOX, sift=partial(self.tracker.sift, self.time, known(self.time)))
            self.most = max(self.most, len(self.tracker.movers(self.time)))
        return self.tracker.movers(self.time)

    def solid_cells(self, low, high):
        axes = [np.arange(a + 0.05, b, 0.1) for a, b in zip(low, high, strict=True)]
        return int((self.map.state_at(np.stack(np.meshgrid(*axes), -1).reshape(-1, 3)) == OCCUPIED).sum())


@pytest.mark.parametrize("velocity", [(0, 1.4), (-1.0, 0), (0.5, 0.4)])
def test_a_walker_is_followed_and_rays_clear_its_trail(velocity):
    def place(time):
        return np.array([3.5, -2.0]) + time * np.array(velocity)

    watch = Watch()
    (mover,) = watch.run(2.5, lambda time: [person(*place(time))])
    assert np.linalg.norm(mover.position[:2] - place(watch.time)) < 0.15
    assert np.linalg.norm(mover.velocity[:2] - velocity) < 0.15
    assert 0.15 < mover.radius < 0.45
    trail = watch.solid_cells([0.5, -3, 0.3], [5.5, 3, 2])
    watch.run(2)
    assert watch.solid_cells([0.5, -3, 0.3], [5.5, 3, 2]) < 10 + trail / 10


def test_one_that_stops_becomes_an_obstacle_and_is_followed_when_it_goes_on():
    def place(time):
        return 3.0, -2 + min(time, 2) + max(time - 5, 0)

    watch, walker = Watch(), lambda time: [person(*place(time))]
    assert watch.run(1.9, walker)
    assert not watch.run(3, walker)
    assert watch.solid_cells([2.7, -0.3, 0.3], [3.3, 0.3, 1.8]) > 40
    (mover,) = watch.run(1.8, walker)
    assert mover.velocity[1] == pytest.approx(1, abs=0.2)


def test_one_that_is_lost_grows_and_then_lapses():
    watch = Watch()
    (seen,) = watch.run(2, lambda time: [person(3, time - 2)])
    (lost,) = watch.run(1)
    assert lost.radius > seen.radius + 0.1
    assert lost.position[1] == pytest.approx(1, abs=0.3)
    assert not watch.run(1.5)


def test_one_that_walks_out_of_sight_keeps_its_forecast_for_longer_than_one_that_is_seen_to_be_gone():
    def things(time):
        return [([2.0, 0, 0], [2.2, 5.5, 3]), person(3, time - 2)]

    watch = Watch()
    (hidden,) = watch.run(5.2, things)
    assert np.linalg.norm(hidden.position[:2] - [3, 3.2]) < hidden.radius
    assert not watch.run(1.5, things)


def test_two_that_cross_keep_their_velocities():
    movers = Watch().run(4, lambda time: [person(3, time - 2.5), person(3.8, 2.5 - time)])
    by_place = sorted(movers, key=lambda mover: mover.position[0])
    assert [mover.velocity[1] for mover in by_place] == pytest.approx([1, -1], abs=0.2)


def test_dust_noise_drift_and_what_is_being_uncovered_make_no_mover():
    def dust(rays, ranges):
        spoilt = watch.rng.random(len(ranges)) < 0.01
        ranges[spoilt] = np.minimum(ranges[spoilt], 10) * watch.rng.uniform(0.05, 1, spoilt.sum())

    watch, posts = Watch(), [person(x, y) for x in (-3, -1, 1, 3) for y in (-2.5, -1, 1.2, 3)]
    watch.run(4, lambda time: posts, lambda time: (2 * time - 4, 0, 1.2), drift=0.03, noise=0.03, spoil=dust)
    assert watch.most == 0


def test_a_mover_that_the_user_reports_is_neither_mapped_nor_tracked_again():
    watch = Watch()
    watch.run(0.5)
    watch.run(
        2,
        lambda time: [person(3, time - 2)],
        known=lambda time: [Mover(np.array([3, time - 2, 0.9]), np.array([0, 1, 0]), 0.35, 1.8)],
    )
    assert watch.most == 0
    assert watch.solid_cells([2, -3, 0.3], [4, 3, 2]) == 0


@pytest.mark.parametrize("is_reported", [False, True])
def test_no_mover_takes_a_fence_out_of_the_map(is_reported):
    """A walker goes along it, so near that its wires are in the gate. Or a false mover is reported on it."""
    wires = [(3.0, z, 0.004) for z in np.arange(0.5, 2, 0.25)]
    ghost = Mover(np.array([3, 0, 1]), np.array([0, 1, 0]), 1.0, 2.0)
    watch = Watch()
    if is_reported:
        watch.run(3, known=lambda time: [ghost], wires=wires)
    else:
        watch.run(3, lambda time: [person(3.3, time - 1.5)], wires=wires)
        assert watch.most == 1
    on_wires = np.array([[x, y, z] for x, z, _ in wires for y in np.arange(-0.8, 0.8, 0.1)])
    assert KDTree(watch.map.cells(OCCUPIED)).query(on_wires)[0].max() < 0.2


def test_the_tracker_frees_no_cell_that_rays_have_not_crossed():
    """Somebody walks straight at the sensor, and so hides the place where they stood."""
    watch = Watch()
    watch.run(1, lambda time: [person(4, 0)])
    stood = watch.solid_cells([3.7, -0.2, 0.5], [3.9, 0.2, 1.6])
    assert watch.run(2, lambda time: [person(5 - time, 0)])
    assert watch.solid_cells([3.7, -0.2, 0.5], [3.9, 0.2, 1.6]) >= stood > 30


def test_the_forecast_widens_for_somebody_who_turns():
    (straight,) = Watch().run(2.4, lambda time: [person(3, 1.2 * time - 2)])
    (turning,) = Watch().run(2.4, lambda time: [person(2 + 2 * np.sin(0.6 * time), -2 * np.cos(0.6 * time))])
    assert straight.spread < 0.3
    assert turning.spread > 0.45


@pytest.mark.parametrize(("size", "height", "speed"), [((0.4, 0.4), (1.1, 1.4), 2.5), ((1.2, 2.6), (0, 2.2), 1.5)])
def test_a_drone_and_a_forklift_are_followed(size, height, speed):
    def thing(time):
        middle = np.array([3.5, speed * (time - 2.3)])
        return [([*(middle - np.divide(size, 2)), height[0]], [*(middle + np.divide(size, 2)), height[1]])]

    watch = Watch()
    watch.run(0.5)
    (mover,) = watch.run(1.5, thing)
    assert mover.velocity[:2] == pytest.approx([0, speed], abs=0.5)
    assert mover.radius > 0.35 * size[1]


def test_a_bush_that_sways_is_no_mover():
    def leaves(rays, ranges):
        bush = [2.5, -0.6 + 0.25 * np.sin(3 * watch.time), 0], [3.7, 0.6 + 0.25 * np.sin(3 * watch.time), 3]
        depths = watch.rng.exponential(0.25, len(rays))
        np.minimum(ranges, cast(np.array(EYE), rays, [bush]) + np.where(depths < 1, depths, np.inf), out=ranges)

    watch = Watch()
    watch.run(2.5, spoil=leaves)
    assert watch.most == 0
