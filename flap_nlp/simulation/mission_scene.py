"""A scene with the steps and zones of a mission file, for a rehearsal."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.config.loading import build_scene, read_tables
from flap_nlp.config.scene import MAX_TIME_LIMIT, Scene
from flap_nlp.io.mission_files import MissionFile, read_mission

ROOM = 10.0  # m of open field round a mission that is flown with no scene
_REPLACED = ("steps", "goal", "waypoints", "pass_radius", "goal_yaw_deg")


def scene_with_mission(name: str, file: Path, overrides: Sequence[str]) -> Scene:
    """Return a scene whose mission is a file's. A .plan's home is the scene's start, and its east is x."""
    tables, folder = read_tables("scenes", name)
    tables = {"name": Path(name).stem} | tables
    if isinstance(mission := tables.get("mission"), dict):
        tables["mission"] = {key: mission[key] for key in mission if key not in _REPLACED}
        tables["mission"]["steps"] = [{"do": "home"}]
    scene = build_scene(tables, overrides, source=name, folder=folder)  # for its start, and for its own faults
    return build_scene(_with(tables, read_mission(file, scene.mission.start)), overrides, source=name, folder=folder)


def field_for_mission(file: Path, overrides: Sequence[str]) -> Scene:
    """Return a flat, open field for a mission. The vehicle starts on it, at the origin."""
    world: dict[str, Any] = {"bounds": [[-ROOM] * 3, [ROOM] * 3]}
    start = {"start": [0, 0, 0], "on_ground": True, "time_limit": MAX_TIME_LIMIT, "steps": [{"do": "home"}]}
    tables = {"name": file.stem, "world": world, "mission": start}
    radius, mission = build_scene(tables, overrides, source=str(file)).vehicle.radius, read_mission(file)
    places = np.array([[0, 0, 0], *(step.to or (0, 0, step.height or 0) for step in mission.steps)])
    low, high = (places.min(axis=0) - ROOM).tolist(), (places.max(axis=0) + ROOM).tolist()
    world.update(bounds=[[*low[:2], -radius - 1], high], boxes=[{"min": low, "max": [*high[:2], -radius]}])
    return build_scene(_with(tables, mission), overrides, source=str(file))


def _with(tables: dict[str, Any], mission: MissionFile) -> dict[str, Any]:
    steps = [step.model_dump(exclude_defaults=True) for step in mission.steps]
    zones = {key: [*tables["world"].get(key, ()), *getattr(mission, key)] for key in ("keep_out", "keep_in")}
    choice = {} if mission.on_failure == "hold" else {"on_failure": mission.on_failure}
    return tables | {"world": tables["world"] | zones, "mission": tables["mission"] | {"steps": steps} | choice}
