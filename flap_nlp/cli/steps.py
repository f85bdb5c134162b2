"""The step that a long command has reached, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from flap_nlp.cli.progress import occasional_lines, printable


@contextmanager
def step_progress() -> Iterator[Callable[[str], None]]:
    """Yield a function of a step's name. Nothing is drawn between its calls, so it disturbs no measurement."""
    is_terminal, say = sys.stderr.isatty(), occasional_lines()

    def show(step: str) -> None:
        if is_terminal:
            print(f"\r\x1b[K{printable(step)[:70]}", end="", file=sys.stderr, flush=True)
        else:
            say(step)

    try:
        yield show
    finally:
        if is_terminal:
            show("")
