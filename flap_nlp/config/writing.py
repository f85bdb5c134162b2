"""A scene as the text of a scene file."""

import json
from collections.abc import Sequence
from typing import Any

from flap_nlp.config.scene import SCENE_FORMAT, Scene

# Keys that the first release does not know are left out while they are off, so that it opens the file too.
_LATER_KEYS = {"on_ground", "stay_until", "silence_range", "stereo_noise", "returns_only", "frame_delay"}
_LATER_KEYS |= {"rain_share", "skewed", "blackout", "frozen", "on_failure"}
_OFF = (0, [0, 0], "hold")


def scene_toml(scene: Scene, comments: Sequence[str] = ()) -> str:
    """Every key of the mission, vehicle and sensors is spelled out, so that a reader needs no presets."""
    tables = scene.model_dump(mode="json", by_alias=True, exclude_none=True)
    given = scene.model_dump(mode="json", by_alias=True, exclude_none=True, exclude_unset=True)
    if scene.mission.steps:
        del tables["mission"]["goal"]
        tables["mission"]["steps"] = given["mission"]["steps"]
    sections = [
        ("[world]", given["world"]),
        ("[mission]", tables["mission"]),
        ("[vehicle]", tables["vehicle"]),
        *(("[[sensors]]", sensor) for sensor in tables["sensors"]),
        ("[planner]", given.get("planner")),
        ("[airframe]", given.get("airframe")),
        ("[odometry]", given.get("odometry")),
    ]
    lines = [f"# {line}" for comment in comments for line in comment.splitlines()] + [f"format = {SCENE_FORMAT}"]
    for header, table in sections:
        if table:
            keys = [key for key, value in table.items() if value != [] and not (key in _LATER_KEYS and value in _OFF)]
            lines += ["", header, *(f"{key} = {_value(table[key])}" for key in keys)]
    return "\n".join(lines) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{key if key.isidentifier() else _value(key)} = {_value(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return "[\n" + "".join(f"  {_value(item)},\n" for item in value) + "]"
    return json.dumps(value, ensure_ascii=False)
