"""An oracle for what each term is worth, in NumPy, from the trajectory alone.

Finite differences cannot see a wrong sign in a formula, since its derivative is wrong to match. This can.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy.integrate import trapezoid
from scipy.ndimage import map_coordinates

from flap_nlp.config.sensor import Sensor
from flap_nlp.config.vehicle import GRAVITY
from flap_nlp.formulation import TERMS, Grid, Problem, Tuning
from flap_nlp.formulation.flatness import attitude_states
from flap_nlp.solvers import Solution
from flap_nlp.trajectory import Array

_WIDTHS = {term.name: term.width for term in TERMS}
_VIEW = ("vertical_view", "horizontal_view", "least_range", "greatest_range", "safe_side", "viewing_angle")
_ROUNDING = 1e-3  # m, of a distance's tip; angles are taken from as far behind the sensor
_AXIS_RADIUS = 0.02  # m
_SPREADING = 3.0  # s


def defined_cost(problem: Problem, solution: Solution) -> float:
    """The weighted sum of the built-in terms. The problem's tuning gives every weight."""
    costs = _piece_costs(problem, solution) | _path_costs(problem, solution) | _look_costs(problem, solution)
    return float(sum(problem.tuning.weights[name] * cost for name, cost in costs.items()))


def _hinge(name: str, excess: Array | float) -> Array:
    width, over = _WIDTHS[name], np.maximum(excess, 0)
    return np.where(over < width, (width - over / 2) * (over / width) ** 3, over - width / 2)


def _length(vectors: Array, rounding: float = _ROUNDING) -> Array:
    return np.hypot(np.linalg.norm(vectors, axis=-1), rounding)


def _clearance(grid: Grid, points: Array) -> Array:
    index = (points - grid.origin) / grid.voxel
    depth = np.minimum(index, np.subtract(grid.values.shape, 1) - index).min(axis=-1) * grid.voxel
    value = map_coordinates(grid.values, np.moveaxis(index, -1, 0), output=float, order=1, mode="nearest")
    return np.minimum(value + np.minimum(depth, 0), 5 * depth)


def _piece_costs(problem: Problem, solution: Solution) -> dict[str, float]:
    trajectory, tuning = solution.trajectory, problem.tuning
    nodes, weights = np.polynomial.legendre.leggauss(3)  # exact for a squared jerk
    energy, snap = np.zeros((2, 4))
    for piece, duration in zip(trajectory.coefficients, trajectory.durations, strict=True):
        for total, order in ((energy, 3), (snap, 4)):
            values = polynomial.polyval((nodes + 1) * duration / 2, polynomial.polyder(piece, order))
            total += values**2 @ weights * duration / 2
    parts = np.split(trajectory.durations, [problem.safe_pieces])
    excesses = [
        excess
        for part in parts
        if len(part)
        for excess in (tuning.shortest_share * part.mean() - part, part - tuning.longest_share * part.mean())
    ]
    return {
        "jerk": energy[:3].sum(),
        "yaw_jerk": energy[3],
        "snap": snap[:3].sum(),
        "safe_time": parts[0].sum(),
        "transition_time": parts[1].sum(),
        "jerk_matching": np.sum((trajectory.sample(0.0)[3] - problem.start[3]) ** 2),
        "duration_balance": _hinge("duration_balance", np.concatenate(excesses)).sum(),
    }


def _path_costs(problem: Problem, solution: Solution) -> dict[str, float]:
    vehicle, tuning, knots = problem.vehicle, problem.tuning, solution.trajectory.knot_times
    times = np.linspace(knots[:-1], knots[1:], tuning.intervals + 1, axis=1)
    states, share = solution.trajectory.sample(times), tuning.limit_share
    position, yaw, velocity = states[..., 0, :3], states[..., 0, 3], states[..., 1, :3]
    body, is_safe = attitude_states(vehicle, states), np.arange(len(times))[:, None] < problem.safe_pieces
    least, most = share * np.array(vehicle.thrust_range) + (1 - share) * vehicle.mass * GRAVITY
    cosine = np.cos(np.radians(share * vehicle.max_tilt_deg))
    excesses = {
        "safe_clearance": is_safe * (tuning.safe_distance - _clearance(problem.safe_field, position)),
        "obstacle_clearance": ~is_safe * (tuning.safe_distance - _clearance(problem.obstacle_field, position)),
        "speed": (np.linalg.norm(velocity, axis=-1) / (share * vehicle.max_speed)) ** 2 - 1,
        "body_rate": (np.linalg.norm(body.body_rate, axis=-1) / (share * vehicle.max_body_rate)) ** 2 - 1,
        "tilt": (cosine - np.cos(body.tilt)) / (1 - cosine),
        "thrust": 4 * (body.thrust - least) * (body.thrust - most) / (most - least) ** 2,
    }
    optional = {
        "acceleration": (np.linalg.norm(states[..., 2, :3], axis=-1), vehicle.max_acceleration),
        "jerk_limit": (np.linalg.norm(states[..., 3, :3], axis=-1), vehicle.max_jerk),
        "yaw_rate": (states[..., 1, 3], vehicle.max_yaw_rate),
        "climb_speed": (velocity[..., 2].clip(min=0), vehicle.max_climb_speed),
        "descent_speed": (velocity[..., 2].clip(max=0), vehicle.max_descent_speed),
        "vertical_acceleration": (states[..., 2, 2], vehicle.max_vertical_acceleration),
        "vertical_jerk": (states[..., 3, 2], vehicle.max_vertical_jerk),
    }
    excesses |= {name: (value / (share * limit)) ** 2 - 1 for name, (value, limit) in optional.items() if limit}
    rates = {name: _hinge(name, excess) for name, excess in excesses.items()}
    forward = velocity[..., 0] * np.cos(yaw) + velocity[..., 1] * np.sin(yaw)
    rates["heading"] = _length(velocity[..., :2], 1e-2) - forward
    rates["mover_clearance"] = np.zeros_like(times)
    for mover in problem.movers:
        centres = mover.position + times[..., None] * mover.velocity
        nearest = np.clip(position, centres - [0, 0, mover.height / 2], centres + np.array([0, 0, mover.height / 2]))
        radius = mover.radius + mover.spread * _SPREADING * np.sin(np.arctan(times / _SPREADING))
        excess = tuning.mover_distance + radius - _length(position - nearest)
        rates["mover_clearance"] += _hinge("mover_clearance", excess)
    return {name: trapezoid(rate, times).sum() for name, rate in rates.items()}


def _look_costs(problem: Problem, solution: Solution) -> dict[str, float]:
    look, tuning, boundary, start = problem.look, problem.tuning, solution.boundary_point, solution.look_start
    if look is None or boundary is None or start is None:
        return {}
    shares = np.linspace(0, 1, tuning.look_intervals + 1)
    states = solution.trajectory.sample(start + shares * look.duration)
    position, rotation = states[:, 0, :3], attitude_states(problem.vehicle, states).rotation
    target = look.target + look.follow * (boundary - look.boundary_point) + np.outer(2 * shares - 1, look.sweep)
    stop = np.sum(states[:, 1, :3] ** 2, axis=1) / (2 * tuning.braking_acceleration)
    overrun = stop + tuning.braking_margin - _length(position - boundary)
    rise = np.clip(overrun / tuning.gate_width, -1, 1)
    gate = 0.5 + np.sign(rise) * (1 - (1 - np.abs(rise)) ** 3 * (1 + np.abs(rise))) / 2
    gate = {"braking": gate, "on": 1, "off": 0}[tuning.gate]

    penalties = []  # by sensor, term and sample
    for sensor in problem.sensors:
        eye = position + rotation @ sensor.position
        distance = _length(target - eye)
        excesses = [
            *_beyond_view(sensor, tuning, np.einsum("nij,ni->nj", rotation @ sensor.mount, target - eye)),
            [sensor.range[0] - distance],
            [distance - sensor.range[1]],
            [(boundary - eye) @ look.normal],
            [distance * look.view_sine - (eye - target) @ look.view_axis],
        ]
        penalties.append([_hinge(n, np.array(e)).sum(axis=0) for n, e in zip(_VIEW, excesses, strict=True)])
    totals = np.array([tuning.weights[name] for name in _VIEW]) @ np.array(penalties)
    best = np.array(penalties)[totals.argmin(axis=0), :, np.arange(len(shares))].T
    costs = dict(zip(_VIEW, trapezoid(gate * best, shares * look.duration), strict=True))
    costs["safeguard_view"] = totals[:, -1].min() * (tuning.gate != "off")
    costs["safeguard_braking"] = _hinge("safeguard_braking", overrun[-1])
    costs["early_look"] = start / (solution.trajectory.knot_times[problem.safe_pieces] - look.duration)
    if problem.safe_pieces < len(problem.durations):
        clearance = _clearance(problem.safe_field, boundary[None])[0]
        costs["boundary_inner"] = _hinge("boundary_inner", tuning.safe_distance - clearance)
        costs["boundary_outer"] = _hinge("boundary_outer", clearance - tuning.boundary_distance)
        costs["boundary_tie"] = np.sum((boundary - look.boundary_point) ** 2)
    return costs


def _beyond_view(sensor: Sensor, tuning: Tuning, points: Array) -> tuple[list[Array], list[Array]]:
    """The vertical and the horizontal residuals of points in the sensor's frame."""

    def beyond(angle: Array, view: Array) -> list[Array]:
        half = np.ptp(view) / 2 * tuning.view_share
        return [angle**2 - half**2] if tuning.squared_view else [angle - half, -angle - half]

    vertical, horizontal = np.radians([sensor.vertical_fov_deg, sensor.horizontal_fov_deg])
    level = points[:, 0] + 1j * points[:, 1]
    base = np.hypot(np.abs(level + _ROUNDING), _ROUNDING)
    if sensor.model == "pinhole":
        base = np.maximum(points[:, 0] + _ROUNDING, base * np.cos(np.abs(horizontal).max()))
    turned = level * np.exp(-1j * horizontal.mean()) + _ROUNDING
    fade = (not sensor.sees_all_round) / (1 + (_AXIS_RADIUS / np.abs(turned)) ** 2)
    sideways = [fade * excess for excess in beyond(np.angle(turned), horizontal)]
    return beyond(np.arctan2(points[:, 2], base) - vertical.mean(), vertical), sideways
