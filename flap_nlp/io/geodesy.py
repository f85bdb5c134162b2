"""Places on the globe, and the metres between near ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from flap_nlp.errors import InputError

EARTH_RADIUS = 6378100.0  # m, of ArduPilot's sphere. PX4's is smaller, by a millimetre in each metre
HIGHEST = 1e5  # m, above or below the sea


class Place(NamedTuple):
    latitude: float  # degrees
    longitude: float  # degrees
    altitude: float  # m above the sea

    def east_north(self, latitude: float, longitude: float, radius: float = EARTH_RADIUS) -> tuple[float, float]:
        """Return the metres east and north from here to a place within a few kilometres, on an autopilot's sphere."""
        across = math.remainder(longitude - self.longitude, 360) * math.cos(math.radians(latitude + self.latitude) / 2)
        return math.radians(across) * radius, math.radians(latitude - self.latitude) * radius


def checked_place(numbers: Sequence[float], what: str) -> Place:
    """Return a latitude, a longitude and an altitude as a place, or raise `InputError`."""
    if len(numbers) != 3 or not all(abs(each) <= most for each, most in zip(numbers, (90, 180, HIGHEST), strict=True)):
        raise InputError(f"{what} must be a latitude, a longitude and an altitude, not {list(numbers)!r:.80}")
    return Place(*map(float, numbers))
