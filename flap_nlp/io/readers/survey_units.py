"""The units that a LAS file's coordinate system declares, through pyproj."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from flap_nlp.errors import import_extra
from flap_nlp.io.readers.contents import Declared

# GeoTIFF's keys.
_MODEL_TYPE, _GEODETIC_SYSTEM = 1024, 2048
_PROJECTED_SYSTEM, _LINEAR_UNIT, _LINEAR_UNIT_SIZE = 3072, 3076, 3077
_VERTICAL_SYSTEM, _VERTICAL_UNIT = 4096, 4099
_IN_DOUBLES = 34736  # where a key's value is, if not in the key
_GEOGRAPHIC, _GEOCENTRIC = 2, 3  # model types
_UNDEFINED, _USER_DEFINED = 0, 32767

_DEGREES = "Its x and y are degrees of longitude and latitude; project them to metres first."
_EARTH_CENTRED = "Its coordinates are Earth-centred, so z is not up; project them first."
_DEPTHS = "Its z is a depth, which grows downward; export it with heights."


@dataclass
class _Units:
    across: float | None = None  # m a unit of x and y
    height: float | None = None
    warnings: list[str] = field(default_factory=list)


def declared_by(records: Sequence[Any], prefers_text: bool) -> Declared:
    """From laspy's records. Heights are in the unit of x and y unless they have their own."""
    texts = [record.string for record in records if type(record).__name__ == "WktCoordinateSystemVlr"]
    doubles = [number.value for record in records for number in getattr(record, "doubles", [])]
    keys = {
        key.id: doubles[key.value_offset] if key.tiff_tag_location == _IN_DOUBLES else key.value_offset
        for record in records
        for key in getattr(record, "geo_keys", [])
        if key.tiff_tag_location == 0 or (key.tiff_tag_location == _IN_DOUBLES and key.value_offset < len(doubles))
    }
    texts = [text for text in texts if text.strip("\0 '\"")]
    if not (texts or keys):
        return Declared(up="z")
    pyproj = import_extra("pyproj", "formats", "Reading the units of a LAS or LAZ file")
    found = [_of_keys(pyproj, keys), *(_of_text(pyproj, text) for text in texts)]
    if prefers_text:
        found.reverse()
    across = [units.across for units in found if units.across]
    heights = [units.height for units in found if units.height]
    warnings = [warning for units in found for warning in units.warnings]
    if any(not math.isclose(unit, same[0], rel_tol=1e-3) for same in (across, heights) for unit in same):
        warnings.append(f"Its records disagree on the unit; the {'WKT' if prefers_text else 'GeoKeys'} count.")
    if heights and not across and not warnings:
        warnings.append("It declares a unit for its heights alone, so x and y are taken as metres.")
    level = across[0] if across else 1.0
    units = (level, level, heights[0] if heights else level) if across or heights else None
    return Declared(units, "z", tuple(dict.fromkeys(warnings)))


def _of_system(system: Any) -> _Units:
    units = _Units(warnings=[_DEGREES] * system.is_geographic + [_EARTH_CENTRED] * system.is_geocentric)
    for axis in system.axis_info:
        if axis.direction in ("up", "down"):
            units.height = axis.unit_conversion_factor
            units.warnings += [_DEPTHS] * (axis.direction == "down")
        elif not system.is_geographic:
            units.across = axis.unit_conversion_factor
    return units


def _of_text(pyproj: Any, text: str) -> _Units:
    try:
        return _of_system(pyproj.CRS.from_wkt(text.strip("\0 ")))
    except pyproj.exceptions.CRSError:
        foot = re.search(r'UNIT\["[^"]*(?:foot|feet)[^"]*", ?(0\.3048[0-9]*)', text, re.IGNORECASE)
        outcome = "it names feet, which are taken for every axis" if foot else "it gives no unit"
        return _Units(
            float(foot[1]) if foot else None, warnings=[f"Its coordinate system is not valid WKT; {outcome}."]
        )


def _of_keys(pyproj: Any, keys: dict[int, Any]) -> _Units:
    """A key for a unit counts before the unit of an EPSG system."""

    def system(key: int) -> _Units:
        code = keys.get(key, _UNDEFINED)
        if code in (_UNDEFINED, _USER_DEFINED):
            return _Units()
        try:
            return _of_system(pyproj.CRS.from_epsg(code))
        except pyproj.exceptions.CRSError:
            return _Units(warnings=[f"Its coordinate system, EPSG:{code}, is not known."])

    known = pyproj.database.get_units_map("EPSG", "linear").values()
    lengths = {int(unit.code): unit.conv_factor for unit in known}
    size, model = keys.get(_LINEAR_UNIT_SIZE, 0), keys.get(_MODEL_TYPE)
    if across := lengths.get(keys.get(_LINEAR_UNIT, _UNDEFINED), size if 0 < size < math.inf else None):
        level = _Units(across, system(_PROJECTED_SYSTEM).height)
    elif model in (_GEOGRAPHIC, _GEOCENTRIC) and _PROJECTED_SYSTEM not in keys:
        level = _Units(warnings=[_DEGREES if model == _GEOGRAPHIC else _EARTH_CENTRED])
    else:
        level = system(_PROJECTED_SYSTEM if model or _PROJECTED_SYSTEM in keys else _GEODETIC_SYSTEM)
    vertical = system(_VERTICAL_SYSTEM)  # older files put a datum's code here, which says nothing of the unit
    height = lengths.get(keys.get(_VERTICAL_UNIT, _UNDEFINED)) or vertical.height or level.height
    return _Units(level.across, height, level.warnings + [_DEPTHS] * (_DEPTHS in vertical.warnings))
