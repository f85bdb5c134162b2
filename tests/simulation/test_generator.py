import numpy as np
import pytest

from flap_nlp.config import load_sensor
from flap_nlp.simulation.generator import KINDS, ROUTE_WIDTH, random_scene
from flap_nlp.simulation.world import World


@pytest.mark.parametrize("kind", KINDS)
def test_the_route_is_wide_the_ball_is_free_and_the_straight_line_is_mostly_not(kind):
    blocked = 0
    for seed in range(15):
        made = random_scene(kind, seed)
        world, mission = World(made.scene.world), made.scene.mission
        assert (tuple(made.route[0]), tuple(made.route[-1])) == (mission.start, mission.goal)
        assert world.clearance(np.linspace(made.route[:-1], made.route[1:], 150)).min() >= ROUTE_WIDTH / 2
        assert world.clearance(mission.start)[0] >= mission.known_radius
        blocked += world.clearance(np.linspace(mission.start, mission.goal, 150)).min() < made.scene.vehicle.radius
    assert blocked >= 10


@pytest.mark.parametrize(("kind", "axis"), [("walls", 0), ("floors", 2)])
def test_a_partition_is_open_only_round_the_route(kind, axis):
    for seed in range(15):
        made = random_scene(kind, seed)
        world, rng = World(made.scene.world), np.random.default_rng(seed)
        for crossing in (made.route[1:-1:2] + made.route[2:-1:2]) / 2:
            points = rng.uniform(*world.bounds, (300, 3))
            points[:, axis] = crossing[axis]
            away = np.abs(points - crossing).max(axis=1) > 1.8
            assert (world.clearance(points[away], fence=False) <= 0).all()


def test_the_world_depends_on_the_seed_alone():
    first, lidar = random_scene("posts", 1).scene, random_scene("posts", 1, [load_sensor("mid-360")]).scene
    assert (first.world, first.mission) == (lidar.world, lidar.mission)
    assert first.world != random_scene("posts", 2).scene.world
