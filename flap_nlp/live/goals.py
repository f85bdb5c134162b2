"""The orders that are sent to a runtime: checked, and moved from the odometry's frame to the map's."""

import math
from collections.abc import Sequence

import numpy as np

from flap_nlp.config.steps import MissionStep
from flap_nlp.config.zones import Zone
from flap_nlp.errors import InputError
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.setup import Setup
from flap_nlp.planning.airspace import Airspace
from flap_nlp.planning.context import wrapped
from flap_nlp.planning.itinerary import GoalRequest, RepeatedGoals
from flap_nlp.trajectory import Array

STREAM_GAP = 3.0  # s; a refused goal that keeps coming sooner than this is a stream, which outlasts the hand-back
PILOTED = "the pilot has control, and accept_piloted_goals is off"

Zones = tuple[tuple[Zone, ...], tuple[Zone, ...]]  # to keep out of, and to keep within


class GoalDesk:
    """Each method that takes an order returns it in the map's frame, or raises `InputError`."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._airspace = Airspace(np.array(setup.bounds), setup.vehicle.radius)
        self._zones: dict[str, Zones] = {}  # by who has set them
        self.zones: Zones = (), ()  # of all sources
        self.new_zones: Zones | None = None  # the same, if they have changed since the planner was told
        self._accepted = RepeatedGoals()
        self._refused = RepeatedGoals()
        self._refused_at = -math.inf  # s
        self._is_refusing_stream = False
        if setup.keep_out or setup.keep_in:
            self.set_zones("user", (setup.keep_out, setup.keep_in), Alignment(np.zeros(3), 0.0))

    def goal(
        self, now: float, request: GoalRequest, to_odometry: Alignment, is_piloted: bool, has_arrived: bool
    ) -> GoalRequest | None:
        """Return a goal; None if it is only the last one again. A height of NaN is the present one."""
        back = to_odometry.inverse()
        goal = GoalRequest(
            self._in_map(request.position, back, "the goal"),
            None if request.yaw is None else wrapped(request.yaw - to_odometry.yaw),
            tuple(self._in_map(waypoint, back, "the goal") for waypoint in request.waypoints),
            request.pass_radius,
        )
        if not self._setup.accept_piloted_goals:
            self._refuse_if_piloted(now, request, is_piloted)
        return None if self._accepted.is_repeat(goal, has_arrived) else goal

    def steps(self, steps: Sequence[MissionStep], to_odometry: Alignment) -> list[MissionStep]:
        back = to_odometry.inverse()
        for number, step in enumerate(steps, 1):
            if step.to is not None:
                self._in_map(np.array(step.to), back, f"step {number}'s place")
        return [step.moved(back.yaw, back.offset) for step in steps]

    def set_zones(self, source: str, zones: Zones, to_odometry: Alignment) -> None:
        """Replace the zones that one source has set."""
        back = to_odometry.inverse()
        keep_out, keep_in = (tuple(zone.moved(back.yaw, back.offset) for zone in kind) for kind in zones)
        every = self._zones | {source: (keep_out, keep_in)}
        keep_out, keep_in = (tuple(zone for pair in every.values() for zone in pair[kind]) for kind in range(2))
        self._airspace.set_zones(keep_out, keep_in)
        self._zones = every
        self.zones = self.new_zones = keep_out, keep_in

    def forget(self) -> None:
        """Let whichever goal comes next count as new."""
        self._accepted.forget()

    def is_inside(self, place: Array) -> bool:
        """Whether the body would be within the bounds there. A height of NaN is."""
        (low, high), radius = self._setup.bounds, self._setup.vehicle.radius
        return not ((place - radius < low) | (place + radius > high)).any()

    def _in_map(self, place: Array, back: Alignment, name: str) -> Array:
        moved, shown = back.place(np.nan_to_num(place)) + 0 * place, np.round(np.nan_to_num(place), 2).tolist()
        if not self.is_inside(moved):
            raise InputError(f"{name} {shown} puts the body outside the bounds")
        if np.isfinite(moved).all() and self._airspace.is_in_breach(moved):
            raise InputError(f"{name} {shown} puts the body in a keep-out zone, or outside a fence")
        return moved

    def _refuse_if_piloted(self, now: float, request: GoalRequest, is_piloted: bool) -> None:
        """Raise `InputError` for a goal that comes while the pilot flies, or has kept coming since.

        A node that sends its goal again and again has not chosen to go on just because the pilot has let go.
        """
        if now > self._refused_at + STREAM_GAP:
            self._refused.forget()
        is_repeat = self._refused.is_repeat(request, has_arrived=False)
        self._is_refusing_stream = is_repeat and (is_piloted or self._is_refusing_stream)
        if not (is_piloted or self._is_refusing_stream):
            return
        self._refused_at = now
        if is_piloted:
            raise InputError(PILOTED)
        raise InputError(f"it has been coming since the pilot flew: change it, or pause for {STREAM_GAP:g} s")
