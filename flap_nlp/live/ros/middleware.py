"""What the node needs of ROS 1 or ROS 2."""

from collections.abc import Callable
from enum import Enum, auto
from importlib import import_module
from typing import Any, Protocol

from flap_nlp.errors import InputError
from flap_nlp.live.layouts import Fields, Message, Stamp

NODE_NAME = "flap_nlp"


class TopicRole(Enum):
    STATES = auto()  # small, and soon replaced
    FRAMES = auto()  # large, and only the newest count
    ORDERS = auto()  # each is sent once
    LATCHED = auto()  # sent once, perhaps long ago


class Outlet(Protocol):
    def publish(self, message: Message) -> None: ...

    def has_readers(self) -> bool: ...


class Middleware(Protocol):
    def now(self) -> float:
        """Return the seconds of ROS time, which may be simulated."""

    def outlet(self, topic: str, kind: str, depth: int = 1) -> Outlet:
        """Return a publisher that keeps so many messages for a slow reader."""

    def serve(self, name: str, answer: Callable[[], tuple[bool, str]]) -> None:
        """Offer a std_srvs/Trigger, or raise `InputError`. `answer` gives its `success` and its `message`."""

    def parameter(self, name: str, default: float) -> Any:
        """Return one of the node's own parameters as it is now, whatever its type."""

    def listen(self, topic: str, kind: str, callback: Callable[[Any], None], role: TopicRole) -> None: ...

    def spin(self, seconds: float) -> bool:
        """Deliver messages for so long, by the wall. Return whether ROS still wants the node."""

    def close(self) -> None: ...


def message_type(kind: str) -> Any:
    package, name = kind.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"the message {kind} is not installed: build {package}, and source its workspace") from error


def trigger_type() -> Any:
    try:
        return import_module("std_srvs.srv").Trigger
    except ImportError as error:
        raise InputError("the package std_srvs is not installed") from error


def filled(message: Any, fields: Fields, as_bytes: Callable[[bytes], Any]) -> Any:
    """Set the fields of an rclpy or rospy message by name. Those that its type lacks are passed over."""
    for name, value in fields.items():
        if not hasattr(message, name):
            continue
        if isinstance(value, Stamp):
            stamp = getattr(message, name)
            for part, number in zip(
                ("sec", "nanosec") if hasattr(stamp, "sec") else ("secs", "nsecs"), value, strict=True
            ):
                setattr(stamp, part, number)
        elif isinstance(value, dict):
            filled(getattr(message, name), value, as_bytes)
        elif isinstance(value, list) and value and isinstance(value[0], Message):
            kind = message_type(value[0].kind)
            setattr(message, name, [filled(kind(), item.fields, as_bytes) for item in value])
        else:
            setattr(message, name, as_bytes(value) if isinstance(value, bytes) else value)
    return message
