"""The checks on the arguments of the Planner's calls. Whatever passes them is bounded, so no kernel can run away."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from flap_nlp.config.messages import explain
from flap_nlp.config.scene import MAX_COORDINATE
from flap_nlp.config.steps import MAX_STEPS, SLOWEST, MissionStep, OnFailure
from flap_nlp.errors import InputError
from flap_nlp.formulation.checks import check_mover
from flap_nlp.formulation.problem import Mover
from flap_nlp.planning.itinerary import GoalRequest
from flap_nlp.trajectory import Array

MAX_TIME = 1e11  # s; beyond it a float cannot tell the knots of a trajectory apart
MAX_ANGLE = 1e6  # rad
MAX_MOVERS = 200
MAX_WAYPOINTS = 10_000

StepLike = MissionStep | Mapping[str, Any]


def finite_array(value: ArrayLike, name: str, shape: tuple[int, ...] = (3,)) -> Array:
    """Return a copy of an argument as floats, or raise `InputError` with its name."""
    try:
        array = np.array(value, float, order="C")
    except (TypeError, ValueError, OverflowError):
        array = np.array(np.nan)
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite and have the shape {shape}, not {value!r}")
    return array


def finite_number(value: float, name: str, most: float = np.inf) -> float:
    """Return an argument as a float whose size is `most` at most, or raise `InputError` with its name."""
    number = float(finite_array(value, name, ()))
    if abs(number) > most:
        raise InputError(f"{name} must be between {-most:g} and {most:g}, not {number:g}")
    return number


def goal_request(
    goal: ArrayLike, yaw: float | None, waypoints: Sequence[ArrayLike], pass_radius: float | None
) -> GoalRequest:
    """Return the arguments of `set_goal` as one record, or raise `InputError`."""
    if len(places := list(waypoints)) > MAX_WAYPOINTS:
        raise InputError(f"a goal may have {MAX_WAYPOINTS:,} waypoints, not {len(places):,}")
    radius = None if pass_radius is None else finite_number(pass_radius, "pass_radius", MAX_COORDINATE)
    if radius is not None and radius <= 0:
        raise InputError(f"pass_radius must be above 0, not {pass_radius}")
    heading = None if yaw is None else finite_number(yaw, "yaw", MAX_ANGLE)
    stops = tuple(finite_array(place, "waypoint") for place in places)
    return GoalRequest(finite_array(goal, "goal"), heading, stops, radius)


def checked_steps(steps: Sequence[StepLike], on_failure: str) -> list[MissionStep]:
    """Return a mission's steps, which may be given as tables of their keys, or raise `InputError`."""
    if on_failure not in get_args(OnFailure):
        raise InputError(f"on_failure must be one of {', '.join(get_args(OnFailure))}, not {on_failure!r}")
    if isinstance(steps, str) or not isinstance(steps, Sequence) or not 1 <= len(steps) <= MAX_STEPS:
        raise InputError(f"a mission must be a list of 1 to {MAX_STEPS:,} steps")
    checked = []
    for number, step in enumerate(steps, 1):
        if isinstance(step, Mapping):
            step = {key: value.tolist() if hasattr(value, "tolist") else value for key, value in step.items()}
        try:
            checked.append(MissionStep.model_validate(step))
        except ValidationError as error:
            raise InputError(f"step {number}: {explain(error, MissionStep)}") from None
    return checked


def checked_speed(speed: float | None) -> float:
    """Return a top speed in m/s, which is infinite for None, or raise `InputError`."""
    if speed is not None and finite_number(speed, "a top speed") < SLOWEST:
        raise InputError(f"a top speed must be at least {SLOWEST:g} m/s, not {speed:g}")
    return np.inf if speed is None else float(speed)


def checked_share(share: float) -> float:
    if not 0 <= finite_number(share, "a battery's share") <= 1:
        raise InputError(f"a battery's share must be from 0 to 1, not {share:g}")
    return float(share)


def require_inside(place: Array, name: str, geofence: Array, radius: float) -> None:
    """Raise `InputError` with a place's name unless a body of `radius` lies within the geofence there."""
    radius -= 1e-9
    if (place - radius < geofence[0]).any() or (place + radius > geofence[1]).any():
        raise InputError(f"{name} {place.tolist()} puts the body outside the bounds")
    if np.abs(place).max() > MAX_COORDINATE:
        raise InputError(f"{name} {place.tolist()} is over {MAX_COORDINATE:g} m from the origin")


def checked_movers(movers: Sequence[Mover]) -> list[Mover]:
    """Return copies of a user's movers, or raise `InputError`."""
    if not isinstance(movers, Sequence) or len(movers) > MAX_MOVERS:
        raise InputError(f"movers must be a list of at most {MAX_MOVERS}")
    copies = []
    for mover in movers:
        check_mover(mover)
        copy = replace(mover, position=np.array(mover.position, float), velocity=np.array(mover.velocity, float))
        if np.abs([*copy.position, *copy.velocity, copy.radius, copy.height, copy.spread]).max() > MAX_COORDINATE:
            raise InputError(f"a mover's numbers must be at most {MAX_COORDINATE:g}")
        copies.append(copy)
    return copies
