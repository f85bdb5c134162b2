"""The places that a problem cannot move have the clearance that it asks for. SciPy reads the fields."""

import numpy as np
import pytest
from grids import space_of
from scipy.ndimage import map_coordinates

from flap_nlp.config import Sensor, Settings, Vehicle
from flap_nlp.planning.context import State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.problem.feasibility import with_clear_places
from flap_nlp.planning.problem.posing import pose_problem
from flap_nlp.planning.search.polyline import Polyline
from flap_nlp.planning.search.route import Goal, Route
from flap_nlp.planning.search.router import Router
from flap_nlp.planning.viewpoint.leg import lay_out


def read(field, point):
    return map_coordinates(field.values, ((point[:3] - field.origin) / field.voxel)[:, None], order=1)[0]


def posed(states, start, goal, **settings):
    """A straight route's problem, before and after."""
    space, params = space_of(states), DerivedParameters(Vehicle(), [Sensor()], Settings(**settings))
    route, state = Route(Polyline([start, goal]), Goal(np.array(goal))), State.steady(start, 0.0)
    leg = lay_out(space, params, Router(params), route, state, np.random.default_rng(0))
    problem = pose_problem(space, params, leg, state)
    return problem, with_clear_places(params, problem, leg.guide.ends_at_goal)


def room(kind):
    """Free space, with unknown or occupied cells from y = 3 m on."""
    states = np.full((120, 60, 30), -1)
    states[:, 30:] = kind
    return states


def test_the_boundary_point_of_a_route_that_grazes_unknown_space_gets_its_clearance():
    before, after = posed(room(0), [1.0, 2.0, 1.5], [11.0, 4.5, 1.5], skirt_unknown=False)
    assert read(before.safe_field, before.look.boundary_point) < before.tuning.safe_distance
    assert read(after.safe_field, after.look.boundary_point) >= after.tuning.safe_distance == pytest.approx(0.3)
    assert np.linalg.norm(after.look.boundary_point - before.look.boundary_point) < 0.15
    assert np.array_equal(after.look.target, before.look.target)


def test_the_papers_boundary_point_lies_in_its_band_and_takes_the_visibility_point_along():
    before, after = posed(room(0), [2.0, 1.0, 1.5], [2.0, 5.5, 1.5], preset="paper")
    assert after.tuning.safe_distance <= read(after.safe_field, after.look.boundary_point) + 1e-6
    assert read(after.safe_field, after.look.boundary_point) <= after.tuning.boundary_distance + 1e-6
    moved = after.look.boundary_point - before.look.boundary_point
    assert moved.any() and after.look.target - before.look.target == pytest.approx(moved)


def test_a_plan_that_is_cut_off_beside_a_wall_ends_clear_of_it_but_a_goal_is_never_moved():
    before, after = posed(room(1), [0.5, 2.0, 1.5], [11.5, 3.1, 1.5])
    assert read(before.safe_field, before.waypoints[-1]) < 0.3 <= read(after.safe_field, after.waypoints[-1])
    _, after = posed(room(1), [1.0, 1.0, 1.5], [4.0, 2.68, 1.5])
    assert after.waypoints[-1, :3] == pytest.approx([4.0, 2.68, 1.5])


def test_a_goal_just_beyond_the_horizon_in_unknown_space_is_not_posed_as_safe():
    states = np.full((120, 60, 30), -1)
    states[85:] = 0
    _, problem = posed(states, [0.5, 3.0, 1.5], [9.2, 3.0, 1.5])
    assert all(read(problem.safe_field, point) >= 0.29 for point in problem.waypoints[: problem.safe_pieces])
