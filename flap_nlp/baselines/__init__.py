"""The planners that the paper compares with, as strategies on our map, search, MINCO and solver.

`STRATEGIES` holds each of them, and our own, by the name that `fly --planner` takes.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from flap_nlp.baselines.fm import Fm
from flap_nlp.baselines.nbv import Nbv
from flap_nlp.baselines.raptor import Raptor
from flap_nlp.baselines.super import Super
from flap_nlp.planning import Strategy, Toolkit
from flap_nlp.planning.flap import Flap

__all__ = ["STRATEGIES", "FmPlanner", "NbvPlanner", "RaptorPlanner", "SuperPlanner"]

STRATEGIES: dict[str, Callable[[Toolkit], Strategy]] = {
    "flap": Flap,
    "nbv": Nbv,
    "fm": Fm,
    "super": Super,
    "raptor": Raptor,
}


def __getattr__(name: str) -> Any:
    """Give the planners of 0.1.0, which are made from this package and so cannot be imported with it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("flap_nlp.compat"), name)
