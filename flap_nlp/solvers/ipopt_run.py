"""Runs of IPOPT on one budget, and the callbacks through which it asks for derivatives."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from flap_nlp.solvers.derivatives import Derivatives
from flap_nlp.trajectory import Array

LOCK = threading.Lock()  # IPOPT's linear solver keeps global state
_OPTIONS = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 10**6, "tol": 1e-6, "option_file_name": ""}


class Iterate(NamedTuple):
    point: Array
    cost: float
    constraints: Array
    multipliers: Array


Rule = Callable[[Iterate], str]  # gives a status if the run must end, and otherwise nothing


class Budget:
    """What the runs of one solve may spend between them."""

    def __init__(self, evaluations: int, deadline: float | None) -> None:
        self.evaluations, self.spent = evaluations, 0
        self._end = math.inf if deadline is None else time.monotonic() + deadline

    @property
    def status(self) -> str:
        """Empty while some is left."""
        return "budget" if self.spent >= self.evaluations else "deadline" if time.monotonic() >= self._end else ""


class End(NamedTuple):
    status: str
    best: Array  # the point of least cost, whatever the constraints


def has_settled(costs: Sequence[float], window: int, change: float) -> bool:
    """Whether the costs of the last so many iterations lie within this share of each other."""
    recent = costs[-window - 1 :]
    return len(recent) > window and max(recent) - min(recent) <= change * abs(recent[-1])


def minimise(
    derivatives: Derivatives,
    start: Array,
    budget: Budget,
    rule: Rule,
    options: Mapping[str, float | str],
    multipliers: Array | float = 0.0,
) -> End:
    """With every constraint at most 0. The caller holds `LOCK`."""
    run = _Run(derivatives, start, budget, rule)
    nlp = _nlp(len(start), run.rows, tuple(options.items()))
    nlp.run = run
    try:
        nlp.solver(x0=start, ubg=0, lam_g0=multipliers)
    finally:
        del nlp.run
    if run.error:
        raise run.error
    status, reason = run.status, nlp.solver.stats()["return_status"]
    if not math.isfinite(run.least):
        status = "not_finite"
    elif not status:
        status = "converged" if reason in ("Solve_Succeeded", "Solved_To_Acceptable_Level") else "stalled"
    return End(status, run.best)


class _Run:
    """It answers IPOPT's questions about a problem, and tells it when to stop."""

    def __init__(self, derivatives: Derivatives, start: Array, budget: Budget, rule: Rule) -> None:
        self._derivatives, self._budget, self._rule = derivatives, budget, rule
        self._key = b""
        self._lower = np.tril_indices(len(start))
        self.best, self.least, self.status = start, math.inf, ""
        self.error: BaseException | None = None
        budget.spent = max(budget.spent, 1)  # a later run starts at a point that has been paid for
        self._move(start)
        self.rows = len(self._constraints)

    def values(self, point: Array, _: Array) -> list[Array | float]:
        if point.tobytes() != self._key:
            if self._budget.spent >= self._budget.evaluations:  # IPOPT backs away from NaN, and ends its line search
                self.status = "budget"
                return [np.nan, np.nan]
            self._budget.spent += 1
        self._move(point)
        return [self._cost, self._constraints]

    def gradient(self, point: Array, _: Array) -> list[Array | float]:
        self._move(point)
        return [self._cost, self._derivatives.gradient()]

    def jacobian(self, point: Array, _: Array) -> list[Array]:
        self._move(point)
        return [self._constraints, self._derivatives.jacobian().T]

    def hessian(self, point: Array, _: Array, factor: Array, multipliers: Array) -> list[Array]:
        self._move(point)
        return [self._derivatives.hessian(factor[0], multipliers)[self._lower]]

    def iteration(
        self, point: Array, cost: Array, constraints: Array, _: Array, multipliers: Array, __: Array
    ) -> list[float]:
        self._move(point)
        self.status = self._rule(Iterate(point, float(cost[0]), constraints, multipliers)) or self._budget.status
        return [float(bool(self.status))]

    def _move(self, point: Array) -> None:
        if point.tobytes() != self._key:
            self._key, (self._cost, self._constraints) = point.tobytes(), self._derivatives.move(point)
            if self._cost < self.least:
                self.best, self.least = point.copy(), self._cost


class _Callback(ca.Callback):
    """A CasADi function that a Python function of flat arrays answers."""

    def __init__(self, name: str, inputs: list[int], outputs: list[ca.Sparsity], answer: Callable[..., Any]) -> None:
        ca.Callback.__init__(self)
        self._inputs, self._outputs, self._answer = inputs, outputs, answer
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._inputs[index], 1)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[memoryview | None], results: Sequence[memoryview | None]) -> int:
        inputs = [np.frombuffer(a) if a else np.zeros(n) for a, n in zip(arguments, self._inputs, strict=True)]
        for result, value in zip(results, self._answer(*inputs), strict=True):
            if result:
                np.frombuffer(result)[:] = np.ravel(value)
        return 0


class _Nlp:
    """IPOPT set up for one size of problem. It reads the distance fields in place, through the present `run`."""

    run: _Run

    def __init__(self, size: int, rows: int, options: tuple[tuple[str, float | str], ...]) -> None:
        dense = ca.Sparsity.dense
        self._callbacks: list[_Callback] = []  # CasADi does not keep them alive
        values = self._callback("values", [size, 0], [dense(1), dense(rows)])
        derivatives = {
            "grad_f": self._callback("gradient", [size, 0], [dense(1), dense(size)]),
            "hess_lag": self._callback("hessian", [size, 0, 1, rows], [ca.Sparsity.upper(size)]),
            "iteration_callback": self._callback("iteration", [size, 1, rows, size, rows, 0], [dense(1)]),
        }
        if rows:
            derivatives["jac_g"] = self._callback("jacobian", [size, 0], [dense(rows), dense(rows, size)])
        point = ca.MX.sym("x", size)
        cost, constraints = values(point, ca.MX(0, 1))
        problem = {"x": point, "f": cost, "g": constraints if rows else ca.MX(0, 1)}
        self.solver = ca.nlpsol("flap", "ipopt", problem, {**_OPTIONS, **derivatives, "ipopt": _IPOPT | dict(options)})

    def _callback(self, name: str, inputs: list[int], outputs: list[ca.Sparsity]) -> _Callback:
        def answer(*arguments: Array) -> Any:
            # CasADi would print an exception and carry on, so it is kept, Ctrl-C included, until the solve has ended.
            try:
                if not self.run.error:
                    return getattr(self.run, name)(*arguments)
            except BaseException as error:
                self.run.error = error
            return [1.0 if name == "iteration" else np.nan] * len(outputs)

        self._callbacks.append(_Callback(name, inputs, outputs, answer))
        return self._callbacks[-1]


_nlp = lru_cache(maxsize=64)(_Nlp)
