"""A Gazebo world as one mesh: its models' shapes, where its saved state or their poses put them.

Gazebo's sensors see the visual shapes, and its vehicles hit the collision shapes. Here one mesh is both seen and hit,
so it holds both.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import METRES, Contents, Declared, left_out, quoted
from flap_nlp.io.readers.gazebo.elements import Element
from flap_nlp.io.readers.gazebo.models import Loader, Model
from flap_nlp.io.readers.gazebo.resources import Resources
from flap_nlp.io.readers.gazebo.shapes import MissingFile, Shapes
from flap_nlp.io.readers.polygons import Part, join
from flap_nlp.trajectory import Array

_SQUARE = np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
_SQUARE_FACES = np.array([[0, 1, 2], [0, 2, 3]])
_UP = (0, 0, 1)
_MOST_NAMED = 5
_DECISIVE = {"plane": ("normal",), "heightmap": ("uri", "size", "pos")}


def declared_in_gazebo(path: Path) -> Declared:
    return Declared(METRES, "z")


def read_gazebo(path: Path) -> Contents:
    """Nothing is downloaded. A world that names a model or a collision mesh that is not on this computer is refused."""
    resources = Resources(path)
    loader, shapes = Loader(path, resources), Shapes(resources)
    world = loader.world()
    resources.require_all()
    walk = _Walk(world, shapes, resources)
    solids = join(path, walk.solids(world, np.eye(4), ""))
    resources.require_all()
    vertices, faces = join(path, [solids, *(_plane(*plane, solids[0]) for plane in walk.planes)])
    warnings = (
        *left_out(len(walk.unread), f"visual shapes that cannot be read: {_some(walk.unread)}"),
        *left_out(len(loader.actors), f"the actors {_some([*map(quoted, loader.actors)])}"),
        *left_out(len(loader.plugins), f"whatever is moved or added by the plugins {_some(loader.plugins)}"),
        *left_out(len(walk.posed), f"the poses of the height maps {_some(walk.posed)}, as Gazebo draws them at <pos>"),
        *left_out(loader.altered, "changes to included models by <experimental:params>"),
        *shapes.warnings,
    )
    return Contents("SDFormat", vertices, faces, warnings=warnings).declaring(declared_in_gazebo(path))


def _some(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:_MOST_NAMED]) + " and others" * (len(distinct) > _MOST_NAMED)


class _Walk:
    """Goes down the tree of models. A saved state gives poses in the world's frame, and a scale for the shapes."""

    def __init__(self, world: Model, shapes: Shapes, resources: Resources) -> None:
        states = world.element.all("state")[:1]
        self._shapes, self._resources = shapes, resources
        self._saved = {key: element for state in states for key, element in _by_full_name(state)}
        deletions = (name for state in states for part in state.all("deletions") for name in part.all("name"))
        self._deleted = {name.text() for name in deletions}
        self.planes: list[tuple[Element, Array]] = []
        self.unread: list[str] = []  # for each visual shape that is left out: its model, and why
        self.posed: list[str] = []  # models that give a height map a pose

    def solids(self, model: Model, pose: Array, scope: str, scale: Array | float = 1.0) -> Iterator[Part]:
        for link in model.element.all("link"):
            in_model, saved = model.place(link), self._saved.pop(("link", scope + link.name), None)
            in_world, taken = _saved_pose(saved, pose @ in_model), set[tuple[bytes, str]]()
            visuals = [visual for visual in link.all("visual") if not _is_invisible(visual)]
            for holder in (*link.all("collision"), *visuals):
                try:
                    offset, relative_to = holder.pose()
                    if relative_to:
                        offset = np.linalg.inv(in_model) @ model.frame(relative_to) @ offset
                    yield from self._placed(holder, in_world @ offset, scale, model.name, taken)
                except InputError as error:
                    self._failed(holder, model.name, error)
        for inner in model.models:
            name = scope + inner.name
            if name not in self._deleted:
                saved = self._saved.pop(("model", name), None)
                inner_pose = _saved_pose(saved, pose @ model.place_model(inner))
                inner_scale = saved.numbers("scale", (1, 1, 1)) if saved else 1.0
                yield from self.solids(inner, inner_pose, scope if inner.is_merged else f"{name}::", inner_scale)

    def _placed(
        self, holder: Element, pose: Array, scale: Array | float, owner: str, taken: set[tuple[bytes, str]]
    ) -> Iterator[Part]:
        """Yield the shapes of a collision or a visual, but those that its link has already."""
        shapes = [shape for geometry in holder.all("geometry") for shape in geometry.all() if ":" not in shape.tag]
        if sum(shape.tag == "polyline" for shape in shapes) > 1:
            raise InputError(f"{holder.path}: {quoted(owner)} has a shape of several polylines; use a mesh")
        for shape in shapes:
            if (key := (pose.tobytes(), _outline(shape))) in taken:
                continue
            taken.add(key)
            if shape.tag == "plane":
                self.planes.append((shape, pose))
            elif shape.tag == "heightmap":
                self.posed += [quoted(owner)] * (not np.allclose(pose, np.eye(4)))
                yield self._shapes.of(shape, owner)
            else:
                vertices, faces = self._shapes.of(shape, owner)
                yield (vertices * scale) @ pose[:3, :3].T + pose[:3, 3], faces

    def _failed(self, holder: Element, owner: str, error: InputError) -> None:
        """A world opens without a visual shape, but not without a collision shape."""
        if holder.tag == "visual":
            cause = str(error).removeprefix(f"{holder.path}: ").removeprefix(f"{quoted(owner)} has ")
            self.unread.append(f"in {quoted(owner)}, {cause.partition(';')[0]}")
        elif isinstance(error, MissingFile):
            self._resources.miss(error.uri)
        else:
            raise error


def _is_invisible(visual: Element) -> bool:
    return bool(re.fullmatch(r"1(\.0*)?", visual.text("transparency")))


def _outline(shape: Element) -> str:
    """Return a text that is the same for two shapes that fill the same space. A plane has no end, so no size."""
    if shape.tag in _DECISIVE:
        return repr([shape.tag, *(shape.text(tag).split() for tag in _DECISIVE[shape.tag])])
    return repr([(part.tag, (part.text or "").split()) for part in shape.xml.iter()])


def _by_full_name(state: Element) -> Iterator[tuple[tuple[str, str], Element]]:
    waiting = [("", state)]
    while waiting:
        scope, holder = waiting.pop()
        for element in holder.all("model", "link"):
            yield (element.tag, scope + element.name), element
            waiting.append((f"{scope}{element.name}::", element))


def _saved_pose(saved: Element | None, otherwise: Array) -> Array:
    return saved.pose()[0] if saved and saved.first("pose") else otherwise


def _plane(shape: Element, pose: Array, others: Array) -> Part:
    """A plane collides without end. Here it has its stated size, or as much more as the other shapes reach over."""
    normal = shape.numbers("normal", _UP)
    if not 0 < np.linalg.norm(normal) < np.inf:
        raise InputError(f"{shape.path}: a plane has no direction: its normal is {quoted(shape.text('normal'))}")
    axes = pose[:3, :3] @ Rotation.align_vectors([normal], [_UP])[0].as_matrix()
    reach = np.abs((others - pose[:3, 3]) @ axes).max(axis=0, initial=0)
    half_size = np.maximum(np.append(shape.numbers("size", (1, 1)) / 2, 0), reach)
    return (_SQUARE * half_size) @ axes.T + pose[:3, 3], _SQUARE_FACES
