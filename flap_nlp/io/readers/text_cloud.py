"""Point clouds as text: `.xyz`, `.csv`, `.tsv`, `.txt`, `.pts` and `.asc`.

Values are separated by spaces, tabs, commas, semicolons or `|`. There may be titles, comments (`#`, `//` or `%`),
quotes and decimal commas. A point with an empty coordinate, or one such as `n/a`, is skipped and counted.

A row of names picks the columns: `x`, `y` and `z`, or `easting`, `northing` and `elevation`. With no names, the first
three columns of numbers are used. A unit may stand in the names (`X [ft]` or `z_mm`), in a row under them, or in a line
such as `# Units: feet`. A file is refused if its columns are latitude and longitude, if it is unclear which they are,
or if a comma could mark either decimals or thousands.
"""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import Contents, Declared, left_out, quoted
from flap_nlp.io.readers.rows import Layout, is_comment, is_gap, read_rows
from flap_nlp.io.readers.text_records import Records
from flap_nlp.io.readers.text_units import declared_in_header, is_unit
from flap_nlp.text import open_text

_SAMPLE_LINES = 1000
_SEPARATORS = (";", "\t", "|", ",", None)
_AXIS_NAMES = (
    ("x", "east", "easting", "points0"),
    ("y", "north", "northing", "points1"),
    ("z", "up", "height", "elevation", "elev", "altitude", "points2"),
)
_BRACKETS = re.compile(r"\s*(?:\(([^()]{0,30})\)|\[([^\[\]]{0,30})\])")
_MARK = "\x01"  # stands between a name and what followed it in brackets
_FIX = "put a row of column names above the points, with x, y and z among them"


class _Columns(NamedTuple):
    width: int  # values in a row
    places: list[int]  # of x, y and z
    units: list[str]  # as their names give them, or empty


class _Table(NamedTuple):
    first: int  # lines above the first point
    layout: Layout
    columns: _Columns
    declared: Declared


def declared_in_text_cloud(path: Path) -> Declared:
    return _table(path).declared


def read_text_cloud(path: Path) -> Contents:
    """The columns named x, y and z, or with no names the first three that hold numbers."""
    table = _table(path)
    with open_text(path) as text:
        lines = Records(path, text)
        lines.take(table.first)
        points = read_rows(lines, table.columns.width, table.columns.places, table.layout)
    if lines.claimed > len(points):
        raise InputError(f"{path}: is cut short: it claims {lines.claimed:,} points and holds {len(points):,}")
    warnings = left_out(int(np.isnan(points).any(axis=1).sum()), "points that lack a coordinate")
    if lines.doubtful:
        warnings += (f"Line {lines.doubtful} looks like a point, but is inside a quoted value and read as its text.",)
    return Contents("text", points, warnings=warnings).declaring(table.declared)


def _table(path: Path) -> _Table:
    with open_text(path) as text:
        sample = Records(path, text).take(_SAMPLE_LINES)
    first, layout = _first_row(path, sample)
    above = [line.strip() for line in sample[:first] if line.strip(" \t;,|")]
    lines = [line for line in sample[first:] if (words := layout.split(line)) and not is_comment(words[0])]
    rows = [layout.split(line) for line in lines]
    room = lines[0].count(layout.separator) + 1 if layout.separator else 0  # its last values may be empty
    width = max(len(words) for words in rows if len(words) <= max(room, len(rows[0])))
    columns = _named_columns(path, above, width, layout) or _unnamed_columns(path, above, rows, width, layout)
    layout = replace(layout, decimal_comma=_has_decimal_commas(path, rows, columns.places, layout), has_gaps=True)
    return _Table(first, layout, columns, declared_in_header(columns.units, above))


def _numbers(line: str, layout: Layout) -> list[bool]:
    return [layout.number(word) is not None for word in layout.split(line)]


def _fits(line: str, numbers: list[bool], layout: Layout) -> bool:
    """Whether a line has a number or a gap wherever a point has a number, and is as long."""
    words = layout.split(line)
    if layout.separator and line.count(layout.separator) >= len(numbers) - 1:
        words += [""] * (len(numbers) - len(words))
    fits = (is_gap(word) or layout.number(word) is not None for word, kept in zip(words, numbers, strict=False) if kept)
    return len(words) >= len(numbers) and all(fits)


def _first_row(path: Path, sample: list[str]) -> tuple[int, Layout]:
    """The first line that is a point and not a title, and how it is written."""
    lines = [(index, line) for index, line in enumerate(sample) if line.strip(" \t;,|") and not is_comment(line)]
    layouts = [Layout(separator, decimal_comma=True) for separator in _SEPARATORS]
    spoiled, found = [], None
    for place, ((index, line), (_, following)) in enumerate(pairwise(lines + lines[-1:])):
        if layout := next((layout for layout in layouts if _is_row(line, following, layout)), None):
            while place and _fits(lines[place - 1][1], _numbers(line, layout), layout):  # points with gaps
                place -= 1
            found = lines[place][0], layout
            spoiled += [at for at, above in lines[:place][-1:] if _is_spoiled_row(above, line, layouts)]
            break
        if _is_spoiled_row(line, following, layouts):
            spoiled.append(index)
    if spoiled and not (found and found[0] <= min(spoiled)):
        index = min(spoiled)
        raise InputError(f"{path}: line {index + 1} is not three plain numbers or more: {quoted(sample[index])}")
    if not found:
        seen = f"; it starts {quoted(lines[0][1])}" if lines else ""
        raise InputError(f"{path}: has no row of three numbers in its first {_SAMPLE_LINES} lines{seen}")
    return found


def _is_row(line: str, following: str, layout: Layout) -> bool:
    """A line that does not start with three numbers is a point only if the next is laid out like it."""
    numbers, below = _numbers(line, layout), _numbers(following, layout)
    if sum(numbers) < 3 or all(numbers[:3]):
        return sum(numbers) >= 3
    has_more = len(below) > len(numbers) or any(theirs > ours for ours, theirs in zip(numbers, below, strict=False))
    return _fits(following, numbers, layout) and not has_more


def _is_spoiled_row(line: str, following: str, layouts: list[Layout]) -> bool:
    """Whether a line that is not a point was meant as one, so that it must not pass for a title."""
    if re.fullmatch(r"(?:[-+0-9.,'\"]+[;|\t ]+){2,}[-+0-9.,'\"]+", line.strip()[:200]):  # such as 1,234.5
        return True
    for layout in layouts:
        numbers, below = _numbers(line, layout), _numbers(following, layout)
        if numbers[:2] == [True, True] or (len(numbers) == len(below) and sum(numbers) + 1 >= sum(below) >= 3):
            return True
    return False


def _name_and_unit(label: str) -> tuple[str, str]:
    """`X [m]`, `position.x` and `x_m` are all x."""
    name, _, unit = re.sub(r"\s*[(\[].*", "", label.lower()).replace("points:", "points").partition(_MARK)
    if not unit and (suffixed := re.fullmatch(r"(.+?)(?: in |[_ /])([a-z]+)", name[:100])) and is_unit(suffixed[2]):
        name, unit = suffixed.groups()
    return re.sub(r"^(field|pos|position|point|points|coord)[._ ]", "", name).strip(), unit


def _named_columns(path: Path, above: list[str], width: int, layout: Layout) -> _Columns | None:
    for line in reversed(above):
        marked = _BRACKETS.sub(
            lambda found: _MARK + re.sub(r"\W", "", found[1] or found[2] or ""), line[:10_000].lstrip("#/%")
        )
        for splitter in (layout, *map(Layout, _SEPARATORS)):
            labels = [_name_and_unit(label) for label in splitter.split(marked)]
            names = [name for name, _ in labels]
            found = [next((names.index(name) for name in known if name in names), -1) for known in _AXIS_NAMES]
            if {"lat", "latitude"} & set(names) and {"lon", "long", "longitude"} & set(names) and -1 in found:
                raise InputError(f"{path}: holds latitudes and longitudes; project them to metres first")
            if -1 in found or (line is not above[-1] and len(names) != width):
                continue
            if len(names) == width or (len(names) > width > max(found) and layout.separator and splitter is layout):
                below = dict(enumerate(splitter.split(above[-1].lstrip("#/%"))))  # it may be a row of units
                units = [labels[at][1] or (below[at] if is_unit(below.get(at, "")) else "") for at in found]
                return _Columns(len(names), found, units)
            if not is_comment(line) and len(names) < width:
                raise InputError(f"{path}: {quoted(line)} names {len(names)} columns, but the first row has {width}")
    return None


def _unnamed_columns(path: Path, above: list[str], rows: list[list[str]], width: int, layout: Layout) -> _Columns:
    def holds_numbers(column: int) -> bool:
        values = (words[column] for words in rows if column < len(words) and not is_gap(words[column]))
        return layout.number(next(values, "")) is not None

    numeric = list(filter(holds_numbers, range(width)))
    if len(numeric) < 3:
        raise InputError(f"{path}: its rows do not all start alike; {_FIX}")
    if len(numeric) > 3:
        if above and not is_comment(above[-1]) and len(layout.split(above[-1])) == width:
            raise InputError(f"{path}: none of {quoted(above[-1])} says which columns are the position; {_FIX}")
        counter = [layout.number(words[numeric[0]]) for words in rows if len(words) > numeric[0]]
        if len(counter) > 3 and counter in (list(range(len(counter))), list(range(1, len(counter) + 1))):
            raise InputError(f"{path}: the first column counts the rows, so it may not be x; {_FIX}")
    return _Columns(width, numeric[:3], ["", "", ""])


def _has_decimal_commas(path: Path, rows: list[list[str]], columns: list[int], layout: Layout) -> bool:
    values = [words[column] for words in rows for column in columns if column < len(words)]
    values = [value for value in values if not is_gap(value)]
    commas = [value for value in values if "," in value]
    if not commas:
        return layout.separator == ";" and not any("." in value for value in values)
    may_be_thousands = all(re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", value) for value in commas)
    if any("." in value for value in values) or (may_be_thousands and layout.separator != ";"):
        raise InputError(
            f"{path}: the comma in {quoted(commas[0])} may mark decimals or thousands; "
            "save it with decimal points and no thousands separators"
        )
    return True
