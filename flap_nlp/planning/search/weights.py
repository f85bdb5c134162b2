"""What the search charges a given vehicle with given sensors. Each cost is on top of 1 for a metre of route."""

import math

import numpy as np

from flap_nlp.mapping.distance import MAX_REACH
from flap_nlp.mapping.space import UNKNOWN_PAD
from flap_nlp.planning.parameters import SLACK, DerivedParameters, given_or
from flap_nlp.planning.search.costs import SearchCosts
from flap_nlp.trajectory import Array

# For `search_costs`
ROOMY_MARGIN = 4.0  # cells beyond the radius; with less, a curve at speed does not fit
ROOMY_TIME = 0.06  # s at top speed, if that is more: the space close beside an obstacle is seen only from nearby
CROWDING_COST = 0.45  # at the least passable clearance
PREDICTED_COST = 15.0  # in unknown space, where a surface that has been seen is taken to go on
PREDICTED_REACH = 22.0  # cells from the middle of a seen patch of it, at which that guess has faded
HEADING_MEMORY = 12.0  # cells over which a route's direction, and so its slope, is averaged
HEURISTIC_WEIGHT = 1.25  # a tenth of the nodes, for routes a few percent longer
TIGHT_DEPTH = 1.9  # cells under the radius; a node's offset and the pad of a whole cell can hide this much room
NARROW_COST, BLIND_NARROW_COST = 15.0, 60.0  # cells of detour that avoid a narrow passage, and each unseen node in one
LAST_RESORT = 3000.0  # cells; the first of those with no safety check, where a gap is more often a trap than a door

# For `slope_costs`
UNKNOWN_COST = 0.1  # so that seen space wins a tie
NARROW_VIEW_COST = 0.7  # for a view that must sweep to see the route's tube
STEEP_COST, MOST_STEEP_COST = 8.0, 5.0  # for each rad of slope beyond the view, and at most
VIEWING_SHARE, FARTHEST_VIEWING = 0.8, 4.0  # of the range, and m at most: from where a route's tube is usually seen
CRUISING_LEAN = 0.1  # of the greatest tilt, that steady flight can lend to the view. Any sensor sees along so much.
UPRIGHT = 1.5  # rad; a view that reaches this elevation sees straight up
_SLOPES = 81  # entries in the table


def _roomy(params: DerivedParameters) -> float:
    """Return the clearance, in metres, under which a route pays for crowding an obstacle."""
    return params.radius + max(ROOMY_MARGIN * params.voxel, ROOMY_TIME * params.speed)


def clearance_reach(params: DerivedParameters) -> int:
    """Return the cells at which the search's clearances level off: far enough to price crowding."""
    beyond = max(params.safe_distance, _roomy(params))
    return min(math.ceil(beyond / params.voxel + UNKNOWN_PAD + 1), MAX_REACH)


def prediction(params: DerivedParameters) -> tuple[float, float]:
    """Return how far along a seen surface it is taken to go on, and how far from it that matters, both in cells."""
    return PREDICTED_REACH if params.settings.surface_prior else 0.0, params.passable / params.voxel + 1


def search_costs(params: DerivedParameters) -> SearchCosts:
    settings, voxel, symbols = params.settings, params.voxel, params.symbols
    slopes = slope_costs(params) if settings.price_slopes else np.zeros(2)
    sines = np.linspace(-1, 1, len(slopes))
    per_height = HEURISTIC_WEIGHT * (1 + slopes) / np.maximum(np.abs(sines), 1e-9)
    entry = given_or(settings.entry_price, symbols.entry_price * voxel)
    entry_height = given_or(settings.entry_height_price, symbols.entry_height_price)
    return SearchCosts(
        radius=params.radius,
        passable=params.passable,
        tight=tightest_clearance(params),
        tight_room=SLACK / 2 * voxel,
        narrow=(NARROW_COST if settings.safety_check else LAST_RESORT) * voxel,
        blind_narrow=BLIND_NARROW_COST * voxel,
        roomy=max(min(_roomy(params), MAX_REACH * voxel), params.passable + voxel),
        crowding=CROWDING_COST if settings.price_crowding else 0.0,
        slopes=slopes,
        predicted=PREDICTED_COST,
        entry=entry if settings.entry_penalty else 0.0,
        entry_height=entry_height if settings.entry_penalty else 0.0,
        memory=HEADING_MEMORY * voxel,
        climb=float(per_height[sines > 0].min()),
        descent=float(per_height[sines < 0].min()),
        heuristic_weight=HEURISTIC_WEIGHT * (1 + float(slopes.min())),
    )


def tightest_clearance(params: DerivedParameters) -> float:
    """Return the least clearance, by whole cells, at which the close measure may still find room for the body."""
    return max(params.radius - TIGHT_DEPTH * params.voxel, 0.0) if params.settings.tight_margins else params.passable


def slope_costs(params: DerivedParameters) -> Array:
    """Return the extra cost of a metre of unknown space, by the sine of its slope from -1 to 1."""
    slope = np.arcsin(np.linspace(-1, 1, _SLOPES))
    lean = CRUISING_LEAN * params.tilt / params.sluggishness
    costs = []
    for fov in params.fovs:
        spread = math.atan2(params.tube, VIEWING_SHARE * min(fov.far, FARTHEST_VIEWING))  # of the route's tube
        middle = (fov.high + fov.low) / 2
        half = lean + max((fov.high - fov.low) / 2 - spread, 0.0)
        low = -math.pi if fov.low < -UPRIGHT else middle - half
        high = math.pi if fov.high > UPRIGHT else middle + half
        beyond = np.maximum(np.maximum(low - slope, slope - high), 0)
        narrowness = max(1 - fov.height / (2 * spread), 0)
        steepness = params.sluggishness * np.minimum(STEEP_COST * beyond, MOST_STEEP_COST)
        costs.append(UNKNOWN_COST + NARROW_VIEW_COST * narrowness + steepness)
    return np.min(costs, axis=0)
