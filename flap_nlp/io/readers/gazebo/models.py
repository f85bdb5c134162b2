"""The tree of a world's models, with their includes filled in, and the frames that their poses name."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import quoted
from flap_nlp.io.readers.gazebo.elements import Element
from flap_nlp.io.readers.gazebo.resources import Resources
from flap_nlp.trajectory import Array

_MOST_MODELS = 100_000
_MOST_LEVELS = 50  # of models in models, and of poses relative to poses
_WORLD_SYSTEM = re.compile(r"(lib)?(gz-sim|ignition-gazebo)")  # physics, sensors and the like, which every world has
# Nearly every world includes these, and a computer without Gazebo lacks them.
_STOCK = {
    "sun": "<light/>",
    "groundplane": "<model name='ground_plane'><link><collision><geometry><plane><size>100 100</size></plane>"
    "</geometry></collision></link></model>",
}


@dataclass(eq=False)
class Model:
    """A model, or the world."""

    name: str
    element: Element
    placer: Element  # whose <pose> places it: the model itself, or its <include>
    placement_frame: str = ""  # the frame in it that this pose places
    is_merged: bool = False  # its frames count as its parent's
    models: list["Model"] = field(default_factory=list)

    def frame(self, name: str, depth: int = 0) -> Array:
        """A named frame, in this model's own."""
        if depth > _MOST_LEVELS:
            raise InputError(f"{self.element.path}: the pose of {quoted(name)} is relative to itself")
        found = self._find(name, depth + 1)
        if found is None:
            raise InputError(f"{self.element.path}: {quoted(self.name)} has no frame {quoted(name)} for a pose to name")
        return found

    def place(self, element: Element, depth: int = 0) -> Array:
        """One of its links, joints or frames, in its own frame."""
        pose, relative_to = element.pose()
        default = element.text("child") if element.tag == "joint" else element.xml.get("attached_to", "")
        return self.frame(relative_to or default, depth) @ pose

    def place_model(self, model: "Model", depth: int = 0) -> Array:
        """One of its models, in its own frame."""
        pose, relative_to = model.placer.pose()
        return self.frame(relative_to, depth) @ pose @ np.linalg.inv(model.frame(model.placement_frame, depth))

    def _find(self, name: str, depth: int) -> Array | None:
        if name in ("", "__model__") or (name == "world" and self.element.tag != "model"):
            return np.eye(4)
        for element in self.element.all("link", "joint", "frame"):
            if element.name == name:
                return self.place(element, depth)
        for model in self.models:
            is_named = name == model.name or name.startswith(f"{model.name}::")
            if is_named or model.is_merged:
                inner = model._find(name[len(model.name) :].removeprefix("::") if is_named else name, depth)
                if inner is not None:
                    return self.place_model(model, depth) @ inner
        return None


class Loader:
    """Builds the tree. It names what Gazebo would move, and counts what it would change."""

    def __init__(self, path: Path, resources: Resources) -> None:
        self._path, self._resources, self._count = path, resources, 0
        self._files: dict[Path, Element] = {}
        self.actors: list[str] = []
        self.plugins: list[str] = []
        self.altered = 0  # includes that ask for changes to their model

    def world(self) -> Model:
        """A file that holds models and no world is a world of those."""
        root = self._root(self._path)
        worlds = root.all("world") or [root]
        if len(worlds) > 1:
            raise InputError(f"{self._path}: holds {len(worlds)} worlds; keep one")
        if population := worlds[0].first("population"):
            raise InputError(
                f"{self._path}: the <population> {quoted(population.name)} is not read; save the world from Gazebo, "
                "which writes out each of its models"
            )
        world = Model("world", worlds[0], worlds[0])
        self._note_plugins(world.name, worlds[:1])
        inserted = [part for state in worlds[0].all("state")[:1] for part in state.all("insertions")]
        world.models = [model for holder in (worlds[0], *inserted) for model in self._models(holder, 0)]
        return world

    def _root(self, path: Path) -> Element:
        if path not in self._files:
            self._files[path] = Element.parse(path)
        if self._files[path].tag != "sdf":
            raise InputError(f"{path}: is not SDFormat: it starts with {quoted(self._files[path].tag)}, not <sdf>")
        return self._files[path]

    def _models(self, holder: Element, depth: int) -> list[Model]:
        if depth > _MOST_LEVELS or self._count > _MOST_MODELS:
            raise InputError(f"{self._path}: a model includes itself, or there are over {_MOST_MODELS:,} of them")
        models = []
        for entry in holder.all("model", "include", "actor"):
            self._count += 1
            for element in self._included(entry) if entry.tag == "include" else [entry]:
                if element.tag == "actor":
                    self.actors.append(entry.text("name") or element.name)
                if element.tag == "model":
                    models.append(_as_placed(element, entry))
                    models[-1].models = self._models(element, depth + 1)
                    self._note_plugins(models[-1].name, dict.fromkeys((element, entry)))
        return models

    def _note_plugins(self, owner: str, holders: Iterable[Element]) -> None:
        for plugin in (plugin for holder in holders for plugin in holder.all("plugin")):
            file = plugin.xml.get("filename", "")
            if not (owner == "world" and _WORLD_SYSTEM.match(file)):
                self.plugins.append(f"{quoted(file or plugin.name)} of {quoted(owner)}")

    def _included(self, include: Element) -> list[Element]:
        uri = include.text("uri")
        self.altered += bool(include.all("experimental:params"))
        if path := self._resources.model(uri, include.path):
            if self._root(path).all("world"):
                raise InputError(f"{include.path}: includes the world {quoted(uri)}; only models can be included")
            return self._root(path).all()
        if stock := _STOCK.get(re.sub(r"[ _]", "", unquote(uri).rstrip("/").rpartition("/")[2].lower())):
            return [Element(ElementTree.fromstring(stock), include.path)]
        self._resources.miss(uri)
        return []


def _as_placed(element: Element, entry: Element) -> Model:
    """What an <include> gives replaces what its model has."""
    placer = entry if entry.first("pose") else element
    placement_frame = entry.text("placement_frame") or element.xml.get("placement_frame", "")
    return Model(entry.text("name") or element.name, element, placer, placement_frame, entry.flag("merge"))
