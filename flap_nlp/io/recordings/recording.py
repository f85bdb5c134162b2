"""Any recording, as scans in a world with z up."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from flap_nlp.errors import InputError
from flap_nlp.io.recordings.bag import BAG_SUFFIXES, is_bag
from flap_nlp.io.recordings.bag_scans import bag_scans
from flap_nlp.io.recordings.cloud_folder import CloudFolder, cloud_series
from flap_nlp.io.recordings.depth_folder import DepthFolder, depth_images
from flap_nlp.io.recordings.folder import Folder
from flap_nlp.io.recordings.options import UPRIGHT, ReadingLog, RecordingOptions
from flap_nlp.scan import Scan


def is_recording(path: Path) -> bool:
    """Return whether `path` is a folder, or is named like a bag."""
    return os.path.isdir(path) or is_bag(path)


def open_folder(path: Path, options: RecordingOptions, log: ReadingLog) -> DepthFolder | CloudFolder:
    """Return the reader for a folder of frames. Where it has both, the depth images are used."""
    folder = Folder(path)
    has_only_clouds = not depth_images(folder) and cloud_series(folder)
    return CloudFolder(folder, options, log) if has_only_clouds else DepthFolder(path, options, log)


class Recording:
    """A ROS bag, or a folder of depth images or clouds, at `path`. Iterate over it for its scans.

    `options` give what the recording itself lacks. Afterwards, `log` says which data and poses were used, and what was
    skipped. Raises `InputError` if the path is no recording, or none of its frames can be used.
    """

    def __init__(self, path: Path | str, options: RecordingOptions | None = None) -> None:
        self.path, self.options, self.log = Path(path), options or RecordingOptions(), ReadingLog()
        if not os.path.exists(self.path):
            raise InputError(f"{path}: no such file or folder")
        if not is_recording(self.path):
            raise InputError(f"{path}: a recording is a folder, or a file that ends in {', '.join(BAG_SUFFIXES)}")
        if not is_bag(self.path) and (self.options.topic or self.options.world_frame or self.options.body_frame):
            raise InputError(f"{path}: is not a ROS bag, so --topic, --world-frame and --body-frame do not apply")

    def __iter__(self) -> Iterator[Scan]:
        self.log = log = ReadingLog()
        path, options = self.path, self.options
        scans = bag_scans(path, options, log) if is_bag(path) else open_folder(path, options, log).scans()
        scan = None
        for scan in scans:
            turn = UPRIGHT["z" if log.is_upright else options.up]
            yield replace(scan, position=turn @ scan.position, rotation=turn @ scan.rotation)
        if scan is None:
            causes = "; ".join(f"{count} x {cause}" for cause, count in log.skipped.most_common(3))
            stamps = "they are stamped {:.3f} to {:.3f} s".format(*log.stamps)
            raise InputError(f"{path}: none of its frames can be used" + (f" ({stamps}): {causes}" if causes else ""))
