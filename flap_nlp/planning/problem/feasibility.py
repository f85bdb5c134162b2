"""Moving a problem's boundary point and temporary end to where they have the clearance that it asks for.

A route may pass nearer to obstacles and unknown space than the optimiser is asked to keep. A penalty that cannot be
escaped only buys haste, and the same problem with hard constraints has no solution.

A start that lacks its clearance is left so. With less margin there, each plan would lead to the next such start.
"""

from dataclasses import replace

import numpy as np

from flap_nlp.formulation.problem import Grid, Problem
from flap_nlp.planning.context import YAW
from flap_nlp.planning.parameters import SLACK, DerivedParameters
from flap_nlp.planning.search.polyline import norms
from flap_nlp.trajectory import Array

MOST_MOVE = 3  # nodes along each axis, by which a place is moved


def with_clear_places(params: DerivedParameters, problem: Problem, ends_at_goal: bool) -> Problem:
    """Return a problem whose boundary point and end have their clearance, if a place near by has. A goal stays."""
    tuning, look, waypoints = problem.tuning, problem.look, problem.waypoints.copy()
    has_transition, least = problem.safe_pieces < len(waypoints), tuning.safe_distance + SLACK * params.voxel
    if look is not None and has_transition:
        point = _nearest_node(problem.safe_field, look.boundary_point, least, tuning.boundary_distance)
        look = replace(look, boundary_point=point, target=look.target + look.follow * (point - look.boundary_point))
    if not ends_at_goal:
        field = problem.obstacle_field if has_transition else problem.safe_field
        waypoints[-1, :YAW] = _nearest_node(field, waypoints[-1, :YAW], least, np.inf)
    return replace(problem, look=look, waypoints=waypoints)


def _nearest_node(field: Grid, point: Array, least: float, most: float) -> Array:
    """Return the node nearest to a point whose value is from `least` to `most`; the point if none is near."""
    own = np.rint((point - field.origin) / field.voxel).astype(np.int64)
    low, high = np.maximum(own - MOST_MOVE, 0), np.maximum(own + MOST_MOVE + 1, 0)
    values = field.values[tuple(map(slice, low, high))]
    places = field.origin + (low + np.argwhere((least <= values) & (values <= most))) * field.voxel
    return places[norms(places - point).argmin()] if len(places) else point
