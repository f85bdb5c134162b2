"""A perfect vehicle on a simulated clock, in the ROS graph round a real `flap-nlp ros`."""

import time

import numpy as np
import ros_graph as ros
from bench_rig import START
from scipy.spatial.transform import Rotation

TICK = 0.02  # s
RADIUS = 0.2  # m


class Vehicle:
    """It is where it is told to be, and keeps the time, which waits for each set-point."""

    def __init__(self, graph, odom="odom", reliable=True):
        self.graph, self.time, self.ticks, self.rng = graph, 50.0, 0, np.random.default_rng(0)
        self.track, self.velocity, self.turn = [START], np.zeros(3), Rotation.identity()
        self.statuses = graph.heard("status", "std_msgs/String")
        self.setpoints = graph.heard("setpoint", "trajectory_msgs/MultiDOFJointTrajectory", reliable)
        graph.wait(lambda: self.statuses)
        self._clock, self._odom = (
            graph.publisher("/clock", "rosgraph_msgs/Clock"),
            graph.publisher(odom, "nav_msgs/Odometry", reliable),
        )
        self._goal = graph.publisher("goal", "geometry_msgs/PoseStamped", reliable)
        self.sense = lambda: None

    def tick(self):
        self.ticks, self.time = self.ticks + 1, self.time + TICK
        ros.set_time((clock := ros.new("rosgraph_msgs/Clock")).clock, self.time)
        self._clock(clock)
        state = ros.stamped("nav_msgs/Odometry", self.time, "camera_init", child_frame_id="body")
        ros.assign(state.pose.pose.position, self.track[-1])
        ros.assign(state.pose.pose.orientation, self.turn.as_quat())
        self._odom(state)
        if self.ticks % 5 == 0:
            self.sense()
        again = time.monotonic() + 0.2  # a message may be lost, or the node have ended
        self.graph.wait(
            lambda: self._is_answered() or time.monotonic() > again or self.graph.planner.poll() is not None
        )
        if self.setpoints:
            point = self.setpoints[-1].points[0]
            self.velocity, turn = ros.xyz(point.velocities[0].linear), point.transforms[0].rotation
            self.track.append(ros.xyz(point.transforms[0].translation) + TICK * self.velocity)
            self.turn = Rotation.from_quat([*ros.xyz(turn), turn.w])

    def _is_answered(self):
        return self.setpoints and ros.time_of(self.setpoints[-1]) > self.time - TICK / 2

    def until(self, condition, seconds=60):
        for _ in range(round(seconds / TICK)):
            if condition():
                return
            self.tick()
        raise AssertionError(f"it never happened: {self.statuses[-1].data}")

    def says(self, words):
        self.until(lambda: self.statuses[-1].data.startswith(words))

    def click(self, x, y):
        """As rviz does."""
        ros.assign(
            (goal := ros.stamped("geometry_msgs/PoseStamped", self.time, "camera_init")).pose.position, [x, y, 0]
        )
        self._goal(goal)
