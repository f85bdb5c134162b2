"""Kernels for what the exported solver does round a solve: set-points and the safety check. They read no data."""

from math import factorial, perm
from types import SimpleNamespace
from typing import Any

import casadi as ca

from flap_nlp.formulation import field, flatness, smooth_stop
from flap_nlp.formulation.kernels import Formulation, Step
from flap_nlp.formulation.loads import loads
from flap_nlp.formulation.smooth import greater, lesser

_FARTHEST = 1e6  # m: a greater distance counts as this, so that a float holds its square


def flight_steps(formulation: Formulation) -> list[Step]:
    sym = ca.SX.sym
    model, state = sym("model", 4), sym("state", 4, 4)
    vehicle = SimpleNamespace(mass=model[0], horizontal_drag=model[1], vertical_drag=model[2], parasitic_drag=model[3])
    at = flatness.attitude(vehicle, state)
    setpoint = {"attitude": at.quaternion, "body_rate": at.body_rate, "thrust": at.thrust}

    grid, offset, cell, corners = sym("lattice", 7), sym("offset", 3), sym("cell", 3), sym("corners", 8)
    lattice, place = SimpleNamespace(origin=grid[:3], voxel=grid[3], size=grid[4:]), {"lattice": grid, "offset": offset}
    clearance = _least_clearance(lattice, offset, cell, corners)

    span = {"coefficients": sym("coefficients", 6), "middle": sym("middle"), "half": sym("half")}
    span["rounding"] = sym("rounding")
    centre, spread = _enclosure(**span)

    leaving, end = {"start": sym("start", 4), "duration": sym("duration")}, sym("end")
    coefficients, durations = smooth_stop.pieces(**leaving, end=end)

    point, normal, depth = sym("point", 3), sym("normal", 3), sym("depth")
    boundary = {"point": point, "normal": normal, "depth": depth}
    piece = {"coefficients": sym("coefficients", 4, 6), "time": sym("time")}
    about = [_derivative(piece["coefficients"], order, piece["time"]) / factorial(order) for order in range(6)]

    mover = {"position": sym("position", 3), "velocity": sym("velocity", 3), "sizes": sym("sizes", 3)}
    mover |= {"place": sym("place", 3), "time": sym("time")}
    return [
        Step("recentre", {}, piece, {"about": ca.horzcat(*about)}),
        Step("mover_gap", {}, mover, {"gap": _mover_gap(**mover)}),
        formulation.steps["sample"],
        formulation.steps["quintic"],
        Step("flatness", {}, {"model": model, "state": state}, setpoint),
        Step("loads", {}, {"model": model, "state": state}, {"values": ca.vertcat(*loads(vehicle, state))}),
        Step("enclose", {}, span, {"centre": centre, "spread": spread}),
        Step("locate", {}, place, {"cell": field.locate(lattice, offset)}),
        Step("least_clearance", {}, {**place, "cell": cell, "corners": corners}, {"clearance": clearance}),
        Step("smooth_stop_end", {}, leaving, {"end": smooth_stop.easiest_end(**leaving)}),
        Step("smooth_stop", {}, {**leaving, "end": end}, {"coefficients": coefficients, "durations": durations}),
        Step("visibility_point", {}, boundary, {"target": point - depth * normal}),  # p_v
    ]


def _least_clearance(lattice: Any, position: ca.SX, cell: ca.SX, corners: ca.SX) -> ca.SX:
    """No more than the true clearance if no corner's value is, and no more than the interpolated field.

    Interpolation alone overestimates the distance to a thin thing between the corners. But for any point q and the
    trilinear weights w of the corners c, |p - q|^2 = sum w |c - q|^2 - sum w |c - p|^2. Each |c - q| is at least that
    corner's value, and the last sum is voxel^2 times the sum of s (1 - s) over the position's three shares of the cell.
    """
    shares = lesser(greater((position - lattice.origin) * (1 / lattice.voxel) - cell, 0), 1)
    square = lesser(greater(corners, 0), _FARTHEST) ** 2
    for axis in range(3):
        low, high = ca.vertsplit(square, square.numel() // 2)
        square = low + shares[axis] * (high - low)
    proven = ca.sqrt(greater(square - lattice.voxel**2 * ca.dot(shares, 1 - shares), 0))
    return lesser(field.interpolate(lattice, position, cell, corners), proven)


def _enclosure(coefficients: ca.SX, middle: ca.SX, half: ca.SX, rounding: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Within `half` of the time `middle`, a quintic's derivatives 0 to 3 keep within a spread of their values there.

    The spread is the rest of Taylor's series, with every term taken as positive, plus the share `rounding` of all
    that was added up on the way.
    """
    centre = [_derivative(coefficients.T, order, middle) for order in range(6)]
    spread = []
    for order in range(4):
        rest = ca.SX(0)
        for power in reversed(range(1, 6 - order)):
            rest = (rest + ca.fabs(centre[order + power]) * (1 / factorial(power))) * half
        spread.append(rest + rounding * _derivative(ca.fabs(coefficients.T), order, middle + half))
    return ca.vertcat(*centre[:4]), ca.vertcat(*spread)


def _derivative(polynomials: ca.SX, order: int, time: ca.SX) -> ca.SX:
    """A derivative of the quintic in each row."""
    value = ca.SX(0)
    for power in reversed(range(order, 6)):
        value = value * time + perm(power, order) * polynomials[:, power]
    return value


def _mover_gap(position: ca.SX, velocity: ca.SX, sizes: ca.SX, place: ca.SX, time: ca.SX) -> ca.SX:
    """The distance from a place to a mover's surface. `sizes` holds its radius, its height and its spread."""
    away = place - position - velocity * time
    beyond_ends = greater(ca.fabs(away[2]) - sizes[1] / 2, 0)
    return ca.norm_2(ca.vertcat(away[:2], beyond_ends)) - sizes[0] - sizes[2] * time
