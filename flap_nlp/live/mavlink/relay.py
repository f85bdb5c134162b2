"""The process that holds the connection to the autopilot, and streams set-points from a table.

The table is the whole commitment, down to its stop. So the stream is steady whatever the planner's process is doing,
and if that process hangs or is killed the vehicle still stops on the path that was checked. It is run as a script, with
the URL as its argument, and imports only pymavlink. Pickles of plain values come on its input and go on its output:

    in:  ("send", message name, fields)    ("table", the fields of a Table)    ("table",)
    out: (message name, time of arrival, fields), where the names "FAULT" and "STRANGER" are our own

Times are `time.monotonic()`, which all processes share.
"""

import contextlib
import os
import pickle
import queue
import sys
import threading
import time
from typing import Any, BinaryIO, NamedTuple

STREAM_PERIOD = 0.02  # s
HEARTBEAT_PERIOD = 1.0  # s
BACKLOG = 2000  # messages that wait for a stalled reader; later ones are dropped
LAST_WORDS = 1.0  # s for which a fault waits to be read
READ_SIZE = 65536  # bytes
FORWARDED = {
    *("HEARTBEAT", "EXTENDED_SYS_STATE", "PARAM_VALUE", "COMMAND_ACK", "STATUSTEXT", "RC_CHANNELS"),
    *("LOCAL_POSITION_NED", "ATTITUDE_QUATERNION", "ODOMETRY", "SIM_STATE", "HIL_STATE_QUATERNION"),
}


class Table(NamedTuple):
    start: float  # s
    spacing: float  # s
    rows: list[list[float]]  # position, velocity, acceleration, yaw and its rate, as the message orders them
    mask: int
    mode: int | None  # the autopilot's, outside which the table is void
    halt: list[list[float]] | None  # rows that stop sooner, for when nobody is left to give orders
    parting: float  # s, until when the two are the same

    def at(self, now: float) -> list[float] | None:
        """Return the set-point for a time; None once the table has run out."""
        index, share = divmod(max(now - self.start, 0.0) / self.spacing, 1.0)
        if index + 1 >= len(self.rows):
            return None
        return [a + share * (b - a) for a, b in zip(self.rows[int(index)], self.rows[int(index) + 1], strict=True)]


class Relay:
    def __init__(self, url: str, out: "queue.Queue[tuple[str, float, dict[str, Any]]]") -> None:
        from pymavlink import mavutil

        self._dialect, self._out = mavutil.mavlink, out
        self._port = mavutil.mavlink_connection(url, retries=1)
        self._port.handle_eof = self._port.handle_disconnect = _hang_up
        self._mav = self._dialect.MAVLink(self._port, 1, self._dialect.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._mav.robust_parsing = True
        self._writing = threading.Lock()
        self._target: tuple[int, int] | None = None  # the first autopilot that is heard
        self._mode: int | None = None
        self._table: Table | None = None
        self._is_orphan = False

    def take_orders(self, orders: BinaryIO) -> None:
        try:
            while True:
                kind, *details = pickle.load(orders)
                if kind == "table":
                    self._table = Table(*details) if details else None
                else:
                    self._send(details[0], *details[1])
        except (EOFError, OSError, pickle.UnpicklingError):
            pass  # the planner's process has gone, perhaps in the middle of a word
        finally:
            if (table := self._table) is not None and table.halt is not None and time.monotonic() <= table.parting:
                self._table = table._replace(rows=table.halt)
            self._is_orphan = True

    def run(self) -> None:
        """Relay messages and stream set-points, until nobody gives orders and no table is left to fly."""
        dialect, next_point, next_beat = self._dialect, 0.0, 0.0
        while not (self._is_orphan and self._table is None):
            if self._port.select(max(next_point - time.monotonic(), 0.0)):
                for message in self._mav.parse_buffer(self._port.recv(READ_SIZE) or b"") or ():
                    self._receive(message)
            now = time.monotonic()
            if now >= next_point:
                next_point = now + STREAM_PERIOD
                self._stream(now)
            if now >= next_beat:
                next_beat = now + HEARTBEAT_PERIOD
                identity = dialect.MAV_TYPE_ONBOARD_CONTROLLER, dialect.MAV_AUTOPILOT_INVALID
                with self._writing:
                    self._mav.heartbeat_send(*identity, 0, 0, dialect.MAV_STATE_ACTIVE)

    def _receive(self, message: Any) -> None:
        name, source = message.get_type(), (message.get_srcSystem(), message.get_srcComponent())
        if name == "HEARTBEAT" and message.autopilot != self._dialect.MAV_AUTOPILOT_INVALID:
            self._target = self._target or source
            if source == self._target:
                self._mav.srcSystem, self._mode = source[0], message.custom_mode
            else:
                self._forward("STRANGER", {"system": source[0]})
        if source == self._target and name in FORWARDED:
            self._forward(name, message.to_dict())

    def _forward(self, name: str, fields: dict[str, Any]) -> None:
        with contextlib.suppress(queue.Full):
            self._out.put_nowait((name, time.monotonic(), fields))

    def _stream(self, now: float) -> None:
        if (table := self._table) is None or self._target is None:
            return
        row = table.at(now) if table.mode in (None, self._mode) else None
        if row is not None:
            frame = self._dialect.MAV_FRAME_LOCAL_NED
            with self._writing:
                self._mav.set_position_target_local_ned_send(0, *self._target, frame, table.mask, *row)
        elif self._table is table:
            self._table = None

    def _send(self, name: str, *fields: Any) -> None:
        """Send a message whose first two fields name its target."""
        if self._target is not None:
            with self._writing:
                getattr(self._mav, f"{name}_send")(*self._target, *fields)


def _hang_up() -> None:
    raise ConnectionError("the other end closed the connection")


def _report(out: "queue.Queue[Any]", pipe: BinaryIO) -> None:
    with contextlib.suppress(OSError):
        while (item := out.get()) is not None:
            pickle.dump(item, pipe)
            pipe.flush()


def main(url: str) -> None:
    os.environ.update(MAVLINK20="1", MAVLINK_DIALECT="common")
    out: queue.Queue[Any] = queue.Queue(BACKLOG)
    reporter = threading.Thread(target=_report, args=(out, sys.stdout.buffer), daemon=True)
    reporter.start()
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):  # pymavlink prints
        try:
            relay = Relay(url, out)
            threading.Thread(target=relay.take_orders, args=(sys.stdin.buffer,), daemon=True).start()
            relay.run()
        except Exception as error:  # whatever it is, the planner's process must hear why
            with contextlib.suppress(queue.Full):
                out.put_nowait(("FAULT", time.monotonic(), {"text": str(error) or type(error).__name__}))
                out.put_nowait(None)
            reporter.join(LAST_WORDS)
    os._exit(0)  # the other threads may be blocked on their pipes


if __name__ == "__main__":
    main(sys.argv[1])
