"""The planner's side of a live run. It reads no clock, so the same frames and orders give the same decisions."""

import math
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.config.scene import PriorFile
from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import Mover
from flap_nlp.live.frames import PlacedFrame
from flap_nlp.live.goals import Zones
from flap_nlp.live.saved_map import check_map_path, misfit
from flap_nlp.live.setup import Setup
from flap_nlp.mapping import OCCUPIED, OccupancyMap
from flap_nlp.planning import Command, Planner
from flap_nlp.planning.itinerary import GoalRequest
from flap_nlp.planning.monitors import MeasuredState
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.plugins import load_terms
from flap_nlp.scan import Scan
from flap_nlp.solvers import make_solver
from flap_nlp.solvers.solution import Solver
from flap_nlp.trajectory import Array

SHOWN_CELLS = 200_000  # of the map: those that were found last


class Start(NamedTuple):
    """The state from which a new planner goes on in the same map."""

    position: Array
    velocity: Array
    yaw: float
    is_first_goal: bool = False  # so the known ball lies here, and a saved map is taken up
    is_take_off: bool = False  # whose column stands for the ball


@dataclass(frozen=True, eq=False)
class Orders:
    """What the planner is to do in one step, in the map's frame."""

    time: float  # s
    state: MeasuredState | None = None  # if there is a new one
    start: Start | None = None
    goal: GoalRequest | None = None
    hold: str = ""  # why the vehicle must stay at rest
    withdraw: bool = False  # the last command came too late, and is not being flown
    wants_command: bool = True  # not while a pilot flies, or while the stop after a failure is flown
    wants_map: bool = False
    cancel: bool = False  # the goal that the planner had is dropped
    restart: bool = False  # from `state`, because the vehicle has not been flying the planner's commands
    zones: Zones | None = None  # if they have changed
    top_speed: float = math.inf  # m/s
    column: GoalRequest | None = None  # a take-off that an autopilot will begin, if the map shows nothing in its way


@dataclass(frozen=True, eq=False)
class Decision:
    """The answer to orders, in the map's frame."""

    command: Command | None = None
    failure: str = ""  # the traceback of an exception in mapping or planning
    obstacles: NDArray[np.float32] | None = None  # (n, 3) m, the centres of occupied cells, if they were asked for
    timing: dict[str, list[float]] = field(default_factory=dict)  # s, as `Planner.timing`, since the last decision
    movers: Sequence[Mover] = ()  # those that are tracked, as they are at the step
    is_column_open: bool = False
    notice: str = ""  # for the user


class PlannerWorker:
    """Holds the planner of a live run. Call `sense` and `decide` in turn; neither raises."""

    def __init__(self, setup: Setup) -> None:
        if not setup.settings.safety_check:
            raise InputError("a live run needs planner.safety_check: without it no command is sure to end in a stop")
        self._setup, self._failure = setup, ""
        self._found = np.empty((0, 3))
        self._last_scan: Scan | None = None
        voxel = DerivedParameters(setup.vehicle, setup.sensors, setup.settings).voxel
        anywhere = Start(np.mean(setup.bounds, axis=0), np.zeros(3), 0.0)
        self._saved = None if setup.saved_map is None else OccupancyMap.load(setup.saved_map, setup.bounds)
        if self._saved is not None and self._saved.voxel != voxel:
            raise InputError(f"{setup.saved_map}: has cells of {self._saved.voxel:g} m, and this planner {voxel:g} m")
        self._notice = ""
        solver = make_solver(setup.solver, load_terms(setup.terms) if setup.terms else ())
        self.planner = self._new_planner(anywhere, solver, OccupancyMap(voxel, setup.bounds), setup.prior_map)

    def sense(self, frames: Sequence[PlacedFrame]) -> list[str]:
        """Map the frames. Return for each why it was refused, or nothing."""
        refusals = [""] * len(frames)
        for index, frame in enumerate(frames):
            try:
                self.planner.add_scan(scan := frame.scan())
                self._last_scan = scan
            except InputError as error:
                refusals[index] = str(error)
            except Exception:
                self._failure = traceback.format_exc()
        return refusals

    def save(self, path: Path) -> str:
        """Write the map. Return why that failed, or nothing."""
        try:
            check_map_path(path)
            self.planner.map.save(path)
        except InputError as error:
            return str(error)
        return ""

    def decide(self, orders: Orders) -> Decision:
        """Carry out one step's orders. An exception in that, or in the last mapping, becomes the decision's failure."""
        failure, self._failure = self._failure, ""
        try:
            command = self._step(orders)
            obstacles = self._obstacles() if orders.wants_map else None
            movers = self.planner.movers if command is not None else []
            is_open = orders.column is not None and self.planner.can_take_off(orders.column)
        except Exception:
            failure = traceback.format_exc()
        if failure:
            return Decision(failure=failure)
        timing = {kind: times.copy() for kind, times in self.planner.timing.items()}
        for times in self.planner.timing.values():
            times.clear()
        notice, self._notice = self._notice, ""
        return Decision(command, "", obstacles, timing, movers, is_open, notice)

    def _step(self, orders: Orders) -> Command | None:
        if orders.withdraw:
            self.planner.withdraw()
        if orders.start is not None:
            last = self.planner
            self.planner = self._new_planner(orders.start, last.solver, self._map_for(orders.start))
            self.planner.inherit(last)
            if self._last_scan is not None and not orders.hold:  # or it would hold until the next
                self.planner.add_scan(self._last_scan)
        planner, goal = self.planner, orders.goal
        if orders.state is not None:
            planner.observe(*orders.state)
        if orders.state is not None and orders.restart:
            planner.restart(*orders.state)
        if orders.cancel:
            planner.cancel()
        if orders.zones is not None:
            planner.set_zones(*orders.zones)
        planner.set_top_speed(orders.top_speed if orders.top_speed < math.inf else None)
        if goal is not None:
            planner.pursue(goal)
        planner.hold(orders.hold)
        return planner.step(orders.time) if orders.wants_command else None

    def _map_for(self, start: Start) -> OccupancyMap:
        """Return the map to go on in: at the first goal, the saved one if it fits what has been seen."""
        fresh, saved = self.planner.map, self._saved
        if saved is None or not start.is_first_goal:
            return fresh
        self._saved = None
        fault = misfit(saved, fresh, start.position)
        self._notice = f"the saved map is not used, as {fault}" if fault else "the saved map fits, and is used"
        return fresh if fault else saved

    def _new_planner(
        self, start: Start, solver: Solver, occupancy: OccupancyMap, prior: PriorFile | None = None
    ) -> Planner:
        """Make a planner. A start outside the geofence is moved in, and the first observed state then replaces it."""
        setup = self._setup
        low, high = np.add(setup.bounds, [[setup.vehicle.radius], [-setup.vehicle.radius]])
        has_ball = start.is_first_goal and not start.is_take_off
        return Planner(
            setup.vehicle,
            setup.sensors,
            setup.bounds,
            np.clip(start.position, low, high),
            known_radius=setup.known_radius if has_ball else 0.0,
            start_yaw=start.yaw,
            start_velocity=start.velocity,
            on_ground=setup.on_ground and has_ball,
            settings=setup.settings,
            solver=solver,
            occupancy=occupancy,
            prior_map=prior,
            seed=setup.seed,
        )

    def _obstacles(self) -> NDArray[np.float32]:
        """Return the obstacles that were found last. Listing the whole map would take longer than a step may."""
        occupancy = self.planner.map
        self._found = np.concatenate([self._found, occupancy.new_obstacles()])[-SHOWN_CELLS:]
        return self._found[occupancy.state_at(self._found) == OCCUPIED].astype(np.float32)
