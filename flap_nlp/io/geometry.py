"""Read a world: a mesh or a point cloud, in any of the usual formats.

`SUFFIXES` lists the extensions that are read. A file may hold `MAX_POINTS` points or `MAX_TRIANGLES` triangles.
"""

import importlib
import logging
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import MAX_POINTS, MAX_TRIANGLES, Contents, Declared

__all__ = ["MAX_POINTS", "MAX_TRIANGLES", "SUFFIXES", "Geometry", "read_geometry"]

# The module KIND has `read_KIND`, and `declared_in_KIND` if its files can declare units or axes.
_READERS = {  # imported on use, since some bring in large libraries
    ".stl": "stl",
    ".obj": "obj",
    ".ply": "ply",
    ".glb": "glb",
    ".dae": "collada",
    ".pcd": "pcd",
    ".las": "las",
    ".laz": "las",
    ".world": "gazebo",
    ".sdf": "gazebo",
    ".bt": "octomap",
    **dict.fromkeys((".xyz", ".csv", ".tsv", ".txt", ".pts", ".asc"), "text_cloud"),
}
SUFFIXES = tuple(_READERS)

_FARTHEST = 1e12  # beyond this a coordinate is a mark for "no value", such as the largest float


@dataclass(frozen=True, eq=False)
class Geometry:
    """Either points or triangles, in the file's own units and axes."""

    points: NDArray[np.float64] | None = None  # (n, 3), all finite
    triangles: NDArray[np.float64] | None = None  # (n, 3, 3), all finite
    cell: float | None = None  # the voxel size, where the points are the centres of voxels
    format: str = ""  # the file's format and encoding
    stored: int = 0  # points or vertices in the file
    finite: int = 0  # those of them that are finite
    unit: float | None = None  # m, the length unit that the file declares; it is not applied
    up: str | None = None  # the axis that the file declares to be up; it is not applied
    units: tuple[float, float, float] | None = None  # m, along each axis, where `unit` is that of x
    warnings: tuple[str, ...] = ()  # sentences on what was left out, or is doubtful


def read_geometry(path: Path | str, *, allow_empty: bool = False) -> Geometry:
    """Return the mesh or the point cloud at `path`. Its extension names the format, in any letter case.

    Points that are not finite are left out, and the warnings are logged too. Raises `InputError` if the file cannot be
    read or, unless `allow_empty`, holds nothing.
    """
    geometry = read_quietly(Path(path))
    for warning in geometry.warnings:
        logging.getLogger("flap_nlp").warning("%s: %s", path, warning)
    if not geometry.finite and not allow_empty:
        raise InputError(f"{path}: holds no triangles and no finite points")
    return geometry


def read_quietly(path: Path) -> Geometry:
    """For a caller that shows the warnings itself. The geometry may be empty."""
    module, kind = _reader(path)
    try:
        with np.errstate(all="ignore"):  # arbitrary bytes are often signalling NaNs
            return _finite_part(path, getattr(module, f"read_{kind}")(path))
    except MemoryError as error:
        raise InputError(f"{path}: does not fit in this computer's memory; crop or thin it") from error


def read_declared(path: Path) -> Declared:
    """The units and the up axis that a file declares, without reading its geometry."""
    module, kind = _reader(path)
    read = getattr(module, f"declared_in_{kind}", None)
    return read(path) if read else Declared()


def _reader(path: Path) -> tuple[ModuleType, str]:
    kind = _READERS.get(path.suffix.lower())
    if kind is None:
        raise InputError(f"{path}: a world file must end in one of {', '.join(SUFFIXES)}")
    return importlib.import_module(f"flap_nlp.io.readers.{kind}"), kind


def _finite_part(path: Path, contents: Contents) -> Geometry:
    vertices, faces = contents.vertices, contents.faces
    good = np.ones(len(vertices), bool)
    for column in vertices.T:
        good &= np.abs(column) < _FARTHEST
    finite = int(good.sum())
    points = triangles = None
    if faces is None or not len(faces):
        points = vertices if finite == len(vertices) else vertices[good]
    elif finite < len(vertices) and not good[faces].all():  # dropping the face would open a hole in an obstacle
        raise InputError(f"{path}: is damaged: a face has a corner that is not finite")
    else:
        triangles = vertices[faces]
    return Geometry(
        points,
        triangles,
        contents.cell,
        contents.format,
        stored=len(vertices) + contents.deleted,
        finite=finite,
        unit=contents.unit,
        up=contents.up,
        units=contents.units,
        warnings=contents.warnings,
    )
