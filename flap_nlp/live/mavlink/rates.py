"""The rates at which an autopilot's messages come, and the line that they need."""

import logging
import math
import time as clocks
from collections import deque

from pymavlink.dialects.v20 import common as mav

from flap_nlp.errors import InputError
from flap_nlp.live.mavlink.firmware import PX4, Firmware
from flap_nlp.live.mavlink.relay import POSE_PERIOD, STREAM_PERIOD
from flap_nlp.live.mavlink.telemetry import POSE_RATE
from flap_nlp.live.mavlink.wire import Message, Wire, baud_rate, message_id

STATE_RATE = 10.0  # Hz, of the mode and of whether it has landed
WINDOW = 1.0  # s over which a rate is measured
ENOUGH = 2 / 3  # of the poses' rate, below which the messages are asked for again
TRIES = 5  # windows in which it must reach that; a new connection is then refused, and an old one warned of
_FRAMING, _SIGNATURE = 12, 13  # bytes that a packet adds to its payload
_REMEMBERED = 30  # messages of each kind
_BITS = 10  # on a serial line, for each byte
_BAUD_RATES = (57_600, 115_200, 230_400, 460_800, 921_600)
_PX4_SHARE = 0.5  # of a serial line, to which PX4 holds itself while MAV_n_RATE is 0

_log = logging.getLogger(__name__)


class Rates:
    """Asks for the messages that the link needs, and asks again when another program on the port has changed them."""

    def __init__(self, wire: Wire, firmware: Firmware, sends_odometry: bool) -> None:
        self._wire, self._firmware = wire, firmware
        self.wanted = {"EXTENDED_SYS_STATE": STATE_RATE, **dict.fromkeys(firmware.poses, POSE_RATE)}  # Hz
        if firmware is not PX4:  # which refuses to change its heartbeat's rate
            self.wanted["HEARTBEAT"] = STATE_RATE
        self._sent = {"SET_POSITION_TARGET_LOCAL_NED": 1 / STREAM_PERIOD, "COMMAND_LONG": STATE_RATE}
        self._sent["VISION_POSITION_ESTIMATE"] = sends_odometry / POSE_PERIOD
        self._arrivals = {name: deque[tuple[float, float]](maxlen=_REMEMBERED) for name in firmware.poses}  # and stamps
        self._asked_at, self._slow_windows = clocks.monotonic(), 0
        wire.listeners.append(self._count)

    @property
    def pose_rate(self) -> float:
        """The Hz of the slowest of the poses' messages that come at all, or 0.

        It is by the autopilot's clock, so a simulator that runs slow is not taken for a slow line.
        """
        since, rates = clocks.monotonic() - WINDOW, []
        for arrivals in self._arrivals.values():
            stamps = [stamp for arrival, stamp in list(arrivals) if arrival > since]
            if stamps:
                span = stamps[-1] - stamps[0]
                rates.append((len(stamps) - 1) / span if span > 0 else len(stamps) / WINDOW)
        return min(rates, default=0.0)

    def check_baud_rate(self) -> None:
        """Raise `InputError` if the URL gives a baud rate that is too low."""
        if (baud := baud_rate(self._wire.url)) is not None and baud < self._least_baud_rate():
            raise InputError(f"{self._wire.url}: the line is too slow: {self._need()}")

    def check_arrivals(self) -> None:
        """Raise `InputError` if poses come, but too seldom. An autopilot that is still starting sends none."""
        for _ in range(TRIES):
            self._wire.wait(lambda: False, self._asked_at + WINDOW - clocks.monotonic())
            if not 0 < (rate := self.pose_rate) < ENOUGH * POSE_RATE:
                return
            self._ask_again()
        raise InputError(f"{self._wire.url}: {self._shortfall(rate)}")

    def keep_up(self) -> None:
        """Ask again, if the poses have come too seldom since the last time."""
        if clocks.monotonic() < self._asked_at + WINDOW:
            return
        is_missing = any(not times or times[-1][0] < self._asked_at for times in self._arrivals.values())
        is_slow = (rate := self.pose_rate) < ENOUGH * POSE_RATE
        self._slow_windows = self._slow_windows + 1 if is_slow and rate else 0
        if self._slow_windows == TRIES:
            _log.warning("%s", self._shortfall(rate))
        if is_missing or is_slow:
            self._ask_again()

    def _ask_again(self) -> None:
        self._asked_at = clocks.monotonic()
        for name, rate in list(self.wanted.items()):
            self._wire.tell(mav.MAV_CMD_SET_MESSAGE_INTERVAL, message_id(name), 1e6 / rate)

    def _count(self, message: Message) -> None:
        if message.name in self._arrivals:
            stamp = message.time_usec / 1e6 if message.name == "ODOMETRY" else message.time_boot_ms / 1e3
            self._arrivals[message.name].append((message.arrival, stamp))

    def _flow(self, rates: dict[str, float]) -> float:
        """Return the bytes a second of messages at their rates."""
        extra = _FRAMING + _SIGNATURE * self._wire.latest["HEARTBEAT"].is_signed
        return sum(rate * (mav.mavlink_map[message_id(name)].unpacker.size + extra) for name, rate in rates.items())

    def _least_baud_rate(self) -> int:
        share = _PX4_SHARE if self._firmware is PX4 else 1.0
        bits = _BITS * max(self._flow(self.wanted) / share, self._flow(self._sent))
        return min((baud for baud in _BAUD_RATES if baud >= bits), default=math.ceil(bits))

    def _need(self) -> str:
        return (
            f"the link needs {self._flow(self.wanted):,.0f} B/s from {self._firmware.name} and "
            f"{self._flow(self._sent):,.0f} B/s to it, which is {self._least_baud_rate()} baud with no other traffic"
        )

    def _shortfall(self, rate: float) -> str:
        more = ", and MAV_n_RATE" if self._firmware is PX4 else ""
        return (
            f"poses come at {rate:.0f} Hz, and {POSE_RATE:.0f} Hz were asked for, so the line is too slow: "
            f"{self._need()}. Raise the baud rate{more}, or lower the port's other streams"
        )
