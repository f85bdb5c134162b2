"""The formulation cut into small straight-line kernels, none of which knows the number of pieces or the grid.

A `Step` carries variables toward the samples. A `Site` holds the terms that apply at one kind of place. The generated C
and the CasADi objective both loop over these same kernels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca

from flap_nlp.errors import InputError
from flap_nlp.formulation import field, minco, variables
from flap_nlp.formulation.data import MOVER_SIZE, Data
from flap_nlp.formulation.point import Point
from flap_nlp.formulation.smooth import greater, lesser
from flap_nlp.formulation.term import Term
from flap_nlp.formulation.terms import FIRST_TERMS, TERMS, activation
from flap_nlp.formulation.variables import Role

Named = Mapping[str, ca.SX]
_sym = ca.SX.sym


@dataclass(frozen=True, eq=False)
class Step:
    """Outputs as functions of the data, of `variables`, and of `givens`, which carry no derivative."""

    name: str
    variables: Named
    givens: Named
    outputs: Named


@dataclass(frozen=True, eq=False)
class Contribution:
    """One term at one place."""

    term: Term
    switch: ca.SX  # the weight, or zero where the term does not apply
    residual: ca.SX
    cost: ca.SX  # switch x quadrature weight x penalty
    demand: ca.SX  # of a limit: at most zero in the problem with hard constraints

    @property
    def active(self) -> ca.SX:
        """False only where the penalty and its derivatives vanish. NaN counts as active, and so reaches the cost."""
        return ca.logic_not(ca.logic_all(self.residual <= 0)) if self.term.kind == "limit" else ca.SX(1)


@dataclass(frozen=True, eq=False)
class Site:
    """The terms at one kind of place."""

    name: str
    variables: Named
    givens: Named
    contributions: Sequence[Contribution]


class Formulation:
    """The paper's terms and a user's `extra` ones, as kernels.

    Terms that are newer than the first release come last, and each gives way to an extra term of its name. So they
    disturb neither the names of a user's terms nor their places in the C struct of weights.
    """

    def __init__(self, extra: Sequence[Term] = (), reading: field.Reading = field.TRILINEAR) -> None:
        self.reading = reading
        if not all(isinstance(term, Term) for term in extra):
            raise InputError("terms must be a sequence of flap_nlp.formulation.Term")
        taken = {term.name for term in extra}
        newer = (term for term in TERMS[FIRST_TERMS:] if term.name not in taken)
        self.terms = (*TERMS[:FIRST_TERMS], *extra, *newer)
        names = [term.name for term in self.terms]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"two terms are named {name}")
        self.data = Data(self.terms)
        self.steps = {step.name: step for step in (*self._spline_steps(), *self._sample_steps())}
        self.sites: dict[str, Site] = {}
        for add in (self._add_piece, self._add_along, self._add_mover, self._add_look, self._add_boundary):
            add()

    def function(self, name: str) -> ca.Function:
        """A step as a function of the data, its variables and its givens."""
        step = self.steps[name]
        inputs = [self.data.vector, *step.variables.values(), *step.givens.values()]
        return ca.Function(name, inputs, [ca.densify(output) for output in step.outputs.values()], {"cse": True})

    def _spline_steps(self) -> list[Step]:
        data = self.data
        slots, tail, role = _sym("slots", 5), _sym("tail", 4), _sym("role", len(Role._fields))
        pose, duration, velocity = _sym("pose", 4), _sym("duration"), _sym("velocity", 3)
        sweep, rates, both_rates = _sym("sweep", 6, 2), _sym("rates", 4, 2), _sym("rates", 4, 4)
        three_poses, two_poses, durations = _sym("poses", 4, 3), _sym("poses", 4, 2), _sym("durations", 2)
        guess = variables.piece_slots(data, pose, duration, Role(*ca.vertsplit(role)))
        end_pose, end_duration = variables.waypoint(data, slots, Role(*ca.vertsplit(role)))
        first = {"pose": ca.vertcat(0, 0, 0, data.start[3, 0]), "sweep": minco.first_sweep(data.start[:, 1:3])}
        last_rates = ca.horzcat(ca.vertcat(tail[:3], 0), ca.SX.zeros(4))
        return [
            Step("guess_piece", {}, {"pose": pose, "duration": duration, "role": role}, {"slots": guess}),
            Step("guess_tail", {}, {"velocity": velocity}, {"tail": variables.tail_slots(data, velocity)}),
            Step("first_knot", {}, {}, first),
            Step("last_knot", {"tail": tail}, {}, {"rates": last_rates}),
            Step("waypoint", {"slots": slots}, {"role": role}, {"pose": end_pose, "duration": end_duration}),
            Step(
                "eliminate",
                {"sweep": sweep, "poses": three_poses, "durations": durations},
                {},
                {"next_sweep": minco.eliminate(sweep, three_poses, durations)},
            ),
            Step("substitute", {"sweep": sweep, "next_rates": rates}, {}, {"rates": minco.substitute(sweep, rates)}),
            Step(
                "quintic",
                {"poses": two_poses, "rates": both_rates, "duration": duration},
                {},
                {"coefficients": minco.quintic(two_poses, both_rates, duration)},
            ),
        ]

    def _sample_steps(self) -> list[Step]:
        data = self.data
        tail, duration, index, time = _sym("tail", 4), _sym("duration"), _sym("index"), _sym("time")
        coefficients, offset = _sym("coefficients", 4, 6), _sym("offset", 3)
        start_share, start_time = variables.look_start(data, tail[3], duration)
        piece_time = _quadrature(index, data.tuning.intervals)[0] * duration
        look_time = time + _quadrature(index, data.tuning.look_intervals)[0] * data.look.duration
        state = minco.state_at(coefficients, time)
        return [
            Step("look_start", {"tail": tail, "duration": duration}, {}, {"share": start_share, "time": start_time}),
            Step("fixed_boundary", {}, {}, {"offset": data.look.boundary_point - data.origin}),
            Step("piece_time", {"duration": duration}, {"index": index}, {"time": piece_time}),
            Step("look_time", {"start": time}, {"index": index}, {"time": look_time}),
            Step("sample", {"coefficients": coefficients, "time": time}, {}, {"state": state}),
            Step("locate", {}, {"offset": offset}, {"cell": self.reading.locate(data.lattice, offset)}),
        ]

    def _add_piece(self) -> None:
        coefficients, duration, part_duration = _sym("coefficients", 4, 6), _sym("duration"), _sym("part_duration")
        flags, piece_start = _sym("role", len(Role._fields)), _sym("piece_start")
        role = Role(*ca.vertsplit(flags))
        known = {"coefficients": coefficients, "duration": duration, "mean_duration": part_duration / role.part_pieces}
        at = Point(self.data, time=piece_start, **known)
        start, end = (
            Point(self.data, state=minco.state_at(coefficients, t), time=piece_start + t, **known)
            for t in (ca.SX(0), duration)
        )
        contributions = [
            *self._contribute("pieces", at),
            *self._contribute("safe_pieces", at, role.is_safe),
            *self._contribute("transition_pieces", at, 1 - role.is_safe),
            *self._contribute("start", start, role.is_first),
            *self._contribute("end", end, role.is_last),
        ]
        inputs = {"coefficients": coefficients, "duration": duration, "part_duration": part_duration}
        self.sites["piece"] = Site("piece", {**inputs, "piece_start": piece_start}, {"role": flags}, contributions)
        # The residuals whose squares make up the control effort. L-BFGS takes its first matrix from them.
        squares = (part for part in contributions if part.term.kind == "square")
        effort = (ca.sqrt(2 * p.switch) * p.residual for p in squares if not ca.depends_on(p.residual, piece_start))
        self.steps["effort"] = Step("effort", inputs, {"role": flags}, {"residuals": ca.vertcat(*effort)})

    def _add_along(self) -> None:
        state, duration, piece_start = _sym("state", 4, 4), _sym("duration"), _sym("piece_start")
        index, is_safe, cell, corners = (
            _sym("index"),
            _sym("is_safe"),
            _sym("cell", 3),
            _sym("corners", self.reading.nodes),
        )
        clearance = self.reading.interpolate(self.data.lattice, state[:3, 0], cell, corners)
        share, weight = _quadrature(index, self.data.tuning.intervals)
        at = Point(self.data, state=state, clearance=clearance, time=piece_start + share * duration)
        step = weight * duration
        # A piece's first sample is the last of the piece before, or the given start: as a constraint it adds nothing.
        contributions = [
            *self._contribute("trajectory", at, 1, step, index > 0),
            *self._contribute("safe", at, is_safe, step, index > 0),
            *self._contribute("transition", at, 1 - is_safe, step, index > 0),
        ]
        givens = {"index": index, "is_safe": is_safe, "cell": cell, "corners": corners}
        inputs = {"state": state, "duration": duration, "piece_start": piece_start}
        self.sites["along"] = Site("along", inputs, givens, contributions)

    def _add_mover(self) -> None:
        inputs = {"state": _sym("state", 4, 4), "duration": _sym("duration"), "piece_start": _sym("piece_start")}
        index, mover = _sym("index"), _sym("mover", MOVER_SIZE)
        share, weight = _quadrature(index, self.data.tuning.intervals)
        time = inputs["piece_start"] + share * inputs["duration"]
        at = Point(self.data, state=inputs["state"], time=time, mover=mover)
        contributions = self._contribute("movers", at, 1, weight * inputs["duration"], index > 0)
        self.sites["mover"] = Site("mover", inputs, {"index": index, "mover": mover}, contributions)

    def _add_look(self) -> None:
        data = self.data
        inputs = {"state": _sym("state", 4, 4), "boundary_offset": _sym("boundary", 3), "start_share": _sym("share")}
        inputs["time"] = _sym("time")
        index, chosen = _sym("index"), _sym("chosen")
        share, weight = _quadrature(index, data.tuning.look_intervals)
        step, is_end = weight * data.look.duration, index == data.tuning.look_intervals
        at = Point(data, segment_share=share, **inputs)
        contributions = [*self._contribute("look", at, 1, step), *self._contribute("look_end", at, is_end)]
        self.sites["look"] = Site("look", inputs, {"index": index}, contributions)

        gate, counts = activation(at), chosen * (data.tuning.gate != 2)
        demanded = greater(gate, is_end * (data.weights.safeguard_view > 0))
        view = self._contribute("view", at, counts, step * gate, demanded)
        penalty = sum(getattr(data.weights, part.term.name) * part.term.penalty(part.residual) for part in view)
        at_end = Point(data, segment_share=share, view_penalty=penalty, **inputs)
        view += self._contribute("view_end", at_end, counts * is_end)
        self.sites["view"] = Site("view", inputs, {"index": index, "chosen": chosen}, view)
        self.steps["view_penalty"] = Step("view_penalty", {}, {**inputs, "index": index}, {"penalty": penalty})

    def _add_boundary(self) -> None:
        offset, cell, corners = _sym("offset", 3), _sym("cell", 3), _sym("corners", self.reading.nodes)
        clearance = self.reading.interpolate(self.data.lattice, offset, cell, corners)
        moves, time = _sym("moves"), _sym("time")
        at = Point(self.data, boundary_offset=offset, clearance=clearance, time=time)
        contributions = self._contribute("boundary", at, moves)
        givens = {"moves": moves, "cell": cell, "corners": corners}
        self.sites["boundary"] = Site("boundary", {"offset": offset, "time": time}, givens, contributions)

    def _contribute(
        self, where: str, at: Point, applies: ca.SX = 1, step: ca.SX = 1, demanded: ca.SX = 1
    ) -> list[Contribution]:
        """`demanded` is from 0 to 1: a hard constraint is blended with one that always holds."""
        contributions = []
        for term in self.terms:
            if term.where == where:
                switch, residual = getattr(self.data.weights, term.name) * applies, _residual(term, at)
                if term.needs:
                    switch *= getattr(self.data.vehicle, term.needs) > 0
                demand = ca.if_else(switch > 0, demanded * residual - (1 - demanded) * term.width, -term.width)
                cost = switch * step * term.penalty(residual)
                contributions.append(Contribution(term, switch, residual, cost, demand))
        return contributions


def _quadrature(index: ca.SX, intervals: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Where a sample lies in a unit interval, and its trapezoid weight. Samples past the end weigh nothing."""
    weight = ca.if_else(index <= intervals, 1 - ca.logic_or(index == 0, index == intervals) / 2, 0)
    return lesser(index, intervals) * (1 / intervals), weight * (1 / intervals)


def _residual(term: Term, at: Point) -> ca.SX:
    try:
        residual = term.residual(at)
        residual = ca.SX(ca.vertcat(*residual) if isinstance(residual, list | tuple) else residual)
    except Exception as error:
        reason = str(error).strip().partition("\n")[0]
        raise InputError(f'term {term.name}, in "{term.where}": {type(error).__name__}: {reason}') from error
    if residual.is_empty() or not at.explains(residual):
        raise InputError(f"term {term.name}: the residual must be an expression of its Point, with no other symbol")
    return ca.densify(ca.vec(residual))
