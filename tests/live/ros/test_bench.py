"""The bench check, with a stand-in for ROS whose clock is simulated, on a vehicle that stands in a room."""

from types import SimpleNamespace as Part

import numpy as np
import pytest
from bench_rig import BOUNDS, ROOM
from devices import cast, random_rays
from scipy.spatial.transform import Rotation

from flap_nlp import Sensor, Settings
from flap_nlp.live.ros.bench import BenchCheck
from flap_nlp.live.ros.config import RosOptions
from flap_nlp.live.runtime import Runtime, Setup

PLACE = np.array([0.0, 0.0, 0.8])
VIEW = {"vertical_fov_deg": (-25, 5), "horizontal_fov_deg": (-25, 25), "range": (0.1, 10), "rate_hz": 10}
MAST = (10, 18)  # degrees of azimuth that give no return


def parts(values):
    return Part(**dict(zip("xyzw", map(float, values), strict=False)))


class Bench:
    """It has no `outlet`, so a check that published would fail."""

    def __init__(self, pitch_deg=0, cloud_topic="cloud", clock_error=0.0, **sensor):
        self.time, self.readers, self.random = 100.0, {}, np.random.default_rng(0)
        self.true_mount, self.cloud_topic = Rotation.from_euler("y", pitch_deg, degrees=True), cloud_topic
        self.clock_error = clock_error
        setup = Setup(bounds=BOUNDS, sensors=(Sensor(**VIEW | sensor),), settings=Settings(latency=2.0, voxel=0.2))
        self.runtime = Runtime(setup, self.now, lock_step=True)

    def now(self):
        return self.time

    def listen(self, topic, kind, callback, role):
        self.readers[topic] = callback

    def spin(self, seconds):
        self.time += seconds
        stamp = Part(sec=0, nanosec=round(1e9 * (self.time + self.clock_error)))
        pose, twist = Part(position=parts(PLACE), orientation=parts([0, 0, 0, 1])), Part(linear=parts([0, 0, 0]))
        head = Part(frame_id="odom", stamp=stamp)
        self.readers["odom"](Part(header=head, child_frame_id="body", pose=pose, twist=Part(twist=twist)))
        rays = random_rays(self.random, Sensor(**VIEW), 6000)
        azimuth = np.degrees(np.arctan2(rays[:, 1], rays[:, 0]))
        rays = rays[(azimuth < MAST[0]) | (azimuth > MAST[1])]
        points = (rays * cast(PLACE, self.true_mount.apply(rays), ROOM)[:, None]).astype("<f4")
        fields = [Part(name=name, offset=4 * index, datatype=7) for index, name in enumerate("xyz")]
        shape = {"height": 1, "width": len(points), "point_step": 12, "row_step": points.nbytes, "is_bigendian": False}
        cloud = Part(header=Part(frame_id="lidar", stamp=stamp), fields=fields, data=points.tobytes(), **shape)
        self.readers.get(self.cloud_topic, id)(cloud)
        self.runtime.tick()
        return True

    def findings(self):
        return {finding.subject: finding for finding in BenchCheck(self, self.runtime, RosOptions()).run()}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr("flap_nlp.live.ros.bench.DISCOVERY_TIME", 0.3)
    monkeypatch.setattr("flap_nlp.live.ros.bench.LISTENING_TIME", 1.0)


def failures(findings):
    return {subject: finding.words for subject, finding in findings.items() if finding.verdict == "FAILED"}


def test_a_vehicle_that_is_set_up_rightly_passes():
    findings = Bench(10, rpy_deg=(0, 10, 0), blind_deg=[(9, 19, -90, 90)]).findings()
    assert {finding.verdict for finding in findings.values()} == {"ok"} and len(findings) == 8
    assert "at 10.0 Hz" in findings["odometry"].words


def test_a_wrong_mount_a_wrong_rate_and_a_mast_are_each_named():
    found = failures(Bench(10, rate_hz=30).findings())
    assert found.keys() == {"sensor 0", "sensor 0's mount", "sensor 0's blind directions"}
    assert "rate_hz is 30" in found["sensor 0"] and "lean by 10." in found["sensor 0's mount"].replace("9.9", "10.")
    assert "set blind_deg = [[" in found["sensor 0's blind directions"]


def test_a_silent_topic_and_another_clock_are_named():
    found = failures(Bench(cloud_topic="/livox/lidar", clock_error=-37.0).findings())
    assert found.keys() == {"sensor 0", "odometry's clock", "frames"}
    assert "set ros.topics.cloud" in found["sensor 0"] and "37.000 s old" in found["odometry's clock"]
