"""A ROS 1 or ROS 2 bag, opened through rosbags: its topics and their messages."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from flap_nlp.errors import InputError, import_extra
from flap_nlp.io.readers.contents import library_errors
from flap_nlp.io.recordings.decoder import Decoder
from flap_nlp.io.recordings.messages import CLOUD, IMAGES, holds_points, is_depth, stamp  # noqa: F401 (0.1.0 had `stamp` here)
from flap_nlp.io.recordings.realsense import is_other_stream
from flap_nlp.text import open_binary

BAG_SUFFIXES = (".bag", ".mcap", ".db3")


def is_bag(path: Path) -> bool:
    """By its name, or for a folder by its metadata."""
    return os.path.isfile(path / "metadata.yaml") if os.path.isdir(path) else path.suffix.lower() in BAG_SUFFIXES


def _is_ros2(path: Path) -> bool:
    return os.path.isdir(path) or path.suffix.lower() != ".bag"


class Bag:
    """An open bag."""

    def __init__(self, path: Path, reader: Any) -> None:
        self.path, self._reader = path, reader
        self.format = "ROS 2 bag" if _is_ros2(path) else "ROS 1 bag"
        self.start = reader.start_time * 1e-9  # s
        self.duration = max(reader.duration, 0) * 1e-9  # s
        topics = reader.topics
        self.types: dict[str, str] = {name: topic.msgtype or "several types" for name, topic in topics.items()}
        self.counts: dict[str, int] = {name: topic.msgcount for name, topic in topics.items()}
        self.unreadable: dict[str, str] = {}  # topics on which `messages` passed one over, and why
        self._decoder = Decoder(_is_ros2(path))

    def topics_of(self, *types: str) -> list[str]:
        """Those that have messages."""
        return [name for name, kind in self.types.items() if kind in types and self.counts[name]]

    def find(self, topic: str) -> str:
        """The topic, with or without its leading slash."""
        for name in (topic, f"/{topic}", topic.lstrip("/")):
            if self.counts.get(name):
                return name
        raise self.refusal(f"has no messages on {topic!r}")

    def records(self, topics: Iterable[str], every: int = 1) -> Iterator[tuple[str, Any, float]]:
        """Every nth of each topic: its name, the message or why it cannot be decoded, and when it was recorded."""
        names, seen = set(topics), Counter[str]()
        connections = [connection for connection in self._reader.connections if connection.topic in names]
        if not connections:  # to rosbags, none means all
            return
        with library_errors(self.path, "a ROS bag"):
            for connection, received, data in self._reader.messages(connections):
                seen[connection.topic] += 1
                if (seen[connection.topic] - 1) % every:
                    continue
                try:
                    message = self._decoder.decode(connection, data)
                except InputError as error:
                    message = error
                yield connection.topic, message, received * 1e-9

    def messages(self, topics: Iterable[str], every: int = 1) -> Iterator[tuple[Any, float]]:
        """Each message that can be decoded, with the time in seconds at which it was recorded."""
        for topic, message, received in self.records(topics, every):
            if isinstance(message, InputError):
                self.unreadable[topic] = str(message)
            else:
                yield message, received

    def first(self, topic: str) -> Any:
        for message, _ in self.messages([topic]):
            return message
        if topic in self.unreadable:
            raise InputError(f"{self.path}: {topic!r} cannot be read: {self.unreadable[topic]}")
        raise InputError(f"{self.path}: is damaged: its index lists messages on {topic!r}, and there are none")

    def can_read(self, topic: str) -> bool:
        """Whether any message of it can be decoded."""
        return any(True for _ in self.messages([topic]))

    def sensor_topics(self) -> list[str]:
        """Those with point clouds, depth images or other points, in that order."""
        images = [name for name in self.topics_of(*IMAGES) if not is_other_stream(name) and self.can_read(name)]
        others = self.topics_of(*(kind for kind in self.types.values() if holds_points(kind) and kind != CLOUD))
        depth = [name for name in images if is_depth(name, self.first(name))]
        return [*filter(self.can_read, self.topics_of(CLOUD)), *depth, *filter(self.can_read, others)]

    def refusal(self, cause: str) -> InputError:
        """An error that goes on to list what the bag does hold."""
        names = sorted(self.types, key=lambda name: (not self.types[name].startswith(("sensor", "nav", "tf")), name))
        lines = [f"  {name!r}: {self.types[name]!r} x{self.counts[name]}".replace("'", "") for name in names[:25]]
        lines += [f"  and {len(names) - 25} more, which `flap-nlp inspect --json` lists"] * (len(names) > 25)
        return InputError("\n".join([f"{self.path}: {cause}. It holds:", *(lines or ["  no topics"])]))


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """A .bag, .mcap or .db3 file, or a ROS 2 bag's folder."""
    library = import_extra("rosbags.rosbag2" if _is_ros2(path) else "rosbags.rosbag1", "ros", "Reading a ROS bag")
    if not os.path.isdir(path):
        with open_binary(path):
            pass
    with library_errors(path, "a ROS bag"), _foreign_schemas_allowed():
        reader = library.Reader(_AnyCasePath(path))
        reader.open()
    try:
        with library_errors(path, "a ROS bag"):
            yield Bag(path, reader)
    finally:
        reader.close()


@contextmanager
def _foreign_schemas_allowed() -> Iterator[None]:
    """An MCAP may also have JSON or Protobuf channels, and rosbags would refuse the whole file for one of those."""
    storage = import_extra("rosbags.rosbag2.storage_mcap", "ros", "Reading a ROS bag")
    strict = vars(storage).get("get_msgdef")
    if strict is None:  # another version of rosbags
        yield
        return

    def lenient(schema: Any) -> Any:
        try:
            return strict(schema)
        except KeyError:
            return strict(None)

    vars(storage)["get_msgdef"] = lenient
    try:
        yield
    finally:
        vars(storage)["get_msgdef"] = strict


class _AnyCasePath(type(Path())):  # type: ignore[misc]
    """rosbags knows a bag by its extension, and only in lower case."""

    @property
    def suffix(self) -> str:
        return str(super().suffix).lower()
