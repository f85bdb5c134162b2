"""The exported replanner, compiled for this machine and called from Python."""

import ctypes
import hashlib
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.embedded.sources import FIELD_NODES, planner_sources, settings_entries, unpacking_header
from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import Mover
from flap_nlp.mapping.chunks import SHIFT
from flap_nlp.mapping.space import Space
from flap_nlp.planning.context import YAW, State
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.search.route import Route
from flap_nlp.solvers.compiler import load_library
from flap_nlp.solvers.export import library_sources
from flap_nlp.solvers.generate import Target, fingerprint, read_source, solver_sources
from flap_nlp.solvers.literals import DEFAULT_TUNING
from flap_nlp.solvers.symbolic import formulation_of
from flap_nlp.trajectory import Array, Trajectory

_PIECES = 12  # as an export has by default
_COURSE_HEAD, _PIECE_SIZE, _COURSE_PIECES = 5, 25, _PIECES + 16  # numbers, numbers, and FLAP_COURSE_PIECES
_ALIGNMENT = 64  # bytes


class Status(NamedTuple):
    """The public members of `flap_planner_state`. A flag is 0 or 1."""

    caveat: float
    has_stop: float
    stop_time: float
    wants_plan: float
    is_threatened: float
    has_new_plan: float
    is_held_up: float
    is_blocked: float
    failed_looks: float
    has_plan: float
    has_look: float
    look_start: float
    look_end: float
    has_given_way: float
    blocked_at: Array
    look_target: Array


class Verdict(NamedTuple):
    """What the C's check makes of a plan, in seconds from its start. Infinity means all the way."""

    followed: float  # before a stop; negative if none passes
    flyable: float
    clear: float
    mover_room: float  # m


class CReplanner:
    """One `flap_planner`. Each method is the call of the same name in `flap_planner.h`."""

    def __init__(self, params: DerivedParameters, precision: str = "float") -> None:
        self._library = _load(precision)
        self._real = np.float32 if precision == "float" else np.float64
        memory = np.zeros(self._library.bridge_size() + _ALIGNMENT, np.uint8)
        self._memory = memory[-memory.ctypes.data % _ALIGNMENT :]
        self._map: tuple[np.ndarray, ...] = ()  # which the C points into
        entries = settings_entries(formulation_of(()).data, params)
        self._call("configure", np.array([value for _, value in entries], float))

    def set_world(self, space: Space, movers: Sequence[Mover] = (), time: float = 0.0, top_speed: float = 0.0) -> None:
        """Give the next calls a map, and movers as they are at `time`."""
        rows = np.flatnonzero(space.chunks["changed"])
        chunks = np.column_stack([*(space.chunks[axis][rows] for axis in "xyz"), rows]).astype(np.int64, order="C")
        self._map = chunks, np.ascontiguousarray(space.evidence)
        listed = (np.hstack([m.position, m.velocity, m.radius, m.height, m.spread]) for m in movers)
        numbers = np.concatenate([space.fence.ravel(), [top_speed, time], *listed], dtype=float)
        self._call("set_world", chunks, len(rows), self._map[1], numbers, len(movers))

    def start(self, time: float, position: Array, velocity: Array, yaw: float) -> None:
        self._call("start", np.array([time, *position, *velocity, yaw], float))

    def watch(self, time: float) -> None:
        self._call("watch", np.array([time], float))

    def replan(self, route: Route) -> None:
        goal, points = route.goal, np.ascontiguousarray(route.path.corners, self._real)
        velocity = np.zeros(3) if goal.velocity is None else goal.velocity
        self._call("replan", points, len(points), np.array([*velocity, np.nan if goal.yaw is None else goal.yaw]))

    def brake(self) -> None:
        self._call("brake")

    def withdraw(self) -> None:
        self._call("withdraw")

    def sample(self, time: float) -> Array:
        """Return the set-point's position, velocity, acceleration and jerk."""
        numbers = np.full((4, 3), float(time))
        self._call("sample", numbers)
        return numbers

    def status(self) -> Status:
        numbers = np.empty(len(Status._fields) + 4)
        self._call("status", numbers)
        return Status._make([*numbers[:-6].tolist(), numbers[-6:-3], numbers[-3:]])

    def state_before_step(self) -> np.ndarray:
        """Return the bytes of `flap_planner_state` as the last watch found it, to repeat that step elsewhere."""
        state = np.empty(self._library.bridge_state_size(), np.uint8)
        self._call("state_before_step", state)
        return state

    def course(self, *, of_plan: bool = False) -> Trajectory:
        """Return what is committed, or the plan that it was cut from."""
        numbers = np.empty(_COURSE_HEAD + _PIECE_SIZE * _COURSE_PIECES)
        self._call("course", int(of_plan), numbers)
        pieces = numbers[_COURSE_HEAD:].reshape(-1, _PIECE_SIZE)[: int(numbers[0])]
        coefficients = pieces[:, 1:].reshape(-1, 6, 4).copy()
        coefficients[:, 0, :YAW] += numbers[2:_COURSE_HEAD]
        return Trajectory(coefficients, pieces[:, 0], float(numbers[1]))

    def check(self, plan: Trajectory, start: State, until: float) -> Verdict:
        """Check a plan that starts at the time 0, as `TrajectoryChecker.commit` does. It commits nothing."""
        pieces, found = np.column_stack([plan.durations, plan.coefficients.reshape(-1, 24)]), np.empty(4)
        self._call("check", np.concatenate([[until], start.array, pieces], axis=None), len(pieces), found)
        return Verdict(*found.tolist())

    def fields(self, shape: tuple[int, int, int]) -> Array:
        """Return the safe field and the obstacle field over a box of cells from the origin, in metres."""
        values = np.empty((2, *shape))
        self._call("fields", *shape, values)
        return values

    def _call(self, name: str, *arguments: np.ndarray | int) -> None:
        passed = (each if isinstance(each, int) else ctypes.c_void_p(each.ctypes.data) for each in arguments)
        if error := getattr(self._library, f"bridge_{name}")(ctypes.c_void_p(self._memory.ctypes.data), *passed):
            raise InputError(f"the C replanner refuses to {name}: {self._library.bridge_error_text(error).decode()}")


@cache
def _load(precision: str) -> ctypes.CDLL:
    """Return a library of an export's own sources, and a bridge that gives it any vehicle's settings."""
    formulation, target = formulation_of(()), Target(precision, _PIECES)
    files = library_sources(formulation, target, Vehicle(), (), DEFAULT_TUNING)
    files |= planner_sources(formulation.data, target, [("voxel", 0.0)], FIELD_NODES)  # `configure` sets them all
    files["src/planner/planner.inc"] = files.pop("src/planner/planner.c")  # the bridge includes it
    files["src/bridge.c"] = read_source("python/planner_bridge.c", target, CHUNK_SHIFT=SHIFT)
    files["src/unpack_settings.h"] = unpacking_header(formulation.data)
    identity = hashlib.sha256(repr((fingerprint(formulation, target), files)).encode()).hexdigest()
    library = load_library(identity, lambda: solver_sources(formulation, target) | files)
    library.bridge_size.restype = library.bridge_state_size.restype = ctypes.c_size_t
    library.bridge_error_text.restype = ctypes.c_char_p
    return library
