"""What the picture and the report both draw: the part of the world near a flight, a sensor's view, and movers."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.config.scene import Mission
from flap_nlp.config.sensor import Sensor
from flap_nlp.simulation.movers import Crowd
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

_LEAST_SURROUNDINGS = 3.0  # m
_RIM_POINTS = 25
_SAME_PLACE = 0.3  # m, within which two labels would hide each other


def region_round(world: World, points: Array) -> Array:
    """The lowest and highest corner of the part of the bounds that is worth showing with these points."""
    low, high = points.min(axis=0), points.max(axis=0)
    margin = max(_LEAST_SURROUNDINGS, 0.1 * float((high - low).max()))
    return np.array([np.clip(low - margin, world.bounds[0], low), np.clip(high + margin, high, world.bounds[1])])


def view_rim(sensor: Sensor, azimuths_deg: tuple[float, float] | None = None, steps: int = 12) -> Array:
    """Unit directions (4, steps, 3) in the sensor's frame along the bottom, left, top and right edge of its view."""
    (bottom, top), (right, left) = np.radians([sensor.vertical_fov_deg, azimuths_deg or sensor.horizontal_fov_deg])
    corners = np.array([[right, bottom], [left, bottom], [left, top], [right, top], [right, bottom]])
    across, up = np.linspace(corners[:-1], corners[1:], steps, axis=1).transpose(2, 0, 1)
    if sensor.model == "pinhole":
        up = np.arctan(np.tan(up) * np.cos(across))
    return np.stack([np.cos(up) * np.cos(across), np.cos(up) * np.sin(across), np.sin(up)], axis=-1)


def view_lines(sensor: Sensor, reach: float) -> list[Array]:
    """Polylines in the body frame round a sensor's view, out to its range or to `reach`."""
    rim = sensor.position + min(sensor.range[1], reach) * view_rim(sensor, steps=33) @ sensor.mount.T
    if sensor.sees_all_round:
        return [rim[0], rim[2], *(np.array([rim[0, i], sensor.position, rim[2, -1 - i]]) for i in range(0, 32, 8))]
    return [*rim, *(np.array([sensor.position, edge[0]]) for edge in rim)]


def mover_rims(crowd: Crowd, time: ArrayLike) -> Array:
    """Shape (movers, 2, points, 3): round the foot and the top of each, at one time or each at its own."""
    count, turn = len(crowd.walkers), np.linspace(0, 2 * np.pi, _RIM_POINTS)
    centres = crowd.centres(np.broadcast_to(time, count))[np.arange(count), np.arange(count)]
    rims = np.zeros((count, 2, _RIM_POINTS, 3))
    rims[..., :2] = centres[:, None, None] + np.multiply.outer(crowd.radii, np.c_[np.cos(turn), np.sin(turn)])[:, None]
    rims[:, 1, :, 2] = crowd.heights[:, None]
    return rims


def labelled_places(mission: Mission) -> tuple[Array, list[str]]:
    """The places of a mission, with a label for each. Of its steps, those that go somewhere have their numbers."""
    places = mission.places
    if not mission.steps:
        first = "" if math.dist(mission.start, mission.goal) < _SAME_PLACE else "start"
        return np.array(places), [first, *map(str, range(1, len(places) - 1)), "goal"]
    numbers = [number for number, step in enumerate(mission.steps, 1) if step.to is not None]
    return np.array([places[number] for number in (0, *numbers)]), ["start", *map(str, numbers)]


def headline(summary: dict[str, Any]) -> str:
    """The outcome in one line."""
    blind = "" if summary["blind_m"] is None else f"  ·  flown blind {summary['blind_m']:.2f} m"
    return (
        f"{summary['status']} after {summary['duration_s']:.1f} s and {summary['length_m']:.1f} m  ·  "
        f"clearance {summary['clearance_m']:.2f} m{blind}"
    )
