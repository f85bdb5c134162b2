"""`flap-nlp ros --mavlink` between a real ROS graph and a scripted autopilot, which keeps the time of the wall."""

import contextlib
import re
import time

import numpy as np
import pytest
import ros_graph as ros
from bench_rig import returns
from mavlink_peer import BY_ODOMETRY, LATITUDE, LONGITUDE, OURS, SAFE, Peer, on_globe
from ros_graph import LIDAR, config
from scipy.spatial.transform import Rotation

START, GOAL = np.array([0, 0, 1.3]), np.array([0.9, 0.3, 1.5])


class Vehicle:
    """Its odometry starts at START and faces x, wherever the autopilot thinks that it is."""

    def __init__(self, graph, peer, folder, *flags):
        self.graph, self.peer, self.place, self.rng = graph, peer, START, np.random.default_rng(0)
        self._origin, self._heading = peer.position.copy(), peer.heading
        graph.start(config(folder, LIDAR), "--mavlink", peer.url, "--set", "tracking_error=0.3", *flags)
        self.statuses = graph.heard("status", "std_msgs/String")
        self._odom = graph.publisher("odom", "nav_msgs/Odometry")
        self._cloud = graph.publisher("cloud", "sensor_msgs/PointCloud2")
        if "--check" not in flags:
            self._goal = graph.publisher("goal", "geometry_msgs/PoseStamped")
            graph.wait(lambda: self.statuses)

    def until(self, condition):
        deadline = time.monotonic() + ros.PATIENCE
        while not condition():
            assert time.monotonic() < deadline, self.statuses[-1].data
            with self.peer.lock:
                now, yaw = time.time(), self._heading - self.peer.heading
                moved = (self.peer.position - self._origin) * [1, -1, -1]
            self.place = START + Rotation.from_euler("z", self._heading).apply(moved)
            state = ros.stamped("nav_msgs/Odometry", now, "odom", child_frame_id="body")
            ros.assign(state.pose.pose.position, self.place)
            ros.assign(state.pose.pose.orientation, Rotation.from_euler("z", yaw).as_quat())
            self._odom(state)
            self._cloud(ros.cloud(returns(self.rng, self.place, yaw, 3000), now, "livox"))
            self.graph.wait(lambda due=now + 0.05: time.time() > due)

    def has_arrived(self):
        """It asks whenever the node waits: the scripted point may leap, which rightly ends a flight."""
        if self.statuses[-1].data.startswith("waiting"):
            ros.assign((goal := ros.stamped("geometry_msgs/PoseStamped", 0, "odom")).pose.position, GOAL)
            self._goal(goal)
        return self.statuses[-1].data.startswith("reached")

    def end(self):
        self.graph.interrupt()
        assert self.graph.planner.wait(ros.PATIENCE) == 0


def test_an_unsafe_time_out_is_refused_and_not_written(graph, tmp_path, capfd):
    with Peer("ArduCopter") as peer:
        graph.start(config(tmp_path, LIDAR), "--mavlink", peer.url, "--set", "tracking_error=0.3")
        assert graph.planner.wait(ros.PATIENCE) == 2
    assert "GUID_TIMEOUT" in capfd.readouterr().err and not peer.deeds


def test_with_no_flag_a_goal_changes_nothing_on_the_autopilot(graph, tmp_path):
    with Peer("ArduCopter", **SAFE["ArduCopter"]) as peer:
        vehicle, words = Vehicle(graph, peer, tmp_path), re.compile("pilot has control;.* autopilot is not in Guided")
        vehicle.until(lambda: vehicle.has_arrived() or sum(bool(words.search(s.data)) for s in vehicle.statuses) > 10)
        vehicle.end()
    assert not peer.deeds and not peer.setpoints


def test_the_flags_take_it_off_once_it_has_senses_and_it_flies(graph, tmp_path):
    with Peer("ArduCopter") as peer:
        vehicle = Vehicle(graph, peer, tmp_path, "--take-off", 0.25, "--write-parameters")
        graph.wait(lambda: len(vehicle.statuses) > 10)
        assert peer.deeds == ["GUID_TIMEOUT"]
        vehicle.until(vehicle.has_arrived)
        assert peer.is_armed and peer.mode == OURS["ArduCopter"] and np.linalg.norm(vehicle.place - GOAL) < 0.45
        vehicle.end()


def test_with_no_gps_it_flies_the_autopilots_mission_and_sends_odometry_until_it_is_disarmed(graph, tmp_path):
    parameters = SAFE["ArduCopter"] | BY_ODOMETRY["ArduCopter"]
    with Peer("ArduCopter", has_gps=False, **parameters) as peer:
        peer.items[0] = [(16, 0, 0, 0, 0, 0, *peer.home[:2], 500), (16, 3, 0, 0, 0, 0, *on_globe(3, -1.4), 0.4)]
        origin = "--origin", LATITUDE, LONGITUDE, 500
        vehicle = Vehicle(graph, peer, tmp_path, "--send-odometry", *origin, "--take-off", 0.25, "--fly-mission")
        vehicle.until(lambda: vehicle.statuses[-1].data.startswith("reached"))
        assert np.linalg.norm(peer.position - [3, -1.4, -0.4]) < 0.3
        graph.interrupt()
        poses = peer.heard["VISION_POSITION_ESTIMATE"]
        count = len(poses)
        vehicle.until(lambda: len(poses) > count + 60)
        assert graph.planner.poll() is None and [poses[-1].y, poses[-1].x] == pytest.approx(vehicle.place[:2], abs=0.1)
        peer.is_armed = False
        assert graph.planner.wait(ros.PATIENCE) == 0


def test_the_bench_check_publishes_nothing_and_names_what_to_change(graph, tmp_path, capfd):
    with Peer("PX4") as peer:
        vehicle = Vehicle(graph, peer, tmp_path, "--check")
        with contextlib.suppress(AssertionError):  # that the node has ended
            vehicle.until(lambda: graph.planner.poll() is not None)
    lines = {line[8:].split(":")[0]: line for line in capfd.readouterr().out.splitlines()}
    print(*lines.values(), sep="\n")
    assert graph.planner.returncode == 1 and "set COM_OF_LOSS_T to" in lines["parameters"]
    assert all(lines[subject].startswith("ok") for subject in ("frames", "sensor 0's mount", "autopilot", "fence"))
    assert not (vehicle.statuses or peer.deeds or peer.setpoints)
