"""What a study measures of each flight: the built-in metrics' names, and a user's own from a file."""

import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Real

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.world import World
from flap_nlp.studies.activity import ACTIVE
from flap_nlp.studies.job import run_source

Metric = Callable[[Flight, World], float | None]

FROM_SUMMARY = (
    *("duration_s", "length_m", "jerk_energy", "mean_speed", "yaw_acceleration_energy", "replans", "emergency_stops"),
    *("clearance_m", "blind_m", "late_m", "max_speed", "max_tilt_deg", "max_body_rate"),
)
TAKEN = {
    *FROM_SUMMARY,
    *(f"{span}_length_share" for span in ("perception", "backup")),
    *(f"{phase}_phase_length_share" for phase in ("safety", "coupling", "perception")),
    *("completion", "solver_ms", "replan_ms", "processor_s", "budget_share", "arrived", "flew_blind"),
    *("case", "scene", "variant", "planner", "seed", "status", "reason"),
}
MAX_METRICS = 20


@lru_cache(maxsize=8)
def load_metrics(source: str) -> Mapping[str, Metric]:
    """Run a user's Python, and return its `METRICS`."""
    if not source:
        return {}
    metrics = getattr(run_source(source, "metrics"), "METRICS", None)
    if not (isinstance(metrics, Mapping) and 1 <= len(metrics) <= MAX_METRICS and all(map(callable, metrics.values()))):
        raise InputError(
            f"it must define METRICS, a dict from 1 to {MAX_METRICS} names to functions of (flight, world)"
        )
    for name in metrics:
        if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9_]{0,47}", name)):
            raise InputError(f"{name!r}: a name is up to 48 lower-case letters, digits and underscores")
        if name in TAKEN or name.startswith(ACTIVE):
            raise InputError(f"{name!r}: a study has a column of this name already")
    return dict(metrics)


def measure_own(source: str, flight: Flight, world: World) -> dict[str, float]:
    """Return a user's metrics of one flight. One that gives None or NaN is left out."""
    found: dict[str, float] = {}
    for name, metric in load_metrics(source).items():
        try:
            value = metric(flight, world)
        except (Exception, SystemExit) as error:
            raise InputError(f"metric {name}: {type(error).__name__}: {error}") from error
        if value is not None and (not isinstance(value, Real | np.bool_) or math.isinf(value)):
            raise InputError(f"metric {name}: must return a finite number or None, not {value!r:.60}")
        if value is not None and not math.isnan(value):
            found[name] = float(value)
    return found
