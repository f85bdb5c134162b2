"""flight.png: the world, the path by its speed, the perception segments with their views, and the movers."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from matplotlib.patheffects import withStroke

from flap_nlp.reports.rendering import View, choose_view, outline, render
from flap_nlp.reports.scenery import headline, labelled_places, mover_rims, region_round, view_rim
from flap_nlp.reports.summary import within
from flap_nlp.simulation.audit import Audit, body_attitude
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

_WIDTH, _HEIGHT = 1600, 1050  # pixels
_SCENE = (20, 235, 1560, 725)  # pixels: left, bottom, width and height
_INK, _MUTED, _LOOK, _CONE, _STOP = "#1d2433", "#667085", "#19c2b1", "#1f8fe5", "#e5484d"
_MOVER, _ZONE = "#8a5a2b", "#d97706"
_MOST_CONES = 8
_NEAR_MOVER = 3.0  # m within which a line joins the vehicle to one
_WEDGE_DEG = 35  # half the part of an all-round view that is drawn


def flight_png(flight: Flight, world: World, audit: Audit, summary: dict[str, Any]) -> bytes:
    """A picture of 1600 x 1050 pixels. Where the world hides the path, it is drawn thin."""
    with style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a scene's name may be in any script
        figure = Figure(figsize=(_WIDTH / 125, _HEIGHT / 125), dpi=125)
        ramp = ListedColormap(colormaps["plasma"](np.linspace(0, 0.8, 256)))  # its last yellow is lost on white
        colours = ScalarMappable(Normalize(0, flight.scene.vehicle.max_speed), ramp)
        name = "".join(c if c.isprintable() else " " for c in flight.scene.name[:60])
        figure.text(0.03, 0.955, name, size=17, weight="bold", color=_INK, parse_math=False)
        figure.text(0.03, 0.925, headline(summary), size=10.5, color=_MUTED)
        left, bottom, width, height = _SCENE
        axes = figure.add_axes((left / _WIDTH, bottom / _HEIGHT, width / _WIDTH, height / _HEIGHT))
        _draw_scene(axes, flight, world, audit, colours)
        _draw_speed(figure.add_axes((0.06, 0.06, 0.88, 0.135)), flight, audit, colours)
        bar = figure.colorbar(colours, figure.add_axes((0.945, 0.06, 0.008, 0.135)), ticks=[])
        bar.ax.set(ylim=(0, 1.1 * max(flight.scene.vehicle.max_speed, audit.speed.max())), frame_on=False)
        keys = [
            Line2D([], [], color=_LOOK, linewidth=8, alpha=0.55, label="perception segment"),
            Patch(facecolor=(_CONE, 0.2), edgecolor=_CONE, label="view"),
            *([Patch(color=_STOP, alpha=0.25, linewidth=0, label="stopping")] if flight.backup else []),
            *([Patch(color=_MOVER, alpha=0.5, label="mover, when nearest")] if world.crowd.walkers else []),
            *([Line2D([], [], color=_ZONE, label="keep out")] if world.spec.keep_out else []),
            *([Line2D([], [], color=_ZONE, linestyle="dashed", label="fence")] if world.spec.fences else []),
        ]
        figure.legend(handles=keys, loc="upper right", bbox_to_anchor=(0.97, 0.98), ncols=len(keys), frameon=False)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", metadata={"Software": "flap-nlp"})
    return picture.getvalue()


def _rows(audit: Audit) -> slice:
    return slice(None, None, max(len(audit.times) // 8000, 1))


def _segments(points: Array) -> Array:
    return np.stack([points[:-1], points[1:]], axis=1)


def _draw_scene(axes: Axes, flight: Flight, world: World, audit: Audit, colours: ScalarMappable) -> None:
    rows, mission, (width, height) = _rows(audit), flight.scene.mission, _SCENE[2:]
    path, (places, labels) = audit.samples[rows, 0, :3], labelled_places(mission)
    shown = np.vstack([path, places])
    view = choose_view(world, region_round(world, shown), np.vstack([path, places[-1]]), width / height)
    frame = view.frame(world, shown, width / height)
    image = render(world, view, frame, width * 5 // 4, height * 5 // 4)
    (left, bottom), (right, top) = frame
    axes.imshow((image * 255).astype(np.uint8), extent=(left, right, bottom, top), origin="lower", aspect="auto")

    ground = np.column_stack([path[:, :2], np.full(len(path), view.region[0, 2] + 0.01)])
    shadow = np.where(view.visible(world, ground)[:, None], view.project(ground), np.nan)
    axes.plot(*shadow.T, color=_INK, alpha=0.13, linewidth=2.5)
    _draw_zones(axes, world, view)
    _draw_movers(axes, world, view, audit.times[rows], path)
    _draw_views(axes, flight, view, float(np.ptp(frame[:, 0])))
    line, visible = view.project(path), view.visible(world, path)
    looking = within(flight.perception, audit.times[rows])
    axes.plot(
        *np.where(looking[:, None], line, np.nan).T, color=_LOOK, alpha=0.55, linewidth=11, solid_capstyle="round"
    )
    axes.plot(*np.where(visible[:, None], line, np.nan).T, color="white", linewidth=4.6, solid_capstyle="round")
    speeds = colours.to_rgba(audit.speed[rows][1:])
    widths = np.where(visible[1:], 3.4, 1.0)
    axes.add_collection(
        LineCollection(list(_segments(line)), colors=speeds, linewidths=widths, capstyle="round", zorder=3)
    )

    for label, place in zip(labels, view.project(places), strict=True):
        marker, size = ("*", 17) if label == "goal" else ("o", 9)
        axes.plot(*place, marker, markersize=size, color=_INK, markeredgecolor="white", zorder=4)
        halo = [withStroke(linewidth=3, foreground="white")]
        axes.annotate(label, place, (9, -13), textcoords="offset points", color=_INK, weight="bold", path_effects=halo)
    axes.set(xlim=frame[:, 0], ylim=frame[:, 1])
    axes.set_axis_off()


def _draw_zones(axes: Axes, world: World, view: View) -> None:
    for zone in (*world.spec.keep_out, *world.spec.fences):
        lines = view.project(zone.cage(*view.region[:, 2]))
        style = "solid" if zone in world.spec.keep_out else "dashed"
        axes.add_collection(LineCollection(list(lines), colors=_ZONE, linewidths=1.1, linestyles=style))
        if zone in world.spec.keep_out:
            axes.add_patch(Polygon(outline(lines), facecolor=(_ZONE, 0.08), linewidth=0))


def _draw_movers(axes: Axes, world: World, view: View, times: Array, path: Array) -> None:
    """Each with its way on the ground, and standing where it was when the vehicle came nearest."""
    centres = world.crowd.centres(times)
    nearest = np.linalg.norm(centres - path[:, None, :2], axis=2).argmin(axis=0)
    for index, (row, rims) in enumerate(zip(nearest, mover_rims(world.crowd, times[nearest]), strict=True)):
        first, last = view.project(np.column_stack([centres[[0, -1], index], [0, 0]]))
        axes.plot(*np.transpose([first, last]), color=_MOVER, linewidth=1.2, linestyle=(0, (3, 3)))
        axes.plot(*first, "o", markersize=3, color=_MOVER)
        axes.add_patch(Polygon(outline(view.project(rims)), facecolor=(_MOVER, 0.5), edgecolor=_MOVER, linewidth=0.8))
        axes.plot(*view.project(rims[1]).T, color=_MOVER, linewidth=0.8)
        beside = np.append(centres[row, index], np.clip(path[row, 2], 0, rims[1, 0, 2]))
        if np.linalg.norm(beside - path[row]) < _NEAR_MOVER:
            axes.plot(*view.project(np.array([beside, path[row]])).T, color=_MOVER, linewidth=1, marker=".")
        foot, halo = view.project(rims[0]), [withStroke(linewidth=2.5, foreground="white")]
        words: dict[str, Any] = {"color": _MOVER, "size": 9, "ha": "center", "path_effects": halo, "zorder": 4}
        below = foot[:, 0].mean(), foot[:, 1].min()
        axes.annotate(f"{times[row]:.1f} s", below, (0, -10), textcoords="offset points", **words)


def _draw_views(axes: Axes, flight: Flight, view: View, canvas_width: float) -> None:
    """The near part of each sensor's view, in the middle of perception segments that lie well apart."""
    drawn: list[Array] = []
    apart = canvas_width / 12
    for start, end in sorted(flight.perception, key=lambda span: span[0] - span[1]):
        time = (start + end) / 2
        position = flight.trajectory.sample(time, 0)[0, :3]
        if len(drawn) == _MOST_CONES or any(np.linalg.norm(view.project(position) - other) < apart for other in drawn):
            continue
        drawn.append(view.project(position))
        body = body_attitude(flight, np.array([time])).rotation[0]
        targets = [p.target for p in flight.plans if p.trajectory.start_time <= time and p.target is not None]
        for sensor in flight.scene.sensors:
            eye, turn, wedge = position + body @ sensor.position, body @ sensor.mount, None
            if sensor.horizontal_fov_deg[1] - sensor.horizontal_fov_deg[0] > 180:
                ahead = (targets[-1] - eye) @ turn if targets else np.array([1.0, 0, 0])
                bearing, (right, left) = np.degrees(np.arctan2(ahead[1], ahead[0])), sensor.horizontal_fov_deg
                bearing = bearing if sensor.sees_all_round else np.clip(bearing, right + _WEDGE_DEG, left - _WEDGE_DEG)
                wedge = (bearing - _WEDGE_DEG, bearing + _WEDGE_DEG)
            rim = view.project(eye + min(sensor.range[1], canvas_width / 17) * view_rim(sensor, wedge) @ turn.T)
            hull = outline(np.vstack([view.project(eye), *rim]))
            axes.add_patch(Polygon(hull, facecolor=_CONE, alpha=0.13, linewidth=0))
            spokes = [np.array([view.project(eye), edge[0]]) for edge in rim]
            axes.add_collection(LineCollection([*rim, *spokes], colors=_CONE, linewidths=0.8, alpha=0.8))


def _draw_speed(axes: Axes, flight: Flight, audit: Audit, colours: ScalarMappable) -> None:
    times, speed, limit = audit.times[_rows(audit)], audit.speed[_rows(audit)], flight.scene.vehicle.max_speed
    top = 1.1 * max(limit, audit.speed.max())
    for spans, colour in ((flight.perception, _LOOK), (flight.backup, _STOP)):
        axes.broken_barh(
            [(start, end - start) for start, end in spans], (0, top), color=colour, alpha=0.25, linewidth=0
        )
    axes.axhline(limit, color=_MUTED, linewidth=0.8, linestyle=(0, (4, 4)))
    curve = list(_segments(np.column_stack([times, speed])))
    axes.add_collection(LineCollection(curve, colors=colours.to_rgba(speed[1:]), linewidths=2, capstyle="round"))
    axes.set(xlim=(0, max(audit.times[-1], 0.1)), ylim=(0, top))
    axes.set_xlabel("time (s)", color=_MUTED, labelpad=1)
    axes.set_ylabel("speed (m/s)", color=_MUTED)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color("#c5cad3")
    axes.tick_params(color="#c5cad3", labelcolor=_MUTED)
