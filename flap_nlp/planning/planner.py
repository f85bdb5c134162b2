"""The Planner: scans and a goal in, checked trajectories out."""

import logging
import math
import time as clocks
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.config.scene import MAX_COORDINATE
from flap_nlp.config.sensor import MAX_SENSORS, Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.steps import OnFailure
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import Mover, Problem
from flap_nlp.mapping.occupancy import OccupancyMap
from flap_nlp.mapping.space import Space
from flap_nlp.planning import reasons
from flap_nlp.planning.airspace import Airspace, PriorLike, ZoneLike, checked_zones
from flap_nlp.planning.columns import is_open_above
from flap_nlp.planning.command import Command
from flap_nlp.planning.context import PlanningContext, State, wrapped
from flap_nlp.planning.dynamic_obstacles import DynamicObstacles
from flap_nlp.planning.flap import Flap
from flap_nlp.planning.inputs import (
    MAX_ANGLE,
    MAX_TIME,
    StepLike,
    checked_movers,
    checked_share,
    checked_speed,
    checked_steps,
    finite_array,
    finite_number,
    goal_request,
)
from flap_nlp.planning.itinerary import GoalRequest
from flap_nlp.planning.known_ball import known_radius_advice
from flap_nlp.planning.mission.executive import Executive, Report
from flap_nlp.planning.mission.outcomes import Progress, Result
from flap_nlp.planning.monitors import STALE_ODOMETRY, MeasuredState, OdometryMonitor, ScanMonitor, fastest_credible
from flap_nlp.planning.navigator import Navigator
from flap_nlp.planning.orders import Orders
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
from flap_nlp.planning.term_parameters import TermParameters
from flap_nlp.planning.timing import Timing
from flap_nlp.planning.tracking_error import TrackingMonitor
from flap_nlp.planning.trail import Trail
from flap_nlp.planning.way_home import WayHome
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

    Give it each scan as it comes, call `step` at about the sensor's rate, and fly the trajectory that it returns. Units
    are metres, seconds and radians, in a world frame with z up. Making one loads all its compiled code, so do that
    before take-off. One planner serves one thread.

    Args:
        vehicle: The airframe and its limits.
        sensors: One to four. A scan names its sensor by its index here.
        bounds: The lowest and the highest corner of a geofence that the whole body stays inside.
        start: Where the vehicle is.
        known_radius: You vouch that a ball of this radius round the start is free.
        start_yaw: The heading at the start, from x toward y.
        start_velocity: For a start in motion, which may be above the top speed.
        on_ground: The body rests on a floor, and the ball is free only above that.
        settings: The planner's settings; the defaults if None.
        solver: "lbfgs", "ipopt", or a solver from `make_solver`.
        strategy: The class that chooses when to plan, and what.
        occupancy: A map to go on in. Its free space is believed.
        prior_map: A saved map, a world file, or (n, 3) points on obstacles. It guides the route, and frees nothing.
        seed: For the planner's random choices.
        clock: If given, a step that takes longer than `settings.latency` by this clock changes nothing.
        on_solve: Called with each problem, and whether its solution could be flown.

    Attributes:
        map: The `OccupancyMap` that the scans go into.
        timing: The seconds that the latest frames, solves and replans took, under "map", "solve" and "replan".

    Raises:
        InputError: From any call, for an argument that it cannot use.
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
        prior_map: PriorLike | None = None,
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
        self._airspace = Airspace(self._fence, vehicle.radius)
        self._airspace.require(place, "start")
        reach = finite_number(known_radius, "known_radius")
        yaw = finite_number(start_yaw, "start_yaw", MAX_ANGLE)
        state = State.steady(place, yaw, self._credible_velocity(start_velocity, "start_velocity"))
        if occupancy is None and (advice := known_radius_advice(params, reach)):
            _log.warning("%s", advice)

        load_kernels()
        self.solver = make_solver(solver) if isinstance(solver, str) else solver
        self._term_parameters = TermParameters(params, self.solver)
        self.map = occupancy or OccupancyMap(params.voxel, self._fence)
        self.map.limit_memory(int(settings.map_memory * _MEGABYTE))
        self.map.clear_ball(place, reach, place[2] - vehicle.radius if on_ground else None)
        if prior_map is not None:
            self._airspace.read_prior(prior_map, params.voxel)
        self._way_home = WayHome(params, place)
        self.map.keep(self._way_home.points, params.tube)

        self._scans = ScanMonitor(min(fov.period for fov in params.fovs))
        self._odometry = OdometryMonitor(vehicle, state.velocity)
        self._tracking = TrackingMonitor(params, state)
        self._dynamic_obstacles = DynamicObstacles(params)
        self._trail = Trail(params, place)
        self._gate = self._make_gate(state)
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
        self._executive = Executive(params, reach, on_ground)
        self._orders = Orders(self._executive, self._navigator, state)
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

    @property
    def results(self) -> list[Result]:
        """How the last 1,000 goals and missions ended, in the order of their ending. Each id has one result."""
        return list(self._executive.results)

    @property
    def progress(self) -> Progress | None:
        """How far the present goal or mission has got, as of the last step; None if it has ended."""
        return self._executive.progress()

    def set_goal(
        self,
        goal: ArrayLike,
        yaw: float | None = None,
        *,
        waypoints: Sequence[ArrayLike] = (),
        pass_radius: float | None = None,
    ) -> int:
        """Fly to `goal` next, and come to rest facing `yaw` if it is given. It can change at any time. Return its id.

        On the way it stops at each of `waypoints` in turn or, with `pass_radius`, passes within that of each. Sending
        the same goal again changes nothing, but waypoints that are sent again only after the arrival are flown again. A
        goal that has moved a little keeps the work that was done for the last. One that has failed is still watched,
        and is flown if a way opens: cancel it if the vehicle must not go on. Raises `InputError` if a place is not
        finite, or lies outside the bounds or in a zone.
        """
        with self._executive.refusing():
            request = goal_request(goal, yaw, waypoints, pass_radius)
            self._airspace.require(request.position, "goal")
            for waypoint in request.waypoints:
                self._airspace.require(waypoint, "waypoint")
            return self._orders.start_goal(request)

    def start_mission(self, steps: Sequence[StepLike], on_failure: OnFailure = "hold") -> int:
        """Fly `steps` in turn, in place of any goal or mission, and return the mission's id.

        Each is a `MissionStep`, or a table of its keys. When one fails, the vehicle does as `on_failure` says: "hold"
        its place, "skip" the step, or go "home". Raises `InputError` for a step that cannot be read, or whose place
        lies outside the bounds or in a zone. What was being flown then goes on.
        """
        with self._executive.refusing():
            checked = checked_steps(steps, on_failure)
            self._airspace.require_steps(checked)
            self._orders.forget_goal()
            return self._executive.start_mission(checked, on_failure)

    def pause(self) -> None:
        """Brake, and keep the place until `resume`. The goal or mission is kept, and the vehicle still gives way."""
        self._executive.pause("paused")

    def resume(self) -> None:
        """Go on after `pause`, from where the vehicle is."""
        self._executive.resume()

    def cancel(self, reason: str = "") -> None:
        """Forget the goal or mission, brake, and keep the place where it comes to rest. Commands give the `reason`."""
        self._orders.drop(Verdict(reason=reason))

    def set_parameters(self, values: Mapping[str, ArrayLike]) -> None:
        """Give new `values` to parameters that the solver's own terms declare, by name. The others keep theirs.

        A change leads to a new plan, at most ten times a second. An unknown name or a wrong size raises `InputError`,
        and changes nothing.
        """
        if self._term_parameters.set(values):
            self._navigator.note_new_parameters()

    def set_top_speed(self, speed: float | None) -> None:
        """Fly no faster than `speed` m/s from now on, once it has slowed. None leaves the vehicle's own limit."""
        self._executive.top_speed = checked_speed(speed)
        self._navigator.set_top_speed(self._executive.top_speed)

    def set_zones(self, keep_out: Sequence[ZoneLike] = (), keep_in: Sequence[ZoneLike] = ()) -> None:
        """Keep the body out of the `keep_out` zones, and within every one of `keep_in`. They replace the last ones.

        Each is a `Zone`, or a table of its keys. They can change at any time. A vehicle that is then in breach stops,
        and says so.
        """
        self._airspace.set_zones(checked_zones(keep_out, "keep_out"), checked_zones(keep_in, "keep_in"))

    def observe_battery(self, time: float, share: float) -> None:
        """Report the `share` of the battery, from 0 to 1, that is left at `time`.

        With `settings.battery_reserve`, the vehicle goes home and lands in time to have that share left.
        """
        self._executive.battery.report(finite_number(time, "time"), checked_share(share))

    def pursue(self, request: GoalRequest) -> None:
        """Internal: take up a goal from a live run's own executive, which has checked it."""
        self._orders.pursue(request)

    def can_take_off(self, request: GoalRequest) -> bool:
        """Internal: whether the map shows nothing in a take-off's column, before an autopilot begins the climb."""
        return is_open_above(self._airspace.view(self.map), self._kit.checker, request)

    def inherit(self, other: "Planner") -> None:
        """Internal: take over the zones, the prior map and the way home of a live run's last planner."""
        self._airspace = other._airspace
        if other._orders.has_flown:
            self._way_home = other._way_home
            self.map.keep(self._way_home.points, self._params.tube)

    def hold(self, reason: str) -> None:
        """Stop, and stay at rest with that `reason`, until this is called with an empty one. The goal is kept."""
        self._navigator.held_for = reason

    def add_scan(self, scan: Scan) -> None:
        """Add `scan`, which is one frame of one sensor, to the map. Frames may come late and out of order.

        Raises `InputError` if it has a wrong shape, a pose that is not finite, or the index of no sensor.
        """
        params, began = self._params, clocks.perf_counter()
        scan = validated(scan)
        if not 0 <= scan.sensor < len(params.sensors):
            raise InputError(f"the scan names sensor {scan.sensor}, and the planner has {len(params.sensors)}")
        sensor, sift = params.sensors[scan.sensor], self._dynamic_obstacles.sifter(scan.time)
        is_usable = self.map.add_scan(scan, sensor, params.own_radius, self._kit.router.focus(), sift)
        self._scans.note_scan(is_usable)
        self._timing.note("map", began)

    def observe(self, time: float, position: ArrayLike, velocity: ArrayLike, yaw: float | None = None) -> None:
        """Report the measured `position` (m), `velocity` (m/s) and `yaw` (rad) as they were at `time`.

        The time is on the clock of `step`, and may be past. If the state is beyond `settings.tracking_error` of what
        was commanded then, the next step starts again from it, unless the vehicle is only being pushed off its place. A
        state that cannot be true is left out, and the command's reason says why. One that is not finite or has a wrong
        shape raises `InputError`.
        """
        state = self._measured(time, position, finite_array(velocity, "velocity"), yaw)
        is_inside = (state.position > self._fence[0]).all() and (state.position < self._fence[1]).all()
        if self._odometry.report(state) and is_inside:
            self.map.clear_ball(state.position, self._params.vehicle.radius)
            self._trail.extend(state.position)

    def restart(self, time: float, position: ArrayLike, velocity: ArrayLike, yaw: float | None = None) -> None:
        """Start again from the `position` (m), `velocity` (m/s) and `yaw` (rad) at `time`, as when a pilot hands back.

        The state is taken as true. The next step brakes from it, and with no goal the vehicle keeps that place. Raises
        `InputError` if it is not finite, or is too far or too fast to be believed.
        """
        state = self._measured(time, position, self._credible_velocity(velocity, "velocity"), yaw)
        if np.abs(state.position).max() > MAX_COORDINATE:
            raise InputError(f"position {state.position.tolist()} is over {MAX_COORDINATE:g} m from the origin")
        self._odometry.believe(state)
        self._restart_from = state

    def observe_movers(self, time: float, movers: Sequence[Mover]) -> None:
        """Report all the `movers` that your own tracker has at `time`. They replace the last, and lapse after 2 s."""
        self._dynamic_obstacles.report(finite_number(time, "time"), checked_movers(movers))

    def step(self, time: float) -> Command:
        """Return what to fly from `time` on.

        It differs from the last command only from `time + settings.latency`, unless it starts from a measured state. If
        a strategy raises, the exception passes through, and the last command holds. Raises `InputError` if the time is
        not finite, or is earlier than the last.
        """
        if not (self._time <= time and abs(time) < MAX_TIME):
            raise InputError(f"time must be finite, in seconds, and never go back: {time} follows {self._time}")
        self._orders.hand_on(float(time))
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
            self._orders.is_setting_out = True
        self._way_home.extend(self._airspace.view(self.map), now.state.position)
        return self._command(now.time)

    def withdraw(self) -> None:
        """Take back the last step's command, which came too late to be flown. The one before it holds."""
        if self._start is None:
            self._undo_step()
            self._tracking.note_command(self._gate.ahead(self._time))

    def _make_gate(self, start: State) -> SafetyGate:
        return (SafetyGate if self._params.settings.safety_check else UncheckedGate)(self._params, start)

    def _measured(self, time: float, position: ArrayLike, velocity: Array, yaw: float | None) -> MeasuredState:
        heading = None if yaw is None else finite_number(yaw, "yaw")
        return MeasuredState(finite_number(time, "time"), finite_array(position, "position"), velocity, heading)

    def _credible_velocity(self, velocity: ArrayLike, name: str) -> Array:
        checked, fastest = finite_array(velocity, name), fastest_credible(self._params.vehicle)
        if length(checked) > fastest:
            raise InputError(f"{name} must be at most {fastest:g} m/s, not {length(checked):g}")
        return checked

    def _undo_step(self) -> None:
        navigator = self._navigator
        navigator.wants_plan |= navigator.following is not self._followed_before
        navigator.following = self._followed_before
        self._gate.undo_step()

    def _begin_step(self, time: float) -> PlanningContext:
        """Take in what the senses have reported since the last step, and return what this one works from."""
        gate, space = self._gate, self._airspace.view(self.map)
        interval = min(max(time - self._time, SHORTEST_STEP), LONGEST_STEP)
        self._time = self._orders.time = time
        self._scans.note_step(time)
        self._dynamic_obstacles.note_step(time)
        self._follow_vehicle(space, time)
        gate.begin_step()
        self._followed_before = self._navigator.following
        handover = time + self._params.settings.latency
        self._term_parameters.note_handover(handover)
        forecast = Forecast(self._dynamic_obstacles.at(handover), handover, self._params.radius)
        state = gate.state_at(handover)
        limit = min(speed_limit(self._params, self.map.stray_returns()), self._navigator.speed_limit(state))
        is_resting, top_speed = gate.rests_by(handover), self._navigator.top_speed
        return PlanningContext(space, time, handover, interval, state, is_resting, forecast, limit, top_speed)

    def _follow_vehicle(self, space: Space, time: float) -> None:
        """Start again from the measured state, if the vehicle has left what was commanded."""
        gate, station, navigator = self._gate, self._station, self._navigator
        if (start := self._start) is not None:
            gate.restart(space, time, start.position, start.yaw, start.velocity)
            self._start = None
        if self._odometry.note_step(time, gate.state_at(time).velocity):
            self._orders.drop(Verdict("stuck", reasons.JUMPED))
        phase = navigator.machine.phase
        slack = 0.0 if self._orders.is_setting_out else self._params.arrival if phase is Phase.ARRIVED else math.inf
        may_set_out = (self._orders.is_setting_out or phase is Phase.IDLE) and gate.rests_by(time)
        self._orders.is_setting_out = False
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
        verdict, is_resting = navigator.machine.verdict, gate.rests_by(time)
        verdict = verdict if is_resting else verdict._replace(status="flying")
        state = gate.state_at(time)
        outlook = navigator.outlook(state)._replace(way_home=self._way_home.length)
        status, reason = self._orders.shown_after(Report(time, state.position, is_resting, verdict, outlook))
        caveat = gate.caveat(time) or self._station.caveat
        notes = [reason]
        if caveat and gate.is_checked:
            notes.append(f"best effort: {caveat}")
        if self._odometry.fault and self._odometry.fault not in reason:
            notes.append(f"a state was left out: {self._odometry.fault}")
        notes.append(self._kit.solver_fault)
        return Command(
            status,
            trajectory,
            "; ".join(filter(None, notes)),
            navigator.following.plan if navigator.following else None,
            gate.commitment.stop_time,
            is_verified=gate.is_checked and not caveat,
            outlook=outlook,
        )
