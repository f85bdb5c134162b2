import numpy as np
import pytest
from grids import blobs, space_of, write
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree
from skimage.graph import MCP_Geometric

from flap_nlp.config import Sensor, Settings, Vehicle
from flap_nlp.mapping import OccupancyMap
from flap_nlp.mapping.chunks import CONFIRMED, RECORD
from flap_nlp.planning.context import PlanningContext, State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search import astar
from flap_nlp.planning.search.lattice import empty_lattice
from flap_nlp.planning.search.path_search import PathSearch, query_for
from flap_nlp.planning.search.route import Goal, Obstruction, Route
from flap_nlp.planning.search.router import Router
from flap_nlp.planning.search.weights import search_costs

STILL = np.zeros(3)
START, GOAL = np.array([1.0, 3.0, 1.5]), np.array([5.0, 3.0, 1.5])


def params(**settings):
    return DerivedParameters(Vehicle(), [Sensor()], Settings(**settings))


def begun(space, start=START, goal=GOAL, finder=None, **settings):
    finder = finder or PathSearch(params(**settings))
    finder.begin(query_for(space, params(**settings), start, STILL, goal), Goal(goal))
    return finder


def found(space, *ends, **options):
    return begun(space, *ends, **options).finish(space)


@pytest.mark.parametrize("seed", range(3))
def test_plain_costs_give_the_shortest_path_that_scikit_image_finds(seed):
    states = blobs(seed, count=25, kinds=(1,))
    start, goal = np.array([2, 2, 2]), np.array([22, 19, 15])
    states[:9, :9, :9] = states[40:, 34:, 26:] = -1
    passable = distance_transform_edt(states < 0) - 0.87 >= 2.3
    passable = (passable & np.pad(np.ones(np.array(states.shape) - 4, bool), 2))[::2, ::2, ::2]
    expected = MCP_Geometric(np.where(passable, 1.0, -1.0)).find_costs([start], [goal])[0][tuple(goal)] * 0.2

    free = dict.fromkeys(("crowding", "predicted", "entry", "entry_height"), 0.0)
    costs = search_costs(params())._replace(
        **free, slopes=np.zeros(2), tight=9.0, climb=1.0, descent=1.0, heuristic_weight=1.0
    )
    space, lattice = space_of(states), empty_lattice(256, 6)
    query = query_for(space, params(), start * 0.2 + 0.05, STILL, goal * 0.2 + 0.0500001)._replace(near=0.0)
    astar.begin(lattice, query)
    assert astar.advance(space, lattice, costs, query, 10**6, np.zeros(0, int)) == astar.Outcome.FOUND
    assert lattice.nodes["cost"][lattice.tally["last"][0]] == pytest.approx(expected, abs=1e-4)


def walled(gap, first=11):
    states = np.full((60, 40, 30), -1)
    states[30:32] = 1
    states[30:32, first : first + gap, first : first + gap] = -1
    return states


@pytest.mark.parametrize("first", [10, 11])
@pytest.mark.parametrize("gap", [5, 6, 7])
def test_a_gap_that_the_body_fits_is_found_wherever_the_nodes_fall(gap, first):
    states = walled(gap, first)
    points = found(space_of(states)).path.sampled(0.01)[1]
    centres = (np.argwhere(states == 1) + 0.5) * 0.1
    nearest = centres[KDTree(centres).query(points, 8)[1]]
    assert np.linalg.norm(np.maximum(np.abs(nearest - points[:, None]) - 0.05, 0), axis=2).min() > 0.19


@pytest.mark.parametrize("first", [10, 11])
def test_a_gap_that_it_does_not_fit_is_closed(first):
    assert found(space_of(walled(4, first))) is Obstruction.FENCE


def test_a_fence_little_wider_than_the_body_holds_a_route():
    for bottom in (1.0, 1.05, 1.1, 1.15):
        space = space_of(np.full((60, 40, 30), -1))._replace(fence=np.array([[0, 0, bottom], [6, 4, bottom + 0.5]]))
        ends = (np.array([x, 2, bottom + 0.25]) for x in (1, 5))
        assert np.abs(found(space, *ends).path.corners[:, 2] - bottom - 0.25).max() < 0.05


def test_a_search_that_pauses_finds_the_same_route(monkeypatch):
    monkeypatch.setattr("flap_nlp.planning.search.path_search.GREEDIER", 1.0)
    space, pauses = space_of(walled(10)), 0
    finder = begun(space)
    while (route := finder.advance(space, 20)) is None:
        pauses += 1
    assert pauses > 10
    assert np.array_equal(route.path.corners, found(space).path.corners)


def test_kept_clearances_equal_a_rebuild_after_the_map_changes():
    occupancy, kept = OccupancyMap(), PathSearch(params())
    assert found(write(occupancy, np.full((60, 40, 30), -1)), finder=kept).path.length == pytest.approx(4)
    space = write(occupancy, walled(10))
    again = found(space, finder=kept).path
    assert again.length > 4.5
    assert np.array_equal(again.corners, found(space).path.corners)


def test_a_camera_is_not_sent_straight_up_into_the_unknown():
    occupancy, start, goal = OccupancyMap(), np.array([0, 0, 1.0]), np.array([0, 0, 4.0])
    occupancy.clear_ball(start, 1.0)
    space = occupancy.view(np.array([[-6.0, -6, 0], [6, 6, 6]]))
    assert found(space, start, goal, price_slopes=False).path.length < 3.1
    assert found(space, start, goal).path.length > 4.4


def test_the_search_does_not_pay_for_a_distant_goal():
    occupancy, start, goal = OccupancyMap(), np.array([0, 0, 5.0]), np.array([900.0, 300, 5])
    occupancy.clear_ball(start, 1.0)
    space = occupancy.view(np.array([[-1e3, -1e3, 0], [1e3, 1e3, 100]]))
    route = begun(space, start, goal).advance(space, 2000)
    assert route.path.length == pytest.approx(np.linalg.norm(goal - start), rel=0.01)


def test_walls_round_either_end_are_proven_in_vast_bounds_and_named():
    states = np.ones((32, 32, 32), int)
    states[2:-2, 2:-2, 2:-2] = 0
    space = space_of(states)._replace(
        fence=np.array([[-1e3] * 3, [1e3] * 3]), inside=np.array([[-9999] * 3, [9999] * 3])
    )
    outside, inside = np.array([-3.0, 1, 1]), np.full(3, 1.6)
    assert found(space, outside, inside) is Obstruction.GOAL_WALLED_IN
    assert found(space, inside, outside) is Obstruction.START_WALLED_IN


def test_failed_looks_bar_a_route_without_proving_it_closed():
    states = walled(10)
    states[28:] = np.maximum(states[28:], 0)
    space, state, router, times = space_of(states), State.steady(START, 0.0), Router(params()), iter(range(0, 999, 2))

    def route():
        router.drop_route()
        moments = (PlanningContext(space, time, time, 0.05, state, True) for time in times)
        return next(filter(None, (router.route(now, Goal(GOAL)) for now in moments)))

    for _ in range(5):
        assert isinstance(route(), Route)
        router.failures.note(np.array([3.1, 1.6, 1.6]))
    assert route() is Obstruction.FAILED_LOOKS


def half_seen_wall(turn, has_ended):
    """A wall through (3, 3), turned about z. It has been seen for a metre each way, and perhaps to end there."""
    centres = (np.indices((60, 60, 30)).transpose(1, 2, 3, 0) + 0.5) * 0.1 - [3, 3, 0]
    normal, along = np.array([np.cos(turn), np.sin(turn), 0]), np.array([-np.sin(turn), np.cos(turn), 0])
    depth, aside = centres @ normal, np.abs(centres @ along)
    states = np.where((depth < 0) & (aside < 1), -1, 0)
    states[(np.abs(depth) < 0.07) & (aside < 1)] = 1
    if has_ended:
        states[(aside >= 1) & (aside < 1.4)] = -1
    return space_of(states), normal, along


@pytest.mark.parametrize("turn", [0, 0.4, 0.8])
def test_a_wall_is_taken_to_go_on_unless_it_was_seen_to_end(turn):
    def rounds_at(has_ended, **settings):
        space, normal, along = half_seen_wall(turn, has_ended)
        middle = np.array([3, 3, 1.5])
        points = found(space, middle - 1.5 * normal, middle + 1.5 * normal, **settings).path.sampled(0.02)[1] - middle
        return abs(points[np.abs(points @ normal).argmin()] @ along)

    assert rounds_at(False, surface_prior=False) < 1.7 < 2 < rounds_at(False)
    assert rounds_at(True) < 1.7


def large_wall(door):
    """24 m wide and 8 m high, across unknown space."""
    occupancy, cells = OccupancyMap(), np.indices((1, 240, 80)).reshape(3, -1).T + np.array([100, 0, 0])
    cells = cells[~(door & (cells[:, 1] < 8) & (cells[:, 2] < 8))]
    occupancy._revision += 1
    occupancy._set(cells, np.full(len(cells), CONFIRMED), np.zeros(len(cells), RECORD), np.zeros(3))
    return occupancy


def test_a_route_over_something_large_takes_few_steps_and_is_clear_of_it():
    space = large_wall(door=False).view(np.array([[0, 0, 0], [20, 24, 12.0]]))
    search, steps = begun(space, np.array([2, 12, 1.0]), np.array([18, 12, 1.0])), 1
    while (route := search.advance(space)) is None:
        steps += 1
    points = route.path.sampled(0.02)[1]
    assert steps < 25 and np.linalg.norm(points - points.clip([10, 0, 0], [10.1, 24, 8]), axis=1).min() > 0.2


def test_a_gap_that_the_coarse_search_steps_over_is_still_found():
    space = large_wall(door=True).view(np.array([[8, 0, 0], [12, 24, 8.0]]))
    route = found(space, np.array([9, 22, 6.3]), np.array([11, 22, 6.3]))
    assert isinstance(route, Route) and route.path.corners[:, 1].min() < 0.8
