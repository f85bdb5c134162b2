"""One thing that may be moving: its detections, and the steady motion that fits them."""

import copy
import math
from collections import deque

import numpy as np

from flap_nlp.formulation.problem import Mover
from flap_nlp.mapping.sensor_model import Measurement
from flap_nlp.tracking.detection import SURFACE_DEPTH, Detection, is_foliage, is_glint, sight_of
from flap_nlp.trajectory import Array

WINDOW = 0.8  # s of detections that the motion is fitted to; longer is steadier, and slower to follow a turn
FADING = 0.3  # s in which the weight of a detection of something that moves falls by a factor of e
MOST_DETECTIONS = 60
LEAST_SCATTER = 0.2  # cells by which a detection is taken to be off, however well the others fit

# Before a thing is said to move:
LEAST_DETECTIONS = 4
LEAST_TIME = 0.29  # s
LEAST_TRAVEL = 2.0  # cells, beyond what a cloud's skew explains
SLOWEST, FASTEST = 0.25, 5.0  # m/s
SIGNIFICANCE = 5.0  # standard errors of the speed
MOST_GROWTH = 3.0  # a detection with so many times fewer returns than the last showed only a part, and is dropped
STEADY_SHARE = 0.4  # of its speed that most steps must show, so that a jump from one face to another is no motion
SHOWN_SHARE = 0.4  # of what it has left the scans must show to have changed
LEAST_SHOWN = 3  # returns
STANDING = 0.15  # m/s, under which a mover has stopped
UNMOVED_SHARE = (
    0.85  # and so it has if this share of its first place's cells are still filled, and it has entered no space
)

# The spread of its forecast:
LEAST_SPREAD = 0.12  # m/s, which allows for a change of pace or heading
MOST_UNSURE = 0.6  # m/s, with the error of its velocity
MOST_SPREAD = 0.9  # m/s, with what it has shown that it turns
TURN_TIME = 1.0  # s over which a change of velocity is measured, and so over which the forecast covers it
WOBBLE = 0.25  # m/s of that change which a gait, or a partly hidden body, explains
TURN_MEMORY = 2.0  # s over which a turn is forgotten

TOUCHING, ALIKE = 1.0, 0.6  # cells between two tracks, and m/s between their velocities, for them to be one thing
AXIS_PLACES = 7  # at which a scan is asked for a mover that has been lost
UNSEEN_ENDS = 1.0  # m that a mover is taken to go on above and below its returns. Nobody wants a drone overhead.


class MoverTrack:
    def __init__(self, first: Detection, voxel: float) -> None:
        self._voxel, self._detections = voxel, [first]
        self.is_moving = False
        self.moved_at = -math.inf  # s, when it last was
        self.set_off_at = math.inf  # s, when it was last found to have begun
        self.bottom, self.top = first.bottom, first.top  # m
        self._velocities: deque[tuple[float, Array]] = deque()  # with their times, over the last TURN_TIME
        self._turn = 0.0  # m/s
        self._fit()

    @property
    def has_velocity(self) -> bool:
        return len(self._detections) > 1

    @property
    def spread(self) -> float:
        """The m/s at which its forecast widens."""
        return min(min(LEAST_SPREAD + 2 * self._speed_error, MOST_UNSURE) + self._turn, MOST_SPREAD)

    def add(self, detection: Detection) -> None:
        """Detections may come out of order."""
        every = sorted([*self._detections, detection], key=lambda each: each.time)[-MOST_DETECTIONS:]
        recent = sum(each.time >= every[-1].time - WINDOW - 1e-6 for each in every)
        self._detections = every[-max(recent, LEAST_DETECTIONS) :]
        while not self.is_moving and MOST_GROWTH * len(self._detections[0].cells) < len(self._detections[-1].cells):
            del self._detections[0]
        self.bottom, self.top = min(self.bottom, detection.bottom), max(self.top, detection.top)
        self._fit()
        if self.is_moving:
            self.is_moving = STANDING < self.speed < FASTEST and not self._is_where_it_was()
        elif self._moves_steadily() and self._has_changed_place() and not self._is_an_illusion():
            self.is_moving, self.set_off_at = True, self.seen_at
        if self.is_moving:
            self.moved_at = self.seen_at
            self._note_turn()

    def part(self, detection: Detection) -> "MoverTrack":
        """Return a track for a part that has split off from this one, as if it had come the same way beside it."""
        part, shift = copy.copy(self), detection.axis - self.centre_at(detection.time)
        radius, reach = detection.radius, detection.reach
        part._detections = [
            each._replace(middle=each.axis + shift - SURFACE_DEPTH * radius * each.away, radius=radius, reach=reach)
            for each in self._detections
        ]
        part._velocities = self._velocities.copy()
        part.add(detection)
        return part

    def centre_at(self, time: float) -> Array:
        return self._centre + self.velocity * (time - self.seen_at)

    def radius_at(self, time: float) -> float:
        """Return its radius in metres, which grows while nothing is seen of it."""
        return self.radius + self.spread * max(time - self.seen_at, 0.0)

    def gap_to(self, other: "MoverTrack", time: float) -> float:
        return math.dist(self.centre_at(time), other.centre_at(time)) - self.radius - other.radius

    def takes_in(self, other: "MoverTrack", time: float) -> bool:
        """Whether the two touch, and are not known to move differently."""
        if self.gap_to(other, time) > TOUCHING * self._voxel:
            return False
        is_level = other.bottom < self.top + UNSEEN_ENDS and self.bottom < other.top + UNSEEN_ENDS
        return is_level and (not other.is_moving or math.dist(self.velocity, other.velocity) < ALIKE)

    def is_in_sight(self, time: float, seen: Measurement) -> bool:
        """Whether a scan shows most of the axis of its forecast, and so would have shown it there."""
        axis = np.array([(*self.centre_at(time), z) for z in np.linspace(self.bottom, self.top, AXIS_PLACES)])
        sight = sight_of(axis / self._voxel, seen)
        return sight.passed + sight.filled > 0.5

    def mover_at(self, time: float) -> Mover:
        position = np.array([*self.centre_at(time), (self.bottom + self.top) / 2])
        height = self.top - self.bottom + 2 * UNSEEN_ENDS
        return Mover(position, np.array([*self.velocity, 0.0]), self.radius_at(time), float(height), self.spread)

    def _fit(self) -> None:
        detections, count = self._detections, len(self._detections)
        self.seen_at, self.span = detections[-1].time, detections[-1].time - detections[0].time
        width = sorted(each.radius for each in detections)[3 * count // 4]  # parts of it are often hidden
        self.radius = max(width, sorted(each.reach for each in detections)[count // 2])
        centres = np.array([each.middle + SURFACE_DEPTH * width * each.away for each in detections])
        ages = np.array([each.time - self.seen_at for each in detections])
        weights = np.exp(ages / FADING) if self.is_moving else np.ones(count)
        weights *= count / weights.sum()
        mean_age, mean_centre = weights @ ages / count, weights @ centres / count
        leverage = float(weights @ (ages - mean_age) ** 2) + 1e-9
        self.velocity = weights * (ages - mean_age) @ (centres - mean_centre) / leverage
        self.speed = math.hypot(*self.velocity)
        if self.speed > 2 * FASTEST:  # stamps that are almost equal; its gate must not leap away
            self.velocity *= 2 * FASTEST / self.speed
        self._centre = mean_centre - mean_age * self.velocity
        misses = centres - self._centre - ages[:, None] * self.velocity
        scatter = max(math.sqrt((misses**2).sum() / max(2 * count - 4, 1)), LEAST_SCATTER * self._voxel)
        self._speed_error = scatter / math.sqrt(leverage)

    def _note_turn(self) -> None:
        """Keep the greatest change of velocity of late, less what the fit's own error explains."""
        history = self._velocities
        if self.span < WINDOW / 2 or (history and self.seen_at <= history[-1][0]):
            return
        fading = math.exp((history[-1][0] - self.seen_at) / TURN_MEMORY) if history else 0.0
        history.append((self.seen_at, self.velocity))
        while history[0][0] < self.seen_at - TURN_TIME - 1e-6:
            history.popleft()
        change = math.dist(history[0][1], self.velocity) - WOBBLE - 2 * self._speed_error
        self._turn = max(self._turn * fading, change)

    def _moves_steadily(self) -> bool:
        detections = self._detections
        if len(detections) < LEAST_DETECTIONS or self.span < LEAST_TIME:
            return False
        if not max(SLOWEST, SIGNIFICANCE * self._speed_error) < self.speed < FASTEST:
            return False
        skew = np.ptp([each.skew @ self.velocity for each in detections]) / self.speed
        if self.speed * self.span < LEAST_TRAVEL * self._voxel + skew:
            return False
        steps = np.diff([(*each.middle, each.time) for each in detections], axis=0)
        return bool(np.median(steps[:, :2] @ self.velocity - STEADY_SHARE * self.speed**2 * steps[:, 2]) >= 0)

    def _has_changed_place(self) -> bool:
        """Whether the scans show it to have left or entered a place, as no uncovered or noisy surface has."""
        first, newest = self._detections[0], self._detections[-1]
        left_behind = min(self.speed * self.span / (2 * self.radius), 1.0)  # the share of it, if it is rigid
        least = max(SHOWN_SHARE * left_behind, LEAST_SHOWN / len(first.cells))
        old_place, new_place = first.place_in(newest), newest.place_in(first)
        has_entered = min(old_place.passed + old_place.hidden, new_place.passed) >= least
        has_receded = min(old_place.passed, new_place.hidden) >= least
        return max(old_place.empty, new_place.empty) >= least or has_entered or has_receded

    def _is_an_illusion(self) -> bool:
        """Whether what moves is only the glint on a pane, or the leaves of a bush."""
        first, newest = self._detections[0], self._detections[-1]
        sensor_velocity = (newest.sensor.eye - first.sensor.eye)[:2] / self.span
        return is_glint(newest, self.velocity, sensor_velocity) or is_foliage(first) or is_foliage(newest)

    def _is_where_it_was(self) -> bool:
        """Whether the scans show that what seems to move does not: the track has strayed on to a surface."""
        first, newest = self._detections[0], self._detections[-1]
        return first.place_in(newest).filled > UNMOVED_SHARE and newest.place_in(first).passed < 1 - UNMOVED_SHARE
