"""The Planner: scans and a goal in, checked trajectories out."""

import logging
import math
import time as clocks
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.config.scene import MAX_COORDINATE
from flap_nlp.config.sensor import MAX_SENSORS, Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import Mover, Problem
from flap_nlp.mapping.occupancy import OccupancyMap
from flap_nlp.mapping.space import Space
from flap_nlp.planning import reasons
from flap_nlp.planning.command import Command
from flap_nlp.planning.context import PlanningContext, State, wrapped
from flap_nlp.planning.dynamic_obstacles import DynamicObstacles
from flap_nlp.planning.flap import Flap
from flap_nlp.planning.inputs import (
    MAX_ANGLE,
    MAX_TIME,
    checked_movers,
    finite_array,
    finite_number,
    goal_request,
    require_inside,
)
from flap_nlp.planning.itinerary import RepeatedGoals
from flap_nlp.planning.known_ball import known_radius_advice
from flap_nlp.planning.monitors import STALE_ODOMETRY, MeasuredState, OdometryMonitor, ScanMonitor, fastest_credible
from flap_nlp.planning.navigator import Navigator
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.phases import Phase, Verdict
from flap_nlp.planning.reasons import Diagnosis
from flap_nlp.planning.recovery import Resources
from flap_nlp.planning.safety.forecast import Forecast
from flap_nlp.planning.safety.gate import SafetyGate
from flap_nlp.planning.safety.unchecked import UncheckedGate
from flap_nlp.planning.search.polyline import length
from flap_nlp.planning.search.router import Router
from flap_nlp.planning.speed_limit import speed_limit
from flap_nlp.planning.station import StationKeeper
from flap_nlp.planning.strategy import Strategy, Toolkit
from flap_nlp.planning.timing import Timing
from flap_nlp.planning.tracking_error import TrackingMonitor
from flap_nlp.planning.trail import Trail
from flap_nlp.scan import Scan, validated
from flap_nlp.solvers import make_solver
from flap_nlp.solvers.solution import Solver
from flap_nlp.trajectory import Array
from flap_nlp.warm_up import load_kernels

SHORTEST_STEP, LONGEST_STEP = 0.02, 1.0  # s that the time between steps is taken to be
_MEGABYTE = 1 << 20

_log = logging.getLogger(__name__)


class Planner:
    """Flies to a goal through space that it has no map of, and never into space that it has not seen.

    Give it each scan as it comes, call `step` at about the sensor's rate, and fly the trajectory that it returns.
    `bounds` is a geofence (lowest and highest corner), and the ball of `known_radius` round `start` is taken as free:
    with `on_ground`, only above the floor that the body rests on.
    With a `clock`, a step that takes longer than `settings.latency` by that clock changes nothing.
    `on_solve` is called with each problem, and whether its solution could be flown.
    Units are metres, seconds and radians. Each call raises `InputError` for an argument that it cannot use.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        sensors: Sequence[Sensor],
        bounds: ArrayLike,
        start: ArrayLike,
        *,
        known_radius: float,
        start_yaw: float = 0.0,
        start_velocity: ArrayLike = (0.0, 0.0, 0.0),
        on_ground: bool = False,
        settings: Settings | None = None,
        solver: str | Solver = "lbfgs",
        strategy: Callable[[Toolkit], Strategy] = Flap,
        occupancy: OccupancyMap | None = None,
        seed: int = 0,
        clock: Callable[[], float] | None = None,
        on_solve: Callable[[Problem, bool], None] | None = None,
    ) -> None:
        if not 1 <= len(sensors) <= MAX_SENSORS:
            raise InputError(f"a planner needs 1 to {MAX_SENSORS} sensors, not {len(sensors)}")
        settings = settings or Settings()
        if hasattr(strategy, "settings"):
            settings = strategy.settings(settings, sensors)
        if occupancy is not None:
            settings = settings.model_copy(update={"voxel": occupancy.voxel})
        self._params = params = DerivedParameters(vehicle, sensors, settings)
        self._fence = finite_array(bounds, "bounds", (2, 3))
        place = finite_array(start, "start")
        require_inside(place, "start", self._fence, vehicle.radius)
        reach = finite_number(known_radius, "known_radius")
        yaw = finite_number(start_yaw, "start_yaw", MAX_ANGLE)
        state = State.steady(place, yaw, self._credible_velocity(start_velocity, "start_velocity"))
        if occupancy is None and (advice := known_radius_advice(params, reach)):
            _log.warning("%s", advice)

        load_kernels()
        self.solver = make_solver(solver) if isinstance(solver, str) else solver
        self.map = occupancy or OccupancyMap(params.voxel, self._fence)
        self.map.limit_memory(int(settings.map_memory * _MEGABYTE))
        self.map.clear_ball(place, reach, place[2] - vehicle.radius if on_ground else None)

        self._scans = ScanMonitor(min(fov.period for fov in params.fovs))
        self._odometry = OdometryMonitor(vehicle, state.velocity)
        self._tracking = TrackingMonitor(params, state)
        self._dynamic_obstacles = DynamicObstacles(params)
        self._trail = Trail(params, place)
        self._gate = (SafetyGate if settings.safety_check else UncheckedGate)(params, state)
        self._station = StationKeeper(params, self._gate, self._tracking)
        self._timing = Timing()
        self._kit = Toolkit(params, Router(params), self._gate, self.solver, self._timing, seed, on_solve)
        self._diagnosis = Diagnosis(params, place, reach)
        self._navigator = Navigator(
            Resources(self._kit, self.map, self._trail),
            strategy(self._kit),
            self._gate,
            self._station,
            (self._scans, self._odometry),
            self._diagnosis,
            self._timing,
        )
        self.timing = self._timing.seconds  # of the latest frames, solves and replans

        self._clock = clock
        self._time = -math.inf  # s, of the last step
        self._goals = RepeatedGoals()
        self._is_setting_out = False  # so the next step starts where the vehicle is
        self._restart_from: MeasuredState | None = None  # at the next step
        self._start: State | None = state  # until the first step has taken it
        self._followed_before = self._navigator.following  # the last step

    @property
    def is_guarded(self) -> bool:
        """Whether its trajectories pass the safety check, as they do unless `settings.safety_check` is off."""
        return self._gate.is_checked

    @property
    def movers(self) -> list[Mover]:
        """The dynamic obstacles that it tracks or has been told of, as they are at the last step."""
        return self._dynamic_obstacles.at(self._time)

    def set_goal(
        self,
        goal: ArrayLike,
        yaw: float | None = None,
        *,
        waypoints: Sequence[ArrayLike] = (),
        pass_radius: float | None = None,
    ) -> None:
        """Fly to `goal` next, and come to rest facing `yaw` if it is given. It can change at any time.

        On the way it stops at each of `waypoints` in turn or, with `pass_radius`, passes within that of each.
        Sending the same goal again changes nothing, but waypoints that are sent again only after the arrival are
        flown again. A goal that has moved a little keeps the work that was done for the last.
        """
        request = goal_request(goal, yaw, waypoints, pass_radius)
        require_inside(request.position, "goal", self._fence, self._params.vehicle.radius)
        for waypoint in request.waypoints:
            require_inside(waypoint, "waypoint", self._fence, self._params.vehicle.radius)
        phase = self._navigator.machine.phase
        if not self._goals.is_repeat(request, phase is Phase.ARRIVED):
            self._is_setting_out |= self._navigator.set_goal(request, self._time)

    def cancel(self, reason: str = "") -> None:
        """Forget the goal, brake, and keep the place where the vehicle comes to rest. Commands give the `reason`."""
        self._drop_goal(Verdict(reason=reason))

    def hold(self, reason: str) -> None:
        """Stop, and stay at rest with that reason, until this is called with an empty one. The goal is kept."""
        self._navigator.held_for = reason

    def add_scan(self, scan: Scan) -> None:
        """Map one frame of one sensor. Frames may come late and out of order."""
        params, began = self._params, clocks.perf_counter()
        scan = validated(scan)
        if not 0 <= scan.sensor < len(params.sensors):
            raise InputError(f"the scan names sensor {scan.sensor}, and the planner has {len(params.sensors)}")
        sensor, sift = params.sensors[scan.sensor], self._dynamic_obstacles.sifter(scan.time)
        is_usable = self.map.add_scan(scan, sensor, params.own_radius, self._kit.router.focus(), sift)
        self._scans.note_scan(is_usable)
        self._timing.note("map", began)

    def observe(self, time: float, position: ArrayLike, velocity: ArrayLike, yaw: float | None = None) -> None:
        """Report the state as it was at `time`, on the clock of `step`. It may be past.

        If it is beyond `settings.tracking_error` of what was commanded then, the next step starts again from it,
        unless the vehicle is only being pushed off its place. A state that cannot be true is left out, and the
        command's reason says why.
        """
        state = self._measured(time, position, finite_array(velocity, "velocity"), yaw)
        is_inside = (state.position > self._fence[0]).all() and (state.position < self._fence[1]).all()
        if self._odometry.report(state) and is_inside:
            self.map.clear_ball(state.position, self._params.vehicle.radius)
            self._trail.extend(state.position)

    def restart(self, time: float, position: ArrayLike, velocity: ArrayLike, yaw: float | None = None) -> None:
        """Start again from this state, because something else has flown the vehicle, as before a pilot hands back.

        The state is taken as true. The next step brakes from it, and with no goal the vehicle keeps that place.
        """
        state = self._measured(time, position, self._credible_velocity(velocity, "velocity"), yaw)
        if np.abs(state.position).max() > MAX_COORDINATE:
            raise InputError(f"position {state.position.tolist()} is over {MAX_COORDINATE:g} m from the origin")
        self._odometry.believe(state)
        self._restart_from = state

    def observe_movers(self, time: float, movers: Sequence[Mover]) -> None:
        """Report all that a tracker of your own has at `time`. They replace the last report, and lapse after 2 s."""
        self._dynamic_obstacles.report(finite_number(time, "time"), checked_movers(movers))

    def step(self, time: float) -> Command:
        """Return what to fly from `time` on.

        It differs from the last command only from `time + settings.latency`, unless it starts from a measured state.
        If a strategy raises, the exception passes through, and the last command holds.
        """
        if not (self._time <= time and abs(time) < MAX_TIME):
            raise InputError(f"time must be finite, in seconds, and never go back: {time} follows {self._time}")
        now = self._begin_step(float(time))
        began = self._clock() if self._clock else 0.0
        try:
            self._gate.recheck(now)
            self._navigator.step(now)
        except BaseException:
            self.withdraw()
            raise
        if self._clock and self._clock() - began > self._params.settings.latency:
            self._undo_step()
        elif self._station.is_setting_out_displaced:  # the move was checked from where the vehicle is not
            self._undo_step()
            self._is_setting_out = True
        return self._command(now.time)

    def withdraw(self) -> None:
        """Take back the last step's command, which came too late to be flown. The one before it holds."""
        if self._start is None:
            self._undo_step()
            self._tracking.note_command(self._gate.ahead(self._time))

    def _measured(self, time: float, position: ArrayLike, velocity: Array, yaw: float | None) -> MeasuredState:
        heading = None if yaw is None else finite_number(yaw, "yaw")
        return MeasuredState(finite_number(time, "time"), finite_array(position, "position"), velocity, heading)

    def _credible_velocity(self, velocity: ArrayLike, name: str) -> Array:
        checked, fastest = finite_array(velocity, name), fastest_credible(self._params.vehicle)
        if length(checked) > fastest:
            raise InputError(f"{name} must be at most {fastest:g} m/s, not {length(checked):g}")
        return checked

    def _drop_goal(self, verdict: Verdict) -> None:
        self._goals.forget()
        self._is_setting_out = False
        self._navigator.cancel(self._time, verdict)

    def _undo_step(self) -> None:
        navigator = self._navigator
        navigator.wants_plan |= navigator.following is not self._followed_before
        navigator.following = self._followed_before
        self._gate.undo_step()

    def _begin_step(self, time: float) -> PlanningContext:
        """Take in what the senses have reported since the last step, and return what this one works from."""
        gate, space = self._gate, self.map.view(self._fence)
        interval = min(max(time - self._time, SHORTEST_STEP), LONGEST_STEP)
        self._time = time
        self._scans.note_step(time)
        self._dynamic_obstacles.note_step(time)
        self._follow_vehicle(space, time)
        gate.begin_step()
        self._followed_before = self._navigator.following
        handover = time + self._params.settings.latency
        forecast = Forecast(self._dynamic_obstacles.at(handover), handover, self._params.radius)
        state = gate.state_at(handover)
        limit = speed_limit(self._params, self.map.stray_returns())
        return PlanningContext(space, time, handover, interval, state, gate.rests_by(handover), forecast, limit)

    def _follow_vehicle(self, space: Space, time: float) -> None:
        """Start again from the measured state, if the vehicle has left what was commanded."""
        gate, station, navigator = self._gate, self._station, self._navigator
        if (start := self._start) is not None:
            gate.restart(space, time, start.position, start.yaw, start.velocity)
            self._start = None
        if self._odometry.note_step(time, gate.state_at(time).velocity):
            self._drop_goal(Verdict("stuck", reasons.JUMPED))
        phase = navigator.machine.phase
        slack = 0.0 if self._is_setting_out else self._params.arrival if phase is Phase.ARRIVED else math.inf
        may_set_out = (self._is_setting_out or phase is Phase.IDLE) and gate.rests_by(time)
        self._is_setting_out = False
        if (state := self._restart_from) is not None:
            self._restart_from = None
            age = min(max(time - state.time, 0.0), STALE_ODOMETRY)
            yaw = gate.state_at(time).yaw
            yaw += 0.0 if state.yaw is None else wrapped(state.yaw - yaw)
            station.restart(space, time, state.position + age * state.velocity, yaw, state.velocity)
            station.forget_place()
            self._tracking.skip(state)
            navigator.note_left_plan(time)
        elif station.follow(space, time, self._odometry.newest, slack, may_set_out):
            self._diagnosis.note_restart(time)
            navigator.note_left_plan(time)

    def _command(self, time: float) -> Command:
        gate, navigator = self._gate, self._navigator
        trajectory = gate.ahead(time)
        self._tracking.note_command(gate.ahead(time))  # a copy, which the caller cannot change
        status, reason = navigator.machine.verdict
        caveat = gate.caveat(time) or self._station.caveat
        notes = [reason]
        if caveat and gate.is_checked:
            notes.append(f"best effort: {caveat}")
        if self._odometry.fault and self._odometry.fault not in reason:
            notes.append(f"a state was left out: {self._odometry.fault}")
        notes.append(self._kit.solver_fault)
        return Command(
            status if gate.rests_by(time) else "flying",
            trajectory,
            "; ".join(filter(None, notes)),
            navigator.following.plan if navigator.following else None,
            gate.commitment.stop_time,
            is_verified=gate.is_checked and not caveat,
        )
