"""The runtime's status, as the text that a ground station shows."""

import math
import re

from pymavlink.dialects.v20 import common as mav

from flap_nlp.live.mavlink.wire import Wire
from flap_nlp.live.runtime import Status

LEAST_INTERVAL, REPEAT = 1.0, 30.0  # s between two texts, and after which one is sent again for a new listener
CHUNK, LONGEST_TEXT = 50, 249  # characters of one message, and in all
_NUMBER = re.compile(r"[-+]?[\d.,]+")
_IDS = 65535


class StatusText:
    """Sends each new status once, however its figures change."""

    def __init__(self, wire: Wire) -> None:
        self._wire, self._said, self._said_at, self._count = wire, "", -math.inf, 0

    def show(self, status: Status, now: float) -> None:
        words = _NUMBER.sub("", str(status))
        if now < self._said_at + (REPEAT if words == self._said else LEAST_INTERVAL):
            return
        self._said, self._said_at, self._count = words, now, self._count + 1
        text = f"flap {status}".encode("ascii", "replace")[:LONGEST_TEXT]
        severity = mav.MAV_SEVERITY_WARNING if status.word in ("stuck", "unreachable") else mav.MAV_SEVERITY_INFO
        number = 1 + self._count % _IDS if len(text) >= CHUNK else 0  # which joins the chunks
        for index in range(len(text) // CHUNK + 1):  # one that is not full ends the text
            chunk = text[index * CHUNK : (index + 1) * CHUNK]
            self._wire.send("STATUSTEXT", severity=severity, text=chunk, id=number, chunk_seq=index)
