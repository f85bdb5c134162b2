"""Replans in flight, and how they fare as a flight grows long."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from flap_nlp.benchmarks.capture import Run, timed_flight
from flap_nlp.benchmarks.rows import Row, Target
from flap_nlp.config import Scene, build_scene
from flap_nlp.mapping import OccupancyMap
from flap_nlp.simulation.record import Flight
from flap_nlp.trajectory import Array

_POST_SPACING = 5.0  # m


def replan_rows(run: Run) -> Iterator[Row]:
    for capture in run.captures:
        name, flight = capture.scene.name, capture.flight
        run.progress(f"flying {name} again")
        times = _replans([flight, timed_flight(capture.scene, world=capture.world)])
        if not len(times):
            yield Row(f"A replan: {name}", None, note="the flight never planned")
            continue
        note = f"{len(times)} replans; {flight.status}"
        yield Row(f"A replan, median: {name}", float(np.median(times)), "ms", target=Target(3), note=note)
        yield Row(f"A replan, p99: {name}", float(np.percentile(times, 99)), "ms", target=Target(15), note=note)


def long_flight_rows(run: Run) -> Iterator[Row]:
    """The short flight is flown before the long one and after it."""
    short, long = run.count(100, 5), run.count(1000, 10)
    results = []
    for length in (short, long, short):
        run.progress(f"flying {length} m")
        scene = avenue(length)
        occupancy = OccupancyMap(bounds=scene.world.bounds)
        flight = timed_flight(scene, on_scan=partial(occupancy.add_scan, sensor=scene.sensors[0]))
        if flight.status != "reached":
            yield Row(f"A flight of {length} m", None, note=f"it ended as {flight.status}")
            return
        results.append((_replans([flight]), occupancy.nbytes / 1e3 / length))
    (before, few), (times, many), (after, _) = results
    same, baseline = Target(1.2, relative=True), float(np.median([*before, *after]))
    what, note = f"A replan, median: a flight of {long} m", f"{len(times)} replans"
    yield Row(what, float(np.median(times)), "ms", f"{short} m", baseline, same, note)
    yield Row(f"The map's memory a metre: a flight of {long} m", many, "kB", f"{short} m", few, same)


def avenue(length: float, half_width: float = 4.0, height: float = 3.0) -> Scene:
    """A camera's flight along x, with a post near its line every 5 m. The bounds reach `half_width` beyond it."""
    places = np.arange(_POST_SPACING / 2, length - 1, _POST_SPACING)
    sides = np.resize([0.1, -0.9, 0.6, -0.3], len(places))
    posts = [{"from": [x, y, 0], "to": [x, y, 3], "radius": 0.3} for x, y in np.column_stack([places, sides]).tolist()]
    bounds = [[-half_width, -half_width, 0], [length + half_width, half_width, height]]
    mission = {"start": [0, 0, 1.5], "goal": [length, 0, 1.5], "time_limit": 60 + 3 * length}
    return build_scene({"name": "avenue", "world": {"bounds": bounds, "cylinders": posts}, "mission": mission})


def _replans(flights: Sequence[Flight]) -> Array:
    """In ms. One seed gives one flight, so the least time of each replan leaves out the machine's noise."""
    times = [flight.timing["replan"] for flight in flights]
    return 1e3 * np.min([each for each in times if len(each) == len(times[0])], axis=0)
