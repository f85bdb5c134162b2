"""A user's own strategy, from a Python file."""

import inspect
import os
import reprlib
import sys
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.config import Sensor, Settings
from flap_nlp.errors import InputError
from flap_nlp.planning import Plan, PlanningContext, Proposal, Route, Strategy, Toolkit, Trigger
from flap_nlp.plugins.failures import blamed_on
from flap_nlp.text import read_text
from flap_nlp.trajectory import Trajectory

_MODULE = "flap_nlp_user_strategy"
_METHODS = ("trigger", "plan")
_SAME_TIME = 1e-6  # s
_SAME_STATE = 1e-3  # in each of the pose and its first two derivatives


def load_strategy(path: str | os.PathLike[str]) -> Callable[[Toolkit], Strategy]:
    """Run the Python at `path`, and return its `STRATEGY` for `Planner` or `fly`. Its `__main__` block does not run.

    If the strategy later raises or gives a wrong answer, that is an `InputError` which names the file.
    """
    return StrategyFile.read(Path(path)).load()


def names_a_file(planner: str) -> bool:
    return planner.lower().endswith(".py")


@dataclass(frozen=True)
class StrategyFile:
    """The file as it was when it was read, so that every flight of a study runs the same text."""

    path: Path
    source: str

    @classmethod
    def read(cls, path: Path) -> "StrategyFile":
        if not os.path.isfile(path):
            raise InputError(f"{path}: no such file")
        return cls(path.absolute(), read_text(path))

    def load(self) -> Callable[[Toolkit], Strategy]:
        """Each call runs the text anew, so that nothing carries over from one flight to another."""
        module = sys.modules[_MODULE] = types.ModuleType(_MODULE)  # a dataclass looks its module up there
        module.__file__ = str(self.path)
        with blamed_on(self.path):
            exec(compile(self.source, self.path, "exec"), vars(module))
        make = getattr(module, "STRATEGY", None)
        if not _takes_one_argument(make):
            raise InputError(f"{self.path}: must set STRATEGY to a class that is made from a flap_nlp.planning.Toolkit")
        if inspect.isclass(make):
            _check_methods(self.path, make)
        return _Maker(self.path, make)


@dataclass(frozen=True)
class _Maker:
    """Stands in for the user's class."""

    path: Path
    make: Any

    def __call__(self, toolkit: Toolkit) -> Strategy:
        with blamed_on(self.path):
            strategy = self.make(toolkit)
        _check_methods(self.path, strategy)
        return _Checked(self.path, strategy)

    def settings(self, settings: Settings, sensors: Sequence[Sensor]) -> Settings:
        with blamed_on(self.path):
            chosen = self.make.settings(settings, sensors) if hasattr(self.make, "settings") else settings
        if not isinstance(chosen, Settings):
            raise InputError(f"{self.path}: settings must return a Settings, not {reprlib.repr(chosen)}")
        return chosen


@dataclass(frozen=True)
class _Checked:
    """The user's strategy, with a look at each answer before the planner gets it."""

    path: Path
    strategy: Strategy

    def trigger(self, now: PlanningContext, following: Proposal, since: float) -> Trigger | None:
        with blamed_on(self.path):
            trigger = self.strategy.trigger(now, following, since)
        if not isinstance(trigger, Trigger | None):
            raise InputError(f"{self.path}: trigger must return a Trigger or None, not {reprlib.repr(trigger)}")
        return trigger

    def plan(self, now: PlanningContext, route: Route, following: Proposal | None) -> Proposal | None:
        with blamed_on(self.path):
            proposal = self.strategy.plan(now, route, following)
        if proposal is None:
            return None
        plan = proposal.plan if isinstance(proposal, Proposal) else None
        if not (isinstance(plan, Plan) and isinstance(plan.trajectory, Trajectory)):
            expected = "Proposal(Plan(trajectory)) or None"
            raise InputError(f"{self.path}: plan must return {expected}, not {reprlib.repr(proposal)}")
        if abs(plan.trajectory.start_time - now.handover) > _SAME_TIME:
            raise InputError(
                f"{self.path}: a plan must start at now.handover, {now.handover:g} s, "
                f"not at {plan.trajectory.start_time:g} s"
            )
        jump = np.abs(plan.trajectory.sample(now.handover, 2) - now.state.array[:3]).max()
        if jump > _SAME_STATE:
            raise InputError(f"{self.path}: a plan must start in now.state, and at {now.time:g} s is {jump:.3g} off")
        return proposal


def _takes_one_argument(make: Any) -> bool:
    try:
        inspect.signature(make).bind(None)
    except (TypeError, ValueError):
        return False
    return True


def _check_methods(path: Path, strategy: object) -> None:
    for name in _METHODS:
        if not callable(getattr(strategy, name, None)):
            raise InputError(f"{path}: STRATEGY has no method {name}; a strategy needs {' and '.join(_METHODS)}")
