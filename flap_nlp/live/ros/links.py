"""How the frames that messages name lie to the odometry's, by the rules that `replay` uses."""

import logging
import threading
from collections import deque
from typing import Any

from scipy.spatial.transform import Rotation

from flap_nlp.errors import InputError
from flap_nlp.io.recordings.frame_roles import FrameRoles
from flap_nlp.io.recordings.messages import frame_name, pose_row
from flap_nlp.io.recordings.poses import FrameTree, NoPose
from flap_nlp.trajectory import Array

MOST_LINKS = 1000  # of tf; any beyond are passed over

_log = logging.getLogger(__name__)


class Links:
    """The transforms between frames, from tf.

    Only each link's newest transform counts: a mount is rigid, and one world moves slowly in another.
    """

    def __init__(self) -> None:
        self.frames: tuple[str, str] | None = None  # the odometry's two, as its messages name them
        self.world = self.body = ""  # those that the node works in; the body is empty if it has no name of its own
        self.warnings: dict[str, str] = {}  # that have been given
        self._links: dict[
            str, tuple[str, deque[tuple[float, ...]]]
        ] = {}  # by child: the parent, and the last two poses
        self._lock = threading.Lock()

    def name_frames(self, frames: tuple[str, str], levelling: Array | None) -> None:
        """Take the odometry's frames. With the rotation that levels its world, work in a level one beside it.

        VINS-Fusion names its world as the child too. tf would then give the camera's pose in the world for a mount.
        """
        world, child = frames
        self.world, self.body = world, child if child != world else ""
        if levelling is not None:
            self.world, turn = f"{world}_level", Rotation.from_matrix(levelling.T).as_quat().tolist()
            with self._lock:
                self._links[self.world] = world, deque([(0.0, 0.0, 0.0, *turn)], 2)
        self.frames = frames

    def add(self, message: Any) -> None:
        """Take in a TFMessage."""
        with self._lock:
            for link in message.transforms:
                parent, child = frame_name(link.header.frame_id), frame_name(link.child_frame_id)
                if child in self._links or len(self._links) < MOST_LINKS:
                    known, poses = self._links.get(child, ("", deque()))
                    self._links[child] = parent, deque([*(poses if known == parent else ()), pose_row(link)], 2)

    def is_world(self, frame: str) -> bool:
        world = self.frames[0] if self.frames else ""
        roles = FrameRoles(self._tree(frame, self.body, 2), [(world, self.body)])
        return frame in (world, self.world) or roles.is_world(frame, lambda _: None)

    def pose(self, frame: str, within: str) -> Array | None:
        """Return the 4 x 4 pose of one frame within another; None if tf does not link them."""
        tree = self._tree(frame, within, 1)
        try:
            return tree.pose(frame, within, 0.0) if tree.connects(frame, within) else None
        except NoPose:
            raise InputError(f"tf has no valid transform between {frame!r} and {within!r}") from None

    def in_world(self, frame: str) -> Array:
        if (pose := self.pose(frame or self.world, self.world)) is None:
            raise InputError(
                f"it is in the frame {frame!r}, and tf does not link that to the odometry's, {self.world!r}"
            )
        return pose

    def warn_once(self, key: str, words: str) -> None:
        if key not in self.warnings and len(self.warnings) < MOST_LINKS:
            self.warnings[key] = words
            _log.warning("%s", words)

    def _tree(self, first: str, second: str, count: int) -> FrameTree:
        """Return the tree of what lies above two frames, with each link's last poses."""
        rows: dict[tuple[str, str], Any] = {}
        with self._lock:
            for child in (first, second):
                while child in self._links and (link := (self._links[child][0], child)) not in rows:
                    rows[link] = [(index, *pose) for index, pose in enumerate(list(self._links[child][1])[-count:])]
                    child = link[0]
        return FrameTree(rows, count)
