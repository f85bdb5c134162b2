"""IPOPT with exact first and second derivatives."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.formulation.objective import Form
from flap_nlp.formulation.problem import Problem
from flap_nlp.formulation.term import Term
from flap_nlp.formulation.variables import as_variables
from flap_nlp.solvers.compiler import Compiler, CompilerError, find_compiler
from flap_nlp.solvers.constrained import solve_hard
from flap_nlp.solvers.derivatives import Compiled, Derivatives, Interpreted
from flap_nlp.solvers.functions import call
from flap_nlp.solvers.ipopt_run import LOCK, Budget, End, Iterate, has_settled, minimise
from flap_nlp.solvers.solution import ConstrainedSolution, Solution, check_budget
from flap_nlp.solvers.symbolic import Objective, formulation_of
from flap_nlp.trajectory import Array

# The distance field's creases keep the gradient from vanishing, so a solve ends when it stops making progress.
_WINDOW = 8  # iterations
_LEAST_PROGRESS = 1e-4  # of the cost, over a window
_BOLD = {"watchdog_shortened_iter_trigger": 2, "watchdog_trial_iter_max": 5}  # full steps after two shortened ones
_OPENING_SHARE = 0.2  # of a constrained solve's evaluations, that the penalties may take to find it a start


class IpoptSolver:
    """An interior-point Newton method on the same objective. Solves run one at a time.

    If `smooth`, it reads the distance fields as cubic splines, which are twice differentiable. It needs no C compiler,
    but with one its derivatives are compiled on first use, unless `compiled` is false. `terms` are your own, which are
    added to the objective.
    """

    name = "ipopt"

    def __init__(self, terms: Sequence[Term] = (), *, smooth: bool = False, compiled: bool = True) -> None:
        self._terms, self._smooth = tuple(terms), smooth
        self.formulation = formulation_of(self._terms, smooth)
        self._compiler: Compiler | None = None
        with suppress(CompilerError):
            self._compiler = find_compiler() if compiled else None

    @property
    def compiled(self) -> bool:
        """False if it was not asked for, if there is no compiler, or once that has failed."""
        return self._compiler is not None

    def solve(self, problem: Problem, *, evaluations: int = 300, deadline: float | None = None) -> Solution:
        """Return the best solution of `problem` within `evaluations` of the cost, or `deadline` seconds."""
        check_budget(evaluations, deadline)
        budget = Budget(evaluations, deadline)
        with LOCK:
            objective = Objective(problem, self._terms, smooth=self._smooth)
            derivatives = self._derivatives(objective, "penalty")
            end = _descend(derivatives, objective.first_guess, budget)
            # On a crease the line search can shrink every step far from a minimum, so go on with bolder steps.
            if end.status in ("converged", "stalled"):
                end = _descend(derivatives, end.best, budget, bold=True)
            return objective.solution(end.best, end.status, budget.spent)

    def solve_constrained(
        self,
        problem: Problem,
        *,
        start: ArrayLike | None = None,
        evaluations: int = 1000,
        deadline: float | None = None,
    ) -> ConstrainedSolution:
        """Return a solution of `problem` with each limit as a hard constraint at its samples.

        It begins at the variables `start`, or else at a penalty solution. It stops after `evaluations` of the cost, or
        `deadline` seconds. An infeasible problem is a status, and no error.
        """
        check_budget(evaluations, deadline)
        budget = Budget(evaluations, deadline)
        with LOCK:
            objective = Objective(problem, self._terms, smooth=self._smooth)
            if start is None:
                opening = Budget(max(int(_OPENING_SHARE * evaluations), 1), deadline)
                start = _descend(self._derivatives(objective, "penalty"), objective.first_guess, opening).best
                budget.spent = opening.spent
            start = as_variables(start, len(objective.free))
            status, end, conflicting = solve_hard(objective, self._derivatives(objective, "hard"), start, budget)
            functions = objective.functions("hard")
            times = call(functions.values, *objective.arguments(end.point))[2]
            names = np.array([term.name for term in functions.graph.row_terms])
            rows = {name: names == name for name in names.tolist()}
            conflicts = {} if conflicting is None else {name: times[own & conflicting] for name, own in rows.items()}
            return ConstrainedSolution(
                **vars(replace(objective.solution(end.point, status, max(budget.spent, 1)), cost=end.cost)),
                multipliers={name: end.multipliers[own] for name, own in rows.items()},
                constraints={name: end.constraints[own] for name, own in rows.items()},
                times={name: times[own] for name, own in rows.items()},
                violation=end.violation,
                stationarity=end.stationarity,
                complementarity=end.complementarity,
                conflicts={name: np.unique(when) for name, when in conflicts.items() if len(when)},
            )

    def _derivatives(self, objective: Objective, form: Form) -> Derivatives:
        if self._compiler is not None:
            try:
                return Compiled(objective, form, self._compiler)
            except CompilerError as error:
                self._compiler = None
                print(f"flap-nlp: {error}; IPOPT's derivatives are interpreted, which is slower", file=sys.stderr)
        return Interpreted(objective, form)


def _descend(derivatives: Derivatives, start: Array, budget: Budget, bold: bool = False) -> End:
    costs: list[float] = []

    def rule(iterate: Iterate) -> str:
        costs.append(iterate.cost)
        return "converged" if has_settled(costs, 2 * _WINDOW if bold else _WINDOW, _LEAST_PROGRESS) else ""

    return minimise(derivatives, start, budget, rule, _BOLD if bold else {})
