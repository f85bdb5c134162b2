"""Choose between ROS 2 and ROS 1."""

from collections.abc import Sequence
from importlib.util import find_spec

from flap_nlp.errors import InputError
from flap_nlp.live.ros.middleware import Middleware


def connect(arguments: Sequence[str]) -> Middleware:
    """Start a node: of ROS 2 if rclpy is found, and otherwise of ROS 1. The arguments are ROS's own."""
    try:
        if find_spec("rclpy"):
            from flap_nlp.live.ros.ros2 import Ros2

            return Ros2(arguments)
        if find_spec("rospy"):
            from flap_nlp.live.ros.ros1 import Ros1

            return Ros1(arguments)
    except ImportError as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"ROS cannot be loaded by this Python, which must be the one it was built for: {cause}"
        ) from error
    raise InputError("this Python finds neither rclpy nor rospy: source your ROS installation's setup file first")
