"""The runtime under every link: odometry, frames and goals in; set-points at 100 Hz and a status out.

    with Runtime(Setup.of(scene), clock) as runtime:
        runtime.add_sink(send_to_autopilot)
        runtime.add_odometry(time, position, quaternion)  # from any thread, as they come
        runtime.add_frame(Frame(time, Cloud(points)))
        runtime.set_goal([8, 0, 1.5])

Everything is in the odometry's frame, with z up and a body that has x forward, and every time is on `clock`.
"""

import gc
import logging
import math
import threading
import time as clocks
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from flap_nlp import jit
from flap_nlp.config.scene import MAX_COORDINATE
from flap_nlp.config.steps import OnFailure
from flap_nlp.config.zones import Zone
from flap_nlp.errors import InputError
from flap_nlp.live.errands import Errand
from flap_nlp.live.estimate import Pose
from flap_nlp.live.frames import Cloud, Depth, Frame, Rays
from flap_nlp.live.outputs import Setpoint, Snapshot, Status, Step
from flap_nlp.live.process import ProcessEnded, WorkerProcess
from flap_nlp.live.setup import Setup
from flap_nlp.live.supervisor import SETPOINT_PERIOD, Supervisor
from flap_nlp.live.timeline import Timeline
from flap_nlp.live.worker import Decision, Orders, PlannerWorker
from flap_nlp.mapping.zones import zone_rooms
from flap_nlp.planning.airspace import ZoneLike, checked_zones
from flap_nlp.planning.context import YAW, wrapped
from flap_nlp.planning.inputs import StepLike, checked_share, checked_speed, checked_steps, finite_array, goal_request
from flap_nlp.planning.mission.outcomes import Progress, Result
from flap_nlp.trajectory import Array, Trajectory

__all__ = ["Cloud", "Depth", "Frame", "Rays", "Runtime", "Setpoint", "Setup", "Status", "Step"]

STEP_PERIOD = 0.05  # s, between the planner's steps
MAP_PERIOD = 1.0  # s, between lists of the obstacles
LONGEST_STOP = 8.0  # s that `close` waits for the vehicle to come to rest
_POLL = 0.005  # s

_log = logging.getLogger(__name__)


class Runtime:
    """Runs the planner between a vehicle's odometry and its controller. Any thread may call it.

    Making one loads the planner, in a process of its own, and starts a thread that streams and one that steps.

    With `lock_step` there is no process and no thread: call `tick` every 0.01 s of a simulated clock. `setup` describes
    the vehicle, and `clock` gives the seconds that all stamps are on. Lengths are metres in the odometry's frame, with
    z up. Use it in a `with` block, or call `close`.
    """

    def __init__(self, setup: Setup, clock: Callable[[], float] = clocks.monotonic, *, lock_step: bool = False) -> None:
        self.setup = setup
        self.wants_map = False  # whether a step lists the obstacles, once a second
        self.has_remote_orders = False  # whose sender sees no exception, and must not take an arrival for their own
        self.longest_gap = 0.0  # s between two set-points, by the wall
        self._worker = PlannerWorker(setup) if lock_step else WorkerProcess(setup)
        self._supervisor, self._timeline = Supervisor(setup), Timeline(clock)
        self._sinks: list[Callable[[Setpoint], object]] = []
        self._observers: list[Callable[[Step], object]] = []
        self._steps, self._stepped_at, self._listed_at = 0, -math.inf, -math.inf
        self._top_speeds: dict[str, float] = {}  # m/s, by who has set each
        self._saves: list[tuple[Path, Future[None]]] = []  # that wait for the next step
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._threads = [
            threading.Thread(target=job, daemon=True) for job in (self._stream, self._plan) * (not lock_step)
        ]
        Trajectory.hover(np.zeros(4)).sample(0.0)  # loads its kernel
        jit.load(zone_rooms)
        if self._threads:
            gc.freeze()  # a collection of all that has been imported would hold up the stream
        for thread in self._threads:
            thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add_sink(self, sink: Callable[[Setpoint], object]) -> None:
        """Have each set-point passed to `sink`, at 100 Hz from the first odometry on. It must not block."""
        self._sinks.append(sink)

    def add_observer(self, observer: Callable[[Step], object]) -> None:
        """Have each of the planner's steps passed to `observer`, which delays the next."""
        self._observers.append(observer)

    def add_odometry(
        self, time: float, position: ArrayLike, orientation: ArrayLike, velocity: ArrayLike | None = None
    ) -> None:
        """Report the body's `position` at `time`. `orientation` is a quaternion x, y, z, w.

        `velocity` is in the odometry's frame. If it is None, or the poses do not bear it out, it is fitted to them.
        A pose that cannot be used is left out, and the status says why once none is fresh.
        """
        stamp, twist = _numbers(time), _numbers(velocity)
        is_usable = twist.shape == (3,) and (np.abs(twist) < MAX_COORDINATE).all()
        with self._lock:
            now, taken_at = self._timeline.now(), math.nan if stamp.shape else float(stamp) - self._timeline.offset
            pose = Pose(taken_at, _numbers(position), _numbers(orientation), twist if is_usable else None)
            self._supervisor.add_pose(now, pose)

    def add_frame(self, frame: Frame) -> None:
        """Queue a `frame` for the map. It is placed by the odometry at its stamp, which may come before or after it.

        Raises `InputError` if it has the index of no sensor.
        """
        if not 0 <= frame.sensor < len(self.setup.sensors):
            raise InputError(f"the frame names sensor {frame.sensor}, and there are {len(self.setup.sensors)}")
        with self._lock:
            self._supervisor.queue.add(replace(frame, time=frame.time - self._timeline.offset))

    def refuse_frame(self, sensor: int, cause: str) -> None:
        """Count a frame of a `sensor` that could not be read. The status gives the `cause` if no other comes."""
        with self._lock:
            self._supervisor.queue.drop(sensor, cause)

    def set_goal(
        self,
        goal: ArrayLike,
        yaw: float | None = None,
        *,
        waypoints: Sequence[ArrayLike] = (),
        pass_radius: float | None = None,
        keep_height: bool = False,
    ) -> int:
        """Fly to a `goal`, and return its id. With `keep_height`, the height stays as it is.

        `yaw`, `waypoints` and `pass_radius` are as for `Planner.set_goal`. A goal that is refused raises `InputError`.
        A flight then goes on as it was, and a status of `reached` ends.
        """
        with self._order():
            request = goal_request(goal, yaw, waypoints, pass_radius)
            if keep_height:
                request.position[2] = math.nan
            with self._lock:
                return self._supervisor.set_goal(self._timeline.now(), request)

    def start_mission(self, steps: Sequence[StepLike], on_failure: OnFailure = "hold") -> int:
        """Fly a mission, and return its id. A pilot's take-over pauses it.

        `steps` and `on_failure` are as for `Planner.start_mission`. A mission that is refused raises `InputError`.
        """
        with self._order():
            checked = checked_steps(steps, on_failure)
            with self._lock:
                return self._supervisor.start_mission(checked, on_failure)

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Internal: an order that raises `InputError` while a link reads it within this gets an id, and is refused."""
        try:
            yield
        except InputError as error:
            self.refuse(str(error))
            raise

    def refuse(self, reason: str) -> None:
        """Internal: count an order that a link could not read as refused, with an id and a result."""
        with self._lock:
            number = (executive := self._supervisor.executive).refuse(reason)
            if self.has_remote_orders or executive.progress() is None:
                self._supervisor.refusal = f"order {number} was refused: {reason}"

    def pause(self) -> None:
        """Brake, and keep the place until `resume`. The goal or mission is kept, and the vehicle still gives way."""
        with self._lock:
            self._supervisor.executive.pause("paused")

    def resume(self) -> None:
        """Go on after a pause or a take-over. While the pilot flies, it is refused as a goal would be."""
        with self._lock:
            self._supervisor.resume()

    def stop(self, reason: str) -> None:
        """Brake, cancel the goal or mission, and wait for another. The status gives the `reason`."""
        with self._lock:
            self._supervisor.ground(reason)

    def set_top_speed(self, speed: float | None, source: str = "user") -> None:
        """Fly no faster than `speed` m/s; None lifts that. Each `source` has its own, and the least holds."""
        checked = checked_speed(speed)
        with self._lock:
            self._top_speeds[source] = checked
            self._supervisor.executive.top_speed = min(self._top_speeds.values())

    def set_zones(
        self, keep_out: Sequence[ZoneLike] = (), keep_in: Sequence[ZoneLike] = (), source: str = "user"
    ) -> None:
        """Replace the `keep_out` and `keep_in` zones of one `source`, as in `Planner`. Those of all sources hold."""
        checked = checked_zones(keep_out, "keep_out"), checked_zones(keep_in, "keep_in")
        with self._lock:
            self._supervisor.goals.set_zones(source, checked, self._supervisor.estimate.to_odometry)

    def add_battery(self, share: float) -> None:
        """Report the `share` of the battery, from 0 to 1, that is left now, as `Planner.observe_battery` does."""
        checked = checked_share(share)
        with self._lock:
            self._supervisor.executive.battery.report(self._timeline.now(), checked)

    def save_map(self, path: str | Path) -> "Future[None]":
        """Have the next step write the map to `path`, for `Setup.saved_map` or as a prior map. Return a future.

        Planning waits meanwhile, so the future raises `InputError` unless the vehicle is at rest. It replaces no file
        but a map.
        """
        future: Future[None] = Future()
        with self._lock:
            if self._supervisor.can_step:
                self._saves.append((Path(path), future))
                return future
        future.set_exception(InputError("there is no map to save, as the planner is not running"))
        return future

    def errand(self, is_landed: bool) -> Errand | None:
        """Internal: a link says whether the vehicle stands, and gets a lift-off or a landing to carry out."""
        with self._lock:
            self._supervisor.errands.note_ground(is_landed)
            return self._supervisor.errands.wanted()

    def end_errand(self, errand: Errand, failure: str = "") -> None:
        """Internal: a link says that the autopilot has done an errand, or why it has not."""
        with self._lock:
            self._supervisor.errands.end(errand, failure)

    def reset_estimate(self, shift: ArrayLike, yaw: float = 0.0) -> None:
        """The estimator now puts the vehicle `shift` from where it did, and turned by `yaw`, though it has not moved.

        Call this before the first such odometry. The map, fence, goal and set-points follow, and the flight goes on.
        The shift is in metres and the yaw in radians. Raises `InputError` if either is not finite, or the shift is
        huge.
        """
        offset, turn = finite_array(shift, "a reset's shift"), float(finite_array(yaw, "a reset's yaw", ()))
        if np.abs(offset).max() > MAX_COORDINATE:
            raise InputError(f"a reset's shift must be at most {MAX_COORDINATE:g} m, not {offset.tolist()}")
        with self._lock:
            self._supervisor.estimate.reset(offset, wrapped(turn))

    def set_piloted(self, is_piloted: bool) -> None:
        """Say whether the vehicle `is_piloted`. Meanwhile the set-point rests where it is, and the map grows.

        Taking control cancels a goal, and pauses a mission.
        A hand-back starts from the next fresh odometry, and the vehicle stays there.
        A goal that is sent while the pilot flies is flown after the hand-back, and the status announces that;
        with `Setup.accept_piloted_goals` off, as in the shipped configurations, it is refused.
        """
        with self._lock:
            self._supervisor.set_piloted(bool(is_piloted))

    def remark(self, text: str) -> None:
        """Add `text` to the status for a few seconds."""
        with self._lock:
            self._supervisor.remark(self._timeline.now(), text)

    def snapshot(self) -> Snapshot:
        """Return all that is committed, for a link that looks further ahead than one set-point."""
        with self._lock:
            estimate = self._supervisor.estimate
            return Snapshot(self._timeline.now(), self._supervisor.trajectory, estimate.newest, estimate.to_odometry)

    @property
    def status(self) -> Status:
        """What the vehicle is doing, and why. The reason holds "best effort" while its command is not verified."""
        with self._lock:
            return self._supervisor.status(self._timeline.now())

    @property
    def results(self) -> list[Result]:
        """How the last 1,000 goals and missions ended, in the order of their ending. Each id has one result."""
        with self._lock:
            return list(self._supervisor.executive.results)

    @property
    def progress(self) -> Progress | None:
        """How far the present goal or mission has got; None if it has ended."""
        with self._lock:
            return self._supervisor.executive.progress()

    @property
    def zones(self) -> tuple[list[Zone], list[Zone]]:
        """The zones of all sources, to keep out of and to keep within."""
        with self._lock:
            frame, (keep_out, keep_in) = self._supervisor.estimate.to_odometry, self._supervisor.goals.zones
        return [zone.moved(frame.yaw, frame.offset) for zone in keep_out], [
            zone.moved(frame.yaw, frame.offset) for zone in keep_in
        ]

    @property
    def is_moving(self) -> bool:
        """Whether the set-point has yet to come to rest."""
        with self._lock:
            return not self._supervisor.rests(self._timeline.now())

    @property
    def has_senses(self) -> bool:
        """Whether odometry and every sensor's frames are coming, and can be used."""
        with self._lock:
            return not self._supervisor.trouble(self._timeline.now())

    @property
    def losses(self) -> dict[str, int]:
        """How many frames were dropped for each cause, and how many commands came too late."""
        with self._lock:
            frames = {f"frames dropped, as {cause}": count for cause, count in self._supervisor.queue.dropped.items()}
            return frames | {"commands too late to fly": self._supervisor.late_commands}

    def tick(self) -> None:
        """In lock step: step the planner if that is due, and send one set-point."""
        self._step()
        self._send()

    def close(self) -> None:
        """Brake, stream until the set-point is at rest, and end."""
        with self._lock:
            self._supervisor.ground("the planner is shutting down", is_fault=True)
        deadline = clocks.monotonic() + LONGEST_STOP
        try:
            while self._threads and self.status.word == "flying" and clocks.monotonic() < deadline:
                clocks.sleep(STEP_PERIOD)
        finally:
            self._closed.wait(2 * SETPOINT_PERIOD * bool(self._threads))  # for one set-point at rest
            self._closed.set()
            if isinstance(self._worker, WorkerProcess):
                self._worker.close()
            while self._threads:
                self._threads.pop().join()

    @contextmanager
    def _order(self) -> Iterator[None]:
        with self.refusing():
            yield
        with self._lock:
            self._supervisor.refusal = ""

    def _save_maps(self) -> None:
        with self._lock:
            saves, self._saves = self._saves, []
            is_resting = self._supervisor.rests(self._timeline.now())
        for path, future in saves:
            if failure := self._worker.save(path) if is_resting else "the map is saved only at rest: pause first":
                future.set_exception(InputError(failure))
            else:
                future.set_result(None)

    def _stream(self) -> None:
        due = sent_at = clocks.monotonic()
        while not self._closed.wait(max(due - clocks.monotonic(), 0.0)):
            self._send()
            now = clocks.monotonic()
            self.longest_gap, sent_at = max(self.longest_gap, now - sent_at), now
            due = max(due + SETPOINT_PERIOD, now)

    def _send(self) -> None:
        with self._lock:
            now = self._timeline.now()
            state = self._supervisor.setpoint(now)
            frame, stamp = self._supervisor.estimate.to_odometry, now + self._timeline.offset
        if state is not None:
            position, velocity, acceleration, jerk = frame.turn(state.array[:, :YAW])
            yaw = wrapped(state.yaw + frame.yaw)
            setpoint = Setpoint(stamp, position + frame.offset, velocity, acceleration, jerk, yaw, state.yaw_rate)
            self._tell(self._sinks, setpoint)

    def _plan(self) -> None:
        try:
            while not self._closed.wait(_POLL):
                self._step()
        except Exception as error:
            _log.exception("the runtime has failed")
            with self._lock:
                self._supervisor.end(f"{error}; start again")

    def _step(self) -> None:
        """Map, and plan, if a step is due. Its time is read after the mapping, which the latency leaves out."""
        supervisor, timeline = self._supervisor, self._timeline
        with self._lock:
            now = timeline.now()
            if not supervisor.can_step or now < self._stepped_at + STEP_PERIOD - _POLL / 2:
                return
            self._stepped_at, frames = now, supervisor.frames(now)
        orders = Orders(now, wants_command=False)
        try:
            self._save_maps()
            refusals = self._worker.sense(frames) if frames else []
            with self._lock:
                now = timeline.now()
                supervisor.note_mapped(now, frames, refusals)
                orders = supervisor.orders(now, self.wants_map and now >= self._listed_at + MAP_PERIOD)
                self._listed_at = now if orders.wants_map else self._listed_at
            decision = self._worker.decide(orders)
        except ProcessEnded as error:
            if self._closed.is_set():
                return
            decision = Decision(failure=str(error))
            with self._lock:
                supervisor.end(f"{error}; start again")
        with self._lock:
            supervisor.take(timeline.now(), orders, decision)
            step = Step(frames, orders, decision, supervisor.estimate.to_odometry, timeline.offset, self._steps)
            self._steps += 1
        if decision.notice:
            _log.warning("%s", decision.notice)
        if decision.failure:
            _log.error("planning has failed: %s", decision.failure)
        self._tell(self._observers, step)

    def _tell(self, listeners: Sequence[Callable], news: object) -> None:
        """Call each listener. One that fails must not keep the news from the others."""
        for listener in listeners:
            try:
                listener(news)
            except Exception as error:
                self.remark(f"an output failed with {type(error).__name__}: {error}")


def _numbers(value: object) -> Array:
    """Return a message's field as floats; NaN if it is none."""
    try:
        return np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        return np.array(math.nan)
