"""A folder with a cloud for each frame and a file of poses, as LiDAR data sets and SLAM tools save a run.

Each frame is a `.pcd`, `.ply` or `.bin`, in the folder or one level down. The frames are the longest series of names
that differ only in their numbers, so a merged map beside them is left out. Each cloud is in the sensor's frame, in
metres with x forward and z up, and is not de-skewed.

A `.bin` holds four float32 values a point, as in KITTI, and a `.pcd.bin` five, as in nuScenes. KITTI's poses are its
left camera's. So if they are 3 x 4 matrices and `calib.txt` has `Tr`, that is applied, and the map is in the first
LiDAR frame. `--mount 0 0 0 0 0 0` takes them as the LiDAR's own.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.frames import scan_from_points
from flap_nlp.io.geometry import read_quietly
from flap_nlp.io.readers.contents import quoted
from flap_nlp.io.recordings.conventions import apparent_axes
from flap_nlp.io.recordings.folder import Folder, natural_order
from flap_nlp.io.recordings.folder_poses import FolderPoses
from flap_nlp.io.recordings.options import ReadingLog, RecordingOptions
from flap_nlp.io.recordings.poses import inverse, pose_matrix
from flap_nlp.scan import MOST_READINGS, Scan
from flap_nlp.text import open_binary, read_text
from flap_nlp.trajectory import Array

_SUFFIXES = (".pcd", ".ply", ".bin")
_SAMPLES = 1000  # of a cloud's points, that show where it lies


def cloud_series(folder: Folder) -> list[list[Path]]:
    """Return each series of clouds whose names differ only in their numbers, the longest first.

    They lie in the folder or one level down. A merged map beside them has no number, or is a series of its own.
    """
    inner = [entry for entry in folder.entries() if os.path.isdir(entry) and os.access(entry, os.R_OK)]
    series: dict[tuple[Path, str], list[Path]] = {}
    for file in (file for place in (folder.path, *inner) for file in folder.entries(place)):
        if file.suffix.lower() in _SUFFIXES and re.search("[0-9]", file.stem):
            series.setdefault((file.parent, re.sub("[0-9]+", "0", file.name.lower())), []).append(file)
    return sorted((sorted(files, key=natural_order) for files in series.values()), key=len, reverse=True)


class CloudFolder:
    """The longest of a folder's `cloud_series`, as scans. Each cloud is in the sensor's frame."""

    def __init__(self, folder: Folder, options: RecordingOptions, log: ReadingLog) -> None:
        self._folder, self._options, self._log = folder, options.per_sensor()[0], log
        self.clouds, *others = cloud_series(folder)
        log.data, log.frames = f"{len(self.clouds)} clouds", len(self.clouds[:: options.every])
        if others:
            used, unused = (quoted(files[0].relative_to(folder.path)) for files in (self.clouds, others[0]))
            log.note(f"The clouds named like {used} are used, and {sum(map(len, others))} such as {unused} are not.")

    def scans(self) -> Iterator[Scan]:
        """One at a time. Frames that have no pose are counted in the log."""
        options, optical = self._options, self._options.axes == "optical"
        poses = FolderPoses(self._folder, self.clouds, "cloud", options, self._log)
        world, mount = np.eye(4), options.mount_pose(optical) if options.mount or options.static else np.eye(4)
        if poses.are_matrices and not options.mount and (lidar := self._kitti_lidar()) is not None:
            world, mount, self._log.is_upright = inverse(lidar), lidar, True
        first = None
        for file, time, body in poses:
            pose, points = world @ body @ mount, self._read(file)
            some = points[:: 1 + len(points) // _SAMPLES]
            if len(some := some[np.isfinite(some).all(axis=1) & some.any(axis=1)]):
                first = first or (some, pose)
                self._note_doubts(*first, some, pose)
            yield scan_from_points(points, pose[:3, 3], pose[:3, :3], time=time, optical=optical)

    def _read(self, file: Path) -> NDArray[np.floating]:
        if file.suffix.lower() == ".bin":
            return _read_floats(file)
        geometry = read_quietly(file)
        if geometry.points is None:
            raise InputError(f"{file}: is a mesh, and a frame must be a cloud")
        return geometry.points

    def _kitti_lidar(self) -> Array | None:
        """Return the LiDAR's pose in the frame of KITTI's left camera, which is what KITTI's poses follow."""
        file = self._folder.find("calib.txt")
        found = file and re.search(r"^\s*Tr:(.*)", read_text(file), re.MULTILINE)
        if not found:
            if self.clouds[0].suffix.lower() == ".bin":
                self._log.note("The poses are taken as the LiDAR's. KITTI's are a camera's, and need Tr in calib.txt.")
            return None
        try:
            matrix = np.array(found[1].split(), float).reshape(3, 4)
            lidar = pose_matrix(matrix[:, 3], matrix[:, :3])
        except ValueError as error:
            raise InputError(f"{file}: Tr must be the 12 numbers of a 3 x 4 pose: {quoted(found[1])}") from error
        self._log.note(
            "The poses are taken as a camera's, as in KITTI, and Tr in calib.txt places the LiDAR. "
            "If they are the LiDAR's own, give --mount 0 0 0 0 0 0."
        )
        return lidar

    def _note_doubts(self, first: NDArray, first_pose: Array, latest: NDArray, pose: Array) -> None:
        """Say so if the points follow the poses, or lie as a camera's do. The files declare neither."""
        moved, drift = pose[:3, 3] - first_pose[:3, 3], np.median(latest, axis=0) - np.median(first, axis=0)
        reach = np.median(np.linalg.norm(first - np.median(first, axis=0), axis=1))
        if np.linalg.norm(moved) > reach and np.linalg.norm(drift - moved) < np.linalg.norm(moved) / 2:
            self._log.note(
                "The points move with the poses, as if they were in the world's frame already. "
                "The map is right only if each cloud is in the sensor's own."
            )
        if first is latest and not self._options.axes and apparent_axes(first) == "optical":
            self._log.note("The points lie along z. If they are a depth camera's, give --axes optical.")


def _read_floats(file: Path) -> NDArray[np.float32]:
    """Return the points of a headerless cloud. KITTI's have x, y, z and an intensity, and nuScenes adds a ring."""
    width = 5 if file.name.lower().endswith(".pcd.bin") else 4
    with open_binary(file) as stream:
        size = os.fstat(stream.fileno()).st_size
        if size % (4 * width) or size > 4 * width * MOST_READINGS:
            raise InputError(
                f"{file}: must hold up to {MOST_READINGS:,} points of {width} float32 values each, as in KITTI, "
                f"and has {size:,} bytes; it may be cut short"
            )
        return np.frombuffer(stream.read(), "<f4").reshape(-1, width)[:, :3]
