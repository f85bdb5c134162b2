"""Seeded problems to check at."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from flap_nlp.config.sensor import Sensor
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.formulation import TERMS, Grid, Look, Mover, Problem, Term, Tuning
from flap_nlp.trajectory import Array

_NORMAL = np.array([-1.0, 0, 0])
# Every optional limit is set, and low enough for a hasty guess to break it.
LIMITED_VEHICLE = Vehicle(
    max_speed=2.0,
    max_acceleration=2.5,
    max_jerk=8.0,
    max_yaw_rate=1.0,
    max_climb_speed=0.6,
    max_descent_speed=0.5,
    max_vertical_acceleration=1.0,
    max_vertical_jerk=4.0,
)


def sample_problem() -> Problem:
    """Return a small problem: a camera flies past a ball to unknown space at x = 4, looks in, and goes on to x = 6."""
    start = np.zeros((4, 4))
    start[0, 2] = 1
    waypoints = np.array([[1.3, -0.4, 1, 0], [2.7, -0.4, 1, 0], [4, 0, 1, 0], [6, 0.5, 1.2, 0]])
    boundary = waypoints[2, :3]
    look = Look(boundary, _NORMAL, boundary + np.array([0.5, 0.3, 0.2]), _NORMAL, view_sine=0.4)
    safe, obstacle = _fields(np.zeros(3), 0.1)
    return Problem(
        Vehicle(max_speed=2.0), (Sensor(),), Tuning(), start, waypoints, np.array([1.4, 0.9, 0.9, 1.3]), 3,
        safe, obstacle, look, end_velocity=np.array([1.0, 0, 0]), free_end_velocity=True,
    )  # fmt: skip


def strained_problem(seed: int) -> Problem:
    """The same hall, moved, with a hasty guess and random margins, so that each term is active for some seeds."""
    random, base = np.random.default_rng(seed), sample_problem()
    uniform, normal = random.uniform, random.normal
    shift = normal(0, (0.3, 3, 30)[seed % 3], 3)
    moved = np.append(shift, 0)
    waypoints = base.waypoints + moved + normal(0, [0.2, 0.4, 0.4, 0.8], (4, 4))
    start = base.start + normal(0, [[0.1], [0.5], [0.5], [0.5]], (4, 4)) + np.outer([1, 0, 0, 0], moved)
    tuning = Tuning(
        safe_distance=uniform(0.3, 0.9),
        boundary_distance=uniform(0.1, 0.5),
        braking_margin=uniform(0.2, 2),
        gate_width=uniform(0.3, 1),
        gate="braking" if seed % 4 else "on",
        shortest_share=uniform(0.7, 0.98),
        longest_share=uniform(1.05, 1.5),
        view_share=uniform(0.3, 1),
        limit_share=uniform(0.5, 0.95),
        squared_view=seed % 5 == 0,
        intervals=8,  # nine samples and six, so a vector of any width is left partly filled
        look_intervals=5,
    )
    boundary, toward, axis = waypoints[2, :3], _unit(_NORMAL + normal(0, 0.7, 3)), _unit(normal(_NORMAL, 0.5))
    look = Look(
        boundary, toward, boundary - 0.5 * toward + normal(0, 0.5, 3), axis, uniform(0.4, 0.95), uniform(0.2, 0.5),
        follow=uniform(0, 1), sweep=normal(0, 0.1, 3), start_share=uniform(0.5, 0.98),
    )  # fmt: skip
    sensors = tuple(_sensor(random) for _ in range(1 + seed % 2))
    safe, obstacle = _fields(shift, 0.2)
    durations = base.durations * uniform(0.5, 1.1, 4)
    return Problem(
        LIMITED_VEHICLE, sensors, tuning, start, waypoints, durations, 3, safe, obstacle, look,
        end_velocity=normal(base.end_velocity, 0.5), free_end_velocity=True,
        movers=tuple(_mover(random, waypoints[k, :3], durations[: k + 1].sum()) for k in (1, 3)),
    )  # fmt: skip


def with_only(problem: Problem, weights: Collection[str], terms: Sequence[Term] = ()) -> Problem:
    """The problem with the named terms at a weight of 1, and the others off."""
    chosen = {term.name: float(term.name in weights) for term in (*TERMS, *terms)}
    return replace(problem, tuning=replace(problem.tuning, weights=chosen))


def _mover(random: np.random.Generator, place: Array, time: float) -> Mover:
    """One that comes near a place at a time."""
    velocity = random.normal(0, [1, 1, 0.3])
    return Mover(random.normal(place, 0.5) - time * velocity, velocity, *random.uniform(0.1, [0.4, 1.0, 0.3]))


def _sensor(random: np.random.Generator) -> Sensor:
    least = random.uniform(0.3, 1.5)
    keys = {
        "vertical_fov_deg": tuple(random.uniform([-35, 5], [-5, 35])),
        "horizontal_fov_deg": tuple(random.uniform([-45, 10], [-10, 45])),
        "range": (least, least + 0.2),
        "position": tuple(random.normal(0, 0.05, 3)),
        "rpy_deg": tuple(random.normal(0, 15, 3)),
        "model": "pinhole" if random.random() < 0.5 else "angular",
    }
    return Sensor.model_validate(keys)


def _fields(shift: Array, voxel: float) -> tuple[Grid, Grid]:
    origin = np.array([-1.53, -2.54, -1.05])
    points = origin + voxel * np.moveaxis(np.indices(np.round(np.array([9, 5, 4.4]) / voxel).astype(int)), 0, -1)
    balls = [np.linalg.norm(points - centre, axis=-1) - 0.5 for centre in ([2, 0.25, 0.8], [5.2, -0.7, 1.1])]
    obstacle = np.minimum(*balls)
    safe = np.minimum(obstacle, 4.4 - points[..., 0])
    return Grid(safe.astype(np.float32), origin + shift, voxel), Grid(
        obstacle.astype(np.float32), origin + shift, voxel
    )


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
