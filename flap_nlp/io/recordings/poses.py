"""Poses over time, and a tree of frames that they link."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.io.frames import rotation_matrix
from flap_nlp.trajectory import Array

_SAME_TIME = 1e-4  # s; stamps are often rounded


class NoPose(Exception):
    """A frame cannot be placed. The message is the cause, and is the same for all such frames."""


def pose_matrix(position: ArrayLike, orientation: ArrayLike) -> Array:
    """A 4 x 4 pose."""
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation_matrix(orientation), position
    return pose


def inverse(pose: Array) -> Array:
    """Of a 4 x 4 pose."""
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = pose[:3, :3].T, -pose[:3, :3].T @ pose[:3, 3]
    return result


class Track:
    """Rows of time, x, y, z and a quaternion x, y, z, w, in any order. Rows that are not poses are dropped.

    A `lasting` track that never changes holds at all times, as a mount that is published over and over does.
    """

    ROW_SIZE = 8

    def __init__(self, rows: ArrayLike, max_gap: float, lasting: bool = False) -> None:
        table = np.asarray(rows, float).reshape(-1, self.ROW_SIZE)
        with np.errstate(all="ignore"):
            table = table[np.isfinite(table).all(axis=1) & (np.abs(np.linalg.norm(table[:, 4:], axis=1) - 1) < 0.02)]
        self.times, first = np.unique(table[:, 0], return_index=True)
        self._positions, self._quaternions = table[first, 1:4], table[first, 4:]
        self._quaternions /= np.linalg.norm(self._quaternions, axis=1, keepdims=True)
        self._max_gap = max_gap
        self.is_fixed = lasting and len(table) > 0 and bool((table[:, 1:] == table[0, 1:]).all())

    def mean_z_axis(self) -> Array:
        """Where the frame's z points on average; zero without poses."""
        x, y, z, w = self._quaternions.T
        axes = np.array([2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)])
        return axes.sum(axis=1) / max(len(w), 1)

    def at(self, time: float) -> Array:
        """The 4 x 4 pose, along a straight line and a steady turn between stamps. It is never extrapolated."""
        times = self.times
        if not len(times):
            raise NoPose("no pose is valid")
        after = min(int(np.searchsorted(times, time - _SAME_TIME)), len(times) - 1)
        if self.is_fixed or abs(times[after] - time) <= _SAME_TIME:
            return pose_matrix(self._positions[after], self._quaternions[after])
        if not times[0] < time < times[-1]:
            raise NoPose(f"outside the time of the poses, {times[0]:.3f} to {times[-1]:.3f} s")
        gap = times[after] - times[after - 1]
        if gap > self._max_gap + _SAME_TIME:
            raise NoPose(f"between poses more than --max-gap {self._max_gap:g} s apart")
        share = (time - times[after - 1]) / gap
        (start, end), (first, second) = self._positions[after - 1 : after + 1], self._quaternions[after - 1 : after + 1]
        second = second if first @ second >= 0 else -second  # the short way round
        angle = np.arccos(min(first @ second, 1.0)) / np.pi
        turn = (1 - share) * np.sinc((1 - share) * angle) * first + share * np.sinc(share * angle) * second
        return pose_matrix(start + share * (end - start), turn / np.linalg.norm(turn))


class FrameTree:
    """ROS's tf: each frame has one parent, and a track of its pose in that parent."""

    def __init__(self, rows: dict[tuple[str, str], Sequence[float]], max_gap: float) -> None:
        """`rows` holds a track's numbers for each pair of parent and child."""
        parents = defaultdict(list)
        for parent, child in rows:
            if parent != child:
                parents[child].append(parent)
        self.contested = {child for child, several in parents.items() if len(several) > 1}
        self._parents = {child: max((len(rows[one, child]), one) for one in them)[1] for child, them in parents.items()}
        self._tracks = {child: Track(rows[parent, child], max_gap, True) for child, parent in self._parents.items()}

    def __str__(self) -> str:
        links = [f"{parent} > {child}" for child, parent in self._parents.items()]
        return ", ".join(links[:20]) + (f" and {len(links) - 20} more" if len(links) > 20 else "")

    def frames(self) -> list[str]:
        return sorted({*self._parents, *self._parents.values()})

    def anchor(self, frame: str) -> str:
        """The highest frame that this one is fixed to. Frames with one anchor are one rigid thing."""
        *lower, root = self.ancestry(frame)
        return next((link for link in lower if not self._tracks[link].is_fixed), root)

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        chain = [frame]
        while chain[-1] in self._parents and self._parents[chain[-1]] not in chain:
            chain.append(self._parents[chain[-1]])
        return chain

    def connects(self, first: str, second: str) -> bool:
        return self.ancestry(first)[-1] == self.ancestry(second)[-1]

    def moves(self, frame: str) -> bool:
        """Whether the frame ever moves in its root."""
        return any(not self._tracks[link].is_fixed for link in self.ancestry(frame)[:-1])

    def pose(self, frame: str, within: str, time: float) -> Array:
        """The pose of one frame in another that it connects to."""
        chains = self.ancestry(frame), self.ancestry(within)
        poses = []
        for chain, other in (chains, chains[::-1]):
            pose = np.eye(4)
            for link in chain:
                if link in other:
                    break
                pose = self._tracks[link].at(time) @ pose
            poses.append(pose)
        return inverse(poses[1]) @ poses[0]
