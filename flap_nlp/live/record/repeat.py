"""Give a flight record's frames and orders to a new planner, and compare what it decides with what was decided."""

import csv
import io
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from pydantic import ValidationError

from flap_nlp.config.messages import explain
from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import Mover
from flap_nlp.io.recordings.messages import cloud_points
from flap_nlp.live.goals import Zones
from flap_nlp.live.record.format import FORMAT, MAP_TOPIC, NAME, STEP_TOPIC, build, require_libraries
from flap_nlp.live.record.steps import RecordedStep, step_of
from flap_nlp.live.setup import Setup
from flap_nlp.live.worker import Decision, PlannerWorker
from flap_nlp.mapping import OCCUPIED, OccupancyMap
from flap_nlp.planning import Command
from flap_nlp.planning.monitors import MeasuredState
from flap_nlp.text import open_binary
from flap_nlp.trajectory import Array

SAME = 1e-6  # m and rad within which two trajectories are one
LARGEST_RECORD = 1 << 29  # bytes, of one chunk of the file
_COMPARED_TIMES = 20
_SUMMARY_FORMAT = 1
_COLUMNS = ("step", "time", "frames", "x", "y", "z", "planning_ms", "difference", "status", "repeated", "failure")


class Flown(NamedTuple):
    """One step of a record, without its frames."""

    time: float  # s
    state: MeasuredState | None  # if there was a new one
    command: Command | None  # None while the planner did not have control
    status: str
    frames: int
    timing: dict[str, list[float]]  # s, as they were in flight
    movers: tuple[Mover, ...]
    was_flown: bool = True  # or else the command came too late


@dataclass(frozen=True, eq=False)
class Repetition:
    path: Path
    map: OccupancyMap | None  # as it was at the end; None for a light record, of which nothing is repeated
    table: str  # CSV, with a row for each step
    differences: list[float]  # m or rad at each step; infinite where the outcome is another
    notes: list[str]
    setup: Setup
    flown: list[Flown]
    obstacles: Array  # (n, 3) m, at the end
    zones: Zones  # at the end

    @property
    def positions(self) -> Array:
        """The (n, 3) places, in metres, where the vehicle was measured."""
        return np.array([step.state.position for step in self.flown if step.state is not None])

    @property
    def first_difference(self) -> int | None:
        return next((step for step, difference in enumerate(self.differences) if not difference <= SAME), None)

    @property
    def verdict(self) -> str:
        steps, first = len(self.differences), self.first_difference
        if self.map is None:
            return f"a light record of {len(self.flown):,} steps, which has no frames to repeat them by"
        if first is None:
            return f"all {steps:,} decisions were repeated"
        return f"of {steps:,} decisions, the first {first:,} were repeated; steps.csv has the differences"

    def summary(self) -> dict[str, Any]:
        return {
            "format": _SUMMARY_FORMAT,
            "recording": str(self.path),
            "steps": len(self.flown),
            "repeated": sum(difference <= SAME for difference in self.differences),
            "first_difference": self.first_difference,
            "notes": self.notes,
        }


def repeat(path: Path, progress: Callable[[int], None] | None = None, *, terms: Path | None = None) -> Repetition:
    """Run a record's steps again, and compare the decisions.

    A record that was cut short, as by a crash, is repeated as far as it goes. A flight with terms of its own needs
    their file as `terms`: a record may come from anyone, so the file that it names is never run.
    """
    require_libraries()
    table, differences, flown = io.StringIO(), list[float](), list[Flown]()
    rows = csv.writer(table, lineterminator="\n")
    rows.writerow(_COLUMNS)
    with open_binary(path) as stream:
        record = _Record(path, stream)
        worker, zones = _worker_for(record, path, terms), (record.setup.keep_out, record.setup.keep_in)
        for step in record.steps():
            decision, difference = None, None
            if worker is not None:
                worker.sense(step.frames)
                decision = worker.decide(step.orders)
                differences.append(difference := _difference(step.decision, decision, with_reason=record.is_current))
            if step.orders.withdraw and flown:
                flown[-1] = flown[-1]._replace(was_flown=False)
            flown.append(_flown(step, decision if difference is not None and difference <= SAME else None))
            zones = step.orders.zones or zones
            rows.writerow(_row(step, decision, difference))
            if progress:
                progress(len(flown))
    if not any(step.state for step in flown):
        raise InputError(f"{path}: holds no step of the planner" + "".join(f". {note}" for note in record.notes))
    occupancy = None if worker is None else worker.planner.map
    obstacles = record.obstacles() if occupancy is None else occupancy.cells(OCCUPIED)
    return Repetition(
        path, occupancy, table.getvalue(), differences, record.notes, record.setup, flown, obstacles, zones
    )


def _worker_for(record: "_Record", path: Path, terms: Path | None) -> PlannerWorker | None:
    """Return a planner like the record's own; None for a light record, which it could not repeat."""
    setup = record.setup
    if record.is_light:
        return None
    if setup.terms and not terms:
        raise InputError(f"{path}: was flown with the terms of {setup.terms.name!r}; give --terms FILE")
    changes: dict[str, Any] = {"terms": terms}
    prior = None if setup.prior_map is None else setup.prior_map.file
    for key, file in (("saved_map", setup.saved_map), ("prior_map", prior)):
        if file is not None and not os.path.isfile(file):
            changes[key] = None
            record.notes.append(f"It was flown with the map {file}, which is not here, so plans may differ.")
    return PlannerWorker(setup.model_copy(update=changes))


def _flown(step: RecordedStep, repeated: Decision | None) -> Flown:
    """Return a step for the report. One that was repeated has its plan and its movers too, which no record holds."""
    shown, orders = repeated or step.decision, step.orders
    timing = step.decision.timing
    return Flown(orders.time, orders.state, shown.command, step.status, len(step.frames), timing, tuple(shown.movers))


class _Record:
    """A flight record that is read from its start, so it needs no index."""

    def __init__(self, path: Path, stream: BinaryIO) -> None:
        from mcap.records import Metadata
        from mcap.stream_reader import StreamReader

        self._records = StreamReader(stream, validate_crcs=True, record_size_limit=LARGEST_RECORD).records
        try:
            about = next(each for each in self._records if isinstance(each, Metadata) and each.name == NAME).metadata
        except Exception as error:  # the reader's have no common base
            raise InputError(f"{path}: is damaged: its setup cannot be read") from error
        if about.get("format") not in [str(version + 1) for version in range(FORMAT)]:
            raise InputError(
                f"{path}: this version reads flight records up to format {FORMAT}, not {about.get('format')!r}"
            )
        try:
            self.setup = Setup.model_validate_json(about.get("setup", ""))
        except ValidationError as error:
            raise InputError(f"{path}: its setup is not one that this version knows: {explain(error, Setup)}") from None
        self.notes: list[str] = []
        self.is_light = about.get("light") == "1"
        self._last_map: Any = None  # the message, in a light record
        self.is_current = about["format"] == str(FORMAT)
        if not self.is_current:
            self.notes.append("An earlier release recorded it, so plans may differ, and reasons are not compared.")
        if about.get("build") != build():
            self.notes.append(f"It was recorded with {about.get('build')}, and this is {build()}: rounding may differ.")
        if self.setup.settings.deadline is not None:
            self.notes.append("With planner.deadline, each solve depends on the clock.")

    def obstacles(self) -> Array:
        """Return the (n, 3) obstacle cells of the last map that has been read from a light record."""
        return np.zeros((0, 3)) if self._last_map is None else np.array(cloud_points(self._last_map), float)

    def steps(self) -> Iterator[RecordedStep]:
        count = 0
        try:
            for step in self._read():
                if step.number != count:
                    raise ValueError("a step is missing")
                count += 1
                yield step
        except Exception:  # whatever a damaged file makes of the reader, the steps before it hold
            self.notes.append(f"The record is cut short or damaged after {count:,} steps.")

    def _read(self) -> Iterator[RecordedStep]:
        from mcap.records import Channel, Message, Schema

        from flap_nlp.live.record.cdr import Codec

        codec, kinds, channels, frames = Codec(), {}, {}, []
        for record in self._records:
            if isinstance(record, Schema):
                kinds[record.id] = record.name
            elif isinstance(record, Channel):
                channels[record.id] = record.topic, kinds[record.schema_id]
            elif isinstance(record, Message):
                topic, kind = channels[record.channel_id]
                if topic.endswith(("/points", "/depth")):
                    frames.append(codec.decode(record.data, kind))
                elif topic == MAP_TOPIC and self.is_light:
                    self._last_map = codec.decode(record.data, kind)
                elif topic == STEP_TOPIC:
                    yield step_of(codec.decode(record.data, kind).data, frames)
                    frames = []


def _difference(then: Decision, now: Decision, with_reason: bool) -> float:
    """Return the metres or radians by which two decisions' trajectories part; infinity if their outcomes differ."""
    if _outcome(then, with_reason) != _outcome(now, with_reason):
        return np.inf
    if then.command is None or now.command is None:
        return 0.0
    first, second = then.command.trajectory, now.command.trajectory
    times = np.linspace(first.start_time, max(first.end_time, second.end_time), _COMPARED_TIMES)
    return float(np.abs(first.sample(times, 0) - second.sample(times, 0)).max())


def _outcome(decision: Decision, with_reason: bool = True) -> str:
    """Return the status, or a traceback's last line, which is the same wherever the code is installed."""
    if decision.command is None:
        return "".join(decision.failure.strip().splitlines()[-1:])
    return ": ".join(filter(None, [decision.command.status, decision.command.reason if with_reason else ""]))


def _row(step: RecordedStep, decision: Decision | None, difference: float | None) -> list[Any]:
    state, planning = step.orders.state, sum(step.decision.timing.get("replan", ()))
    place = [f"{value:.3f}" for value in state.position] if state else [""] * 3
    figures = [step.number, f"{step.orders.time:.3f}", len(step.frames), *place, f"{1000 * planning:.1f}"]
    gap, outcome = ("", "") if decision is None else (f"{difference:.3g}", _outcome(decision))
    return [*figures, gap, step.status, outcome, step.decision.failure]
