"""`flap-nlp replay`, from a bag to a map and a plan."""

import json

import numpy as np
import pytest
from PIL import Image

from flap_nlp.cli.main import main
from flap_nlp.config.loading import build_scene, load_sensor
from flap_nlp.config.sensor import Sensor
from flap_nlp.io.geometry import read_geometry
from flap_nlp.io.recordings import Recording, RecordingOptions
from flap_nlp.io.trajectories import load_trajectory
from flap_nlp.mapping import FREE, OCCUPIED, OccupancyMap
from flap_nlp.replay import build_map
from flap_nlp.reports.results import write_results
from flap_nlp.simulation.flight import fly
from flap_nlp.simulation.sensors import SimulatedSensor
from flap_nlp.simulation.world import World

SCENE = {
    "world": {"bounds": [[-5, -5, -3], [11, 5, 5]], "boxes": [{"min": [2.53, -0.62, -1], "max": [3.04, 0.57, 3]}]},
    "mission": {"start": [0, 0, 1], "goal": [5.5, 0, 1]},
}


def replay(*words):
    return main(["replay", *map(str, words)])


def add_scan(bag, scan, beyond):
    """A simulated ray that meets nothing is written as a return from beyond the range."""
    bag.tf(100 + scan.time, "map", "sensor", scan.position, scan.rotation)
    bag.cloud(100 + scan.time, "sensor", scan.directions * np.minimum(scan.ranges, beyond)[:, None])


def cells(occupancy, state):
    return set(map(tuple, np.floor(occupancy.cells(state) / occupancy.voxel).astype(int).tolist()))


def test_a_bag_of_a_flight_gives_that_flights_map(new_bag, tmp_path, monkeypatch):
    bag, maps, scene, original = new_bag(), [], build_scene(SCENE), OccupancyMap.add_scan
    with monkeypatch.context() as patch:
        patch.setattr(OccupancyMap, "add_scan", lambda self, *scan: (maps.append(self), original(self, *scan)))
        flight = fly(scene, on_scan=lambda scan: add_scan(bag, scan, 50))
    assert flight.status == "reached"
    assert replay(bag.write(), "--out", tmp_path / "out", "--sensor", "gemini-335", "--no-report") == 0
    flown, replayed = maps[-1], OccupancyMap.load(tmp_path / "out" / "map.npz")
    replayed.clear_ball(scene.mission.start, scene.mission.known_radius)
    for state in (OCCUPIED, FREE):
        ours, theirs = cells(replayed, state), cells(flown, state)
        assert len(theirs) > 200 and len(ours ^ theirs) <= 0.002 * len(theirs)
    np.testing.assert_array_equal(read_geometry(tmp_path / "out" / "map.ply").points, replayed.cells(OCCUPIED))


@pytest.fixture
def survey(new_bag):
    """A LiDAR that sees all round is carried past the pillar and back to the origin."""
    bag, world = new_bag(), World(build_scene(SCENE).world)
    sensor = Sensor(vertical_fov_deg=(-90, 90), horizontal_fov_deg=(-180, 180), range=(0.1, 3), rays=20_000)
    lidar = SimulatedSensor(sensor, 0, 0, 0.1)
    for index, (x, y) in enumerate([(5.5, 0), (4, 1.5), (2.8, 1.6), (1.5, 1.5), (1.5, 0), (0, 0)]):
        add_scan(bag, lidar.scan(world, index / 20, np.array([x, y, 1.0]), np.eye(3)), 50)
    return bag.write(), world


def flown_in_free_space(folder, world):
    trajectory = load_trajectory(folder / "trajectory.json")
    states = trajectory.sample(np.linspace(0, trajectory.end_time, 1000))
    assert np.abs(states[[0, -1], 1]).max() < 1e-6
    assert np.linalg.norm(np.diff(states[:, 0, :3], axis=0), axis=1).max() < 0.05
    assert world.clearance(states[:, 0, :3]).min() > 0.2
    body = states[:, 0, None, :3] + 0.2 * np.vstack([np.eye(3), -np.eye(3)])
    assert (OccupancyMap.load(folder / "map.npz").state_at(body) == FREE).all()
    return states[:, 0, :3]


def test_a_goal_in_seen_space_is_reached(survey, tmp_path):
    out = tmp_path / "out"
    assert replay(survey[0], "--out", out, "--range", 0, 3, "--goal", 5.5, 0, 1, "--export", "px4") == 0
    path = flown_in_free_space(out, survey[1])
    np.testing.assert_allclose(path[[0, -1]], [[0, 0, 1], [5.5, 0, 1]], atol=0.12)
    assert (out / "trajectory-px4.csv").exists()
    assert (np.asarray(Image.open(out / "map.png").convert("RGB")) == (255, 127, 14)).all(axis=2).sum() > 500, "no plan"


def test_a_goal_beyond_seen_space_gives_the_first_leg(survey, tmp_path):
    out = tmp_path / "out"
    assert replay(survey[0], "--out", out, "--range", 0, 3, "--goal", -8, 0, 1, "--no-report") == 1
    assert json.loads((out / "summary.json").read_text())["status"] == "partial"
    assert -3 < flown_in_free_space(out, survey[1])[-1, 0] < -1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--goal", 0, 0, 1, "--start", 2.4, 0, 1], "from an obstacle"),
        (["--goal", 0, 0, "nan"], "finite"),
        (["--goal", 0, 0, 1, "--export", "kml"], "no format"),
        (["--start", 0, 0, 1], "need --goal"),
        (["--range", 3, 1], "--range"),
        (["--range", 0, 0.01], "no return"),
        (["--voxel", 0], "voxel"),
        (["--silence-range", "nan"], "--silence-range"),
        (["--every", 0], "--every"),
        (["--static", "--poses", "tf"], "--static"),
    ],
)
def test_bad_arguments_exit_with_2(survey, tmp_path, capsys, words, message):
    assert replay(survey[0], "--out", tmp_path / "out", "--no-report", *words) == 2
    assert message in capsys.readouterr().err


def test_someone_elses_file_is_not_replaced(survey, tmp_path):
    (tmp_path / "map.ply").write_text("mine")
    assert replay(survey[0], "--out", tmp_path) == 2
    assert (tmp_path / "map.ply").read_text() == "mine"


def test_a_flight_is_not_replaced(survey, tmp_path):
    write_results(tmp_path, {}, {"trajectory.csv": b"t,x,y,z"})
    assert replay(survey[0], "--out", tmp_path) == 2
    assert (tmp_path / "trajectory.csv").exists()


@pytest.mark.parametrize("name", ["depth/3dmatch", "depth/slambook2"])
def test_public_depth_folders(samples, tmp_path, name):
    answer = json.loads((samples / "expected.json").read_text())[name]
    camera = [
        "--intrinsics",
        *(answer[key] for key in ("fx", "fy", "cx", "cy")),
        "--depth-scale",
        answer["units_per_m"],
    ]
    assert replay(samples / name, "--out", tmp_path, "--no-report", *(camera if "slam" in name else [])) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["frames"], summary["returns"]) == (answer["frames"], answer["finite"])
    # The farthest returns of 3dmatch are specks of six pixels at 7 m. They count as clutter, and stay unknown.
    beyond = np.array([np.subtract(answer["min"], summary["min"]), np.subtract(summary["max"], answer["max"])])
    assert beyond.max() < 0.11 and beyond.min() > (-0.2 if name == "depth/3dmatch" else -0.11)


@pytest.fixture
def half_sky(new_bag):
    """A camera at the origin faces x. Its principal point is off centre, and only its lowest rows see a surface."""
    bag, image = new_bag(), np.zeros((60, 80), "u2")
    image[50:] = 4000
    bag.camera_info(100, image.shape, 80, 80, 20, 29.5)
    for frame in range(6):
        bag.image(100 + frame / 10, "camera_optical", image, "16UC1")
    return bag.write()


@pytest.mark.parametrize("sensor", [None, load_sensor("mid-360")])
def test_silence_in_an_image_has_the_view_of_its_intrinsics(half_sky, sensor):
    used = build_map(Recording(half_sky, RecordingOptions(static=True)), sensor=sensor, silence_range=3).sensor
    assert (used.model, used.silence_range) == ("pinhole", 3)
    views = [*used.horizontal_fov_deg, *used.vertical_fov_deg]
    np.testing.assert_allclose(np.tan(np.radians(views)) * 80, [-59, 20, -29.5, 29.5], atol=1e-3)


def test_silence_frees_the_sky_only_within_its_range_and_the_image(half_sky, tmp_path):
    def free(*words):
        assert replay(half_sky, "--static", "--out", tmp_path / "out", "--no-report", *words) == 0
        cells = OccupancyMap.load(tmp_path / "out" / "map.npz").cells(FREE)
        return cells[(cells[:, 2] > 0.1) & (np.linalg.norm(cells, axis=1) > 0.2)]

    assert not len(free())
    x, y, z = (sky := free("--silence-range", 3, "--sensor", "mid-360")).T
    assert len(sky) > 1000 and 2.8 < np.linalg.norm(sky, axis=1).max() < 3.1
    assert (y < 20 / 80 * x + 0.1).all() and (y > -59 / 80 * x - 0.1).all() and (z < 29.5 / 80 * x + 0.1).all()


def test_silence_in_a_cloud_needs_the_sensors_view(survey, tmp_path, capsys):
    words = survey[0], "--out", tmp_path, "--no-report", "--range", 0, 3, "--silence-range", 2
    assert replay(*words) == 2
    assert "needs --sensor" in capsys.readouterr().err
    assert replay(*words, "--sensor", "mid-360") == 0
    assert json.loads((tmp_path / "summary.json").read_text())["silence_range"] == 2
