"""Station keeping: what the set-point does when the vehicle is not where it was told to be.

A vehicle in flight starts again from its measured state, since its plan was checked for another place. One that has
nowhere to go keeps its set-point, so that its controller pulls it back: to start again each time would let a steady
push walk it away. Only beyond a leash does the set-point follow, and the vehicle then goes back by checked hops.
"""

import math

from flap_nlp.mapping.space import Space
from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.monitors import MeasuredState
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.safety.gate import SafetyGate
from flap_nlp.planning.search.polyline import length
from flap_nlp.planning.tracking_error import TrackingError, TrackingMonitor
from flap_nlp.trajectory import Array

LEASH = 0.8  # m, or twice the tracking error, by which a parked vehicle may be pushed off its set-point
FARTHEST_RETURN = 3.0  # m; a vehicle that is farther from its place was carried there, and stays
SETTLING_TIME = 1.0  # s at rest before it sets out to go back
RESTING_YAW, FLYING_YAW = 0.05, 0.6  # rad of error that restart a plan; a turn always lags


class StationKeeper:
    """Decides when to start again from the measured state, and remembers the place that an idle vehicle should keep."""

    def __init__(self, params: DerivedParameters, gate: SafetyGate, tracking: TrackingMonitor) -> None:
        self._params = params
        self._gate = gate
        self._tracking = tracking
        self._leash = max(LEASH, 2 * params.tracking_tolerance)
        self._is_parking = False  # whether what is committed is the stop of a restart
        self._disturbed_at = -math.inf  # s, when the vehicle last moved, or was off its set-point
        self._place: Array | None = None  # m, that it should keep; None until it has come to rest with no goal
        self.caveat = ""  # why the set-point is only a best effort, while the vehicle is pushed off it
        self.is_setting_out_displaced = False  # whether this step has given it a move all the same

    def follow(
        self, space: Space, time: float, measured: MeasuredState | None, slack: float, is_setting_out: bool
    ) -> bool:
        """Compare the vehicle with its command, and restart from it if need be. Return whether that was done.

        A parked vehicle may be pushed `slack` metres, and no more than the leash. One that may be about to set out
        from rest must face as its plan will.
        """
        self.caveat = ""
        self.is_setting_out_displaced = False
        if (error := self._tracking.error(time, measured)) is None:
            return False
        commanded = self._gate.state_at(time)
        position = commanded.position + error.position + error.velocity * max(time - error.time, 0.0)
        is_off = error.is_excessive and not self._can_hold(space, time, error, min(slack, self._leash))
        is_turned = abs(error.yaw) > (RESTING_YAW if is_setting_out else FLYING_YAW)
        if error.is_excessive:
            self._disturbed_at = time
        if error.is_sudden:
            self.forget_place()  # it is the odometry that has moved, and not the vehicle
        if is_off:
            self.restart(space, time, position, commanded.yaw + error.yaw, commanded.velocity + error.velocity)
        elif error.is_excessive:
            self.caveat = f"the vehicle is pushed {length(error.position):.1f} m off its place, past its tracking error"
        elif is_turned:
            self.restart(space, time, commanded.position, commanded.yaw + error.yaw, commanded.velocity)
        return is_off or (is_turned and not error.is_excessive)

    def restart(self, space: Space, time: float, position: Array, yaw: float, velocity: Array) -> None:
        """Have the gate stop the vehicle from a measured state."""
        self._gate.restart(space, time, position, yaw, velocity)
        self._tracking.note_restart(time)
        self._is_parking = True

    def note_move(self) -> None:
        """Hear that the vehicle has been given something to fly, which it must then track closely."""
        self._is_parking = False
        self.is_setting_out_displaced = bool(self.caveat)

    def forget_place(self) -> None:
        """Keep the place where the vehicle next rests, and not the last one."""
        self._place = None

    def distance_off(self, now: PlanningContext) -> float:
        """Return the metres from the set-point to the place that an idle vehicle should keep, or 0 if it is there."""
        if not now.is_resting:
            self._disturbed_at = now.time
        elif self._place is None:
            self._place = now.state.position
        distance = 0.0 if self._place is None else length(self._place - now.state.position)
        return distance if distance > self._params.arrival else 0.0

    def is_settling(self, now: PlanningContext) -> bool:
        """Whether the vehicle has only just come to rest at its set-point, or is still pushed off it."""
        return now.time < self._disturbed_at + SETTLING_TIME

    def way_back(self, now: PlanningContext) -> Array | None:
        """Return the end of the next hop toward that place; None if it is too far, or the vehicle has not settled.

        A hop is no longer than the leash, so a vehicle that somebody holds is never commanded farther than that.
        """
        distance = self.distance_off(now)
        if self._place is None or not 0 < distance < FARTHEST_RETURN or self.is_settling(now):
            return None
        reach = self._leash - self._params.tracking_tolerance
        return now.state.position + (self._place - now.state.position) * min(reach / distance, 1.0)

    def _can_hold(self, space: Space, time: float, error: TrackingError, slack: float) -> bool:
        """Whether the set-point should stay, for the controller to pull the vehicle back to it."""
        is_parked = self._is_parking or self._gate.rests_by(time)
        if not is_parked or error.is_sudden or length(error.position) > slack:
            return False
        return self._gate.can_pull_back(space, self._gate.state_at(time).position + error.position, time)
