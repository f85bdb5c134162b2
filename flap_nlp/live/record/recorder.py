"""Writes a live run as one MCAP file, from a thread of its own."""

import logging
import math
import os
import queue
import shutil
import threading
import time as clocks
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from typing_extensions import Self

from flap_nlp.errors import InputError
from flap_nlp.live import layouts
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.layouts import Message, Stamp
from flap_nlp.live.record.format import FORMAT, MAP_FRAME, MAP_TOPIC, NAME, build, check_new_record
from flap_nlp.live.record.steps import ODOMETRY_FRAME, messages_of
from flap_nlp.live.runtime import Runtime, Setpoint, Step

__all__ = ["Recorder"]

BACKLOG = 256 << 20  # bytes of frames that may wait for the disk
SPARE_DISK = 256 << 20  # bytes that are left free
FLUSH_PERIOD = 1.0  # s, and so the most that a crash loses
LIGHT_MAP_PERIOD = 30.0  # s between the maps in a light record, beside one at its end
_OVERHEAD = 2048  # bytes that anything in the backlog counts for
_NANO = 10**9
_UNMOVED = Alignment(np.zeros(3), 0.0)

_log = logging.getLogger(__name__)


class Recorder:
    """Records a flight to `path`, as MCAP. Call `follow` before the runtime has odometry, and close this after it.

    The flight never waits for the disk. If that is too slow or nearly full, the record ends there.
    One that `is_light` has no frames, and the map only now and then: it can be reported on, but not repeated.
    """

    def __init__(self, path: Path | str, *, is_light: bool = False) -> None:
        self._is_light = is_light
        self._last_result: object = None
        self._mapped_at = -math.inf  # s, of the last map that was written
        self._unwritten_map: tuple[float, Any] | None = None  # a later one, with its time
        self.path = Path(path)
        check_new_record(self.path)
        from flap_nlp.live.record.cdr import Codec

        self.fault = ""  # why the record ended early
        self._codec, self._thread = Codec(), threading.Thread(target=self._run, daemon=True)
        self._waiting: queue.SimpleQueue[tuple[Setpoint | tuple[Step, str], int] | None] = queue.SimpleQueue()
        self._backlog, self._lock = 0, threading.Lock()
        self._channels: dict[tuple[str, str], int] = {}
        self._clock_offset, self._shown_at = 0.0, -math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def follow(self, runtime: Runtime) -> None:
        """Begin to record a `runtime`. Raises `InputError` if the file exists, or cannot be written."""
        from mcap.writer import Writer

        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("xb")
            self._writer = Writer(self._file)
            self._writer.start("ros2", NAME)
            about = {"format": str(FORMAT), "build": build(), "setup": runtime.setup.model_dump_json()}
            self._writer.add_metadata(NAME, about | {"light": str(int(self._is_light))})
            self._writer.flush()
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from error
        self._runtime, runtime.wants_map = runtime, True
        self._thread.start()
        runtime.add_sink(lambda setpoint: self._add(setpoint, _OVERHEAD))
        runtime.add_observer(self._add_step)

    def close(self) -> None:
        """Write what is still waiting, and end the file."""
        if self._thread.is_alive():
            self._waiting.put(None)
            self._thread.join()

    def _add_step(self, step: Step) -> None:
        step = step._replace(frames=()) if self._is_light else step
        arrays = [step.decision.obstacles, *(part for placed in step.frames for part in placed.frame.data)]
        status, results = str(self._runtime.status), self._runtime.results[-1:]
        if results and results[0] is not self._last_result:  # a mission that ends on the ground has no such status
            self._last_result = results[0]
            status = (
                f"reached: order {results[0].id}" if results[0].outcome == "reached" and results[0].steps else status
            )
        self._add((step, status), _OVERHEAD + sum(getattr(each, "nbytes", 0) for each in arrays))

    def _add(self, item: Setpoint | tuple[Step, str], size: int) -> None:
        with self._lock:
            if self._backlog + size > BACKLOG:
                self._give_up("the disk is too slow")
            if not self.fault:
                self._backlog += size
                self._waiting.put((item, size))

    def _give_up(self, cause: str) -> None:
        """End the record: with a gap in it, nothing later could be repeated."""
        if not self.fault:
            self.fault = cause
            _log.error("%s: the record has ended: %s", self.path, cause)
            self._runtime.remark(f"the record has ended: {cause}")
            self._waiting.put(None)

    def _run(self) -> None:
        try:
            with self._file:
                try:
                    self._write_all()
                    for time, topic, message in self._map_messages():
                        self._write(time, topic, message)
                finally:
                    self._writer.finish()
        except Exception as error:
            self._give_up(getattr(error, "strerror", None) or f"{type(error).__name__}: {error}")

    def _write_all(self) -> None:
        flushed_at = -math.inf
        while (waiting := self._waiting.get()) is not None:
            item, size = waiting
            for time, topic, message in self._messages(item):
                self._write(time, topic, message)
            with self._lock:
                self._backlog -= size
            if clocks.monotonic() >= flushed_at + FLUSH_PERIOD:
                self._writer.flush()
                os.fsync(self._file.fileno())  # a vehicle's power is pulled, not turned off
                flushed_at = clocks.monotonic()
                if shutil.disk_usage(self.path.parent).free < SPARE_DISK:
                    self._give_up("the disk is nearly full")
                    return

    def _messages(self, item: Any) -> Iterator[tuple[float, str, Message]]:
        """Yield an item's messages. All are stamped on the runtime's timeline, which never goes back."""
        if isinstance(item, Setpoint):
            time = item.time - self._clock_offset
            yield time, "/setpoint", layouts.trajectory_point(item._replace(time=time), ODOMETRY_FRAME)
            return
        step, status = item
        time, command, self._clock_offset = step.orders.time, step.decision.command, step.clock_offset
        if step.decision.obstacles is not None:
            self._unwritten_map = time, step.decision.obstacles
        if not self._is_light or time >= self._mapped_at + LIGHT_MAP_PERIOD:
            yield from self._map_messages()
        if command is not None and time >= self._shown_at + layouts.PATH_PERIOD:
            self._shown_at = time
            for name, trajectory in layouts.paths_of(command).items():
                yield time, f"/{name}", layouts.path(trajectory, _UNMOVED, time, MAP_FRAME)
            yield time, "/movers", layouts.markers(step.decision.movers, _UNMOVED, time, MAP_FRAME)
        for topic, message in messages_of(step, status):
            yield time, topic, message

    def _map_messages(self) -> Iterator[tuple[float, str, Message]]:
        if self._unwritten_map is not None:
            (self._mapped_at, obstacles), self._unwritten_map = self._unwritten_map, None
            yield self._mapped_at, MAP_TOPIC, layouts.cloud(obstacles, self._mapped_at, MAP_FRAME)

    def _write(self, time: float, topic: str, message: Message) -> None:
        from flap_nlp.live.record.cdr import full_name

        if (channel := self._channels.get((topic, message.kind))) is None:
            schema = self._writer.register_schema(full_name(message.kind), "ros2msg", self._codec.schema(message.kind))
            metadata = {"offered_qos_profiles": ""}  # the ros2 profile wants the key; empty is ROS's default quality
            channel = self._writer.register_channel(topic, "cdr", schema, metadata)
            self._channels[topic, message.kind] = channel
        seconds, nanoseconds = Stamp.at(time)
        moment = seconds * _NANO + nanoseconds
        self._writer.add_message(channel, moment, self._codec.encode(message), moment)
