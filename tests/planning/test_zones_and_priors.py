"""What the planner is told beforehand: zones that it must respect, and a prior map that it may only believe."""

import numpy as np
import pytest
import trimesh
from matplotlib.path import Path as Outline
from missions import fly_safely, mission

from flap_nlp import InputError, fly
from flap_nlp.config import Zone
from flap_nlp.mapping import FREE, OccupancyMap
from flap_nlp.mapping.fields import distance_fields
from flap_nlp.mapping.zones import prisms_of, zone_rooms

NOTCH = [[2.5, -3], [4.5, -3], [4.5, 1.2], [3.9, 1.2], [3.5, -1], [3.1, 1.2], [2.5, 1.2]]
LIDAR = [{"preset": "mid-360"}]


def places(flight):
    return flight.trajectory.sample(np.linspace(0, flight.trajectory.end_time, 2000), 0)[:, 0, :3]


def distance_to(polygon, points):
    """Signed, by dense samples of the outline and Matplotlib's test for what is inside."""
    ring = np.array([*polygon, polygon[0]], float)
    dense = np.linspace(ring[:-1], ring[1:], 600).reshape(-1, 2)
    distances = np.linalg.norm(points[:, None, :2] - dense, axis=2).min(axis=1)
    return np.where(Outline(ring).contains_points(points[:, :2]), -distances, distances)


def test_the_distance_to_a_zone_is_exact_and_the_fields_hold_it():
    points = np.random.default_rng(0).uniform([1, -4, 0.5], [6, 3, 2.5], (300, 3))
    expected = distance_to(NOTCH, points)
    assert np.allclose(zone_rooms(prisms_of([Zone(polygon=NOTCH)]), points), expected, atol=0.005)
    assert np.allclose(zone_rooms(prisms_of([], [Zone(polygon=NOTCH[::-1])]), points), -expected, atol=0.005)
    drum = prisms_of([Zone(centre=(0, 0), radius=1, heights=(1, 2))])
    assert zone_rooms(drum, np.array([[4.0, 0, 6], [0, 0, 1.9], [0.5, 0, 0]])) == pytest.approx([5, -0.1, 1])

    space = OccupancyMap().view(np.array([[-9.0] * 3, [9.0] * 3]))._replace(zones=prisms_of([Zone(polygon=NOTCH)]))
    grid = distance_fields(space, np.array([1.0, -4, 1]), np.array([6.0, 3, 1.1]), 6).obstacle
    nodes = grid.origin + grid.voxel * np.indices(grid.values.shape).reshape(3, -1).T
    assert np.allclose(
        grid.values.ravel()[::7].clip(None, 0.5), distance_to(NOTCH, nodes[::7]).clip(None, 0.5), atol=0.005
    )


def test_it_goes_round_a_zone_and_stays_within_a_fence():
    fence = [[-2, -3], [9, -3], [9, 3], [6, 3], [5.5, 0.8], [5, 3], [-2, 3]]
    flight = fly_safely(
        mission(f"world.keep_out=[{{polygon={NOTCH}}}]", f"world.fence={fence}", boxes=(), sensors=LIDAR)
    )
    assert flight.status == "reached"
    assert distance_to(NOTCH, places(flight)).min() > 0.2 and distance_to(fence, places(flight)).max() < -0.2


def test_it_passes_over_a_zone_that_is_low():
    zone = "{polygon=[[3,-4],[4,-4],[4,4],[3,4]], heights=[0,1.7]}"
    flight = fly_safely(mission(f"world.keep_out=[{zone}]", boxes=(), sensors=LIDAR))
    over = places(flight)[np.abs(places(flight)[:, 0] - 3.5) < 0.5]
    assert flight.status == "reached" and over[:, 2].min() > 1.9


def test_a_zone_far_beyond_the_sensors_range_shapes_the_route_from_the_start():
    far = "world.bounds=[[-2,-20,0],[42,20,3]]", "mission.goal=[40,0,1.5]", "world.keep_out=[{centre=[25,-1],radius=9}]"
    flight = fly_safely(mission(*far, boxes=()))
    assert flight.status == "reached" and np.linalg.norm(places(flight)[:, :2] - [25, -1], axis=1).min() > 9.2
    assert np.interp(10, *places(flight)[:600, :2].T) > 1.5


def test_a_zone_that_comes_in_flight_is_gone_round_and_one_that_goes_is_forgotten(steer):
    def change(planner, time):
        wall = {"polygon": [[5.5, -4], [6, -4], [6, 4], [5.5, 4]]}
        planner.set_zones([{"centre": [4, 0], "radius": 0.8}] * (time > 0.8) + [wall] * (0.8 < time < 1.0))

    steer(change)
    flight = fly_safely(mission("mission.stay_until=12", boxes=(), sensors=LIDAR))
    assert flight.status == "reached" and np.linalg.norm(places(flight)[:, :2] - [4, 0], axis=1).min() > 1.0


def test_a_vehicle_that_a_zone_covers_stops_and_says_so(steer):
    steer(lambda planner, time: planner.set_zones([{"centre": [3, 0], "radius": 3}] * (time > 1)))
    flight = fly_safely(mission(boxes=(), sensors=LIDAR))
    assert flight.status == "unreachable" and "is in a keep-out zone" in flight.reason


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("world.fence=[[0,0],[2,2],[2,0],[0,2]]", "cross"),
        ("world.fence=[[0,0],[1,1],[2,2]]", "one line"),
        ("world.keep_out=[{centre=[1,1]}]", "a centre and a radius"),
        ("world.keep_out=[{centre=[1,1],radius=1,heights=[2,1]}]", "lowest comes first"),
        ("world.keep_out=[{centre=[0,0],radius=1}]", r"mission\.start .* keep-out zone"),
        ("world.fence=[[-1,-1],[2,-1],[2,2],[-1,2]]", "outside a fence"),
        ("mission.prior_map=nowhere.ply", "there is no file"),
    ],
)
def test_what_cannot_be_right_is_refused(override, words):
    with pytest.raises(InputError, match=words):
        fly(mission(override))


def surveyed(tmp_path, *boxes):
    meshes = [trimesh.creation.box(bounds=[box["min"], box["max"]]) for box in boxes]
    trimesh.util.concatenate(meshes).export(path := tmp_path / "survey.stl")
    return f"mission.prior_map='{path}'"


POCKET = [{"min": [3, -3, 0], "max": [6.3, -2.8, 3]}, {"min": [3, 1.2, 0], "max": [6.3, 1.4, 3]}]
POCKET += [{"min": [6, -3, 0], "max": [6.3, 1.4, 3]}]


def test_a_prior_map_keeps_it_out_of_a_pocket_that_it_cannot_see_into(tmp_path):
    def depth(*overrides):
        flight = fly_safely(mission("mission.goal=[8,-1,1.5]", *overrides, boxes=POCKET))
        assert flight.status == "reached"
        return max(x for x, y, _ in places(flight) if y < 1.2 and x < 6)

    assert depth(surveyed(tmp_path, *POCKET)) < 3 < depth()


def test_scans_overrule_a_prior_map_both_ways(tmp_path):
    gone = {"min": [5, -3, 0], "max": [5.3, 3, 3]}  # it closes every way, and lacks the wall that is there
    assert fly_safely(mission(surveyed(tmp_path, gone))).status == "reached"


def test_a_saved_map_as_a_prior_frees_nothing(tmp_path):
    saved = OccupancyMap()
    saved.clear_ball([3, 0, 1.5], 8, floor=0.05)
    saved.save(tmp_path / "map.npz")
    flight = fly_safely(mission(f"mission.prior_map='{tmp_path / 'map.npz'}'", "patience=2"), delivered=lambda _: False)
    assert flight.status == "stuck" and np.abs(places(flight)[:, 0]).max() < 0.8


def test_a_prior_map_in_another_frame_is_refused(tmp_path):
    with pytest.raises(InputError, match="no obstacle within the bounds"):
        fly_safely(mission(surveyed(tmp_path, {"min": [500, 0, 0], "max": [501, 1, 1]})))


def test_a_full_map_forgets_the_way_home_last():
    def is_start_known(keeps):
        occupancy = OccupancyMap()
        occupancy.limit_memory(4 << 20)
        if keeps:
            occupancy.keep(lambda spacing: np.arange(0, 60, spacing)[:, None] * [1.0, 0, 0], 0.4)
        for x in range(0, 60, 2):
            occupancy.clear_ball([x, 0, 0], 5.0)
        return (occupancy.state_at(np.arange(0, 58, 0.5)[:, None] * [1.0, 0, 0] + 0.35) == FREE).all()

    assert is_start_known(True) and not is_start_known(False)
