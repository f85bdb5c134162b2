"""What a flight remembers of places: where looks have failed, and where obstacles closed a way."""

from collections import deque
from dataclasses import dataclass

from flap_nlp.planning.search.polyline import length
from flap_nlp.trajectory import Array

_MOST_PLACES = 64


@dataclass(eq=False)
class CountedPlace:
    place: Array  # (3,) m
    count: int = 1


class PlaceCounter:
    """Places, each with how often something happened within `reach` of it. The oldest are forgotten."""

    def __init__(self, reach: float) -> None:
        self._reach = reach
        self.places: deque[CountedPlace] = deque(maxlen=_MOST_PLACES)

    def count_at(self, place: Array) -> int:
        return sum(each.count for each in self._near(place))

    def note(self, place: Array) -> None:
        if near := self._near(place):
            near[0].count += 1
        else:
            self.places.append(CountedPlace(place))

    def _near(self, place: Array) -> list[CountedPlace]:
        return [each for each in self.places if length(each.place - place) < self._reach]
