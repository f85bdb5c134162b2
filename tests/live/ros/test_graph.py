"""`flap-nlp ros` among real peers."""

import numpy as np
import ros_graph as ros
from bench_rig import GOAL, ROOM, clearance, returns, walker
from devices import cast
from ros_graph import LIDAR, config
from ros_vehicle import RADIUS, Vehicle
from scipy.spatial.transform import Rotation

from flap_nlp.cli.main import main

CAMERA = "[[sensors]]\nmodel = 'pinhole'\nvertical_fov_deg = [-30, 30]\nrange = [0.2, 8]\nrate_hz = 10\n"


def test_it_flies_on_registered_clouds_and_its_record_is_repeated(graph, tmp_path, capsys):
    graph.start(config(tmp_path, LIDAR), "--record", tmp_path / "a.mcap", remaps=["odom:=/Odometry"], sim_time=True)
    vehicle = Vehicle(graph, "/Odometry")
    assert vehicle.statuses[0].data.startswith("waiting")
    publish = graph.publisher("cloud", "sensor_msgs/PointCloud2")
    maps, plans = graph.heard("map", "sensor_msgs/PointCloud2"), graph.heard("plan", "nav_msgs/Path")
    movers = graph.heard("movers", "visualization_msgs/MarkerArray")

    def sense(*others):
        points = vehicle.track[-1] + returns(vehicle.rng, vehicle.track[-1], others=others)
        publish(ros.cloud(points, vehicle.time, "camera_init"))

    vehicle.sense = sense
    vehicle.says("waiting: there is no goal")
    vehicle.click(*GOAL[:2])
    vehicle.says("reached")
    cells = np.frombuffer(bytes(maps[-1].data), "<f4").reshape(-1, 3)
    set_out = vehicle.time - 4  # so that a person appears 4 m along the wall
    vehicle.sense = lambda: sense(walker(vehicle.time - set_out))
    vehicle.until(lambda: len(movers[-1].markers) > 1, seconds=3)
    _, body, arrow = movers[-1].markers
    graph.interrupt()
    assert graph.planner.wait(ros.PATIENCE) == 0

    assert np.linalg.norm(vehicle.track[-1] - GOAL) < 0.3 and clearance(vehicle.track) > RADIUS
    assert vehicle.setpoints[-1].header.frame_id == maps[-1].header.frame_id == body.header.frame_id == "camera_init"
    assert np.linalg.norm(ros.xyz(body.pose.position)[:2] - [ros.time_of(body) - set_out, 2]) < 0.4
    assert body.type == body.CYLINDER and arrow.type == arrow.ARROW and arrow.points[1].x > 0.5
    assert len(cells) > 1000 and max(clearance([cell]) for cell in cells[::20]) < 0.1
    assert any(plan.poses and ros.xyz(plan.poses[-1].pose.position)[0] > 4 for plan in plans)
    assert main(["replay", str(tmp_path / "a.mcap"), "--out", str(tmp_path / "out"), "--no-report"]) == 0
    assert "decisions were repeated" in capsys.readouterr().out


def test_it_flies_on_two_sensors_with_best_effort_and_stops_when_interrupted(graph, tmp_path):
    graph.start(config(tmp_path, LIDAR + CAMERA + "rpy_deg = [0, 0, 20]\n"), sim_time=True)
    vehicle = Vehicle(graph, reliable=False)
    clouds, images = (
        graph.publisher("cloud", "sensor_msgs/PointCloud2", False),
        graph.publisher("depth_1", "sensor_msgs/Image", False),
    )
    infos, maps = (
        graph.publisher("camera_info_1", "sensor_msgs/CameraInfo", False),
        graph.heard("map", "sensor_msgs/PointCloud2"),
    )
    column, row = np.meshgrid(np.arange(64), np.arange(48))
    rays = np.stack([np.ones(row.shape), (31.5 - column) / 40, (23.5 - row) / 40], axis=-1).reshape(-1, 3)
    lens = {
        "k" if ros.VERSION == 2 else "K": [40.0, 0.0, 31.5, 0.0, 40.0, 23.5, 0.0, 0.0, 1.0],
        "height": 48,
        "width": 64,
    }
    mount = Rotation.from_euler("z", 22 if ros.VERSION == 1 else 20, degrees=True)
    if ros.VERSION == 1:  # only there is tf at hand, and it knows the mount better than the configuration does
        link = ros.stamped("geometry_msgs/TransformStamped", 0, "body", child_frame_id="eye_optical")
        ros.assign(link.transform.rotation, (mount * Rotation.from_quat([-0.5, 0.5, -0.5, 0.5])).as_quat())
        graph.publisher("/tf_static", "tf2_msgs/TFMessage", latched=True)(
            ros.new("tf2_msgs/TFMessage", transforms=[link])
        )

    def lidar():
        clouds(ros.cloud(returns(vehicle.rng, vehicle.track[-1], vehicle.turn.as_rotvec()[2]), vehicle.time, "livox"))

    def camera():
        depths = 1000 * cast(vehicle.track[-1], (vehicle.turn * mount).apply(rays), ROOM)
        shape = {"height": 48, "width": 64, "step": 128, "encoding": "16UC1"}
        infos(ros.stamped("sensor_msgs/CameraInfo", vehicle.time, "eye_optical", **lens))
        images(
            ros.stamped("sensor_msgs/Image", vehicle.time, "eye_optical", data=ros.raw(depths.astype("<u2")), **shape)
        )

    vehicle.sense = lidar
    vehicle.says("waiting: sensor 1 is silent")
    vehicle.sense = lambda: (lidar(), camera())
    vehicle.says("waiting: there is no goal")
    seen = len(maps)
    vehicle.until(lambda: len(maps) > seen + 1)
    cells = np.frombuffer(bytes(maps[-1].data), "<f4").reshape(-1, 3)
    assert len(cells) > 1000 and max(clearance([cell]) for cell in cells[::5]) < 0.1
    vehicle.until(lambda: vehicle.click(*GOAL[:2]) or vehicle.statuses[-1].data.startswith("flying"))
    vehicle.until(lambda: np.linalg.norm(vehicle.velocity) > 1)
    graph.interrupt()
    vehicle.until(lambda: graph.planner.poll() is not None)
    assert graph.planner.returncode == 0
    assert np.linalg.norm(vehicle.velocity) < 0.01 and vehicle.track[-1][0] < 5 and clearance(vehicle.track) > RADIUS
