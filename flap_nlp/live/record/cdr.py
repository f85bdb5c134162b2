"""Messages in ROS 2's encoding, with no ROS installed."""

from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

from flap_nlp.live.layouts import Fields, Message, Stamp


def full_name(kind: str) -> str:
    return kind.replace("/", "/msg/")


class Codec:
    def __init__(self) -> None:
        self._store = get_typestore(Stores.ROS2_HUMBLE)

    def schema(self, kind: str) -> bytes:
        return self._store.generate_msgdef(full_name(kind), ros_version=2)[0].encode()

    def encode(self, message: Message) -> bytes:
        name = full_name(message.kind)
        return bytes(self._store.serialize_cdr(self._built(name, message.fields), name, little_endian=True))

    def decode(self, data: bytes, name: str) -> Any:
        return self._store.deserialize_cdr(data, name)

    def _built(self, name: str, fields: Fields) -> Any:
        """Return a message of a named type, from its fields. What is not given is zero or empty."""
        definitions = self._store.fielddefs[name][1]
        values = {key: self._value(node, detail, fields.get(key)) for key, (node, detail) in definitions}
        return self._store.types[name](**values)

    def _value(self, node: Nodetype, detail: Any, given: Any) -> Any:
        if node == Nodetype.NAME:
            fields = {"sec": given.seconds, "nanosec": given.nanoseconds} if isinstance(given, Stamp) else given
            return self._built(detail, fields or {})
        if node == Nodetype.BASE:
            return given or ("" if detail[0] == "string" else 0)
        (item_node, item), length = detail
        if item_node == Nodetype.NAME:
            return [self._built(item, each.fields) for each in given or ()]
        if item[0] == "string":
            return given or []
        if isinstance(given, bytes):
            return np.frombuffer(given, np.uint8)
        return np.zeros(length * (node == Nodetype.ARRAY), item[0]) if given is None else np.array(given, item[0])
