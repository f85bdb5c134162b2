"""The values of the parameters that a user's terms declare, as every problem of a flight gets them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.errors import InputError
from flap_nlp.formulation.data import NO_LOOK, Data
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.solvers.solution import Solver
from flap_nlp.trajectory import Array

START_TIME = "start_time"  # a term that declares this parameter is told when each plan starts


class TermParameters:
    """Keeps `params.tuning.parameters` up to date. A solver with no `formulation` is left to check the names itself."""

    def __init__(self, params: DerivedParameters, solver: Solver) -> None:
        formulation = getattr(solver, "formulation", None)
        self._params = params
        self._data: Data | None = formulation.data if formulation else None
        self.set(params.settings.parameters)

    def set(self, values: Mapping[str, ArrayLike]) -> bool:
        """Change some values, or none if one is refused. Return whether any is new."""
        if not isinstance(values, Mapping):
            raise InputError(f"parameters must map names to numbers, and not be {type(values).__name__}")
        if START_TIME in values:
            raise InputError(f"parameter {START_TIME} is set by the planner")
        params, given = self._params, {name: _finite(name, value) for name, value in values.items()}
        before = params.tuning.parameters
        tuning = replace(params.tuning, parameters={**before, **given})
        if self._data is not None and given:
            self._data.settings(params.vehicle, tuning, NO_LOOK, ())  # refuses an unknown name or a wrong size
        params.tuning = tuning
        return any(name not in before or not np.array_equal(before[name], value) for name, value in given.items())

    def note_handover(self, time: float) -> None:
        """Hear when the plans of this step will start."""
        if self._data is not None and START_TIME in self._data.declared_parameters:
            tuning = self._params.tuning
            self._params.tuning = replace(tuning, parameters={**tuning.parameters, START_TIME: time})


def _finite(name: str, value: ArrayLike) -> Array:
    """Return a copy, so that the caller's later changes reach no problem."""
    try:
        numbers = np.array(value)
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "fiu" or not np.isfinite(numbers).all():
        raise InputError(f"parameter {name} must be a finite number, or a vector of them")
    return numbers.astype(float)
