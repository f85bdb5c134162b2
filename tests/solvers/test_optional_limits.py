"""The limits that a vehicle may leave unset."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sample_problems import hall, near

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.formulation import Term
from flap_nlp.solvers import IpoptSolver, LbfgsSolver, Objective, load_problem, load_reference, save_problem

# By term: the vehicle's key, a value that binds on the hop below, and the quantity from (n, 4, 4) samples.
LIMITS = {
    "acceleration": ("max_acceleration", 0.8, lambda states: np.linalg.norm(states[:, 2, :3], axis=1)),
    "jerk_limit": ("max_jerk", 1.5, lambda states: np.linalg.norm(states[:, 3, :3], axis=1)),
    "yaw_rate": ("max_yaw_rate", 0.5, lambda states: np.abs(states[:, 1, 3])),
    "climb_speed": ("max_climb_speed", 0.3, lambda states: states[:, 1, 2]),
    "descent_speed": ("max_descent_speed", 0.3, lambda states: -states[:, 1, 2]),
    "vertical_acceleration": ("max_vertical_acceleration", 0.3, lambda states: np.abs(states[:, 2, 2])),
    "vertical_jerk": ("max_vertical_jerk", 0.5, lambda states: np.abs(states[:, 3, 2])),
}


@pytest.fixture(scope="module")
def lbfgs():
    return LbfgsSolver()


def hop(rise=1.0, limit_share=1.0, **limits):
    """From rest to rest, with a turn of 2 rad and a change of height."""
    problem = hall(safe_pieces=3, transition=0, look=False, voxel=0.5, limit_share=limit_share)
    problem.start[1:] = 0
    problem.waypoints[-1, 2:] = problem.start[0, 2:] + [rise, 2.0]
    return replace(problem, vehicle=Vehicle(**limits), free_end_yaw=False)


def peak(name, solution):
    return LIMITS[name][2](solution.trajectory.sample(np.linspace(0, solution.trajectory.duration, 500))).max()


@pytest.mark.parametrize("name", LIMITS)
def test_a_solve_keeps_to_its_share_of_the_limit(lbfgs, name):
    (key, limit, _), rise = LIMITS[name], -1.0 if name == "descent_speed" else 1.0
    assert peak(name, lbfgs.solve(hop(rise))) > 1.3 * limit
    assert peak(name, lbfgs.solve(hop(rise, 0.8, **{key: limit}))) == pytest.approx(0.8 * limit, rel=0.06)


def test_vertical_limits_leave_level_flight_alone(lbfgs):
    limited = lbfgs.solve(hop(0.0, max_vertical_acceleration=0.3, max_vertical_jerk=0.5))
    assert limited.trajectory.duration == pytest.approx(lbfgs.solve(hop(0.0)).trajectory.duration, rel=0.02)


def test_a_limit_on_descent_leaves_a_climb_alone(lbfgs):
    assert peak("climb_speed", lbfgs.solve(hop(max_descent_speed=0.3))) > 0.5


@pytest.mark.parametrize("name", LIMITS)
def test_only_a_limit_that_is_set_becomes_a_constraint(name):
    key, limit, quantity = LIMITS[name]
    solution = IpoptSolver(compiled=False).solve_constrained(
        hop(-1.0 if name == "descent_speed" else 1.0, **{key: limit})
    )
    assert solution.multipliers.keys() & LIMITS.keys() == {name}
    reached = quantity(solution.trajectory.sample(solution.times[name])).max()
    assert solution.status == "converged" and reached == pytest.approx(limit, abs=1e-4)


def test_an_unset_limit_changes_no_bit(lbfgs):
    problem = replace(hop(), durations=np.full(3, 0.05))
    point, results = near(Objective(problem)), []
    for weight in (0.0, 1e30):
        weighted = replace(problem, tuning=replace(problem.tuning, weights=dict.fromkeys(LIMITS, weight)))
        results.append([np.append(*cost(point)) for cost in (Objective(weighted), lbfgs.objective(weighted))])
    assert np.isfinite(results).all() and np.array_equal(*results)


def test_limits_are_saved_and_a_file_without_them_keeps_its_cost(lbfgs, tmp_path):
    problem = hop(**{key: limit for key, limit, _ in LIMITS.values()})
    save_problem(tmp_path / "limited.npz", problem)
    assert load_problem(tmp_path / "limited.npz").vehicle == problem.vehicle
    assert load_reference(tmp_path / "limited.npz").costs["jerk_limit"] > 0
    old = Path(__file__).parents[1] / "data" / "problems" / "wall-fused-04.npz"
    reference = load_reference(old)
    assert not reference.costs.keys() & LIMITS.keys()
    assert lbfgs.objective(load_problem(old))(reference.variables)[0] == pytest.approx(reference.cost, rel=1e-10)


def test_a_users_term_of_the_same_name_takes_the_place(tmp_path):
    own = [Term("acceleration", 7, lambda at: at.duration, "pieces", "linear")]
    save_problem(tmp_path / "own.npz", hop(), own)
    problem = load_problem(tmp_path / "own.npz")
    objective = Objective(problem, own)
    costs = objective.costs(objective.first_guess)
    assert costs["acceleration"] == pytest.approx(7 * problem.durations.sum())
    assert list(costs)[-10:] == ["heading", *list(LIMITS)[:5], "snap", "mover_clearance", *list(LIMITS)[5:]]
