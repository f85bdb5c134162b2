"""The second-order check of a constrained optimum, and how that optimum moves with each parameter.

With the Lagrangian L = f + lambda' g, the optimal cost has the derivative L_p. Differentiating the first-order
conditions, with the binding constraints held, gives the variables': L_xx dx + g_x' dlambda = -L_xp and g_x dx = -g_p.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import null_space

from flap_nlp.errors import InputError
from flap_nlp.solvers.nlp import Nlp
from flap_nlp.solvers.solution import ConstrainedSolution
from flap_nlp.trajectory import Array

_OPTIMAL = 1e-4  # the greatest error in a first-order condition that is accepted
_BORDERLINE = 1e-3  # a constraint whose slack and multiplier are both under this neither binds nor is free
_AT_BOUND = 1e-4  # s for a unit step; a timing variable with less effect has run off toward its bound at infinity
_DEPENDENT = 1e-8  # of the greatest singular value; two pieces share a sample, so constraints can coincide
_FLAT = 1e-12  # of the greatest curvature
_SHOWN = 1e-4  # the least derivative that is printed


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Derivatives of an optimum, by the parameter's name. Printing it gives a table.

    A derivative is NaN where the optimum has none. That is so for all but the cost's unless `is_strict_minimum`.
    """

    values: dict[str, float]  # of the parameters
    cost: dict[str, float]  # the derivative of the optimal cost
    duration: dict[str, float]  # of the whole trajectory, in s
    variables: dict[str, Array]  # in the order of `Nlp.variables`
    binding: dict[str, float]  # the multiplier of each constraint that binds
    borderline: list[str]  # constraints on the point of binding; beside them, a derivative may hold to one side only
    at_bounds: list[str]  # variables that are held, because their duration or the look's start is at its bound
    least_curvature: float  # the least eigenvalue of L_xx along the binding constraints; infinite if they leave no room
    is_strict_minimum: bool  # whether the second-order sufficient condition holds

    def __str__(self) -> str:
        names = [name for name, slope in self.cost.items() if not abs(slope) < _SHOWN]
        names.sort(key=lambda name: -abs(np.nan_to_num(self.cost[name])))
        width = max(map(len, ["parameter", *names]))
        lines = [f"{'parameter':<{width}} {'value':>10} {'d cost':>10} {'d duration':>10}"]
        lines += [
            f"{name:<{width}} {self.values[name]:>10.4g} {self.cost[name]:>10.4g} {self.duration[name]:>10.4f}"
            for name in names
        ]
        for heading, listed in (("Binding", self.binding), ("Borderline", self.borderline), ("Held", self.at_bounds)):
            lines += [f"{heading}: {', '.join(listed)}."] if listed else []
        verdict = "is a strict local minimum" if self.is_strict_minimum else "is not shown to be a minimum"
        return "\n".join([*lines, f"The least curvature is {self.least_curvature:.3g}, so this {verdict}."])


def sensitivity(
    nlp: Nlp, solution: ConstrainedSolution | Mapping[str, ArrayLike], p: ArrayLike | None = None
) -> Sensitivity:
    """Return the derivatives of an optimum of `nlp` at the parameters `p`, which are `nlp.p0` by default.

    `solution` comes from `IpoptSolver.solve_constrained`, or is the result of a `casadi.nlpsol` solver.
    Raises `InputError` if it does not meet the first-order conditions.
    """
    point, multipliers = _primal_and_dual(nlp, solution)
    x, p = nlp.arguments(point, p)
    size, own = len(x), _Derivatives(nlp, x, p)
    slope, slack = own.slope(1.0, multipliers), -own.constraints
    error = np.max([*np.abs(slope[:size]), *-slack, *-multipliers, *np.abs(multipliers * slack)])
    if not error <= _OPTIMAL:
        raise InputError(
            f"this is no optimum of the NLP: a first-order condition is missed by {error:.2g}. "
            "Solve to convergence with smooth fields, and with the same terms and parameters"
        )
    is_borderline = np.maximum(slack, multipliers) < _BORDERLINE
    binding = np.flatnonzero((multipliers > slack) & ~is_borderline)
    rows = np.array([own.slope(0.0, np.eye(1, len(slack), int(row))) for row in binding]).reshape(-1, len(slope))
    is_timing = np.array([name.startswith(("tau", "varrho")) for name in nlp.variables])
    is_held = is_timing & (np.abs(own.timing[:, :size]).max(axis=0) < _AT_BOUND)

    free, curvature, moves = np.flatnonzero(~is_held), own.curvature(multipliers), np.zeros((size, len(p)))
    least, is_strict, moves[free], has_kink = _respond(
        curvature[np.ix_(free, free)], curvature[free, size:], rows[:, free], rows[:, size:]
    )
    moves[:, has_kink | (not is_strict)] = np.nan
    duration = own.timing[:-1].sum(axis=0)
    return Sensitivity(
        values=dict(zip(nlp.parameters, p.tolist(), strict=True)),
        cost=dict(zip(nlp.parameters, np.where(has_kink, np.nan, slope[size:]).tolist(), strict=True)),
        duration=dict(zip(nlp.parameters, (duration[:size] @ moves + duration[size:]).tolist(), strict=True)),
        variables=dict(zip(nlp.parameters, moves.T, strict=True)),
        binding={nlp.constraints[row]: float(multipliers[row]) for row in binding},
        borderline=[nlp.constraints[row] for row in np.flatnonzero(is_borderline)],
        at_bounds=[nlp.variables[index] for index in np.flatnonzero(is_held)],
        least_curvature=least,
        is_strict_minimum=is_strict,
    )


def _respond(l_xx: Array, l_xp: Array, g_x: Array, g_p: Array) -> tuple[float, bool, Array, NDArray[np.bool_]]:
    """Solve by the null-space method, which allows constraints that depend on each other.

    Return the least curvature, whether that is positive, dx/dp, and the parameters for which the constraints cannot
    all go on binding.
    """
    across: NDArray[np.floating] = np.zeros(l_xp.shape)  # the least move that keeps the constraints binding
    along: NDArray[np.floating] = np.eye(len(l_xx))  # a basis of the moves that leave them alone
    if len(g_x):
        across, along = np.linalg.lstsq(g_x, -g_p, rcond=_DEPENDENT)[0], null_space(g_x, rcond=_DEPENDENT)
    has_kink = np.abs(g_x @ across + g_p).max(axis=0, initial=0) > _OPTIMAL * np.abs(g_p).max(axis=0, initial=1)
    reduced = along.T @ l_xx @ along
    curvatures = np.linalg.eigvalsh(reduced)
    least = float(curvatures.min(initial=np.inf))
    is_strict = bool(least > _FLAT * curvatures.max(initial=0))
    if is_strict:
        across = across - along @ np.linalg.solve(reduced, along.T @ (l_xx @ across + l_xp))
    return least, is_strict, np.asarray(across, float), has_kink


def _primal_and_dual(nlp: Nlp, solution: ConstrainedSolution | Mapping[str, ArrayLike]) -> tuple[ArrayLike, Array]:
    if isinstance(solution, ConstrainedSolution):
        named = {f"{term}[{k}]": value for term, own in solution.multipliers.items() for k, value in enumerate(own)}
        if named.keys() == set(nlp.constraints):
            return solution.variables, np.array([named[name] for name in nlp.constraints])
    elif not (isinstance(solution, Mapping) and {"x", "lam_g"} <= solution.keys()):
        raise InputError("sensitivities need multipliers: give the result of solve_constrained, or of casadi.nlpsol")
    elif len(multipliers := np.ravel(np.asarray(solution["lam_g"], float))) == len(nlp.constraints):
        return solution["x"], multipliers
    raise InputError("the solution has other constraints than the NLP; give both the same problem and terms")


class _Derivatives:
    """Derivatives at one point, each by the variables and then the parameters."""

    def __init__(self, nlp: Nlp, x: Array, p: Array) -> None:
        symbols, self._at = [nlp.definition["x"], nlp.definition["p"]], (x, p)
        both, f, g = ca.vertcat(*symbols), nlp.definition["f"], nlp.definition["g"]
        factor, multipliers, step = ca.MX.sym("factor"), ca.MX.sym("multipliers", g.numel()), ca.MX.sym("step", len(x))
        slope = ca.gradient(factor * f + ca.dot(multipliers, g), both)
        self._slope = ca.Function("slope", [*symbols, factor, multipliers], [slope])
        self._turn = ca.Function("turn", [*symbols, factor, multipliers, step], [ca.jtimes(slope, symbols[0], step)])
        timing = ca.jacobian(ca.vertcat(nlp.durations, nlp.look_start), both)
        constraints, slopes = ca.Function("values", symbols, [g, timing])(x, p)
        self.constraints: Array = constraints.full().ravel()
        self.timing: Array = slopes.full()  # a row for each duration, and one for the look's start

    def slope(self, factor: float, multipliers: Array) -> Array:
        """Return the gradient of `factor` times the cost plus the multipliers times the constraints."""
        return self._slope(*self._at, factor, multipliers.ravel()).full().ravel()

    def curvature(self, multipliers: Array) -> Array:
        """Return L_xx and L_xp, side by side."""
        return self._turn(*self._at, 1.0, multipliers, np.eye(len(self._at[0]))).full().T
