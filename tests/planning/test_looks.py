import numpy as np
import pytest
from grids import space_of
from missions import solver

from flap_nlp.config import Sensor, Settings, Vehicle
from flap_nlp.mapping.fields import distance_fields
from flap_nlp.planning.context import State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.problem.posing import pose_problem
from flap_nlp.planning.search.deform import deform_path
from flap_nlp.planning.search.polyline import Polyline, unit
from flap_nlp.planning.search.route import Goal, Route, find_blockage
from flap_nlp.planning.search.router import Router
from flap_nlp.planning.viewpoint.aim import aim_at_blockers
from flap_nlp.planning.viewpoint.blockers import Blockers
from flap_nlp.planning.viewpoint.boundary import boundary_normal
from flap_nlp.planning.viewpoint.leg import lay_out


def route_through(*corners):
    return Route(Polyline(corners), Goal(np.array(corners[-1], float)))


CAMERA = DerivedParameters(Vehicle(), [Sensor()], Settings())
ROUTE = route_through([0.5, 2, 1.5], [5.5, 2, 1.5])


def unknown_beyond(x):
    states = np.full((60, 40, 30), -1)
    states[x:] = 0
    return states


@pytest.mark.parametrize("normal", [[-1, 0, 0], [-1, 1, 0], [-2, 0, -1], [0, 0, 1]])
def test_the_boundary_plane_faces_safe_space(normal):
    normal, middle = unit(np.array(normal, float)), np.array([3, 2, 1.5])
    centres = (np.moveaxis(np.indices((60, 40, 30)), 0, -1) + 0.5) * 0.1
    space, point = space_of(np.where((centres - middle) @ normal > 0, -1, 0)), middle + 0.4 * normal
    fields = distance_fields(space, point - 1, point + 1, CAMERA.field_reach)
    assert boundary_normal(fields, point, 0.3, np.zeros(3), 7) @ normal > 0.98


def test_a_vantage_behind_a_wall_or_out_of_range_sees_nothing():
    states = unknown_beyond(40)
    states[32:34, 26:] = 1
    space = space_of(states)
    blockers = Blockers.of(space, CAMERA, ROUTE.path, find_blockage(space, CAMERA, ROUTE, 0, 5)[0])
    eyes = np.array([[2.5, 2, 1.5], [2.9, 3.7, 1.5], [0.5, 2, 1.5], [4.0, 2, 0.05]])
    ahead, hidden, distant, below = blockers.visibility(space, CAMERA, eyes)[0] @ blockers.weights
    assert ahead > 0.8
    assert max(hidden, distant, below) < 0.1


def test_only_a_narrow_view_is_swept_and_slowly_enough_to_miss_no_cell():
    space, vantage = space_of(unknown_beyond(40)), np.array([2.0, 2, 1.5])
    planar = DerivedParameters(
        Vehicle(), [Sensor(vertical_fov_deg=(-0.1, 0.1), horizontal_fov_deg=(-180, 180))], Settings()
    )
    blockers = Blockers.of(space, CAMERA, ROUTE.path, 3.2)
    wide, narrow = (aim_at_blockers(space, d, vantage, vantage, blockers, vantage).look for d in (CAMERA, planar))
    assert not wide.sweep.any()
    assert narrow.sweep[2] > 0.3
    assert 2 * narrow.sweep[2] / (narrow.duration * 20) < 0.1


def test_a_route_swerves_round_what_it_grazes_but_not_round_what_it_meets():
    states = np.full((60, 40, 30), -1)
    states[25:35, 22:] = 0
    space = space_of(states)
    bent = deform_path(space, CAMERA, ROUTE, find_blockage(space, CAMERA, ROUTE, 0, 5)[0])
    assert find_blockage(space, CAMERA, bent, 0, 6) == (None, None)
    assert np.array_equal(bent.path.corners[[0, -1]], ROUTE.path.corners)
    space = space_of(unknown_beyond(30))
    assert deform_path(space, CAMERA, ROUTE, find_blockage(space, CAMERA, ROUTE, 0, 5)[0]) is None


@pytest.mark.parametrize("reach", [0.0, 1e-9, 0.01, 0.3])
@pytest.mark.parametrize("doubles_back", [False, True])
def test_a_route_of_no_length_or_one_that_doubles_back_still_makes_a_problem(reach, doubles_back):
    space, start = space_of(unknown_beyond(30)), np.array([2.7, 2, 1.5])
    state, route = (
        State.steady(start, 0.0),
        route_through(start, start + np.array([reach, 0, 0]), *[start] * doubles_back),
    )
    leg = lay_out(space, CAMERA, Router(CAMERA), route, state, np.random.default_rng(0))
    assert leg.aim is not None
    assert np.isfinite(solver().solve(pose_problem(space, CAMERA, leg, state)).cost)
