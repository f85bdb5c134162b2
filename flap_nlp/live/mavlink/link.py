"""What carries a runtime's commitment to an autopilot, for as long as the pilot leaves it the control."""

import logging
import math
import threading
import time as clocks
from collections.abc import Iterator
from contextlib import contextmanager

from typing_extensions import Self

from flap_nlp.config.steps import HIGHEST_TAKE_OFF
from flap_nlp.errors import InputError
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.mavlink import manoeuvres
from flap_nlp.live.mavlink.autopilot import SYSTEMS, Autopilot
from flap_nlp.live.mavlink.errands import ErrandRunner
from flap_nlp.live.mavlink.feed import OdometryFeed
from flap_nlp.live.mavlink.firmware import PX4
from flap_nlp.live.mavlink.ground_station import GroundStation
from flap_nlp.live.mavlink.halting import GRACE
from flap_nlp.live.mavlink.rates import STATE_RATE
from flap_nlp.live.mavlink.registration import COMPARED_TIME, Registration
from flap_nlp.live.mavlink.restrictions import Restrictions
from flap_nlp.live.mavlink.setpoints import EVERYTHING, SPACING, Setpoints
from flap_nlp.live.mavlink.status_text import StatusText
from flap_nlp.live.mavlink.telemetry import EAST_NORTH_UP, Fix
from flap_nlp.live.runtime import LONGEST_STOP, Runtime, Snapshot

PERIOD = 0.05  # s between tables, unless a step of the planner or a reset comes sooner

_log = logging.getLogger(__name__)


class Link:
    """Streams a `runtime`'s set-points to an `autopilot`.

    It has control while the vehicle is in the air in Guided or Offboard mode, and the two frames are related.

    The runtime's setup must come from `autopilot.fit`. Odometry and frames go to the runtime, not to the link. Unless
    `accept_drift`, the vehicle stops and loses its goal while the autopilot's estimate drifts too fast.

    The runtime is kept within the autopilot's fence, and its status is sent as text. `ground_station` is the id of the
    one system whose orders it carries out.

    The autopilot begins a mission's take-off, if the link `may_arm` it, and ends its landing. With `is_aloft` it does
    neither, for a simulator that flies a scene above its own ground. Raises `InputError` if the setup is beyond the
    autopilot's limits, or the ground station's id is not from 1 to 255.
    """

    def __init__(
        self,
        autopilot: Autopilot,
        runtime: Runtime,
        *,
        accept_drift: bool = False,
        ground_station: int | None = None,
        may_arm: bool = False,
        is_aloft: bool = False,
    ) -> None:
        if ground_station is not None and ground_station not in SYSTEMS:
            raise InputError(f"a ground station's id runs from 1 to 255, not {ground_station}")
        if autopilot.fit(runtime.setup) != runtime.setup:
            raise InputError("the runtime's setup is not within the autopilot's limits: make it with Autopilot.fit")
        self.autopilot, self._runtime, self._registration = autopilot, runtime, Registration()
        self._setpoints = Setpoints(runtime.setup.vehicle, autopilot.firmware, autopilot.parameters)
        self.reason = "the link is starting"  # why it has no control; empty while it has
        self._fault = ""  # that took the control away in flight, until the mode is changed
        self._is_manoeuvring, self._asked_at, self._posed_at = False, -math.inf, -math.inf
        self._accept_drift, self._has_warned = accept_drift, False
        self._lock, self._streaming = threading.Lock(), threading.Lock()  # for the registration, and the table
        self._news, self._closed = threading.Event(), threading.Event()
        self._errands = None if is_aloft else ErrandRunner(autopilot, runtime, self._manoeuvre, may_arm)
        if self._errands is not None:
            self._errands.turn()
        runtime.set_piloted(True)
        runtime.add_observer(lambda _: self._news.set())
        autopilot.on_fix = self._add_fix
        self._feed = OdometryFeed(autopilot, runtime) if autopilot.sends_odometry else None
        self._restrictions, self._status_text = Restrictions(autopilot, runtime), StatusText(autopilot.wire)
        self._station = GroundStation(autopilot, runtime, ground_station, self._placing)
        self._globe: Alignment | None = None  # the autopilot's east, north and up, in the odometry's frame
        self._thread = threading.Thread(target=self._run, name="link", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def has_control(self) -> bool:
        """Whether the autopilot is flying the runtime's set-points. If not, `reason` says why."""
        return not self.reason

    @property
    def drift(self) -> float:
        """The most, in metres, that the autopilot's estimate has parted from the odometry within 2 s."""
        return self._registration.drift

    def take_over(self) -> None:
        """Change the mode to Guided or Offboard."""
        if not self.autopilot.is_in(self.autopilot.firmware.ours):
            with self._manoeuvre():
                manoeuvres.change_mode(self.autopilot, self.autopilot.firmware.ours)

    def take_off(self, height: float) -> None:
        """Change the mode, arm, climb `height` metres unchecked, and return at rest. In the air, only change mode.

        Raises `InputError` for a height that is not above 0, or is over the limit for a take-off.
        """
        if not 0 < height <= HIGHEST_TAKE_OFF:
            raise InputError(f"a take-off's height must be above 0 and at most {HIGHEST_TAKE_OFF:g} m, not {height}")
        if self.autopilot.is_airborne:
            self.take_over()
            return
        with self._manoeuvre():
            manoeuvres.rise(self.autopilot, height)

    def fly_mission(self) -> int:
        """Read the mission on the autopilot, start it as the runtime's, and return its id. That needs control."""
        return self._station.fly_mission()

    def refuse_orders(self) -> None:
        """Carry out no more of the ground station's orders."""
        self._station.close()

    def close(self) -> None:
        """Brake, and wait for rest. The vehicle is left in the air, holding its place."""
        try:
            self._station.close()
            self._runtime.stop("the link is closing")
            deadline = clocks.monotonic() + LONGEST_STOP
            while self.has_control and self._runtime.status.word == "flying" and clocks.monotonic() < deadline:
                clocks.sleep(PERIOD)
        finally:
            self._closed.set()
            self._thread.join()
            if self._errands is not None:
                self._errands.close()
            self.autopilot.on_fix = None
            self._restrictions.close()
            if self._feed is not None:
                self._feed.close()

    @contextmanager
    def _manoeuvre(self) -> Iterator[None]:
        with self._streaming:
            self._is_manoeuvring = True
        try:
            yield
        finally:
            self._is_manoeuvring = False

    def _add_fix(self, fix: Fix) -> None:
        with self._lock:
            if self._registration.add_fix(fix):
                self._news.set()

    def _run(self) -> None:
        try:
            while not self._closed.is_set():
                self._news.wait(PERIOD)
                self._news.clear()
                with self._streaming:
                    self._turn()
        except Exception as error:  # the relay flies the last table to its stop
            _log.exception("the link has failed")
            self.reason = f"the link failed with {type(error).__name__}: {error}"
            self._runtime.stop(self.reason)
            self._runtime.set_piloted(True)

    def _turn(self) -> None:
        autopilot, runtime = self.autopilot, self._runtime
        snapshot, now = runtime.snapshot(), clocks.monotonic()
        if now >= self._asked_at + 1 / STATE_RATE:
            self._asked_at = now
            autopilot.ask_for_mode()
        self._register(snapshot, now)
        self._watch_drift()
        self._status_text.show(runtime.status, now)
        fence_fault = self._restrict(snapshot)
        had_control = self.has_control
        waiting = self._errands.turn() if self._errands else ""
        if reason := self._hindrance():
            self.reason = reason
            runtime.set_piloted(True)
            runtime.remark(waiting or reason)
            self._stand_by(had_control)
            return
        if not had_control:
            runtime.set_piloted(False)
            runtime.remark("")
            self.reason = ""
        if hazard := autopilot.hazard or fence_fault:  # the stream goes on, since its end is the danger
            runtime.stop(hazard)
        with self._lock:
            frame, slip = self._registration.alignment, self._registration.slip(autopilot.telemetry.time_at(now))
        assert snapshot.trajectory is not None and frame is not None
        rows, halt = self._setpoints.tables(snapshot.trajectory, snapshot.time, frame, slip)
        autopilot.wire.stream(now, SPACING, rows, EVERYTHING, autopilot.firmware.ours.number, halt, now + GRACE)

    def _register(self, snapshot: Snapshot, now: float) -> None:
        """Give the registration the newest pose.

        The runtime's clock is not the autopilot's, but a pose is as old on one as on the other.
        """
        if (pose := snapshot.pose) is not None and pose.time > self._posed_at:
            self._posed_at, then = pose.time, self.autopilot.telemetry.time_at(now) - (snapshot.time - pose.time)
            with self._lock:
                self._registration.add_pose(then, pose.position, pose.yaw)

    def _restrict(self, snapshot: Snapshot) -> str:
        """Pass on the autopilot's speeds, battery and fence. Return why the fence cannot be kept to, or nothing."""
        self._restrictions.follow_speed()
        self._restrictions.follow_battery()
        with self._lock:
            frame, fix = self._registration.alignment, self.autopilot.telemetry.fix
        if frame is None or fix is None or not self._restrictions.knows_fence:
            return ""
        self._globe = globe = EAST_NORTH_UP.then(frame.inverse()).then(snapshot.to_odometry)
        return self._restrictions.follow_fence(globe, EAST_NORTH_UP.inverse().place(fix.position))

    def _placing(self) -> Alignment:
        if (reason := self.reason) or self._globe is None:
            raise InputError(f"the planner has no control: {reason}")
        return self._globe

    def _watch_drift(self) -> None:
        """Warn, or stop the vehicle, if the autopilot's estimate drifts too fast.

        Drift is corrected while this program runs. Should it die, the vehicle would stray by as much.
        """
        if self._registration.gap <= self._runtime.setup.settings.tracking_error:
            return
        words = (
            f"{self.autopilot.firmware.name}'s estimate has parted from the odometry by more than tracking_error "
            f"in {COMPARED_TIME:g} s, so without this program the vehicle may drift into an obstacle"
        )
        if not self._has_warned:
            self._has_warned = True
            _log.warning("%s", words)
        if self.has_control and not self._accept_drift:
            self._runtime.stop(f"{words}; improve that estimate, or raise planner.tracking_error")

    def _hindrance(self) -> str:
        autopilot, mode = self.autopilot, self.autopilot.firmware.ours
        trouble = autopilot.trouble or self._registration.disagreement
        if not autopilot.is_in(mode):
            self._fault = ""
            return trouble or f"the autopilot is not in {mode.name} mode"
        if trouble and self.has_control:
            self._fault = f"{trouble}; leave {mode.name} mode and enter it again to go on"
        if self._fault or trouble:
            return self._fault or trouble
        if self._is_manoeuvring and self.has_control:  # a landing: the set-point must hold until the mode changes
            return ""
        if self._is_manoeuvring or not autopilot.is_airborne:
            return "the vehicle has not taken off"
        if not (self.has_control or self._registration.is_current(autopilot.telemetry.now())):
            return "no fresh odometry has been matched to the autopilot's pose"
        return "" if self._globe is not None else "the autopilot's fence is being read"

    def _stand_by(self, had_control: bool) -> None:
        """End the stream, and keep PX4 ready to enter Offboard.

        When the autopilot is merely not heard, the last table is still right, and is left to run to its stop.
        """
        autopilot = self.autopilot
        if had_control and not autopilot.trouble:
            autopilot.wire.stop_streaming()
        is_ready = not (self._fault or autopilot.trouble or self._registration.disagreement or self._is_manoeuvring)
        if is_ready and autopilot.firmware is PX4:
            manoeuvres.keep_offboard_ready(autopilot)
