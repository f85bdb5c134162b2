"""What each sensor can see, reduced to a few angles and distances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from flap_nlp.config.sensor import Sensor

LEAST_DIRECTED = 0.3  # the level length of a view's mean ray; with less, yaw hardly changes what it sees
GLANCE = 0.3  # rad that a vehicle can turn aside while it looks
OVERHEAD = 1.0  # rad; above this elevation, bearing hardly matters
_RAYS = 37, 19  # columns and rows that a view is sampled by

VIEW = np.dtype([(name, "f8") for name in ("low", "high", "near", "far", "half_width", "overhead")])
Views = Annotated[NDArray[Any], VIEW, 1]


@dataclass(frozen=True)
class FieldOfView:
    """What a sensor on a level vehicle that is free to yaw can see."""

    low: float  # rad, elevation
    high: float
    height: float  # rad, the elevations that it covers at once
    near: float  # m
    far: float
    bearing: float | None  # rad, where it looks in the body frame; None if yaw makes no difference
    half_width: float  # rad
    period: float  # s between frames


def field_of_view(sensor: Sensor) -> FieldOfView:
    across, up = np.linspace(*sensor.horizontal_fov_deg, _RAYS[0]), np.linspace(*sensor.vertical_fov_deg, _RAYS[1])
    azimuth, elevation = np.meshgrid(np.radians(across), np.radians(up))
    if sensor.model == "pinhole":
        elevation = np.arctan(np.tan(elevation) * np.cos(azimuth))
    level = np.cos(elevation)
    rays = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1) @ sensor.mount.T
    angles = np.arcsin(np.clip(rays[..., 2], -1, 1))
    low, high = float(angles.min()), float(angles.max())
    height, width = (math.radians(b - a) for a, b in (sensor.vertical_fov_deg, sensor.horizontal_fov_deg))
    x, y, _ = rays.mean(axis=(0, 1))
    bearing = math.atan2(y, x) if math.hypot(x, y) > LEAST_DIRECTED and not sensor.sees_all_round else None
    if abs(sensor.mount[2, 1]) > math.sqrt(0.5):  # rolled on its side
        height, width = width, height
    return FieldOfView(low, high, min(height, high - low), *sensor.range, bearing, width / 2, 1 / sensor.rate_hz)


def views_of(fovs: Sequence[FieldOfView], voxel: float) -> Views:
    """Return, as records for kernels, where a vehicle that turns a little can see a whole cell with each sensor."""
    rows = [(fov.low, fov.high, fov.near + voxel, fov.far - voxel, fov.half_width + GLANCE, OVERHEAD) for fov in fovs]
    return np.array(rows, VIEW)
