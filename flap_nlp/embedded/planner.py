"""A `Planner` that flies what the C library commits, and nothing else.

Python keeps what a user of the export must supply: the map, the tracker, the search, the watch on the vehicle's state,
and the verdict on a goal. Its own viewpoints, solver, check, stops and recoveries write nothing.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from flap_nlp.config.steps import OnFailure
from flap_nlp.embedded.library import CReplanner
from flap_nlp.embedded.sources import require_supported
from flap_nlp.errors import InputError
from flap_nlp.formulation.terms import TERMS
from flap_nlp.mapping.fields import distance_fields
from flap_nlp.mapping.space import Space
from flap_nlp.planning.airspace import ZoneLike
from flap_nlp.planning.command import Plan
from flap_nlp.planning.context import PlanningContext, State
from flap_nlp.planning.inputs import StepLike
from flap_nlp.planning.parameters import PATH_STEP, DerivedParameters
from flap_nlp.planning.planner import Planner
from flap_nlp.planning.safety.check import Commitment, Margin
from flap_nlp.planning.safety.emergency import BEYOND_LIMITS, NO_CLEAR_STOP
from flap_nlp.planning.safety.gate import NO_WAY_PAST, SafetyGate
from flap_nlp.planning.search.polyline import norms
from flap_nlp.planning.search.route import Route
from flap_nlp.planning.strategy import Proposal, Toolkit, Trigger
from flap_nlp.planning.viewpoint.blockers import Blockers
from flap_nlp.planning.viewpoint.leg import Guide, Leg
from flap_nlp.trajectory import Array, Trajectory

_CAVEATS = ("", NO_CLEAR_STOP, BEYOND_LIMITS, NO_WAY_PAST)  # flap_caveat


class CGate(SafetyGate):
    """Mirrors the C's command. Each method that would write passes the request to the C, or refuses it."""

    def __init__(self, params: DerivedParameters, start: State) -> None:
        super().__init__(params, start)
        self.replanner = CReplanner(params)
        self.status = self.replanner.status()

    def restart(self, space: Space, time: float, position: Array, yaw: float, velocity: Array) -> None:
        self.replanner.set_world(space)
        self.replanner.start(time, position, velocity, yaw)
        self._mirror()

    def recheck(self, now: PlanningContext) -> None:
        top_speed = now.speed_limit if now.speed_limit < math.inf else 0.0
        self.replanner.set_world(now.space, now.forecast.movers, now.forecast.time, top_speed)
        self.replanner.watch(now.time)
        self._mirror()

    def replan(self, route: Route) -> Trajectory | None:
        """Return the new plan, if the C has committed to one."""
        self.replanner.replan(route)
        self._mirror()
        return self._plan if self.status.has_new_plan else None

    def brake(self, now: PlanningContext) -> None:
        self.replanner.brake()
        self._mirror()

    def undo_step(self) -> None:
        self.replanner.withdraw()
        self._mirror()

    def is_threatened(self, now: PlanningContext) -> bool:
        return bool(self.status.is_threatened or self.status.has_given_way)

    def was_held_up(self, now: PlanningContext) -> bool:
        return bool(self.status.is_held_up)

    def accept(
        self, now: PlanningContext, plan: Trajectory, margin: Margin = Margin.FULL, backup: Trajectory | None = None
    ) -> bool:
        """Return whether this is the plan that the C has just committed to."""
        return plan is self._plan

    def evade(self, now: PlanningContext, moves: Iterable[Trajectory]) -> bool:
        """Return whether the C has stepped aside in this step, by a move of its own."""
        return bool(self.status.has_given_way)

    def _write(self, now: PlanningContext, plan: Trajectory | None, commitment: Commitment) -> None:
        raise InputError("the C replanner flies only its own plans")

    def _mirror(self) -> None:
        self.status = status = self.replanner.status()
        stop_time = status.stop_time if status.has_stop else None
        self._commitment = Commitment(self.replanner.course(), stop_time, caveat=_CAVEATS[int(status.caveat)])
        self._plan = self.replanner.course(of_plan=True) if status.has_plan else None


class CStrategy:
    """Hands each route to the C, when that asks for one."""

    def __init__(self, toolkit: Toolkit) -> None:
        if not isinstance(toolkit._gate, CGate):
            raise InputError("the C replanner is flown by a CPlanner")
        self._kit = toolkit
        self._gate = toolkit._gate

    def trigger(self, now: PlanningContext, following: Proposal, since: float) -> Trigger | None:
        if not self._gate.status.wants_plan:
            return None
        look = following.plan.look
        return Trigger.LOOKED if look is not None and now.handover >= look[1] else Trigger.PERIOD

    def plan(self, now: PlanningContext, route: Route, following: Proposal | None) -> Proposal | None:
        trajectory, status = self._gate.replan(route), self._gate.status
        if trajectory is None:
            if now.is_resting and status.is_blocked and not status.is_held_up:
                self._kit.router.failures.note(status.blocked_at)
            return None
        plan = Plan(trajectory)
        if status.has_look:
            plan = Plan(trajectory, (status.look_start, status.look_end), status.look_target)
        return Proposal(plan, self._leg(now, route, trajectory))

    def _leg(self, now: PlanningContext, route: Route, plan: Trajectory) -> Leg:
        """Return what the search and the verdicts need to know of the C's leg: its end, and where it is blocked."""
        params, status, path = self._kit.params, self._gate.status, route.path
        end = State.on(plan, plan.end_time).position
        guide = Guide(path, path.length, math.dist(end, route.goal.place) < params.voxel)
        fields = distance_fields(now.space, end, end, params.field_reach)  # of which only the cell's size is read
        if not status.is_blocked:
            return Leg(route, guide, fields)
        distances, points = path.sampled(PATH_STEP * params.voxel, end=params.horizon)
        entry = float(distances[norms(points - status.blocked_at).argmin()])
        blockers = Blockers.of(now.space, params, path, entry)
        return Leg(route, guide, fields, entry, blockers, failures=int(status.failed_looks))


class CPlanner(Planner):
    """Takes the arguments of `Planner`, and refuses by name what the C cannot do."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        if options.get("on_ground"):
            raise _refusal("a start on the ground (mission.on_ground)")
        if options.get("on_solve"):
            raise _refusal("saving or observing problems (--save-failed)")
        options["strategy"] = CStrategy
        super().__init__(*arguments, **options)
        if len(getattr(getattr(self.solver, "formulation", None), "terms", TERMS)) > len(TERMS):
            raise _refusal("added terms (--terms)")
        if self.solver.name != "lbfgs":
            raise _refusal(f"the solver {self.solver.name}")

    def start_mission(self, steps: Sequence[StepLike], on_failure: OnFailure = "hold") -> int:
        raise _refusal("a mission's steps, such as take-off and landing (mission.steps)")

    def set_zones(self, keep_out: Sequence[ZoneLike] = (), keep_in: Sequence[ZoneLike] = ()) -> None:
        if len(keep_out) or len(keep_in):
            raise _refusal("zones (world.keep_out, world.keep_in)")

    def set_parameters(self, values: Mapping[str, ArrayLike]) -> None:
        raise _refusal("the parameters of added terms")

    def _make_gate(self, start: State) -> SafetyGate:
        require_supported(self._params.settings)
        return CGate(self._params, start)


def _refusal(what: str) -> InputError:
    return InputError(f"the C replanner (--planner c) does not support {what}")
