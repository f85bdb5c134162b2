"""The figures of a run, and how they are printed."""

import math
import platform
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from flap_nlp.solvers import LbfgsSolver
from flap_nlp.solvers.compiler import CompilerError, find_compiler


@dataclass(frozen=True)
class Target:
    """The greatest figure that is aimed at or, if `relative`, the greatest ratio of it to the baseline."""

    most: float
    relative: bool = False


@dataclass(frozen=True)
class Row:
    """One figure, of which less is better. It is None if it could not be measured, and `note` then says why."""

    what: str
    figure: float | None
    unit: str = ""
    baseline_name: str = ""
    baseline: float | None = None  # in the same unit
    target: Target | None = None
    note: str = ""

    @property
    def ratio(self) -> float | None:
        """The figure over the baseline."""
        return self.figure / self.baseline if self.figure is not None and self.baseline else None

    @property
    def met(self) -> bool | None:
        value = self.ratio if self.target and self.target.relative else self.figure
        return None if self.target is None or value is None else bool(value <= self.target.most)

    def cells(self) -> list[str]:
        if self.figure is None:
            return [self.what, "skipped", "", "", "", self.note]
        baseline = "" if self.baseline is None else f"{self.baseline_name}: {_amount(self.baseline, self.unit)}"
        target = ""
        if self.target:
            most = _times(self.target.most) if self.target.relative else _amount(self.target.most, self.unit)
            target = f"{most}, {'met' if self.met else 'missed'}"
        return [self.what, _amount(self.figure, self.unit), baseline, _times(self.ratio), target, self.note]


@dataclass(frozen=True)
class Table:
    """Printing it gives Markdown."""

    machine: dict[str, str]
    rows: list[Row]
    quick: bool = False

    def __str__(self) -> str:
        head = ["What", "Figure", "Baseline", "Ratio", "Target", "Of"]
        machine = "; ".join(f"{name}: {value}" for name, value in self.machine.items())
        caveat = " A quick run: its figures are rough." if self.quick else ""
        return f"{machine}.{caveat}\n\n{markdown_table([head, *(row.cells() for row in self.rows)])}"


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the head. A scene's name stays text, whatever it holds."""
    safe = [[re.sub(r"[\\|<>\[\]*`]", r"\\\g<0>", " ".join(cell.split())) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*safe, strict=True)]
    safe.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in safe)


def describe_machine() -> dict[str, str]:
    """The CPU, the compiler and the versions that the figures depend on."""
    cpu = None
    with suppress(OSError):
        cpu = re.search(r"^model name\s*: (.+)$", Path("/proc/cpuinfo").read_text(errors="replace"), re.MULTILINE)
    machine = {"CPU": cpu[1] if cpu else platform.processor() or platform.machine()}
    try:
        macros = find_compiler().macros
        release = re.search(r'#define __VERSION__ "(.*)"', macros)
        family = "GCC " if "__GNUC__" in macros and "__clang__" not in macros else ""
        machine["compiler"] = f"{family}{release[1] if release else 'unknown'}, {LbfgsSolver().lanes} samples a vector"
    except CompilerError as error:
        machine["compiler"] = str(error)
    packages = {name: version(name) for name in ("casadi", "numba", "scipy")}
    return machine | {"Python": platform.python_version(), **packages}


def _amount(value: float, unit: str) -> str:
    return f"{float(f'{value:.3g}'):g} {unit}".strip() if math.isfinite(value) else "never"


def _times(ratio: float | None) -> str:
    if not ratio or not math.isfinite(ratio):
        return ""
    return f"1/{_amount(1 / ratio, '')}" if ratio < 0.5 else _amount(ratio, "")
