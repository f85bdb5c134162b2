"""LAS and LAZ survey clouds, through laspy."""

import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from flap_nlp.errors import InputError, import_extra
from flap_nlp.io.readers.contents import Contents, Declared, check_count, left_out, library_errors
from flap_nlp.io.readers.records import bytes_left, require_bytes
from flap_nlp.io.readers.survey_units import declared_by
from flap_nlp.text import open_binary

_CHUNK_BYTES = 2**25
_RECORD_HEADER_BYTES = 54
_EXTENDED_HEADER = struct.Struct("<2x16sHQ32x")  # the user, the record's number and its size
_PROJECTION = "LASF_Projection"
_KIND = "a LAS or LAZ file"


def declared_in_las(path: Path) -> Declared:
    with open_binary(path) as stream, library_errors(path, _KIND):
        return _declared(path, stream, _open(path, stream).header)


def read_las(path: Path) -> Contents:
    """The points with the file's scale and offset applied in double precision. A withheld point is a deleted one."""
    with open_binary(path) as stream, library_errors(path, _KIND):
        reader = _open(path, stream)
        header, count = reader.header, reader.header.point_count
        stream.seek(header.offset_to_point_data)
        if not header.are_points_compressed:
            require_bytes(path, stream, count * header.point_format.size, f"{count:,} points")
        elif count:
            import_extra("lazrs", "formats", "Reading LAZ")
            _check_chunks(path, stream, header)
        check_count(path, count)
        stream.seek(header.offset_to_point_data)
        chunks = reader.chunk_iterator(_CHUNK_BYTES // header.point_format.size) if count else []
        parts, found = [np.empty((0, 3))], 0
        for chunk in chunks:
            points, withheld = np.column_stack([chunk.x, chunk.y, chunk.z]), np.asarray(chunk.withheld, bool)
            parts.append(points[~withheld] if withheld.any() else points)
            found += len(points)
        if found != count:
            raise InputError(f"{path}: is cut short: it claims {count:,} points and holds {found:,}")
        name, declared = "LAZ" if header.are_points_compressed else "LAS", _declared(path, stream, header)
    points = np.concatenate(parts)
    deleted = count - len(points)
    warnings = left_out(deleted, "points that it marks as withheld")
    return Contents(f"{name} {header.version}", points, warnings=warnings, deleted=deleted).declaring(declared)


def _open(path: Path, stream: BinaryIO) -> Any:
    laspy = import_extra("laspy", "formats", "Reading LAS and LAZ")
    _check_layout(path, stream)
    return laspy.open(stream, closefd=False, read_evlrs=False, laz_backend=laspy.LazBackend.Lazrs)


def _check_layout(path: Path, stream: BinaryIO) -> None:
    """laspy trusts these two numbers, and would loop or allocate by them."""
    head = stream.read(104)
    if len(head) < 104 or not head.startswith(b"LASF"):
        raise InputError(f"{path}: is not a LAS or LAZ file: it does not start with a whole LASF header")
    start, records = struct.unpack_from("<II", head, 96)
    stream.seek(0)
    require_bytes(path, stream, max(start, records * _RECORD_HEADER_BYTES), "the header's records")


def _check_chunks(path: Path, stream: BinaryIO, header: Any) -> None:
    """The table of chunks ends a LAZ file. The decompressor allocates by its length and aborts if it cannot."""
    size = stream.tell() + bytes_left(stream)
    (table,) = struct.unpack("<q", stream.read(8))
    if table == -1:  # written to a pipe: the table's place is at the very end
        stream.seek(size - 8)
        (table,) = struct.unpack("<q", stream.read(8))
    if not header.offset_to_point_data < table <= size - 8:
        raise InputError(f"{path}: is cut short: its table of compressed chunks is missing")
    stream.seek(table)
    _, chunks = struct.unpack("<II", stream.read(8))
    (points_a_chunk,) = struct.unpack_from("<I", header.vlrs.get("LasZipVlr")[0].record_data, 12)
    if chunks > size // 4 or header.point_count > chunks * points_a_chunk:
        raise InputError(f"{path}: its header is wrong: the compressed data cannot hold {header.point_count:,} points")


def _declared(path: Path, stream: BinaryIO, header: Any) -> Declared:
    return declared_by([*header.vlrs, *_extended_records(path, stream, header)], header.global_encoding.wkt)


def _extended_records(path: Path, stream: BinaryIO, header: Any) -> Iterator[Any]:
    """Those on the coordinate system. The others can be as large as the points, and laspy would read them all."""
    from laspy.vlrs.known import vlr_factory
    from laspy.vlrs.vlr import VLR

    stream.seek(header.start_of_first_evlr if header.number_of_evlrs else 0)
    for _ in range(header.number_of_evlrs):
        require_bytes(path, stream, _EXTENDED_HEADER.size, "its extended records")
        user, number, size = _EXTENDED_HEADER.unpack(stream.read(_EXTENDED_HEADER.size))
        require_bytes(path, stream, size, "its extended records")
        if user.rstrip(b"\0").decode("latin-1") == _PROJECTION:
            yield vlr_factory(VLR(_PROJECTION, number, record_data=stream.read(size)))
        else:
            stream.seek(size, os.SEEK_CUR)
