"""A flight's progress, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LINE_INTERVAL = 10.0  # s of wall time between lines, where standard error is not a terminal


def printable(text: str) -> str:
    """The text with no control characters, in what the terminal can encode."""
    encoding = sys.stdout.encoding or "ascii"
    return "".join(c if c.isprintable() else "?" for c in text).encode(encoding, "replace").decode(encoding)


def occasional_lines() -> Callable[[str], None]:
    """A function that prints its line on standard error, unless it was made or last printed only a moment ago."""
    last = time.monotonic()

    def say(line: str) -> None:
        nonlocal last
        if time.monotonic() - last > _LINE_INTERVAL:
            last = time.monotonic()
            print(printable(line), file=sys.stderr, flush=True)

    return say


@contextmanager
def flight_progress(name: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a function of the simulated time and the distance left. It draws a bar, or now and then prints a line."""
    name = printable(name)
    if not sys.stderr.isatty():
        say = occasional_lines()
        yield lambda flown, left: say(f"{name}: {flown:.1f} s flown, {left:.1f} m to go")
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TextColumn("{task.fields[state]}")
    with Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True) as bar:
        task, farthest = bar.add_task(name, total=None, state="preparing"), 1e-9

        def draw(flown: float, left: float) -> None:
            nonlocal farthest
            farthest = max(farthest, left)
            bar.update(
                task, total=farthest, completed=farthest - left, state=f"{flown:.1f} s flown, {left:.1f} m to go"
            )

        yield draw


@contextmanager
def compile_notice() -> Iterator[None]:
    """It does nothing: a `Planner` shows the progress of its own compiling. Programs that use it keep working."""
    yield
