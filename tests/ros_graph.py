"""The rest of a vehicle's ROS graph, in rclpy or rospy, round a real `flap-nlp ros`."""

import array
import importlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
from importlib.util import find_spec

import numpy as np
from bench_rig import BOUNDS

VERSION = 2 if find_spec("rclpy") else 1 if find_spec("rospy") else None
IS_ISOLATED = [name for _, name in socket.if_nameindex()] == ["lo"]
PATIENCE = 240  # s by the wall; the first node may have to compile the planner
LIDAR = "[[sensors]]\nvertical_fov_deg = [-30, 30]\nhorizontal_fov_deg = [-180, 180]\nrange = [0.1, 10]\nrate_hz = 10\n"


def config(folder, tables):
    text = f"[world]\nbounds = {json.dumps(BOUNDS)}\n[planner]\ntracking_error = 0.15\n{tables}"
    (folder / "vehicle.toml").write_text(text)
    return folder / "vehicle.toml"


def new(kind, **fields):
    package, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)(**fields)


def set_time(stamp, seconds):
    names = ("sec", "nanosec") if VERSION == 2 else ("secs", "nsecs")
    for name, part in zip(names, divmod(round(seconds * 1e9), 10**9), strict=True):
        setattr(stamp, name, part)


def time_of(message):
    stamp = message.header.stamp
    return stamp.sec + 1e-9 * stamp.nanosec if VERSION == 2 else stamp.to_sec()


def stamped(kind, seconds, frame, **fields):
    message = new(kind, **fields)
    set_time(message.header.stamp, seconds)
    message.header.frame_id = frame
    return message


def assign(part, values):
    for name, value in zip("xyzw", values, strict=False):
        setattr(part, name, float(value))


def xyz(part):
    return np.array([part.x, part.y, part.z])


def raw(values):
    return array.array("B", values.tobytes()) if VERSION == 2 else values.tobytes()


def cloud(points, seconds, frame):
    fields = [
        new("sensor_msgs/PointField", name=name, offset=4 * i, datatype=7, count=1) for i, name in enumerate("xyz")
    ]
    shape = {"height": 1, "width": len(points), "point_step": 12, "row_step": 12 * len(points)}
    return stamped("sensor_msgs/PointCloud2", seconds, frame, fields=fields, data=raw(points.astype("<f4")), **shape)


class Graph:
    """One for a whole run of tests, since rospy starts only once. `clear` parts one test from the next."""

    def __init__(self, folder):
        os.environ.update(ROS_HOME=str(folder), ROS_IP="127.0.0.1", ROS_MASTER_URI="http://127.0.0.1:11311")
        os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="88")
        self._master, self._ends, self.planner = None, [], None
        if VERSION == 2:
            self._ros = importlib.import_module("rclpy")
            self._ros.init()
            self._node = self._ros.create_node("graph")
        else:
            master = "import rosmaster; rosmaster.rosmaster_main(['rosmaster', '--core'])"
            self._master, self._ros = subprocess.Popen([sys.executable, "-c", master]), importlib.import_module("rospy")
            self.wait(importlib.import_module("rosgraph").is_master_online)
            self._ros.init_node("graph", argv=[], disable_signals=True, disable_rosout=True)

    def start(self, *words, remaps=(), sim_time=False):
        if VERSION == 2:
            remaps = [word for remap in remaps for word in ("-r", remap)]
            words = [*words, "--ros-args", "-p", f"use_sim_time:={str(sim_time).lower()}", *remaps]
        else:
            self._ros.set_param("/use_sim_time", sim_time)
            words = [words[0], *remaps, *words[1:]]
        self.planner = subprocess.Popen([sys.executable, "-m", "flap_nlp", "ros", *map(str, words)])

    def interrupt(self):
        self.planner.send_signal(signal.SIGINT)

    def publisher(self, topic, kind, reliable=True, latched=False):
        """A function that publishes once the node listens."""
        if VERSION == 2:
            made = self._node.create_publisher(type(new(kind)), topic, self._quality(reliable))
            self._ends.append(lambda: self._node.destroy_publisher(made))
        else:
            made = self._ros.Publisher(topic, type(new(kind)), queue_size=10, latch=latched, tcp_nodelay=True)
            self._ends.append(made.unregister)
        self.wait(made.get_subscription_count if VERSION == 2 else made.get_num_connections)
        return made.publish

    def heard(self, topic, kind, reliable=True):
        """A list that grows."""
        messages = []
        if VERSION == 2:
            made = self._node.create_subscription(type(new(kind)), topic, messages.append, self._quality(reliable))
            self._ends.append(lambda: self._node.destroy_subscription(made))
        else:
            self._ends.append(
                self._ros.Subscriber(topic, type(new(kind)), messages.append, tcp_nodelay=True).unregister
            )
        return messages

    def call(self, service, meanwhile=None):
        """A Trigger's success and message."""
        kind = importlib.import_module("std_srvs.srv").Trigger
        if VERSION == 1:
            self._ros.wait_for_service(service, PATIENCE)
            answer = self._ros.ServiceProxy(service, kind)()
        else:
            answer = self._ask(kind, service, kind.Request(), meanwhile)
        return answer.success, answer.message

    def set_parameter(self, name, value):
        if VERSION == 1:
            self._ros.set_param(f"/flap_nlp/{name}", value)
            return
        kind = importlib.import_module("rcl_interfaces.srv").SetParameters
        parameter = self._ros.Parameter(name, value=value).to_parameter_msg()
        assert self._ask(kind, "/flap_nlp/set_parameters", kind.Request(parameters=[parameter])).results[0].successful

    def _ask(self, kind, service, request, meanwhile=None):
        client, wait = self._node.create_client(kind, service), meanwhile or self.wait
        wait(client.service_is_ready)
        future = client.call_async(request)
        wait(future.done)
        self._node.destroy_client(client)
        return future.result()

    def spin(self):
        self._ros.spin_once(self._node, timeout_sec=0.002) if VERSION == 2 else time.sleep(0.002)

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.planner is None or self.planner.poll() is None or condition(), "the node has ended"
            assert time.monotonic() < deadline, "it never happened"
            self.spin()

    def clear(self):
        while self._ends:
            self._ends.pop()()
        if self.planner is not None:
            self.planner.kill()
            self.planner.wait()
        self.planner = None

    def close(self):
        if VERSION == 2:
            self._ros.shutdown()
        else:
            self._ros.signal_shutdown("done")
            self._master.kill()
            self._master.wait()

    def _quality(self, reliable):
        qos = importlib.import_module("rclpy.qos")
        policy = qos.ReliabilityPolicy.RELIABLE if reliable else qos.ReliabilityPolicy.BEST_EFFORT
        return qos.QoSProfile(depth=10, reliability=policy)
