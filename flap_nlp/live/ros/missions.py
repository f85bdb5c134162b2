"""The node's services and topics for missions. They use standard messages only."""

import json
import logging
import math
import time as clocks
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.config.steps import MAX_STEPS
from flap_nlp.config.zones import Zone
from flap_nlp.errors import InputError
from flap_nlp.io.mission_files import MissionFile, is_plan, read_mission
from flap_nlp.io.recordings.odometry import frames_of
from flap_nlp.live import layouts
from flap_nlp.live.goals import STREAM_GAP
from flap_nlp.live.ros.config import RosOptions
from flap_nlp.live.ros.inputs import Inputs
from flap_nlp.live.ros.middleware import Middleware
from flap_nlp.live.runtime import Runtime, Setup
from flap_nlp.live.saved_map import check_map_path
from flap_nlp.planning import Result
from flap_nlp.planning.airspace import Airspace, checked_zones

TOP_SPEED = "top_speed"  # the parameter, in m/s; 0 leaves the vehicle's own
RESULTS_DEPTH = 100  # messages

_log = logging.getLogger(__name__)


def load_mission(path: Path, options: RosOptions) -> MissionFile:
    """Read a mission file for the node. Odometry knows nothing of north, so a .plan needs the user's word for it."""
    if is_plan(path) and options.east_deg is None:
        raise InputError(f"{path}: set ros.east_deg and ros.plan_home, which place a .plan in the odometry's frame")
    return read_mission(path, options.plan_home, options.east_deg or 0.0)


def check_mission_file(path: Path, setup: Setup, options: RosOptions) -> None:
    """Refuse at once a mission file that would be refused when it starts."""
    mission = load_mission(path, options)
    airspace = Airspace(np.array(setup.bounds), setup.vehicle.radius)
    try:
        airspace.set_zones([*setup.keep_out, *mission.keep_out], [*setup.keep_in, *mission.keep_in])
        airspace.require_steps(mission.steps)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class Missions:
    """The mission in `file` starts once odometry and frames have come, and again at each call of `start`."""

    def __init__(
        self, ros: Middleware, runtime: Runtime, inputs: Inputs, options: RosOptions, file: Path | None
    ) -> None:
        self._ros = ros
        self._runtime = runtime
        runtime.has_remote_orders = True
        self._inputs = inputs
        self._options = options
        self._file = file
        self._is_file_due = file is not None
        self.is_ending = False  # so it takes no more orders
        self._progress = ros.outlet(options.topic("progress"), "std_msgs/String")
        self._results = ros.outlet(options.topic("result"), "std_msgs/String", RESULTS_DEPTH)
        self._told: Result | None = None  # the last result that was published
        self._path: list[dict[str, Any]] = []  # the steps of the last path
        self._path_at = -math.inf  # s by the wall
        self._zones: dict[str, tuple[Zone, ...]] = {"keep_out": (), "fence": ()}  # from those topics
        self._top_speed: object = 0.0
        self._serve()

    def topics(self) -> Iterator[tuple[str, str, Callable[[Any], None]]]:
        """Yield the key, the type and the callback of each topic of orders."""
        yield "mission", "nav_msgs/Path", self._take_path
        yield "keep_out", "geometry_msgs/PolygonStamped", lambda message: self._take_zone("keep_out", message)
        yield "fence", "geometry_msgs/PolygonStamped", lambda message: self._take_zone("fence", message)

    def take_battery(self, message: Any) -> None:
        if not math.isnan(message.percentage):  # which means that it is not measured
            self._runtime.add_battery(message.percentage)

    def spin(self) -> None:
        """Start the file's mission if that is due, follow the parameter, and publish progress and new results."""
        if self._is_file_due and self._runtime.has_senses:
            self._is_file_due = False
            self._answer(self._start)
        if (speed := self._ros.parameter(TOP_SPEED, 0.0)) != self._top_speed:
            self._top_speed = speed
            self._answer(lambda: self._runtime.set_top_speed(speed or None, TOP_SPEED))
        results = self._runtime.results
        told = next((index for index in range(len(results))[::-1] if results[index] is self._told), -1)
        for self._told in results[told + 1 :]:
            _log.info("order %s", self._told)
            self._results.publish(layouts.text(json.dumps(_as_table(self._told))))
        progress = self._runtime.progress
        last = {"last_result": None if self._told is None else _as_table(self._told, with_steps=False)}
        self._progress.publish(layouts.text(json.dumps((progress._asdict() if progress else {"id": None}) | last)))

    def _serve(self) -> None:
        runtime = self._runtime
        deeds: dict[str, Callable[[], object]] = {
            "start": self._start,
            "pause": runtime.pause,
            "resume": runtime.resume,
            "cancel": lambda: runtime.stop("it was told to stop"),
            "home": lambda: runtime.start_mission([{"do": "home"}]),
            "land": lambda: runtime.start_mission([{"do": "land"}]),
            "save_map": self._save_map,
        }
        try:
            for key, deed in deeds.items():
                self._ros.serve(self._options.topic(key), partial(self._answer, deed))
        except InputError as error:
            _log.warning("the node has no services: %s", error)

    def _answer(self, deed: Callable[[], object]) -> tuple[bool, str]:
        """Do a deed. Return whether it was accepted, with its id or the reason why not. No order may end the node."""
        try:
            if self.is_ending:
                raise InputError("the node is shutting down")
            outcome = deed()
        except Exception as error:
            _log.warning("an order was refused: %s", error)
            self._runtime.remark(f"an order was refused: {error}")
            return False, str(error)
        return True, "" if outcome is None else str(outcome)

    def _start(self) -> int:
        with self._runtime.refusing():
            if self._file is None:
                raise InputError("there is no mission to start: name its file with --mission")
            mission = load_mission(self._file, self._options)
            self._runtime.set_zones(mission.keep_out, mission.keep_in, source="mission")
        return self._runtime.start_mission(mission.steps, mission.on_failure)

    def _take_path(self, message: Any) -> None:
        self._answer(lambda: self._start_path(message))

    def _start_path(self, message: Any) -> None:
        """Fly to each pose of a path in turn. The same path counts once for as long as it keeps coming."""
        with self._runtime.refusing():
            if len(message.poses) > MAX_STEPS:
                raise InputError(f"a path may have {MAX_STEPS:,} poses, not {len(message.poses):,}")
            steps = [self._step_to(pose, frames_of(message)[0], pose is message.poses[-1]) for pose in message.poses]
        is_repeat = steps == self._path and clocks.monotonic() < self._path_at + STREAM_GAP
        self._path, self._path_at = steps, clocks.monotonic()
        if not is_repeat:
            self._runtime.start_mission(steps, self._options.on_failure)

    def _step_to(self, pose: Any, frame: str, is_last: bool) -> dict[str, Any]:
        place, yaw = self._inputs.in_world(pose, frames_of(pose)[0] or frame)
        step: dict[str, Any] = {"do": "go", "to": place.tolist()}
        if self._options.pass_radius is not None and not is_last:
            return step | {"pass_radius": self._options.pass_radius}
        return step if yaw is None else step | {"yaw_deg": math.degrees(yaw)}

    def _take_zone(self, key: str, message: Any) -> None:
        self._answer(lambda: self._set_zone(key, message))

    def _set_zone(self, key: str, message: Any) -> None:
        """A polygon adds a keep-out zone, or replaces the fence. An empty one clears what its topic has set."""
        corners = np.array([[point.x, point.y, point.z, 1] for point in message.polygon.points]).reshape(-1, 4)
        zones: tuple[Zone, ...] = ()
        if len(corners):
            polygon = (corners @ self._inputs.world_pose(frames_of(message)[0]).T)[:, :2].tolist()
            earlier = self._zones[key] if key == "keep_out" else ()
            zones = tuple(dict.fromkeys([*earlier, *checked_zones([{"polygon": polygon}], key)]))
        wanted = self._zones | {key: zones}
        self._runtime.set_zones(wanted["keep_out"], wanted["fence"], source="topics")
        self._zones = wanted

    def _save_map(self) -> str:
        """Answer before the map is written, since the node must go on passing odometry meanwhile."""
        path = self._options.map_file.absolute()
        check_map_path(path)
        if self._runtime.is_moving:
            raise InputError("the map is saved only at rest: pause first")

        def tell(saving: "Future[None]") -> None:
            words = f"the map was not saved: {saving.exception()}" if saving.exception() else f"saved the map as {path}"
            _log.info("%s", words)
            self._runtime.remark(words)

        self._runtime.save_map(path).add_done_callback(tell)
        return str(path)


def _as_table(result: Result, with_steps: bool = True) -> dict[str, Any]:
    steps = {"steps": [step._asdict() for step in result.steps]} if with_steps else {}
    return {"id": result.id, "outcome": result.outcome, "reason": result.reason, **steps}
