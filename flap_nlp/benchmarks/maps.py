"""Frames into the map, the distance fields, and the search."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import distance_transform_edt
from skimage.graph import MCP_Geometric

from flap_nlp.benchmarks.capture import Capture, Run, spread
from flap_nlp.benchmarks.rows import Row, Target
from flap_nlp.benchmarks.timing import cpu_time, interleaved
from flap_nlp.config import Sensor
from flap_nlp.errors import InputError
from flap_nlp.mapping import FREE, OCCUPIED, OccupancyMap
from flap_nlp.mapping.fields import distance_fields
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search.path_search import PathSearch, query_for
from flap_nlp.planning.search.route import Goal, Route
from flap_nlp.scan import Scan
from flap_nlp.simulation.sensors import SimulatedSensor
from flap_nlp.tracking.tracker import Tracker
from flap_nlp.trajectory import Array

_VOXEL = 0.1  # m
_LIDAR_RAYS = 20_000
_IMAGE = (480, 640)
_MOST_DENSE_CELLS = 20_000_000  # the baselines hold their whole grid


def frame_rows(run: Run) -> Iterator[Row]:
    """The flight's map is built again. Some of its frames are cast anew at full size, and those are timed."""
    for capture in run.captures:
        scene, sensor = capture.scene, capture.scene.sensors[0]
        run.progress(f"frames of {scene.name}")
        is_camera = max(map(abs, sensor.horizontal_fov_deg + sensor.vertical_fov_deg)) < 80
        changes = {"model": "pinhole"} if is_camera else {"rays": _LIDAR_RAYS}
        dense = sensor.model_copy(update={"position": (0, 0, 0), "rpy_deg": (0, 0, 0), **changes})
        source, pixels = SimulatedSensor(dense, 0, 0, _VOXEL), _pixels(dense)
        scans = [scan for scan in capture.scans if scan.sensor == 0]
        occupancy, twin = (OccupancyMap(_VOXEL, scene.world.bounds) for _ in range(2))
        tracker, times = Tracker(_VOXEL), []
        timed = set(spread(range(len(scans)), run.count(25, 3)))
        for number, scan in enumerate(scans):
            add_and_track = partial(twin.add_scan, sift=partial(tracker.sift, scan.time, []))
            if number not in timed:
                occupancy.add_scan(scan, sensor)
                add_and_track(scan, sensor)
                continue
            if is_camera:
                ranges = capture.world.cast(scan.position, pixels @ scan.rotation.T, sensor.range[1])
                frame = replace(scan, directions=pixels, ranges=ranges)
            else:
                frame = source.scan(capture.world, scan.time, scan.position, scan.rotation)
            times.append([cpu_time(partial(add, frame, dense)) for add in (occupancy.add_scan, add_and_track)])
        kind = f"A {_IMAGE[1]} x {_IMAGE[0]} depth image" if is_camera else f"{_LIDAR_RAYS:,} LiDAR rays"
        alone, tracking = (1e3 * np.median(times, axis=0)).tolist()
        what, note = f"{kind} into the map, tracking movers: {scene.name}", f"{len(times)} frames"
        yield Row(what, tracking, "ms", "not tracking", alone, Target(8), note)


def field_rows(run: Run) -> Iterator[Row]:
    """Both signed fields, over the boxes that the flights asked for, in the map of the whole flight."""
    times, sizes = [], []
    for capture in run.captures:
        occupancy, params = _map_of(capture, capture.scans)
        space = occupancy.view(np.array(capture.scene.world.bounds))
        for problem in spread(list(capture.problems.values()), run.count(6)):
            grid = problem.safe_field
            far = grid.origin + grid.voxel * (np.array(grid.values.shape) - 1)
            states = _states(occupancy, grid.origin, grid.values.shape)
            ours = partial(distance_fields, space, grid.origin, far, params.field_reach)
            times.append(interleaved([ours, partial(_signed_fields, states)], run.count(3)))
            sizes.append(states.size)
    if not times:
        raise InputError("no flight posed a problem")
    figure, baseline = (1e3 * np.median(times, axis=0)).tolist()
    note = f"{len(times)} boxes of about {round(float(np.median(sizes)), -3):,.0f} cells"
    yield Row("Both distance fields of a plan", figure, "ms", "SciPy's EDT", baseline, note=note)


def search_rows(run: Run) -> Iterator[Row]:
    """From half way through each flight to its goal, on the map as it was then, with nothing kept from a search."""
    for capture in run.captures:
        scans, fence = capture.scans[: len(capture.scans) // 2 + 1], np.array(capture.scene.world.bounds)
        occupancy, params = _map_of(capture, scans)
        what, spacing = f"A first search: {capture.scene.name}", 2 * occupancy.voxel
        shape = np.ceil((fence[1] - fence[0]) / spacing).astype(int)
        if shape.prod(dtype=float) > _MOST_DENSE_CELLS:
            yield Row(what, None, note=f"the baseline's grid would have {shape.prod(dtype=float):.1e} cells")
            continue
        run.progress(f"searching {capture.scene.name}")
        start, goal = capture.flight.trajectory.sample(scans[-1].time, 0)[0, :3], np.array(capture.scene.mission.goal)
        solid = np.zeros(shape, bool)
        solid[tuple(np.clip((occupancy.cells(OCCUPIED) - fence[0]) // spacing, 0, shape - 1).astype(int).T)] = True
        ends = [tuple(((place - fence[0]) // spacing).astype(int)) for place in (start, goal)]
        costs = np.where(solid, np.inf, 1.0)
        costs[ends[0]] = costs[ends[1]] = 1
        ours, theirs = partial(_route, params, occupancy, fence, start, goal), partial(_cheapest, costs, *ends)
        if not (ours() and theirs()):
            yield Row(what, None, note="there is no route to time")
            continue
        figure, baseline = (1e3 * seconds for seconds in interleaved([ours, theirs], run.count(3)))
        yield Row(what, figure, "ms", "scikit-image's MCP", baseline, note=f"{costs.size:,} nodes")


def _pixels(sensor: Sensor) -> np.ndarray:
    (bottom, top), (right, left) = np.tan(np.radians([sensor.vertical_fov_deg, sensor.horizontal_fov_deg]))
    across, up = np.meshgrid(np.linspace(left, right, _IMAGE[1]), np.linspace(top, bottom, _IMAGE[0]))
    rays = np.column_stack([np.ones(up.size), across.ravel(), up.ravel()])
    return (rays / np.linalg.norm(rays, axis=1, keepdims=True)).astype(np.float32)


def _map_of(capture: Capture, scans: list[Scan]) -> tuple[OccupancyMap, DerivedParameters]:
    scene = capture.scene
    params = DerivedParameters(scene.vehicle, scene.sensors, scene.planner)
    occupancy = OccupancyMap(params.voxel, scene.world.bounds)
    occupancy.clear_ball(scene.mission.start, scene.mission.known_radius)
    for scan in scans:
        occupancy.add_scan(scan, scene.sensors[scan.sensor])
    return occupancy, params


def _states(occupancy: OccupancyMap, first: Array, shape: tuple[int, ...]) -> np.ndarray:
    return occupancy.state_at(first + occupancy.voxel * np.indices(shape).reshape(3, -1).T).reshape(shape)


def _signed_fields(states: np.ndarray) -> list[Array]:
    return [
        distance_transform_edt(clear) - distance_transform_edt(~clear) for clear in (states == FREE, states != OCCUPIED)
    ]


def _route(params: DerivedParameters, occupancy: OccupancyMap, fence: Array, start: Array, goal: Array) -> bool:
    space, finder = occupancy.view(fence), PathSearch(params)
    finder.begin(query_for(space, params, start, np.zeros(3), goal), Goal(goal))
    return isinstance(finder.finish(space), Route)


def _cheapest(costs: Array, start: tuple[int, ...], goal: tuple[int, ...]) -> bool:
    """It stops on reaching the goal."""
    return bool(np.isfinite(MCP_Geometric(costs).find_costs([start], [goal])[0][goal]))
