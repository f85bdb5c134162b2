"""Where the dynamic obstacles (movers) will be, and the check of a trajectory against that."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flap_nlp.formulation.problem import Mover
from flap_nlp.trajectory import Array, Trajectory

SAMPLE_TIME = 0.04  # s at most between the moments that are compared
# A forecast is surest about what comes soonest, and a later encounter leaves time to plan again. So when no way is
# clear, room that is lacking counts for less the later it is: by a factor of e in this time.
URGENCY = 1.0  # s
SPEEDING_UP = 1.1  # on the vehicle's speed at a sample, and with 1 m/s more, for the moments round it


class Encounter(NamedTuple):
    """The closest that a trajectory comes to any mover."""

    room: float  # m between the two surfaces, at least; under 0 they may touch, and it is `weighed`
    time: float  # s
    mover: Mover


class Forecast:
    """Movers as they are at `time`, for a body of `radius`. It is false when there are none."""

    def __init__(self, movers: Sequence[Mover] = (), time: float = 0.0, radius: float = 0.0) -> None:
        self.movers, self.time, self._radius = tuple(movers), time, radius

    def __bool__(self) -> bool:
        return bool(self.movers)

    def times(self, end: float) -> Array:
        """Return the moments, from the forecast's own time to `end`, at which a trajectory is compared with it."""
        return np.linspace(self.time, max(end, self.time), math.ceil(max(end - self.time, 0) / SAMPLE_TIME) + 1)

    def rooms(self, times: Array, places: Array) -> Array:
        """Return the metres between each mover and a body at (..., times, 3) places, as (movers, ..., times)."""
        ahead, rooms = times - self.time, []
        for mover in self.movers:
            away = places - (mover.position + ahead[:, None] * mover.velocity)
            beyond_ends = np.maximum(np.abs(away[..., 2]) - mover.height / 2, 0)
            distance = np.sqrt(away[..., 0] ** 2 + away[..., 1] ** 2 + beyond_ends**2)
            rooms.append(distance - (self._radius + mover.radius + mover.spread * ahead))
        return np.array(rooms)

    def weighed(self, times: Array, rooms: Array) -> Array:
        """Return rooms at some times, with what is lacking discounted by how late it comes. Signs stay as they are."""
        return np.where(rooms < 0, rooms * np.exp((self.time - times) / URGENCY), rooms)

    def closest(self, trajectory: Trajectory, end: float) -> Encounter:
        """Return the closest approach until `end`, between samples too. The vehicle rests after the trajectory."""
        times = self.times(end)
        states = trajectory.sample(times, 1)[..., :3]
        speeds = SPEEDING_UP * np.linalg.norm(states[:, 1], axis=1) + 1
        closing = speeds + np.array([[math.hypot(*mover.velocity) + mover.spread] for mover in self.movers])
        rooms = self.weighed(times, self.rooms(times, states[:, 0]) - closing * SAMPLE_TIME / 2)
        mover, moment = np.unravel_index(rooms.argmin(), rooms.shape)
        return Encounter(float(rooms[mover, moment]), float(times[moment]), self.movers[mover])

    def room(self, trajectory: Trajectory, end: float) -> float:
        """Return the least distance between the body and any mover until `end`; under 0 they may touch."""
        return self.closest(trajectory, end).room if self.movers else math.inf
