"""A scene flown in real time on an autopilot's own simulator, with our sensors at its true pose.

That pose is also the planner's odometry, in the scene's frame. The autopilot flies by its own estimate in its own
frame, and the link relates the two, as it does on a vehicle.
"""

import math
import queue
import time as clocks
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from flap_nlp.config.scene import Scene
from flap_nlp.errors import InputError
from flap_nlp.live.mavlink import Autopilot, Link, estimator, manoeuvres
from flap_nlp.live.mavlink.firmware import PX4, Change
from flap_nlp.live.runtime import Frame, Rays, Runtime, Setup, Step
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.simulation.autopilot_truth import Truth, placing
from flap_nlp.simulation.flight_log import FlightLog
from flap_nlp.simulation.ground import Pads
from flap_nlp.simulation.odometry import SimulatedOdometry, State
from flap_nlp.simulation.orders import give_orders
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.rig import SensorRig
from flap_nlp.simulation.smoothing import smooth_motion
from flap_nlp.simulation.world import GRAZE, World
from flap_nlp.trajectory import Array

HEADROOM = 1.0  # m between the simulator's ground and the lowest of the scene's bounds
CALM, CALMING_TIME = 0.006, 5.0  # m/s of hovering at which the flight begins, and s for which that is waited
SILENCE = 5.0  # s without a true state, after which the simulator counts as lost
IDLE_TIME = 10.0  # s for which the runtime may wait before the flight is given up
REST_SPEED = 0.08  # m/s
NEAR_ENOUGH, LINGERING = 0.1, 3.0  # m from its last set-point at which the vehicle has arrived, and s that it is given
LATE_FRAME = 0.2  # s behind the simulator beyond which a frame is skipped, so that we catch up
RESTART = 0.1  # m that a set-point must leap to show that the planner started again from the measured state
SAVING_TIME, RESTART_TIME = 1.0, 3.0  # s in which ArduCopter stores its parameters, and listens again
# m and rad. PX4's simulated IMU is far noisier than its estimator expects, so that must lean on the pose.
_EXACT_POSE = {"EKF2_EVP_NOISE": 0.02, "EKF2_EVA_NOISE": 0.05}
_SIH_AIRFRAMES = (1100, 10040)  # values of SYS_AUTOSTART


class Result(NamedTuple):
    flight: Flight  # its scene has the vehicle's own limits, and the settings that were flown
    figures: dict[str, object]  # for the summary


def fly_on_autopilot(
    scene: Scene,
    world: World,
    url: str,
    *,
    seed: int = 0,
    solver: Literal["lbfgs", "ipopt"] = "lbfgs",
    progress: Callable[[float, float], None] | None = None,
    note: Callable[[str], None] = lambda _: None,
    send_odometry: bool = False,
) -> Result:
    """Arm, take off, and fly the mission with its start where the vehicle then hovers. It is left hovering.

    With `send_odometry`, the simulator is set up for good to fly by odometry, and needs no GPS.
    """
    if send_odometry:
        _set_up_estimator(url, note)
    with Autopilot(url, send_odometry=send_odometry) as autopilot:
        truth = Truth(autopilot)
        if send_odometry:
            truth.capture_motion()
            note("the simulator gets its true pose until it disarms or ends, from a process that may outlive this one")
        scene = _with_true_drag(scene, autopilot, note)
        setup = Setup.of(scene, solver=solver, seed=seed)
        with _safe_parameters(autopilot, setup, note):
            setup = autopilot.fit(setup)
            loop = _Loop(scene.model_copy(update={"planner": setup.settings}), setup, world, autopilot, truth)
            with Runtime(setup, loop.now) as runtime:
                note(f"taking off, once {autopilot.firmware.name} is ready")
                height = scene.mission.start[2] - scene.world.bounds[0][2] + HEADROOM
                already = manoeuvres.find_position(autopilot).position[2] if autopilot.is_airborne else 0.0
                manoeuvres.rise(autopilot, max(height - already, 0.0))
                with Link(autopilot, runtime, accept_drift=True, is_aloft=True) as link:
                    return loop.fly(runtime, link, progress)


def _set_up_estimator(url: str, note: Callable[[str], None]) -> None:
    """Set a simulator's estimator to fly by odometry. ArduCopter is then restarted; PX4's simulator cannot be."""
    with Autopilot(url, send_odometry=True) as autopilot:
        Truth(autopilot)
        changes = estimator.changes(autopilot.firmware, autopilot.version, autopilot.parameters)
        if autopilot.firmware is PX4:
            autopilot.parameters |= autopilot.read(_EXACT_POSE)
            changes += [Change(n, v, "") for n, v in _EXACT_POSE.items() if autopilot.parameters[n] > 1.01 * v]
        if changes and autopilot.is_armed:
            raise InputError(f"{url}: the simulator is armed, and its {changes[0].name} must change: restart it")
        for name, value, _ in changes:
            note(f"setting the simulator's {name} from {autopilot.parameters[name]:g} to {value:g} for good")
            autopilot.write(name, value)
        needs = estimator.needs(autopilot.firmware, autopilot.version)
        if autopilot.firmware is PX4 or not any(needs[change.name].is_read_at_boot for change in changes):
            return
        note("restarting the simulator")
        clocks.sleep(SAVING_TIME)
        manoeuvres.restart(autopilot)
        clocks.sleep(RESTART_TIME)


def _with_true_drag(scene: Scene, autopilot: Autopilot, note: Callable[[str], None]) -> Scene:
    """PX4 is fed the drag, and its built-in simulator tells its own."""
    if autopilot.firmware is not PX4:
        return scene
    if autopilot.read(["SYS_AUTOSTART"])["SYS_AUTOSTART"] not in _SIH_AIRFRAMES:
        return scene
    airframe = autopilot.read(["SIH_KDV", "SIH_MASS"])
    drag = scene.vehicle.mass * airframe["SIH_KDV"] / airframe["SIH_MASS"]
    note(f"taking the simulator's drag, {drag:.3g} kg/s at the scene's mass")
    vehicle = scene.vehicle.model_copy(update={"horizontal_drag": drag, "vertical_drag": drag, "parasitic_drag": 0.0})
    return scene.model_copy(update={"vehicle": vehicle})


@contextmanager
def _safe_parameters(autopilot: Autopilot, setup: Setup, note: Callable[[str], None]) -> Iterator[None]:
    before = {change.name: autopilot.parameters[change.name] for change in autopilot.changes(setup)}
    try:
        for name, value, _ in autopilot.changes(setup):
            note(f"setting the simulator's {name} from {before[name]:g} to {value:g} for this flight")
            autopilot.write(name, value)
        yield
    finally:
        with suppress(InputError):  # if it has gone, or will not hold, the safe values stay
            if autopilot.is_armed and autopilot.is_in(autopilot.firmware.ours):
                manoeuvres.change_mode(autopilot, autopilot.firmware.hold)
            autopilot.wire.stop_streaming()
            for name, value in before.items():
                autopilot.write(name, value)


class _Loop:
    def __init__(self, scene: Scene, setup: Setup, world: World, autopilot: Autopilot, truth: Truth) -> None:
        self._scene, self._setup, self._world, self._autopilot, self._truth = scene, setup, world, autopilot, truth
        voxel = DerivedParameters(setup.vehicle, setup.sensors, setup.settings).voxel
        self._rig, self._pads = SensorRig(scene, world, setup.seed, voxel), Pads(scene, world)
        self._odometry = SimulatedOdometry(scene.odometry, setup.seed)
        self._began = self._began_by_wall = math.inf  # s, on the autopilot's clock and on ours
        self._next_frames = [0] * len(scene.sensors)  # the number of each sensor's
        self._states: list[State] = []
        self._setpoints: list[Array] = []  # time, position and velocity
        self._steps: list[Step] = []
        self._log = FlightLog()
        self._active_at = self._moving_at = 0.0  # s, when the runtime last was not waiting, and last had no verdict

    def now(self) -> float:
        """The simulator's time, since it runs slow on a busy computer. It is 0 until the flight begins."""
        return max(self._autopilot.telemetry.now() - self._began, 0.0)

    def fly(self, runtime: Runtime, link: Link, progress: Callable[[float, float], None] | None) -> Result:
        mission = self._scene.mission
        runtime.add_sink(lambda point: self._setpoints.append(np.r_[point.time, point.position, point.velocity]))
        runtime.add_observer(self._note_step)
        runtime.wants_map = True
        order = give_orders(runtime, self._scene)
        verdict = None
        with self._truth.withheld():
            for state in self._true_states():
                self._sense(runtime, state)
                if progress:
                    progress(state.time, math.dist(state.position, mission.goal))
                if verdict := self._verdict(runtime, link, state):
                    break
        status, reason = verdict or ("stuck", link.reason or "the simulator stopped sending its true state")
        runtime.stop(reason)
        result = self._result(status, reason, runtime, link)
        result.flight.steps = next(each.steps for each in runtime.results if each.id == order)
        return result

    def _true_states(self) -> Iterator[State]:
        """In the scene's frame and time."""
        mission, waiting = self._scene.mission, self._truth.states
        try:
            state = waiting.get(timeout=SILENCE)
            while not waiting.empty():
                state = waiting.get()
            deadline = state.time + CALMING_TIME
            while math.hypot(*state.velocity) > CALM and state.time < deadline:
                state = waiting.get(timeout=SILENCE)
        except queue.Empty:
            raise InputError(f"{self._autopilot.wire.url}: the simulator stopped sending its true state") from None
        frame, self._began = placing(state, mission.start, math.radians(mission.start_yaw_deg)), state.time
        self._began_by_wall = clocks.monotonic()
        with suppress(queue.Empty):
            while True:
                time, rotation = state.time - self._began, frame.matrix()[:3, :3] @ state.rotation
                if not self._states or time > self._states[-1].time:
                    self._states.append(State(time, frame.place(state.position), rotation, frame.turn(state.velocity)))
                    yield self._states[-1]
                state = waiting.get(timeout=SILENCE)

    def _sense(self, runtime: Runtime, state: State) -> None:
        self._odometry.measure(state)
        if (seen := self._odometry.arrived(state.time)) is not None:
            runtime.add_odometry(seen.time, seen.position, Rotation.from_matrix(seen.rotation).as_quat(), seen.velocity)
        for index, sensor in enumerate(self._scene.sensors):
            number = math.floor(state.time * sensor.rate_hz)
            if number >= self._next_frames[index] and self.now() - state.time < LATE_FRAME:
                self._next_frames[index] = number + 1
                then = _between(*self._states[-2:], time=number / sensor.rate_hz)
                self._rig.take([index], then, then)
        for scan in self._rig.arrived(state.time):
            runtime.add_frame(Frame(scan.time, Rays(scan.directions, scan.ranges), scan.sensor))

    def _note_step(self, step: Step) -> None:
        log, time = self._log, step.orders.time
        log.frames += [(placed.frame.time, placed.frame.sensor) for placed in step.frames]
        log.arrivals += [time] * len(step.frames)
        self._steps.append(step._replace(frames=()))

    def _verdict(self, runtime: Runtime, link: Link, state: State) -> tuple[str, str] | None:
        scene, status, speed = self._scene, runtime.status, math.hypot(*state.velocity)
        carried = self._pads.carry(state.position[None], np.array([speed]))
        if self._world.clearance(carried)[0] < scene.vehicle.radius - GRAZE:
            return "collision", f"the body touched a surface or the bounds at {state.time:.2f} s"
        if self._world.crowd.clearance(np.array([state.time]), state.position[None])[0] < scene.vehicle.radius:
            return "collision", f"the body touched a mover at {state.time:.2f} s"
        if state.time > scene.mission.time_limit:
            return "timeout", f"the time limit of {scene.mission.time_limit:g} s ran out"
        if status.word == "waiting":
            return ("stuck", link.reason or status.reason) if state.time > self._active_at + IDLE_TIME else None
        self._active_at = state.time
        if status.word == "flying" or state.time < scene.mission.stay_until:
            self._moving_at = state.time
            return None
        has_arrived = math.dist(state.position, self._setpoints[-1][1:4]) < NEAR_ENOUGH and speed < REST_SPEED
        return (status.word, status.reason) if has_arrived or state.time > self._moving_at + LINGERING else None

    def _result(self, status: str, reason: str, runtime: Runtime, link: Link) -> Result:
        pace = self._states[-1].time / (clocks.monotonic() - self._began_by_wall)
        flown, log, steps = smooth_motion(self._states), self._log, list(self._steps)
        for step, following in pairwise(steps):
            log.take_times(step.decision.timing)
            if (command := step.decision.command) is not None and not following.orders.withdraw:
                log.note_flown(command, min(following.orders.time, flown.end_time))
        frames = list(log.frames)
        flight = Flight(
            self._scene, "flap", self._setup.solver, self._setup.seed, status, reason, flown,
            frames, log.plans, log.perception, log.backup, log.timing, _discoveries(steps), log.arrivals[: len(frames)],
        )  # fmt: skip
        points = np.array([point for point in list(self._setpoints) if point[0] <= flown.end_time]).reshape(-1, 7)
        errors = np.linalg.norm(flown.sample(points[:, 0], 0)[:, 0, :3] - points[:, 1:4], axis=1)
        leaps = np.diff(points[:, 1:4], axis=0) - points[1:, 4:] * np.diff(points[:, :1], axis=0)
        rms = math.sqrt(errors @ errors / max(len(errors), 1))
        autopilot = {
            "firmware": self._autopilot.firmware.name,
            "planned_vehicle": self._setup.vehicle.model_dump(mode="json"),
            "restarts": int((np.linalg.norm(leaps, axis=1) > RESTART).sum()),
            "drift_m": link.drift,
            "real_time_share": pace,
            "losses": runtime.losses,
        }
        return Result(
            flight, {"tracking_error_m": {"rms": rms, "max": errors.max(initial=0.0)}, "autopilot": autopilot}
        )


def _between(first: State, second: State | None = None, *, time: float) -> State:
    if second is None:
        return first
    share = (time - first.time) / (second.time - first.time)
    turn = Rotation.from_rotvec(share * Rotation.from_matrix(second.rotation @ first.rotation.T).as_rotvec())
    position = first.position + share * (second.position - first.position)
    return State(time, position, turn.as_matrix() @ first.rotation, second.velocity)


def _discoveries(steps: list[Step]) -> list[tuple[float, Array]]:
    """Each list of the map's obstacles, less those that an earlier one had."""
    known: set[tuple[float, ...]] = set()
    found = []
    for step in steps:
        if step.decision.obstacles is not None:
            cells = set(map(tuple, step.decision.obstacles.tolist())) - known
            found.append((step.orders.time, np.array(sorted(cells)).reshape(-1, 3)))
            known |= cells
    return found
