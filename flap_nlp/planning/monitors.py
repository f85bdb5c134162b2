"""The health of what the planner is told: whether scans come, and whether odometry can be believed."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.config.scene import MAX_COORDINATE
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.planning.search.polyline import length
from flap_nlp.trajectory import Array

SILENT_FRAMES, LEAST_SILENCE = 4, 0.5  # a sensor's periods, and s: longer with no scan, and there are none
STREAMING_STEPS = 3  # that must have had scans, for their end to be a fault and not a map made beforehand

STALE_ODOMETRY = 1.0  # s; an older state says nothing of the present
EARLY_STAMP = 0.25  # s that a stamp may be ahead of the clock, as when simulated time comes in coarse steps
FASTEST = 40.0  # m/s that any state may show, unless the vehicle's own top speed is over half of that
GREATEST_ACCELERATION = 10.0  # m/s^2 by which the velocity may change unnoticed between two states
VELOCITY_STEP = 1.5  # m/s; a greater change from one state to the next must be borne out by the positions
POSITION_STEP = 1.0  # m; a greater step that the velocity does not explain is a jump, which the map cannot follow


def longest_silence(period: float) -> float:
    """Return the seconds without a frame after which a sensor of this period counts as silent."""
    return max(SILENT_FRAMES * period, LEAST_SILENCE)


def fastest_credible(vehicle: Vehicle) -> float:
    """Return the greatest speed, in m/s, that a measured state is believed to show."""
    return max(FASTEST, 2 * vehicle.max_speed)


class ScanMonitor:
    """Tells whether scans are coming. It goes by the steps at which they arrive, so stamps may be on any clock."""

    def __init__(self, period: float) -> None:
        self._longest_gap = longest_silence(period)
        self._steps_with_scans = 0
        self._last_at = -math.inf  # s
        self._has_news = False
        self.is_absent = True  # whether no usable scan has come of late
        self.is_blank = False  # whether the last one missed what the map says it must see

    @property
    def has_ended(self) -> bool:
        """Whether scans were coming step after step, and no longer do."""
        return self.is_absent and self._steps_with_scans >= STREAMING_STEPS

    def note_scan(self, is_usable: bool) -> None:
        self._has_news = self._has_news or is_usable
        self.is_blank = not is_usable

    def note_step(self, time: float) -> None:
        if self._has_news:
            self._steps_with_scans += 1
            self._last_at = time
            self._has_news = False
        self.is_absent = time - self._last_at > self._longest_gap


class MeasuredState(NamedTuple):
    time: float  # s
    position: Array  # m
    velocity: Array  # m/s
    yaw: float | None  # rad


class OdometryMonitor:
    """Believes a measured state only if it can be true, given the clock, the vehicle and the states before it.

    One that is merely surprising is kept as a suspect, and is believed when a later one bears it out.
    """

    def __init__(self, vehicle: Vehicle, start_velocity: Array) -> None:
        self._top_speed = vehicle.max_speed
        self._fastest = fastest_credible(vehicle)
        self._commanded_velocity = start_velocity  # at the last step
        self._now: float | None = None  # s, of the last step
        self._suspect: MeasuredState | None = None
        self._before: MeasuredState | None = None  # the newest as it was at the last step
        self._has_jumped = False
        self.newest: MeasuredState | None = None  # that is believed
        self.fault = ""  # why the last state that came was not believed
        self.is_lost = False  # whether states come, and none says where the vehicle is now

    def report(self, state: MeasuredState) -> bool:
        """Take in a state. Return whether it is evidence that the body has been there."""
        last = self.newest
        if fault := self._impossibility(state):
            self.fault = fault
            return False
        if last is not None and state.time < last.time:
            if last.time - state.time < STALE_ODOMETRY:
                return False  # it was overtaken on its way
            last = self._before  # the newest must be on another clock
        is_jump = last is not None and not _follows(last, state)
        if (is_jump or self._has_odd_velocity(last, state)) and not self._bears_out_suspect(state, last):
            self.fault = "its position has jumped" if is_jump else "its positions do not bear out its velocity"
            if self._suspect is None or not _follows(self._suspect, state) or _is_old(self._suspect, state.time):
                self._suspect = state
            return False
        has_jumped = self._has_jumped or is_jump
        self.believe(state)
        self._has_jumped = has_jumped
        known_until = max(-math.inf if last is None else last.time, -math.inf if self._now is None else self._now)
        return not is_jump and (last is None or state.time < known_until + STALE_ODOMETRY)

    def believe(self, state: MeasuredState) -> None:
        """Take a state as true, whatever came before it."""
        self.newest = state
        self._suspect = None
        self._has_jumped = False
        self.fault = ""

    def note_step(self, time: float, commanded_velocity: Array) -> bool:
        """Judge the newest state by the clock of the steps. Return whether odometry has jumped since the last step."""
        is_new = self.newest is not self._before
        if self.newest is not None and self.newest.time > time + EARLY_STAMP:
            self.fault = f"its stamps are {self.newest.time - time:.1f} s ahead of the clock of the steps"
            self.newest = self._before
            self._has_jumped = False
        elif self.newest is not None and is_new and _is_old(self.newest, time):
            self.fault = _too_old(time - self.newest.time)
        self._now = time
        self._before = self.newest
        self._commanded_velocity = commanded_velocity
        self.is_lost = bool(self.fault) and not self._knows_position(time)
        has_jumped, self._has_jumped = self._has_jumped, False
        return has_jumped

    def _knows_position(self, time: float) -> bool:
        """Whether the newest state is fresh, and no suspect says that odometry has jumped since."""
        newest, suspect = self.newest, self._suspect
        return newest is not None and not _is_old(newest, time) and (suspect is None or _follows(newest, suspect))

    def _impossibility(self, state: MeasuredState) -> str:
        if np.abs(state.position).max() > MAX_COORDINATE:
            return f"its position is over {MAX_COORDINATE:g} m from the origin"
        if length(state.velocity) > self._fastest:
            return f"its speed is over {self._fastest:g} m/s"
        if self._now is not None and _is_old(state, self._now):
            return _too_old(self._now - state.time)
        return ""

    def _has_odd_velocity(self, last: MeasuredState | None, state: MeasuredState) -> bool:
        """Whether a state's velocity is far from the last one, from the commanded one, and from rest.

        With no recent state to judge by, any that is within the vehicle's top speed will do.
        """
        if (last is None or _is_old(last, state.time)) and length(state.velocity) <= self._top_speed:
            return False
        expected = [np.zeros(3), self._commanded_velocity, *([] if last is None else [last.velocity])]
        return min(length(state.velocity - velocity) for velocity in expected) > VELOCITY_STEP

    def _bears_out_suspect(self, state: MeasuredState, last: MeasuredState | None) -> bool:
        """Whether a state follows the suspect and, if its velocity is odd, has covered most of the way that implies."""
        suspect = self._suspect
        if suspect is None or state.time <= suspect.time or not _follows(suspect, state):
            return False
        if not self._has_odd_velocity(last, state):
            return True
        implied = state.velocity * (state.time - suspect.time)
        return length(state.position - suspect.position - implied) < length(implied) / 2


def _follows(earlier: MeasuredState, later: MeasuredState) -> bool:
    """Whether a vehicle could have got from one position to the other, at some share of the velocity that it had."""
    interval = min(abs(later.time - earlier.time), MAX_COORDINATE)
    reach = length(earlier.velocity) * interval + GREATEST_ACCELERATION * interval**2 / 2
    return length(later.position - earlier.position) <= POSITION_STEP + reach


def _is_old(state: MeasuredState, time: float) -> bool:
    return time - state.time > STALE_ODOMETRY


def _too_old(age: float) -> str:
    return f"the newest state is {age:.1f} s old by the clock of the steps"
