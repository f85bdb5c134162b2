"""STL meshes, binary or text."""

from pathlib import Path

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import Contents, check_count, left_out, quoted
from flap_nlp.io.readers.records import bytes_left, require_bytes
from flap_nlp.io.readers.rows import Lines
from flap_nlp.text import detect_encoding, open_binary, open_text

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read_stl(path: Path) -> Contents:
    """Binary files may start with `solid` too, so the size and the bytes tell the two apart."""
    with open_binary(path) as stream:
        head = stream.read(84)
        count = int.from_bytes(head[80:], "little")
        fits = len(head) == 84 and bytes_left(stream) == count * _FACET.itemsize
        encoding = detect_encoding(head)
        if not fits and encoding and head.decode(encoding, "replace").lstrip().lower().startswith("solid"):
            return _read_text(path)
        if len(head) < 84:
            raise InputError(f"{path}: is too short to be an STL file")
        require_bytes(path, stream, count * _FACET.itemsize, f"{count:,} triangles")
        check_count(path, count, "triangles")
        corners = np.frombuffer(stream.read(count * _FACET.itemsize), _FACET)["corners"]
        uncounted, odd_bytes = divmod(bytes_left(stream), _FACET.itemsize)
    warnings = left_out(0 if odd_bytes else uncounted, "what seem to be triangles beyond its header's count")
    vertices, faces = corners.astype(float).reshape(-1, 3), np.arange(3 * count).reshape(-1, 3)
    return Contents("STL, binary", vertices, faces, warnings=warnings)


def _read_text(path: Path) -> Contents:
    parts, facets, last = [], 0, ""
    with open_text(path) as text:
        lines = Lines(path, text)
        for chunk in lines.chunks():
            corners = []
            for number, line in enumerate(chunk, lines.number - len(chunk) + 1):
                words = line.lower().split()
                last = "".join(words[:2]) or last
                facets += words[:1] == ["endloop"]
                if words[:1] == ["vertex"]:
                    try:
                        x, y, z = (float(word.replace(",", ".")) for word in words[1:])
                    except ValueError:
                        raise InputError(f"{path}: line {number} is not a whole vertex: {quoted(line)}") from None
                    corners.append((x, y, z))
            parts.append(np.array(corners).reshape(-1, 3))
            check_count(path, facets, "triangles")
    vertices = np.concatenate(parts)
    if not last.startswith("endsolid") or len(vertices) != 3 * facets:
        raise InputError(f"{path}: is cut short or damaged: facets have three vertices, and 'endsolid' comes last")
    return Contents("STL, ascii", vertices, np.arange(len(vertices)).reshape(-1, 3))
