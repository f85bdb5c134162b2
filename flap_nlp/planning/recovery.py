"""What to try when the flight cannot go on as planned: one ordered list, `RECOVERIES`, with one interface.

A recovery is a function of the planner's resources, the step and a setback. It returns a remedy, or None if it has
none, and the navigator takes the first remedy that the safety gate lets through. A recovery flies nothing itself.

Each was turned off in the flights where it had acted. Without `give_way` there were 6 contacts in 12 flights among
people, against none. Without `doubt` a generated world ended as `stuck`. Without `inspect`, or `look_again`, 3 of 3
flights missed a way that opened later. Without `retrace` a vehicle that a pilot has flown sideways cannot set out, and
without `creep` one whose solver fails never arrives.
"""

from collections.abc import Callable, Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from flap_nlp.mapping.occupancy import OccupancyMap
from flap_nlp.mapping.space import clearances
from flap_nlp.planning.context import PlanningContext, wrapped
from flap_nlp.planning.problem.hop import yaw_toward
from flap_nlp.planning.safety.check import Margin
from flap_nlp.planning.search.polyline import length, norms
from flap_nlp.planning.search.route import Goal
from flap_nlp.planning.sidesteps import sidesteps
from flap_nlp.planning.strategy import Toolkit
from flap_nlp.planning.trail import Trail
from flap_nlp.planning.viewpoint.leg import Leg
from flap_nlp.trajectory import Array, Trajectory

TRIES = 5  # places that creeping tries
DOUBTS = 3  # how often a dead end is put down to stray returns and failed looks before it is believed
_MOST_VIEWPOINTS = 600  # of the nearest places, among which a roomy one is sought


class Trouble(Enum):
    THREATENED = auto()  # a mover is soon in the way, and no plan keeps clear of it
    NO_PLAN = auto()  # the vehicle is at rest, and the strategy has nothing that can be flown
    DISPLACED = auto()  # it has no goal, and is not at its place
    NO_ROUTE = auto()  # the search has found none
    STILL_CLOSED = auto()  # it gave up a while ago, and no way has opened
    BLANK_SCANS = auto()  # the scans have long missed what they must see


class Setback(NamedTuple):
    trouble: Trouble
    place: Array | None = None  # m, that the vehicle is trying to reach
    repeats: int = 1  # how often this trouble has come, with this time
    leg: Leg | None = None  # that the strategy could not solve
    is_proven: bool = False  # that there is no route, even through unknown space


class Remedy(NamedTuple):
    """With no move and no viewpoint, the recovery has changed what the planner believes, and it should plan again."""

    reason: str = ""  # for the status, while it lasts
    move: Trajectory | None = None  # to rest
    margin: Margin = Margin.FULL  # that the move is checked by
    leg: Leg | None = None  # whose look the move carries out
    evasions: Iterable[Trajectory] | None = None  # moves to rest, of which the gate takes the first that gains room
    viewpoint: Goal | None = None  # to plan a flight to, before the search is tried again


class Resources(NamedTuple):
    kit: Toolkit
    map: OccupancyMap
    trail: Trail


def give_way(resources: Resources, now: PlanningContext, setback: Setback) -> Remedy:
    """Step out of a mover's way."""
    kit = resources.kit
    return Remedy("giving way to something that moves", evasions=sidesteps(now, kit.params, kit.checker))


def go_back(resources: Resources, now: PlanningContext, setback: Setback) -> Remedy | None:
    """Hop toward the place that the vehicle should keep."""
    assert setback.place is not None
    move = resources.kit.hop(now, setback.place, now.state.yaw)
    return (
        Remedy("going back to its place", move, Margin.CLOSE)
        if _is_whole(resources.kit, now, move, Margin.CLOSE)
        else None
    )


def retrace(resources: Resources, now: PlanningContext, setback: Setback) -> Remedy | None:
    """Go back along the body's measured trail, if it has been left where unknown space hems it in."""
    if (place := resources.trail.step_back(now.space, now.state.position)) is None:
        return None
    move = resources.kit.hop(now, place, now.state.yaw)
    reason = "going back along the way that it was moved, to where it has seen enough to plan"
    return Remedy(reason, move, Margin.TRAIL) if _is_whole(resources.kit, now, move, Margin.TRAIL) else None


def creep(resources: Resources, now: PlanningContext, setback: Setback) -> Remedy | None:
    """Hop straight along the guide as far as is clear, turning to what there is to see. It needs no solver."""
    kit, leg, state = resources.kit, setback.leg, now.state
    if leg is None or not kit.params.settings.creep:
        return None
    path = leg.guide.path
    reach = leg.guide.safe_length if leg.aim is None else leg.guide.vantage
    remedy, gain = None, 0.0
    for place in path.at(np.linspace(reach, min(reach, path.along[1]), TRIES)):
        yaw = state.yaw
        if leg.aim is not None:
            yaw = yaw_toward(kit.params, place, leg.aim.look.target, yaw, leg.aim.fov)
        elif leg.guide.ends_at_goal and leg.route.goal.yaw is not None:
            yaw += wrapped(leg.route.goal.yaw - yaw)
        move = kit.hop(now, place, yaw)
        if (commitment := kit.examine(now, move, leg).commitment) is not None:
            remedy = Remedy(move=move, margin=kit.margin_for(leg), leg=leg)
            gain = length(place - state.position) + abs(yaw - state.yaw)
            if commitment.stop_time is None:
                break
    if gain < kit.params.voxel and leg.entry is not None:
        kit.router.failures.note(leg.route.path.at(leg.entry))
        return None
    return remedy


def turn_round(resources: Resources, now: PlanningContext, setback: Setback) -> Remedy | None:
    """Turn a camera round once. One that faces nothing cannot show that it works again."""
    if resources.kit.params.fovs[0].bearing is None:
        return None
    return Remedy(move=resources.kit.hop(now, now.state.position, now.state.yaw + 2 * np.pi))


def doubt(resources: Resources, now: PlanningContext, setback: Setback) -> Remedy | None:
    """Make unknown again the obstacles that rest on a return or two, and forget the failed looks."""
    if setback.repeats > DOUBTS:
        return None
    resources.map.doubt(now.state.position)
    resources.kit.router.forget()
    return Remedy()


def inspect(resources: Resources, now: PlanningContext, setback: Setback) -> Remedy | None:
    """Fly as near to the goal as seen space allows, since from afar a gap can look closed."""
    assert setback.place is not None
    if setback.repeats != DOUBTS + 1 or not setback.is_proven:
        return None
    return _look_at(resources.kit, now, setback.place, 0.0)


def look_again(resources: Resources, now: PlanningContext, setback: Setback) -> Remedy | None:
    """Fly to each place that closed the way in turn, the latest first, and then toward the goal."""
    assert setback.place is not None
    kit = resources.kit
    resources.map.doubt(now.state.position)
    closures = [closure.place for closure in reversed(kit.router.closures.places)]
    turn = (setback.repeats - 1) % (len(closures) + 1)
    if turn == len(closures):
        return _look_at(kit, now, setback.place, 0.0)
    return _look_at(kit, now, closures[turn], 3 * kit.params.tube)  # from where a gap for the body fits in view


class Recovery(NamedTuple):
    trouble: Trouble
    attempt: Callable[[Resources, PlanningContext, Setback], Remedy | None]


RECOVERIES = (
    Recovery(Trouble.THREATENED, give_way),
    Recovery(Trouble.DISPLACED, go_back),
    Recovery(Trouble.NO_PLAN, retrace),
    Recovery(Trouble.NO_PLAN, creep),
    Recovery(Trouble.NO_ROUTE, doubt),
    Recovery(Trouble.NO_ROUTE, inspect),
    Recovery(Trouble.STILL_CLOSED, look_again),
    Recovery(Trouble.BLANK_SCANS, turn_round),
)


def remedies(resources: Resources, now: PlanningContext, setback: Setback) -> Iterator[Remedy]:
    """Yield what each recovery for a setback proposes, in order."""
    for recovery in RECOVERIES:
        if recovery.trouble is setback.trouble and (remedy := recovery.attempt(resources, now, setback)) is not None:
            yield remedy


def _is_whole(kit: Toolkit, now: PlanningContext, move: Trajectory, margin: Margin = Margin.FULL) -> bool:
    """Whether the body keeps its margin to the very end of a move."""
    return kit.checker.clear_until(now.space, move, margin) == np.inf


def _look_at(kit: Toolkit, now: PlanningContext, target: Array, distance: float) -> Remedy:
    """Choose the roomy place in seen space that is most nearly so far from a target, and the yaw that faces it."""
    params, state = kit.params, now.state
    found = kit.router.reachable.spread(now.space, state.position, np.zeros(3), 2 * params.horizon)
    places = np.concatenate([[state.position], found.places])
    places = places[np.argsort(np.abs(norms(places - target) - distance))[:_MOST_VIEWPOINTS]]
    is_roomy = np.minimum(*clearances(now.space, places, params.tube)) >= params.safe_distance
    place = places[is_roomy.argmax()] if is_roomy.any() else state.position
    yaw = None if params.fovs[0].bearing is None else yaw_toward(params, place, target, state.yaw)
    return Remedy("looking again at what closed the way", viewpoint=Goal(place, yaw))
