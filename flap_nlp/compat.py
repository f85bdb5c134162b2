"""What programs that were written for 0.1.0 import, and today's code no longer needs.

Each old path is a file that only imports from here. The rest of 0.1.0's names are plain aliases beside their new
names: `Moment`, `PlanningContext.urgent` and `enough`, and `Toolkit.design` and `guard`.
"""

import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any, ClassVar

from flap_nlp.baselines.fm import Fm
from flap_nlp.baselines.nbv import Nbv
from flap_nlp.baselines.raptor import Raptor
from flap_nlp.baselines.super import Super
from flap_nlp.config import Sensor, Settings, Vehicle
from flap_nlp.io.readers.collada import read_collada as read_collada
from flap_nlp.io.readers.glb import read_glb as read_glb
from flap_nlp.io.recordings.bag import Bag
from flap_nlp.io.recordings.bag_poses import BagPoses
from flap_nlp.io.recordings.bag_poses import pose_topics as pose_topics
from flap_nlp.io.recordings.bag_poses import tf_topics as tf_topics
from flap_nlp.io.recordings.locating import Placement
from flap_nlp.io.recordings.options import ReadingLog, RecordingOptions
from flap_nlp.planning import Planner

_REPORTS = ("map_picture", "picture", "rendering", "report", "results", "scenery", "summary")
_MOVED_FROM_ANALYSIS = {
    "bench": "flap_nlp.benchmarks",
    "replay": "flap_nlp.replay",
    "study": "flap_nlp.studies",
    "term_files": "flap_nlp.plugins.terms",
    "verification": "flap_nlp.verification",
    **{name: f"flap_nlp.reports.{name}" for name in _REPORTS},
}


def restore_analysis(package: ModuleType) -> None:
    """Import each module that was once in `flap_nlp.analysis`, and enter it under its old name too."""
    for old, new in _MOVED_FROM_ANALYSIS.items():
        module = sys.modules[f"{package.__name__}.{old}"] = import_module(new)
        setattr(package, old, module)
        for child in pkgutil.iter_modules(getattr(module, "__path__", [])):
            sys.modules[f"{package.__name__}.{old}.{child.name}"] = import_module(f"{new}.{child.name}")


def place_sensor(bag: Bag, frame: str, optical: bool, options: RecordingOptions, log: ReadingLog) -> Placement:
    """Use tf where it links the sensor's frame to a world, and otherwise odometry."""
    return BagPoses(bag, options, log).place(frame, optical, options, bag.start)


class _Preset(Planner):
    _preset: ClassVar[type]

    def __init__(
        self, vehicle: Vehicle, sensors: Sequence[Sensor], *rest: Any, settings: Settings | None = None, **options: Any
    ) -> None:
        super().__init__(vehicle, sensors, *rest, settings=settings, strategy=type(self)._preset, **options)


class NbvPlanner(_Preset):
    """A `Planner` with `strategy=STRATEGIES["nbv"]`."""

    _preset = Nbv


class FmPlanner(_Preset):
    """A `Planner` with `strategy=STRATEGIES["fm"]`."""

    _preset = Fm


class SuperPlanner(_Preset):
    """A `Planner` with `strategy=STRATEGIES["super"]`."""

    _preset = Super


class RaptorPlanner(_Preset):
    """A `Planner` with `strategy=STRATEGIES["raptor"]`."""

    _preset = Raptor
