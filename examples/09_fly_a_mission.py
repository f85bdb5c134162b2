"""Run a mission from your own loop: take off, visit two places round a keep-out zone, pause, come home and land."""

from itertools import count

import numpy as np

from flap_nlp import Planner, Scan, Vehicle, load_sensor
from flap_nlp.formulation.flatness import attitude_states

vehicle, lidar = Vehicle(max_speed=2.0), load_sensor("mid-360")
azimuth, elevation = (np.radians(a).ravel() for a in np.meshgrid(np.arange(-180, 180, 2), np.linspace(-7, 52, 30)))
RAYS = np.column_stack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])


def sense(time: float, position: np.ndarray, rotation: np.ndarray) -> Scan:
    """The world is a floor at z = 0, and nothing else."""
    down = -(RAYS @ rotation.T)[:, 2]
    return Scan(time, position, rotation, RAYS, np.where(down > 0, position[2] / np.maximum(down, 1e-9), np.inf))


planner = Planner(vehicle, [lidar], [[-3, -4, -0.5], [8, 4, 4]], start=[0, 0, 0.21], known_radius=1.0, on_ground=True)
planner.set_zones(keep_out=[{"centre": [2.5, 0], "radius": 0.8}])
planner.start_mission(
    [
        {"do": "take_off", "height": 1.3},
        {"do": "go", "to": [5, 0, 1.5], "yaw_deg": 90, "wait": 1},
        {"do": "go", "to": [5, 2, 2], "look_at": [7, 1, 1], "speed": 1.0},
        {"do": "home"},
        {"do": "land"},
    ],
    on_failure="home",
)

command = planner.step(0.0)
for frame in count(1):
    time = frame / 10
    state = command.trajectory.sample([time])
    planner.add_scan(sense(time, state[0, 0, :3], attitude_states(vehicle, state).rotation[0]))
    if time == 4:
        planner.pause()
    if time == 6:
        planner.resume()
    command = planner.step(time)
    if (progress := planner.progress) is None:
        break
    if frame % 30 == 0:
        left = f"{progress.distance_left:.0f} m and {progress.time_left:.0f} s"
        print(f"{time:4.0f} s: step {progress.step + 1} ({progress.do}), with {left} left")

result = planner.results[0]
print(f"mission {result}, after {time:.1f} s")
raise SystemExit(result.outcome != "reached")
