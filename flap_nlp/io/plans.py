"""QGroundControl's .plan files, as a mission with its fence."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from flap_nlp.config.steps import MissionStep
from flap_nlp.config.zones import Zone
from flap_nlp.errors import InputError
from flap_nlp.io import mission_items
from flap_nlp.io.geodesy import Place, checked_place
from flap_nlp.io.mission_items import Item, steps_of, zones_of

__all__ = ["GroundStationPlan", "read_plan"]

MAX_PLAN_BYTES = 16 * 2**20
_PLAN_VERSION, _FENCE_VERSION = 1, 2
_ARDUPILOT = 3  # of MAV_AUTOPILOT
_VALUES = 7  # of an item


class GroundStationPlan(NamedTuple):
    """A mission and its fence, in metres east, north and up of `home`."""

    steps: list[MissionStep]  # for `start_mission`
    keep_out: list[Zone]  # for `set_zones`
    keep_in: list[Zone]  # the vehicle stays within every one
    home: Place


def read_plan(path: str | Path) -> GroundStationPlan:
    """Return the mission and the fences in QGroundControl's .plan file at `path`.

    A file that cannot be read, or an item that the planner cannot fly, raises `InputError`, which names it.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_PLAN_BYTES + 1)
        if len(data) > MAX_PLAN_BYTES:
            raise InputError(f"is over {MAX_PLAN_BYTES >> 20} MB")
        return _plan(json.loads(data))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: is not a plan in JSON: {error!s:.200}") from None


def _plan(plan: Any) -> GroundStationPlan:
    if not isinstance(plan, dict) or plan.get("fileType") != "Plan":
        raise InputError('is no plan of QGroundControl\'s, whose fileType is "Plan"')
    if plan.get("version", _PLAN_VERSION) != _PLAN_VERSION:
        raise InputError(f"has the version {plan['version']!r:.20}, and only {_PLAN_VERSION} is known")
    mission = _part(plan, "mission", dict)
    home = checked_place(_numbers(mission, "plannedHomePosition", 3), "plannedHomePosition")
    items = [item for entry in _part(mission, "items", list) for item in _items(entry)]
    steps = steps_of(items, home, is_px4=mission.get("firmwareType") != _ARDUPILOT)
    fence = list(_fence_items(_part(plan, "geoFence", dict))) if plan.get("geoFence") else []
    return GroundStationPlan(steps, *zones_of(fence, home), home)


def _items(entry: Any) -> Iterator[Item]:
    """Yield an entry's items. A survey or a corridor scan holds its own; any other pattern is only an outline."""
    if _part(entry, "type", str) == "SimpleItem":
        yield _simple_item(entry)
    elif "TransectStyleComplexItem" in entry:
        if not (inner := _part(_part(entry, "TransectStyleComplexItem", dict), "Items", list)):
            raise InputError("a survey has no waypoints yet: open the plan in QGroundControl, and save it again")
        yield from map(_simple_item, inner)
    else:
        name = entry.get("complexItemType", entry["type"])
        raise InputError(f"the pattern {name!r:.50} cannot be flown, as the file does not hold its waypoints")


def _simple_item(entry: Any) -> Item:
    command, frame = _part(entry, "command", int), _part(entry, "frame", int)
    if "coordinate" in entry:  # as older versions wrote it
        values = _numbers(entry, "params", 4) + _numbers(entry, "coordinate", 3)
    else:
        values = _numbers(entry, "params", _VALUES)
    return Item(command, frame, tuple(values[:4]), values[4], values[5], values[6], bool(entry.get("autoContinue", 1)))


def _fence_items(fence: dict[str, Any]) -> Iterator[Item]:
    def item(command: int, size: float, place: list[float]) -> Item:
        return Item(command, 0, (size, 0.0, 0.0, 0.0), place[0], place[1], 0.0)

    if fence.get("polygon") or (fence.get("version", _FENCE_VERSION) != _FENCE_VERSION and "polygon" not in fence):
        raise InputError(f"geoFence is not of version {_FENCE_VERSION}: save the plan again in QGroundControl")
    fence = {"polygons": [], "circles": []} | fence
    for shape in _part(fence, "polygons", list):
        command = mission_items.POLYGON_IN if _part(shape, "inclusion", bool) else mission_items.POLYGON_OUT
        if not (corners := _part(shape, "polygon", list)):
            raise InputError("a polygon of the fence has no corners")
        yield from (item(command, len(corners), _numbers({"a corner": each}, "a corner", 2)) for each in corners)
    for shape in _part(fence, "circles", list):
        circle = _part(shape, "circle", dict)
        command = mission_items.CIRCLE_IN if _part(shape, "inclusion", bool) else mission_items.CIRCLE_OUT
        command = mission_items.HOME_CIRCLE if shape.get("homeCentered") else command
        yield item(command, float(_part(circle, "radius", (int, float))), _numbers(circle, "center", 2))


def _part(holder: Any, key: str, kind: type | tuple[type, ...]) -> Any:
    if not isinstance(holder, dict) or key not in holder:
        raise InputError(f"{key} is missing from {json.dumps(holder):.80}")
    if not isinstance(holder[key], kind):
        raise InputError(f"{key} cannot be {json.dumps(holder[key]):.80}")
    return holder[key]


def _numbers(holder: Any, key: str, count: int) -> list[float]:
    """Return a list of so many numbers, with NaN for null."""
    values = _part(holder, key, list)
    if len(values) != count or not all(each is None or isinstance(each, int | float) for each in values):
        raise InputError(f"{key} must be {count} numbers, not {json.dumps(values):.80}")
    return [math.nan if each is None else float(each) for each in values]
