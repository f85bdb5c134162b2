"""Flights along a given route, with no planner, for testing what judges and draws them."""

import numpy as np

from flap_nlp.config import build_scene
from flap_nlp.planning.command import Plan
from flap_nlp.simulation.record import Flight
from flap_nlp.trajectory import Trajectory


def room(*overrides, **solids):
    """A 12 m room with a mission along x at 1.5 m."""
    tables = {
        "world": {"bounds": [[-2, -4, 0], [10, 4, 4]], **solids},
        "mission": {"start": [0, 0, 1.5], "goal": [8, 0, 1.5]},
    }
    return build_scene(tables, overrides)


def rest_to_rest(poses, seconds):
    """The minimum-jerk move between each pose (x, y, z, yaw) and the next."""
    poses = np.array(poses, float)
    shape = np.array([0, 0, 0, 10, -15, 6]) / float(seconds) ** np.arange(6)
    coefficients = shape[:, None] * np.diff(poses, axis=0)[:, None]
    coefficients[:, 0] = poses[:-1]
    return Trajectory(coefficients, np.full(len(poses) - 1, float(seconds)))


def scripted_flight(scene, poses, seconds=8.0):
    """Each move is a plan with a look in its middle, and every frame is delivered."""
    trajectory = rest_to_rest(poses, seconds)
    frames = [
        (k / sensor.rate_hz, index)
        for index, sensor in enumerate(scene.sensors)
        for k in range(int(trajectory.duration * sensor.rate_hz) + 1)
    ]
    looks = [(start + 0.4 * seconds, start + 0.5 * seconds) for start in trajectory.knot_times[:-1]]
    plans = [
        Plan(trajectory.between(start, start + seconds), look, np.array(pose[:3], float))
        for start, look, pose in zip(trajectory.knot_times, looks, poses[1:], strict=False)
    ]
    timing = {"map": [0.001, 0.002, 0.006], "solve": [0.004], "replan": [0.01] * len(plans)}
    return Flight(scene, "flap", "lbfgs", 0, "reached", "", trajectory, sorted(frames), plans, looks, [], timing)
