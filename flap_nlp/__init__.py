"""Quadrotor flight through unmapped space with a limited field of view.

A name is public if it is in a module's `__all__`. So are the members of a public class, unless a name starts with an
underscore or a docstring with "Internal". A module with no `__all__` is internal. The names here load on first use, so
that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flap_nlp.config import Scene, Sensor, Settings, Vehicle, load_scene, load_sensor, load_vehicle
    from flap_nlp.errors import InputError
    from flap_nlp.formulation.problem import Mover
    from flap_nlp.planning import Command, Planner
    from flap_nlp.scan import Scan
    from flap_nlp.simulation.flight import fly
    from flap_nlp.trajectory import Trajectory

__version__ = "0.2.0.dev0"

__all__ = [
    "Command",
    "InputError",
    "Mover",
    "Planner",
    "Scan",
    "Scene",
    "Sensor",
    "Settings",
    "Trajectory",
    "Vehicle",
    "fly",
    "load_scene",
    "load_sensor",
    "load_vehicle",
]

_HOMES = {
    **dict.fromkeys(("Scene", "Sensor", "Settings", "Vehicle", "load_scene", "load_sensor", "load_vehicle"), "config"),
    **dict.fromkeys(("Command", "Planner"), "planning"),
    "InputError": "errors",
    "Mover": "formulation.problem",
    "Scan": "scan",
    "Trajectory": "trajectory",
    "fly": "simulation.flight",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
