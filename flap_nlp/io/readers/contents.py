"""What every reader returns, and the limits that it keeps."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from flap_nlp.errors import InputError

MAX_POINTS = 200_000_000
MAX_TRIANGLES = 60_000_000
METRES = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Declared:
    """What a file says of its own coordinates."""

    units: tuple[float, float, float] | None = None  # m, along each of its axes
    up: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def scale(self) -> tuple[float, float, float]:
        return self.units or METRES


@dataclass(frozen=True, eq=False)
class Contents:
    """A file as it is stored: the vertices may hold NaN, and the faces are not yet checked."""

    format: str
    vertices: NDArray[np.float64]  # (n, 3)
    faces: NDArray[np.integer] | None = None  # (m, 3) indices of vertices
    cell: float | None = None  # the voxel size, where the vertices are centres of voxels
    unit: float | None = None  # m, the length unit that the file declares for x
    up: str | None = None  # the axis that the file declares to be up
    units: tuple[float, float, float] | None = None  # m, along each axis
    warnings: tuple[str, ...] = ()  # sentences on what was left out
    deleted: int = 0  # points that the file marks as such; they are not among the vertices

    def declaring(self, declared: Declared) -> Self:
        unit, warnings = declared.units[0] if declared.units else None, self.warnings + declared.warnings
        return replace(self, unit=unit, up=declared.up, units=declared.units, warnings=warnings)


def left_out(count: int, things: str) -> tuple[str, ...]:
    """A warning, if there are any."""
    return (f"Left out: {things} ({count:,}).",) if count else ()


def check_count(path: Path, count: int, kind: str = "points") -> None:
    """Refuse more points or triangles than the limit."""
    limit = MAX_POINTS if kind == "points" else MAX_TRIANGLES
    if count > limit:
        raise InputError(f"{path}: has at least {count:,} {kind} and the limit is {limit:,}; crop or thin it")


def quoted(text: object, length: int = 60) -> str:
    """A piece of a file, short and printable, for a message."""
    text = str(text).strip()
    return repr(text if len(text) <= length else text[:length] + "...")


@contextmanager
def library_errors(path: Path, kind: str) -> Iterator[None]:
    """Refuse the file when another project's parser fails on it, since those may raise anything."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # from Rust code
            raise
        cause = quoted(f"{type(error).__name__}: {error}", 160)
        raise InputError(f"{path}: is not {kind}, or is damaged or cut short: {cause}") from error
