"""The outcome of one check."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Check:
    """The worst error of `subject` against an oracle. With no point to test it at, it fails."""

    group: str  # "terms", "spline", "flatness", "singular", "joins" or "sensitivity"
    subject: str  # a term's name, or a place
    name: str  # what was compared
    error: float  # the worst over the points
    tolerance: float  # the greatest error that passes
    points: int  # how many it was tested at
    note: str = ""  # more on a miss

    @property
    def passed(self) -> bool:
        """Whether it was tested somewhere, and the error is within the tolerance."""
        return self.points > 0 and self.error <= self.tolerance


def check_of(group: str, subject: str, name: str, errors: Iterable[float], tolerance: float, note: str = "") -> Check:
    """From the error at each point. One NaN makes the worst NaN."""
    found = np.array(list(errors), float)
    return Check(group, subject, name, float(found.max()) if found.size else np.nan, tolerance, found.size, note)


def relative_error(value: ArrayLike, reference: ArrayLike, floor: float = 1e-300) -> float:
    """The greatest difference, over the reference's greatest entry or `floor`."""
    with np.errstate(invalid="ignore", over="ignore"):
        return float(np.abs(np.subtract(value, reference)).max() / max(np.abs(reference).max(), floor))
