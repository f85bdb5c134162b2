"""Shapes as triangles. A curved one is enlarged by up to 0.5%, so that its flat faces lie outside it."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import ConvexHull

from flap_nlp.errors import InputError
from flap_nlp.io.readers.collada import read_collada
from flap_nlp.io.readers.contents import METRES, quoted
from flap_nlp.io.readers.gazebo.elements import Element
from flap_nlp.io.readers.gazebo.heightmap import read_heightmap
from flap_nlp.io.readers.gazebo.resources import Resources
from flap_nlp.io.readers.glb import read_glb
from flap_nlp.io.readers.obj import read_obj
from flap_nlp.io.readers.polygons import Part, triangulate
from flap_nlp.io.readers.stl import read_stl

_SIDES = 32  # of a cylinder or a cone
_SUBDIVISIONS = 3  # of the icosahedron that stands for a ball
_MESHES = {".dae": read_collada, ".glb": read_glb, ".obj": read_obj, ".stl": read_stl}
_NOTHING: Part = (np.empty((0, 3)), np.empty((0, 3), np.int64))


class MissingFile(InputError):
    """A shape names a file that is not on this computer."""

    def __init__(self, uri: str) -> None:
        super().__init__(f"cannot find {quoted(uri, 120)}")
        self.uri = uri


class Shapes:
    """Reads each mesh once, and keeps its warnings."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._meshes: dict[Path, Part] = {}
        self.warnings: list[str] = []

    def of(self, shape: Element, owner: str) -> Part:
        """Any shape but a plane, in the frame of its collision or visual. The defaults are the format's."""
        match shape.tag:
            case "box":
                return _stretched("box", *shape.numbers("size", (1, 1, 1)))
            case "sphere":
                return _stretched("ball", *np.repeat(shape.numbers("radius", (1,)), 3))
            case "ellipsoid":
                return _stretched("ball", *shape.numbers("radii", (1, 1, 1)))
            case "cylinder" | "cone":
                (radius,), (length,) = shape.numbers("radius", (1,)), shape.numbers("length", (1,))
                return _stretched(shape.tag, radius, radius, length)
            case "capsule":
                return _capsule(*shape.numbers("radius", (0.5,)), *shape.numbers("length", (1,)))
            case "polyline":
                return _extrusion(shape)
            case "mesh" if not shape.all("submesh"):
                vertices, faces = self._mesh(shape)
                return vertices * shape.numbers("scale", (1, 1, 1)), faces
            case "heightmap":
                vertices, faces = read_heightmap(self._file(shape), shape.numbers("size", (1, 1, 1)))
                return vertices + shape.numbers("pos", (0, 0, 0)), faces
            case "empty":
                return _NOTHING
        kind = "submesh" if shape.tag == "mesh" else shape.tag
        raise InputError(f"{shape.path}: {quoted(owner)} has a {quoted(kind)} shape, which is not read; use a mesh")

    def _file(self, shape: Element) -> Path:
        uri = shape.text("uri") or shape.text("filename")
        if not uri:
            raise InputError(f"{shape.path}: a <{shape.tag}> names no file in <uri>")
        if path := self._resources.mesh(uri, shape.path):
            return path
        raise MissingFile(uri)

    def _mesh(self, shape: Element) -> Part:
        """Gazebo applies a mesh's unit, but not its up axis."""
        path = self._file(shape)
        if path not in self._meshes:
            if path.suffix.lower() not in _MESHES:
                raise InputError(f"{shape.path}: the mesh {quoted(path.name)} must end in one of {', '.join(_MESHES)}")
            mesh = _MESHES[path.suffix.lower()](path)
            if mesh.faces is None or not len(mesh.faces):
                raise InputError(f"{path}: holds no triangles, though {shape.path} uses it as a mesh")
            self._meshes[path] = mesh.vertices * (mesh.units or METRES), mesh.faces.astype(np.int64)
            self.warnings += (f"In {quoted(path.name)}: {text}" for text in mesh.warnings)
        return self._meshes[path]


@cache
def _unit(kind: str) -> Part:
    """With a radius of 1 and a length of 1, centred."""
    radius = 1 / math.cos(math.pi / _SIDES)
    if kind == "ball":
        mesh = trimesh.creation.icosphere(_SUBDIVISIONS)
        mesh.apply_scale(1 / np.einsum("ij,ij->i", mesh.face_normals, mesh.triangles[:, 0]).min())
    elif kind == "cone":
        mesh = trimesh.creation.cone(radius, 1, _SIDES).apply_translation([0, 0, -0.5])
    else:
        mesh = trimesh.creation.cylinder(radius, 1, _SIDES) if kind == "cylinder" else trimesh.creation.box()
    return np.array(mesh.vertices), np.array(mesh.faces)


def _stretched(kind: str, *scale: float) -> Part:
    vertices, faces = _unit(kind)
    return vertices * scale, faces


def _capsule(radius: float, length: float) -> Part:
    """The hull of two balls. Its faces are the same for any length, so they are found for one."""
    ball = _unit("ball")[0]
    upper, lower, along = ball[ball[:, 2] > -1e-9], ball[ball[:, 2] < 1e-9], np.array([0, 0, 0.5])
    faces = ConvexHull(np.vstack([upper + along, lower - along])).simplices.astype(np.int64)
    return np.vstack([radius * upper + length * along, radius * lower - length * along]), faces


def _extrusion(shape: Element) -> Part:
    outline = np.array([point.numbers(".", (0, 0)) for point in shape.all("point")]).reshape(-1, 2)
    count, (height,) = len(outline), shape.numbers("height", (1,))
    vertices = np.column_stack([np.tile(outline, (2, 1)), np.repeat([0, height], count)])
    this, following = np.arange(count), np.roll(np.arange(count), -1)
    walls = np.column_stack([this, following, following + count, this + count]).ravel()
    sizes = np.array([count, count, *[4] * count])
    return vertices, triangulate(shape.path, vertices, np.concatenate([np.arange(2 * count), walls]), sizes)
