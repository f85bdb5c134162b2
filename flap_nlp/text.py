"""Text files as people save them: any byte-order mark, UTF-16, a legacy code page, any line ending."""

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from pathlib import Path
from typing import BinaryIO, TextIO

from flap_nlp.errors import InputError

MAX_TEXT_BYTES = 256 * 2**20  # for `read_text`, which holds the whole file; `open_text` has no limit

_LEGACY = "flap_nlp.legacy"
_MARKS = (  # UTF-32 first, since its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def detect_encoding(head: bytes) -> str | None:
    """The codec for a file that starts with these bytes, or None if it is not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return "utf-8-sig"
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 100:  # ASCII as UTF-16 with no mark
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


@contextmanager
def open_binary(path: Path) -> Iterator[BinaryIO]:
    """Open a regular file for reading. A pipe or a device, which might never end, is refused."""
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    if not stat.S_ISREG(mode):
        raise InputError(f"{path}: is {'a folder, ' if stat.S_ISDIR(mode) else ''}not a regular file")
    try:
        with open(path, "rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Stream a text file with every line ending as LF.

    Bytes that are not UTF-8 read as Windows-1252. A file does not say which legacy code page it uses, but all of
    them agree on ASCII, so numbers and keys are exact and only other letters may differ.
    """
    with open_binary(path) as stream:
        encoding = detect_encoding(stream.read(4096))
        if encoding is None:
            raise InputError(f"{path}: is not a text file")
        stream.seek(0)
        try:
            yield TextIOWrapper(stream, encoding, _LEGACY if encoding == "utf-8-sig" else "strict")
        except UnicodeError as error:
            raise InputError(f"{path}: starts as {encoding.upper()} text but is damaged or cut short") from error


def read_text(path: Path) -> str:
    """The whole of a text file, decoded as `open_text` does."""
    with open_text(path) as stream:
        if os.fstat(stream.fileno()).st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MAX_TEXT_BYTES >> 20} MiB for such a file")
        text = stream.read()
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a")  # a doubled mark, and DOS's end-of-file byte
