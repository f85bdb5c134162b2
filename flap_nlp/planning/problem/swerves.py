"""A problem's movers, and other first guesses for one whose solution meets a mover."""

from dataclasses import replace

import numpy as np

from flap_nlp.formulation.problem import MAX_MOVERS, Problem
from flap_nlp.planning.context import YAW, State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.safety.forecast import Encounter, Forecast
from flap_nlp.planning.search.polyline import unit
from flap_nlp.trajectory import Trajectory

SWERVE_TIME = 0.9  # s over which a guess bends round a mover
WAITING_STRETCH = 1.7  # on the durations of a guess that waits for one


def with_movers(params: DerivedParameters, problem: Problem, forecast: Forecast) -> Problem:
    """Return a problem with the movers that come nearest to its first guess, as many as it takes."""
    if not forecast:
        return problem
    rooms = forecast.rooms(forecast.time + np.cumsum(problem.durations), problem.waypoints[:, :YAW]).min(axis=1)
    nearest = np.argsort(rooms)[:MAX_MOVERS]
    return replace(problem, movers=tuple(forecast.movers[k] for k in nearest if rooms[k] < params.horizon / 2))


def other_guesses(
    params: DerivedParameters, problem: Problem, solution: Trajectory, encounter: Encounter
) -> list[Problem]:
    """Return problems that pass after a mover, to its left and to its right. No solve gets from one to another."""
    mover, state = encounter.mover, State.on(solution, encounter.time)
    x, y, _ = state.velocity - mover.velocity
    left, ahead = unit(np.array([-y, x + 1e-9, 0.0])), encounter.time - solution.start_time
    place, wide = mover.position + ahead * mover.velocity, problem.tuning.mover_distance + mover.radius + params.voxel
    shares = np.exp(-(((np.cumsum(problem.durations) - ahead) / SWERVE_TIME) ** 2))
    shares[-1] = 0
    guesses = [replace(problem, durations=WAITING_STRETCH * problem.durations)]
    for side in (1, -1):
        waypoints = problem.waypoints.copy()
        waypoints[:, :YAW] += np.outer(shares * (side * wide - (waypoints[:, :YAW] - place) @ left), left)
        guesses.append(replace(problem, waypoints=waypoints))
    return guesses
