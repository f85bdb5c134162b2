"""Follows dynamic obstacles from scan to scan.

The tracker frees no cell. Until a thing has been seen to move, its returns go into the map like any others, so a thing
that is never tracked is still an obstacle, and one that stops becomes one again. While it moves, its forecast stands in
for the new cells that it would mark. Returns in cells that are already occupied always reach the map.
"""

import math
from collections.abc import Sequence

import numpy as np

from flap_nlp.formulation.problem import Mover
from flap_nlp.jit import Matrix
from flap_nlp.mapping.chunks import Pool
from flap_nlp.mapping.rays import BEYOND
from flap_nlp.mapping.sensor_model import Measurement
from flap_nlp.tracking.detection import Detection, SensorMotion
from flap_nlp.tracking.foreground import GATE, NOBODY, Gates, Points, cluster_labels, find_foreground, no_arrivals
from flap_nlp.tracking.track import TOUCHING, MoverTrack
from flap_nlp.tracking.trail import doubt_trail
from flap_nlp.trajectory import Array

MOST_TRACKS = 32
LEAST_CELLS = 6  # in the detection that begins a track
LEAST_FOLLOWED = 4  # in later ones
OPAQUE_SHARE = 0.5  # of the returns in a gate must be opaque: what rays go through is no mover
MOST_CLUSTERED = 1000  # cells; more are thinned, as after a jump in odometry
LEAST_HEIGHT = 2.0  # cells
WIDEST = 2.0  # m of radius
GATE_MARGIN = 0.3  # m round a track in which its returns are sought; twice that until it has a velocity
UPRIGHT_MARGIN = 0.6  # m above and below it
CORE_MARGIN = 1.2  # cells round it in which any return is its own
TRAIL_BEFORE = 0.7  # m that a mover may have come before its first detection
TRAIL_TIMES = (0.0, 0.8)  # s after it is found to move: at once, and again when its size and heading are known
KEPT_UNSEEN = 0.35  # s with no detection after which a track ends,
KEPT_MOVING = 2.0  # and one that moves
KEPT_OUT_OF_SIGHT = 4.0  # s for which its forecast still stands, while no scan shows its place
MINGLING = 1.0  # s at most
HANDING_OVER = 0.5  # s for which one that has stopped is still a mover, while the map takes it in


class Tracker:
    """Its times are the scans' stamps."""

    def __init__(self, voxel: float) -> None:
        self._voxel = voxel
        self._tracks: list[MoverTrack] = []
        self._lost: list[MoverTrack] = []  # they keep their forecasts, but take no returns
        self._arrivals = no_arrivals()
        self._last_poses: dict[int, tuple[float, Array, Array]] = {}  # of each sensor: a time, a place and a rotation

    def movers(self, time: float) -> list[Mover]:
        return [
            track.mover_at(time)
            for track in (*self._tracks, *self._lost)
            if track.seen_at < track.moved_at + HANDING_OVER and abs(time - track.seen_at) < KEPT_OUT_OF_SIGHT
        ]

    def sift(self, time: float, known: Sequence[Mover], pool: Pool, seen: Measurement) -> None:
        """Take a scan before the map does, and end the rays to movers just short of them.

        `known` are movers from elsewhere, as they are at `time`. They get no tracks.
        """
        if not math.isfinite(time):
            return
        self._end_tracks(time, seen)
        motion = self._sensor_motion(time, seen)
        gates = np.array([*(self._gate(track, time) for track in self._tracks), *map(self._gate_of, known)], GATE)
        points = find_foreground(pool, seen.rays, seen.geometry, seen.image, gates, self._arrivals, time)
        followed, parted = len(self._tracks), []
        for index in range(len(gates)):
            its = points[points["owner"] == index]
            if not len(its) or np.count_nonzero(its["is_opaque"]) < OPAQUE_SHARE * len(its):
                continue
            if index < followed:
                parted += self._follow(self._tracks[index], time, its, motion, pool, seen)
            if index >= followed or self._tracks[index].is_moving:
                withheld = its["ray"][seen.rays["found"][its["ray"]] <= 0]
                seen.rays["kind"][withheld] = BEYOND
                seen.rays["length"][withheld] -= CORE_MARGIN + 1

        self._tracks += parted
        for cells in filter(_is_body, _by_size(points["place"][(points["owner"] == NOBODY) & points["is_apart"]])):
            detection = Detection.of(time, cells, motion, seen)
            if detection.radius < WIDEST:
                self._tracks.append(MoverTrack(detection, self._voxel))
        self._tracks.sort(key=lambda track: (not track.is_moving, math.dist(track.centre_at(time), motion.eye[:2])))
        del self._tracks[MOST_TRACKS:]
        self._drop_doubles(time)

    def _end_tracks(self, time: float, seen: Measurement) -> None:
        """End the tracks that have long had no detection. One that walked out of sight may still be there."""
        self._lost += [track for track in self._tracks if track.is_moving and abs(time - track.seen_at) >= KEPT_MOVING]
        self._tracks = [track for track in self._tracks if self._is_alive(track, time)]
        self._lost = [
            track
            for track in self._lost[-MOST_TRACKS:]
            if abs(time - track.seen_at) < KEPT_OUT_OF_SIGHT and not track.is_in_sight(time, seen)
        ]

    def _follow(
        self, track: MoverTrack, time: float, points: Points, motion: SensorMotion, pool: Pool, seen: Measurement
    ) -> list[MoverTrack]:
        """Give a track the largest cluster in its gate. Return tracks for the others, if they have parted from it.

        People who walk abreast are one cluster until they part. Each then keeps the motion that both have shown.
        """
        before, parted = track.seen_at, []
        cells, *others = _by_size(points["place"][points["is_apart"] & points["is_opaque"]])
        if len(cells) >= LEAST_FOLLOWED and not self._is_mingling(track, time):
            largest = Detection.of(time, cells, motion, seen)
            rest = (Detection.of(time, other, motion, seen) for other in others if track.is_moving and _is_body(other))
            parted = [track.part(each) for each in rest if each.gap_to(largest) > TOUCHING * self._voxel]
            track.add(largest)
        if track.is_moving and any(before < track.set_off_at + wait <= track.seen_at for wait in TRAIL_TIMES):
            self._doubt_trail(track, pool)
        return parted

    def _sensor_motion(self, time: float, seen: Measurement) -> SensorMotion:
        geometry, period = seen.geometry, 1 / seen.density.rate
        eye = (geometry.corner + geometry.eye) * self._voxel
        then, place, rotation = self._last_poses.get(seen.sensor, (time, eye, geometry.rotation))
        self._last_poses[seen.sensor] = time, eye, geometry.rotation
        scale = math.copysign(period / max(abs(time - then), period), time - then)
        return SensorMotion(eye, scale * (eye - place), scale * (np.eye(3) - rotation @ geometry.rotation.T))

    @staticmethod
    def _is_alive(track: MoverTrack, time: float) -> bool:
        return abs(time - track.seen_at) < (KEPT_MOVING if track.is_moving else KEPT_UNSEEN) and track.radius < WIDEST

    def _is_mingling(self, track: MoverTrack, time: float) -> bool:
        """The returns of two movers that pass close cannot be told apart, so for a while each is taken to go on."""
        if not track.is_moving or time > track.seen_at + MINGLING:
            return False
        return any(
            other.is_moving and other is not track and track.gap_to(other, time) < GATE_MARGIN / 2
            for other in self._tracks
        )

    def _drop_doubles(self, time: float) -> None:
        """Two parts of one thing may each have begun a track. The wider one takes the other's returns from now on."""
        kept: list[MoverTrack] = []
        for track in sorted(self._tracks, key=lambda track: (not track.is_moving, -track.radius)):
            if not any(other.takes_in(track, time) for other in kept):
                kept.append(track)
        self._tracks = kept

    def _gate(self, track: MoverTrack, time: float) -> tuple[float, ...]:
        radius = track.radius_at(time) if track.is_moving else track.radius
        radius += GATE_MARGIN if track.has_velocity else 2 * GATE_MARGIN
        core = track.radius + CORE_MARGIN * self._voxel if track.is_moving else 0.0
        ends = track.bottom - UPRIGHT_MARGIN, track.top + UPRIGHT_MARGIN
        return tuple(size / self._voxel for size in (*track.centre_at(time), radius, core, *ends))

    def _gate_of(self, mover: Mover) -> tuple[float, ...]:
        x, y, z = mover.position
        half = mover.height / 2 + mover.radius
        core = mover.radius + CORE_MARGIN * self._voxel
        return tuple(size / self._voxel for size in (x, y, core, core, z - half, z + half))

    def _doubt_trail(self, track: MoverTrack, pool: Pool) -> None:
        since = track.span + track.seen_at - track.set_off_at + TRAIL_BEFORE / track.speed
        ages = np.linspace(0, since, math.ceil(since * track.speed / self._voxel / 2) + 1)
        way: Array = (track.centre_at(track.seen_at) - ages[:, None] * track.velocity) / self._voxel
        gates: Gates = np.array([self._gate(track, track.seen_at)], GATE)
        gates["bottom"], gates["top"] = track.bottom / self._voxel - 1, track.top / self._voxel + 1
        doubt_trail(pool, way, gates)


def _by_size(cells: Matrix) -> list[Matrix]:
    """Return the sets of cells that hang together, the largest first, without specks after it."""
    if len(cells) < LEAST_FOLLOWED:
        return [cells]
    cells = np.ascontiguousarray(cells[:: len(cells) // MOST_CLUSTERED + 1])
    labels = cluster_labels(cells)
    sizes = np.bincount(labels)
    order = np.argsort(-sizes, kind="stable")
    return [cells[labels == label] for label in order[: max(np.count_nonzero(sizes >= LEAST_FOLLOWED), 1)]]


def _is_body(cluster: Matrix) -> bool:
    """Whether a cluster has enough cells, and is tall enough, to begin a track."""
    return len(cluster) >= LEAST_CELLS and bool(np.ptp(cluster[:, 2]) >= LEAST_HEIGHT)
