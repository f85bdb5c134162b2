"""Scenes, vehicles and sensors from TOML files, bundled presets and `KEY=VALUE` overrides."""

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomli
from pydantic import ValidationError

from flap_nlp.config.base import Table
from flap_nlp.config.messages import explain, suggestion
from flap_nlp.config.odometry import Odometry
from flap_nlp.config.scene import SCENE_FORMAT, Mission, Scene, WorldSpec
from flap_nlp.config.sensor import Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.toml_files import read_versioned
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.errors import InputError
from flap_nlp.files import bundled

MAX_FILE_BYTES = 16 * 2**20
DEFAULT_SENSOR = "gemini-335"
_NAMED_SETTINGS = ("weights", "parameters")  # tables of the planner's
_TABLES = ("world", "mission", "vehicle", "sensors", "planner", "airframe", "odometry")
_NODE_TABLES = ("ros", "watchdog")  # which only `flap-nlp ros` reads, so that one file serves it and the simulator
_OWNERS: dict[str, type[Table]] = {  # of the keys that are taken for the planner's by mistake
    "vehicle": Vehicle,
    "sensors": Sensor,
    "mission": Mission,
    "world": WorldSpec,
    "odometry": Odometry,
}

Model = TypeVar("Model", bound=Table)


def bundled_files(kind: str) -> dict[str, Path]:
    """Return the bundled files of one `kind` by name: "scenes", "sensors" or "vehicles"."""
    return {path.stem: path for path in sorted((bundled("models") / kind).glob("*.toml"), key=lambda path: path.stem)}


def load_scene(name_or_path: str | Path, overrides: Iterable[str] = ()) -> Scene:
    """Return the scene in a file, or a bundled scene: `name_or_path` is either.

    `build_scene` describes the `overrides`. Raises `InputError`, with the file and the key, if the scene is refused.
    """
    path = _find("scenes", str(name_or_path), Path())
    source = str(name_or_path)
    return build_scene({"name": path.stem} | _read(path), overrides, source=source, folder=path.parent)


def load_sensor(name_or_path: str | Path) -> Sensor:
    """Return a bundled sensor, or the one in a file of a sensor's keys: `name_or_path` is either.

    Raises `InputError` if there is none, or a key is refused.
    """
    return _validate(Sensor, _read(_find("sensors", str(name_or_path), Path())), str(name_or_path))


def load_vehicle(name_or_path: str | Path) -> Vehicle:
    """Return a bundled vehicle, or the one in a file of a vehicle's keys: `name_or_path` is either.

    Raises `InputError` if there is none, or a key is refused.
    """
    return _validate(Vehicle, _read(_find("vehicles", str(name_or_path), Path())), str(name_or_path))


def read_tables(kind: str, name_or_path: str | Path) -> tuple[dict[str, Any], Path]:
    """The unchecked tables of a file, or of a bundled one of that kind by its name, and the folder that it is in."""
    path = _find(kind, str(name_or_path), Path())
    return _read(path), path.parent


def build_scene(
    tables: Mapping[str, Any], overrides: Iterable[str] = (), *, source: str = "scene", folder: Path = Path()
) -> Scene:
    """Return the scene that a scene file's `tables` describe. Paths are relative to `folder`.

    Each of `overrides` is `KEY=VALUE`. A bare key, `weights.NAME` or `parameters.NAME` belongs to the planner. Any
    other key starts with its table: `vehicle.max_speed=2`, `sensors.range_noise=0.02` for every sensor,
    `sensors.0.rate_hz=10` for one. Raises `InputError`, which names `source` and the key, if the scene is refused.
    """
    data = copy.deepcopy({key: table for key, table in tables.items() if key not in _NODE_TABLES})
    data.setdefault("sensors", [{"preset": DEFAULT_SENSOR}])
    if isinstance(data["sensors"], dict):  # [sensors] where [[sensors]] was meant
        data["sensors"] = [data["sensors"]]
    overrides = list(overrides)
    for override in overrides:
        _override(data, override)
    label = f"{source} with {' '.join(overrides)}" if overrides else source
    if "vehicle" in data:
        data["vehicle"] = _with_preset(data["vehicle"], "vehicles", folder, f"{label}: vehicle")
    if isinstance(data["sensors"], list):
        data["sensors"] = [
            _with_preset(sensor, "sensors", folder, f"{label}: sensors[{index}]")
            for index, sensor in enumerate(data["sensors"])
        ]
    for name, key in (("world", "file"), ("mission", "prior_map")):
        if isinstance(table := data.get(name), dict) and isinstance(table.get(key), str):
            if (found := _locate(table[key], folder)) is None:
                raise InputError(f"{label}: {name}.{key}: there is no file {str(folder / table[key])!r}")
            table[key] = found.resolve()
    return _validate(Scene, data | {"source": source}, label)


def _validate(model: type[Model], data: Mapping[str, Any], label: str) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{label}: {explain(error, model)}") from None


def _locate(name: str, folder: Path) -> Path | None:
    """The file, also if its path was written on Windows: with backslashes, or in another letter case."""
    if os.path.isfile(folder / name):
        return folder / name
    path = Path()
    for part in (folder / name.replace("\\", "/")).parts:
        if not os.path.exists(path / part) and os.path.isdir(path) and os.access(path, os.R_OK):
            alike = [entry for entry in os.listdir(path) if entry.casefold() == part.casefold()]
            part = alike[0] if len(alike) == 1 else part
        path /= part
    return path if os.path.isfile(path) else None


def _find(kind: str, name: str, folder: Path) -> Path:
    names = bundled_files(kind)
    if name in names:  # whatever lies in the folder; a file of that name is given as ./NAME
        return names[name]
    if path := _locate(name, folder) or names.get(name.lower()):
        return path
    if os.path.isdir(folder / name):
        raise InputError(f"{name}: is a folder, not a TOML file")
    if Path(name).suffix or len(Path(name).parts) > 1:
        raise InputError(f"{name}: there is no such file")
    raise InputError(f"{name}: is neither a file nor one of the bundled {kind}; {suggestion(name, names)}")


def _read(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: is over {MAX_FILE_BYTES >> 20} MB; put large geometry in world.file")
    return read_versioned(path, SCENE_FORMAT)


def _with_preset(table: Any, kind: str, folder: Path, label: str) -> Any:
    if not isinstance(table, dict) or "preset" not in table:
        return table
    name = table.pop("preset")
    if not isinstance(name, str):
        raise InputError(f"{label}.preset: must be a name in quotes, not {name!r}")
    try:
        return _read(_find(kind, name, folder)) | table
    except InputError as error:
        raise InputError(f"{label}.preset: {error}") from None


def _override(data: dict[str, Any], override: str) -> None:
    key, equals, text = (part.strip() for part in override.partition("="))
    parts = key.split(".")
    if not equals or not all(parts):
        raise InputError(f"{override}: a setting is written KEY=VALUE")
    try:
        value = tomli.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = _loose_value(text)
    if (len(parts) == 1 and parts[0] not in _TABLES) or parts[0] in _NAMED_SETTINGS:
        for table, model in _OWNERS.items():
            if key in model.model_fields and key not in Settings.model_fields:
                raise InputError(f"{override}: the planner has no such setting; did you mean {table}.{key}?")
        parts.insert(0, "planner")
    if parts[0] not in _TABLES:
        raise InputError(
            f"{override}: there is no table {parts[0]}; {suggestion(parts[0], [*_TABLES, *_NAMED_SETTINGS])}"
        )
    _assign(data, parts, value, override)


def _loose_value(text: str) -> Any:
    """What a shell user types that is not TOML: a bare word, `True`, `.5`, or numbers with no brackets."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]


def _assign(holder: Any, parts: list[str], value: Any, override: str) -> None:
    head, rest = parts[0], parts[1:]
    if isinstance(holder, list) and not head.isdecimal():
        for item in holder:
            _assign(item, parts, value, override)
    elif isinstance(holder, list):
        if len(head) > 9 or int(head) >= len(holder):
            raise InputError(f"{override}: there is no item {head} among {len(holder)}, counted from 0")
        if rest:
            _assign(holder[int(head)], rest, value, override)
        else:
            holder[int(head)] = value
    elif not isinstance(holder, dict):
        raise InputError(f"{override}: {head} is not the key of a table")
    elif rest:
        _assign(holder.setdefault(head, {}), rest, value, override)
    else:
        if head == "preset" and override.lstrip().startswith(("vehicle.", "sensors.")):
            holder.clear()  # or the keys that the file spells out would hide the preset
        holder[head] = value
