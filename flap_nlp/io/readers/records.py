"""A text header followed by records of one size, as in PCD, PLY, STL and OctoMap files."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import check_count, quoted
from flap_nlp.text import detect_encoding, open_binary

_MAX_HEADER_BYTES = 2**20
_CHUNK_BYTES = 2**24


@dataclass(frozen=True)
class Header:
    """The lines of a header, each split into words."""

    lines: list[list[str]]
    end: int  # bytes, where binary data would start


def read_header(path: Path, kind: str, last: str) -> Header:
    """The lines up to the one that starts with the word `last`."""
    with open_binary(path) as stream:
        head = stream.read(_MAX_HEADER_BYTES)
    start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    encoding = detect_encoding(head[:8]) or "utf-8"
    # Latin-1 gives one character a byte, so that a place in the text is a place in the file.
    text = head[start:].decode("latin-1" if encoding.startswith("utf-8") else encoding, "replace")
    found = re.search(rf"(?:^|[\r\n])[ \t]*{last}(?:[ \t][^\r\n]*)?(?:\r\n|\r|\n|$)", text, re.IGNORECASE)
    if not found:
        raise InputError(f"{path}: is not {kind}, or is cut short: no line of its header starts with '{last}'")
    lines = re.split(r"\r\n|\r|\n", text[: found.end()].rstrip("\r\n"))
    return Header([line.split() for line in lines], start + found.end())


def whole_number(path: Path, word: str, meaning: str) -> int:
    """A count in a header."""
    if not re.fullmatch(r"[0-9]{1,19}", word):
        raise InputError(f"{path}: the header's {meaning} must be a whole number, not {quoted(word)}")
    return int(word)


def bytes_left(stream: BinaryIO) -> int:
    """From the present place to the end of the file."""
    return os.fstat(stream.fileno()).st_size - stream.tell()


def require_bytes(path: Path, stream: BinaryIO, size: int, claim: str) -> None:
    """Refuse a header that claims more than the file holds, before anything is allocated for it."""
    left = bytes_left(stream)
    if size > left:
        raise InputError(
            f"{path}: is cut short or its header is wrong: {claim} need {size:,} bytes, and {left:,} are left"
        )


def read_xyz(
    path: Path, stream: BinaryIO, count: int, size: int, fields: list[tuple[int, np.dtype]]
) -> NDArray[np.float64]:
    """Read `count` records of `size` bytes, and keep the three fields given by offset and type."""
    require_bytes(path, stream, count * size, f"{count:,} points")
    check_count(path, count)
    points = np.empty((count, 3))
    step = max(_CHUNK_BYTES // size, 1)
    for first in range(0, count, step):
        part = points[first : first + step]
        data = stream.read(len(part) * size)
        for axis, (offset, kind) in enumerate(fields):
            part[:, axis] = np.ndarray(len(part), kind, data, offset, (size,))
    return points
