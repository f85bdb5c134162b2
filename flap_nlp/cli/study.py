"""`flap-nlp study`."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from flap_nlp.cli.progress import occasional_lines, printable
from flap_nlp.errors import InputError

if TYPE_CHECKING:
    from flap_nlp.studies import Progress

_MOST_CRASHES = 5  # that are spelled out


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="NAME_OR_FILE", help="a study file, or a bundled study such as smoke, camera or ablation")
    add("--out", type=Path, metavar="DIR", help="where the results go; a run resumes there (default: out/NAME)")
    add("--jobs", type=int, metavar="N", help="how many processes fly (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="fly on this dask cluster instead, such as tcp://HOST:8786")


def run(options: argparse.Namespace) -> int:
    """A flight that misses its goal is a result. Only one that crashes makes the exit code 1."""
    from flap_nlp.studies import load_study, run_study

    if options.jobs is not None and options.scheduler is not None:
        raise InputError("--jobs and --scheduler exclude each other: a cluster has its own workers")
    if options.scheduler is not None and not options.scheduler.strip():
        raise InputError("--scheduler needs an address, such as tcp://HOST:8786")
    study = load_study(options.study)
    folder = options.out or Path("out", study.name)
    with _progress(printable(study.name)) as progress:
        outcome = run_study(study, folder, processes=options.jobs, scheduler=options.scheduler, progress=progress)
    statuses = Counter(record["status"] for record in outcome.records.values())
    crashes = [(job, record) for job, record in outcome.records.items() if record["status"] == "crashed"]
    lines = [
        f"{study.title}: {outcome.flown} flown, {len(outcome.records) - outcome.flown} kept",
        f"  flights   {', '.join(f'{count} {status}' for status, count in statuses.most_common())}",
        *(f"  crashed   {j.case}, {j.variant}, seed {j.seed}: {r['reason']}" for j, r in crashes[:_MOST_CRASHES]),
        f"  results   {folder}: {', '.join(outcome.files)}",
    ]
    print("\n".join(map(printable, lines)))
    return int(bool(crashes))


@contextmanager
def _progress(name: str) -> Iterator[Callable[["Progress"], None]]:
    """It says what was found in the folder, then draws a bar or now and then prints a line."""
    from rich import progress as bars
    from rich.console import Console

    label, latest = (bars.TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[latest]}"))
    columns = label, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn(), latest
    on_terminal, say = sys.stderr.isatty(), occasional_lines()
    bar = bars.Progress(*columns, console=Console(stderr=True), transient=True)
    task = bar.add_task(name, total=None, latest="")

    def report(state: "Progress") -> None:
        bar.update(task, total=state.total, completed=state.done, latest=printable(state.latest))
        if not state.latest:
            found = ", ".join(f"{count} {verdict}" for verdict, count in state.found.items())
            print(f"{name}: {state.total} flights: {found}", file=sys.stderr, flush=True)
            if on_terminal:
                bar.start()
        elif not on_terminal:
            say(f"{name}: {state.done}/{state.total}, {state.latest}")

    try:
        yield report
    finally:
        if on_terminal:
            bar.stop()
