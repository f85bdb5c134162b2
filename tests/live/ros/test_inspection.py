"""The bundled inspection on ArduCopter's and PX4's own simulators, through the node, from the ground to disarmed.

The simulator's true pose is the odometry. CONTRIBUTING.md says how to run these.
"""

import contextlib
import json
import time

import numpy as np
import pytest
import ros_graph as ros
from devices import random_rays
from pymavlink.dialects.v20 import common as mav
from real_autopilots import URLS, Witness, simulator
from scipy.spatial.transform import Rotation

from flap_nlp import load_scene
from flap_nlp.cli.main import main
from flap_nlp.config import bundled_files
from flap_nlp.simulation.world import World

PILOTS = {"ArduCopter": (17,), "PX4": (4, 3)}  # Brake and Hold, which need no sticks
OURS = {"ArduCopter": (4,), "PX4": (6, 0)}
RAYS = 8000


class Drone:
    def __init__(self, graph, witness, scene):
        self.graph, self.witness, self.scene, self.world = graph, witness, scene, World(scene.world)
        self.statuses, self.results = graph.heard("status", "std_msgs/String"), graph.heard("result", "std_msgs/String")
        self.progress = graph.heard("progress", "std_msgs/String")
        self._odom = graph.publisher("odom", "nav_msgs/Odometry")
        self._cloud = graph.publisher("cloud", "sensor_msgs/PointCloud2")
        graph.wait(lambda: witness.rows and self.progress)
        self._first, self.rng, self.track, self.speed = witness.rows[-1], np.random.default_rng(0), [], 0.0

    def until(self, condition, seconds=200):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, self.statuses[-1].data
            now, (places, velocities, rotations) = time.time(), self._in_scene()
            state = ros.stamped("nav_msgs/Odometry", now, "odom", child_frame_id="body")
            ros.assign(state.pose.pose.position, places[-1])
            ros.assign(state.pose.pose.orientation, Rotation.from_matrix(rotations[-1]).as_quat())
            ros.assign(state.twist.twist.linear, velocities[-1] @ rotations[-1])
            self._odom(state)
            self.track.append(places[-1])
            self.speed = np.linalg.norm(velocities[-1])
            if len(self.track) % 3 == 0:
                rays = random_rays(self.rng, self.scene.sensors[0], RAYS)
                self._cloud(
                    ros.cloud(rays * self.world.cast(places[-1], rays @ rotations[-1].T)[:, None], now, "livox")
                )
            self.graph.wait(lambda due=now + 1 / 30: time.time() > due)

    def wait(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def is_in_step(self, step):
        return (json.loads(self.progress[-1].data).get("step") == step and self.speed > 0.5) or self.results

    def set_mode(self, mode, words):
        def ask():
            self.witness.command(mav.MAV_CMD_DO_SET_MODE, 1, *mode)
            self.wait(0.3)
            return self.statuses[-1].data.startswith(words)

        self.until(ask, 20)

    def _in_scene(self):
        return self.witness.placed([self._first, self.witness.rows[-1]], self.scene.mission.start)


@pytest.mark.parametrize("firmware", URLS)
def test_from_the_ground_to_disarmed_with_a_pause_and_a_take_over(graph, tmp_path, firmware):
    scene, file, record = load_scene("inspection"), bundled_files("scenes")["inspection"], tmp_path / "flight.mcap"
    flags = [
        "--mavlink",
        URLS[firmware],
        "--arm",
        "--write-parameters",
        "--accept-drift",
        "--record",
        record,
        "--light",
    ]
    with simulator(firmware, tmp_path, is_tuned=firmware == "PX4"):
        graph.start(file, "--mission", file, *flags)
        with contextlib.closing(Witness(firmware)) as witness:
            drone = Drone(graph, witness, scene)
            drone.until(lambda: drone.is_in_step(1))
            assert graph.call("pause", drone.until)[0]
            drone.until(lambda: drone.statuses[-1].data.startswith("waiting: paused"), 20)
            drone.wait(2)
            assert drone.speed < 0.2 and graph.call("resume", drone.until)[0]

            drone.until(lambda: drone.is_in_step(3))
            drone.set_mode(PILOTS[firmware], "waiting: the pilot has control")
            drone.wait(3)
            drone.set_mode(OURS[firmware], "waiting: paused, as the pilot took over")
            assert graph.call("resume", drone.until)[0]
            drone.until(lambda: drone.results)
            drone.wait(1.5)
            result, is_armed = json.loads(drone.results[0].data), witness.is_armed
            graph.interrupt()
            assert graph.planner.wait(ros.PATIENCE) == 0

    track = np.array(drone.track)
    assert main(["replay", str(record), "--out", str(tmp_path / "out")]) == 0
    error = json.loads((tmp_path / "out/summary.json").read_text())["tracking_error_m"]
    missed = np.linalg.norm(track[-1] - scene.mission.start)
    print(firmware, [f"{step['do']} {step['end'] - step['start']:.1f} s" for step in result["steps"] if step["end"]])
    print(f"tracking error {error['rms']:.3f} m rms and {error['max']:.3f} m at most; {missed:.2f} m from the pad")
    assert result["outcome"] == "reached" and not is_armed and missed < 0.4
    aloft = track[track[:, 2] > 0.7]
    assert drone.world.clearance(aloft).min() > scene.vehicle.radius
    assert np.linalg.norm(track[:, :2] - track[:, :2].clip([2, -2.5], [4, -0.5]), axis=1).min() > scene.vehicle.radius
