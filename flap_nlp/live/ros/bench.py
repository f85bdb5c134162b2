"""The bench check: a few seconds of a vehicle's topics, judged by the node's own reading of them.

It publishes nothing, so nothing moves. The vehicle should stand still and level, indoors.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.frames import rotation_matrix
from flap_nlp.io.recordings.messages import stamp
from flap_nlp.live.findings import Finding, judged
from flap_nlp.live.frames import PlacedFrame
from flap_nlp.live.ros.config import RosOptions, sensor_topic
from flap_nlp.live.ros.inputs import Inputs
from flap_nlp.live.ros.middleware import Middleware
from flap_nlp.live.runtime import Runtime, Step
from flap_nlp.live.surfaces import lean_deg
from flap_nlp.mapping.blind_mask import Box, measure_blind_mask
from flap_nlp.planning.monitors import EARLY_STAMP
from flap_nlp.scan import Scan

DISCOVERY_TIME, LISTENING_TIME = 5.0, 8.0  # s for the first messages to come, and s that are then judged
SPIN = 0.1  # s
GOAL_PERIOD, GOAL_REACH = 1.0, 2.0  # s between the goals that are planned to, and their metres from the vehicle
LEAST_ODOMETRY_RATE = 8.0  # Hz
RATE_SHARE = 0.7  # of a sensor's rate_hz, below which it is too slow
MOST_TILT, MOST_LEAN = 8.0, 3.0  # degrees, of the body as it stands and of the room's surfaces
MOST_UNLISTED = 0.005  # of a view that may be blind and not in blind_deg
LATENCY_SHARE = 0.8  # of the latency, which the longest replan may take
MOST_SKIPPED = 0.1  # of the frames, which a busy mapper may drop
MOST_KEPT = 150  # frames of each sensor


class BenchCheck:
    """Listens in the node's place. `run` returns the findings."""

    def __init__(self, ros: Middleware, runtime: Runtime, options: RosOptions) -> None:
        self._ros, self._runtime, self._options = ros, runtime, options
        self._inputs = Inputs(runtime, options, ros.now)
        self._heard: dict[str, list[tuple[float, float]]] = defaultdict(list)  # by topic: arrival and stamp, in s
        self._faults: dict[str, str] = {}  # by topic
        self._frames: list[list[PlacedFrame]] = [[] for _ in runtime.setup.sensors]
        self._timing: dict[str, list[float]] = defaultdict(list)
        runtime.add_observer(self._note_step)
        for key, kind, read, role in self._inputs.senses():
            ros.listen(options.topic(key), kind, partial(self._hear, key, read), role)
        self._inputs.listen_to_tf(ros)

    def run(self) -> list[Finding]:
        for _ in range(round(DISCOVERY_TIME / SPIN)):
            if self._runtime.has_senses or not self._ros.spin(SPIN):
                break
        self._heard.clear()
        self._timing.clear()
        before = self._runtime.losses
        for turn in range(round(LISTENING_TIME / SPIN)):
            if turn % round(GOAL_PERIOD / SPIN) == 0:
                self._set_goal(heading=turn)
            self._ros.spin(SPIN)
        losses = {cause: count - before.get(cause, 0) for cause, count in self._runtime.losses.items()}
        self._runtime.stop("the check has ended")
        sensors = [finding for index in range(len(self._frames)) for finding in self._sensor(index, losses)]
        return [*self._odometry(), *sensors, self._processor(losses)]

    def _hear(self, key: str, read: Callable[[Any], None], message: Any) -> None:
        self._heard[key].append((self._ros.now(), stamp(message, math.nan)))
        try:
            read(message)
        except Exception as error:
            self._faults[key] = f"a message failed with {type(error).__name__}: {error}"

    def _note_step(self, step: Step) -> None:
        for placed in step.frames:
            if len(kept := self._frames[placed.frame.sensor]) < MOST_KEPT:
                kept.append(placed)
        for kind, seconds in step.decision.timing.items():
            self._timing[kind] += seconds

    def _set_goal(self, heading: float) -> None:
        """Give the planner something to plan, so that it can be timed. No set-point leaves this process."""
        if (pose := self._runtime.snapshot().pose) is not None:
            low, high = np.array(self._runtime.setup.bounds)
            goal = pose.position + GOAL_REACH * np.array([math.cos(heading), math.sin(heading), 0.25])
            with suppress(InputError):
                self._runtime.set_goal(goal.clip(0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high))

    def _topic(self, subject: str, keys: list[str], least_rate: float, too_slow: str) -> Iterator[Finding]:
        """Judge the rate and the clock of whichever of these topics is heard most."""
        key = max(keys, key=lambda each: len(self._heard[each]))
        if not (heard := list(self._heard[key])):
            topics = " or ".join(repr(self._options.topic(each)) for each in keys)
            yield Finding("FAILED", subject, f"nothing comes on {topics}; start its node, or set ros.topics.{keys[0]}")
            return
        arrivals, stamps = np.array(heard).T
        rate = len(heard) / LISTENING_TIME
        if np.isfinite(stamps).all() and np.ptp(arrivals) > 0:  # on ROS's clock, which may be simulated
            rate = (len(heard) - 1) / max(np.ptp(arrivals), np.ptp(stamps) if np.ptp(stamps) < 60 else 0)
        faults = (rate < least_rate, too_slow), (key in self._faults, self._faults.get(key, ""))
        yield judged(subject, f"{self._options.topic(key)!r} at {rate:.1f} Hz", *faults)
        if np.isnan(stamps).any():
            yield Finding("FAILED", f"{subject}'s clock", "messages have no stamp; have the driver stamp them")
            return
        ages, oldest = arrivals - stamps, self._runtime.setup.watchdog.stale_after
        other_clock = "have the driver stamp by this computer's clock, or set use_sim_time in a simulation"
        yield judged(
            f"{subject}'s clock",
            f"stamps are {np.median(ages):.3f} s old on arrival, and at most {ages.max():.3f} s",
            (ages.min() < -EARLY_STAMP, f"they lie in the future: {other_clock}"),
            (np.quantile(ages, 0.9) + 1 / rate > oldest, f"the next is due after watchdog.stale_after: {other_clock}"),
        )

    def _odometry(self) -> Iterator[Finding]:
        too_slow = f"it must come at {LEAST_ODOMETRY_RATE:g} Hz or more"
        yield from self._topic("odometry", ["odom"], LEAST_ODOMETRY_RATE, too_slow)
        links, pose = self._inputs.links, self._runtime.snapshot().pose
        if pose is None:
            if self._heard["odom"]:
                yield Finding("FAILED", "frames", f"no pose can be used: {self._runtime.status.reason}")
            return
        tilt = math.degrees(math.acos(np.clip(rotation_matrix(pose.quaternion)[2, 2], -1, 1)))
        low, high = self._runtime.setup.bounds
        yield judged(
            "frames",
            f"the body {links.body!r} is at {pose.position.round(2).tolist()} in {links.world!r}, "
            f"tilted by {tilt:.1f} degrees",
            (tilt > MOST_TILT, "if it stands level, correct ros.level, ros.odom_is_sensor or the sensor's rpy_deg"),
            (not (np.less(low, pose.position) & np.less(pose.position, high)).all(), "widen world.bounds to hold it"),
            *((True, warning) for warning in links.warnings.values()),
        )

    def _sensor(self, index: int, losses: dict[str, int]) -> Iterator[Finding]:
        subject, sensor = f"sensor {index}", self._runtime.setup.sensors[index]
        keys = [sensor_topic(name, index) for name in ("cloud", "depth")]
        too_slow = f"rate_hz is {sensor.rate_hz:g}: correct that, or see Quality of service if frames are lost"
        yield from self._topic(subject, keys, RATE_SHARE * sensor.rate_hz, too_slow)
        scans, refusal = [], ""
        for placed in list(self._frames[index]):
            try:
                scans.append(placed.scan())
            except InputError as error:
                refusal = str(error)
        if scans:
            yield self._mount(subject, scans)
            yield self._blind_directions(index, scans)
        elif any(self._heard[key] for key in keys):
            causes = [cause for cause, count in losses.items() if count]
            why = refusal or "; ".join(causes) or "there is no odometry to place it by"
            yield Finding("FAILED", f"{subject}'s frames", f"none can be used: {why}")

    def _mount(self, subject: str, scans: list[Scan]) -> Finding:
        points = []
        for scan in scans[:: math.ceil(len(scans) / 10)]:
            has_hit = np.isfinite(scan.ranges) & (scan.ranges > self._runtime.setup.vehicle.radius)
            points.append((scan.directions[has_hit] * scan.ranges[has_hit, None]) @ scan.rotation.T + scan.position)
        if (lean := lean_deg(np.concatenate(points))) is None:
            return Finding("unknown", f"{subject}'s mount", "no flat surface is in view; face a floor or a wall")
        cure = "unless they really do, correct the sensor's rpy_deg, or set ros.level"
        return judged(f"{subject}'s mount", f"surfaces lean by {lean:.1f} degrees", (lean > MOST_LEAN, cure))

    def _blind_directions(self, index: int, scans: list[Scan]) -> Finding:
        subject, setup = f"sensor {index}'s blind directions", self._runtime.setup
        sensor = setup.sensors[index]
        try:
            mask = measure_blind_mask(scans, sensor, setup.vehicle.radius)
        except InputError as error:
            return Finding("unknown", subject, str(error).replace("--sensor", f"sensors[{index}]"))
        unlisted = mask.share * _share_outside(mask.boxes, sensor.blind_deg or ())
        return judged(
            subject,
            f"{mask.share:.1%} of the view gives no return, and {unlisted:.1%} is not in blind_deg",
            (unlisted > MOST_UNLISTED, f"if the airframe hides it, set blind_deg = {[list(b) for b in mask.boxes]}"),
        )

    def _processor(self, losses: dict[str, int]) -> Finding:
        mapping, replans = list(self._timing["map"]), list(self._timing["replan"])
        if not mapping:
            return Finding("unknown", "processor", "no frame was mapped")
        latency, longest = self._runtime.setup.settings.latency, max(replans, default=0.0)
        skipped = sum(count for cause, count in losses.items() if "mapper is behind" in cause)
        planning = (
            f"the longest of {len(replans)} replans took {1e3 * longest:.0f} ms" if replans else "none was planned"
        )
        finding = judged(
            "processor",
            f"mapping takes {sum(mapping) / LISTENING_TIME:.0%} of a core and dropped {skipped} frames; "
            f"of the {1e3 * latency:.0f} ms that a plan may take, {planning}",
            (skipped > MOST_SKIPPED * len(mapping), "thin the frames, or raise planner.voxel"),
            (longest > LATENCY_SHARE * latency, f"raise planner.latency to {longest / LATENCY_SHARE + 0.01:.2f}"),
        )
        return finding if replans or finding.verdict != "ok" else finding._replace(verdict="unknown")


def _share_outside(boxes: list[Box], listed: tuple[Box, ...]) -> float:
    """Return the share of some boxes' area, by a point in each square degree, that lies in no listed box."""
    outside = total = 0
    for right, left, bottom, top in boxes:
        across = np.linspace(right, left, 2 * math.ceil(left - right) + 1)[1::2]
        up = np.linspace(bottom, top, 2 * math.ceil(top - bottom) + 1)[1::2, None]
        is_listed = np.zeros((len(up), len(across)), bool)
        for box in listed:
            is_listed |= (box[0] <= across) & (across <= box[1]) & (box[2] <= up) & (up <= box[3])
        outside, total = outside + (~is_listed).sum(), total + is_listed.size
    return float(outside / max(total, 1))
