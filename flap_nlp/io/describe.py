"""What a user needs to know about a world file to write a scene round it.

`inspect --json` prints these keys. Lengths are in the file's units, except in `size_m` and `world`.

- `format` is 1. `kind` is `cloud`, `mesh` or `recording`, and `file_format` is the encoding.
- `points`, `finite`, `triangles` and `at_origin` are counts. A mesh's points are its vertices.
- `min`, `max` and `size` give the box round the finite points, and `size_m` is that size by the declared units.
- `spacing` is the median distance from a point to the nearest other one, at 2,000 points.
- `cell`, `declared_unit_m` and `declared_up` are what the file says of itself. The unit is that of x.
- `world` is a scene's `[world]` table, in metres with z up.
- `warnings` are sentences. Those on size and axes are guesses from the shape.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.io.declarations import in_words, scale_key
from flap_nlp.io.geometry import Geometry, read_quietly
from flap_nlp.io.readers.contents import METRES
from flap_nlp.trajectory import Array

_PROBES = 2000  # points whose neighbours are measured
_MOST_IN_TREE = 1_000_000
_DEFAULT_CELL = 0.1  # m
_FLAT = math.cos(math.radians(15))


def describe_world(path: Path) -> dict[str, Any]:
    """Plain data for JSON. Lengths are in the file's units, except `size_m` and in the scene's `world` table."""
    geometry = read_quietly(path)
    points = geometry.points if geometry.triangles is None else geometry.triangles.reshape(-1, 3)
    assert points is not None
    facts: dict[str, Any] = {"kind": "cloud" if geometry.triangles is None else "mesh", "file_format": geometry.format}
    facts |= {"points": geometry.stored, "finite": geometry.finite}
    if not len(points):
        return facts | {"warnings": [*geometry.warnings, "It holds no triangles and no finite points."]}
    low, high = (np.array([end(column) for column in points.T]) for end in (np.min, np.max))
    facts |= {"min": low.tolist(), "max": high.tolist(), "size": (high - low).tolist()}
    facts["size_m"] = ((high - low) * (geometry.units or METRES)).tolist()
    if geometry.triangles is None:
        facts["at_origin"] = int(np.count_nonzero((points[:, 0] == 0) & (points[:, 1] == 0) & (points[:, 2] == 0)))
        distances, normals = _neighbourhoods(points)
        facts["spacing"] = geometry.cell or (float(np.median(distances)) if len(distances) else None)
    else:
        facts["triangles"] = len(geometry.triangles)
        some = geometry.triangles[:: 1 + len(geometry.triangles) // _MOST_IN_TREE]
        normals = np.cross(some[:, 1] - some[:, 0], some[:, 2] - some[:, 0])
    declared = {"cell": geometry.cell, "declared_unit_m": geometry.unit, "declared_up": geometry.up}
    facts |= {key: value for key, value in declared.items() if value is not None}

    warnings = list(geometry.warnings)
    scale = _scale(geometry, high - low, low, warnings)
    up = _up(geometry, (high - low) * scale, normals, warnings)
    corners = np.array([low, high]) * scale
    corners = np.sort(corners[:, [0, 2, 1]] * [1, -1, 1], axis=0) if up == "y" else corners
    bounds = [(np.floor(corners[0] * 10) / 10 + 0.0).tolist(), ((np.floor(corners[1] * 10) + 1) / 10).tolist()]
    world: dict[str, Any] = {"file": path.as_posix(), "bounds": bounds}
    world |= ({"scale": scale_key(scale)} if scale != METRES else {}) | ({"up": up} if up != "z" else {})
    if geometry.cell is None and facts.get("spacing"):
        spacing = max(scale) * facts["spacing"]
        is_grid = np.isclose(distances, facts["spacing"], rtol=1e-3).mean() > 0.9  # the centres of voxels
        cell = min(float(f"{spacing:.3g}" if is_grid else f"{1.5 * spacing:.2g}"), 100.0)
        if cell > _DEFAULT_CELL:
            world["cell"] = cell
            warnings.append(
                f"Its points are about {spacing:.2g} m apart, so cells of {_DEFAULT_CELL} m would leave holes in "
                f"its surfaces: set cell = {cell:g}."
            )
    if facts.get("at_origin", 0) > 1:
        warnings.append(f"{facts['at_origin']:,} points lie at (0, 0, 0), as missing returns do; they count as solid.")
    step, sample = float(np.spacing(np.float32(np.abs([low, high]).max()))), points[:: 1 + len(points) // 10_000]
    if step * max(scale) > 0.01 and (sample.astype(np.float32) == sample).all() and geometry.cell is None:
        warnings.append(
            f"It seems to be stored in single precision, which this far from the origin has steps of {step:.2g}; "
            "export it in double precision or with an offset."
        )
    return facts | {"world": world, "warnings": warnings}


def _neighbourhoods(points: Array) -> tuple[Array, Array]:
    """For some of the points, the distance to the nearest other one; and unit normals where they lie on a surface."""
    from scipy.spatial import KDTree

    if len(points) > _MOST_IN_TREE:  # thinning would widen the spacing, so keep whole slabs instead
        sample = points[:: 1 + len(points) // 100_000]
        axis = int(np.ptp(sample, axis=0).argmax())
        share = _MOST_IN_TREE / len(points) / 4
        slabs = np.quantile(sample[:, axis], (np.arange(4)[:, None] + 0.5) / 4 + [-share / 2, share / 2])
        inside = np.zeros(len(points), bool)
        for start, end in slabs:
            inside |= (points[:, axis] >= start) & (points[:, axis] <= end)
        points = points[np.flatnonzero(inside)[: 2 * _MOST_IN_TREE]]
    points = points[np.lexsort(points.T)]
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    if len(points) < 2:
        return np.empty(0), np.empty((0, 3))
    probes = points[np.random.default_rng(0).integers(len(points), size=_PROBES)]
    distances, near = KDTree(points, balanced_tree=False).query(probes, min(24, len(points)))
    patches = points[near] - points[near].mean(axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh(patches.transpose(0, 2, 1) @ patches)
    return distances[:, 1], axes[spreads[:, 0] < 0.1 * spreads[:, 1], :, 0]


def _scale(geometry: Geometry, size: Array, low: Array, warnings: list[str]) -> tuple[float, float, float]:
    """Metres a unit. Only a unit that the file declares is taken; a guess is just a warning."""
    if geometry.units and geometry.units != METRES and max(geometry.units) < 1e6:
        warnings.append(f"It declares {in_words(geometry.units)}: set scale = {scale_key(geometry.units)!r}.")
        return geometry.units
    longest = float(size.max())
    if size[:2].max() < 0.2 and size[2] > 100 * size[:2].max() > 0 and 1 < np.abs(low[:2]).max() <= 180:
        warnings.append("Its x and y look like degrees of longitude and latitude; project them to metres first.")
    elif longest > 1000 and geometry.unit is None:
        far = np.abs(low).max() > 10 * longest  # survey coordinates
        others = "feet, set scale = 0.3048" if far else "millimetres, set scale = 0.001; in centimetres, 0.01"
        warnings.append(f"It is {longest:,.0f} units long and declares no unit. If it is in {others}.")
    elif longest < 1.5:
        warnings.append(f"It is only {longest:.3g} units long, too small to fly in if those are metres: set scale.")
    return METRES


def _up(geometry: Geometry, size: Array, normals: Array, warnings: list[str]) -> str:
    """Most worlds are wider than tall and have much floor; a corridor is not, but then z is a room's height."""
    if geometry.up == "y":
        warnings.append('It declares y as up: set up = "y".')
        return "y"
    areas = np.linalg.norm(normals, axis=1)
    facing = [areas[np.abs(normals[:, axis]) > _FLAT * areas].sum() for axis in range(3)]
    if geometry.up == "x":
        warnings.append("It declares x as up, which a scene cannot turn; export it with z up.")
    elif geometry.up is None and size[1] < 0.8 * min(size[0], size[2]) and size[2] > 4 and facing[1] >= facing[2] / 2:
        warnings.append('It is lowest along y, so y may be up: if so, set up = "y".')
    return "z"
