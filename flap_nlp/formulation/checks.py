"""Refusal of problems that have no meaning."""

from math import hypot, inf

import numpy as np

from flap_nlp.config.sensor import MAX_SENSORS
from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import GATES, MAX_MOVERS, Grid, Look, Mover, Problem, Tuning

MAX_PIECES = 128
MAX_INTERVALS = 1000


def check_problem(problem: Problem) -> None:
    """Raise InputError on a wrong shape or range. Packing the problem checks that its numbers are finite."""
    pieces = len(problem.durations) if np.ndim(problem.durations) == 1 else 0
    _require(1 <= pieces <= MAX_PIECES, f"durations must list 1 to {MAX_PIECES} pieces")
    _require(np.shape(problem.waypoints) == (pieces, 4), "waypoints must have a row of 4 for each duration")
    _require(np.shape(problem.start) == (4, 4), "start must be 4 x 4")
    _require(np.shape(problem.end_velocity) == (3,), "end_velocity must have 3 entries")
    _require(min(problem.durations) > 0, "durations must be above 0")
    _require(problem.safe_pieces in range(pieces + 1), "safe_pieces must be from 0 to the number of pieces")
    _require(len(problem.sensors) <= MAX_SENSORS, f"there can be at most {MAX_SENSORS} sensors")
    _require(len(problem.movers) <= MAX_MOVERS, f"a problem can have at most {MAX_MOVERS} movers")
    for mover in problem.movers:
        check_mover(mover)
    _check_tuning(problem.tuning)
    _check_fields(problem.safe_field, problem.obstacle_field)
    if problem.look is not None:
        _require(len(problem.sensors) > 0 and problem.safe_pieces > 0, "a look needs a sensor and a safe piece")
        _check_look(problem.look)


def check_mover(mover: Mover) -> None:
    _require(isinstance(mover, Mover), f"each mover must be a flap_nlp.Mover, not {type(mover).__name__}")
    for name in ("position", "velocity"):
        vector = np.asarray(getattr(mover, name))
        is_vector = vector.shape == (3,) and vector.dtype.kind in "fiu" and np.isfinite(vector).all()
        _require(is_vector, f"a mover's {name} must be three finite numbers")
    for name in ("radius", "height", "spread"):
        value = getattr(mover, name)
        _require(
            isinstance(value, int | float | np.number) and 0 <= value < inf,
            f"a mover's {name} must be a finite number, 0 or more",
        )


def _require(holds: object, message: str) -> None:
    if not holds:
        raise InputError(message)


def _check_tuning(tuning: Tuning) -> None:
    _require(tuning.gate in GATES, "gate must be braking, on or off")
    for name in ("braking_acceleration", "gate_width", "limit_share", "longest_share"):
        if not 0 < getattr(tuning, name) < inf:
            raise InputError(f"{name} must be a finite number above 0")
    _require(0 <= tuning.view_share <= 1, "view_share must be from 0 to 1")
    for name in ("intervals", "look_intervals"):
        count = getattr(tuning, name)
        if not (1 <= count <= MAX_INTERVALS and isinstance(count, (int, np.integer))):
            raise InputError(f"{name} must be a whole number from 1 to {MAX_INTERVALS}")


def _check_fields(safe: Grid, obstacle: Grid) -> None:
    for grid in (safe, obstacle):
        _require(
            isinstance(grid.values, np.ndarray) and grid.values.ndim == 3 and min(grid.values.shape) >= 2,
            "a distance field must be an array of at least 2 x 2 x 2",
        )
        _require(np.shape(grid.origin) == (3,) and 0 < grid.voxel < inf, "a grid needs an origin and a voxel above 0")
    same_origin = safe.origin is obstacle.origin or np.array_equal(safe.origin, obstacle.origin)
    _require(
        same_origin and safe.values.shape == obstacle.values.shape and safe.voxel == obstacle.voxel,
        "the two distance fields must have the same shape, origin and voxel",
    )


def _check_look(look: Look) -> None:
    for name in ("boundary_point", "normal", "target", "view_axis", "sweep"):
        if np.shape(getattr(look, name)) != (3,):
            raise InputError(f"look.{name} must have 3 entries")
    for name, vector in (("normal", look.normal), ("view_axis", look.view_axis)):
        if not abs(hypot(*vector) - 1) < 5e-4:
            raise InputError(f"look.{name} must be a unit vector")
    _require(look.duration > 0, "look.duration must be above 0")
    _require(0 <= look.start_share <= 1, "look.start_share must be from 0 to 1")
