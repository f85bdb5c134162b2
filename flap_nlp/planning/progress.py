"""Whether a flight is getting anywhere, and how often its dead ends have been doubted."""

import numpy as np

from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search.memory import PlaceCounter
from flap_nlp.planning.search.polyline import length
from flap_nlp.planning.viewpoint.leg import Leg
from flap_nlp.trajectory import Array

FRUITFUL = 0.12  # a look that resolves this share of the cells that block the route is progress


class Progress:
    """Of the flight to one place."""

    def __init__(self, params: DerivedParameters) -> None:
        self._params = params
        self._made_at: float | None = None  # s
        self._shortest = np.inf  # m, of the routes since the last fruitful look
        self._judged: Leg | None = None
        self._doubts = 0
        self._doubted_at = np.inf  # m from the goal
        self._goal: Array | None = None  # m, where it was when patience was last renewed for it
        self.rounds_of_looking = 0  # again, after a verdict

    def renew_patience(self) -> None:
        self._made_at = None

    def note_goal(self, place: Array) -> None:
        """Hear that the goal has moved a little. A vehicle that follows one which keeps moving has not stalled."""
        if self._goal is None or length(place - self._goal) > self._params.tube:
            self._goal = place
            self.renew_patience()

    def has_stalled(self, time: float, route_length: float) -> bool:
        """Whether the patience has run out since the route last grew shorter or a look showed something."""
        if self._made_at is None or route_length < self._shortest - self._params.tube:
            self._made_at, self._shortest = time, route_length
        return time - self._made_at > self._params.patience

    def judge_look(self, now: PlanningContext, leg: Leg | None, is_over: bool, failures: PlaceCounter) -> None:
        """Count a look as progress or, if it is over, as a failure at its place."""
        if leg is None or leg.blockers is None or leg.entry is None or leg is self._judged:
            return
        if leg.blockers.resolved(now.space) > FRUITFUL:
            self._judged, self._made_at, self._shortest = leg, now.time, np.inf
        elif is_over:
            self._judged = leg
            failures.note(leg.route.path.at(leg.entry))

    def count_dead_end(self, distance_left: float) -> int:
        """Count one more, and return how many there have been. Getting a horizon nearer to the goal clears them."""
        if distance_left < self._doubted_at - self._params.horizon:
            self._doubts, self._doubted_at = 0, distance_left
        self._doubts += 1
        return self._doubts
