"""Flights, and the problems and scans that they produce."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any, TypeVar
from unittest import mock

import numpy as np

from flap_nlp.config import Scene, load_scene
from flap_nlp.errors import InputError
from flap_nlp.formulation import Problem
from flap_nlp.scan import Scan
from flap_nlp.simulation.flight import fly
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.world import World, check_mission
from flap_nlp.solvers import Solution

Item = TypeVar("Item")

SCENES = ("corridor-camera", "umaze-camera", "gallery-mid360")
# No rule or constant of either solver was chosen on problems from these.
FRESH_SCENES = ("ell-camera-open", "wall-mid360-tilted", "steps-mid360-low", "lattice-camera", "corridor-lidar-90")
_KEPT_PROBLEMS = 60  # of a flight; each holds two grids
_QUICK_FLIGHT = 2.0  # s


@dataclass(frozen=True, eq=False)
class Capture:
    """One flight, with what its planner was given and asked."""

    scene: Scene
    world: World
    flight: Flight
    scans: list[Scan]
    problems: dict[int, Problem]  # by the number of their solve


@dataclass(eq=False)
class Run:
    """What the measurements of one run share. Each scene is flown when it is first needed."""

    bundled: Sequence[str] = SCENES
    added: Sequence[Scene] = ()
    quick: bool = False
    progress: Callable[[str], None] = lambda step: None
    _worlds: list[World] = field(init=False)

    def __post_init__(self) -> None:
        self._scenes = [*map(load_scene, self.bundled[: 1 if self.quick else None]), *self.added]
        self._worlds = [World(scene.world) for scene in self._scenes]
        for scene, world in zip(self._scenes, self._worlds, strict=True):
            check_mission(scene, world)

    def count(self, full: int, quick: int = 1) -> int:
        return quick if self.quick else full

    @cached_property
    def captures(self) -> list[Capture]:
        return [self._capture(scene, world) for scene, world in zip(self._scenes, self._worlds, strict=True)]

    @cached_property
    def problems(self) -> list[Problem]:
        return [problem for capture in self.captures for problem in capture.problems.values()]

    def draw(self, count: int) -> list[tuple[str, Problem]]:
        """So many named problems, in equal shares from the flights and evenly spaced along each."""
        turns = zip_longest(*([index] * len(capture.problems) for index, capture in enumerate(self.captures)))
        drawn = [index for turn in turns for index in turn if index is not None][:count]
        if not drawn:
            raise InputError("no flight posed a problem")
        return [
            (f"{capture.scene.name}, solve {number}", problem)
            for index, capture in enumerate(self.captures)
            for number, problem in spread(list(capture.problems.items()), drawn.count(index))
        ]

    def shortened(self, scene: Scene) -> Scene:
        """In a quick run, the scene's first seconds."""
        mission = scene.mission.model_copy(update={"time_limit": _QUICK_FLIGHT})
        return scene.model_copy(update={"mission": mission}) if self.quick else scene

    def _capture(self, scene: Scene, world: World) -> Capture:
        self.progress(f"flying {scene.name}")
        scene, scans, problems = self.shortened(scene), list[Scan](), list[Problem]()
        flight = timed_flight(
            scene, world=world, on_scan=scans.append, on_solve=lambda problem, _: problems.append(problem)
        )
        return Capture(scene, world, flight, scans, dict(spread(list(enumerate(problems)), _KEPT_PROBLEMS)))


def timed_flight(scene: Scene, **options: Any) -> Flight:
    """A flight whose `timing` is this thread's CPU time. The wall clock would count the machine's other work too."""
    with mock.patch.object(time, "perf_counter", time.thread_time):
        return fly(scene, **options)


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """At most `count` of the items, evenly spaced."""
    count = min(count, len(items))
    return [items[(2 * k + 1) * len(items) // (2 * count)] for k in range(count)]


def restarted(problem: Problem, solution: Solution, pieces: tuple[int, int] | None = None) -> Problem:
    """The problem with a solution as its first guess, cut anew into so many safe and transition `pieces` if given."""
    trajectory, look, safe = solution.trajectory, problem.look, problem.safe_pieces
    knots = trajectory.knot_times
    if look and look.free_start and solution.look_start is not None:
        look = replace(look, start_share=float(np.clip(solution.look_start / (knots[safe] - look.duration), 0, 1)))
    if pieces:
        knots, safe = np.interp(range(sum(pieces) + 1), np.cumsum([0, *pieces]), knots[[0, safe, -1]]), pieces[0]
    states = trajectory.sample(knots[1:], 1)
    guess = {"waypoints": states[:, 0], "durations": np.diff(knots), "end_velocity": states[-1, 1, :3]}
    return replace(problem, look=look, safe_pieces=safe, **guess)  # type: ignore[arg-type]
