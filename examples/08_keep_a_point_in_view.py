"""Keep a moving point in view, and switch to another in flight. The commands read this file too:

flap-nlp fly SCENE --terms examples/08_keep_a_point_in_view.py --set parameters.point=6,3,1
flap-nlp study examples/08_keep_a_point_in_view.toml
"""

from itertools import count

import casadi as ca
import numpy as np

from flap_nlp import Planner, Scan, Sensor, Vehicle
from flap_nlp.formulation import Point, Term
from flap_nlp.formulation.flatness import attitude_states
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.world import World
from flap_nlp.solvers import make_solver

HALF_VIEW = np.radians(30)  # of a camera that looks ahead
DEFAULTS = {"point": (4, 6, 1.5), "point_velocity": (0, 0, 0), "start_time": 0}  # the planner sets the last


def off_axis(at: Point) -> ca.SX:
    """At most zero while the point is in the middle half of the view."""
    given = at.parameters
    sight = at.in_sensor_frame(given.point + given.point_velocity * (given.start_time + at.time))
    return np.cos(HALF_VIEW / 2) - sight[0] / ca.sqrt(ca.sumsqr(sight) + 1e-6)


def is_in_view(vehicle: Vehicle, states: np.ndarray, points: np.ndarray) -> np.ndarray:
    sight, ahead = points - states[:, 0, :3], attitude_states(vehicle, states).rotation[:, :, 0]
    return np.sum(sight * ahead, axis=1) > np.cos(HALF_VIEW) * np.linalg.norm(sight, axis=1)


def in_view_share(flight: Flight, world: World) -> float:
    given, times = DEFAULTS | flight.scene.planner.parameters, np.arange(0, flight.trajectory.duration, 0.05)
    points = given["point"] + np.outer(times, given["point_velocity"])
    return is_in_view(flight.scene.vehicle, flight.trajectory.sample(times), points).mean()


TERMS = [Term("point_in_view", 300, off_axis, width=0.05, parameters=DEFAULTS)]
METRICS = {"in_view_share": in_view_share}


if __name__ == "__main__":
    # The planner needs a sensor that sees the way while the camera looks aside. Here its rays meet nothing.
    vehicle, lidar = Vehicle(max_speed=1.5), Sensor(horizontal_fov_deg=(-180, 180), range=(0.1, 6))
    around, up = (np.radians(a).ravel() for a in np.meshgrid(np.arange(-180, 180), np.arange(-32, 33)))
    rays = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    bounds, solver = [[-2, -3, 0], [18, 3, 3]], make_solver(terms=TERMS)
    planner = Planner(vehicle, [lidar], bounds, [0, 0, 1.5], known_radius=1.4, start_yaw=1.0, solver=solver)
    planner.set_goal([16, 0, 1.5])

    command, seen = planner.step(0.0), {"first": [], "second": []}
    for frame in count(1):
        time = frame / 10
        name, point, velocity = ("first", (4, 6, 1.5), (0.5, 0, 0)) if time < 5 else ("second", (16, -5, 1), (0, 0, 0))
        planner.set_parameters({"point": point, "point_velocity": velocity})  # the same values again change nothing
        state = command.trajectory.sample([time])
        seen[name].append(is_in_view(vehicle, state, np.add(point, np.multiply(velocity, time)))[0])
        rotation = attitude_states(vehicle, state).rotation[0]
        planner.add_scan(Scan(time, state[0, 0, :3], rotation, rays, np.full(len(rays), np.inf)))
        if (command := planner.step(time)).status != "flying":
            break

    print(f"{command.status} after {time:.1f} s")
    for name, flags in seen.items():
        print(f"The {name} point was in view for {np.mean(flags):.0%} of its time.")
    raise SystemExit(command.status != "reached" or any(np.mean(flags) < 0.7 for flags in seen.values()))
