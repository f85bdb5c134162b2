"""The process that holds the connection to the autopilot, and streams set-points from a table.

The table is the whole commitment, down to its stop. So the stream is steady whatever the planner's process is doing,
and if that process hangs or is killed the vehicle still stops on the path that was checked. It is run as a script, and
imports only pymavlink. Pickles of plain values come on its input and go on its output:

    first: (URL, the system to follow or None, the signing key or None)
    in:    ("send", message name, fields)    ("table", the fields of a Table)    ("table",)
           ("capture", the arguments of MotionCapture)    ("capture after", seconds)
    out:   (message name, time of arrival, fields)

Four names on the output are our own. "FAULT" ends the connection. "STRANGER" is the heartbeat of an autopilot that is
not followed, "UNSIGNED" a message without the key's signature, and "ORDER" another system's command to the vehicle.
Times are `time.monotonic()`, which all processes share.
"""

import contextlib
import math
import os
import pickle
import queue
import socket
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

STREAM_PERIOD = 0.02  # s
HEARTBEAT_PERIOD = 1.0  # s
BACKLOG = 2000  # messages that wait for a stalled reader; later ones are dropped
LAST_WORDS = 1.0  # s for which a fault waits to be read
READ_SIZE = 65536  # bytes
COMPONENT = 191  # MAV_COMP_ID_ONBOARD_COMPUTER
AUTOPILOTS = {3, 12}  # MAV_AUTOPILOT: ArduPilot and PX4
MULTIROTORS = {2, 3, 13, 14, 15, 29, 35, 43}  # MAV_TYPE
FORWARDED = {
    *("HEARTBEAT", "EXTENDED_SYS_STATE", "SYS_STATUS", "AUTOPILOT_VERSION", "PARAM_VALUE", "COMMAND_ACK", "STATUSTEXT"),
    *("LOCAL_POSITION_NED", "ATTITUDE_QUATERNION", "ODOMETRY", "SIM_STATE", "HIL_STATE_QUATERNION"),
    *("GPS_GLOBAL_ORIGIN", "HOME_POSITION", "MISSION_COUNT", "MISSION_ITEM_INT", "MISSION_ACK"),
}
ORDERS = {"COMMAND_LONG", "COMMAND_INT", "SET_POSITION_TARGET_GLOBAL_INT", "MISSION_ITEM", "MISSION_ITEM_INT"}
POSE_PERIOD = 0.03  # s, at least, between two poses that are sent; ArduCopter drops those under 0.02 s apart
CAPTURE_AFTER = 0.1  # s without a pose of the program's, after which a simulator's own is sent
SIMULATOR_GONE = 5.0  # s of silence
EARTH_RADIUS = {"SIM_STATE": 6378100.0, "HIL_STATE_QUATERNION": 6371000.0}  # m, as each simulator has it
_SIGNING_EPOCH, _SIGNING_TICKS = 1420070400, 100_000  # s from 1970 to 2015, and a signature's ticks in a second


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


def true_pose(name: str, message: Any) -> tuple[tuple[float, float, float], tuple[float, ...]]:
    """Return a simulator's latitude and longitude in degrees and altitude in metres, and its attitude w, x, y, z."""
    m = message
    if name == "SIM_STATE":
        return (m.lat_int / 1e7, m.lon_int / 1e7, m.alt), (m.q1, m.q2, m.q3, m.q4)
    return (m.lat / 1e7, m.lon / 1e7, m.alt / 1e3), tuple(m.attitude_quaternion)


def pose_fields(place: list[float], w_x_y_z: tuple[float, ...], resets: int) -> dict[str, Any]:
    """Return a VISION_POSITION_ESTIMATE for this moment, from a pose in north, east, down."""
    w, x, y, z = w_x_y_z
    return dict(zip("xyz", place, strict=True)) | {
        "usec": round(time.time() * 1e6),  # the clock that MAVROS teaches PX4, should it share the port
        "roll": math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
        "pitch": math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0)),
        "yaw": math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
        "covariance": [math.nan] + [0.0] * 20,  # unknown, so its parameters give that; the zeros are not sent
        "reset_counter": resets,
    }


class MotionCapture:
    """Gives a simulator with no GPS its own true pose, before and after the flight in which the planner's is sent."""

    def __init__(self, name: str, start: list[float]) -> None:
        self.name, self.after = name, CAPTURE_AFTER  # the message with the true state, and s
        self._sent, self._resets, self._sent_at = start, 0, -math.inf
        self._told_at: float | None = None
        self._anchor: tuple[tuple[float, float, float], list[float]] | None = None  # one place, in both frames

    def note(self, fields: dict[str, Any]) -> None:
        """Hear a pose that the program has sent, so as to go on from it with no step."""
        self._sent, self._resets = [fields[axis] for axis in "xyz"], fields["reset_counter"]
        self._anchor, self._told_at = None, time.monotonic()

    def pose(self, message: Any) -> dict[str, Any] | None:
        """Return the fields to send for a true state, if one is due."""
        (true, turn), now = true_pose(self.name, message), time.monotonic()
        self._anchor = (latitude, longitude, altitude), start = self._anchor or (true, self._sent)
        if now < self._sent_at + POSE_PERIOD or (self._told_at is not None and now < self._told_at + self.after):
            return None
        self._sent_at, metres = now, math.radians(EARTH_RADIUS[self.name])
        east = (true[1] - longitude) * metres * math.cos(math.radians(latitude))
        moved = (true[0] - latitude) * metres, east, altitude - true[2]
        return pose_fields([a + b for a, b in zip(start, moved, strict=True)], turn, self._resets)


class Relay:
    def __init__(self, url: str, system: int | None, key: bytes | None, out: "queue.Queue[Any]") -> None:
        from pymavlink import mavutil

        self._dialect, self._out, self._system = mavutil.mavlink, out, system
        self._door = f"\0flap-nlp {url}"[:100]  # at which a relay that stays on for a simulator is asked to leave
        with contextlib.suppress(OSError, AttributeError), socket.socket(socket.AF_UNIX) as caller:
            caller.settimeout(LAST_WORDS)
            caller.connect(self._door)
            caller.recv(1)
        self._port = mavutil.mavlink_connection(url, retries=1)
        self._port.handle_eof = self._port.handle_disconnect = _hang_up
        self._mav = self._dialect.MAVLink(self._port, system or 1, COMPONENT)
        self._mav.robust_parsing = True
        if key is not None:
            signing = self._mav.signing
            signing.secret_key, signing.sign_outgoing = key, True
            signing.timestamp = max(round((time.time() - _SIGNING_EPOCH) * _SIGNING_TICKS), 0)
        self._writing = threading.Lock()
        self._target: tuple[int, int] | None = None  # the autopilot that is followed
        self._mode: int | None = None
        self._is_armed, self._heard_at = False, -math.inf
        self._table: Table | None = None
        self._capture: MotionCapture | None = None
        self._is_orphan = False

    def take_orders(self, orders: BinaryIO) -> None:
        try:
            while True:
                self._obey(*pickle.load(orders))
        except (EOFError, OSError, pickle.UnpicklingError):
            pass  # the planner's process has gone, perhaps in the middle of a word
        finally:
            if (table := self._table) is not None and table.halt is not None and time.monotonic() <= table.parting:
                self._table = table._replace(rows=table.halt)
            self._obey("capture after", CAPTURE_AFTER)
            self._is_orphan = True

    def run(self) -> None:
        """Relay messages and stream set-points, until nobody gives orders and no table is left to fly.

        A simulator that flies by our motion capture then gets it until it disarms, ends, or another relay calls.
        """
        self._relay(lambda: self._is_orphan and self._table is None)
        if self._capture is not None:
            callers: list[object] = []
            threading.Thread(target=self._wait_for_caller, args=(callers,), daemon=True).start()
            self._relay(lambda: callers or not self._is_armed or time.monotonic() > self._heard_at + SIMULATOR_GONE)
            self._port.close()

    def _obey(self, kind: str, *details: Any) -> None:
        if kind == "table":
            self._table = Table(*details) if details else None
        elif kind == "send":
            self._send(*details)
            if self._capture is not None and details[0] == "VISION_POSITION_ESTIMATE":
                self._capture.note(details[1])
        elif kind == "capture":
            self._capture = MotionCapture(*details)
        elif self._capture is not None:
            (self._capture.after,) = details

    def _relay(self, is_done: Callable[[], object]) -> None:
        dialect, next_point, next_beat = self._dialect, 0.0, 0.0
        while not is_done():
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

    def _wait_for_caller(self, callers: list[object]) -> None:
        with contextlib.suppress(OSError, AttributeError), socket.socket(socket.AF_UNIX) as door:  # Linux alone has it
            door.bind(self._door)
            door.listen()
            callers.append(door.accept())

    def _receive(self, message: Any) -> None:
        name, source = message.get_type(), (message.get_srcSystem(), message.get_srcComponent())
        if name == "BAD_DATA" and "signature" in message.reason:
            self._forward("UNSIGNED", {})
        elif name == "HEARTBEAT" and message.autopilot != self._dialect.MAV_AUTOPILOT_INVALID:
            self._hear_beat(message, source)
        elif source == self._target and name in FORWARDED:
            if getattr(message, "target_component", 0) in (0, COMPONENT):  # and no answer to another on the port
                self._forward(name, message.to_dict())
            if self._capture is not None and name == self._capture.name and (pose := self._capture.pose(message)):
                self._send("VISION_POSITION_ESTIMATE", pose)
        elif name in ORDERS and self._target and message.target_system == self._target[0]:
            self._forward("ORDER", message.to_dict() | {"kind": name, "sender": source})

    def _hear_beat(self, message: Any, source: tuple[int, int]) -> None:
        is_flyable = message.autopilot in AUTOPILOTS and message.type in MULTIROTORS
        if is_flyable and self._system in (None, source[0]):
            self._target = self._target or source
        packet = message.get_msgbuf()
        is_signed = packet[0] == self._dialect.PROTOCOL_MARKER_V2 and packet[2] & self._dialect.MAVLINK_IFLAG_SIGNED
        fields = message.to_dict() | {"system": source[0], "is_flyable": is_flyable, "is_signed": bool(is_signed)}
        if source == self._target:
            self._mav.srcSystem, self._mode, self._heard_at = source[0], message.custom_mode, time.monotonic()
            self._is_armed = bool(message.base_mode & self._dialect.MAV_MODE_FLAG_SAFETY_ARMED)
        self._forward("HEARTBEAT" if source == self._target else "STRANGER", fields)

    def _forward(self, name: str, fields: dict[str, Any]) -> None:
        with contextlib.suppress(queue.Full):
            self._out.put_nowait((name, time.monotonic(), fields))

    def _stream(self, now: float) -> None:
        if (table := self._table) is None:
            return
        row = table.at(now) if table.mode in (None, self._mode) else None
        if row is not None and self._target is not None:
            frame = self._dialect.MAV_FRAME_LOCAL_NED
            with self._writing:
                self._mav.set_position_target_local_ned_send(0, *self._target, frame, table.mask, *row)
        elif self._table is table:
            self._table = None

    def _send(self, name: str, fields: dict[str, Any]) -> None:
        """Send a message. If it has a target and the fields name none, that is the autopilot."""
        if self._target is not None:
            kind = getattr(self._dialect, f"MAVLink_{name.lower()}_message")
            target = zip(("target_system", "target_component"), self._target, strict=True)
            with self._writing:
                self._mav.send(kind(**{key: number for key, number in target if key in kind.fieldnames} | fields))


def _hang_up() -> None:
    raise ConnectionError("the other end closed the connection")


def _report(out: "queue.Queue[Any]", pipe: BinaryIO) -> None:
    with contextlib.suppress(OSError):
        while (item := out.get()) is not None:
            pickle.dump(item, pipe)
            pipe.flush()


def main() -> None:
    os.environ.update(MAVLINK20="1", MAVLINK_DIALECT="common")
    out: queue.Queue[Any] = queue.Queue(BACKLOG)
    reporter = threading.Thread(target=_report, args=(out, sys.stdout.buffer), daemon=True)
    reporter.start()
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):  # pymavlink prints
        try:
            url, system, key = pickle.load(sys.stdin.buffer)
            relay = Relay(url, system, key, out)
            threading.Thread(target=relay.take_orders, args=(sys.stdin.buffer,), daemon=True).start()
            relay.run()
        except Exception as error:  # whatever it is, the planner's process must hear why
            with contextlib.suppress(queue.Full):
                out.put_nowait(("FAULT", time.monotonic(), {"text": str(error) or type(error).__name__}))
                out.put_nowait(None)
            reporter.join(LAST_WORDS)
    os._exit(0)  # the other threads may be blocked on their pipes


if __name__ == "__main__":
    main()
