"""Problems in files, with reference values to check another implementation against.

A file is a NumPy `.npz` archive: the arrays `safe_field` and `obstacle_field`, and `problem`, UTF-8 JSON for the rest.
"""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.config.sensor import Sensor
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.errors import InputError
from flap_nlp.files import write_atomically
from flap_nlp.formulation.checks import check_problem
from flap_nlp.formulation.problem import Grid, Look, Mover, Problem, Tuning
from flap_nlp.formulation.term import Term
from flap_nlp.solvers.symbolic import Objective
from flap_nlp.trajectory import Array

FORMAT = 3  # 1 had no movers, and 2 no vertical limits on acceleration and jerk
_KIND = "flap-nlp problem"
_PLAIN_FIELDS = ("start", "waypoints", "durations", "safe_pieces", "end_velocity", "free_end_velocity", "free_end_yaw")
_SPREAD = 0.02  # moves the reference point off the voxel faces, where the gradient jumps
_DAMAGE = (OSError, EOFError, KeyError, TypeError, ValueError, AttributeError, zipfile.BadZipFile, zlib.error)


@dataclass(frozen=True, eq=False)
class Reference:
    """CasADi's values at a point near the first guess."""

    names: list[str]  # of the variables
    variables: Array
    cost: float
    gradient: Array
    costs: dict[str, float]  # by term


def reference_of(problem: Problem, terms: Sequence[Term] = ()) -> Reference:
    """The same problem always gives the same point."""
    objective = Objective(problem, terms)
    point = objective.first_guess + _SPREAD * np.sin(1.0 + np.arange(len(objective.names)) ** 2)
    return Reference(objective.names, point, *objective(point), objective.costs(point))


def save_problem(path: str | os.PathLike[str], problem: Problem, terms: Sequence[Term] = ()) -> None:
    """Write a `problem` to `path`, with every weight spelled out, those of your own `terms` too.

    Raises `InputError` if a file that is no saved problem is in the way.
    """
    path, reference, data = Path(path), reference_of(problem, terms), Objective(problem, terms).formulation.data
    if os.path.lexists(path):
        try:
            _read(path)
        except InputError as error:
            raise InputError(f"{path}: exists and is not a saved problem, so it is left alone") from error
    tuning = replace(
        problem.tuning,
        weights={**data.declared_weights, **problem.tuning.weights},
        parameters={**data.declared_parameters, **problem.tuning.parameters},
    )
    record = {"kind": _KIND, "format": FORMAT, **vars(problem), "tuning": tuning, "reference": reference}
    fields = {name: np.asarray(record.pop(name).values, np.float32) for name in ("safe_field", "obstacle_field")}
    record["grid"] = {"origin": problem.safe_field.origin, "voxel": problem.safe_field.voxel}
    text = json.dumps(record, default=lambda value: value.tolist() if hasattr(value, "tolist") else vars(value))
    archive = io.BytesIO()
    np.savez_compressed(archive, problem=np.frombuffer(text.encode(), np.uint8), **fields)  # type: ignore[arg-type]
    write_atomically(path, archive.getvalue())


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Return the problem that is saved at `path`. If it was saved with extra terms, its solver needs them too.

    Raises `InputError` if the file is missing or damaged.
    """
    record, fields = _read(Path(path))
    try:
        origin, voxel = np.array(record["grid"]["origin"], float), float(record["grid"]["voxel"])
        problem = Problem(
            vehicle=Vehicle.model_validate(record["vehicle"]),
            sensors=tuple(Sensor.model_validate(sensor) for sensor in record["sensors"]),
            tuning=Tuning(**record["tuning"]),
            safe_field=Grid(fields[0], origin, voxel),
            obstacle_field=Grid(fields[1], origin, voxel),
            look=None if record["look"] is None else Look(**_with_arrays(record["look"])),
            movers=tuple(Mover(**_with_arrays(mover)) for mover in record.get("movers", ())),
            **_with_arrays({key: record[key] for key in _PLAIN_FIELDS}),
        )
        check_problem(problem)
    except _DAMAGE as error:
        raise _damaged(path, error) from error
    return problem


def load_reference(path: str | os.PathLike[str]) -> Reference:
    """Return the variables, cost and gradient that were saved with the problem at `path`.

    Raises `InputError` if the file is missing or damaged.
    """
    record, _ = _read(Path(path))
    try:
        values = dict(record["reference"])
        return Reference(names=values.pop("names"), **_with_arrays(values))
    except _DAMAGE as error:
        raise _damaged(path, error) from error


def _with_arrays(values: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(value, float) if isinstance(value, list) else value for key, value in values.items()}


def _damaged(path: str | os.PathLike[str], error: Exception) -> InputError:
    return InputError(f"{path}: the saved problem is damaged: {' '.join(str(error).split())}")


def _read(path: Path) -> tuple[dict[str, Any], list[Any]]:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            record = json.loads(archive["problem"].tobytes())
            fields = [archive[name].astype(np.float32, copy=False) for name in ("safe_field", "obstacle_field")]
            kind, version = record["kind"], record["format"]
    except _DAMAGE as error:
        raise InputError(f"{path}: cannot be read as a saved problem") from error
    if kind != _KIND or version not in range(1, FORMAT + 1):
        raise InputError(f"{path}: has format {version!r}; this version reads saved problems of formats 1 to {FORMAT}")
    return record, fields
