"""Time that runs on steadily when its clock is set."""

import math
import time as clocks
from collections.abc import Callable

_LEAP = 0.5  # s by which a clock must gain on the wall between two readings to count as set
_SLIP = 0.05  # s that it may go back without that


class Timeline:
    """A clock's time, without its steps.

    A computer with no battery sets its clock when it finds a network, and a simulator starts its own again.

    Either would make the set-point leap along its trajectory. The timeline reads as the clock does, less such steps.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._time, self._wall = clock, -math.inf, 0.0
        self.offset = 0.0  # s, of the clock from the timeline

    def now(self) -> float:
        wall, time = clocks.monotonic(), self._clock() - self.offset
        passed = clocks.monotonic() - self._wall  # at most, wherever this thread was held up
        if math.isfinite(self._time) and not -_SLIP <= time - self._time <= passed + _LEAP:
            self.offset += time - (self._time + passed)
            time = self._time + passed
        self._time, self._wall = max(time, self._time), wall
        return self._time
