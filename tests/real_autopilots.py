"""ArduCopter's and PX4's own simulators, and a witness that follows them on a second port with none of our code."""

import contextlib
import math
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from mavlink_peer import wait_for
from pymavlink.dialects.v20 import common as mav
from scipy.spatial.transform import Rotation

VARIABLES = {"ArduCopter": "FLAP_NLP_ARDUCOPTER", "PX4": "FLAP_NLP_PX4"}
URLS = {"ArduCopter": "tcp:127.0.0.1:5760", "PX4": "udpin:127.0.0.1:14540"}
TUNING = {"EKF2_GYR_NOISE": "0.1", "EKF2_ACC_NOISE": "1.0", "EKF2_GPS_DELAY": "10"}
OVER = np.diag([1.0, -1, -1])  # between z down and z up

# The command, which also prints a line when the flight begins.
FLY = """
import contextlib, sys
import flap_nlp.cli.fly
from flap_nlp.cli.main import main
flap_nlp.cli.fly.flight_progress = lambda _: contextlib.nullcontext(lambda time, _: time or print("begun", flush=True))
sys.exit(main(sys.argv[1:]))
"""


@contextlib.contextmanager
def simulator(firmware, folder, is_tuned, has_gps=True):
    """With its stock parameters, or with PX4's estimator tuned to the sensors that are simulated."""
    if not os.environ.get(VARIABLES[firmware]):
        pytest.skip(f"{VARIABLES[firmware]} does not name the simulator")
    up = {name for _, name in socket.if_nameindex()} - {"lo"}
    assert not up, "the simulators listen on every interface: run them in a network namespace with only loopback"
    program, environment = Path(os.environ[VARIABLES[firmware]]).resolve(), dict(os.environ)
    if firmware == "PX4":
        environment |= {"PX4_SYS_AUTOSTART": "10040", "PATH": f"{program.parent}:{os.environ['PATH']}"}
        flags = ["-d", program.parents[1] / "etc"]
        if not has_gps:  # its start-up script runs the first of this name on the path
            (folder / "px4-rc.params").write_text("param set SENS_EN_GPSSIM 0\n")
            environment["PATH"] = f"{folder}:{environment['PATH']}"
    else:
        flags = ["--model", "+", "--defaults", program.parents[3] / "Tools/autotest/default_params/copter.parm"]
        if not has_gps:
            (folder / "no-gps.parm").write_text("GPS1_TYPE 0\nSIM_GPS_DISABLE 1\n")
            flags[-1] = f"{flags[-1]},{folder / 'no-gps.parm'}"
    with open(folder / "simulator.log", "w") as log:
        process = subprocess.Popen(
            [program, *flags], cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
            start_new_session=True,
        )  # fmt: skip
    try:
        time.sleep(2)
        if is_tuned:
            wait_for(lambda: "Startup script returned" in (folder / "simulator.log").read_text())
            for name, value in TUNING.items():
                subprocess.run([program.with_name("px4-param"), "set", name, value], check=True, capture_output=True)
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Witness:
    """Connect once the flight's own link has: ArduCopter opens its second port only then."""

    def __init__(self, firmware):
        self.rows, self.mode, self._is_px4 = [], None, firmware == "PX4"  # place, velocity and rotation, with z up
        self.texts = []  # of the planner's component
        self._socket = socket.socket(type=socket.SOCK_DGRAM if self._is_px4 else socket.SOCK_STREAM)
        if self._is_px4:
            self._socket.bind(("127.0.0.1", 14550))
        wait_for(lambda: self._socket.connect_ex(("127.0.0.1", 18570 if self._is_px4 else 5762)) == 0, 300)
        self.link = mav.MAVLink(self, 200, 190)
        self.link.robust_parsing, self._is_open = True, True
        self._socket.settimeout(0.5)
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def write(self, data):
        self._socket.send(data)

    def close(self):
        self._is_open = False
        self._thread.join()
        self._socket.close()

    def command(self, number, *values):
        self.link.command_long_send(1, 1, number, 0, *values, *[0] * (7 - len(values)))

    def on_globe(self, first, ahead, left):
        """The latitude and longitude, in MAVLink's integers, of a place beside the vehicle as it was in that row."""
        (latitude, longitude, _), _, rotation = self.rows[first]
        north, west, _ = rotation @ [ahead, left, 0] * 1e7 / math.radians(6371000 if self._is_px4 else 6378100)
        return round(latitude + north), round(longitude - west / math.cos(math.radians(latitude / 1e7)))

    def upload(self, kind, items):
        """A mission or a fence. Each item has a command, four values, a place and a height above home."""
        self._items, self._is_uploaded = items, False
        self.link.mission_count_send(1, 1, len(items), kind)
        wait_for(lambda: self._is_uploaded)

    def track(self, first, start, start_yaw=0.0):
        """Positions, velocities and rotations from that row on, in the frame in which it has the mission's start."""
        return self.placed(self.rows[first:], start, start_yaw)

    def placed(self, rows, start, start_yaw=0.0):
        places, velocities, rotations = map(np.array, zip(*rows, strict=True))
        radius = 6371000 if self._is_px4 else 6378100
        metres = math.radians(radius) / 1e7 * np.array([1, -math.cos(math.radians(places[0, 0] / 1e7))])
        turn = Rotation.from_euler("z", start_yaw - math.atan2(rotations[0, 1, 0], rotations[0, 0, 0])).as_matrix()
        return (places - places[0]) * [*metres, 1] @ turn.T + start, velocities @ turn.T, turn @ rotations

    def _watch(self):
        wanted, asked = mav.MAVLINK_MSG_ID_HIL_STATE_QUATERNION if self._is_px4 else mav.MAVLINK_MSG_ID_SIM_STATE, 0
        while self._is_open:
            with contextlib.suppress(TimeoutError, ConnectionError):
                if not self.rows and time.monotonic() > asked + 1:
                    asked = time.monotonic()
                    self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, wanted, 20_000)
                    self.link.heartbeat_send(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0)
                for m in self.link.parse_buffer(self._socket.recv(65536)) or ():
                    self._note(m)

    def _note(self, m):
        if m.get_type() in ("MISSION_REQUEST", "MISSION_REQUEST_INT") and m.target_system == 200:
            command, *values = self._items[m.seq]
            self.link.mission_item_int_send(1, 1, m.seq, 3, command, 0, 1, *values, m.mission_type)
        if m.get_type() == "MISSION_ACK" and m.target_system == 200:
            self._is_uploaded = m.type == mav.MAV_MISSION_ACCEPTED
        if m.get_type() == "STATUSTEXT" and m.get_srcComponent() == 191:
            self.texts.append(m.text)
        if m.get_type() == "HEARTBEAT" and m.get_srcComponent() == 1:
            self.mode, self.is_armed = m.custom_mode, bool(m.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
            return
        if m.get_type() == "SIM_STATE":
            place, velocity, (w, *xyz) = (m.lat_int, m.lon_int, m.alt), (m.vn, m.ve, m.vd), (m.q1, m.q2, m.q3, m.q4)
        elif m.get_type() == "HIL_STATE_QUATERNION":
            place, (w, *xyz) = (m.lat, m.lon, m.alt / 1000), m.attitude_quaternion
            velocity = np.array([m.vx, m.vy, m.vz]) / 100
        else:
            return
        self.rows.append((place, OVER @ velocity, OVER @ Rotation.from_quat([*xyz, w]).as_matrix() @ OVER))


@contextlib.contextmanager
def flight(firmware, scene, out, *flags):
    """The command's process, a witness, and the witness's row at which the flight began."""
    words = ["fly", scene, "--plant", "mavlink", "--connect", URLS[firmware], "--out", out, "--no-report", *flags]
    with subprocess.Popen([sys.executable, "-c", FLY, *words], stdout=subprocess.PIPE, text=True) as process:
        try:
            restarts = "--send-odometry" in flags  # which would cut a witness off
            assert not restarts or process.stdout.readline() == "begun\n"
            with contextlib.closing(Witness(firmware)) as witness:
                assert restarts or process.stdout.readline() == "begun\n"
                wait_for(lambda: witness.rows)
                yield process, witness, len(witness.rows) - 1
        finally:
            process.kill()


def kill(process, what):
    """The planner's process alone; the command's; or both and the relay's, as if the computer had lost its power."""
    tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
    children = [int(word) for task in tasks for word in task.read_text().split()]
    planner, relay = sorted(children, key=lambda pid: b"relay.py" in Path(f"/proc/{pid}/cmdline").read_bytes())
    victims = {"planner": [planner], "command": [process.pid], "computer": [relay, process.pid, planner]}
    for pid in victims[what]:
        os.kill(pid, signal.SIGKILL)
