"""The last check before the controller. It shares no code with the planner, and trusts nothing that comes from it.

Its limits are wider than the planner's, so it objects only when something upstream is broken.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flap_nlp.config.vehicle import GRAVITY, Vehicle

OVER_LIMIT = 1.05  # times a limit
SPEED_SLACK = 1.0  # m/s over the vehicle's own speed, at which a stop from beyond the top speed may begin
FARTHEST = 1.5  # m from the vehicle, beside twice the tracking error and what it may have flown since its pose
LEAP = 0.3  # m by which a new command may take the set-point farther from the vehicle
FENCE_SLACK = 0.01  # m
REACTION = 1.0  # s of flight that a best effort may add to its braking distance, beyond the geofence
AT_REST = 1e-3  # m/s

Array = NDArray[np.float64]


class Whereabouts(NamedTuple):
    """What odometry last said of the vehicle."""

    position: Array  # m
    speed: float  # m/s
    age: float  # s


class SetpointMonitor:
    """Judges what is about to be flown.

    Each method returns its objection, or nothing. A set-point has rows of pose, velocity and acceleration.
    """

    def __init__(self, vehicle: Vehicle, bounds: Array, tracking_error: float) -> None:
        self._vehicle = vehicle
        self._low, self._high = bounds[0] + vehicle.radius, bounds[1] - vehicle.radius
        self._farthest = FARTHEST + 2 * tracking_error
        self._thrust = vehicle.thrust_range[1] / vehicle.mass  # m/s^2
        self._sine = math.sin(math.radians(vehicle.max_tilt_deg))
        self._braking = min(GRAVITY * self._sine, self._thrust - GRAVITY, vehicle.max_acceleration or math.inf)
        self._braking = min(self._braking, vehicle.max_vertical_acceleration or math.inf)
        self._usual_speed = self._top_speed = OVER_LIMIT * vehicle.max_speed
        self._outside = FENCE_SLACK  # m that the command being flown may pass the geofence by

    def admit(self, setpoints: Array, last: Array, vehicle: Whereabouts, is_best_effort: bool) -> str:
        """Judge all the set-points of a new command, which would follow the set-point `last`."""
        position, speed = setpoints[0, 0, :3], math.hypot(*setpoints[0, 1, :3])
        if speed <= self._usual_speed:
            top_speed = self._usual_speed
        elif self._top_speed == self._usual_speed:  # it is raised once, so that it cannot creep up
            top_speed = max(vehicle.speed + SPEED_SLACK, self._usual_speed)
        else:
            top_speed = self._top_speed
        outside = max(float(self._beyond_fence(position)), 0.0) + FENCE_SLACK
        if is_best_effort:
            outside += speed * (REACTION + speed / self._braking)
        if objection := self._breach(setpoints, top_speed, outside) or self._remoteness(position, vehicle):
            return objection
        gained = math.dist(position, vehicle.position) - math.dist(last[0, :3], vehicle.position)
        if gained > LEAP + self._top_speed * vehicle.age:
            return f"it leaps {gained:.1f} m away from the vehicle"
        if np.abs(setpoints[-1, 1, :3]).max() > AT_REST:
            return "it does not end at rest"
        self._top_speed, self._outside = top_speed, outside
        return ""

    def check(self, setpoint: Array, vehicle: Whereabouts) -> str:
        """Judge the set-point that is about to be sent."""
        outside = self._outside if setpoint[1:3].any() else math.inf  # at rest, it is where the vehicle was left
        return self._breach(setpoint[None], self._top_speed, outside) or self._remoteness(setpoint[0, :3], vehicle)

    def _breach(self, setpoints: Array, top_speed: float, outside: float) -> str:
        if not np.isfinite(setpoints).all():
            return "it is not finite"
        vehicle, (position, velocity, acceleration) = self._vehicle, setpoints[:, :3, :3].transpose(1, 0, 2)
        speed = np.linalg.norm(velocity, axis=1)
        if speed.max() > top_speed:
            return f"it asks for {speed.max():.1f} m/s"
        drag = max(vehicle.horizontal_drag, vehicle.vertical_drag) / vehicle.mass * speed
        drag *= 1 + vehicle.parasitic_drag * speed
        size = np.linalg.norm(acceleration, axis=1)
        is_too_hard = size > OVER_LIMIT * (vehicle.max_acceleration or math.inf)
        is_too_hard |= np.abs(acceleration[:, 2]) > OVER_LIMIT * (vehicle.max_vertical_acceleration or math.inf)
        is_too_hard |= np.hypot(*acceleration.T[:2]) > OVER_LIMIT * self._thrust * self._sine + drag
        is_too_hard |= acceleration[:, 2] > OVER_LIMIT * self._thrust - GRAVITY + drag
        is_too_hard |= acceleration[:, 2] < -GRAVITY - drag
        if is_too_hard.any():
            return f"it asks for {size[is_too_hard].max():.1f} m/s^2"
        return "it leaves the bounds" if self._beyond_fence(position).max() > outside else ""

    def _remoteness(self, position: Array, vehicle: Whereabouts) -> str:
        distance = math.dist(position, vehicle.position)
        allowed = self._farthest + max(self._top_speed, vehicle.speed) * vehicle.age
        return f"it is {distance:.1f} m from the vehicle" if distance > allowed else ""

    def _beyond_fence(self, positions: Array) -> Array:
        return np.maximum(self._low - positions, positions - self._high).max(axis=-1)
