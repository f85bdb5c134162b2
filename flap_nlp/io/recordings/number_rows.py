"""A small text file of numbers, such as poses or a calibration, with whatever stands above them."""

import re
from pathlib import Path
from typing import NamedTuple

from flap_nlp.errors import InputError
from flap_nlp.io.readers.contents import quoted
from flap_nlp.io.readers.rows import COMMENTS, Layout
from flap_nlp.text import read_text

_MOST_NUMBERS_IN_TITLE = 5  # a line with more is a row


class NumberRow(NamedTuple):
    number: int  # of the line
    line: str
    values: list[float | None]  # None for text, or for an empty cell

    def refusal(self) -> InputError:
        return InputError(f"line {self.number} is not a row of numbers: {quoted(self.line)}")


def read_number_rows(file: Path) -> tuple[list[str], list[NumberRow]]:
    """Return the titles, comments and column names that stand above the rows, and the rows."""
    header: list[str] = []
    rows: list[NumberRow] = []
    for number, line in enumerate(read_text(file).split("\n"), 1):
        if not line.strip(" \t,;") or line.lstrip().startswith(COMMENTS):
            header += [] if rows else [line]
            continue
        row = NumberRow(number, line, _values(line))
        if None not in row.values or _count(row.values) > _MOST_NUMBERS_IN_TITLE:
            rows.append(row)
        elif rows:
            raise InputError(f"{file}: {row.refusal()}")
        else:
            header.append(line)
    width = max((len(row.values) for row in rows), default=0)
    for row in rows:  # empty cells at the end of a line still count as columns
        if max(map(row.line.count, ",;\t")) == width - 1:
            row.values.extend([None] * (width - len(row.values)))
    return header, rows


def read_numbers(file: Path) -> list[float]:
    """Return all the numbers of a file whose rows hold nothing else."""
    rows = read_number_rows(file)[1]
    for row in rows:
        if None in row.values:
            raise InputError(f"{file}: {row.refusal()}")
    return [value for row in rows for value in row.values if value is not None]


def _values(line: str) -> list[float | None]:
    """Split a line in the first way that gives only numbers, or else in the way that gives the most."""
    readings = []
    for separator in (None, ";", ",") if "\t" not in line else (None, "\t", ";", ","):
        layout = Layout(separator, decimal_comma=separator != ",")
        if separator or not re.search(r"[0-9],\s", line):
            readings.append([layout.number(word) for word in layout.split(line)])
    return max(readings, key=lambda values: (None not in values, _count(values), -len(values)))


def _count(values: list[float | None]) -> int:
    return len(values) - values.count(None)
