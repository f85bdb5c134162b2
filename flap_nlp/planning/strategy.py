"""What a strategy is: the part of a planner that chooses when to plan, and turns a route into a trajectory.

The planner does the rest for every strategy: the map, the route, the safety gate and the verdicts.
"""

import logging
import time as clocks
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np

from flap_nlp.formulation.problem import Problem
from flap_nlp.planning.command import Plan
from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.problem.hop import hop
from flap_nlp.planning.safety.check import CheckResult, Margin
from flap_nlp.planning.safety.gate import SafetyGate
from flap_nlp.planning.search.route import Route, find_blockage
from flap_nlp.planning.search.router import Router
from flap_nlp.planning.timing import Timing
from flap_nlp.planning.viewpoint.leg import BOUNDARY_INSET, Leg
from flap_nlp.solvers.solution import Solution, Solver
from flap_nlp.trajectory import Array, Trajectory

_log = logging.getLogger(__name__)


class Trigger(Enum):
    """A reason to plan again. The planner raises the first three itself; the paper has the next three."""

    ROUTE = auto()  # the goal, the vehicle's state or the route is new
    RESTING = auto()
    STOPPING = auto()  # a stop is about to begin
    SEEN = auto()  # the boundary has moved
    HIT = auto()  # the plan meets an obstacle
    LOOKED = auto()  # the perception segment has ended
    PERIOD = auto()  # enough of the plan has been flown


@dataclass(frozen=True, eq=False)
class Proposal:
    """A plan that starts at `now.handover` in `now.state`. The planner flies only what passes its safety gate."""

    plan: Plan  # what to fly
    leg: Leg | None = None  # with it, the planner can tell whether a look did its work
    backup: Trajectory | None = None  # a stop that leaves the plan at its start time. It counts only with no check.


class Strategy(Protocol):
    """Chooses when to plan, and what. It is made from a `Toolkit`, once for each planner.

    Its class may also have `settings(settings, sensors)`, a static method that returns the settings to fly with.
    """

    def trigger(self, now: PlanningContext, following: Proposal, since: float) -> Trigger | None:
        """Return why to replace `following`, the proposal that is being flown; or None to keep it.

        `now` is this step's context, and `since` the seconds since the last try.
        """
        ...

    def plan(self, now: PlanningContext, route: Route, following: Proposal | None) -> Proposal | None:
        """Return what to fly along a `route`, from the hand-over of `now`; or None to stay on what is committed.

        `following` is the proposal that is being flown, if there is one.
        """
        ...


class Toolkit:
    """What a strategy may use.

    `params` holds what is derived from the vehicle and its sensors, `checker` tests trajectories, and `rng` is seeded.
    Each call's `now` is the `PlanningContext` that the strategy was given. Only the planner makes a toolkit, from its
    own parts: `design`, `router`, `keeper`, `solver`, `timing`, `seed` and `on_solve`.
    """

    def __init__(
        self,
        design: DerivedParameters,
        router: Router,
        keeper: SafetyGate,
        solver: Solver,
        timing: Timing,
        seed: int,
        on_solve: Callable[[Problem, bool], None] | None,
    ) -> None:
        self.params = self.design = design  # each second name, like each argument's, is that of earlier releases
        self.checker = self.guard = keeper.checker
        self.router = router
        self.rng = np.random.default_rng(seed)
        self.solver_fault = ""  # why the last solve raised or gave nothing
        self.unsolved: Leg | None = None  # set by a strategy that returns no plan, to have the recoveries try that leg
        self._gate = keeper
        self._solver = solver
        self._timing = timing
        self._on_solve = on_solve

    @property
    def stop_time(self) -> float | None:
        """When the vehicle leaves its plan to brake; None if it follows it to the end."""
        return self._gate.commitment.stop_time

    def seen_length(self, now: PlanningContext, route: Route) -> float:
        """Return the metres of a `route`, up to the horizon, along which the body stays in space that is seen `now`."""
        reach = min(self.params.horizon, route.path.length)
        entry = find_blockage(now.space, self.params, route, 0.0, reach).entry
        return reach if entry is None else max(entry - BOUNDARY_INSET * self.params.voxel, 0.0)

    def hop(self, now: PlanningContext, place: Array, yaw: float) -> Trajectory:
        """Return a move from the state of `now` to rest at `place` (m) and `yaw` (rad), within the limits.

        From rest it is straight.
        """
        return hop(self.params, self.checker, now, place, yaw)

    def examine(self, now: PlanningContext, trajectory: Trajectory, leg: Leg | None = None) -> CheckResult:
        """Return what the planner would fly of a `trajectory`, if it were proposed `now` with that `leg`."""
        return self._gate.examine(now, trajectory, self.margin_for(leg))

    def margin_for(self, leg: Leg | None) -> Margin:
        """Internal: return the margin that a leg is checked by: the close one with a narrow passage's finer ESDFs."""
        return Margin.CLOSE if leg is not None and leg.fields.safe.voxel < self.params.voxel else Margin.FULL

    def hit_time(self, now: PlanningContext, trajectory: Trajectory, leg: Leg | None = None) -> float:
        """Return when the rest of a `trajectory` meets an obstacle that is known `now`, in seconds; infinity if never.

        A `leg` through a narrow passage is measured with the closer margin.
        """
        rest = trajectory.between(max(now.handover, trajectory.start_time), trajectory.end_time)
        return self.checker.clear_until(now.space, rest, self.margin_for(leg).of_obstacles)

    def remainder(self, now: PlanningContext) -> Trajectory | None:
        """Return what is left `now` of the plan being flown, as for a first guess; None if the vehicle has left it."""
        return self._gate.rest_of_plan(now)

    def solve(self, problem: Problem) -> Solution | None:
        """Return a solution of `problem` within the settings' budget; None if the solver gives none, or breaks down.

        Such a fault is logged, and stands in each command's reason until a solve succeeds.
        """
        settings, began = self.params.settings, clocks.perf_counter()
        solution, fault = None, "the solver gave no solution"
        try:
            solution = self._solver.solve(problem, evaluations=settings.evaluations, deadline=settings.deadline)
        except (ArithmeticError, RuntimeError) as error:
            fault = f"the solver failed with {type(error).__name__}: {error}".strip().splitlines()[0].rstrip(":")
        finally:
            self._timing.note("solve", began)
        if solution is None and not self.solver_fault:
            _log.warning("%s", fault)
        self.solver_fault = fault if solution is None else ""
        return solution

    def report(self, problem: Problem, is_flown: bool) -> None:
        """Tell the planner's `on_solve` of a `problem`, and whether its solution `is_flown`."""
        if self._on_solve:
            self._on_solve(problem, is_flown)
