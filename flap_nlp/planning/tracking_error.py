"""How far the vehicle is from where it was told to be."""

import statistics
from collections import deque
from typing import NamedTuple

from flap_nlp.planning.context import State, wrapped
from flap_nlp.planning.monitors import STALE_ODOMETRY, MeasuredState
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search.polyline import length
from flap_nlp.trajectory import Array, Trajectory

NOISE_SAMPLES, LEAST_NOISE_SAMPLES = 20, 3
NOISE_ALLOWANCE = 1.6  # times the median change of the error: 3.5 standard deviations of white noise
_MOST_COMMANDS = 2000  # that are remembered, for states that come late


class TrackingError(NamedTuple):
    """A measured state, less what was commanded at its time."""

    time: float  # s
    position: Array  # m
    velocity: Array  # m/s
    yaw: float  # rad
    is_excessive: bool  # whether the position's is beyond `settings.tracking_error`, odometry's noise aside
    is_sudden: bool  # whether that came all at once, as when odometry steps, and not as when the vehicle is pushed


class TrackingMonitor:
    """Compares each measured state with what was commanded at its time, which may be past."""

    def __init__(self, params: DerivedParameters, start: State) -> None:
        self._tolerance = params.tracking_tolerance
        self._start: State | None = start  # stands for all that was commanded, until there is a command
        self._commands: deque[Trajectory] = deque(maxlen=_MOST_COMMANDS)  # since the last restart
        self._compared: MeasuredState | None = None
        self._error: TrackingError | None = None  # of that state
        self._jitter: deque[float] = deque(maxlen=NOISE_SAMPLES)  # m, of the error between two states

    def note_command(self, trajectory: Trajectory) -> None:
        self._start = None
        self._commands.append(trajectory)
        while self._commands[0].start_time < trajectory.start_time - 2 * STALE_ODOMETRY:
            self._commands.popleft()

    def note_restart(self, time: float) -> None:
        """Forget the commands, since the vehicle was not following them. From now on it is compared with new ones."""
        self._start = None
        self._commands.clear()
        if self._error is not None:
            self._error = TrackingError(time, 0 * self._error.position, 0 * self._error.velocity, 0.0, False, False)

    def skip(self, measured: MeasuredState) -> None:
        """Leave out a state that the vehicle has already been started from."""
        self._compared = measured

    def error(self, time: float, measured: MeasuredState | None) -> TrackingError | None:
        """Return the newest error that is known, unless it is stale."""
        if measured is not None and measured is not self._compared:
            self._compared = measured
            if (commanded := self._commanded(measured.time)) is not None:
                self._error = self._compare(measured, commanded)
        return None if self._error is None or time - self._error.time > STALE_ODOMETRY else self._error

    def _commanded(self, time: float) -> State | None:
        """Return what was commanded at a time; None if that was before the last restart."""
        command = next((command for command in reversed(self._commands) if command.start_time <= time), None)
        return self._start if command is None else State.on(command, time)

    def _compare(self, measured: MeasuredState, commanded: State) -> TrackingError:
        position = measured.position - commanded.position
        velocity = measured.velocity - commanded.velocity
        yaw = 0.0 if measured.yaw is None else wrapped(measured.yaw - commanded.yaw)
        last = self._error
        if last is None:
            step = length(position)
        elif measured.time - last.time > STALE_ODOMETRY:
            step = 0.0  # it has had time to be pushed there
        else:
            step = length(position - last.position - velocity * (measured.time - last.time))  # no velocity explains it
            if measured.time > last.time:
                self._jitter.append(step)
        allowed = self._tolerance + self._noise()
        is_excessive = length(position) > allowed
        return TrackingError(measured.time, position, velocity, yaw, is_excessive, is_excessive and step > allowed)

    def _noise(self) -> float:
        """Return the metres of an error that may be the odometry's own noise."""
        return NOISE_ALLOWANCE * statistics.median(self._jitter) if len(self._jitter) >= LEAST_NOISE_SAMPLES else 0.0
