"""Put the columns of a file of poses in order, by the names in its header."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import quoted
from flap_nlp.io.readers.text_units import declared_in_header
from flap_nlp.io.recordings.number_rows import NumberRow
from flap_nlp.trajectory import Array

_POSE_SIZE = 7  # a position and a quaternion
_MATRIX_SIZES = (12, 16)
_UNIT = r"\s*[\[(]([^\])]*)[\])]"
_NAME = re.compile(rf"""([^\s,;"'#%:=\[\]()]+)(?:{_UNIT})?""")
_TIME = re.compile(r"t|.*time.*|.*stamp.*|secs?|seconds")
_POSITION = re.compile(r"|t_?|p_?|p_.*|.*pos.*|.*trans.*|.*loc.*")  # what stands before the axis
_QUATERNION = re.compile(r"q|q_.*|.*quat.*|.*orient.*|.*rot.*")
_FARTHEST = 1e8  # m; a first column beyond it is a time
_EULER = {"roll", "pitch", "yaw"}
_SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class _Name(NamedTuple):
    word: str  # in lower case
    unit: str


def ordered_poses(rows: Sequence[NumberRow], header: Sequence[str], note: Callable[[str], None]) -> list[list[float]]:
    """Rows as x y z qx qy qz qw, after the time in seconds if they have one. Matrices are left alone.

    `header` holds the lines above them. What it leaves open is taken in that order, and noted. Columns of text are
    left out.
    """
    if len({len(row.values) for row in rows}) != 1:
        return [_picked([row], range(len(row.values)))[0].tolist() for row in rows]
    width = len(rows[0].values)
    numeric = [place for place in range(width) if any(row.values[place] is not None for row in rows)]
    is_plain = len(numeric) in (_POSE_SIZE, _POSE_SIZE + 1)
    for line in reversed(header):
        names = _names(line)
        quaternion = _quaternion(names, line)
        if len(names) == width and len(numeric) not in _MATRIX_SIZES:
            _require_whole_axes(names, line)
        if quaternion and (len(names) == width or is_plain):
            places = range(width) if len(names) == width else numeric
            return _reordered(rows, places, numeric, names, quaternion, header, note).tolist()
        if len(numeric) not in _MATRIX_SIZES and not quaternion and {name.word for name in names} >= _EULER:
            raise InputError(
                f"its header names Euler angles, and a pose needs a quaternion or a matrix: {quoted(line)}"
            )
        if quaternion and len(numeric) not in _MATRIX_SIZES:
            raise InputError(
                f"its header has {len(names)} names and its rows have {len(numeric)} numbers; it may be cut short"
            )
    table = _picked(rows, numeric)
    if len(numeric) == _POSE_SIZE and (table[:, 0] > _FARTHEST).all():
        raise InputError("its rows start with a time and have 7 numbers, so one of x y z qx qy qz qw is missing")
    if is_plain:
        note("No header orders the poses' quaternions: they are taken as qx qy qz qw. A line of names sets the order.")
    return table.tolist()


def _picked(rows: Sequence[NumberRow], places: Sequence[int]) -> Array:
    for row in rows:
        if any(row.values[place] is None for place in places):
            raise row.refusal()
    return np.array([[row.values[place] for place in places] for row in rows], float)


def _require_whole_axes(names: Sequence[_Name], line: str) -> None:
    """Refuse a header that has only part of a position or a quaternion, and no whole one of that kind."""
    letters: dict[str, set[str]] = {}
    for name in names:
        letters.setdefault(name.word[:-1], set()).add(name.word[-1])
    for stems, axes in ((_QUATERNION, "xyzw"), (_POSITION, "xyz")):
        lacking = [
            [stem + axis for axis in axes if axis not in found]
            for stem, found in letters.items()
            if stems.fullmatch(stem) and len(found & set(axes)) > 1
            if stems is _QUATERNION or not _QUATERNION.fullmatch(stem)
        ]
        if lacking and all(lacking) and not (stems is _QUATERNION and _axes(names, axes)):
            raise InputError(f"it has no column {' or '.join(map(repr, lacking[0]))}: {quoted(line, 120)}")


def _names(line: str) -> list[_Name]:
    """Where commas or tabs part the names, a name may hold spaces."""
    cells = re.split(r"[,;\t]", line)
    if len(cells) >= _POSE_SIZE:
        line = " ".join(re.sub(r"(?<=\w) +(?=\w)", "_", cell.rpartition(":")[2]) for cell in cells)
    return [_Name(word.lower(), unit.strip()) for word, unit in _NAME.findall(line.strip().removeprefix("//"))]


def _axes(names: Sequence[_Name], letters: str) -> list[list[int]]:
    """Each run of names that differ only in a last letter from `letters`, as their places in that order."""
    runs = []
    for start in range(len(names) - len(letters) + 1):
        words = [name.word for name in names[start : start + len(letters)]]
        ends = [word[-1] for word in words]
        if len({word[:-1] for word in words}) == 1 and sorted(ends) == sorted(letters):
            runs.append([start + ends.index(letter) for letter in letters])
    return runs


def _quaternion(names: Sequence[_Name], line: str) -> list[int] | None:
    """The places of x, y, z and w. Of q0 to q3, the first is the scalar."""
    numbered = [run for run in _axes(names, "1230") if names[run[0]].word.startswith("q")]
    runs = [
        run for run in _axes(names, "xyzw") if run[:3] == list(range(run[0], run[0] + 3)) or names[run[0]].word[:-1]
    ]
    if len(runs) > 1:
        raise InputError(f"its header does not say which columns are the one quaternion: {quoted(line, 120)}")
    return next(iter(runs or numbered), None)


def _reordered(
    rows: Sequence[NumberRow],
    places: Sequence[int],
    numeric: Sequence[int],
    names: list[_Name],
    quaternion: list[int],
    header: Sequence[str],
    note: Callable[[str], None],
) -> Array:
    """`places` are the columns that the names stand for, and `numeric` those that hold any number."""
    width = len(places)
    runs = [run for run in _axes(names, "xyz") if not set(run) & set(quaternion)]
    position = next(iter([run for run in runs if _POSITION.fullmatch(names[run[0]].word[:-1])] or runs), None)
    units = [names[place].unit for place in position] if position else [""] * 3
    times = [place for place, name in enumerate(names) if _TIME.fullmatch(name.word)]
    times = [place for place in times if len(names) != width or place in numeric]
    tick = _tick(names[times[0]]) if times else 1.0
    if len(names) != width:  # a sentence, which gives only the order
        named = sorted(quaternion + (position or []))
        columns = {place: width - len(named) + rank for rank, place in enumerate(named)}
        quaternion, position, times = [columns[p] for p in quaternion], position and [columns[p] for p in position], []
    taken = quaternion + (position or times[:1])
    rest = [place for place in range(width) if place not in taken and places[place] in numeric]
    if position is None:
        if len(rest) not in (3, 4):
            raise InputError("its header does not say which columns are x, y and z")
        position, rest = rest[-3:], times[:1] + rest[:-3]
    time = times[:1] or (rest if len(rest) == 1 else [])
    declared = declared_in_header(units, header)
    for warning in declared.warnings:
        note(f"The file of poses: {warning}")
    table = _picked(rows, [places[place] for place in (*time, *position, *quaternion)])
    return table * [*[tick] * len(time), *declared.scale, 1, 1, 1, 1]


def _tick(time: _Name) -> float:
    """The seconds in a unit of `timestamp [ns]` or `time_ms`."""
    return _SECONDS.get(time.unit.lower() or time.word.rpartition("_")[2], 1.0)
