"""The dynamic obstacles (movers) that the planner knows of: those that it tracks, and those that its user reports."""

from dataclasses import replace
from functools import partial

import numpy as np

from flap_nlp.formulation.problem import Mover
from flap_nlp.mapping.occupancy import Sifter
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.tracking.tracker import Tracker

LATEST_FRAME = 1.0  # s; a stamp that is further from its step is on another clock
REPORT_LIFE = 2.0  # s for which reported movers last


class DynamicObstacles:
    """Times are the steps'. Scans that are stamped on another clock count as taken at the step that they came by."""

    def __init__(self, params: DerivedParameters) -> None:
        settings = params.settings
        self._tracker = Tracker(params.voxel) if settings.track_movers and settings.safety_check else None
        self._reported: list[Mover] = []
        self._reported_at = -np.inf
        self._newest_stamp: float | None = None  # of the scans since the last step
        self._clock_offset = 0.0  # s to add to a stamp

    def report(self, time: float, movers: list[Mover]) -> None:
        """Replace the user's last report."""
        self._reported_at = time
        self._reported = movers

    def sifter(self, stamp: float) -> Sifter | None:
        """Return what the map should pass a scan through, so that the tracker sees it; None if there is no tracker."""
        if self._tracker is None or not np.isfinite(stamp):
            return None
        self._newest_stamp = stamp if self._newest_stamp is None else max(stamp, self._newest_stamp)
        return partial(self._tracker.sift, stamp, self._reported_by(stamp + self._clock_offset))

    def note_step(self, time: float) -> None:
        if self._newest_stamp is not None:
            delay, self._newest_stamp = time - self._newest_stamp, None
            self._clock_offset = 0.0 if abs(delay) < LATEST_FRAME else delay

    def at(self, time: float) -> list[Mover]:
        tracked = self._tracker.movers(time - self._clock_offset) if self._tracker else []
        return tracked + self._reported_by(time)

    def _reported_by(self, time: float) -> list[Mover]:
        age = time - self._reported_at
        return [
            replace(
                mover, position=mover.position + age * mover.velocity, radius=mover.radius + abs(age) * mover.spread
            )
            for mover in (self._reported if abs(age) < REPORT_LIFE else ())
        ]
