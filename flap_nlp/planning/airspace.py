"""What the planner is told of its surroundings: the bounds, the fences, the keep-out zones and a prior map."""

from collections.abc import Mapping, Sequence, Sized
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from flap_nlp.config.messages import explain
from flap_nlp.config.scene import PriorFile
from flap_nlp.config.steps import MissionStep
from flap_nlp.config.zones import MAX_ZONES, Zone
from flap_nlp.errors import InputError
from flap_nlp.io.prior_map import obstacle_points
from flap_nlp.mapping.occupancy import NO_PRIOR, OccupancyMap
from flap_nlp.mapping.prior import prior_of
from flap_nlp.mapping.space import Space
from flap_nlp.mapping.zones import NO_PRISMS, prisms_of, zone_rooms
from flap_nlp.planning.inputs import finite_array, require_inside
from flap_nlp.trajectory import Array

MOST_CORNERS = 1000  # of all zones together

ZoneLike = Zone | Mapping[str, Any]
PriorLike = str | Path | PriorFile | ArrayLike  # a file, or (n, 3) points on obstacles


class Airspace:
    """The limits that the planner is told of, for a body of `radius`. The zones can change."""

    def __init__(self, bounds: Array, radius: float) -> None:
        self.bounds = bounds
        self._radius = radius
        self._prisms = NO_PRISMS
        self._prior = NO_PRIOR
        self._changed_at: int | None = 0  # the map's revision; None until the next view

    def set_zones(self, keep_out: Sequence[Zone], keep_in: Sequence[Zone]) -> None:
        """Replace all zones, or raise `InputError` if they are too many."""
        prisms = prisms_of(keep_out, keep_in)
        if len(prisms.shapes) > MAX_ZONES or len(prisms.corners) > MOST_CORNERS:
            raise InputError(f"there may be {MAX_ZONES} zones with {MOST_CORNERS:,} corners in all, and no more")
        if not all(map(np.array_equal, prisms, self._prisms)):
            self._prisms = prisms
            self._changed_at = None

    def read_prior(self, prior: PriorLike, voxel: float) -> None:
        if isinstance(prior, str | Path):
            prior = PriorFile(file=Path(prior))
        if isinstance(prior, PriorFile):
            points = obstacle_points(prior, voxel, self.bounds)
        else:
            points = finite_array(prior, "prior_map", (len(prior) if isinstance(prior, Sized) else 0, 3))
        self._prior = prior_of(points, voxel, self.bounds)

    def view(self, occupancy: OccupancyMap) -> Space:
        """Return a view of a map with all this in it. What a search measured before the zones changed is stale."""
        space = occupancy.view(self.bounds)
        if self._changed_at is None:
            self._changed_at = space.revision
        return space._replace(zones=self._prisms, prior=self._prior, forgot_at=max(space.forgot_at, self._changed_at))

    def is_in_breach(self, place: Array) -> bool:
        """Whether part of the body would be in a keep-out zone, or outside a fence."""
        return len(self._prisms.shapes) > 0 and bool(zone_rooms(self._prisms, np.array([place]))[0] < self._radius)

    def require(self, place: Array, name: str) -> None:
        """Raise `InputError` with a place's name unless the body may be there."""
        require_inside(place, name, self.bounds, self._radius)
        if self.is_in_breach(place):
            raise InputError(f"{name} {place.tolist()} puts the body in a keep-out zone, or outside a fence")

    def require_steps(self, steps: Sequence[MissionStep]) -> None:
        for number, step in enumerate(steps, 1):
            if step.to is not None:
                self.require(np.array(step.to), f"step {number}'s place")


def checked_zones(zones: Sequence[ZoneLike], name: str) -> tuple[Zone, ...]:
    """Return zones that may be given as tables of their keys, or raise `InputError`."""
    if isinstance(zones, str) or not isinstance(zones, Sequence):
        raise InputError(f"{name} must be a list of zones")
    try:
        return tuple(map(Zone.model_validate, zones))
    except ValidationError as error:
        raise InputError(f"{name}: {explain(error, Zone)}") from None
