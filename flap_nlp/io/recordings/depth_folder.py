"""A folder of 16-bit depth PNGs with poses, laid out as 3DMatch, ScanNet or TUM RGB-D do, or as a plain list.

The images are in the folder or in its `depth/`, and are read in the order of the numbers in their names. Poses lead
from the camera's optical frame to the world. They are 4 x 4 matrices in `NAME.pose.txt` (3DMatch) or `pose/NAME.txt`
(ScanNet), or stand in a file of poses such as TUM's `groundtruth.txt`.

Intrinsics come from `camera-intrinsics.txt`, `intrinsics.txt`, `calibration.txt` or `intrinsic/intrinsic_depth.txt`, as
a matrix or as `fx fy cx cy`. Depth is in millimetres, or in 5,000ths of a metre where there is TUM's `depth.txt`.
"""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flap_nlp.errors import InputError
from flap_nlp.io.frames import Intrinsics, scan_from_depth
from flap_nlp.io.recordings.folder import Folder, natural_order
from flap_nlp.io.recordings.folder_poses import FolderPoses
from flap_nlp.io.recordings.messages import png_depth
from flap_nlp.io.recordings.number_rows import read_numbers
from flap_nlp.io.recordings.options import ReadingLog, RecordingOptions
from flap_nlp.scan import Scan
from flap_nlp.text import open_binary

_INTRINSICS = ("camera-intrinsics.txt", "intrinsics.txt", "intrinsic/intrinsic_depth.txt", "calibration.txt")


def depth_images(folder: Folder) -> list[Path]:
    """Return the depth images of a folder, or of its subfolder `depth`, in the order of the numbers in their names."""
    inner = folder.find("depth")
    files = folder.entries(inner if inner and os.path.isdir(inner) else None)
    pictures = [file for file in files if file.suffix.lower() == ".png"]
    named = [file for file in pictures if "depth" in file.name.lower()]
    # A damaged file stays in the list, or every later image would get the wrong line of a list of poses.
    return sorted(named or [file for file in pictures if not _is_picture(file)], key=natural_order)


class DepthFolder:
    """The depth images of a folder, as scans."""

    def __init__(self, path: Path, options: RecordingOptions, log: ReadingLog) -> None:
        self.path, self._options, self._log = path, options.per_sensor()[0], log
        self._folder = Folder(path)
        self.images = depth_images(self._folder)
        if not self.images:
            raise self._folder.refusal(
                "has no 16-bit depth PNGs and no numbered clouds, and is not a ROS 2 bag, which has a metadata.yaml"
            )
        log.data, log.frames = f"{len(self.images)} depth images", len(self.images[:: options.every])

    def read(self, image: Path) -> NDArray[np.uint16]:
        """An image's raw pixels."""
        with open_binary(image) as stream:
            try:
                return png_depth(stream)
            except InputError as error:
                raise InputError(f"{image}: {error}") from error

    def scans(self) -> Iterator[Scan]:
        """One at a time. Frames that cannot be used are counted in the log."""
        options, optical = self._options, self._options.axes != "body"
        intrinsics, scale = options.intrinsics or self._intrinsics(), options.depth_scale or self._scale()
        if options.static or options.mount:  # no camera pose is there to undo a negative focal length
            intrinsics = replace(intrinsics, fx=abs(intrinsics.fx), fy=abs(intrinsics.fy))
        poses, self._log.has_images = FolderPoses(self._folder, self.images, "image", options, self._log), True
        mount = options.mount_pose(optical) if options.mount or options.static else np.eye(4)
        for image, time, body in poses:
            pose, depth = body @ mount, self.read(image)
            yield scan_from_depth(
                depth, intrinsics, pose[:3, 3], pose[:3, :3], time=time, units_per_metre=scale, optical=optical
            )

    def _intrinsics(self) -> Intrinsics:
        above = self.path.resolve().parent / _INTRINSICS[0]  # 3DMatch keeps one for all its sequences
        file = self._folder.find(*_INTRINSICS) or (above if os.path.isfile(above) else None)
        if file is None:
            raise self._folder.refusal(
                f"has no {_INTRINSICS[0]}; give --intrinsics FX FY CX CY, and --depth-scale if it is not in millimetres"
            )
        values = read_numbers(file)
        places = {4: (0, 1, 2, 3), 9: (0, 4, 2, 5), 16: (0, 5, 2, 6)}.get(len(values))
        if places is None or (len(values) > 4 and (values[places[1] - 1] or values[places[3] + 1])):
            raise InputError(f"{file}: must hold a camera matrix, row by row, or the four numbers fx, fy, cx and cy")
        try:
            return Intrinsics(*(values[place] for place in places))
        except InputError as error:
            raise InputError(f"{file}: {error}") from error

    def _scale(self) -> float:
        scale = 5000.0 if self._folder.find("depth.txt") else 1000.0  # the first is TUM RGB-D's
        self._log.note(f"A PNG does not give its unit: it is taken as {scale:g} a metre. --depth-scale sets it.")
        return scale


def _is_picture(file: Path) -> bool:
    """Whether it is a whole PNG header for something other than 16-bit grey."""
    with open_binary(file) as stream:
        head = stream.read(26)
    return len(head) == 26 and head.startswith(b"\x89PNG") and head[24:] != b"\x10\x00"
