"""Reading an autopilot's mission or fence, by MAVLink's mission protocol."""

import math
import threading
from typing import Any

from pymavlink.dialects.v20 import common as mav

from flap_nlp.errors import InputError
from flap_nlp.io.mission_items import Item
from flap_nlp.live.mavlink.wire import ANSWER_TIME, Message, Wire

MISSION, FENCE = mav.MAV_MISSION_TYPE_MISSION, mav.MAV_MISSION_TYPE_FENCE
_NO_NUMBER = 2**31 - 1  # in a message's integer

_one_at_a_time = threading.Lock()  # PX4 serves one transfer on a port


def download(wire: Wire, kind: int) -> list[Item]:
    """Return the items of the mission or of the fence, or raise `InputError`."""
    what = "fence" if kind == FENCE else "mission"

    def exchange(request: str, answer: str, **fields: Any) -> Message:
        def has_come() -> bool:
            if "seq" in fields and "MISSION_ACK" in wire.latest:  # a list is refused only during an upload
                raise InputError(f"the autopilot's {what} changed while it was read")
            m = wire.latest.get(answer)
            return m is not None and m.mission_type == kind and getattr(m, "seq", None) == fields.get("seq")

        wire.latest.pop(answer, None)
        wire.latest.pop("MISSION_ACK", None)
        if not wire.wait(has_come, ANSWER_TIME, lambda: wire.send(request, mission_type=kind, **fields)):
            wire.send("MISSION_ACK", type=mav.MAV_MISSION_OPERATION_CANCELLED, mission_type=kind)
            raise InputError(f"the autopilot did not give its {what} in {ANSWER_TIME:g} s")
        return wire.latest[answer]

    with _one_at_a_time:
        count = exchange("MISSION_REQUEST_LIST", "MISSION_COUNT").count
        items = [item_of(exchange("MISSION_REQUEST_INT", "MISSION_ITEM_INT", seq=index)) for index in range(count)]
        wire.send("MISSION_ACK", type=mav.MAV_MISSION_ACCEPTED, mission_type=kind)
    return items


def item_of(m: Message) -> Item:
    """Return a MISSION_ITEM_INT or a COMMAND_INT as an item."""
    latitude, longitude = (math.nan if each == _NO_NUMBER else each / 1e7 for each in (m.x, m.y))
    return Item(m.command, m.frame, (m.param1, m.param2, m.param3, m.param4), latitude, longitude, m.z, m.autocontinue)
