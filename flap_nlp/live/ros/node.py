"""The node's topics, tied to a runtime."""

import logging
import math
import re
import time as clocks
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.errors import InputError
from flap_nlp.io.recordings.poses import inverse
from flap_nlp.live import layouts
from flap_nlp.live.ros.config import RosOptions
from flap_nlp.live.ros.inputs import Inputs
from flap_nlp.live.ros.middleware import Middleware, TopicRole, message_type
from flap_nlp.live.ros.missions import Missions
from flap_nlp.live.ros.setpoints import CommandPause, setpoint_messages
from flap_nlp.live.runtime import Runtime, Setpoint, Status, Step

STATUS_PERIOD = 0.1  # s, by the wall, so that a simulator that is paused does not silence it
ZONES_PERIOD = 1.0  # s
_SHOWN = {
    "status": "std_msgs/String",
    "plan": "nav_msgs/Path",
    "committed": "nav_msgs/Path",
    "map": "sensor_msgs/PointCloud2",
}
_NUMBER = re.compile(r"[-+]?[\d.,]+")

_log = logging.getLogger(__name__)


def published_kinds(options: RosOptions) -> dict[str, str]:
    """Return the type of each topic that the node writes, by its key. It refuses those that are not installed."""
    rest = Setpoint(0.0, np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3), 0.0, 0.0)
    kinds = _SHOWN | {key: message.kind for key, message in setpoint_messages(rest, "", Vehicle(), options)}
    for kind in kinds.values():
        message_type(kind)
    with suppress(InputError):  # a vehicle with no rviz may lack it
        message_type(layouts.MARKERS)
        kinds["movers"] = kinds["zones"] = layouts.MARKERS
    return kinds


class Node:
    """Connects a runtime to ROS topics.

    With `knows_pilot`, something else tells the runtime who has control, and `piloted` is not read.
    `mission` is a file whose mission starts once odometry and frames have come.
    """

    def __init__(
        self,
        ros: Middleware,
        runtime: Runtime,
        options: RosOptions,
        *,
        knows_pilot: bool = False,
        mission: Path | None = None,
    ) -> None:
        self._ros, self._runtime, self._options = ros, runtime, options
        self._inputs = inputs = Inputs(runtime, options, ros.now)
        self._outlets = {key: ros.outlet(options.topic(key), kind) for key, kind in published_kinds(options).items()}
        self._shown_at, self._drawn_at, self._said = -math.inf, -math.inf, ""
        self._missions = missions = Missions(ros, runtime, inputs, options, mission)
        self._pause = CommandPause(options)
        if options.level != "none" and options.tf:
            with suppress(InputError):  # tf is not installed
                self._outlets["tf"] = ros.outlet("/tf", layouts.TF)
        runtime.add_sink(self._send)
        runtime.add_observer(self._show)

        for sense in inputs.senses():
            self._listen(*sense)
        self._listen("goal", "geometry_msgs/PoseStamped", self._take_goal, TopicRole.ORDERS)
        self._listen("stop", "std_msgs/Empty", lambda _: runtime.stop("it was told to stop"), TopicRole.ORDERS)
        for topic in missions.topics():
            self._listen(*topic, TopicRole.ORDERS)
        self._listen("battery", "sensor_msgs/BatteryState", missions.take_battery, TopicRole.STATES)
        if not knows_pilot:
            self._listen(
                "piloted", "std_msgs/Bool", lambda message: runtime.set_piloted(message.data), TopicRole.ORDERS
            )
        inputs.listen_to_tf(ros)

    def spin(self) -> bool:
        """Publish the status, and deliver messages until the next is due. Return whether ROS still wants the node."""
        self._missions.spin()
        self._draw_zones()
        status = self._runtime.status
        self._outlets["status"].publish(layouts.text(str(status)))
        self._say(status)
        if "tf" in self._outlets and (links := self._inputs.links).frames:
            pose = inverse(links.in_world(links.frames[0]))
            self._outlets["tf"].publish(layouts.transform(pose, self._ros.now(), links.frames[0], links.world))
        self._runtime.wants_map |= self._outlets["map"].has_readers()
        return self._ros.spin(STATUS_PERIOD)

    def end(self) -> None:
        """Brake, and take no more goals."""
        self._missions.is_ending = True
        self._runtime.stop("the node is shutting down")

    def _listen(self, key: str, kind: str, callback: Callable[[Any], None], role: TopicRole) -> None:
        def guarded(message: Any) -> None:
            """Call the callback, and turn a failure into a remark.

            No message may end the node, which has a vehicle to stop.
            """
            try:
                callback(message)
            except Exception as error:
                self._runtime.remark(f"a message on {key} failed with {type(error).__name__}: {error}")

        self._ros.listen(self._options.topic(key), kind, guarded, role)

    def _take_goal(self, message: Any) -> None:
        if not self._missions.is_ending:
            self._inputs.goal(message)

    def _draw_zones(self) -> None:
        outlet, now = self._outlets.get("zones"), clocks.monotonic()
        if outlet is not None and now > self._drawn_at + ZONES_PERIOD and outlet.has_readers():
            self._drawn_at, (keep_out, keep_in) = now, self._runtime.zones
            (*_, low), (*_, high) = self._runtime.setup.bounds
            lines = [zone.cage(low, high) for zone in (*keep_out, *keep_in)]
            outlet.publish(layouts.cages(lines, self._ros.now(), self._inputs.links.world))

    def _say(self, status: Status) -> None:
        """Log a status once, however its figures change."""
        if (words := _NUMBER.sub("", str(status))) != self._said:
            self._said = words
            _log.info("%s", status)

    def _send(self, setpoint: Setpoint) -> None:
        frame, vehicle = self._inputs.links.world, self._runtime.setup.vehicle
        for key, message in setpoint_messages(setpoint, frame, vehicle, self._options):
            if not self._pause.holds(key, setpoint):
                self._outlets[key].publish(message)

    def _show(self, step: Step) -> None:
        """Publish a step's map, paths and movers for rviz. Nothing is made for a topic that no one reads."""
        command, obstacles, alignment = step.decision.command, step.decision.obstacles, step.to_odometry
        where = step.orders.time + step.clock_offset, self._inputs.links.world
        if obstacles is not None and self._outlets["map"].has_readers():
            self._outlets["map"].publish(
                layouts.cloud(alignment.place(obstacles.astype(float)).astype(np.float32), *where)
            )
        if command is not None and step.orders.time >= self._shown_at + layouts.PATH_PERIOD:
            self._shown_at = step.orders.time
            for key, trajectory in layouts.paths_of(command).items():
                if self._outlets[key].has_readers():
                    self._outlets[key].publish(layouts.path(trajectory, alignment, *where))
            if "movers" in self._outlets and self._outlets["movers"].has_readers():
                self._outlets["movers"].publish(layouts.markers(step.decision.movers, alignment, *where))
