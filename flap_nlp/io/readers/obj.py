"""Wavefront OBJ: the vertices and faces, with no regard for materials.

trimesh splits a concave face as a fan, which closes doorways, and reads relative indices from the end of the file.
"""

from pathlib import Path

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import Contents, check_count, left_out, quoted
from flap_nlp.io.readers.polygons import triangulate
from flap_nlp.io.readers.rows import Lines
from flap_nlp.text import open_text


def read_obj(path: Path) -> Contents:
    """A mesh if the file has faces, and otherwise a cloud."""
    vertex_parts, corner_parts = [np.empty((0, 3))], [np.empty(0, np.int64)]
    sizes: list[int] = []
    count, strokes, dots, carried = 0, 0, 0, ""
    with open_text(path) as text:
        lines = Lines(path, text)
        for chunk in lines.chunks():
            points, corners = [], []
            for number, line in enumerate(chunk, lines.number - len(chunk) + 1):
                line, carried = carried + line.partition("#")[0].rstrip(), ""
                if line.endswith("\\") and line.lstrip()[:2] in ("v ", "f "):
                    carried = line[:-1] + " "
                    continue
                keyword, *words = line.split() or [""]
                try:
                    if keyword == "v":
                        x, y, z = words[:3]
                        points.append((float(x), float(y), float(z)))
                        count += 1
                    elif keyword == "f":
                        indices = [int(word.partition("/")[0]) for word in words]
                        if len(indices) < 3 or max(map(abs, indices)) >> 62:
                            raise ValueError
                        corners += [count + index if index < 0 else index - 1 for index in indices]
                        sizes.append(len(indices))
                    elif keyword in ("l", "curv"):
                        strokes += 1
                    elif keyword == "p":
                        dots += len(words)
                    elif keyword == "surf":
                        raise InputError(f"{path}: line {number} is a free-form surface; export polygons instead")
                except InputError:
                    raise
                except ValueError:
                    kind = "vertex" if keyword == "v" else "face"
                    raise InputError(f"{path}: line {number} is not a whole {kind}: {quoted(line)}") from None
            vertex_parts.append(np.array(points).reshape(-1, 3))
            corner_parts.append(np.array(corners, np.int64))
            check_count(path, count)
            check_count(path, len(sizes), "triangles")
    if carried:
        raise InputError(f"{path}: is cut short: its last line asks to be continued")
    vertices = np.concatenate(vertex_parts)
    faces = triangulate(path, vertices, np.concatenate(corner_parts), np.array(sizes)) if sizes else None
    warnings = left_out(strokes, "lines and curves") + left_out(dots if sizes else 0, "points beside its faces")
    return Contents("OBJ", vertices, faces, warnings=warnings)
