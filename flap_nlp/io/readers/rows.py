"""Rows of numbers in text, read at the speed of NumPy's parser and refused by line number."""

import csv
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import check_count, quoted

COMMENTS = ("#", "//", "%")

_GAPS = frozenset(("", "-", "--", "?", "n/a", "na", "n.a.", "<na>", "null", "none"))
_SPREADSHEET_ERROR = r"(?i:N/A\b|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)"  # after a #, where it starts no comment
_COMMENT = re.compile(rf"\s*(?:#(?!{_SPREADSHEET_ERROR})|//|%)")
_LATER_COMMENT = re.compile(rf" #(?!{_SPREADSHEET_ERROR})")
_MAX_LINE = 2**20  # characters
_CHUNK_LINES = 100_000


def is_gap(word: str) -> bool:
    """Whether a value is one of the ways to write that there is none."""
    return word.lower() in _GAPS or (word[0] == "#" and not is_comment(word))


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


class Lines:
    """The lines of a text file, counted. A line that never ends is refused before it fills the memory."""

    def __init__(self, path: Path, stream: TextIO) -> None:
        self.path = path
        self.number = 0  # of the last line that was taken
        self._lines = self._split(stream)

    def _split(self, stream: TextIO) -> Iterator[str]:
        rest = ""
        while block := stream.read(_MAX_LINE):
            *lines, rest = (rest + block).split("\n")
            if len(rest) > _MAX_LINE:
                raise InputError(f"{self.path}: has a line of more than {_MAX_LINE:,} characters")
            yield from lines
        if rest := rest.rstrip("\x1a"):
            yield rest

    def take(self, count: int) -> list[str]:
        """The next lines, fewer at the end of the file."""
        lines = list(islice(self._lines, count))
        self.number += len(lines)
        return lines

    def chunks(self) -> Iterable[list[str]]:
        """All the remaining lines, many at a time."""
        return iter(lambda: self.take(_CHUNK_LINES), [])


@dataclass(frozen=True)
class Layout:
    """How the values of a row are written."""

    separator: str | None = None  # None is any run of white space
    decimal_comma: bool = False
    has_gaps: bool = False  # a value such as n/a reads as NaN

    def split(self, line: str) -> list[str]:
        """The values of a line, without quotes and without empty ones at its end."""
        line = line.strip("\ufeff")
        if self.separator is None:
            return [word.strip('"') for word in _LATER_COMMENT.split(line, maxsplit=1)[0].split()]
        try:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            return [line]
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, word: str) -> float | None:
        """The value, or None if the word is not a number."""
        if self.has_gaps and is_gap(word):
            return np.nan
        word = unicodedata.normalize("NFKC", word).replace("\u2212", "-")  # wide digits, and a typeset minus
        if self.decimal_comma and "." not in word:
            word = word.replace(",", ".")
        try:
            return None if "_" in word else float(word)
        except ValueError:
            return None


def read_rows(
    lines: Lines, width: int, columns: Sequence[int], layout: Layout | None = None, count: int | None = None
) -> NDArray[np.float64]:
    """The given columns of rows with `width` values each: exactly `count` rows, or all that are left."""
    layout = layout or Layout()
    parts, total = [np.empty((0, len(columns)))], 0
    while chunk := lines.take(_CHUNK_LINES if count is None else min(_CHUNK_LINES, count - total)):
        try:
            parts.append(_regular_rows(chunk, width, columns, layout))
        except ValueError:
            parts.append(_irregular_rows(lines, chunk, width, columns, layout))
        total += len(parts[-1])
        check_count(lines.path, total)
    if count is not None and total < count:
        raise InputError(
            f"{lines.path}: is cut short or its header is wrong: it claims {count:,} rows and holds {total:,}"
        )
    return np.concatenate(parts)


def _regular_rows(chunk: list[str], width: int, columns: Sequence[int], layout: Layout) -> NDArray[np.float64]:
    if width > len(chunk[0]) or (0 not in columns and any(line.lstrip().startswith(COMMENTS) for line in chunk)):
        raise ValueError("not a plain table")
    if layout.decimal_comma and layout.separator != ",":
        chunk = [line.replace(",", ".") for line in chunk]
    # Other columns are not parsed, but naming them all makes NumPy check the length of each row.
    kinds = np.dtype([(str(column), "f8" if column in columns else "U1") for column in range(width)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a chunk is blank
        table = np.loadtxt(chunk, kinds, comments=None, delimiter=layout.separator, quotechar='"', ndmin=1)
    if len(table) != len(chunk):  # blank lines, or a stray quote that joins rows
        raise ValueError("not a plain table")
    return np.column_stack([table[str(column)] for column in columns])


def _irregular_rows(
    lines: Lines, chunk: list[str], width: int, columns: Sequence[int], layout: Layout
) -> NDArray[np.float64]:
    rows = []
    for number, line in enumerate(chunk, lines.number - len(chunk) + 1):
        words = layout.split(line)
        if not words or is_comment(words[0]):
            continue
        empty_at_end = layout.separator is not None and line.count(layout.separator) >= width - 1
        if len(words) > width or (len(words) < width and not empty_at_end):
            raise InputError(f"{lines.path}: line {number} has {len(words)} values, not {width}: {quoted(line)}")
        words += [""] * (width - len(words))
        row = [layout.number(words[column] or "nan") for column in columns]
        if None in row:
            raise InputError(f"{lines.path}: line {number}: {quoted(words[columns[row.index(None)]])} is not a number")
        rows.append(row)
    return np.array(rows, float).reshape(-1, len(columns))
