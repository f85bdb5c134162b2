"""report.html: one file that needs no network, with a 3-D view to turn and scrub, and plots against the limits."""

import base64
import html
import json
from importlib import resources
from string import Template
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from plotly.offline import get_plotlyjs

from flap_nlp.reports.scenery import headline, labelled_places, region_round, view_lines
from flap_nlp.reports.slowdowns import Slowdown, slowdowns
from flap_nlp.simulation.audit import Audit
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.shapes import box_triangles, cylinder_triangles
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

# Together these hold the data under 4.5 MB, beside plotly's 5 MB or less, however long the flight or large the world.
_MOST_ROWS = 6000
_MOST_PLANS = 1500
_MOST_TRIANGLES = 25_000
_MOST_POINTS = 30_000
_MOST_CUBES = 60_000  # of the seen space
_MOST_SIGHTINGS = 6000  # of tracked movers
_MOST_SLOWDOWNS = 300
_PLAN_POINTS, _LOOK_POINTS = 36, 8
_VIEW_REACH = 3.0  # m


def report_html(flight: Flight, world: World, audit: Audit, summary: dict[str, Any]) -> str:
    """The page's text."""
    scene = flight.scene
    rows = np.unique(
        np.append(np.arange(0, len(audit.times), max(len(audit.times) // _MOST_ROWS + 1, 2)), len(audit.times) - 1)
    )
    path, (places, labels) = audit.samples[rows, 0, :3], labelled_places(scene.mission)
    region = region_round(world, np.vstack([path, places]))
    origin = np.where(np.abs(region[0]) > 1000, np.round(region[0], -1), 0)  # the page draws in float32
    dips = sorted(sorted(slowdowns(flight, world, audit), key=lambda dip: dip.speed)[:_MOST_SLOWDOWNS])
    data = {
        "origin": origin.tolist(),
        "region": (region - origin).tolist(),
        "places": (places - origin).tolist(),
        "labels": labels,
        "zones": _zones(world, region, origin),
        "times": _packed(audit.times[rows]),
        "path": _packed(path - origin),
        "rotations": _packed(audit.attitude.rotation[rows]),
        "series": _series(flight, world, audit, rows),
        "perception": [[float(time) for time in span] for span in flight.perception],
        "backup": [[float(time) for time in span] for span in flight.backup],
        "views": [[np.round(line, 3).tolist() for line in view_lines(each, _VIEW_REACH)] for each in scene.sensors],
        **_world(world, region, origin, path),
        **_known(flight, origin),
        **_plans(flight, origin),
        **_tracked(flight, origin),
        "seen": _seen(flight, region, origin),
        "movers": [walker.model_dump() for walker in world.crowd.walkers],
        "slowdowns": [[dip.start, dip.slowest, dip.end, dip.speed] for dip in dips],
    }
    folder = resources.files("flap_nlp.reports")
    return Template(folder.joinpath("report_page.html").read_text("utf-8")).substitute(
        name=html.escape(scene.name),
        headline=html.escape(headline(summary)),
        reason=html.escape(summary["reason"]),
        figures=_figures(summary),
        slowdowns="".join(_slowdown_row(number, dip) for number, dip in enumerate(dips, 1)),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script=folder.joinpath("report_page.js").read_text("utf-8"),
    )


def _packed(values: ArrayLike) -> dict[str, str]:
    return {"float32": base64.b64encode(np.ascontiguousarray(values, "<f4").tobytes()).decode()}


def _series(flight: Flight, world: World, audit: Audit, rows: Any) -> list[dict[str, Any]]:
    vehicle, attitude = flight.scene.vehicle, audit.attitude
    path = audit.samples[rows, 0, :3]
    clearance = np.minimum(world.clearance(path), world.crowd.clearance(audit.times[rows], path))
    curves = [
        ("speed (m/s)", audit.speed[rows], [vehicle.max_speed]),
        ("tilt (deg)", np.degrees(attitude.tilt[rows]), [vehicle.max_tilt_deg]),
        ("body rate (rad/s)", np.linalg.norm(attitude.body_rate[rows], axis=1), [vehicle.max_body_rate]),
        ("thrust (N)", attitude.thrust[rows], list(vehicle.thrust_range)),
        ("clearance (m)", clearance, [vehicle.radius]),
    ]
    if flight.tracking_error is not None:
        errors = np.interp(audit.times[rows], flight.tracking_error[:, 0], flight.tracking_error[:, 1], left=0, right=0)
        curves.append(("tracking error (m)", errors, [flight.scene.planner.tracking_error]))
    return [{"name": name, "values": _packed(values), "limits": limits} for name, values, limits in curves]


def _world(world: World, region: Array, origin: Array, path: Array) -> dict[str, Any]:
    """The triangles and solid cells in the region; if they are too many, the nearest triangles and coarser cells."""
    spec = world.spec
    corners = np.clip(np.array([(box.min, box.max) for box in spec.boxes]).reshape(-1, 2, 3), *region)
    corners = corners[(corners[:, 1] > corners[:, 0]).all(axis=1)]
    parts = [box_triangles(corners[:, 0], corners[:, 1])]
    parts += [cylinder_triangles(np.array(each.start), np.array(each.end), each.radius) for each in spec.cylinders]
    triangles = np.concatenate(parts if world.mesh is None else [*parts, world.mesh])
    low, high = triangles.min(axis=1), triangles.max(axis=1)
    kept = np.flatnonzero(((low <= region[1]) & (high >= region[0])).all(axis=1))
    if len(kept) > _MOST_TRIANGLES:
        low, high, gaps = low[kept], high[kept], np.full(len(kept), np.inf)
        for point in path[:: len(path) // 30 + 1]:
            gaps = np.minimum(gaps, np.linalg.norm(np.clip(point, low, high) - point, axis=1))
        kept = kept[np.argsort(gaps)[:_MOST_TRIANGLES]]
    cloud = np.empty((0, 3)) if world.cells is None else (world.cells + 0.5) * world.cell
    cloud = cloud[((cloud >= region[0]) & (cloud <= region[1])).all(axis=1)]
    return {"triangles": _packed(triangles[kept] - origin), "cloud": _packed(cloud[_thinned(cloud)] - origin)}


def _zones(world: World, region: Array, origin: Array) -> dict[str, str]:
    """The lines that draw the zones and fences, each ended by NaN."""
    cages = [zone.cage(*region[:, 2]) for zone in (*world.spec.keep_out, *world.spec.fences)]
    return _packed(np.insert(np.concatenate([np.empty((0, 2, 3)), *cages]) - origin, 2, np.nan, axis=1))


def _thinned(points: Array) -> Any:
    """The rows, in order, of the first point in each cube of a lattice that leaves few enough."""
    rows, cube = np.arange(len(points)), 0.15
    while len(rows) > _MOST_POINTS:
        cells = ((points[rows] - points.min(axis=0)) / cube).astype(np.int64)
        keys = (cells[:, 0] << 42) + (cells[:, 1] << 21) + cells[:, 2]
        rows, cube = rows[np.sort(np.unique(keys, return_index=True)[1])], cube * 1.25
    return rows


def _known(flight: Flight, origin: Array) -> dict[str, Any]:
    points = np.concatenate([np.empty((0, 3)), *(cells for _, cells in flight.discoveries)])
    times = np.repeat([time for time, _ in flight.discoveries], [len(cells) for _, cells in flight.discoveries])
    rows = _thinned(points)
    return {"known": _packed(points[rows] - origin), "knownTimes": _packed(times[rows])}


def _seen(flight: Flight, region: Array, origin: Array) -> dict[str, Any] | None:
    if flight.seen is None:
        return None
    corner, spacing, times = flight.seen.grid(region, _MOST_CUBES)
    return {"corner": (corner - origin).tolist(), "spacing": spacing, "shape": times.shape, "times": _packed(times)}


def _tracked(flight: Flight, origin: Array) -> dict[str, Any]:
    """For some of the planner's steps, the span of time and the middle, velocity and radius of each mover."""
    stride = sum(len(note.movers) for note in flight.notes) // _MOST_SIGHTINGS + 1
    notes = flight.notes[::stride]
    ends = [*(note.time for note in notes[1:]), np.inf]
    rows = [
        [note.time, end, *(mover.position - origin), *mover.velocity, mover.radius]
        for note, end in zip(notes, ends, strict=False)
        for mover in note.movers
    ]
    return {"tracked": _packed(np.array(rows[:_MOST_SIGHTINGS]))}


def _slowdown_row(number: int, dip: Slowdown) -> str:
    cells = [f'<button type="button">{number}</button>', f"{dip.slowest:.1f} s", f"{dip.speed:.1f} m/s"]
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in [*cells, html.escape("; ".join(dip.causes))]) + "</tr>"


def _plans(flight: Flight, origin: Array) -> dict[str, Any]:
    """For each plan, points along it, points along its perception segment and its visibility point; NaN for none."""
    plans = flight.plans[:: len(flight.plans) // _MOST_PLANS + 1]
    points = np.full((len(plans), _PLAN_POINTS + _LOOK_POINTS + 1, 3), np.nan)
    for row, plan in zip(points, plans, strict=True):
        trajectory = plan.trajectory
        times = np.linspace(trajectory.start_time, trajectory.end_time, _PLAN_POINTS)
        if plan.look is not None:
            times = np.append(times, np.linspace(*plan.look, _LOOK_POINTS))
        row[: len(times)] = trajectory.sample(times, 0)[:, 0, :3]
        if plan.target is not None:
            row[-1] = plan.target
    return {
        "plans": _packed(points - origin),
        "planTimes": _packed(np.array([plan.trajectory.start_time for plan in plans])),
        "planPoints": _PLAN_POINTS,
        "lookPoints": _LOOK_POINTS,
    }


def _figures(summary: dict[str, Any]) -> str:
    figures = {
        "planner": f"{summary['planner']}, {summary['solver']}, seed {summary['seed']}",
        "mean speed": f"{summary['mean_speed']:.2f} m/s",
        "jerk energy": f"{summary['jerk_energy']:.4g} m²/s⁵",
        "in perception segments": f"{summary['perception_share']:.0%}",
        "replans": summary["replans"],
        "emergency stops": summary["emergency_stops"],
        **{
            f"{name}: median, longest": f"{timing['median']:.1f}, {timing['max']:.1f} ms"
            for name, timing in summary["timing_ms"].items()
        },
    }
    if error := summary.get("tracking_error_m"):
        figures["tracking error: rms, most"] = f"{error['rms']:.3f}, {error['max']:.3f} m"
    return "".join(f"<div><dt>{name}</dt><dd>{html.escape(str(value))}</dd></div>" for name, value in figures.items())
