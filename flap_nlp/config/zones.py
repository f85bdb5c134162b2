"""Zones: upright prisms and cylinders that the vehicle must keep out of, or stay within."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator, Field, model_validator
from typing_extensions import Self

from flap_nlp.config.base import MAX_COORDINATE, Coordinate, Positive, Table

MAX_ZONES, MAX_CORNERS = 100, 500  # at one time, and in one polygon
_RIM_POINTS, _BARS = 48, 8  # in the drawing of a circle
Corner = tuple[Coordinate, Coordinate]


def _simple(corners: tuple[Corner, ...]) -> tuple[Corner, ...]:
    """Return a polygon's corners with none repeated. It must enclose an area, and its sides must not cross."""
    corners = tuple(corner for index, corner in enumerate(corners) if corner != corners[index - 1])
    if not 3 <= len(corners) <= MAX_CORNERS:
        raise ValueError(f"a polygon needs 3 to {MAX_CORNERS} different corners, not {len(corners)}")
    starts = np.subtract(corners, corners[0]) @ [1, 1j]
    sides = np.roll(starts, -1) - starts
    leftward = (sides.conj()[:, None] * (starts - starts[:, None])).imag  # of each corner, from each side
    straddles = leftward * np.roll(leftward, -1, axis=1) < -1e-12
    if len(crossings := np.argwhere(straddles & straddles.T)):
        first, second = (list(corners[index]) for index in crossings[0])
        raise ValueError(f"the sides that begin at {first} and {second} cross: give the corners in order round it")
    if np.abs(leftward).max() < 1e-9:
        raise ValueError("the corners lie on one line")
    return corners


Polygon = Annotated[tuple[Corner, ...], AfterValidator(_simple)]


class Zone(Table):
    """A `polygon`, or a circle of a `centre` and a `radius`, between two `heights`. No sensor sees it."""

    polygon: Polygon | None = Field(None, description="m. Its x, y corners, in order round it.")
    centre: Corner | None = Field(None, description="m. The x and y of a circle's centre.")
    radius: Positive | None = Field(None, le=MAX_COORDINATE, description="m. The circle's radius.")
    heights: tuple[Coordinate, Coordinate] | None = Field(None, description="m. Lowest and highest z. All, if unset.")

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        is_circle = self.polygon is None
        if (self.centre is not None) != is_circle or (self.radius is not None) != is_circle:
            raise ValueError("a zone has either a polygon, or a centre and a radius")
        if self.heights is not None and self.heights[0] >= self.heights[1]:
            raise ValueError(f"heights: the lowest comes first, but they run {list(self.heights)}")
        return self

    @property
    def corners(self) -> Sequence[Corner]:
        """A polygon's corners, or a circle's centre alone."""
        return self.polygon or [self.centre or (0.0, 0.0)]

    def cage(self, low: float, high: float) -> NDArray[np.float64]:
        """Internal: return the (n, 2, 3) ends of lines that draw the zone between two heights: its rims and bars."""
        turns = np.linspace(0, 2 * np.pi, _RIM_POINTS, endpoint=False)
        rim = np.array(self.polygon or self.corners[0] + (self.radius or 0.0) * np.c_[np.cos(turns), np.sin(turns)])
        foot, top = (np.insert(rim, 2, z, axis=1) for z in np.clip(self.heights or (low, high), low, high))
        bars = np.stack([foot, top], axis=1)[:: 1 if self.polygon else _RIM_POINTS // _BARS]
        return np.concatenate([*(np.stack([ring, np.roll(ring, 1, axis=0)], axis=1) for ring in (foot, top)), bars])

    def moved(self, yaw: float, offset: ArrayLike) -> "Zone":
        """Return the zone turned by `yaw` radians about the origin, and then shifted by `offset` metres."""
        x, y, z = np.asarray(offset, float).tolist()
        turned = np.asarray(self.corners) @ [1, 1j] * np.exp(1j * yaw) + complex(x, y)
        corners = tuple((corner.real, corner.imag) for corner in turned.tolist())
        heights = self.heights and (self.heights[0] + z, self.heights[1] + z)
        shape = {"polygon": corners} if self.polygon else {"centre": corners[0]}
        return self.model_copy(update={**shape, "heights": heights})
