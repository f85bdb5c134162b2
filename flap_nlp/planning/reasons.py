"""Why the vehicle is not getting to its goal, and what would help."""

import math
from collections import deque

import numpy as np

from flap_nlp.mapping.zones import zone_rooms
from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.known_ball import known_radius_advice
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.progress import FRUITFUL
from flap_nlp.planning.search.polyline import length
from flap_nlp.planning.search.route import Obstruction
from flap_nlp.planning.viewpoint.leg import Leg
from flap_nlp.trajectory import Array

AT_GOAL = "at rest at the goal"
WAITING = "letting something that moves pass"
JUMPED = "odometry jumped, so the map may no longer fit it; set a goal to go on"
NO_SCANS = "no scans are arriving"
BLANK_SCANS = "the scans are blank, frozen or miss surfaces that they must see: the sensor is blocked or has failed"
_LEVEL = 1e-3  # of a look's tilt: what is in plain view needs no lean
_MANY_RESTARTS = 10  # within the patience, for odometry to be named as a cause

_NO_ROUTE = {
    Obstruction.GOAL_WALLED_IN: "obstacles close every route to the goal: they wall it in, or leave no room there",
    Obstruction.START_WALLED_IN: "obstacles close every route to the goal: they wall the vehicle in",
    Obstruction.FENCE: "obstacles and the fence close every route to the goal; wider bounds may open one",
    Obstruction.FAILED_LOOKS: "the sensors cannot see the routes that remain",
    Obstruction.SEARCH_LIMIT: "the search outgrew its limit; tighter bounds or a larger planner.voxel would help",
}


def waiting_to_see(params: DerivedParameters, now: PlanningContext, leg: Leg | None) -> str:
    """Return what a leg's look is for, if looks at that place have failed before; otherwise nothing."""
    if leg is None or leg.blockers is None or not leg.failures:
        return ""
    x, y, z = leg.blockers.centre - now.state.position
    elevation = math.atan2(z, math.hypot(x, y))
    if elevation < min(fov.low for fov in params.fovs):
        return "trying to see the space on its way, which lies below its sensors' view"
    if elevation > max(fov.high for fov in params.fovs):
        return "trying to see the space on its way, which lies above its sensors' view"
    return "trying to see the space on its way, which its sensors have not yet shown to be free"


class Diagnosis:
    """Notes what happens in a flight, so that it can name the cause when the planner gives up."""

    def __init__(self, params: DerivedParameters, start: Array, known_radius: float) -> None:
        self._params = params
        self._start = start
        self._known_radius = known_radius
        self._has_left = False  # the known ball
        self._last_look: Leg | None = None
        self._restarts: deque[float] = deque(maxlen=_MANY_RESTARTS)  # s

    def note_plan(self, now: PlanningContext, leg: Leg | None) -> None:
        self._has_left |= length(now.state.position - self._start) > self._known_radius
        if leg is not None and leg.blockers is not None:
            self._last_look = leg

    def note_restart(self, time: float) -> None:
        self._restarts.append(time)

    def why_given_up(self, now: PlanningContext, obstruction: Obstruction | None) -> str:
        """Return the cause in words. With no obstruction, it is the patience that has run out."""
        params, position, fence = self._params, now.state.position, now.space.fence
        if (position < fence[0]).any() or (position > fence[1]).any():
            return f"the vehicle is outside the fence, at {np.round(position, 2).tolist()}: check odometry and bounds"
        if zone_rooms(now.space.zones, np.array([position]))[0] < 0:
            return f"the vehicle is in a keep-out zone or outside a fence, at {np.round(position, 2).tolist()}"
        if obstruction is not None and obstruction.is_proven:
            is_loose = params.settings.tracking_error > params.voxel
            hint = "; a smaller planner.tracking_error passes narrower gaps" if is_loose else ""
            return _NO_ROUTE[obstruction] + "; zones count as obstacles" * bool(len(now.space.zones.shapes)) + hint
        if len(self._restarts) == _MANY_RESTARTS and now.time - self._restarts[0] < params.patience:
            return "the vehicle keeps leaving its plan: odometry is lost, or planner.tracking_error is too small for it"
        what = f"nothing new was seen on the route for {params.patience:.0f} s"
        if obstruction is not None:
            what = _NO_ROUTE[obstruction]
        if not self._has_left and (advice := known_radius_advice(params, self._known_radius)):
            return f"{what}: {advice}"
        if self._has_looked_in_vain(now):
            return (
                f"{what}: what is in view returns nothing, which proves it free only within the sensor's silence_range"
            )
        if not self._has_left:
            return f"{what}: too little can be seen from inside the known ball, and a larger known_radius would help"
        return what

    def _has_looked_in_vain(self, now: PlanningContext) -> bool:
        """Whether most of the cells that last blocked the route are in plain view, and still unknown."""
        leg = self._last_look
        if leg is None or leg.blockers is None or leg.blockers.resolved(now.space) > FRUITFUL:
            return False
        eyes = np.array([now.state.position, leg.guide.path.at(leg.guide.vantage)])
        return bool(leg.blockers.scores(now.space, self._params, eyes, _LEVEL).max() > 0.5)
