"""GLB meshes and clouds, through trimesh."""

import json
import struct
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import METRES, Contents, Declared, check_count, left_out, library_errors, quoted
from flap_nlp.io.readers.polygons import join
from flap_nlp.io.readers.records import require_bytes
from flap_nlp.text import open_binary

_HEADER = struct.Struct("<4sIII4s")  # the magic word, the version, the file's size, and the size and type of its JSON
_UNREAD = (
    *("KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression"),
    *("KHR_mesh_quantization", "EXT_mesh_gpu_instancing"),
)
_LOOKS = ("material", "texture", "light", "image", "technique")  # in the names of extensions that move nothing
_LINES, _TRIANGLES, _FAN = (1, 2, 3), 4, 6  # modes of a primitive


def declared_in_glb(path: Path) -> Declared:
    """glTF is in metres with y up."""
    return Declared(METRES, "y")


def read_glb(path: Path) -> Contents:
    """Every mesh of the default scene, where its nodes put it."""
    import trimesh

    with open_binary(path) as stream, library_errors(path, "a GLB file"):
        magic, version, size, text_size, text_type = _HEADER.unpack(stream.read(_HEADER.size))
        if magic != b"glTF":
            raise InputError(f"{path}: is not a GLB file: it does not start with 'glTF'")
        stream.seek(0)
        require_bytes(path, stream, max(size, _HEADER.size + text_size), "its contents")
        stream.seek(_HEADER.size)
        tree = json.loads(stream.read(text_size))
        binary = stream.read(max(size - stream.tell(), 0))
        _check(path, tree, size)
        for node in tree.get("nodes", []):
            node.pop("camera", None)  # trimesh would skip the node, with its mesh and its children
        text = json.dumps(tree).encode()
        header = _HEADER.pack(magic, version, _HEADER.size + len(text) + len(binary), len(text), text_type)
        scene = trimesh.load(BytesIO(header + text + binary), "glb", force="scene", process=False, skip_materials=True)
        placed = [(scene.geometry[name], matrix) for matrix, name in map(scene.graph.get, scene.graph.nodes_geometry)]
        meshes = [(mesh, matrix) for mesh, matrix in placed if isinstance(mesh, trimesh.Trimesh)]
        clouds = [(cloud, matrix) for cloud, matrix in placed if isinstance(cloud, trimesh.PointCloud)]
        check_count(path, sum(len(item.vertices) for item, _ in meshes or clouds))
        check_count(path, sum(len(mesh.faces) for mesh, _ in meshes), "triangles")
        vertices, faces = join(
            path,
            (
                (item.vertices @ matrix[:3, :3].T + matrix[:3, 3], item.faces if meshes else np.empty((0, 3), int))
                for item, matrix in meshes or clouds
            ),
        )
        warnings = _warnings(tree, sum(len(cloud.vertices) for cloud, _ in clouds) if meshes else 0)
    return Contents("GLB", vertices, faces if meshes else None, warnings=warnings).declaring(declared_in_glb(path))


def _primitives(tree: dict[str, Any]) -> list[dict[str, Any]]:
    return [part for mesh in tree.get("meshes", []) for part in mesh["primitives"]]


def _check(path: Path, tree: dict[str, Any], size: int) -> None:
    """Refuse what trimesh would misread without a word, or would allocate for."""
    required = (name for name in tree.get("extensionsRequired", []) if not any(word in name for word in _LOOKS))
    for name in (*(name for name in _UNREAD if name in tree.get("extensionsUsed", [])), *required):
        raise InputError(f"{path}: uses {quoted(name)}, which is not read; export it without that")
    accessors = tree.get("accessors", [])
    if any(not 0 <= accessor["count"] <= size for accessor in accessors):
        raise InputError(f"{path}: its header is wrong: an array claims more values than the file has bytes")
    for part in _primitives(tree):
        if part.get("mode") == _FAN:
            raise InputError(f"{path}: holds triangle fans, which are not read; export it with triangles")
        for index in {part["attributes"].get("POSITION"), part.get("indices")} - {None}:
            if "sparse" in accessors[index]:
                raise InputError(f"{path}: a mesh uses a sparse accessor, which is not read; export it without those")
            if "bufferView" not in accessors[index]:
                raise InputError(f"{path}: a mesh has no plain data, so it is compressed; export it uncompressed")
    children = [child for node in tree.get("nodes", []) for child in node.get("children", [])]
    roots = {root for scene in tree.get("scenes", []) for root in scene.get("nodes", [])}
    if len(set(children)) < len(children) or roots & set(children):
        raise InputError(f"{path}: is damaged: its nodes do not form a tree")


def _warnings(tree: dict[str, Any], loose_points: int) -> tuple[str, ...]:
    posed = (
        "skin" in item or any(item.get("weights", [])) for item in (*tree.get("nodes", []), *tree.get("meshes", []))
    )
    return (
        *left_out(sum(part.get("mode", _TRIANGLES) in _LINES for part in _primitives(tree)), "sets of lines"),
        *left_out(loose_points, "points beside its meshes"),
        *left_out(len(tree.get("scenes", [])[1:]), "scenes other than the default one"),
        *left_out(sum(posed), "skins and morph weights, so those meshes are unposed"),
    )
