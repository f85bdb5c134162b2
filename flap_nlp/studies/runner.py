"""Run a study: fly what is not yet kept, then write the tables and pictures."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from flap_nlp.errors import InputError
from flap_nlp.studies.definition import Study
from flap_nlp.studies.job import Job, Record
from flap_nlp.studies.statistics import rows_by_case
from flap_nlp.studies.store import Store
from flap_nlp.studies.tables import TABLE_FILES, tables
from flap_nlp.studies.workers import on_cluster, on_this_machine, usable_cores

MAX_PROCESSES = 1024


@dataclass(frozen=True)
class Progress:
    """How many flights of the `total` are `done`. It is reported once before any flight, and then after each."""

    done: int
    total: int
    found: Mapping[str, int]  # how many flights were "kept", are "new", or are flown again, by the reason
    latest: str = ""  # the flight that has just ended, and how


@dataclass(frozen=True, eq=False)
class Outcome:
    """The status, reason and metrics of every flight, in the study's order."""

    records: Mapping[Job, Record]  # by flight
    flown: int  # in this run; the rest were kept from an earlier one
    files: tuple[str, ...]  # the tables and pictures that were written


def run_study(
    study: Study,
    folder: str | Path,
    *,
    processes: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Outcome:
    """Fly a `study`, write its tables and pictures to `folder`, and return every flight's record.

    It flies in `processes` processes (one a core if None), or on the dask cluster at the address `scheduler`.
    `progress` is called after each flight. The processes import the calling script, so call this under `if __name__ ==
    "__main__":`. Raises `InputError` for a number of processes that it cannot use.
    """
    if processes is not None and not 1 <= processes <= MAX_PROCESSES:
        raise InputError(f"the number of processes must be from 1 to {MAX_PROCESSES}, not {processes}")
    from flap_nlp.studies.pictures import picture_names, pictures  # workers never need matplotlib

    store = Store(Path(folder), study.name, [*TABLE_FILES, *picture_names(study)])
    pictured = {job for picture in study.pictures if picture.kind != "motions" for job in study.shown_in(picture)}
    records: dict[Job, Record] = {}
    found: Counter[str] = Counter()

    def note(job: Job, record: Record) -> None:
        records[job] = record if job in pictured else record | {"track": {}}

    for job in study.jobs:
        verdict, kept = store.recall(job)
        found[verdict] += 1
        if kept is not None:
            note(job, kept)
    waiting = [job for job in study.jobs if job not in records]
    report = progress or (lambda _: None)
    report(Progress(len(records), len(study.jobs), found))
    if waiting:
        local = scheduler is None
        flights = (
            on_this_machine(waiting, processes or usable_cores()) if local else on_cluster(waiting, str(scheduler))
        )
        with closing(flights):
            for job, record in flights:
                store.keep(job, record)
                note(job, record)
                latest = f"{job.case}, {job.variant}, seed {job.seed}: {record['status']}"
                report(Progress(len(records), len(study.jobs), found, latest))
    records = {job: records[job] for job in study.jobs}
    rows = rows_by_case(records, study.reference)
    files = tables(study, records, rows) | pictures(study, records, rows)
    store.publish(files)
    return Outcome(records, len(waiting), tuple(files))
