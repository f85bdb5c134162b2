"""What a solver returns."""

import math
from dataclasses import dataclass, field
from typing import Protocol

from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import Problem
from flap_nlp.trajectory import Array, Trajectory

REASONS = {
    "converged": "the cost stopped falling",
    "budget": "the evaluations ran out",
    "deadline": "the time ran out",
    "stalled": "no step made progress, as on a crease of the distance field",
    "not_finite": "the first guess has no finite cost, as where a grid holds NaN",
    "infeasible": "the constraints cannot all hold near this trajectory",
    "evaluated": "it was evaluated, not solved",
}


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point that a solver found. It is not checked: penalties can be violated."""

    trajectory: Trajectory  # from time 0
    cost: float  # of the penalty objective
    status: str  # why the solver stopped: a key of REASONS
    evaluations: int  # of the cost, that the solve took
    variables: Array  # in the order of `Objective.names`
    look_start: float | None  # s (t_as); None with no look
    boundary_point: Array | None  # (3,) m (p_u)
    smooth: bool = field(default=False, kw_only=True)  # whether the distance fields were read as cubic splines


@dataclass(frozen=True, eq=False)
class ConstrainedSolution(Solution):
    """Where IPOPT ended with every limit as a constraint at its samples. `cost` is that of the other terms."""

    multipliers: dict[str, Array]  # by term: one for each constraint, 0 or more
    constraints: dict[str, Array]  # by term: at most 0 where they hold
    times: dict[str, Array]  # by term: s, of each constraint
    violation: float  # the greatest constraint, or 0
    stationarity: float  # the first-order residual: the greatest entry of the Lagrangian's gradient
    complementarity: float  # the greatest product of a constraint and its multiplier
    conflicts: dict[str, Array] = field(default_factory=dict)  # s, by term: those that cannot all hold, if any


class Solver(Protocol):
    """Minimises a problem's penalty objective."""

    name: str  # as a flight's summary gives it

    def solve(self, problem: Problem, *, evaluations: int = 300, deadline: float | None = None) -> Solution:
        """Return the best solution of `problem` within `evaluations` of the cost, or `deadline` seconds."""
        ...


def check_budget(evaluations: int, deadline: float | None) -> None:
    """A deadline that has passed is no error: the solver returns its first guess."""
    if not 1 <= evaluations < math.inf:
        raise InputError("evaluations must be 1 or more")
    if deadline is not None and math.isnan(deadline):
        raise InputError("deadline must be a number of seconds, or None")
