import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flap_nlp.config import load_sensor
from flap_nlp.simulation.generator import KINDS, ROUTE_WIDTH, random_scene
from flap_nlp.simulation.turning import turned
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


@pytest.mark.parametrize("kind", ["posts", "people"])
def test_a_turned_world_keeps_its_distances_and_is_walled_in(kind, tmp_path):
    made = random_scene(kind, 3)
    other, mesh = turned(made, 30, tmp_path / "walls.stl")
    (tmp_path / "walls.stl").write_bytes(mesh)
    before, after, turn = World(made.scene.world), World(other.scene.world), Rotation.from_euler("z", 30, degrees=True)
    points = np.random.default_rng(0).uniform(*before.bounds, (300, 3))
    points = points[before.clearance(points) > 0]
    assert after.clearance(turn.apply(points)) == pytest.approx(before.clearance(points), abs=2e-3)
    for walker, moved in zip(made.scene.world.movers, other.scene.world.movers, strict=True):
        end = np.add(walker.at, np.multiply(walker.velocity, 2))
        assert np.add(moved.at, np.multiply(moved.velocity, 2)) == pytest.approx(turn.apply([*end, 0])[:2], abs=3e-3)
