"""What the autopilot restricts in flight, passed on to the planner: its fence, a lowered speed, and its battery."""

import math

import numpy as np

from flap_nlp.config.steps import SLOWEST
from flap_nlp.config.zones import Zone
from flap_nlp.errors import InputError
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.mavlink.autopilot import Autopilot
from flap_nlp.live.mavlink.fence import FenceReader
from flap_nlp.live.mavlink.limits import fitted
from flap_nlp.live.runtime import Runtime
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.trajectory import Array

SLACK = 0.5  # of the body's radius, by which the fence may shift before the planner hears of it
NEAR = 5.0  # m from the vehicle, at which that shift is judged
_SPEEDS = ("max_speed", "max_climb_speed", "max_descent_speed")
_SOURCE = "autopilot"


class Restrictions:
    def __init__(self, autopilot: Autopilot, runtime: Runtime) -> None:
        self._autopilot, self._runtime, self._reader = autopilot, runtime, FenceReader(autopilot)
        self._zones: tuple[tuple[Zone, ...], tuple[Zone, ...]] = (), ()  # as the planner last heard of them
        self._frame = Alignment(np.zeros(3), 0.0)  # by which they were then placed
        self._limits = autopilot.firmware.limits(autopilot.parameters)
        self._status: object = None  # the last that told of the battery
        self._is_over_floor, setup = False, runtime.setup
        self._room = DerivedParameters(setup.vehicle, setup.sensors, setup.settings).safe_distance

    @property
    def knows_fence(self) -> bool:
        return self._reader.has_read.is_set()

    def close(self) -> None:
        self._reader.close()

    def follow_speed(self) -> None:
        """Slow the vehicle to the least of the speeds that have been lowered. It has one top speed for every way."""
        if (limits := self._autopilot.limits) != self._limits:
            self._limits, planned = limits, self._runtime.setup.vehicle
            allowed = fitted(planned, limits)
            lowered = [getattr(allowed, key) for key in _SPEEDS if getattr(allowed, key) < getattr(planned, key)]
            self._runtime.set_top_speed(max(min(lowered), SLOWEST) if lowered else None, source=_SOURCE)

    def follow_battery(self) -> None:
        status = self._autopilot.wire.latest.get("SYS_STATUS")
        if status is not None and status is not self._status and 0 <= status.battery_remaining <= 100:  # -1: unknown
            self._status = status
            self._runtime.add_battery(status.battery_remaining / 100)

    def follow_fence(self, frame: Alignment, position: Array) -> str:
        """Give the planner the fence, if that has changed or shifted. Return why it cannot be kept to, or nothing.

        `position` is in the autopilot's east, north and up, and `frame` is the pose of those in the odometry's.
        """
        setup = self._runtime.setup
        try:
            fence = self._reader.fence()
            self._is_over_floor |= position[2] > fence.floor + self._room
            self._is_over_floor &= self._autopilot.is_airborne and position[2] > fence.floor
            zones = fence.keep_out, fence.zones_to_stay_in(position, self._is_over_floor)
            shift = math.dist(frame.place(position), self._frame.place(position))
            shift += NEAR * abs(math.remainder(frame.yaw - self._frame.yaw, math.tau))
            if zones != self._zones or (any(zones) and shift > SLACK * setup.vehicle.radius):
                keep_out, keep_in = ([zone.moved(frame.yaw, frame.offset) for zone in each] for each in zones)
                self._runtime.set_zones(keep_out=keep_out, keep_in=keep_in, source=_SOURCE)
                self._zones, self._frame = zones, frame
        except InputError as error:
            return f"the autopilot's fence cannot be kept to: {error}"
        return ""
