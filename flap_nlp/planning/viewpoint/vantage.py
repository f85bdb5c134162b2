"""Where to look from: a place on the route or, where that has no chance or has failed, one off it."""

from typing import NamedTuple

import numpy as np

from flap_nlp.mapping.space import Space
from flap_nlp.planning.context import State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search.path_search import ReachableSet
from flap_nlp.planning.search.polyline import Polyline, norms
from flap_nlp.planning.viewpoint.blockers import Blockers

STATIONS, GOOD_STATION = 8, 0.8  # places on the route that are tried, and the share of the best view that will do
TIME_TO_AIM = 0.35  # s that a vehicle needs before a look can begin
HOPELESS = 0.05  # a place that sees less than this share of the blocking cells is no vantage
MOST_VANTAGES = 120  # places off the route that are tried


class Station(NamedTuple):
    along: float  # m
    best_score: float  # the greatest share of the blockers that any place on the route sees


def station_on_route(
    space: Space, params: DerivedParameters, path: Polyline, blockers: Blockers, state: State, boundary: float
) -> Station:
    """Return the first place before the boundary that sees nearly as much as any."""
    nearest = min(TIME_TO_AIM * state.speed, boundary)
    stations = nearest + np.arange(STATIONS) * ((boundary - nearest) / STATIONS)
    scores = blockers.scores(space, params, path.at(stations))
    best = float(scores.max())
    return Station(float(stations[(scores >= GOOD_STATION * best).argmax()]), best)


def way_to_vantage(
    space: Space,
    params: DerivedParameters,
    reachable: ReachableSet,
    blockers: Blockers,
    state: State,
    entry: float,
    failures: int,
    rng: np.random.Generator,
) -> Polyline | None:
    """Return the way to a safe place that sees much of the blocking cells, for little extra flying.

    Each failed look makes the choice wider and more random.
    """
    reach = entry + params.transition_length * (1 + failures / 2)
    nodes, places, costs = reachable.spread(space, state.position, state.velocity / params.speed, reach)
    distance = norms(places - blockers.centre)
    usable = np.flatnonzero((distance < params.range) & (distance > params.tube + params.braking_margin))
    if not len(usable):
        return None
    usable = rng.permutation(usable)[:MOST_VANTAGES]
    scores = blockers.scores(space, params, places[usable])
    extra = np.maximum(costs[usable] + distance[usable] - entry, 0) / params.transition_length
    best = int((scores**2 / (1 + extra) * rng.uniform(1 / max(failures, 1), 1, len(usable))).argmax())
    return None if scores[best] < HOPELESS else reachable.way_to(space, int(nodes[usable[best]]))
