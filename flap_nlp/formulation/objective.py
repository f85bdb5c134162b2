"""The whole objective as one CasADi graph: the kernels mapped over a problem's pieces and samples."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Literal, NamedTuple

import casadi as ca
import numpy as np

from flap_nlp.formulation.kernels import Formulation
from flap_nlp.formulation.problem import OPTIONAL_LIMITS, Problem
from flap_nlp.formulation.term import Term
from flap_nlp.formulation.variables import PIECE_SLOTS, TAIL_SLOTS, Role

# What the cost holds: every term; all but the limits, which become constraints; or every term, each on its own.
Form = Literal["penalty", "hard", "terms"]


class Shape(NamedTuple):
    """All that a graph depends on. Problems of one shape share it."""

    pieces: int
    samples: int  # a piece
    look_samples: int  # 0 with no look
    sensors: int
    unset: tuple[str, ...] = ()  # the optional limits that the vehicle lacks: their terms are left out of the graph
    movers: int = 0

    @classmethod
    def of(cls, problem: Problem) -> "Shape":
        look_samples = problem.tuning.look_intervals + 1 if problem.look else 0
        unset = tuple(name for name in OPTIONAL_LIMITS if not getattr(problem.vehicle, name))
        sensors = max(len(problem.sensors), 1)
        return cls(
            len(problem.durations), problem.tuning.intervals + 1, look_samples, sensors, unset, len(problem.movers)
        )


@dataclass(frozen=True, eq=False)
class Layer:
    """A site's kernel, and the columns that it is mapped over.

    The kernel takes the data and a column, whose first `variables` entries carry derivatives. It gives the cost, the
    constraints, and whether any term is active.
    """

    kernel: ca.Function
    columns: ca.MX
    variables: int


class Graph:
    """`cost` and `constraints` in terms of `slots`, `data`, `roles` and `field`.

    `field` stands for the distance fields. Each column is one of `cells` and the nodes round it: in the safe field
    where `reads_safe`, and otherwise in the obstacle field. Constraint k is of the term `row_terms[k]`, at
    `row_times[k]`. With `keep_calls`, every step and site stays a call of its own even when the graph is expanded.
    """

    def __init__(self, formulation: Formulation, shape: Shape, form: Form, keep_calls: bool = False) -> None:
        self._formulation, self._shape, self._form, self._keep_calls = formulation, shape, form, keep_calls
        self.slots = ca.MX.sym("slots", PIECE_SLOTS * shape.pieces + TAIL_SLOTS)
        self.data = ca.MX.sym("data", len(formulation.data.paths), shape.sensors)
        self.roles = ca.MX.sym("roles", len(Role._fields), shape.pieces)
        self.field = ca.MX.sym("field", 3 + formulation.reading.nodes, shape.pieces * shape.samples + 1)
        self.cost = ca.MX.zeros(len(formulation.terms) if form == "terms" else 1)
        self.constraints, self.row_times = ca.MX(0, 1), ca.MX(0, 1)
        self.row_terms: list[Term] = []
        self.layers: list[Layer] = []
        self.kernels: dict[str, ca.Function] = {}  # of those calls, by name

        spline = self._spline()(slots=self.slots, data=self.data[:, 0], roles=self.roles)
        self.coefficients, self.durations = spline["coefficients"], spline["durations"]
        self.boundary_offset, self.look_start = spline["boundary"], spline["look_start"]
        starts = spline["starts"]
        self._add("piece", starts, self.coefficients, self.durations, spline["part_durations"], starts, self.roles)

        piece, index = np.divmod(np.arange(shape.pieces * shape.samples), shape.samples)
        durations, is_safe = self.durations[:, piece], self.roles[0, piece]
        times = self._map("piece_time", durations, ca.DM(index).T)
        moments = ca.vertcat(self.coefficients[:, piece], times)
        self.cells = ca.horzcat(self._cells(moments), self._map("locate", self.boundary_offset))
        self.reads_safe = ca.horzcat(is_safe, 1)
        givens = ca.DM(index).T, is_safe, self.field[:, :-1]
        self._add("along", starts[:, piece] + times, moments, durations, starts[:, piece], *givens)
        if shape.movers:
            self._add_movers(starts[:, piece], times, moments, durations, ca.DM(index).T)
        if shape.look_samples:
            crossing = spline["safe_duration"]
            self._add("boundary", crossing, self.boundary_offset, crossing, spline["moves"], self.field[:, -1])
            self._add_look(spline)

    def first_guess(self) -> ca.Function:
        """The slots, from the data, the roles, the 4 x pieces waypoints, the durations and the end velocity."""
        pieces = self._shape.pieces
        waypoints, durations, velocity = ca.MX.sym("w", 4, pieces), ca.MX.sym("t", 1, pieces), ca.MX.sym("v", 3)
        slots = ca.veccat(self._map("guess_piece", waypoints, durations, self.roles), self._map("guess_tail", velocity))
        return ca.Function("first_guess", [self.data, self.roles, waypoints, durations, velocity], [slots])

    def _spline(self) -> ca.Function:
        pieces = self._shape.pieces
        data = self._formulation.data.vector
        slots, roles = ca.SX.sym("slots", self.slots.shape), ca.SX.sym("roles", self.roles.shape)
        role, tail = Role(*ca.vertsplit(roles)), slots[-TAIL_SLOTS:]
        step = {name: self._kept(self._formulation.function(name)) for name in self._formulation.steps}

        first_pose, first_sweep = step["first_knot"](data)
        poses, durations = step["waypoint"](data, ca.reshape(slots[:-TAIL_SLOTS], PIECE_SLOTS, pieces), roles)
        poses, sweeps, rates = ca.horzcat(first_pose, poses), [first_sweep], step["last_knot"](data, tail)
        for i in range(pieces - 1):
            sweeps.append(step["eliminate"](data, sweeps[i], poses[:, i : i + 3], durations[i : i + 2].T))
        for sweep in reversed(sweeps):
            rates = ca.horzcat(step["substitute"](data, sweep, rates[:, :2]), rates)
        coefficients = [
            ca.vec(step["quintic"](data, poses[:, i : i + 2], rates[:, 2 * i : 2 * i + 4], durations[i]))
            for i in range(pieces)
        ]

        safe_duration, moves = ca.dot(role.is_safe, durations), ca.sum2(role.ends_on_plane)
        start_share, look_start = step["look_start"](data, tail, safe_duration)
        outputs = {
            "coefficients": ca.horzcat(*coefficients),
            "durations": durations,
            "starts": ca.horzcat(*accumulate(ca.horzsplit(durations)[:-1], initial=ca.SX(0))),
            "part_durations": ca.if_else(role.is_safe, safe_duration, ca.dot(1 - role.is_safe, durations)),
            "safe_duration": safe_duration,
            "moves": moves,
            "boundary": ca.if_else(moves, poses[:3, 1:] @ role.ends_on_plane.T, step["fixed_boundary"](data)),
            "start_share": start_share,
            "look_start": look_start,
        }
        values = [ca.densify(value) for value in outputs.values()]
        return ca.Function("spline", [slots, data, roles], values, ["slots", "data", "roles"], list(outputs))

    def _add_movers(self, starts: ca.MX, times: ca.MX, moments: ca.MX, durations: ca.MX, index: ca.DM) -> None:
        """Every sample, once for each mover."""
        count = self._shape.movers
        movers = ca.reshape(self.data[self._formulation.data.mover_rows(count), 0], -1, count)
        samples = (ca.repmat(row, 1, count) for row in (starts + times, moments, durations, starts, index))
        self._add("mover", *samples, movers[:, np.repeat(np.arange(count), index.numel())])

    def _add_look(self, spline: dict[str, ca.MX]) -> None:
        count, starts = self._shape.look_samples, spline["starts"]
        index = ca.DM(range(count)).T
        times = self._map("look_time", ca.repmat(self.look_start, 1, count), index)
        # A sample belongs to the last safe piece that has started by then.
        started = [ca.MX.ones(1, count), *((times > starts[i]) * self.roles[0, i] for i in range(1, starts.numel()))]
        within = ca.vertcat(*started) - ca.vertcat(*started[1:], ca.MX.zeros(1, count))
        moments = ca.vertcat(self.coefficients @ within, times - starts @ within)
        shared = (ca.repmat(spline[key], 1, count) for key in ("boundary", "start_share"))
        inputs = moments, *shared, times, index
        self._add("look", times, *inputs)
        self._add("view", times, *inputs)

    def _map(self, name: str, *columns: ca.MX) -> ca.MX:
        """A step with one output, on each column."""
        step = self._formulation.steps[name]
        column = ca.veccat(*step.variables.values(), *step.givens.values())
        kernel = _kernel(name, self._formulation.data.vector, column, [ca.veccat(*step.outputs.values())])
        return _mapped(self._kept(kernel), self.data[:, 0], ca.vertcat(*columns))[0]

    def _kept(self, kernel: ca.Function) -> ca.Function:
        if not self._keep_calls:
            return kernel
        self.kernels[kernel.name()] = kernel
        return ca.Function(kernel.name(), kernel.sx_in(), kernel.call(kernel.sx_in()), {"never_inline": True})

    def _moment(self) -> tuple[ca.SX, ca.SX]:
        """Symbols for a piece's coefficients and a time in it, and the state then."""
        sample = self._formulation.steps["sample"]
        return ca.veccat(*sample.variables.values()), sample.outputs["state"]

    def _cells(self, moments: ca.MX) -> ca.MX:
        if self._keep_calls:
            return self._map("locate", self._map("sample", moments)[:3, :])
        (moment, state), data = self._moment(), self._formulation.data.vector
        cell = self._formulation.function("locate")(data, state[:3, 0])
        return _mapped(_kernel("cells", data, moment, [cell]), self.data[:, 0], moments)[0]

    def _add(self, name: str, times: ca.MX, *columns: ca.MX) -> None:
        """A site, on each column. Where the site takes a state, the column holds a moment."""
        site, data = self._formulation.sites[name], self._formulation.data.vector
        parts = [part for part in site.contributions if part.term.needs not in self._shape.unset]
        limits = [part for part in parts if part.term.kind == "limit" and self._form != "penalty"]
        costs = {part.term: part.cost for part in parts}
        if self._form == "terms":
            cost = ca.vertcat(*(costs.get(term, ca.SX(0)) for term in self._formulation.terms))
        else:
            soft = (term for term in costs if self._form == "penalty" or not _is_constraint(term))
            cost = sum((costs[term] for term in soft), ca.SX(0))
        active = sum((part.switch != 0) * part.active for part in parts)
        outputs = [cost, ca.vertcat(ca.SX(0, 1), *(part.demand for part in limits)), active]

        variables, givens = dict(site.variables), dict(site.givens)
        if name == "view":
            data, outputs = self._best_sensor(
                ca.veccat(*variables.values(), givens["index"]), givens.pop("chosen"), outputs
            )
        else:
            data = ca.horzcat(data, ca.SX.sym("unused", data.numel(), self._shape.sensors - 1))
        if "state" in variables and self._keep_calls:
            columns = self._map("sample", columns[0]), *columns[1:]
        elif "state" in variables:
            moment, state = self._moment()
            outputs, variables["state"] = ca.substitute(outputs, [variables["state"]], [state]), moment
        kernel = _kernel(name, data, ca.veccat(*variables.values(), *givens.values()), outputs)
        layer = Layer(kernel, ca.vertcat(*columns), sum(symbol.numel() for symbol in variables.values()))
        cost, demands = _mapped(self._kept(kernel), self.data, layer.columns)[:2]
        self.layers.append(layer)
        self.cost += ca.sum2(cost)
        if limits:
            self.constraints = ca.veccat(self.constraints, demands)
            self.row_times = ca.veccat(self.row_times, ca.repmat(times, demands.shape[0]))
            self.row_terms += [part.term for part in limits for _ in range(part.demand.numel())] * demands.shape[1]

    def _best_sensor(self, column: ca.SX, chosen: ca.SX, outputs: list[ca.SX]) -> tuple[ca.SX, list[ca.SX]]:
        """Symbols for every sensor's data, and the outputs of the first sensor whose view penalty is least."""
        penalty = self._formulation.steps["view_penalty"].outputs["penalty"]
        view = ca.Function("view", [self._formulation.data.vector, column, chosen], [penalty, *outputs])
        data = ca.SX.sym("data", self.data.shape)
        best, *others = (view.call([sensor, column, ca.SX(1)]) for sensor in ca.horzsplit(data))
        for other in others:
            best = [ca.if_else(other[0] < best[0], new, old) for new, old in zip(other, best, strict=True)]
        return data, best[1:]


def _is_constraint(term: Term) -> bool:
    """The safeguard's hard form is part of each view term's own."""
    return term.kind == "limit" or term.name == "safeguard_view"


def _kernel(name: str, data: ca.SX, column: ca.SX, outputs: list[ca.SX]) -> ca.Function:
    options = {"cse": True, "is_diff_in": [False, True]}
    return ca.Function(name, [data, column], [ca.densify(output) for output in outputs], options)


def _mapped(kernel: ca.Function, data: ca.MX, columns: ca.MX) -> list[ca.MX]:
    return list(kernel.map(columns.shape[1], [True, False], [False] * kernel.n_out()).call([data, columns]))
