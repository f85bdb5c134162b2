"""A flight record is one MCAP file of standard ROS 2 messages, also when it was flown with ROS 1.

- `/sensor_N/points`, or `/sensor_N/depth` and `/sensor_N/camera_info`, hold each frame that was mapped, exactly.
- `/tf` places the sensors and the odometry's frame in `map`, and `/pose` is the state that the planner was given.
- `/setpoint`, `/status`, `/plan`, `/committed`, `/map` and `/movers` are as the node publishes them. All but the
  set-point are in `map`.
- `/step` is JSON, with the step's number, its frames' poses, the planner's orders, its command or traceback, and its
  timing.

The metadata `flap-nlp flight record` holds the format (2), the setup and the libraries' versions. The file is flushed
each second. If the disk falls 256 MB behind, or has under 256 MB left, the record ends and the flight goes on. A light
record has no frames, and has the map only every 30 s and at the end.
"""

import os
import platform
from importlib import metadata
from pathlib import Path

from flap_nlp.errors import InputError, import_extra
from flap_nlp.files import check_writable

FORMAT = 2  # format 1 lacks keys of the orders, the command and the setup, and each of those has a default
NAME = "flap-nlp flight record"  # of the header's library, and of the metadata that holds the setup
STEP_TOPIC, MAP_TOPIC = "/step", "/map"
MAP_FRAME = "map"
_MAGIC = b"\x89MCAP"
_HEAD = 128  # bytes, which hold the header
_LIBRARIES = ("flap-nlp", "casadi", "numba", "numpy")


def is_flight_record(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
    return head.startswith(_MAGIC) and NAME.encode() in head


def require_libraries() -> None:
    for module in ("mcap", "rosbags"):
        import_extra(module, "ros", "A flight record")


def check_new_record(path: Path) -> None:
    require_libraries()
    if path.suffix != ".mcap":
        raise InputError(f"{path}: a flight record's name must end in .mcap")
    if os.path.lexists(path):
        raise InputError(f"{path}: exists, and a flight record replaces nothing; choose another name")
    check_writable(path.parent)


def build() -> str:
    """Return the versions and the machine that the arithmetic depends on."""
    return ", ".join([*(f"{name} {_version(name)}" for name in _LIBRARIES), platform.machine()])


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "(not installed)"
