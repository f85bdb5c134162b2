"""The flatness map against the rigid-body equations, integrated under its own thrust and body rate."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from flap_nlp.config.vehicle import GRAVITY, Vehicle
from flap_nlp.formulation.flatness import SPEED_SMOOTHING, attitude_states
from flap_nlp.trajectory import Array, Trajectory
from flap_nlp.verification.checks import Check, check_of

_FLIGHTS = 6
_DURATION = 1.5  # s
_TOLERANCE = 1e-8
_COMPARED = (
    ("position, m", "integration"),
    ("velocity, m/s", "integration"),
    ("rotation matrix", "integration"),
    ("quaternion", "tilt x yaw"),
)


def check_flatness() -> list[Check]:
    """Fly seeded quintics with seeded vehicles in open loop. The errors are absolute."""
    random = np.random.default_rng(0)
    errors = np.transpose([_fly(random) for _ in range(_FLIGHTS)])
    return [check_of("flatness", *names, found, _TOLERANCE) for names, found in zip(_COMPARED, errors, strict=True)]


def _fly(random: np.random.Generator) -> list[float]:
    mass, across, along, parasitic = random.uniform([0.4, 0.1, 0.1, 0.01], [1.1, 1, 1, 0.2]).tolist()
    vehicle = Vehicle(mass=mass, horizontal_drag=across, vertical_drag=along, parasitic_drag=parasitic)
    scales = np.array([1, 2, 1, 0.4, 0.1, 0.02])[:, None]
    trajectory = Trajectory(random.normal(0, scales, (1, 6, 4)), np.array([_DURATION]))
    drag = np.diag([across, across, along])

    def rates(time: float, state: Array) -> Array:
        velocity, rotation = state[3:6], state[6:].reshape(3, 3)
        inputs = attitude_states(vehicle, trajectory.sample([time]))
        sigma = 1 + parasitic * np.sqrt(velocity @ velocity + SPEED_SMOOTHING)
        force = rotation[:, 2] * inputs.thrust[0] - rotation @ drag @ rotation.T @ (sigma * velocity)
        turning = rotation @ np.cross(np.eye(3), inputs.body_rate[0])
        return np.concatenate([velocity, force / mass - [0, 0, GRAVITY], turning.ravel()])

    times = np.linspace(0, _DURATION, 16)
    states = trajectory.sample(times)
    flat = attitude_states(vehicle, states)
    planned = np.hstack([states[:, 0, :3], states[:, 1, :3], flat.rotation.reshape(-1, 9)])
    flown = solve_ivp(rates, (0, _DURATION), planned[0], "DOP853", times, rtol=1e-12, atol=1e-12)
    gaps = np.abs(flown.y.T - planned) if flown.success else np.full_like(planned, np.nan)

    hinge = np.cross([0, 0, 1], flat.rotation[:, :, 2])
    tilt = Rotation.from_rotvec(hinge * (flat.tilt / np.linalg.norm(hinge, axis=1))[:, None])
    attitude = tilt * Rotation.from_rotvec(np.outer(states[:, 0, 3], [0, 0, 1]))
    turn = (attitude.inv() * Rotation.from_quat(np.roll(flat.quaternion, -1, axis=1))).magnitude()
    return [gaps[:, :3].max(), gaps[:, 3:6].max(), gaps[:, 6:].max(), turn.max()]
