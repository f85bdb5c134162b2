"""What happened in one simulated flight."""

from dataclasses import dataclass, field

from flap_nlp.config.scene import Scene
from flap_nlp.planning.command import Plan
from flap_nlp.planning.mission.outcomes import StepResult
from flap_nlp.simulation.seen_space import SeenSpace
from flap_nlp.simulation.witness import Note
from flap_nlp.trajectory import Array, Trajectory

__all__ = ["Flight"]


@dataclass(eq=False)
class Flight:
    """A flight of a `scene` as it was flown, before any audit. `planner`, `solver` and `seed` say what flew it."""

    scene: Scene
    planner: str
    solver: str
    seed: int
    status: str  # reached, unreachable, stuck, timeout or collision
    reason: str  # the status in a sentence
    trajectory: Trajectory  # as flown, from time 0
    frames: list[tuple[float, int]]  # time and sensor of each frame that was delivered
    plans: list[Plan]  # each plan that was adopted, in order
    perception: list[tuple[float, float]]  # the time spans flown in a perception segment
    backup: list[tuple[float, float]]  # the time spans flown on a stop or backup trajectory
    timing: dict[str, list[float]]  # s, for "map", "solve" and "replan"
    discoveries: list[tuple[float, Array]] = field(default_factory=list)  # time, centres of newly found obstacle cells
    arrivals: list[float] | None = None  # s, when each of `frames` reached the planner; None if all did at once
    notes: list[Note] = field(default_factory=list)  # what the planner knew at each step, if `fly` was to explain
    seen: SeenSpace | None = None  # likewise
    steps: tuple[StepResult, ...] = ()  # how each step of a mission ended
    tracking_error: Array | None = None  # rows of s, and m from the set-point; for a recorded flight
