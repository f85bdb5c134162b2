"""The `livox-mid-360` preset in flight: a frame into the map beside OctoMap, and the whole loop."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from flap_nlp.benchmarks.capture import Run, spread, timed_flight
from flap_nlp.benchmarks.rows import Row, Target
from flap_nlp.benchmarks.sites import LIVOX, crossing, grove, hall
from flap_nlp.benchmarks.timing import cpu_time
from flap_nlp.config import Scene
from flap_nlp.errors import InputError, import_extra
from flap_nlp.planning import Planner
from flap_nlp.scan import Scan


def lidar_rows(run: Run) -> Iterator[Row]:
    """Fly once indoors and once outdoors, and time the `Planner` alone."""
    for place, world in (("indoors", hall()), ("outdoors", grove())):
        run.progress(f"flying {place} with livox-mid-360")
        scene, scans, steps = run.shortened(crossing(place, world, LIVOX)), list[Scan](), list[float]()
        with mock.patch.object(Planner, "step", _timed(Planner.step, steps)):
            flight = timed_flight(scene, on_scan=scans.append)
        frames, what = flight.timing["map"], f"A frame of livox-mid-360 into the map, tracking movers: {place}"
        figure, note = 1e3 * float(np.median(frames)), f"{len(frames)} frames"
        try:
            peer = 1e3 * _octomap_time(scene, spread(scans, run.count(25, 1)))
        except InputError as error:
            yield Row(what, figure, "ms", target=Target(8), note=f"{note}; {error}")
        else:
            yield Row(what, figure, "ms", "OctoMap", peer, Target(8), note)
        total, duration = sum(frames) + sum(steps), flight.trajectory.end_time
        note = f"{sum(frames) / total:.0%} of it in the map; {flight.status}"
        yield Row(f"The whole loop, for a second of that flight: {place}", 1e3 * total / duration, "ms", note=note)


def _timed(method: Callable[..., Any], times: list[float]) -> Callable[..., Any]:
    """Return a method that also notes the CPU time of each call."""

    def timed(*arguments: Any) -> Any:
        results: list[Any] = []
        times.append(cpu_time(lambda: results.append(method(*arguments))))
        return results[0]

    return timed


def _octomap_time(scene: Scene, scans: Sequence[Scan]) -> float:
    """Return the median seconds that OctoMap takes for a scan's points, with the same cells, range and bounds."""
    tree = import_extra("pyoctomap", "bench", "The baseline").OcTree(0.1)
    low, high = np.array(scene.world.bounds) + np.array([[-0.4], [0.4]])
    tree.setBBXMin(low)
    tree.setBBXMax(high)
    tree.useBBXLimit(True)
    insert = partial(tree.insertPointCloud, max_range=scene.sensors[0].range[1], lazy_eval=True, discretize=True)
    clouds = [
        (scan.position + (scan.directions * scan.ranges[:, None]) @ scan.rotation.T, scan.position) for scan in scans
    ]
    return float(np.median([cpu_time(partial(insert, *cloud)) for cloud in clouds]))
