"""An occupancy map as a picture, and as a point cloud that other programs open."""

from io import BytesIO
from typing import Any

import numpy as np

from flap_nlp.mapping import FREE, OCCUPIED, OccupancyMap
from flap_nlp.trajectory import Array

_SURFACE_CELLS = 110  # along the longest side; a larger map is drawn coarser
_SLICE_PIXELS = 700
_HEADROOM = 0.5  # m above the highest pose where the roof is cut away
_SENSOR, _PLAN = "#d62728", "#ff7f0e"
_STATES = {"free": "#ffffff", "unknown": "#c9ced6", "occupied": "#1b2430"}


def map_ply(occupancy: OccupancyMap) -> bytes:
    """The centres of the occupied cells, in double precision."""
    centres = occupancy.cells(OCCUPIED)
    header = ["ply", "format binary_little_endian 1.0", f"comment centres of cells of {occupancy.voxel!r} m"]
    header += [f"element vertex {len(centres)}", *(f"property double {axis}" for axis in "xyz"), "end_header", ""]
    return "\n".join(header).encode() + centres.astype("<f8").tobytes()


def map_png(occupancy: OccupancyMap, poses: Array, path: Array | None = None, goal: Array | None = None) -> bytes:
    """The surfaces without their roof, beside a level slice at the sensor's height. `path` is a planned one."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    occupied = occupancy.cells(OCCUPIED)
    places = np.vstack([poses, *([path] if path is not None else [])])
    everything = np.vstack([occupied, occupancy.cells(FREE), places])
    low, high = everything.min(axis=0) - occupancy.voxel, everything.max(axis=0) + occupancy.voxel
    figure = Figure(figsize=(14, 6.5), layout=ConstrainedLayoutEngine(wspace=0.1))
    solid = figure.add_subplot(1, 2, 1, projection="3d", computed_zorder=False)
    level = figure.add_subplot(1, 2, 2)
    roof = places[:, 2].max() + _HEADROOM
    if np.count_nonzero(occupied[:, 2] <= roof) < 0.2 * len(occupied):
        roof = high[2]
    _draw_surface(
        solid, occupied[occupied[:, 2] <= roof], occupancy.voxel, low, np.minimum(high, [np.inf, np.inf, roof])
    )
    east, north = poses[:, :2].mean(axis=0) >= (low + high)[:2] / 2
    solid.view_init(elev=45, azim=(1 if north else -1) * (65 if east else 115))  # from the sensor's side of the walls
    solid.set_title("Occupied cells" + (f" below z = {roof:.2f} m" if roof < high[2] else ""))
    _draw_slice(level, occupancy, low, high, float(np.median((poses if path is None else path)[:, 2])))
    for axes, count in ((solid, 3), (level, 2)):
        axes.plot(*poses.T[:count], ".-" if len(poses) < 50 else "-", color=_SENSOR, zorder=3, label="sensor")
        if path is not None:
            axes.plot(*path.T[:count], color=_PLAN, linewidth=2.5, zorder=4, label="plan")
        if goal is not None and (count == 2 or ((low <= goal) & (goal <= high)).all()):
            axes.plot(*goal[:count, None], "*", color=_PLAN, markersize=15, markeredgecolor="k", zorder=5, label="goal")
        axes.set(xlabel="x (m)", ylabel="y (m)")
    figure.legend(*level.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _draw_surface(axes: Any, centres: Array, voxel: float, low: Array, high: Array) -> None:
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection
    from skimage.measure import marching_cubes

    size = np.maximum(high - low, voxel)
    if len(centres):
        cell = voxel * np.ceil(size.max() / voxel / _SURFACE_CELLS)
        indices = np.floor(centres / cell).astype(np.int64)
        corner = indices.min(axis=0) - 1
        grid = np.zeros(indices.max(axis=0) - corner + 2, np.float32)
        grid[tuple((indices - corner).T)] = 1
        vertices, faces, _, _ = marching_cubes(grid, 0.4, allow_degenerate=False)
        triangles = (vertices.astype(float)[faces] + corner + 0.5) * cell
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        light = np.abs(normals @ [0.25, -0.45, 0.86]) / np.linalg.norm(normals, axis=1)
        colours = colormaps["viridis"](0.2 + 0.75 * (triangles[:, :, 2].mean(axis=1) - low[2]) / size[2])[:, :3]
        shaded = colours * (0.55 + 0.45 * light[:, None])
        axes.add_collection3d(Poly3DCollection(triangles, facecolors=shaded, linewidths=0, antialiased=False))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], low[2] + size[2]), zlabel="z (m)")
    axes.zaxis.set_major_locator(MaxNLocator(3))
    axes.set_box_aspect(size, zoom=0.95)


def _draw_slice(axes: Any, occupancy: OccupancyMap, low: Array, high: Array, height: float) -> None:
    from matplotlib.colors import ListedColormap

    voxel = occupancy.voxel
    cell = voxel * np.ceil((high - low)[:2].max() / voxel / _SLICE_PIXELS)
    first, last = np.floor(low[:2] / cell), np.floor(high[:2] / cell) + 1
    pixels = np.zeros((last - first).astype(int), np.int8)
    for state in (FREE, OCCUPIED):  # where a pixel is several cells, an obstacle wins
        centres = occupancy.cells(state)
        centres = centres[np.floor(centres[:, 2] / voxel) == np.floor(height / voxel)]
        pixels[tuple((np.floor(centres[:, :2] / cell) - first).astype(int).T)] = state
    extent = tuple(cell * np.array([first, last]).T.ravel())
    colours = ListedColormap(list(_STATES.values()))
    axes.imshow(pixels.T, colours, vmin=FREE, vmax=OCCUPIED, origin="lower", extent=extent, interpolation="nearest")
    axes.set(title=f"The map at z = {height:.2f} m", facecolor=_STATES["unknown"])
    for name, colour in _STATES.items():
        axes.plot([], [], "s", color=colour, markeredgecolor="#555555", markersize=10, label=name)
