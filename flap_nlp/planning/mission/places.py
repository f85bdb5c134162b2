"""The places that a mission's steps mean, and the goal that each step asks of the planner."""

import math
from collections.abc import Sequence

import numpy as np

from flap_nlp.config.steps import MissionStep
from flap_nlp.planning.itinerary import GoalRequest
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.trajectory import Array

LANDING_SPEED = 1.0  # m/s
CRUISING_SHARE = 0.9  # of the top speed, in the estimate of the time left


class Places:
    """Knows home, and the pads that the vehicle has stood on."""

    def __init__(self, params: DerivedParameters, known_radius: float) -> None:
        self._params = params
        self._known_radius = known_radius
        self._pads: list[Array] = []  # m, the body's centre as it stood on each; the latest comes last
        self.home: Array | None = None  # m, where a return comes to rest; None until the vehicle first sets out
        self._start = np.zeros(3)

    @property
    def has_home_pad(self) -> bool:
        return self.home is not None and self.pad_under(self.home) is not None

    @property
    def descent_time(self) -> float:
        """The seconds from home down to where the vehicle first set out, at the landing speed."""
        return 0.0 if self.home is None else (self.home[2] - self._start[2]) / LANDING_SPEED

    def note_setting_out(self, place: Array, on_ground: bool, height: float | None) -> None:
        """Hear that the vehicle leaves a place, by a take-off if that has a `height`. The first place is home."""
        if self.home is None:
            self._start = place
            self.home = place + np.array([0, 0, self._known_radius / 2 * on_ground])
        if height is not None and math.dist(place, self._start) < self._params.arrival:
            self.home = self._start + np.array([0, 0, height])
        if on_ground:
            self._pads = [pad for pad in self._pads if math.dist(pad, place) > self._params.voxel] + [place]

    def pad_under(self, place: Array) -> Array | None:
        """Return the highest pad that a vehicle at a place is above, or on; None if there is none."""
        near = self._params.arrival
        under = [pad for pad in self._pads[::-1] if math.dist(pad[:2], place[:2]) < near and pad[2] < place[2] + near]
        return max(under, key=lambda pad: pad[2], default=None)

    def end_of(self, step: MissionStep, start: Array) -> Array:
        """Return where a step that begins at `start` ends. A landing on a floor yet to be found stays at `start`."""
        if step.do == "land":
            return start if (pad := self.pad_under(start)) is None else pad
        if step.do == "home":
            return start if self.home is None else self.home
        return np.array(step.to, float) if step.do == "go" else start + np.array([0, 0, step.height])

    def request(self, steps: Sequence[MissionStep], start: Array) -> GoalRequest:
        """Return the goal for the first of some steps, which begins at `start`."""
        step = steps[0]
        request = GoalRequest(end := self.end_of(step, start), do=step.do, speed=_speed_of(step))
        if step.do == "take_off":
            return request._replace(foot=start, known_radius=self._known_radius)
        if step.do == "land":
            return request._replace(foot=self.pad_under(start))
        if step.look_at is not None:
            x, y, _ = np.subtract(step.look_at, end)
            yaw = math.atan2(y, x) if math.hypot(x, y) > self._params.radius else None
            request = request._replace(look_at=np.array(step.look_at), yaw=yaw)
        if step.yaw_deg is not None:
            request = request._replace(yaw=math.radians(step.yaw_deg))
        if step.pass_radius is None or len(steps) == 1 or steps[1].do not in ("go", "home"):
            return request
        return request._replace(
            position=self.end_of(steps[1], end),
            waypoints=(end,),
            pass_radius=step.pass_radius,
            onward_speed=_speed_of(steps[1]),
        )

    def outlook(self, steps: Sequence[MissionStep], start: Array, top_speed: float) -> tuple[float, float]:
        """Return the metres and seconds that some steps take from `start`, by straight lines."""
        distance = time = 0.0
        for step in steps:
            end = self.end_of(step, start)
            distance += (length := math.dist(start, end))
            time += self.time_for(step, length, top_speed)
            start = end
        return distance, time

    def time_for(self, step: MissionStep, length: float, top_speed: float) -> float:
        """Return about how many seconds a step of some metres takes, with its wait."""
        speed = CRUISING_SHARE * min(self._params.speed, top_speed, _speed_of(step))
        stopping = speed / self._params.gentle_acceleration * (step.pass_radius is None)  # and setting out
        return length / speed + min(stopping, length / speed) + step.wait


def _speed_of(step: MissionStep) -> float:
    return LANDING_SPEED if step.do == "land" else step.speed or math.inf
