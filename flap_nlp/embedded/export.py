"""Writes the replanner, with the solver under it, as a folder of C that builds alone."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from flap_nlp.config.sensor import MAX_SENSORS, Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.embedded.sources import FIELD_NODES, planner_sources, require_supported, settings_entries
from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import Problem
from flap_nlp.formulation.term import Term
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.solvers.export import solver_files, write_export
from flap_nlp.solvers.generate import Target, read_source
from flap_nlp.solvers.literals import DEFAULT_TUNING
from flap_nlp.solvers.symbolic import formulation_of

_LEAST_NODES, _MOST_NODES = 16_384, 1 << 24  # fewer hold hardly any leg; a float counts no further
_EXAMPLES = ("example/closed_loop.c", "example/world.h", "example/cpp/CMakeLists.txt", "example/cpp/main.cpp")


def export_planner(
    folder: str | os.PathLike[str],
    *,
    vehicle: Vehicle | None = None,
    sensors: Sequence[Sensor] = (),
    settings: Settings | None = None,
    precision: str = "double",
    prefix: str = "flap",
    max_pieces: int = 12,
    field_nodes: int = FIELD_NODES,
    terms: Sequence[Term] = (),
    example: Problem | None = None,
) -> list[Path]:
    """Write the C replanner and solver to `folder`, and return their files. The same input gives the same bytes.

    Their margins and weights are those that a `Planner` derives from `vehicle`, `sensors` and `settings`. `field_nodes`
    sizes the window of the distance fields. `precision`, `prefix`, `max_pieces`, `terms` and `example` are as for
    `export_solver`. Raises `InputError` as that does, and for a setting that the C does not support.
    """
    if len(sensors) > MAX_SENSORS:
        raise InputError(f"there can be at most {MAX_SENSORS} sensors")
    if field_nodes not in range(_LEAST_NODES, _MOST_NODES + 1):
        raise InputError(f"field_nodes must be from {_LEAST_NODES} to {_MOST_NODES}")
    params = DerivedParameters(vehicle or Vehicle(), sensors or [Sensor()], settings or Settings())
    require_supported(params.settings)
    # The solver's own calls check the limits that they aim at, and their look needs the boundary's safe side.
    weights = {"safe_side": params.tuning.weights["viewing_angle"]} | params.settings.weights
    tuning = replace(
        params.tuning,
        limit_share=DEFAULT_TUNING.limit_share,
        weights={**params.tuning.weights, **weights},
        parameters=params.settings.parameters,
    )
    files = solver_files(precision, prefix, max_pieces, terms, params.vehicle, params.sensors, tuning, example)
    data, target = formulation_of(tuple(terms)).data, Target(precision, int(max_pieces))
    files |= planner_sources(data, target, settings_entries(data, params), int(field_nodes))
    files |= {path: read_source(path, target) for path in (*_EXAMPLES, "test/planner_test.c")}
    files |= {"SOLVER.md": files["README.md"], "README.md": read_source("PLANNER.md", target)}
    return write_export(Path(folder), files, prefix)
