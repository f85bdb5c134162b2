"""Missions through `flap-nlp ros`, among real peers."""

import json

import numpy as np
import ros_graph as ros
from bench_rig import START, clearance, returns
from ros_graph import LIDAR, config
from ros_vehicle import RADIUS, Vehicle

FRAME = "camera_init"


def path(seconds, *places):
    poses = [ros.stamped("geometry_msgs/PoseStamped", seconds, "") for _ in places]
    for pose, place in zip(poses, places, strict=True):
        ros.assign(pose.pose.position, place)
    return ros.stamped("nav_msgs/Path", seconds, FRAME, poses=poses)


def test_a_mission_from_a_file_and_from_a_path_with_each_service(graph, tmp_path):
    (tmp_path / "job.toml").write_text("[mission]\nsteps = [{ do = 'go', to = [1.5, -1.5, 1.5] }]\n")
    tables = f"{LIDAR}[ros]\npass_radius = 0.5\nmap_file = '{tmp_path / 'map.npz'}'\n"
    graph.start(config(tmp_path, tables), "--mission", tmp_path / "job.toml", sim_time=True)
    results, progress = graph.heard("result", "std_msgs/String"), graph.heard("progress", "std_msgs/String")
    drawn = graph.heard("zones", "visualization_msgs/MarkerArray")
    vehicle, cloud = Vehicle(graph), graph.publisher("cloud", "sensor_msgs/PointCloud2")
    send_path = graph.publisher("mission", "nav_msgs/Path")
    send_zone = graph.publisher("keep_out", "geometry_msgs/PolygonStamped")
    vehicle.sense = lambda: cloud(
        ros.cloud(returns(vehicle.rng, vehicle.track[-1], vehicle.turn.as_rotvec()[2]), vehicle.time, "livox")
    )

    def outcomes():
        return [(result["id"], result["outcome"]) for result in (json.loads(each.data) for each in results)]

    vehicle.until(lambda: outcomes() == [(1, "reached")])
    assert np.linalg.norm(vehicle.track[-1] - [1.5, -1.5, 1.5]) < 0.3

    zone = ros.stamped("geometry_msgs/PolygonStamped", vehicle.time, FRAME)
    zone.polygon.points = [ros.new("geometry_msgs/Point32", x=x, y=y) for x, y in ((6.0, 1.0), (8.0, 1.0), (8.0, 3.0))]
    send_zone(zone)
    graph.set_parameter("top_speed", 1)
    vehicle.until(lambda: drawn and len(drawn[-1].markers) == 2)
    send_path(path(vehicle.time, [7.4, 1.6, 1.5]))
    vehicle.until(lambda: outcomes()[1:2] == [(2, "refused")])
    vehicle.says("waiting: order")

    first = len(vehicle.track)
    send_path(path(vehicle.time, [3.2, -1.6, 1.5], [5.5, -1, 1.5]))
    vehicle.until(lambda: vehicle.track[-1][0] > 3.1)  # progress comes by the wall clock, which this flight outruns
    assert graph.call("pause")[0]
    vehicle.says("waiting: paused")
    graph.wait(lambda: json.loads(progress[-1].data).get("is_paused"))
    told = json.loads(progress[-1].data)
    assert told["step"] == 1 and told["distance_left"] > 1
    assert graph.call("save_map")[0]
    vehicle.until((tmp_path / "map.npz").exists)
    assert graph.call("resume")[0]
    vehicle.says("reached")
    assert np.linalg.norm(np.diff(vehicle.track[first:], axis=0), axis=1).mean() < 1.0 * 0.02

    is_taken, number = graph.call("home")
    vehicle.until(lambda: is_taken and (int(number), "reached") in outcomes())
    assert np.linalg.norm(vehicle.track[-1] - START) < 0.3 and clearance(vehicle.track) > RADIUS
    assert graph.call("cancel")[0] and len({number for number, _ in outcomes()}) == len(results)
