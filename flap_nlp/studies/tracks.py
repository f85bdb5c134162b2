"""Pictures of single flights: their paths by speed, and the phases of their perception segments."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flap_nlp.config import WorldSpec
from flap_nlp.reports.scenery import region_round
from flap_nlp.simulation.world import World
from flap_nlp.studies.charts import label
from flap_nlp.studies.job import Job, Record
from flap_nlp.trajectory import Array

PHASES = {"safety: gate shut": "#1f8fe5", "coupling": "#f5a524", "perception: gate open": "#d92d20"}
_INK, _PIXELS = "#1d2433", 500


def speed_colours(top: float) -> ScalarMappable:
    return ScalarMappable(Normalize(0, top), ListedColormap(colormaps["plasma"](np.linspace(0, 0.85, 48))))


def by_speed(axes: Axes, line: Array, speed: Array, colours: ScalarMappable, width: float = 2.0) -> None:
    segments = list(np.stack([line[:-1], line[1:]], axis=1))
    axes.add_collection(LineCollection(segments, colors=colours.to_rgba(speed[1:]), lw=width, capstyle="round"))


def draw_phases(axes: Axes, line: Array, gate: Array, width: float = 3.5) -> None:
    """Colour the parts of a line by the gate's value, which is negative outside a perception segment."""
    for colour, rows in zip(PHASES.values(), (gate == 0, (gate > 0) & (gate < 1), gate == 1), strict=True):
        segments = list(np.stack([line[:-1], line[1:]], axis=1)[rows[:-1] & (gate[1:] >= 0)])
        axes.add_collection(LineCollection(segments, colors=colour, lw=width, capstyle="round", zorder=3))


def phase_keys() -> list[Line2D]:
    return [Line2D([], [], color=colour, linewidth=3.5, label=name) for name, colour in PHASES.items()]


def paths(flights: Mapping[Job, Record], plane: str) -> Figure:
    """A panel a flight."""
    regions = {job: _region([flights[other] for other in flights if other.case == job.case], job) for job in flights}
    shapes = [_shape(region, plane) for region in regions.values()]
    shape = max(shapes)
    columns = min(len(flights), (1 if len(flights) < 7 else 2) if shape < 0.3 else 2 if shape < 0.55 else 4)
    lines = math.ceil(len(flights) / columns)
    columns = math.ceil(len(flights) / lines)
    heights = [min(11 / columns * max(shapes[line * columns :][:columns]), 4.5) for line in range(lines)]
    figure = Figure(figsize=(12, 0.7 + 0.75 * lines + sum(heights)))
    grid = figure.add_gridspec(lines, columns, height_ratios=heights)
    colours = speed_colours(max(job.scene.vehicle.max_speed for job in flights))
    for index, (job, record) in enumerate(flights.items()):
        axes = figure.add_subplot(grid[index])
        line = _draw_world(axes, job, record, plane, regions[job])
        by_speed(axes, line, np.array(record["track"].get("speed", [])), colours, 1.6)
    figure.colorbar(colours, ax=figure.axes, location="bottom", shrink=0.3, aspect=30, pad=0.01, label="speed (m/s)")
    return figure


def phases(flights: Mapping[Job, Record], plane: str) -> Figure:
    """Each flight's path, speed and gate, with the perception segments coloured by phase."""
    figure = Figure(figsize=(12, 0.4 + 3.8 * len(flights)))
    grid = figure.add_gridspec(2 * len(flights), 2, width_ratios=(2, 3))
    for index, (job, record) in enumerate(flights.items()):
        times, speed, gate = (np.array(record["track"].get(key, [])) for key in ("t", "speed", "gate"))
        place = figure.add_subplot(grid[2 * index : 2 * index + 2, 0])
        line = _draw_world(place, job, record, plane, _region([record], job))
        upper = figure.add_subplot(grid[2 * index, 1], ylabel="speed (m/s)")
        lower = figure.add_subplot(grid[2 * index + 1, 1], sharex=upper, xlabel="time (s)", ylabel="gate, L_a(C_sd)")
        for axes, points in ((place, line), (upper, np.column_stack([times, speed]))):
            axes.plot(*points.T, color="#667085", linewidth=1)
            draw_phases(axes, points, gate)
        draw_phases(lower, np.column_stack([times, gate]), gate, 2.5)
        lower.set_ylim(-0.1, 1.1)
    figure.legend(handles=phase_keys(), loc="outside upper center", ncols=3)
    return figure


def _positions(record: Record) -> Array:
    return np.array([record["track"].get(axis, []) for axis in "xyz"]).T


@lru_cache(maxsize=1)
def _world(spec: WorldSpec) -> World:
    return World(spec)


def _region(records: list[Record], job: Job) -> Array:
    mission = job.scene.mission
    return region_round(_world(job.scene.world), np.vstack([mission.start, mission.goal, *map(_positions, records)]))


def _shape(region: Array, plane: str) -> float:
    """Height over width."""
    width, height = (np.ptp(region[:, "xyz".index(axis)]) for axis in plane)
    return float(height / width)


def _draw_world(axes: Axes, job: Job, record: Record, plane: str, region: Array) -> Array:
    """Shade the solids that the plane through the start cuts, and faintly the others. Return the projected path."""
    world, mission, shown = _world(job.scene.world), job.scene.mission, ["xyz".index(axis) for axis in plane]
    depth, size = 3 - sum(shown), float(np.ptp(region[:, shown], axis=0).max()) / _PIXELS
    grid = np.meshgrid(*(np.arange(region[0, axis] + size / 2, region[1, axis] + size / 2, size) for axis in shown))
    points = np.full((grid[0].size, 3), mission.start[depth] + size / 3)
    points[:, shown] = np.reshape(grid, (2, -1)).T
    cut = world.clearance(points, fence=False) < size / 2
    points[:, depth] = region[1, depth] + size
    behind = np.isfinite(world.cast(points, np.tile(-np.eye(3)[depth], (len(points), 1)), np.ptp(region[:, depth])))
    shades, colours = np.maximum(2 * cut, behind).reshape(grid[0].shape), ["#f7f8fa", "#e4e7ec", "#98a2b3"]
    extent = (*region[:, shown[0]], *region[:, shown[1]])
    axes.imshow(shades, ListedColormap(colours), vmin=0, vmax=2, origin="lower", extent=extent, interpolation="nearest")
    line = _positions(record)[:, shown]
    axes.plot(*np.array(mission.start)[shown], "o", color=_INK, markersize=5, zorder=4)
    axes.plot(*np.array(mission.goal)[shown], "*", color=_INK, markersize=10, zorder=4)
    if record["status"] != "reached" and len(line):
        axes.plot(*line[-1], "x", color="#d92d20", markersize=9, markeredgewidth=2, zorder=5)
    outcome = record["status"] + (f", {record['metrics']['duration_s']:.1f} s" if record["metrics"] else "")
    joint = "\n" if _shape(region, plane) > 0.55 else ", "
    axes.set_title(f"{label(job.case, 36)}{joint}{label(job.variant, 24)}: {outcome}")
    axes.set(xlabel=f"{plane[0]} (m)", ylabel=f"{plane[1]} (m)")
    return line
