"""The Point Cloud Library's PCD: ascii, binary and binary_compressed.

pypcd4 refuses headers older than 0.7, rounds text to single precision and takes a cut file for a whole one.
"""

import struct
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import Contents, check_count, library_errors, quoted
from flap_nlp.io.readers.records import read_header, read_xyz, require_bytes, whole_number
from flap_nlp.io.readers.rows import Lines, read_rows
from flap_nlp.text import open_binary, open_text

_LZF_GREATEST_RATIO = 88  # three bytes stand for at most 264
_TYPES = ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")


def read_pcd(path: Path) -> Contents:
    """The x, y and z of each point. As in PCL, VIEWPOINT does not move them."""
    header = read_header(path, "a PCD file", "DATA")
    keys = {words[0].upper(): words[1:] for words in header.lines if words}
    names = [name.lower() for name in keys.get("FIELDS", keys.get("COLUMNS", []))]
    if not {"x", "y", "z"} <= set(names):
        raise InputError(f"{path}: needs the fields x, y and z, and has {quoted(' '.join(names))}")
    sizes = [whole_number(path, word, "SIZE") for word in keys.get("SIZE", ["4"] * len(names))]
    repeats = [whole_number(path, word, "COUNT") for word in keys.get("COUNT", ["1"] * len(names))]
    types = keys.get("TYPE", ["F"] * len(names))
    if not len(names) == len(sizes) == len(repeats) == len(types):
        raise InputError(f"{path}: FIELDS, SIZE, TYPE and COUNT must list the same number of values")
    axes = [names.index(axis) for axis in "xyz"]
    if any(f"{types[axis].lower()}{sizes[axis]}" not in _TYPES or repeats[axis] != 1 for axis in axes):
        raise InputError(f"{path}: x, y and z must each be one number of a known TYPE and SIZE")
    count = _point_count(path, keys)
    encoding = " ".join(keys.get("DATA", [])).lower()

    if encoding == "ascii":
        columns = list(accumulate(repeats, initial=0))
        with open_text(path) as text:
            lines = Lines(path, text)
            lines.take(len(header.lines))
            points = read_rows(lines, columns[-1], [columns[axis] for axis in axes], count=count)
            if any(line.strip()[:1] in set("+-.0123456789") for line in lines.take(10)):
                raise InputError(f"{path}: holds more rows than the {count:,} points that its header claims")
        return Contents("PCD, ascii", points)
    if encoding not in ("binary", "binary_compressed"):
        raise InputError(f"{path}: DATA must be ascii, binary or binary_compressed, not {quoted(encoding)}")

    widths = [size * repeat for size, repeat in zip(sizes, repeats, strict=True)]
    kinds = [np.dtype(f"<{types[axis].lower()}{sizes[axis]}") for axis in axes]
    with open_binary(path) as stream:
        stream.seek(header.end)
        if encoding == "binary":
            fields = [(sum(widths[:axis]), kind) for axis, kind in zip(axes, kinds, strict=True)]
            return Contents("PCD, binary", read_xyz(path, stream, count, sum(widths), fields))
        return Contents("PCD, binary_compressed", _read_compressed(path, stream, count, names, widths, kinds))


def _point_count(path: Path, keys: dict[str, list[str]]) -> int:
    given = {key: whole_number(path, " ".join(keys[key]), key) for key in ("WIDTH", "HEIGHT", "POINTS") if key in keys}
    if "WIDTH" not in given and "POINTS" not in given:
        raise InputError(f"{path}: the header gives neither POINTS nor WIDTH")
    if len(given) == 3 and given["WIDTH"] * given["HEIGHT"] != given["POINTS"]:
        raise InputError(f"{path}: the header's WIDTH times HEIGHT is not its POINTS, {given['POINTS']:,}")
    return given["POINTS"] if "POINTS" in given else given["WIDTH"] * given.get("HEIGHT", 1)


def _read_compressed(
    path: Path, stream: BinaryIO, count: int, names: list[str], widths: list[int], kinds: list[np.dtype]
) -> NDArray[np.float64]:
    """One LZF block that holds each field for all the points, one field after another."""
    import lzf

    if count == 0:
        return np.empty((0, 3))
    require_bytes(path, stream, 8, "the sizes of the compressed data")
    packed, unpacked = struct.unpack("<II", stream.read(8))
    require_bytes(path, stream, packed, "the compressed points")
    if unpacked != count * sum(widths):  # PCL leaves padding out of the block, and other writers keep it
        widths = [0 if name == "_" else width for name, width in zip(names, widths, strict=True)]
    if unpacked != count * sum(widths) or unpacked > _LZF_GREATEST_RATIO * packed:
        raise InputError(f"{path}: its header is wrong: the compressed data cannot hold {count:,} points")
    check_count(path, count)
    with library_errors(path, "a PCD file"):
        data = lzf.decompress(stream.read(packed), unpacked)
    if data is None or len(data) != unpacked:
        raise InputError(f"{path}: the compressed data is damaged")
    points = np.empty((count, 3))
    for axis, kind in enumerate(kinds):
        points[:, axis] = np.frombuffer(data, kind, count, count * sum(widths[: names.index("xyz"[axis])]))
    return points
