"""A stand-in for the runtime, which holds a commitment that the test sets and notes what the link asks of it."""

import math
import threading
import time

import numpy as np

from flap_nlp import Trajectory, Vehicle
from flap_nlp.live.estimate import Pose
from flap_nlp.live.runtime import Setup, Snapshot, Status

SETUP = Setup(bounds=((-50, -50, -50), (50, 50, 50)), vehicle=Vehicle(mass=1, horizontal_drag=0.5, parasitic_drag=0))
HEADING = 2.0  # rad from north, of the peer at first, and so of the map's x
TO_MAP = np.array([[math.cos(HEADING), math.sin(HEADING), 0], [math.sin(HEADING), -math.cos(HEADING), 0], [0, 0, -1]])
EPOCH = 1.8e9  # s; the runtime's clock is neither ours nor the autopilot's


class Commitment:
    """Its odometry is the peer's true pose, in a frame of its own."""

    status, has_odometry = Status("waiting"), True

    def __init__(self, peer, setup):
        self.peer, self.setup, self.slip = peer, setup, np.zeros(3)
        self.trajectory, self.is_piloted, self.last_move, self.remarks = None, None, None, [""]
        self.is_alive = threading.Event()
        self.is_alive.set()
        self.stops = []
        self.remark, self.add_observer, self.stop = self.remarks.append, lambda _: None, self.stops.append
        self.batteries = []
        self.add_battery = self.batteries.append
        self.orders = []  # the name and the arguments of each
        for name in ("set_goal", "start_mission", "pause", "resume", "set_top_speed", "set_zones"):
            setattr(self, name, lambda *values, name=name, **keys: self.orders.append((name, *values, *keys.values())))

    def in_map(self, north, east, up):
        return TO_MAP @ [north, east, -up] + [10, 20, 0]

    def errand(self, is_landed):
        return None

    def set_piloted(self, is_piloted):
        self.is_piloted = is_piloted

    def place(self):
        return TO_MAP @ self.peer.position + [10, 20, 0] + self.slip

    def snapshot(self):
        self.is_alive.wait()
        with self.peer.lock:
            now, place, yaw = time.monotonic() + EPOCH, self.place(), HEADING - self.peer.heading
        if self.last_move is not None:
            self.trajectory, self.last_move = self.last_move.starting_at(now), None
            self.is_alive.clear()
        if self.is_piloted:
            self.trajectory = Trajectory.hover([*place, yaw])
        pose = Pose(now, place, [0, 0, math.sin(yaw / 2), math.cos(yaw / 2)], None)
        return Snapshot(now, self.trajectory, pose if self.has_odometry else None)

    def move_and_hang(self, way, duration):
        """The link sees this commitment once, as it begins."""
        coefficients = np.zeros((1, 6, 4))
        coefficients[0, 0] = self.trajectory.sample(0, 0)[0]
        coefficients[0, 3:] = np.outer([10 / duration**3, -15 / duration**4, 6 / duration**5], way)
        self.last_move = Trajectory(coefficients, [duration])
