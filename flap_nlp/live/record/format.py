"""What marks an MCAP file as a flight record. This much needs no extra."""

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
