"""A change of variables in which the waypoints follow when the durations change.

Changing a duration with the waypoints held costs a great deal of jerk, and changing both to match costs almost nothing.
So a minimum lies in a long, narrow and curved valley, which Newton's method can only creep along. Here a new duration
stretches its piece's jerk in time, and the waypoints go where that jerk leads, which straightens the valley. Neither
the problem nor its solutions change.
"""

from functools import lru_cache

import casadi as ca

from flap_nlp.formulation import minco
from flap_nlp.formulation.variables import PIECE_SLOTS
from flap_nlp.solvers.derivatives import Derivatives
from flap_nlp.solvers.functions import Functions, call
from flap_nlp.solvers.symbolic import Objective
from flap_nlp.trajectory import Array


class Retimed:
    """The same derivatives in the new variables. Those equal the problem's own while the durations are `anchor`'s."""

    def __init__(self, derivatives: Derivatives, objective: Objective, anchor: Array) -> None:
        free, safe = tuple(objective.free.tolist()), objective.problem.safe_pieces
        self._map, self._slopes, self._bending = _chart(objective.functions("penalty"), safe, free)
        self._inner, self._givens = derivatives, (objective.all_slots(anchor), objective.data, objective.roles)
        self._point = anchor
        self._turn: Array | None = None

    def variables(self, point: Array) -> Array:
        """The problem's own."""
        return call(self._map, point, *self._givens)[0]

    def move(self, point: Array) -> tuple[float, Array]:
        self._point, self._turn = point.copy(), None
        return self._inner.move(self.variables(point))

    def gradient(self) -> Array:
        return self._inner.gradient() @ self._jacobian()

    def jacobian(self) -> Array:
        return self._inner.jacobian() @ self._jacobian()

    def hessian(self, factor: float, multipliers: Array) -> Array:
        slope = factor * self._inner.gradient()
        if len(multipliers):
            slope += multipliers @ self._inner.jacobian()
        turn, (bending,) = self._jacobian(), call(self._bending, self._point, *self._givens, slope)
        return turn.T @ self._inner.hessian(factor, multipliers) @ turn + bending.reshape(turn.shape)

    def _jacobian(self) -> Array:
        if self._turn is None:
            self._turn = call(self._slopes, self._point, *self._givens)[0].reshape(len(self._point), -1).T
        return self._turn


@lru_cache(maxsize=64)
def _chart(functions: Functions, safe: int, free: tuple[int, ...]) -> list[ca.Function]:
    """The problem's variables, their Jacobian, and the Hessian of their weighted sum."""
    spline, point = functions.spline.expand(), ca.SX.sym("point", len(free))
    anchor, data, roles = spline.sx_in()
    slots = ca.SX(anchor)
    slots[list(free)] = point
    held, taus = ca.SX(slots), slice(PIECE_SLOTS - 1, PIECE_SLOTS * roles.size2(), PIECE_SLOTS)
    held[taus] = anchor[taus]
    coefficients, before, *_ = spline(held, data, roles)
    pieces = [ca.reshape(column, 4, 6) for column in ca.horzsplit(coefficients)]
    for knot, shift in _shifts(pieces, before, spline(slots, data, roles)[1], safe).items():
        slots[PIECE_SLOTS * knot : PIECE_SLOTS * knot + 4] += shift
    moved, weights, inputs = ca.cse(slots[list(free)]), ca.SX.sym("weights", len(free)), [point, anchor, data, roles]
    return [
        ca.Function("variables", inputs, [moved]),
        ca.Function("slopes", inputs, [ca.densify(ca.jacobian(moved, point))]),
        ca.Function("bending", [*inputs, weights], [ca.densify(ca.hessian(ca.dot(weights, moved), point)[0])]),
    ]


def _shifts(pieces: list[ca.SX], before: ca.SX, after: ca.SX, safe: int) -> dict[int, ca.SX]:
    """How far the end of each piece moves when its duration goes from `before` to `after`, by the piece.

    The boundary point and the end must stay, so the drift there is taken out again by the spline of least jerk.
    """
    drifts, drift = [], ca.SX.zeros(4, 3)  # of the pose, the velocity and the acceleration
    for piece, old, new in zip(pieces, ca.horzsplit(before), ca.horzsplit(after), strict=True):
        opening = piece[:, :3] + drift @ ca.diag([1, 1, 0.5])
        stretched = ca.horzcat(opening, piece[:, 3], piece[:, 4] * (old / new), piece[:, 5] * (old / new) ** 2)
        drift = (minco.state_at(stretched, new) - minco.state_at(piece, old))[:, :3]
        drifts.append(drift[:, 0])
    parts = [part for part in (range(safe), range(safe, len(pieces))) if part]
    poses = ca.horzcat(ca.SX.zeros(4), *(drifts[part[-1]] for part in parts))
    spans = ca.vertcat(*(ca.sum2(after[list(part)]) for part in parts))
    return {
        knot: drifts[knot] - minco.state_at(correction, ca.sum2(after[part[0] : knot + 1]))[:, 0]
        for part, correction in zip(parts, minco.spline(poses, spans, ca.SX.zeros(4, 2), drift[:, 1:]), strict=True)
        for knot in part[:-1]
    }
