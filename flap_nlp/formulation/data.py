"""A problem's run-time data, as one vector of symbols and as the numbers that go with it."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, Protocol

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.config.sensor import Sensor
from flap_nlp.errors import InputError
from flap_nlp.formulation.checks import check_problem
from flap_nlp.formulation.problem import GATES, MAX_MOVERS, OPTIONAL_LIMITS, Look, Problem, Tuning
from flap_nlp.trajectory import Array

_X = np.array([1.0, 0, 0])
NO_LOOK = Look(np.zeros(3), _X, np.zeros(3), _X, 0.0)  # stands in where there is none

_NUMBERS = (float, int, np.floating, np.integer)

Shapes = Mapping[str, tuple[int, ...]]


def _scalars(*names: str) -> dict[str, tuple[int, ...]]:
    return dict.fromkeys(names, ())


_PROBLEM: Shapes = {"start": (4, 4), **_scalars("has_look", "safe_pieces", "mover_count")}
_GRID: Shapes = {"origin": (3,), "voxel": (), "size": (3,)}
_VEHICLE: Shapes = {
    **_scalars("radius", "mass", "horizontal_drag", "vertical_drag", "parasitic_drag"),
    **_scalars("max_speed", "max_body_rate", "max_tilt_deg"),
    "thrust_range": (2,),
}
_TUNING: Shapes = {
    **_scalars("safe_distance", "boundary_distance", "braking_acceleration", "braking_margin", "gate_width", "gate"),
    **_scalars("shortest_share", "longest_share", "view_share", "limit_share", "squared_view"),
    **_scalars("intervals", "look_intervals", "mover_distance"),
}
_MOVER: Shapes = {"position": (3,), "velocity": (3,), **_scalars("radius", "height", "spread")}
MOVER_SIZE = 9  # numbers
_LOOK: Shapes = {
    **dict.fromkeys(("boundary_point", "normal", "target", "view_axis", "sweep"), (3,)),
    **_scalars("view_sine", "duration", "follow", "start_share", "free_start"),
}
_SENSOR: Shapes = {
    **dict.fromkeys(("vertical_fov_deg", "horizontal_fov_deg", "range"), (2,)),
    **dict.fromkeys(("position", "rpy_deg"), (3,)),
    "pinhole": (),
}


class Declaration(Protocol):
    """What a term adds to the data: a weight under its name, and its parameters."""

    @property
    def name(self) -> str: ...

    @property
    def weight(self) -> float: ...

    @property
    def parameters(self) -> Mapping[str, ArrayLike]: ...


class Data:
    """Symbols for everything that the optimiser does not move, with one sensor.

    `vector` holds them all, the sensor's last. `paths` names each entry as the C structs do, such as "look.normal[2]".
    """

    def __init__(self, terms: Sequence[Declaration]) -> None:
        self.declared_weights = {term.name: float(term.weight) for term in terms}
        self.declared_parameters: dict[str, Array] = {}
        for term in terms:
            for name, default in term.parameters.items():
                if not np.array_equal(self.declared_parameters.setdefault(name, np.array(default, float)), default):
                    raise InputError(f"term {term.name}: parameter {name} is already declared with another default")
        self.paths: list[str] = []
        self._symbols: list[ca.SX] = []
        problem = self._declare("", _PROBLEM)
        self.start, self.has_look, self.safe_pieces = problem.start, problem.has_look, problem.safe_pieces
        self.origin = self.start[:3, 0]
        grid = self._declare("grid.", _GRID)
        self.lattice = SimpleNamespace(origin=grid.origin - self.origin, voxel=grid.voxel, size=grid.size)
        self._first_mover = len(self.paths)
        for index in range(MAX_MOVERS):
            self._declare(f"movers[{index}].", _MOVER)
        self.vehicle = self._declare("vehicle.", {**_VEHICLE, **_scalars(*OPTIONAL_LIMITS)})
        self.tuning = self._declare("tuning.", _TUNING)
        self.weights = self._declare("weights.", _scalars(*self.declared_weights))
        self.parameters = self._declare("parameters.", {k: v.shape for k, v in self.declared_parameters.items()})
        self.look = self._declare("look.", _LOOK)
        self.shared_size = len(self.paths)
        self.sensor = self._declare("sensor.", _SENSOR)
        self.vector = ca.vertcat(*self._symbols)

    def mover_rows(self, count: int) -> slice:
        """The entries of `vector` that hold the first so many movers."""
        return slice(self._first_mover, self._first_mover + MOVER_SIZE * count)

    def numbers(self, problem: Problem) -> list[float]:
        """The shared entries of `vector`, and then those of each sensor. Refuses a problem that has no meaning."""
        check_problem(problem)
        grid = problem.safe_field
        numbers = [*np.ravel(problem.start).tolist(), problem.look is not None, problem.safe_pieces]
        numbers += [len(problem.movers), *np.asarray(grid.origin).tolist(), grid.voxel, *grid.values.shape]
        for mover in problem.movers:
            numbers += _flatten(vars(mover), _MOVER)
        numbers += [0.0] * (MOVER_SIZE * (MAX_MOVERS - len(problem.movers)))
        return numbers + self.settings(problem.vehicle, problem.tuning, problem.look or NO_LOOK, problem.sensors)

    def settings(self, vehicle: Any, tuning: Tuning, look: Look, sensors: Sequence[Sensor]) -> list[float]:
        """The part of `numbers` from the vehicle on."""
        numbers = _flatten(vars(vehicle), _VEHICLE) + [getattr(vehicle, name) or 0.0 for name in OPTIONAL_LIMITS]
        numbers += _flatten({**vars(tuning), "gate": GATES.index(tuning.gate)}, _TUNING)
        numbers += self._weights(tuning.weights)
        numbers += self._parameters(tuning.parameters)
        numbers += _flatten(vars(look), _LOOK)
        for sensor in sensors or (Sensor(),):
            numbers += _flatten({**vars(sensor), "pinhole": sensor.model == "pinhole"}, _SENSOR)
        return numbers

    def columns(self, problem: Problem) -> Array:
        """The value of `vector` for each sensor, a column each."""
        numbers = np.array(self.numbers(problem), float)
        self.require_finite(problem, np.concatenate([numbers, np.ravel(problem.waypoints), problem.durations]))
        self.require_finite(problem, problem.end_velocity)
        sensors = numbers[self.shared_size :].reshape(-1, len(self.paths) - self.shared_size)
        return np.hstack([np.tile(numbers[: self.shared_size], (len(sensors), 1)), sensors]).T

    def require_finite(self, problem: Problem, numbers: Array) -> None:
        """If any of `numbers`, which come from `problem`, is not finite, say which."""
        if not np.isfinite(numbers).all():
            named = zip(self.paths, self.numbers(problem), strict=False)
            culprits = (path for path, number in named if not np.isfinite(number))
            raise InputError(f"{next(culprits, 'waypoints, durations and end_velocity')} must be finite")

    def _declare(self, prefix: str, shapes: Shapes) -> SimpleNamespace:
        group = SimpleNamespace()
        for name, shape in shapes.items():
            paths = [prefix + name + "".join(f"[{i}]" for i in index) for index in np.ndindex(*shape)]
            symbol = ca.SX.sym(name, *reversed(shape))
            setattr(group, name, symbol)
            self.paths += paths
            self._symbols.append(ca.vec(symbol))
        return group

    def _weights(self, given: Mapping[str, float]) -> Iterable[float]:
        weights = {**self.declared_weights, **given}
        if len(weights) > len(self.declared_weights):
            raise _unknown("term", given, self.declared_weights)
        for name, weight in given.items():
            if not (isinstance(weight, _NUMBERS) and weight >= 0):
                raise InputError(f"the weight of {name} must be a number, 0 or more")
        return weights.values()

    def _parameters(self, given: Mapping[str, Any]) -> list[float]:
        if given.keys() - self.declared_parameters.keys():
            raise _unknown("parameter", given, self.declared_parameters)
        numbers: list[float] = []
        for name, default in self.declared_parameters.items():
            value = np.asarray(given.get(name, default))
            if value.shape != default.shape or value.dtype.kind not in "fiu":
                raise InputError(f"parameter {name} must be {default.size} number{'s' if default.ndim else ''}")
            numbers += value.ravel().tolist()
        return numbers


def as_mover(numbers: ca.SX) -> SimpleNamespace:
    """Names for one mover's entries."""
    ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in _MOVER.values())]).tolist()
    return SimpleNamespace(**dict(zip(_MOVER, ca.vertsplit(numbers, ends), strict=True)))


def _flatten(values: Mapping[str, Any], shapes: Shapes) -> list[float]:
    numbers: list[float] = []
    for name, shape in shapes.items():
        value = values[name]
        if shape:
            numbers += value.tolist() if isinstance(value, np.ndarray) else value
        else:
            numbers.append(value)
    return numbers


def _unknown(noun: str, given: Iterable[str], known: Mapping[str, Any]) -> InputError:
    name = next(name for name in given if name not in known)
    near = difflib.get_close_matches(str(name), known, 1)
    hint = f"did you mean {near[0]}?" if near else f"there are: {', '.join(known) or 'none'}"
    return InputError(f"no {noun} is named {name!r}; {hint}")
