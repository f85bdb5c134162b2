"""A scene round a world file that has none."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.config import Scene, build_scene
from flap_nlp.config.scene import MAX_COORDINATE
from flap_nlp.simulation.world import World, free_radius

_ROOM = 1.0  # m beside and above the body at each place of the mission
_ROOM_BELOW = 0.3  # m
_SKY = 2.0  # m above the geometry, beyond the body's height, in which to cross its top and to look over it


def scene_round(
    file: Path, start: Sequence[float], goal: Sequence[float], overrides: Sequence[str] = ()
) -> tuple[Scene, World]:
    """Fly from `start` to `goal` in a mesh or a cloud, facing the goal at first.

    The bounds hold the geometry, the mission and some sky. The known ball is as much of five body radii as is free.
    The overrides may replace any of this.
    """
    heading = math.degrees(math.atan2(goal[1] - start[1], goal[0] - start[0]))
    mission: dict[str, Any] = {"start": list(start), "goal": list(goal), "known_radius": 50}
    mission["start_yaw_deg"] = heading if math.isfinite(heading) else 0.0
    space: dict[str, Any] = {"file": str(file), "bounds": [[-MAX_COORDINATE] * 3, [MAX_COORDINATE] * 3]}
    tables = {"name": file.stem, "world": space, "mission": mission}
    draft = build_scene(tables, overrides, source=str(file))
    world, radius = World(draft.world), draft.vehicle.radius
    assert world.extent is not None
    places = np.array([draft.mission.start, draft.mission.goal, *draft.mission.waypoints])
    low = np.minimum(world.extent[0], places.min(axis=0) - radius - [_ROOM, _ROOM, _ROOM_BELOW])
    high = np.maximum(world.extent[1] + np.array([0, 0, 2 * radius + _SKY]), places.max(axis=0) + radius + _ROOM)
    space["bounds"] = np.clip([low, high], -MAX_COORDINATE, MAX_COORDINATE).tolist()
    free = free_radius(draft, world)
    mission["known_radius"] = max(min(free, max(5 * radius, 1.0), 50), radius)
    scene = build_scene(tables, overrides, source=str(file))
    return scene, world.with_bounds(scene.world)
