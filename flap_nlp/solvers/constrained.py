"""The problem with hard constraints, solved in rounds.

A problem has some hundreds of dense constraints, and few of them matter. So IPOPT is given only those that have come
near their bounds, and starts again when another does. All may be exceeded by one common *excess*, at a high price. So
there is always a feasible point, and where the excess stays, the multipliers that grow with its price name a conflict.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.solvers.derivatives import Derivatives
from flap_nlp.solvers.functions import call
from flap_nlp.solvers.ipopt_run import Budget, Iterate, has_settled, minimise
from flap_nlp.solvers.retiming import Retimed
from flap_nlp.solvers.symbolic import Objective
from flap_nlp.trajectory import Array

Mask = NDArray[np.bool_]

TOLERANCE = 1e-6  # of each first-order condition
_FEASIBLE_ON_CREASES = 1e-4  # in each residual's unit
_PRICE, _HIGH_PRICE = 1e4, 1e5  # of the excess: the second is tried if the first leaves some
_GROWTH = 3.0  # of a term's multipliers from one price to the other, beyond which it is in the conflict
_SLIGHT = 0.01  # a share that does not count beside the whole
_NEAR = 0.9  # of a term's width; a constraint that does not apply lies one width below zero
_TRESPASS = 0.25  # of that width, by which a constraint that IPOPT was not given may be broken before it is told
_ROUND = 60  # iterations, after which the variables are anchored afresh
_WINDOW = 8  # iterations
_SETTLED_ON_CREASES, _SETTLED = 1e-6, 1e-11  # the cost's relative change over a window
_LEAST_BARRIER, _FIRST_BARRIER = 1e-8, 1e-2  # that a round starts with
_PUSH = 0.1  # of the barrier: how far from zero a round's first slacks and multipliers are moved
# The Hessian is damped: more after a step that is beyond the reach or sets the merit back, and less after any other.
_SETBACK = 0.05  # of the merit
_ASTRAY, _CAUTION = 3.0, 10.0  # the setback that ends a round, and the factor on the first damping of the next
_REACH, _NARROWING = 0.3, 0.7  # in any variable; and its factor after each round that ran its whole length
_FIRST_DAMPING, _DAMPINGS, _RISE, _FALL = 1.0, (1e-9, 1e4), 4.0, 0.4
_PUSHES = ("warm_start_slack_bound_push", "warm_start_mult_bound_push")
_OPTIONS: dict[str, float | str] = {
    "tol": 1e-8,
    "acceptable_iter": 0,
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "warm_start_init_point": "yes",
}


class Candidate(NamedTuple):
    """A point with its multipliers, and how far it is from each first-order condition."""

    point: Array
    multipliers: Array
    cost: float
    constraints: Array
    stationarity: float

    @classmethod
    def at(cls, derivatives: Derivatives, point: Array, multipliers: Array) -> "Candidate":
        cost, constraints = derivatives.move(point)
        slope = derivatives.gradient() + multipliers @ derivatives.jacobian()
        return cls(point, multipliers, cost, constraints, float(np.abs(slope).max()))

    @property
    def violation(self) -> float:
        return float(self.constraints.max(initial=0))

    @property
    def complementarity(self) -> float:
        return float(np.abs(self.multipliers * self.constraints).max(initial=0))

    @property
    def error(self) -> float:
        return max(self.stationarity, self.violation, self.complementarity)

    def merit(self, price: float) -> float:
        return self.cost + price * self.violation

    def is_worse(self, other: "Candidate", price: float, share: float) -> bool:
        return self.merit(price) - other.merit(price) > share * abs(other.merit(price))


class Outcome(NamedTuple):
    status: str
    end: Candidate
    conflicting: Mask | None = None  # by constraint, if infeasible


def solve_hard(objective: Objective, derivatives: Derivatives, start: Array, budget: Budget) -> Outcome:
    terms = objective.functions("hard").graph.row_terms
    widths, names = np.array([term.width for term in terms]), np.array([term.name for term in terms])
    at = Candidate.at(derivatives, start, np.zeros(len(terms)))
    if not math.isfinite(at.cost + at.error):
        return Outcome("not_finite", at)
    if (hopeless := _broken_by_the_end(objective, derivatives, at)).any():
        return Outcome("infeasible", at, hopeless)
    rows, price, barrier, reach = at.constraints > -_NEAR * widths, _PRICE, _FIRST_BARRIER, _REACH
    cheaper, feasible, damping = at.multipliers, _feasible(objective), _FIRST_DAMPING
    while not budget.status:
        turn = _Round(objective, derivatives, at, rows, widths, price, reach)
        status = turn.run(budget, barrier, damping)
        if turn.best.error < TOLERANCE:
            return Outcome("converged", turn.best)
        if turn.last is at and status != "astray" and np.array_equal(turn.near, rows):
            return Outcome(budget.status or "stalled", at)
        at, barrier = turn.last, turn.barrier
        if status not in ("converged", "trespass") and at.is_worse(turn.cheapest, price, _SLIGHT):
            at = turn.cheapest
        damping = min(damping * _CAUTION, _DAMPINGS[1]) if status == "astray" else _FIRST_DAMPING
        is_complete = at.constraints[~rows].max(initial=0) <= max(at.constraints[rows].max(initial=0), TOLERANCE)
        if status == "converged" and is_complete:
            if at.violation <= feasible:  # the cost has settled, which is all that a crease allows
                end = turn.best if turn.best.violation <= feasible else at
                return Outcome("stalled" if objective.smooth else "converged", end)
            if price == _HIGH_PRICE:
                return _verdict(at, _conflicting(names, cheaper, at.multipliers), objective.smooth)
            cheaper, price, barrier = at.multipliers, _HIGH_PRICE, _FIRST_BARRIER
        rows, reach = turn.near, reach * (_NARROWING if status == "long" else 1)
    return Outcome(budget.status, at)


def _feasible(objective: Objective) -> float:
    return TOLERANCE if objective.smooth else _FEASIBLE_ON_CREASES


def _broken_by_the_end(objective: Objective, derivatives: Derivatives, at: Candidate) -> Mask:
    """The constraints at the trajectory's end that are violated, and that no variable moves."""
    times = call(objective.functions("hard").values, *objective.arguments(at.point))[2]
    is_fixed = np.abs(derivatives.jacobian()).max(axis=1) < TOLERANCE
    return np.isclose(times, times.max()) & is_fixed & (at.constraints > _feasible(objective))


def _verdict(at: Candidate, conflicting: Mask, smooth: bool) -> Outcome:
    """A run can also settle far from any minimum of the excess, and that proves nothing."""
    is_balanced = abs(at.multipliers.sum() / _HIGH_PRICE - 1) < _SLIGHT
    is_level = at.stationarity < _SLIGHT * _HIGH_PRICE or not smooth
    return Outcome("infeasible", at, conflicting) if is_balanced and is_level else Outcome("stalled", at)


def _conflicting(names: Array, cheaper: Array, dearer: Array) -> Mask:
    """The others bind too, but only against the cost, and so their multipliers stay as they were."""
    conflicting = np.zeros(len(names), bool)
    for own in (names == name for name in np.unique(names)):
        if dearer[own].sum() > _GROWTH * max(cheaper[own].sum(), 1):
            conflicting[own] = dearer[own] > _SLIGHT * dearer[own].max()
    return conflicting


class _Round:
    """One run of IPOPT on the chosen rows. Its last variable is the excess, and its last row keeps that above zero.

    It ends as a solve does, or as "trespass" when it needs another row, as "astray", or as "long".
    """

    def __init__(
        self,
        objective: Objective,
        derivatives: Derivatives,
        start: Candidate,
        rows: Mask,
        widths: Array,
        price: float,
        reach: float,
    ) -> None:
        self._own, self._retimed = derivatives, Retimed(derivatives, objective, start.point)
        self._rows, self._widths, self._price, self._reach = rows, widths, price, reach
        self._smooth, self._damping, self._costs = objective.smooth, _FIRST_DAMPING, list[float]()
        self._feasible = _feasible(objective)
        self._is_timing = np.array([name.startswith(("tau", "varrho")) for name in objective.names])
        self.last = self.best = self.cheapest = start  # the best has the least error, and the cheapest the least merit
        self.near, self.barrier = rows.copy(), _FIRST_BARRIER

    def run(self, budget: Budget, barrier: float, damping: float) -> str:
        self._damping = damping
        self.barrier, chosen = barrier, self.last.constraints[self._rows]
        excess = chosen.max(initial=0) + barrier / self._price
        slacks = np.maximum(np.append(excess - chosen, self._price * excess), barrier)
        multipliers = np.maximum(np.append(self.last.multipliers[self._rows], 0), barrier / slacks)
        options = {**_OPTIONS, "mu_init": barrier, **dict.fromkeys(_PUSHES, _PUSH * barrier)}
        if self._smooth:  # the line search refuses good steps along a curved constraint; only creases need it
            options["accept_every_trial_step"] = "yes"
        return minimise(self, np.append(self.last.point, excess), budget, self._judge, options, multipliers).status

    def move(self, point: Array) -> tuple[float, Array]:
        (cost, constraints), payment = self._retimed.move(point[:-1]), self._price * point[-1]
        return cost + payment, np.append(constraints[self._rows] - point[-1], -payment)

    def gradient(self) -> Array:
        return np.append(self._retimed.gradient(), self._price)

    def jacobian(self) -> Array:
        jacobian = np.pad(self._retimed.jacobian()[self._rows], (0, 1))
        jacobian[:, -1], jacobian[-1, -1] = -1, -self._price
        return jacobian

    def hessian(self, factor: float, multipliers: Array) -> Array:
        hessian = self._retimed.hessian(factor, self._spread(multipliers))
        return np.pad(hessian + np.diag(self._damping / self._scales**2), (0, 1))

    @property
    def _scales(self) -> Array:
        """A duration or the look's start reaches its bound only at infinity, so its variable's steps must grow."""
        return np.maximum(self._is_timing * np.abs(self.last.point), 1)

    def _spread(self, multipliers: Array) -> Array:
        spread = np.zeros(len(self._rows))
        spread[self._rows] = multipliers[:-1]
        return spread

    def _judge(self, iterate: Iterate) -> str:
        at = Candidate.at(self._own, self._retimed.variables(iterate.point[:-1]), self._spread(iterate.multipliers))
        self.near |= at.constraints > -_NEAR * self._widths
        if (at.constraints - iterate.point[-1] > _TRESPASS * self._widths)[~self._rows].any():
            return "trespass"
        if self._costs and at.is_worse(self.cheapest, self._price, _ASTRAY):
            return "astray"
        self._costs.append(iterate.cost)
        if len(self._costs) == 1:
            return ""
        step = np.abs((at.point - self.last.point) / self._scales).max()
        is_rash = step > self._reach or at.is_worse(self.last, self._price, _SETBACK)
        self._damping = float(np.clip(self._damping * (_RISE if is_rash else _FALL), *_DAMPINGS))
        self.cheapest = min(self.cheapest, at, key=lambda candidate: candidate.merit(self._price))
        self.last, self.best = at, min(self.best, at, key=lambda candidate: candidate.error)
        gaps = np.abs(iterate.multipliers * iterate.constraints)
        # A power of ten, since each value needs an IPOPT of its own.
        self.barrier = 10.0 ** round(math.log10(np.clip(np.median(gaps), _LEAST_BARRIER, _FIRST_BARRIER)))
        payment = self._price * at.violation
        is_least_excess = (
            at.violation > self._feasible
            and at.stationarity < TOLERANCE * self._price
            and max(gaps.sum(), abs(payment - self._price * iterate.point[-1])) < _SLIGHT * payment
        )
        change = _SETTLED if self._smooth else _SETTLED_ON_CREASES
        if at.error < TOLERANCE or is_least_excess or has_settled(self._costs, _WINDOW, change):
            return "converged"
        return "long" if len(self._costs) > _ROUND else ""
