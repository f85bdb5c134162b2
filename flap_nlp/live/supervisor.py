"""What the planner is ordered to do at each step, which of its answers are flown, and the status that follows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flap_nlp.config.scene import MAX_COORDINATE
from flap_nlp.config.steps import MissionStep, OnFailure
from flap_nlp.errors import InputError
from flap_nlp.live.errands import Errands
from flap_nlp.live.estimate import Estimate, Pose
from flap_nlp.live.frames import FrameQueue, PlacedFrame
from flap_nlp.live.goals import PILOTED, GoalDesk
from flap_nlp.live.monitor import SetpointMonitor, Whereabouts
from flap_nlp.live.outputs import Status
from flap_nlp.live.setup import Setup
from flap_nlp.live.worker import Decision, Orders, Start
from flap_nlp.planning import Command
from flap_nlp.planning.context import YAW, State
from flap_nlp.planning.itinerary import GoalRequest
from flap_nlp.planning.known_ball import known_radius_advice
from flap_nlp.planning.mission.executive import Executive, Report
from flap_nlp.planning.monitors import EARLY_STAMP, fastest_credible, longest_silence
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.phases import Verdict
from flap_nlp.planning.reasons import JUMPED
from flap_nlp.planning.safety.check import LONGEST_PLAN
from flap_nlp.trajectory import Array, Trajectory

SETPOINT_PERIOD = 0.01  # s
# How far a late command may have parted from what is being flown: m, m/s and m/s^2, and in yaw the same in rad.
SEAMLESS = np.array([0.01, 0.1, 1.5])
OVERDUE = 1.0  # s without an answer, from which the status says so
OTHER_CLOCK = 5.0  # s; a stamp so far behind the clock is not just late
_UNIT = 0.02  # by which a quaternion's length may miss 1
_REMARK_TIME = 3.0  # s for which the status tells of something that has happened
_AGAIN = "send a goal to go on"
_LATE = "a plan came too late to be flown; if that is frequent, raise planner.latency"


class _Grounding(NamedTuple):
    """Why the vehicle has no goal, and waits for the next."""

    reason: str = ""
    is_fault: bool = False  # so it stays still, and does not give way or go back to its place


class Supervisor:
    """Stands between the runtime's inputs, the planner and the set-points.

    It has no thread and no clock of its own, and everything in it is in the map's frame.

    What is flown is either a command that the monitor has admitted, or a hover where odometry has the vehicle.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.estimate = Estimate(setup.watchdog)
        self.queue = FrameQueue(setup.sensors)
        self._params = params = DerivedParameters(setup.vehicle, setup.sensors, setup.settings)
        self.goals = GoalDesk(setup)
        self.executive = Executive(params, setup.known_radius, setup.on_ground)
        self.errands = Errands(params, self.executive)
        self._goal_id = 0  # of the last goal, for when it is sent again
        self._set_out_at = -math.inf  # s, when the planner was last handed a goal
        self._monitor = SetpointMonitor(setup.vehicle, np.array(setup.bounds), setup.settings.tracking_error)
        self.trajectory: Trajectory | None = None  # what is being flown; None until there is odometry
        self.is_piloted = False
        self.late_commands = 0
        self.refusal = ""  # of the last order, if it was refused: the vehicle has then not reached what was last asked

        self._grounding = _Grounding("there is no goal")
        self._ended = ""  # why it stays at rest for good
        self._odometry_fault = ""  # why the last pose was refused
        self._command: Command | None = None  # the last, unless a new goal has come since
        self._notes = ""  # what its reason adds to the supervisor's own
        self._advice = known_radius_advice(params, setup.known_radius)
        self._remark = ""
        self._remarked_at = -math.inf  # s

        self._has_set_out = False  # whether the first goal has been taken up
        self._needs_planner = True  # a new one, once the vehicle rests
        self._needs_restart = False  # from a fresh state, once the vehicle rests
        self._is_echoing = False  # whether the set-point follows the vehicle, from a take-over to that restart
        self._has_fresh_pose = False  # since the restart became necessary
        self._cancels = self._withdraws = False  # at the next step

        self._setpoint_at_pose: Array | None = None  # x, y, z and yaw; None if a pilot has had control since
        self._speed = 0.0  # m/s, as last measured
        self._mapped_at = [-math.inf] * len(setup.sensors)  # s
        self._observed_at = -math.inf  # s
        self._busy_since = math.inf  # s

    @property
    def can_step(self) -> bool:
        return self.trajectory is not None and not self._ended

    def add_pose(self, now: float, pose: Pose) -> None:
        """Take in a pose in the odometry's frame, unless it cannot be true."""
        if fault := _fault_of(pose, now):
            self._odometry_fault = fault
            return
        self._odometry_fault = ""
        if (last := self.estimate.newest) is not None and pose.time <= last.time:
            return
        commanded = None
        if self.trajectory is not None and self._setpoint_at_pose is not None:
            commanded = self.trajectory.sample(pose.time, 0)[0] - self._setpoint_at_pose
        unit = pose._replace(quaternion=pose.quaternion / math.hypot(*pose.quaternion))
        if (found := self.estimate.add(unit, commanded)) is not None:
            self.ground(f"{found.words}; {_AGAIN}", is_fault=True)
        if found is not None and not found.is_followed:
            self._restart_at_vehicle()
        elif self.trajectory is None or self._is_echoing:
            self._hover_at_vehicle()
        assert self.trajectory is not None
        self._setpoint_at_pose = None if self._is_echoing else self.trajectory.sample(pose.time, 0)[0]
        self._has_fresh_pose = True

    def set_goal(self, now: float, request: GoalRequest) -> int:
        """Take a goal in the odometry's frame and return its id, or raise `InputError`. A NaN height is the present."""
        has_arrived = self._command is not None and self._command.status == "reached"
        goal = self.goals.goal(now, request, self.estimate.to_odometry, self.is_piloted, has_arrived)
        if goal is not None:
            self._goal_id = self._unless_ended(self.executive.start_goal(goal))
        return self._goal_id

    def start_mission(self, steps: Sequence[MissionStep], on_failure: OnFailure) -> int:
        """Take a mission in the odometry's frame and return its id, or raise `InputError`."""
        moved = self.goals.steps(steps, self.estimate.to_odometry)
        self._require_control(steps[0])
        self.goals.forget()
        return self._unless_ended(self.executive.start_mission(moved, on_failure))

    def resume(self) -> None:
        self._require_control(self.executive.step)
        self.executive.resume()

    def ground(self, reason: str, is_fault: bool = False) -> None:
        """Stop, and end the goal or mission. After a fault, only a new goal lets the vehicle move."""
        self.goals.forget()
        self.executive.end("failed" if is_fault else "cancelled", reason.removesuffix(f"; {_AGAIN}"))
        self._grounding = _Grounding(reason, is_fault or self._grounding.is_fault)
        self._cancels = True
        self._notes = ""

    def end(self, reason: str) -> None:
        """Take no more steps: the last command is flown to its stop."""
        self._ended = reason
        self.executive.end("failed", reason)

    def set_piloted(self, is_piloted: bool) -> None:
        """Hear who has control. A take-over ends a goal or pauses a mission. A hand-back waits for a fresh state."""
        if is_piloted == self.is_piloted:
            return
        self.is_piloted = is_piloted
        self._has_fresh_pose = False
        if self.trajectory is None:  # nothing has been flown, so there is nothing to take over or to hand back
            self._is_echoing = self._needs_restart = is_piloted
        elif is_piloted:
            if self.executive.step is not None:
                self._cancels = True
                if not (self.errands.is_landing or self.errands.is_landed):
                    self.executive.pause("paused, as the pilot took over; resume to go on")
            elif self.executive.has_news or not self._grounding.reason:
                self.ground(f"the pilot took over; {_AGAIN}")
            self._restart_at_vehicle()
            self._is_echoing = True
            self._setpoint_at_pose = None

    def remark(self, now: float, text: str) -> None:
        self._remark = text
        self._remarked_at = now

    def setpoint(self, now: float) -> State | None:
        """Return what to send, once the monitor has passed it.

        There is nothing before the first odometry. Nor is there after a hand-back while odometry is stale: the pilot
        may have flown elsewhere meanwhile, and the last known place must not draw the vehicle back.
        """
        if self.trajectory is None or (self._is_echoing and not self.is_piloted and self._odometry_trouble(now)):
            return None
        state = State.on(self.trajectory, now)
        if objection := self._monitor.check(state.array, self._whereabouts(now)):
            self.ground(f"the monitor refused a set-point, as {objection}; {_AGAIN}", is_fault=True)
            self._restart_at_vehicle()
            return State.on(self.trajectory, now)
        return state

    def frames(self, now: float) -> list[PlacedFrame]:
        """Return the frames to map before the next step."""
        estimate = self.estimate
        self._busy_since = now
        return self.queue.take(estimate.track(), estimate.to_odometry.inverse().matrix(), estimate.aligned_since)

    def note_mapped(self, now: float, frames: list[PlacedFrame], refusals: list[str]) -> None:
        for placed, refusal in zip(frames, refusals, strict=True):
            if refusal:
                self.queue.drop(placed.frame.sensor, refusal)
            else:
                self._mapped_at[placed.frame.sensor] = now

    def orders(self, now: float, wants_map: bool) -> Orders:
        """Return what the planner is to do in this step."""
        assert self.trajectory is not None
        state, flown = self.estimate.state(), State.on(self.trajectory, now)
        self._speed = math.hypot(*state.velocity)
        restarts = self._needs_restart and self._can_restart(now)
        if restarts:
            self._needs_restart = self._is_echoing = False
        wants_command = not self._needs_restart and (self.rests(now) or not self._needs_planner)
        goal = self._take_goal(now, flown) if wants_command and not self._odometry_trouble(now) else None
        column = self.errands.on_ground(now, flown.position, not self.trouble(now))
        zones, self.goals.new_zones = self.goals.new_zones, None

        start, is_first_goal = None, goal is not None and not self._has_set_out
        if is_first_goal or (self._needs_planner and self.rests(now)):
            is_off = math.dist(state.position, flown.position) > self._setup.watchdog.jump
            place = state.position if is_off else flown.position
            is_climbing = goal is not None and goal.do == "take_off"
            is_in_column = goal is not None and math.dist(goal.position[:2], place[:2]) <= self._params.arrival
            start = Start(place, flown.velocity, flown.yaw, is_first_goal, is_climbing and is_in_column)
            self._needs_planner = False
            self._has_set_out |= is_first_goal
        is_news = state.time > self._observed_at or start is not None or restarts
        orders = Orders(
            now,
            state if is_news else None,
            start,
            goal,
            hold=self._hold(now) or (self._grounding.reason if self._grounding.is_fault else ""),
            withdraw=self._withdraws,
            wants_command=wants_command,
            wants_map=wants_map,
            cancel=self._cancels,
            restart=restarts,
            zones=zones,
            top_speed=self.executive.top_speed,
            column=column,
        )
        self._observed_at = state.time
        self._cancels = self._withdraws = False
        return orders

    def take(self, now: float, orders: Orders, decision: Decision) -> None:
        """Fly the planner's answer to some orders, unless it is overtaken by events, too late, or refused."""
        self._busy_since = math.inf
        command = decision.command
        if decision.notice:
            self.remark(now, decision.notice)
        if orders.column is not None and not decision.failure:
            self.errands.note_column(now, orders.column, decision.is_column_open)
        if decision.failure:
            self.ground(f"planning failed with {decision.failure.strip().splitlines()[-1]}; {_AGAIN}", is_fault=True)
            self._needs_planner = True
            self.goals.new_zones = self.goals.new_zones or orders.zones
        elif command is None or self._needs_restart:
            return
        elif self._is_too_late(now, orders.time, command.trajectory):
            self._withdraws = True
            self.late_commands += 1
            self.remark(now, _LATE)
        elif objection := self._objection(now, command):
            self.ground(f"the monitor refused a command, as {objection}; {_AGAIN}", is_fault=True)
            self._withdraws = True  # so that the planner can still brake, if its next command is sound
            self._needs_restart = self.rests(now)
        else:
            self.trajectory = command.trajectory
            self._command = command
            self._notes = command.reason.removeprefix(orders.hold).removeprefix("; ")
            self._report(now, command)

    def status(self, now: float) -> Status:
        if cause := self._hindrance(now):
            status = self._hindered(now, cause)
        elif self.executive.has_news or self._command is None:
            status = Status("flying")
        else:
            verdict = Verdict(self._command.status, self._command.reason)
            status = Status(*self.executive.shown(verdict, self.rests(now)))
        if status.word == "reached" and self.refusal:
            return Status("waiting", self.refusal)
        remark = self._remark if now - self._remarked_at < _REMARK_TIME else ""
        return status._replace(reason="; ".join(filter(None, [status.reason, remark])))

    def trouble(self, now: float) -> str:
        """Return what keeps the vehicle at rest for as long as it lasts."""
        return self._odometry_trouble(now) or self._sensor_trouble(now)

    def _unless_ended(self, number: int) -> int:
        """Return a new order's id. It fails at once if there is no planner left to fly it."""
        if self._ended:
            self.executive.end("failed", self._ended)
        return number

    def _hold(self, now: float) -> str:
        """Return `trouble`, but for a failed sensor on a return that the user lets be flown blind."""
        step = self.executive.step
        may_fly_blind = self._setup.settings.blind_home and step is not None and step.do in ("home", "land")
        return self._odometry_trouble(now) if may_fly_blind else self.trouble(now)

    def _require_control(self, step: MissionStep | None) -> None:
        """Refuse a step while the pilot flies, if goals are refused then. A take-off finds the vehicle standing."""
        is_take_off = step is not None and step.do == "take_off" and self.errands.is_landed
        if self.is_piloted and not (self._setup.accept_piloted_goals or is_take_off):
            raise InputError(PILOTED)

    def _report(self, now: float, command: Command) -> None:
        """Tell the executive how the planner stands. A mission's step fails when a sensor has long been silent."""
        if command.reason.startswith(JUMPED):
            self.executive.end("failed", JUMPED)
        verdict = self.errands.heard(Verdict(command.status, command.reason))
        is_overdue = now - max(min(self._mapped_at), self._set_out_at) > self._params.patience
        if self.executive.step is not None and is_overdue and (silence := self._hold(now)):
            verdict = Verdict("stuck", silence)
        position = State.on(command.trajectory, now).position
        self.executive.hear(Report(now, position, self.rests(now), verdict, command.outlook))

    def _hindrance(self, now: float) -> str:
        """Return the weightiest reason why the vehicle is not flying to a goal, or nothing."""
        waited = now - self._busy_since
        overdue = f"the planner has not answered for {waited:.0f} s" if waited > OVERDUE else ""
        piloted = "the pilot has control" if self.is_piloted else ""
        if (errand := self.errands.wanted()) is not None:
            piloted = "the autopilot is landing" if errand.do == "land" else "the autopilot is to take off"
        grounded = "" if self.executive.has_news else self._grounding.reason
        return self._ended or overdue or self._hold(now) or piloted or self.executive.paused_for or grounded

    def _hindered(self, now: float, cause: str) -> Status:
        reasons = [cause, "" if self._needs_restart else self._notes, "" if self._has_set_out else self._advice]
        if self._is_echoing and self.executive.has_news and not self.errands.is_landed:
            reasons.append("a goal has come, and will be flown when the pilot hands back")
        reason = "; ".join(filter(None, reasons))
        if self.rests(now) or not self._has_set_out:
            return Status("waiting", reason)
        is_recovering = bool(self._notes) and self._command is not None and self._command.stop_time is None
        return Status("flying", reason if is_recovering else f"stopping: {reason}")

    def rests(self, now: float) -> bool:
        return self.trajectory is None or now >= self.trajectory.end_time

    def _hover_at_vehicle(self) -> None:
        newest = self.estimate.newest
        assert newest is not None
        self.trajectory = Trajectory.hover([*newest.position, newest.yaw], newest.time - EARLY_STAMP)

    def _restart_at_vehicle(self) -> None:
        """Put the set-point where the vehicle is, and take no command until the planner has started from there."""
        self._hover_at_vehicle()
        self._needs_restart = True
        self._notes = ""

    def _can_restart(self, now: float) -> bool:
        is_known = self._has_fresh_pose and self.estimate.shows_velocity and not self._odometry_trouble(now)
        is_credible = self._speed <= fastest_credible(self._setup.vehicle)
        return is_known and is_credible and self.rests(now) and not self.is_piloted

    def _take_goal(self, now: float, flown: State) -> GoalRequest | None:
        is_outside = not self.goals.is_inside(flown.position)
        if self.executive.has_news and is_outside and (not self._has_set_out or self.executive.keeps_height):
            words = f"the vehicle, at {np.round(flown.position, 2).tolist()}, is outside the bounds"
            self.executive.end("refused", words)
            self.ground(f"{words}; {_AGAIN}")
        cancels, goal = self.executive.directive(now, flown.position, self.rests(now))
        self._cancels |= cancels
        if cancels and self.executive.progress() is None:
            self.goals.forget()
        if goal is None:
            return None
        self._grounding = _Grounding()
        self._command = None
        self._set_out_at = now
        return self.errands.adapted(goal)

    def _whereabouts(self, now: float) -> Whereabouts:
        newest = self.estimate.newest
        assert newest is not None
        return Whereabouts(newest.position, self._speed, max(now - newest.time, 0.0))

    def _objection(self, now: float, command: Command) -> str:
        """Return what the monitor has against any of a command's set-points from now on."""
        assert self.trajectory is not None
        trajectory = command.trajectory
        if not trajectory.end_time - now < LONGEST_PLAN:
            return "it does not end"
        times = now + SETPOINT_PERIOD * np.arange(max(math.ceil((trajectory.end_time - now) / SETPOINT_PERIOD), 0) + 1)
        last = State.on(self.trajectory, now).array
        with np.errstate(all="ignore"):
            return self._monitor.admit(trajectory.sample(times), last, self._whereabouts(now), not command.is_verified)

    def _is_too_late(self, now: float, began: float, new: Trajectory) -> bool:
        """Whether a command parts from what is flown before it came. One that starts from a measured state never is."""
        old = self.trajectory
        if old is None or now <= began + self._setup.settings.latency:
            return False
        return _agree(old, new, began) and not _agree(old, new, now)

    def _odometry_trouble(self, now: float) -> str:
        newest = self.estimate.newest
        if newest is not None and now - newest.time <= self._setup.watchdog.stale_after:
            return ""
        if self._odometry_fault or newest is None:
            return self._odometry_fault or "no odometry has come"
        return f"odometry is stale: the newest pose is {now - newest.time:.1f} s old"

    def _sensor_trouble(self, now: float) -> str:
        """Name a sensor that gives no usable frames. Time that the planner itself takes does not count against it."""
        if not self._setup.settings.hold_without_scans:
            return ""
        for index, (sensor, mapped_at) in enumerate(zip(self._setup.sensors, self._mapped_at, strict=True)):
            if min(now, self._busy_since) - mapped_at > longest_silence(1 / sensor.rate_hz):
                cause = self.queue.causes[index]
                return f"sensor {index} " + (f"gives no frame that can be used: {cause}" if cause else "is silent")
        return ""


def _fault_of(pose: Pose, now: float) -> str:
    """Return why a pose cannot be true, or nothing."""
    if pose.position.shape != (3,) or not (np.abs(pose.position) < MAX_COORDINATE).all():
        return f"odometry's position is not finite, or not three numbers under {MAX_COORDINATE:g}"
    if pose.quaternion.shape != (4,) or not abs(math.hypot(*pose.quaternion) - 1) < _UNIT:
        return "odometry's quaternion is no rotation"
    if not -EARLY_STAMP <= now - pose.time <= OTHER_CLOCK:
        return f"odometry is on another clock: its stamps are {pose.time - now:+.1f} s off"
    return ""


def _agree(first: Trajectory, second: Trajectory, time: float) -> bool:
    gaps = np.abs(State.on(first, time).array - State.on(second, time).array)[: len(SEAMLESS)]
    return bool((np.maximum(np.linalg.norm(gaps[:, :YAW], axis=1), gaps[:, YAW]) <= SEAMLESS).all())
