"""A ground station's orders, and the mission that it has put on the autopilot, carried out by the planner."""

import logging
import math
import queue
import threading
from collections.abc import Callable
from contextlib import suppress

from pymavlink.dialects.v20 import common as mav

from flap_nlp.config.steps import MissionStep
from flap_nlp.errors import InputError
from flap_nlp.io.geodesy import Place
from flap_nlp.io.mission_items import Item, Point, steps_of, yaw_of_heading
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.mavlink.autopilot import Autopilot
from flap_nlp.live.mavlink.firmware import PX4
from flap_nlp.live.mavlink.relay import COMPONENT
from flap_nlp.live.mavlink.telemetry import EAST_NORTH_UP
from flap_nlp.live.mavlink.transfer import MISSION, download, item_of
from flap_nlp.live.mavlink.wire import Message
from flap_nlp.live.runtime import Runtime

WAITING_ORDERS = 16  # beyond which more are dropped
_GUIDED_ITEM = 2  # in a mission item's `current`: fly there now
_IGNORES_PLACE = 0b111  # of a target's type mask
_DEFAULT_SPEED = -2
_SOURCE = "ground station"

_log = logging.getLogger(__name__)


class GroundStation:
    """Carries out the orders of one system, if one is named. It answers those that are addressed to us.

    `placing` returns the pose of the autopilot's east, north and up in the odometry's frame, and raises `InputError`
    while the link has no control.
    """

    def __init__(
        self, autopilot: Autopilot, runtime: Runtime, system: int | None, placing: Callable[[], Alignment]
    ) -> None:
        self._system, self._is_closed = system, False
        self._autopilot, self._runtime, self._placing = autopilot, runtime, placing
        self._orders: queue.Queue[Message | None] = queue.Queue()
        autopilot.wire.listeners.append(self._hear)
        threading.Thread(target=self._run, name="ground station", daemon=True).start()

    def close(self) -> None:
        self._is_closed = True
        with suppress(ValueError):
            self._autopilot.wire.listeners.remove(self._hear)
        self._orders.put(None)

    def fly_mission(self) -> int:
        """Read the mission on the autopilot, start it as ours, and return its id."""
        home, here, frame = self._home()
        steps = read_mission(self._autopilot, home, here)
        if self._is_closed:  # reading it takes a while
            raise InputError("the link takes no more orders")
        return self._runtime.start_mission([step.moved(frame.yaw, frame.offset) for step in steps])

    def _hear(self, message: Message) -> None:
        if message.name == "ORDER" and self._orders.qsize() < WAITING_ORDERS:
            self._orders.put(message)

    def _run(self) -> None:
        while (order := self._orders.get()) is not None and not self._is_closed:
            result = self._result(order)
            if order.kind.startswith("COMMAND") and order.target_component == COMPONENT:
                sender = dict(zip(("target_system", "target_component"), order.sender, strict=True))
                self._autopilot.wire.send("COMMAND_ACK", command=order.command, result=result, **sender)

    def _result(self, order: Message) -> int:
        """Carry out an order, and return its MAV_RESULT."""
        deeds: dict[int, Callable[[Item], object]] = {
            mav.MAV_CMD_DO_REPOSITION: self._go_to,
            mav.MAV_CMD_DO_CHANGE_SPEED: self._change_speed,
            mav.MAV_CMD_DO_PAUSE_CONTINUE: self._pause_or_resume,
            mav.MAV_CMD_MISSION_START: self._start,
        }
        is_ours = order.target_component == COMPONENT
        if (item := _as_item(order)) is None or item.command not in deeds:
            return mav.MAV_RESULT_UNSUPPORTED
        if not is_ours and (order.target_component > 1 or item.command == mav.MAV_CMD_MISSION_START):
            return mav.MAV_RESULT_UNSUPPORTED  # it is a camera's or a gimbal's, or the autopilot flies it by itself
        try:
            if order.sender[0] != self._system:
                raise InputError(f"system {order.sender[0]} is not named as the ground station")
            self._placing()
            deeds[item.command](item)
        except Exception as error:  # no order may end this thread
            _log.warning("a ground station's order was refused: %s", error)
            self._runtime.remark(f"an order was refused: {error}")
            return mav.MAV_RESULT_DENIED
        return mav.MAV_RESULT_ACCEPTED

    def _go_to(self, item: Item) -> None:
        speed, _, _, heading = item.values
        if all(map(math.isnan, (item.latitude, item.longitude, item.altitude))):  # which is how PX4 is paused
            self._runtime.pause()
            return
        (home, here, frame), firmware = self._home(), self._autopilot.firmware
        has_heading = firmware is PX4 and math.isfinite(heading)  # in radians; ArduCopter takes none
        yaw = math.radians(yaw_of_heading(math.degrees(heading))) + frame.yaw if has_heading else None
        self._runtime.set_goal(frame.place(item.point(home, here, firmware.earth_radius)), yaw)
        if speed > 0:
            self._runtime.set_top_speed(speed, source=_SOURCE)
        self._runtime.resume()

    def _change_speed(self, item: Item) -> None:
        kind, speed, _, _ = item.values
        if kind not in (0, 1):  # through the air, or over the ground
            raise InputError("the planner takes a top speed, and none for climbing or descending alone")
        if speed > 0 or speed == _DEFAULT_SPEED:
            self._runtime.set_top_speed(speed if speed > 0 else None, source=_SOURCE)

    def _pause_or_resume(self, item: Item) -> None:
        (self._runtime.resume if item.values[0] == 1 else self._runtime.pause)()

    def _start(self, item: Item) -> None:
        if item.values[0] > 0 or item.values[1] > 0:
            raise InputError("a mission is flown whole, from its first item")
        self.fly_mission()

    def _home(self) -> tuple[Place, Point, Alignment]:
        """Return the autopilot's home, the vehicle's place from it, and that frame's pose in the odometry's."""
        autopilot, frame = self._autopilot, self._placing()
        origin, home, fix = autopilot.origin, autopilot.home, autopilot.telemetry.fix
        if origin is None or home is None or fix is None:
            raise InputError("the autopilot has no origin or no home, so a latitude and a longitude cannot be placed")
        east, north = origin.east_north(home.latitude, home.longitude, autopilot.firmware.earth_radius)
        shift = [east, north, home.altitude - origin.altitude]
        x, y, z = (EAST_NORTH_UP.inverse().place(fix.position) - shift).tolist()
        return home, (x, y, z), frame._replace(offset=frame.place(shift))


def read_mission(autopilot: Autopilot, home: Place, here: Point) -> list[MissionStep]:
    """Return the autopilot's mission for a vehicle that flies `here`, in metres east, north and up of `home`."""
    firmware = autopilot.firmware
    items = download(autopilot.wire, MISSION)[firmware is not PX4 :]  # ArduCopter's first is its home
    try:
        return steps_of(items, home, firmware is PX4, here, firmware.earth_radius)
    except InputError as error:
        raise InputError(f"the autopilot's mission: {error}") from None


def check_mission(autopilot: Autopilot) -> None:
    """Raise `InputError` if the autopilot's mission has an item that cannot be flown, wherever home will be."""
    read_mission(autopilot, autopilot.home or autopilot.offered_origin, (0.0, 0.0, 0.0))


def _as_item(m: Message) -> Item | None:
    """Return an order as a command. Ground stations say "go to" in four ways."""
    go_to, no_values = mav.MAV_CMD_DO_REPOSITION, (math.nan,) * 4
    match m.kind:
        case "COMMAND_INT":
            return item_of(m)
        case "COMMAND_LONG":
            values = m.param1, m.param2, m.param3, m.param4
            return Item(m.command, mav.MAV_FRAME_GLOBAL, values, m.param5, m.param6, m.param7)
        case "SET_POSITION_TARGET_GLOBAL_INT" if not m.type_mask & _IGNORES_PLACE:
            return Item(go_to, m.coordinate_frame, no_values, m.lat_int / 1e7, m.lon_int / 1e7, m.alt)
        case "MISSION_ITEM_INT" if m.current == _GUIDED_ITEM:
            return item_of(m)._replace(command=go_to, values=no_values)
        case "MISSION_ITEM" if m.current == _GUIDED_ITEM:
            return Item(go_to, m.frame, no_values, m.x, m.y, m.z)
    return None
