"""The time and the pose of each file in a folder of frames.

The file of poses is `--poses FILE`, or has a usual name such as `poses.txt`, `poses.csv` or `groundtruth.txt`. Failing
those, it is the one `.tum` file, the one table with `pose`, `traj` or `odom` in its name, or KITTI's
`../../poses/NN.txt`.

A pose is `x y z qx qy qz qw` with or without a time before it (TUM), a 3 x 4 matrix on one line (KITTI), or a 4 x 4
matrix whose last entry is ignored (BALM). A header may order the columns and give their units, as in
`timestamp,x,y,z,qw,qx,qy,qz` or EuRoC's files. Other columns are ignored. Of `q0` to `q3`, the first is the scalar.

There is one pose for each frame, or else the poses have times and are interpolated. The frames' times are then in
`times.txt` or in their names, as seconds or as whole milli-, micro- or nanoseconds since 1970.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.recordings.folder import Folder
from flap_nlp.io.recordings.number_rows import read_number_rows, read_numbers
from flap_nlp.io.recordings.options import ReadingLog, RecordingOptions
from flap_nlp.io.recordings.pose_columns import ordered_poses
from flap_nlp.io.recordings.poses import NoPose, Track, pose_matrix
from flap_nlp.trajectory import Array

_POSE_LISTS = ("pose.txt", "poses.txt", "groundtruth.txt", "trajectory.txt", "traj.txt", "poses.csv")
_LIKE_POSES = re.compile(r".*(pose|traj|odom|groundtruth).*\.(txt|csv|tsv)|.*\.tum")
_SECONDS = re.compile(r"[0-9]{1,12}\.[0-9]+")
_SINCE_1970 = re.compile(r"([0-9]{10})[_-]?((?:[0-9]{3}){1,3})")  # in milli-, micro- or nanoseconds


class FolderPoses:
    """Iterate over it for each frame's file, time and 4 x 4 pose. Frames with no pose are counted in the log.

    `noun` is what messages call a frame.
    """

    def __init__(
        self, folder: Folder, frames: Sequence[Path], noun: str, options: RecordingOptions, log: ReadingLog
    ) -> None:
        self._folder, self._frames, self._noun, self._options, self._log = folder, frames, noun, options, log
        self._stamps = [float(frame.stem if _SECONDS.fullmatch(frame.stem) else k) for k, frame in enumerate(frames)]
        self.are_matrices = False  # whether the poses come from a list of 3 x 4 matrices, as KITTI's do
        self._pose_of = self._source()

    def __iter__(self) -> Iterator[tuple[Path, float, Array]]:
        for index in range(0, len(self._frames), self._options.every):
            try:
                pose = self._pose_of(index)
            except NoPose as cause:
                self._log.skip(cause, self._stamps[index])
            else:
                yield self._frames[index], self._stamps[index], pose

    def _source(self) -> Callable[[int], Array]:
        if self._options.static:
            self._log.poses = "none: the sensor is taken as fixed"
            return lambda index: np.eye(4)
        if not self._options.poses and any(map(self._own_pose_file, self._frames)):
            self._log.poses = f"a file for each {self._noun}"
            return lambda index: self._own_pose(self._frames[index])
        file = self._list_file()
        self._log.poses = repr(file.name)
        return self._from_list(file)

    def _list_file(self) -> Path:
        folder, named = self._folder, self._options.poses
        if named:
            return folder.find(named.replace("\\", "/")) or Path(named)
        if usual := folder.find(*_POSE_LISTS):
            return usual
        likely = [file for file in folder.entries() if _LIKE_POSES.fullmatch(file.name.lower())]
        if len(likely) > 1:
            raise folder.refusal("has several files that may hold its poses; name one with --poses")
        sequence = folder.path.resolve()
        if likely or os.path.isfile(kitti := sequence.parent.parent / "poses" / f"{sequence.name}.txt"):
            return likely[0] if likely else kitti
        raise folder.refusal(
            f"has no poses: neither NAME.pose.txt for each {self._noun} nor a file such as {_POSE_LISTS[1]}. "
            "Name a file with --poses or, if the sensor stood still, give --static"
        )

    def _from_list(self, file: Path) -> Callable[[int], Array]:
        rows, count = self._pose_rows(file), len(self._frames)
        if {len(row) for row in rows} == {4} and len(rows) % 4 == 0:
            rows = np.reshape(rows, (-1, 16)).tolist()
        if len({len(row) for row in rows}) != 1 or len(rows[0]) not in (7, 8, 12, 16):
            widths = " or ".join(map(str, sorted({len(row) for row in rows})[:4])) or "no"
            raise InputError(
                f"{file}: every row must be 'x y z qx qy qz qw', that with a time before it, or a 3 x 4 or 4 x 4 "
                f"matrix, and its rows have {widths} numbers; it may be cut short, or lack a column"
            )
        self.are_matrices, is_timed = len(rows[0]) == 12, len(rows[0]) == Track.ROW_SIZE
        is_named_by_time = all(_SECONDS.fullmatch(frame.stem) for frame in self._frames)
        if len(rows) == count and not (is_timed and is_named_by_time):
            self._stamps = [row[0] if is_timed else float(index) for index, row in enumerate(rows)]
            return lambda index: _pose(file, rows[index])
        stamps = self._stamps if is_named_by_time else self._other_stamps()
        if not (is_timed and stamps):
            raise InputError(
                f"{file}: has {len(rows)} poses for {count} {self._noun}s; there must be one for each, "
                f"or the poses must have times and the {self._noun}s have theirs in their names or in times.txt"
            )
        self._stamps, track = stamps, Track(rows, self._options.max_gap)
        return lambda index: track.at(stamps[index])

    def _other_stamps(self) -> list[float]:
        """Return each frame's time in seconds, from whole numbers in the names or from times.txt; or none."""
        named = [found for frame in self._frames if (found := _SINCE_1970.fullmatch(frame.name.partition(".")[0]))]
        if len(named) == len(self._frames):
            return [float(f"{found[1]}.{found[2]}") for found in named]
        listed = read_numbers(file) if (file := self._folder.find("times.txt")) else []
        return listed if len(listed) == len(self._frames) else []

    def _own_pose_file(self, frame: Path) -> Path | None:
        stem = re.sub(r"[._-]depth$", "", frame.stem, flags=re.IGNORECASE)
        return self._folder.find(f"{stem}.pose.txt", f"pose/{stem}.txt", f"poses/{stem}.txt")

    def _own_pose(self, frame: Path) -> Array:
        file = self._own_pose_file(frame)
        if file is None:
            raise NoPose(f"the {self._noun} has no pose file")
        return _pose(file, [value for row in self._pose_rows(file) for value in row])

    def _pose_rows(self, file: Path) -> list[list[float]]:
        header, rows = read_number_rows(file)
        try:
            return ordered_poses(rows, header, self._log.note)
        except InputError as error:
            raise InputError(f"{file}: {error}") from error


def _pose(file: Path, values: list[float]) -> Array:
    if len(values) not in (7, 8, 12, 16):
        raise InputError(f"{file}: has {len(values)} numbers; a pose is a 4 x 4 matrix, or x y z qx qy qz qw")
    if not np.isfinite(values).all():  # how ScanNet marks lost tracking
        raise NoPose("the pose is not finite")
    if len(values) == 16 and not np.allclose(values[12:15], 0, atol=1e-4):  # BALM keeps the time in the last place
        raise InputError(f"{file}: a pose's last row must be 0 0 0 1; this one may be transposed")
    try:
        if len(values) < 12:
            return pose_matrix(values[-7:-4], values[-4:])
        matrix = np.reshape(values[:12], (3, 4))
        return pose_matrix(matrix[:, 3], matrix[:, :3])
    except InputError as error:
        order = "a time, x, y, z and a quaternion" if len(values) == 8 else "x, y, z and a quaternion"
        hint = f". Its {len(values)} numbers are read as {order}; a column may be missing" * (len(values) < 12)
        raise InputError(f"{file}: {error}{hint}") from error
