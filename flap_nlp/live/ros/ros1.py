"""ROS 1, through rospy."""

import time as clocks
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import rosgraph
import rospy

from flap_nlp.errors import InputError
from flap_nlp.live.layouts import Message
from flap_nlp.live.ros.middleware import NODE_NAME, TopicRole, filled, message_type, trigger_type

_DEPTHS = {TopicRole.STATES: 100, TopicRole.FRAMES: 2, TopicRole.ORDERS: 5, TopicRole.LATCHED: 100}  # messages
_FRAME_BUFFER = 1 << 26  # bytes; unless it holds several frames, they queue in the socket and grow old
_SMALL_BUFFER = 1 << 16  # bytes


class _Outlet:
    def __init__(self, topic: str, kind: str, depth: int) -> None:
        self._type = message_type(kind)
        self._publisher = rospy.Publisher(topic, self._type, queue_size=depth, tcp_nodelay=True)

    def publish(self, message: Message) -> None:
        self._publisher.publish(filled(self._type(), message.fields, bytes))

    def has_readers(self) -> bool:
        return bool(self._publisher.get_num_connections())


class Ros1:
    """A `Middleware`. Each topic's callback has a thread of its own."""

    def __init__(self, arguments: Sequence[str]) -> None:
        if strays := [word for word in arguments if ":=" not in word]:
            raise InputError(f"ROS 1 takes only arguments of the form NAME:=VALUE, not {strays[0]!r}")
        try:
            if not rosgraph.is_master_online():
                raise InputError(f"no ROS master answers at {rosgraph.get_master_uri()}: start roscore first")
            rospy.init_node(NODE_NAME, argv=[NODE_NAME, *arguments], disable_signals=True)
        except (rospy.ROSException, ValueError) as error:
            raise InputError(f"ROS 1 cannot start the node: {error}") from error
        self._parameters: dict[str, Any] = {}

    def now(self) -> float:
        return float(rospy.get_time())

    def outlet(self, topic: str, kind: str, depth: int = 1) -> _Outlet:
        return _Outlet(topic, kind, depth)

    def serve(self, name: str, answer: Callable[[], tuple[bool, str]]) -> None:
        rospy.Service(name, trigger_type(), lambda _: answer())

    def parameter(self, name: str, default: float) -> Any:
        """A master that has gone leaves the last value."""
        with suppress(OSError, rosgraph.MasterException):
            self._parameters[name] = rospy.get_param_cached(f"~{name}", default)
        return self._parameters.get(name, default)

    def listen(self, topic: str, kind: str, callback: Callable[[Any], None], role: TopicRole) -> None:
        size = _FRAME_BUFFER if role is TopicRole.FRAMES else _SMALL_BUFFER
        rospy.Subscriber(
            topic, message_type(kind), callback, queue_size=_DEPTHS[role], buff_size=size, tcp_nodelay=True
        )

    def spin(self, seconds: float) -> bool:
        clocks.sleep(seconds)
        return not rospy.is_shutdown()

    def close(self) -> None:
        rospy.signal_shutdown("the node has ended")
