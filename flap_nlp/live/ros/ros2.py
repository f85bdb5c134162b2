"""ROS 2, through rclpy."""

import array
import time as clocks
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions

from flap_nlp.errors import InputError
from flap_nlp.live.layouts import Message
from flap_nlp.live.ros.middleware import NODE_NAME, TopicRole, filled, message_type, trigger_type

_DEPTHS = {TopicRole.STATES: 100, TopicRole.FRAMES: 2, TopicRole.ORDERS: 5, TopicRole.LATCHED: 100}  # messages
_LOOK_PERIOD = 0.5  # s between looks at who publishes the frames


class _Outlet:
    """A publisher.

    It is reliable, which suits readers of both kinds, and keeps only the newest `depth` messages.
    """

    def __init__(self, node: Any, topic: str, kind: str, depth: int) -> None:
        self._type = message_type(kind)
        self._publisher = node.create_publisher(self._type, topic, QoSProfile(depth=depth))

    def publish(self, message: Message) -> None:
        self._publisher.publish(filled(self._type(), message.fields, partial(array.array, "B")))

    def has_readers(self) -> bool:
        return bool(self._publisher.get_subscription_count())


class _FrameInlet:
    """A subscription to a sensor's frames.

    Best effort hears every publisher, but loses most large messages. So it is reliable when all of them are.
    """

    def __init__(self, node: Any, subscribe: Callable[[ReliabilityPolicy], Any]) -> None:
        self._node, self._subscribe, self._policy = node, subscribe, ReliabilityPolicy.BEST_EFFORT
        self._subscription = subscribe(self._policy)

    def match_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        is_reliable = {each.qos_profile.reliability for each in publishers} == {ReliabilityPolicy.RELIABLE}
        policy = ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT
        if policy != self._policy:
            old, self._subscription, self._policy = self._subscription, self._subscribe(policy), policy
            self._node.destroy_subscription(old)


class Ros2:
    """A `Middleware`. It leaves signals to its caller, which must still publish the stop after one."""

    def __init__(self, arguments: Sequence[str]) -> None:
        try:
            rclpy.init(args=["--ros-args", *arguments], signal_handler_options=SignalHandlerOptions.NO)
            self._node = rclpy.create_node(NODE_NAME)
        except Exception as error:  # rclpy's have no common base
            raise InputError(f"ROS 2 cannot start the node: {error}") from error
        self._executor, self._clock = SingleThreadedExecutor(), self._node.get_clock()
        self._executor.add_node(self._node)
        self._inlets: list[_FrameInlet] = []
        self._looked_at = 0.0

    def now(self) -> float:
        return float(self._clock.now().nanoseconds * 1e-9)

    def outlet(self, topic: str, kind: str, depth: int = 1) -> _Outlet:
        return _Outlet(self._node, topic, kind, depth)

    def serve(self, name: str, answer: Callable[[], tuple[bool, str]]) -> None:
        def respond(_: Any, response: Any) -> Any:
            response.success, response.message = answer()
            return response

        self._node.create_service(trigger_type(), name, respond)

    def parameter(self, name: str, default: float) -> Any:
        if not self._node.has_parameter(name):  # with any type, since a user who writes 1 gives a whole number
            self._node.declare_parameter(name, default, ParameterDescriptor(dynamic_typing=True))
        return self._node.get_parameter(name).value

    def listen(self, topic: str, kind: str, callback: Callable[[Any], None], role: TopicRole) -> None:
        """Subscribe to a topic.

        Orders may be delivered twice: there is no time to see who sends one, so both kinds of reader wait.
        """
        durability = DurabilityPolicy.TRANSIENT_LOCAL if role is TopicRole.LATCHED else DurabilityPolicy.VOLATILE

        def subscribe(reliability: ReliabilityPolicy) -> Any:
            quality = QoSProfile(depth=_DEPTHS[role], reliability=reliability, durability=durability)
            return self._node.create_subscription(message_type(kind), topic, callback, quality)

        if role is TopicRole.FRAMES:
            self._inlets.append(_FrameInlet(self._node, subscribe))
        if role in (TopicRole.ORDERS, TopicRole.LATCHED):
            subscribe(ReliabilityPolicy.RELIABLE)
        if role in (TopicRole.ORDERS, TopicRole.STATES):
            subscribe(ReliabilityPolicy.BEST_EFFORT)

    def spin(self, seconds: float) -> bool:
        began = clocks.monotonic()
        if began > self._looked_at + _LOOK_PERIOD:
            self._looked_at = began
            for inlet in self._inlets:
                inlet.match_publishers()
        while (left := began + seconds - clocks.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)
        return bool(rclpy.ok())

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        rclpy.try_shutdown()
