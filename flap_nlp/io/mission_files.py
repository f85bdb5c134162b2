"""A mission from a file of its own: the steps and zones of a scene file, or a ground station's .plan."""

import math
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import ArrayLike
from pydantic import ConfigDict, Field, ValidationError

from flap_nlp.config.base import Table
from flap_nlp.config.loading import read_tables
from flap_nlp.config.messages import explain, suggestion
from flap_nlp.config.scene import Mission, WorldSpec
from flap_nlp.config.steps import MAX_STEPS, MissionStep, OnFailure
from flap_nlp.config.zones import Polygon, Zone
from flap_nlp.errors import InputError
from flap_nlp.io.plans import read_plan


class MissionFile(NamedTuple):
    steps: tuple[MissionStep, ...]
    on_failure: OnFailure = "hold"
    keep_out: tuple[Zone, ...] = ()
    keep_in: tuple[Zone, ...] = ()


class _PartOfScene(Table):
    model_config = ConfigDict(extra="ignore")


class _Steps(_PartOfScene):
    steps: tuple[MissionStep, ...] = Field(min_length=1, max_length=MAX_STEPS)
    on_failure: OnFailure = "hold"


class _Zones(_PartOfScene):
    keep_out: tuple[Zone, ...] = ()
    keep_in: tuple[Zone, ...] = ()
    fence: Polygon | None = None


class _File(_PartOfScene):
    mission: _Steps
    world: _Zones = _Zones()


def is_plan(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".plan"


def read_mission(path: str | Path, home: ArrayLike = (0.0, 0.0, 0.0), east_deg: float = 0.0) -> MissionFile:
    """Read a mission. A .plan's home is put at `home`, and its east so many degrees from x toward y."""
    if is_plan(path):
        plan, yaw = read_plan(path), math.radians(east_deg)
        keep_out, keep_in = (tuple(zone.moved(yaw, home) for zone in zones) for zones in (plan.keep_out, plan.keep_in))
        return MissionFile(tuple(step.moved(yaw, home) for step in plan.steps), "hold", keep_out, keep_in)
    tables, _ = read_tables("scenes", path)
    _refuse_unknown_keys(path, tables, "mission", Mission)
    _refuse_unknown_keys(path, tables, "world", WorldSpec)
    try:
        file = _File.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, _File)}") from None
    fence = () if file.world.fence is None else (Zone(polygon=file.world.fence),)
    return MissionFile(file.mission.steps, file.mission.on_failure, file.world.keep_out, (*fence, *file.world.keep_in))


def _refuse_unknown_keys(path: str | Path, tables: dict[str, Any], name: str, model: type[Table]) -> None:
    """A scene's other keys are passed over, but a misspelt zone must not be."""
    for key in tables[name] if isinstance(tables.get(name), dict) else ():
        if key not in model.model_fields:
            raise InputError(f"{path}: {name}.{key}: unknown key; {suggestion(key, model.model_fields)}")
