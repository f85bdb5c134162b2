"""Build a map from a recording, and plan in it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flap_nlp.config.sensor import Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.errors import InputError
from flap_nlp.io.recordings import Recording
from flap_nlp.mapping import FREE, OCCUPIED, OccupancyMap
from flap_nlp.mapping.occupancy import MAX_RAY_CELLS
from flap_nlp.scan import Scan
from flap_nlp.trajectory import Array, Trajectory

DEFAULT_RANGE = (0.1, 10.0)  # m

_FORMAT = 1
_STEP = 0.05  # s
_MAX_PLAN_TIME = 600.0  # s of flight
_WIDEST_BLIND_ZONE = 0.3  # m round the sensor that silence takes as free; a depth camera has about this
_LEAST_VIEW = 2.0  # degrees each way
_FENCE_MARGIN = 1.0  # m round all that was seen


@dataclass(frozen=True, eq=False)
class Replay:
    """A recording's map, and how it was made."""

    map: OccupancyMap
    sensor: (
        Sensor  # as given, or as wide as the recorded rays; with silence, an image's own view. Of several, the first
    )
    positions: Array  # (frames, 3) m, of the sensor that took each
    heading: float  # rad, of the sensor at the last frame
    returns: int  # rays that ended on a surface within range
    notes: list[str]


@dataclass(frozen=True, eq=False)
class ReplayPlan:
    """A trajectory from rest to rest that stays in the map's free space."""

    status: Literal["reached", "partial", "unreachable"]
    reason: str
    trajectory: Trajectory
    goal: Array
    known_radius: float  # m, the ball round the start that was taken as free


def build_map(
    recording: Recording,
    *,
    voxel: float = 0.1,
    sensor: Sensor | Sequence[Sensor] | None = None,
    limits: tuple[float, float] | None = None,
    progress: Callable[[int, int], None] | None = None,
    silence_range: float | None = None,
) -> Replay:
    """Add every scan to a new map. `limits` is the least and the greatest range that is trusted.

    Of `sensor`, only the view and the ranges count here: the recording says where it was. `silence_range` replaces
    its own. Silence is proof only inside the true view, which an image's intrinsics give, and for a cloud `sensor`.
    A recording of several topics takes a sensor for each, or none.
    """
    count = len(recording.options.per_sensor())
    given: Sequence[Sensor | None] = [sensor] if isinstance(sensor, Sensor) else sensor or ()
    given = given or [None] * count
    if len(given) != count:
        raise InputError(f"give one --sensor for each --topic, in their order: {count}, not {len(given)}")
    occupancy, positions = OccupancyMap(voxel), []
    feeds = [_Feed(recording, occupancy, each, limits, silence_range) for each in given]
    for scan in recording:
        positions.append(scan.position)
        feeds[scan.sensor].add(scan)
        if progress:
            progress(len(positions), recording.log.frames)
    used = [feed for feed in feeds if feed.frames]
    returns = sum(feed.returns for feed in used)
    if not returns:
        near, far = sum(feed.near for feed in used), sum(feed.far for feed in used)
        raise InputError(
            f"{recording.path}: has no return between {used[0].least:g} and {used[0].reach:g} m ({near:,} are nearer "
            f"and {far:,} farther); check --depth-scale and --range"
        )
    log, topics = recording.log, recording.options.topics
    notes = [*log.notes, *(f"{frames} frames are left out: {why}." for why, frames in log.skipped.items())]
    for index, feed in enumerate(feeds):
        notes += [f"{topics[index]!r}: {note}" if count > 1 else note for note in feed.notes()]
    return Replay(occupancy, used[0].model, np.array(positions), used[0].heading, returns, notes)


class _Feed:
    """Adds one sensor's scans to the map, and counts what they hold."""

    def __init__(
        self,
        recording: Recording,
        occupancy: OccupancyMap,
        sensor: Sensor | None,
        limits: tuple[float, float] | None,
        silence_range: float | None,
    ) -> None:
        least, greatest = limits or (sensor.range if sensor else DEFAULT_RANGE)
        if not 0 <= least < greatest <= 1000:
            raise InputError(
                f"--range must be a least and a greatest distance within 0 to 1000 m, not {least}, {greatest}"
            )
        silence = (sensor.silence_range if sensor else 0.0) if silence_range is None else float(silence_range)
        if not 0 <= silence <= 1000:
            raise InputError(f"--silence-range must be a distance within 0 to 1000 m, not {silence}")
        trust = {
            "range": (float(least), float(greatest)),
            "missing_is_free": recording.options.infinite_is_free,
            "silence_range": min(silence, float(greatest)),
        }
        self.model = (sensor or Sensor(vertical_fov_deg=(-1, 1), horizontal_fov_deg=(-1, 1))).model_copy(update=trust)
        self.least, self.reach = least, min(greatest, MAX_RAY_CELLS * occupancy.voxel)
        self.frames = self.returns = self.near = self.far = 0
        self.heading = 0.0  # rad, at the last frame
        self._recording, self._map, self._has_view = recording, occupancy, sensor is not None
        self._top = np.zeros(3)  # the sum of the directions in which the sensor's top pointed
        self._pixels: NDArray | None = None  # the directions that the view was last fitted to; like images share them

    def add(self, scan: Scan) -> None:
        recording, silence = self._recording, self.model.silence_range
        if silence and recording.log.has_images:
            if scan.directions is not self._pixels:
                self.model, self._pixels = _fitted_to_image(self.model, scan), scan.directions
        elif silence and not self._has_view:
            raise InputError(
                f"{recording.path}: a cloud does not show its sensor's view; --silence-range needs --sensor"
            )
        elif not self._has_view:
            self.model = _widened(self.model, scan)
        if silence:  # it counts only through a blind zone that is known to be free
            self._map.clear_ball(scan.position, min(self.least, _WIDEST_BLIND_ZONE) + self._map.voxel)
        self._map.add_scan(scan, self.model)
        self.frames += 1
        self.near += int(np.count_nonzero(scan.ranges < self.least))
        self.far += int(np.count_nonzero((scan.ranges > self.reach) & (scan.ranges < np.inf)))
        self.returns += int(np.count_nonzero((scan.ranges >= self.least) & (scan.ranges <= self.reach)))
        # With a negative fy the first row of an image is its lowest in the camera's frame.
        intrinsics = recording.options.intrinsics
        self._top += scan.rotation[:, 2] * (-1 if intrinsics and intrinsics.fy < 0 else 1)
        self.heading = float(np.arctan2(scan.rotation[1, 0], scan.rotation[0, 0]))

    def notes(self) -> Iterator[str]:
        """On what looks like a wrong unit or wrong axes."""
        options = self._recording.options
        if self.reach < self.model.range[1]:
            yield f"Rays are followed for {self.reach:g} m at most, which is {MAX_RAY_CELLS} voxels."
        if self.near + self.far > self.returns:
            yield f"Most returns lie outside {self.least:g} to {self.reach:g} m; check --depth-scale and --range."
        axis = int(np.abs(self._top).argmax())
        likely = "-" * bool(self._top[axis] < 0) + "xyz"[axis]
        if likely == "z" or options.static or not self.frames:
            return
        if options.up == "z" and not self._recording.log.is_upright:
            fix = f"; if that is up, give --up={likely}" if axis else ""
            yield f"The sensor's top points mostly along the world's {likely}{fix}."
        elif likely == "-z":
            yield "The sensor is upside down in the map; if it was upright, check --up and its mount."


def _fitted_to_image(sensor: Sensor, scan: Scan) -> Sensor:
    """The sensor as a pinhole camera whose view runs from the image's first pixel to its last."""
    x, y, z = scan.directions.astype(float).T
    views = {}
    for key, across in (("vertical_fov_deg", z), ("horizontal_fov_deg", y)):
        degrees = np.degrees(np.arctan2(across, x))
        views[key] = float(degrees.min()), float(degrees.max())
        if np.ptp(degrees) < _LEAST_VIEW:
            raise InputError(f"--silence-range needs images that span {_LEAST_VIEW:g} degrees; check the intrinsics")
    return sensor.model_copy(update={"model": "pinhole", **views})


def _widened(sensor: Sensor, scan: Scan) -> Sensor:
    """The sensor, with a view that also holds the scan's rays."""
    x, y, z = scan.directions[:: 1 + 2 * (len(scan.directions) // 10_000)].astype(float).T
    views = {}
    for key, angles in (("vertical_fov_deg", np.arctan2(z, np.hypot(x, y))), ("horizontal_fov_deg", np.arctan2(y, x))):
        degrees = np.append(np.degrees(angles), getattr(sensor, key))
        views[key] = float(np.floor(degrees.min())), float(np.ceil(degrees.max()))
    return sensor.model_copy(update=views)


def plan_in_map(
    replay: Replay,
    goal: ArrayLike,
    *,
    start: ArrayLike | None = None,
    vehicle: Vehicle | None = None,
    settings: Settings | None = None,
    known_radius: float = 1.0,
    solver: str = "lbfgs",
) -> ReplayPlan:
    """Drive the planner from `start`, by default the last pose, with no further scans. This changes `replay.map`.

    Where seen space does not lead to the goal, the trajectory is the first leg: to where the planner would look.
    """
    from flap_nlp.planning import Planner

    vehicle, occupancy = vehicle or Vehicle(), replay.map
    first, last = np.array(replay.positions[-1] if start is None else start, float), np.array(goal, float)
    for name, place in (("--start", first), ("--goal", last)):
        if place.shape != (3,) or not np.abs(place - replay.positions[-1]).max() < 1e5:
            raise InputError(f"{name} must be three finite numbers within 100 km of the recording, not {place}")
    if not vehicle.radius <= known_radius <= 50:
        raise InputError(f"--known-radius must be between the body's radius, {vehicle.radius:g} m, and 50 m")
    obstacles = occupancy.cells(OCCUPIED)
    gaps = np.linalg.norm(np.maximum(np.abs(obstacles - first) - occupancy.voxel / 2, 0), axis=1)
    room = float(gaps.min(initial=np.inf))
    if room < vehicle.radius:
        raise InputError(
            f"the start, {np.round(first, 2).tolist()}, is {room:.2f} m from an obstacle in the map and the body's "
            f"radius is {vehicle.radius:g} m; give another --start, or a --range that leaves out the carrier itself"
        )
    known_radius = min(known_radius, room)  # the ball must not erase what was seen
    seen = np.vstack([obstacles, occupancy.cells(FREE), first, last])
    margin = _FENCE_MARGIN + vehicle.radius
    planner = Planner(
        vehicle,
        [replay.sensor],
        [seen.min(axis=0) - margin, seen.max(axis=0) + margin],
        first,
        known_radius=known_radius,
        start_yaw=replay.heading,
        settings=(settings or Settings()).model_copy(update={"hold_without_scans": False}),
        solver=solver,
        occupancy=occupancy,
    )
    planner.set_goal(last)
    parts: list[Trajectory] = []
    first_leg = None
    for step in range(round(_MAX_PLAN_TIME / _STEP)):
        time = step * _STEP
        command = planner.step(time)
        if command.status != "flying":
            break
        parts.append(command.trajectory.between(time, time + _STEP))
        look = command.plan.look if command.plan else None
        if first_leg is None and look is not None and time >= min(look[0], command.stop_time or np.inf):
            first_leg = Trajectory.join([*parts[:-1], command.trajectory])
    flown = Trajectory.join([*parts, command.trajectory])
    if command.status == "reached":
        return ReplayPlan("reached", "seen space leads to the goal", flown, last, known_radius)
    if command.status == "unreachable":
        return ReplayPlan("unreachable", command.reason, first_leg or flown, last, known_radius)
    reason = "no way to the goal was found through seen space alone"
    return ReplayPlan("partial", reason, first_leg or flown, last, known_radius)


def summarise_replay(recording: Recording, replay: Replay) -> dict[str, Any]:
    """Plain data for summary.json."""
    occupied = replay.map.cells(OCCUPIED)
    half = replay.map.voxel / 2
    return {
        "format": _FORMAT,
        "recording": str(recording.path),
        "data": recording.log.data,
        "poses": recording.log.poses,
        "frames": len(replay.positions),
        "skipped_frames": dict(recording.log.skipped),
        "returns": replay.returns,
        "range": list(replay.sensor.range),
        "silence_range": replay.sensor.silence_range,
        "voxel": replay.map.voxel,
        "occupied_cells": len(occupied),
        "free_cells": len(replay.map.cells(FREE)),
        "min": (occupied.min(axis=0) - half).round(6).tolist() if len(occupied) else None,
        "max": (occupied.max(axis=0) + half).round(6).tolist() if len(occupied) else None,
        "last_position": replay.positions[-1].tolist(),
        "notes": replay.notes,
    }
