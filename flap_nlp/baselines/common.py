"""What the baselines share: their settings, a plan with no look, and tests of a trajectory against the map."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flap_nlp.config import Sensor, Settings
from flap_nlp.config.vehicle import GRAVITY
from flap_nlp.formulation.minco import hermite
from flap_nlp.formulation.problem import Grid, Problem
from flap_nlp.mapping.fields import Fields
from flap_nlp.mapping.space import UNKNOWN_PAD, Space
from flap_nlp.planning.context import State
from flap_nlp.planning.field_of_view import field_of_view
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.safety.check import LONGEST_PLAN
from flap_nlp.planning.search.polyline import length
from flap_nlp.planning.search.route import Route, find_blockage
from flap_nlp.planning.strategy import Toolkit
from flap_nlp.planning.viewpoint.blockers import Blockers
from flap_nlp.planning.viewpoint.leg import Leg, fields_round, guide_to_horizon
from flap_nlp.trajectory import Array, Trajectory

SEARCH_ADDITIONS = ("price_slopes", "surface_prior", "remember_failures")
INSIDE = np.sqrt(3) / 2 - UNKNOWN_PAD  # cells. With less clearance from unknown space, a point may lie in it.
NARROW_VIEW = np.radians(45)  # a vertical view under this is too narrow to climb by
_HEADING = 0.2  # s that a second of flying sideways at full speed costs


class Baseline:
    """The steps that more than one baseline takes."""

    def __init__(self, toolkit: Toolkit) -> None:
        self.kit, self.params = toolkit, toolkit.params

    @classmethod
    def settings(cls, settings: Settings, sensors: Sequence[Sensor]) -> Settings:
        """No safety check of ours, and no easing. Any other setting that the user gives counts."""
        unset, kept = (
            (name for name in SEARCH_ADDITIONS if name not in settings.model_fields_set),
            cls.additions(sensors) if settings.aid_baselines else (),
        )
        return settings.model_copy(
            update={name: name in kept for name in unset} | {"safety_check": False, "ease": False}
        )

    @classmethod
    def additions(cls, sensors: Sequence[Sensor]) -> tuple[str, ...]:
        """Those of our additions to the search that make it faster."""
        return () if sees_widely(sensors) else ("surface_prior",)

    def solved(self, problem: Problem, start_time: float) -> Trajectory | None:
        """With the heading penalty, where the sensors look forward and the problem does not set its weight."""
        params, weights = self.params, problem.tuning.weights
        forward = all(fov.bearing is not None and abs(fov.bearing) < fov.half_width for fov in params.fovs)
        if forward and "heading" not in weights:
            problem = reweighted(problem, {"heading": _HEADING * weights["safe_time"] / params.speed})
        solution = self.kit.solve(problem)
        usable = solution is not None and np.isfinite(solution.cost) and solution.trajectory.duration < LONGEST_PLAN
        self.kit.report(problem, bool(usable))
        return solution.trajectory.starting_at(start_time) if solution and usable else None

    def flyable_until(self, trajectory: Trajectory) -> float:
        return self.kit.checker.flyable_until(trajectory, State(trajectory.sample(trajectory.start_time)))


def sees_widely(sensors: Sequence[Sensor]) -> bool:
    """Whether a sensor sees all round, and not narrowly."""
    return any(sensor.sees_all_round and field_of_view(sensor).height >= NARROW_VIEW for sensor in sensors)


def optimistic_leg(space: Space, params: DerivedParameters, route: Route, state: State) -> tuple[Leg, Grid]:
    """The route up to the horizon, with unknown space taken as free; and the field E_s round it."""
    guide = guide_to_horizon(params, route.path)
    safe, obstacle = fields_round(space, params, route, guide.path, state)
    entry = find_blockage(space, params, route, 0.0, guide.safe_length).entry
    blockers = None if entry is None else Blockers.of(space, params, route.path, entry)
    return Leg(route, guide, Fields(obstacle, obstacle), entry, blockers), safe


def reweighted(problem: Problem, weights: Mapping[str, float], **tuning: Any) -> Problem:
    return replace(problem, tuning=replace(problem.tuning, weights={**problem.tuning.weights, **weights}, **tuning))


def sampled(params: DerivedParameters, trajectory: Trajectory) -> tuple[Array, Array]:
    """Times at most half a cell of flight apart, and the states then."""
    count = int(trajectory.duration / min(0.5 * params.voxel / params.speed, 0.1)) + 2
    times = np.linspace(trajectory.start_time, trajectory.end_time, min(count, 2000))
    return times, trajectory.sample(times)


def hop(params: DerivedParameters, state: State, place: Array, yaw: float, time: float) -> Trajectory:
    """One polynomial from a state near rest to rest, slow enough for the limits."""
    rest = np.zeros((3, 4))
    rest[0] = *place, yaw
    distance, turn = length(place - state.position), abs(yaw - state.yaw)
    jerk = min(params.jerk, 0.6 * GRAVITY * params.vehicle.max_body_rate)
    by_push = max((60 * distance / jerk) ** (1 / 3), (6 * distance / params.acceleration) ** 0.5)
    duration = max(2.1 * distance / params.speed, by_push, 2.1 * turn / params.vehicle.max_body_rate, 0.3)
    return Trajectory(hermite(state.array[:3], rest, duration)[None], np.array([duration]), time)
