"""COLLADA meshes, through pycollada."""

import math
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.errors import InputError, import_extra
from flap_nlp.io.readers.contents import Contents, Declared, left_out, library_errors, quoted
from flap_nlp.io.readers.polygons import Part, join, triangulate, triangulate_with_holes
from flap_nlp.text import open_binary

_KIND = "a COLLADA file"
_LOOKS = ("image", "effect", "material", "bind_material", "light", "camera", "animation")
_HOLE = "is_hole"  # the attribute that marks a polygon as a hole in the last one that is not


def declared_in_collada(path: Path) -> Declared:
    with library_errors(path, _KIND):
        return _declared(_parse(path))


def read_collada(path: Path) -> Contents:
    """Every mesh of the scene, where its nodes put it. The declared unit and up axis are reported, not applied."""
    collada = import_extra("collada", "formats", "Reading COLLADA")
    with library_errors(path, _KIND):
        root = _parse(path)
        declared = _declared(root)
        _remove_looks(root)
        _check(path, root)
        _flatten_holes(root)
        scene = collada.Collada(BytesIO(collada.xmlutil.etree.tostring(root))).scene
        if scene is None:
            raise InputError(f"{path}: has no scene")
        if skinned := next(iter(scene.objects("controller")), None):
            raise InputError(f"{path}: holds an animated mesh, {quoted(skinned)}; export it as a static one")
        lines: list[int] = []
        vertices, faces = join(path, _parts(path, scene, lines))
        warnings = (*left_out(sum(lines), "lines"), *_other_frames(root, declared))
    finite, unit = vertices[np.isfinite(vertices).all(axis=1)], declared.scale[0]
    if len(finite) and np.abs(finite).max() > max(1000 * np.ptp(finite, axis=0).max(), 1e4 / unit):
        raise InputError(
            f"{path}: lies {np.abs(finite).max():.3g} units from the origin, and COLLADA is read in single precision; "
            "export it as PLY or OBJ, or move it to the origin"
        )
    return Contents("COLLADA", vertices, faces, warnings=warnings).declaring(declared)


def _parse(path: Path) -> Any:
    with open_binary(path) as stream:
        return import_extra("collada.xmlutil", "formats", "Reading COLLADA").etree.parse(stream).getroot()


def _declared(element: Any) -> Declared:
    """The format's default is y up."""
    unit, up = element.find("{*}asset/{*}unit"), (element.findtext("{*}asset/{*}up_axis") or "").strip().upper()
    axis = {"X_UP": "x", "Z_UP": "z"}.get(up, "y")
    if unit is None:
        return Declared(None, axis)
    try:
        metres = float(unit.get("meter", "1"))
    except ValueError:
        metres = math.nan
    if not 0 < metres < math.inf:
        return Declared(None, axis, (f"Its unit, {quoted(unit.get('meter'))} m, is not a length.",))
    return Declared((metres, metres, metres), axis)


def _other_frames(root: Any, declared: Declared) -> Iterator[str]:
    """A node or a geometry may declare a unit and an up axis of its own."""
    for part in (*root.iterfind(".//{*}node[{*}asset]"), *root.iterfind(".//{*}geometry[{*}asset]")):
        own, has_axis = _declared(part), part.find("{*}asset/{*}up_axis") is not None
        if (own.units and own.scale != declared.scale) or (has_axis and own.up != declared.up):
            yield f"Its part {quoted(part.get('id'))} declares another unit or up axis than the file, which is ignored."
            return


def _remove_looks(root: Any) -> None:
    """Looks do not matter here, and a fault in them must not hide one in the shapes."""
    for parent in list(root.iter()):
        for child in list(parent):
            name = str(child.tag).rpartition("}")[2]
            if name.removeprefix("library_").removeprefix("instance_").removesuffix("s") in _LOOKS:
                parent.remove(child)


def _check(path: Path, root: Any) -> None:
    for node in root.iterfind(".//{*}node[{*}lookat]"):  # pycollada loses its translation
        if any(node.find(f".//{{*}}instance_{kind}") is not None for kind in ("geometry", "node")):
            raise InputError(f"{path}: places a mesh with <lookat>, which is not read; export it with matrices")


def _flatten_holes(root: Any) -> None:
    """pycollada skips a polygon with holes, so give it the outline and the holes as plain polygons."""
    for polygons in root.findall(".//{*}polygons"):
        for holed in polygons.findall("{*}ph"):
            outline = holed.find("{*}p")
            polygons.remove(holed)
            polygons.append(outline)
            for hole in holed.findall("{*}h"):
                hole.tag = outline.tag
                hole.set(_HOLE, "true")
                polygons.append(hole)


def _parts(path: Path, scene: Any, lines: list[int]) -> Iterator[Part]:
    """Adds the size of each set of lines to `lines`."""
    for geometry in scene.objects("geometry"):
        for primitive in geometry.primitives():
            if primitive.vertex is None:
                continue
            if "Line" in type(primitive).__name__:
                lines.append(len(primitive))
                continue
            vertices, corners = primitive.vertex.astype(float), primitive.vertex_index.astype(np.int64).ravel()
            sizes = np.asarray(getattr(primitive.original, "vcounts", np.full(len(corners) // 3, 3)), np.int64)
            is_hole = np.array([bool(ring.get(_HOLE)) for ring in primitive.original.xmlnode.findall("{*}p")])
            if is_hole.any():
                yield vertices, triangulate_with_holes(path, vertices, corners, sizes, is_hole)
            else:
                yield vertices, triangulate(path, vertices, corners, sizes)
