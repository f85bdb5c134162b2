"""Split polygons into triangles, and put meshes together."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError, import_extra
from flap_nlp.io.readers.contents import check_count

_MAX_CONCAVE_CORNERS = 2000  # clipping takes quadratic time or worse

Indices = NDArray[np.int64]
Part = tuple[NDArray[np.float64], Indices]  # (n, 3) vertices and (m, 3) faces


def check_indices(path: Path, indices: NDArray[np.integer], count: int) -> None:
    """Refuse a face that names a vertex that the file does not have."""
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise InputError(f"{path}: is damaged or cut short: a face uses a vertex that is not among its {count:,}")


def join(path: Path, parts: Iterable[Part]) -> Part:
    """One mesh of many, refused as soon as it grows too large."""
    vertices, faces = [np.empty((0, 3))], [np.empty((0, 3), np.int64)]
    points = triangles = 0
    for part_vertices, part_faces in parts:
        check_indices(path, part_faces, len(part_vertices))
        vertices.append(np.asarray(part_vertices))
        faces.append(np.asarray(part_faces) + points)
        points, triangles = points + len(part_vertices), triangles + len(part_faces)
        check_count(path, points)
        check_count(path, triangles, "triangles")
    return np.concatenate(vertices), np.concatenate(faces)


def triangulate_with_holes(
    path: Path, vertices: NDArray[np.float64], corners: Indices, sizes: Indices, is_hole: NDArray[np.bool_]
) -> Indices:
    """As `triangulate`, where some of the polygons are holes in the last one before them that is not."""
    earcut = import_extra("mapbox_earcut", "formats", "Reading faces with holes")
    check_indices(path, corners, len(vertices))
    owner = np.cumsum(~is_hole)
    is_plain = np.bincount(owner)[owner] == 1
    faces = [triangulate(path, vertices, corners[np.repeat(is_plain, sizes)], sizes[is_plain])]
    starts = np.append(0, np.cumsum(sizes))
    for outline in np.flatnonzero(~is_hole & ~is_plain):
        ends = starts[outline + 1 : np.searchsorted(owner, owner[outline], "right") + 1] - starts[outline]
        rings = corners[starts[outline] : starts[outline] + ends[-1]]
        points = vertices[rings] - vertices[rings[0]]
        if not np.isfinite(points).all():
            raise InputError(f"{path}: is damaged: a face has a corner that is not finite")
        normal = np.cross(points[: ends[0] - 1], points[1 : ends[0]]).sum(axis=0)
        flat = np.ascontiguousarray(np.delete(points, np.argmax(np.abs(normal)), axis=1))
        faces.append(rings[earcut.triangulate_float64(flat, ends.astype(np.uint32))].reshape(-1, 3))
    return np.concatenate(faces)


def triangulate(path: Path, vertices: NDArray[np.float64], corners: Indices, sizes: Indices) -> Indices:
    """Triangles for polygons that have `sizes` corners each, listed one after another in `corners`.

    A convex polygon becomes a fan. The fan of a concave one would spill outside it, and close the doorway that is cut
    from a wall, so its ears are clipped instead.
    """
    check_indices(path, corners, len(vertices))
    counts = np.maximum(sizes - 2, 0)
    check_count(path, int(counts.sum()), "triangles")
    if (sizes == 3).all():
        return corners.reshape(-1, 3)
    starts, firsts = np.cumsum(sizes) - sizes, np.cumsum(counts) - counts
    polygon = np.repeat(np.arange(len(sizes)), counts)
    second = starts[polygon] + np.arange(len(polygon)) - firsts[polygon] + 1
    faces = np.column_stack([corners[starts[polygon]], corners[second], corners[second + 1]])

    apex = vertices[faces[:, 0]]
    areas = np.cross(vertices[faces[:, 1]] - apex, vertices[faces[:, 2]] - apex)
    normals = np.array([np.bincount(polygon, area, len(sizes)) for area in areas.T], float).T
    flipped = (areas * normals[polygon]).sum(axis=1) < -1e-9 * (normals**2).sum(axis=1)[polygon]
    for index in np.unique(polygon[flipped]):
        if sizes[index] > _MAX_CONCAVE_CORNERS:
            raise InputError(f"{path}: a concave face has over {_MAX_CONCAVE_CORNERS} corners; export triangles")
        ring = corners[starts[index] : starts[index] + sizes[index]]
        faces[firsts[index] : firsts[index] + counts[index]] = ring[_clip_ears(vertices[ring], normals[index])]
    return faces


def _clip_ears(points: NDArray[np.float64], normal: NDArray[np.float64]) -> Indices:
    axis = int(np.argmax(np.abs(normal)))
    points = points - points[0]
    flat = points[:, (axis + 1) % 3] + 1j * np.sign(normal[axis]) * points[:, (axis + 2) % 3]  # anticlockwise
    ring, triangles, misses = list(range(len(flat))), [], 0
    while len(ring) > 3 and misses < len(ring):
        a, b, c = flat[ring[:3]]
        others = flat[ring[3:]]
        inside = (others != a) & (others != b) & (others != c)
        for start, end in ((a, b), (b, c), (c, a)):
            inside &= ((others - start) * np.conj(end - start)).imag >= 0
        if ((c - b) * np.conj(b - a)).imag >= 0 and not inside.any():
            triangles.append(ring[:3])
            del ring[1]
            misses = 0
        else:
            ring.append(ring.pop(0))
            misses += 1
    # One triangle is left, unless the outline crosses itself: then a fan covers it.
    return np.array(triangles + [[ring[0], *ring[corner : corner + 2]] for corner in range(1, len(ring) - 1)])
