"""The paper's picture of what the gate does: one approach to a boundary, solved three ways."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from flap_nlp.config import Sensor, Vehicle
from flap_nlp.formulation import Grid, Look, Problem, Term, Tuning
from flap_nlp.formulation.terms import braking
from flap_nlp.solvers import IpoptSolver, Solution
from flap_nlp.studies.flying import gate_values
from flap_nlp.studies.tracks import by_speed, draw_phases, phase_keys, speed_colours

_CONE = np.radians(35)  # half the angle from which the visibility point can be seen
_TARGET = np.array([0.0, 0.5, 0.0])
_BRAKING = Term("braking_throughout", 0, braking, "look", unit="m")


def three_ways() -> dict[str, tuple[Problem, Solution]]:
    """The vehicle flies beside the boundary y = 0 and crosses it at the origin, looking until it does."""
    steps = np.arange(-8.0, 4.1, 0.5)
    open_space = np.full((len(steps),) * 3, 5.0, np.float32)
    field = Grid(open_space, np.full(3, steps[0]), 0.5)
    normal, start = np.array([0.0, -1.0, 0.0]), np.zeros((4, 4))
    start[0, :2], start[1, 0] = (-5.0, -0.8), 2.0
    look = Look(np.zeros(3), normal, _TARGET, normal, np.cos(_CONE), duration=1.4, start_share=1.0, free_start=False)
    waypoints = np.array([[-3.5, -1, 0, 0], [-2, -1.3, 0, 0], [-0.7, -1, 0, 0], [0, 0, 0, 0], [0.7, 1.5, 0, 0]], float)
    sensor = Sensor(vertical_fov_deg=(-90.0, 90.0), horizontal_fov_deg=(-180.0, 180.0), range=(0.0, 10.0))
    weights = {"jerk": 0.1, "viewing_angle": 300, "boundary_tie": 1e4}
    weights |= dict.fromkeys(("safeguard_braking", "safeguard_view", "boundary_outer", "safe_side"), 0)
    tuning = Tuning(braking_acceleration=2.0, braking_margin=0.0, gate_width=0.5, look_intervals=24, weights=weights)
    problem = Problem(
        Vehicle(), (sensor,), tuning, start, waypoints, np.full(5, 0.8), 4, field, field, look,
        end_velocity=np.array([0.5, 1.5, 0]), free_end_velocity=True,
    )  # fmt: skip
    tunings = {
        "safety-led: always able to brake": replace(tuning, gate="off", weights=weights | {_BRAKING.name: 3000}),
        "perception-led: always in view": replace(tuning, gate="on"),
        "risk-aware: in view once it cannot brake": tuning,
    }
    solver = IpoptSolver([_BRAKING], compiled=False)  # three solves do not repay compiling
    problems = {name: replace(problem, tuning=tuning) for name, tuning in tunings.items()}
    return {name: (problem, solver.solve(problem, evaluations=300)) for name, problem in problems.items()}


def motions() -> Figure:
    figure, colours = Figure(figsize=(12, 5.6)), speed_colours(Vehicle().max_speed)
    grid = figure.subplots(2, 3, sharex="row", sharey="row", height_ratios=(2, 1))
    for (name, (problem, solution)), (above, below) in zip(three_ways().items(), grid.T, strict=True):
        trajectory, begins = solution.trajectory, solution.look_start or 0.0
        times, crossing = np.linspace(0, trajectory.duration, 300), trajectory.knot_times[problem.safe_pieces]
        samples = trajectory.sample(times)
        speed = np.linalg.norm(samples[:, 1, :3], axis=1)
        above.axhspan(0, 2, color="#e4e7ec", zorder=0)
        angles = 270 - np.degrees(_CONE), 270 + np.degrees(_CONE)
        above.add_patch(Wedge((_TARGET[0], _TARGET[1]), 5, *angles, color="#19c2b1", alpha=0.15, linewidth=0))
        by_speed(above, samples[:, 0, :2], speed, colours, 3)
        for text, place in (("visibility point", _TARGET[:2]), ("boundary point", (0, 0))):
            above.plot(*place, "o", color="#1d2433", markersize=4)
            above.annotate(text, tuple(place), (-7, 3), textcoords="offset points", ha="right", size=8)
        above.text(-5, 1.4, "unknown", color="#667085")
        above.text(0, -2.75, "it can be seen from here", color="#0e7c71", ha="center", size=8)
        above.set(title=name, xlim=(-5.3, 2), ylim=(-3, 1.8), aspect="equal", xlabel="x (m)")
        gate = np.where((times >= begins) & (times <= crossing), gate_values(problem, solution, times), -1)
        below.plot(times, speed, color="#667085", linewidth=1)
        draw_phases(below, np.column_stack([times, speed]), gate)
        below.axvline(crossing, color="#1d2433", linewidth=0.8, linestyle=":")
        below.set(xlabel=f"time (s); at the boundary after {crossing:.2f} s", ylim=(0, 1.1 * problem.vehicle.max_speed))
    grid[0, 0].set_ylabel("y (m)")
    grid[1, 0].set_ylabel("speed (m/s)")
    figure.colorbar(colours, ax=grid[0], shrink=0.7, pad=0.01, label="speed (m/s)")
    figure.legend(handles=phase_keys(), loc="outside lower center", ncols=3)
    return figure
