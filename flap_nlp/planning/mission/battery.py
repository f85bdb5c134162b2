"""When a battery is too low to fly on, by the time that the way home would take."""

from collections import deque

WINDOW, LEAST_WINDOW = 60.0, 10.0  # s over which the drain is measured, at most and at least
REPORT_PERIOD = 0.5  # s; readings that come sooner are passed over
SWAPPED = 0.2  # a rise in the share that means a fresh battery
DETOUR, LANDING_TIME = 1.5, 15.0  # on the time of the way home at top speed, and s for the landing


class Battery:
    """It should have the share `reserve` left after the landing. With None, it is never low."""

    def __init__(self, reserve: float | None) -> None:
        self._reserve = reserve
        self._readings: deque[tuple[float, float]] = deque()
        self.is_low = False  # which it stays, until it is swapped

    def report(self, time: float, share: float) -> None:
        readings = self._readings
        if readings and share > min(each for _, each in readings) + SWAPPED:
            readings.clear()
            self.is_low = False
        if not readings or time >= readings[-1][0] + REPORT_PERIOD:
            readings.append((time, share))
        while readings[0][0] < time - WINDOW:
            readings.popleft()

    def judge(self, time_home: float) -> None:
        """Set `is_low` if the reserve would be touched by a return that takes `time_home` seconds at top speed."""
        if self._reserve is None or not self._readings:
            return
        (then, before), (now, share) = self._readings[0], self._readings[-1]
        drain = max(before - share, 0.0) / (now - then) if now - then >= LEAST_WINDOW else 0.0  # a second
        self.is_low |= share - drain * (DETOUR * time_home + LANDING_TIME) <= self._reserve
