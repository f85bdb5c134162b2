"""How much of its mission a failed flight completed, measured along the shortest way through the true world."""

from itertools import pairwise

import numpy as np
from skimage.graph import MCP_Geometric

from flap_nlp.config.scene import Mission
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

MOST_NODES = 150_000
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T


class Distances:
    """The distance left to each of a mission's goals, on a grid of a body radius or as coarse as it must be."""

    def __init__(self, world: World, mission: Mission, radius: float) -> None:
        low, high = world.bounds
        self._low, self._cell = low, radius
        while np.prod(np.ceil((high - low) / self._cell)) > MOST_NODES:
            self._cell *= 1.1
        self._shape = np.ceil((high - low) / self._cell).astype(int)
        nodes = low + (np.indices(self._shape).reshape(3, -1).T + 0.5) * self._cell
        # With half a diagonal of clearance at each node, no step crosses a wall, however thin.
        is_open = world.clearance(nodes, fence=False).reshape(self._shape) >= 0.87 * self._cell
        self._places = np.array([mission.start, *mission.waypoints, mission.goal])
        self._fields = []
        for goal in self._places[1:]:
            sources = [tuple(node) for node in self._round(goal[None])[0] if is_open[tuple(node)]]
            search = MCP_Geometric(np.where(is_open, self._cell, -1.0))
            self._fields.append(search.find_costs(sources)[0] if sources else np.full(self._shape, np.inf))

    def completion(self, path: Array) -> float:
        """The greatest share of the way that any point of the path has behind it."""
        done, total, on_course = 0.0, 0.0, True
        for field, (start, goal) in zip(self._fields, pairwise(self._places), strict=True):
            points = np.vstack([start, path])
            left = field[tuple(self._round(points).T)].min(axis=0)
            straight = np.linalg.norm(points - goal, axis=1)
            left = left if np.isfinite(left[0]) else straight  # the grid finds no way
            total += left[0]
            arrivals = np.flatnonzero(straight[1:] < 0.2)
            if on_course:
                done += left[0] - (0 if len(arrivals) else left.min())
            on_course = on_course and bool(len(arrivals))
            path = path[arrivals[0] :] if on_course else path
        return float(done / total) if total else 0.0

    def _round(self, points: Array) -> np.ndarray:
        """(n, 8, 3): the nodes round each point."""
        first = np.floor((points - self._low) / self._cell - 0.5).astype(int)
        return np.clip(first[:, None] + _CORNERS, 0, self._shape - 1)
