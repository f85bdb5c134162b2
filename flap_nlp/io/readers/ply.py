"""PLY meshes and clouds, as text or binary in either byte order.

trimesh rounds text to single precision, takes cut text for a whole file and refuses a mix of triangles and quads.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import Contents, check_count, left_out, quoted
from flap_nlp.io.readers.polygons import Indices, triangulate
from flap_nlp.io.readers.records import read_header, read_xyz, require_bytes, whole_number
from flap_nlp.io.readers.rows import Lines, read_rows
from flap_nlp.text import open_binary, open_text

_TYPES = {
    **dict(char="i1", uchar="u1", short="i2", ushort="u2", int="i4", uint="u4", float="f4", double="f8"),
    **{name: name for name in ("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")},
    **{name: name for name in ("float32", "float64")},
}
_ORDERS: dict[str, Literal["=", "<", ">"]] = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_CORNERS = ("vertex_indices", "vertex_index")


@dataclass(frozen=True)
class _Property:
    name: str
    kind: np.dtype
    length: np.dtype | None  # the type of the count that leads a list


@dataclass
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)

    def find(self, *names: str) -> int | None:
        return next((index for index, item in enumerate(self.properties) if item.name in names), None)


def read_ply(path: Path) -> Contents:
    """A mesh if the file has faces, and otherwise a cloud."""
    header = read_header(path, "a PLY file", "end_header")
    encoding, elements = _parse_header(path, header.lines)
    vertices, polygons = np.empty((0, 3)), None
    if encoding == "ascii":
        with open_text(path) as text:
            lines = Lines(path, text)
            lines.take(len(header.lines))
            for element in elements:
                if element.name == "vertex":
                    vertices = read_rows(lines, len(element.properties), _axes(path, element), count=element.count)
                elif element.name == "face":
                    polygons = _text_lists(lines, element)
                else:
                    _text_lists(lines, element)
    else:
        with open_binary(path) as stream:
            stream.seek(header.end)
            for element in elements:
                if element.name == "vertex":
                    vertices = _binary_vertices(path, stream, element)
                elif element.name == "face":
                    polygons = _binary_lists(path, stream, element)
                else:
                    _binary_lists(path, stream, element)
    faces = None if polygons is None else triangulate(path, vertices, *polygons)
    edges = sum(int(words[2]) for words in header.lines if " ".join(words[:2]).lower() == "element edge")
    return Contents(f"PLY, {encoding}", vertices, faces, warnings=left_out(edges, "edges"))


def _parse_header(path: Path, lines: list[list[str]]) -> tuple[str, list[_Element]]:
    """The encoding, and the elements that are not empty, as far as the last one that matters."""
    rows = [[word.lower() for word in words] for words in lines if words]
    encoding = next((words[1] for words in rows if words[0] == "format" and len(words) > 1), "")
    if rows[0] != ["ply"] or encoding not in _ORDERS:
        raise InputError(f"{path}: is not a PLY file: it must start with 'ply' and have a known 'format' line")
    elements: list[_Element] = []
    for words in rows:
        if words[0] == "element" and len(words) == 3:
            elements.append(_Element(words[1], whole_number(path, words[2], "count of an element")))
        elif words[0] in ("element", "property"):
            is_list = words[1:2] == ["list"]
            types = words[1 + is_list : -1]
            known = len(types) == 1 + is_list and all(name in _TYPES for name in types)
            if not (known and elements and words[0] == "property") or (is_list and _TYPES[types[0]][0] == "f"):
                raise InputError(f"{path}: this line of the header is not valid: {quoted(' '.join(words))}")
            kinds = [np.dtype(_TYPES[name]).newbyteorder(_ORDERS[encoding]) for name in types]
            elements[-1].properties.append(_Property(words[-1], kinds[-1], kinds[0] if is_list else None))
    if [element.name for element in elements].count("vertex") != 1:
        raise InputError(f"{path}: must have one 'vertex' element")
    elements = [element for element in elements if element.count]
    for element in elements:
        corners = element.find(*_CORNERS)
        if element.name == "tristrips":
            raise InputError(f"{path}: holds triangle strips, which are not read; export it with faces")
        if element.name == "face" and (corners is None or element.properties[corners].length is None):
            raise InputError(f"{path}: its faces have no list named vertex_indices")
    while elements and elements[-1].name not in ("vertex", "face"):
        elements.pop()
    return encoding, elements


def _axes(path: Path, element: _Element) -> list[int]:
    axes = [index for axis in "xyz" if (index := element.find(axis)) is not None]
    if len(axes) < 3 or any(item.length is not None for item in element.properties):
        raise InputError(f"{path}: its vertices must have the properties x, y and z, and no lists")
    return axes


def _binary_vertices(path: Path, stream: BinaryIO, element: _Element) -> NDArray[np.float64]:
    sizes = [item.kind.itemsize for item in element.properties]
    fields = [(sum(sizes[:axis]), element.properties[axis].kind) for axis in _axes(path, element)]
    return read_xyz(path, stream, element.count, sum(sizes), fields)


def _text_lists(lines: Lines, element: _Element) -> tuple[Indices, Indices]:
    """The corners of all the polygons, and how many each has. An element without corners is passed over."""
    wanted = element.find(*_CORNERS) if element.name == "face" else None
    corners: list[Indices] = []
    sizes: list[int] = []
    done = 0
    while done < element.count:
        chunk = lines.take(min(element.count - done, 100_000))
        if not chunk:
            claim = f"it claims {element.count:,} of {quoted(element.name)} and holds {done:,}"
            raise InputError(f"{lines.path}: is cut short or its header is wrong: {claim}")
        found: list[int] = []
        for number, line in enumerate(chunk, lines.number - len(chunk) + 1):
            words = line.split()
            done += bool(words)
            if not words or wanted is None:
                continue
            try:
                at = 0
                for item in element.properties[:wanted]:
                    at += 1 if item.length is None else 1 + int(words[at])
                size = int(words[at])
                indices = [int(word) for word in words[at + 1 : at + 1 + size]]
                if len(indices) != size or any(abs(index) >> 62 for index in indices):
                    raise ValueError
            except (ValueError, IndexError):
                raise InputError(f"{lines.path}: line {number} is not a whole face: {quoted(line)}") from None
            found += indices
            sizes.append(size)
        corners.append(np.array(found, np.int64))
        check_count(lines.path, len(sizes), "triangles")
    return np.concatenate(corners), np.array(sizes, np.int64)


def _binary_lists(path: Path, stream: BinaryIO, element: _Element) -> tuple[Indices, Indices]:
    """As `_text_lists`. Rows that have the same layout are taken together, so a mesh of triangles is one step."""
    claim = f"{element.count:,} of {quoted(element.name)}"
    least = sum((item.kind if item.length is None else item.length).itemsize for item in element.properties)
    require_bytes(path, stream, element.count * least, claim)
    wanted = element.find(*_CORNERS) if element.name == "face" else None
    if wanted is not None:
        check_count(path, element.count, "triangles")
    start, data = stream.tell(), stream.read()
    corners, sizes = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    at, left, stride = 0, element.count if least else 0, element.count
    while left:
        size, lists = _row_layout(data, at, element)
        run = min(left, stride, (len(data) - at) // size)
        if not run:
            raise InputError(f"{path}: is cut short or damaged: it does not hold {claim}")
        for offset, kind, length in lists.values():
            differs = np.ndarray(run, kind, data, at + offset, (size,)) != length
            run = int(differs.argmax()) if differs.any() else run
        if wanted is not None:
            offset, kind, length = lists[wanted]
            index = element.properties[wanted].kind
            view: NDArray = np.ndarray((run, length), index, data, at + offset + kind.itemsize, (size, index.itemsize))
            corners.append(view.astype(np.int64).ravel())
            sizes.append(np.full(run, length))
        at, left, stride = at + run * size, left - run, 4 * run + 64
    stream.seek(start + at)
    return np.concatenate(corners), np.concatenate(sizes)


def _row_layout(data: bytes, at: int, element: _Element) -> tuple[int, dict[int, tuple[int, np.dtype, int]]]:
    """The size of the row at `at`, and for each list the offset, type and value of its count."""
    size, lists = 0, {}
    for index, item in enumerate(element.properties):
        if item.length is None:
            size += item.kind.itemsize
            continue
        fits = at + size + item.length.itemsize <= len(data)
        length = int(np.frombuffer(data, item.length, 1, at + size)[0]) if fits else -1
        if length < 0:
            return len(data) + 1, {}
        lists[index] = (size, item.length, length)
        size += item.length.itemsize + length * item.kind.itemsize
    return size, lists
