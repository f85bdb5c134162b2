"""What a recording holds, and whether `replay` can use it as it is."""

from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.recordings.bag import IMAGES, is_bag, open_bag
from flap_nlp.io.recordings.bag_poses import pose_topics, tf_topics
from flap_nlp.io.recordings.depth_folder import DepthFolder
from flap_nlp.io.recordings.messages import depth_image, message_points
from flap_nlp.io.recordings.options import ReadingLog, RecordingOptions
from flap_nlp.io.recordings.recording import Recording, open_folder


def describe_recording(path: Path, options: RecordingOptions) -> dict[str, Any]:
    """Plain data for JSON. Whatever would make `replay` refuse it is a warning."""
    return _describe_bag(path, options) if is_bag(path) else _describe_folder(path, options)


def _describe_bag(path: Path, options: RecordingOptions) -> dict[str, Any]:
    with open_bag(path) as bag:
        sensors = bag.sensor_topics()
        facts: dict[str, Any] = {
            "kind": "recording",
            "file_format": bag.format,
            "duration_s": bag.duration,
            "topics": {name: f"{kind} x{bag.counts[name]}" for name, kind in bag.types.items()},
            "sensor_topics": sensors,
            "pose_topics": tf_topics(bag) + pose_topics(bag),
        }
        for topic in sensors[:1]:
            message = bag.first(topic)
            first: dict[str, Any] = {"topic": topic, "frame": message.header.frame_id}
            try:
                if bag.types[topic] not in IMAGES:
                    points = message_points(message)
                    shape = f"{getattr(message, 'width', len(points))}x{getattr(message, 'height', 1)}"
                    finite = points[np.isfinite(points).all(axis=1)]
                    extent = {"points": len(points), "finite": len(finite)}
                    ends = (
                        {"min": finite.min(axis=0).tolist(), "max": finite.max(axis=0).tolist()} if len(finite) else {}
                    )
                    facts |= {"first_cloud": first | {"shape": shape} | extent | ends}
                    facts |= extent | ends
                else:
                    image = depth_image(message)
                    valid = int(np.count_nonzero((image > 0) & np.isfinite(image)))
                    facts["first_image"] = first | {"shape": f"{image.shape[1]}x{image.shape[0]}", "valid": valid}
            except InputError as error:
                raise InputError(f"{path}: {topic!r}: {error}") from error
    recording = Recording(path, options)
    try:
        next(iter(recording))
    except InputError as error:
        return facts | {"warnings": [_as_warning(path, error)]}
    return facts | {"poses": recording.log.poses, "warnings": recording.log.notes}


def _describe_folder(path: Path, options: RecordingOptions) -> dict[str, Any]:
    folder = open_folder(path, options, ReadingLog())
    facts: dict[str, Any] = {"kind": "recording"}
    if isinstance(folder, DepthFolder):
        rows, columns = folder.read(folder.images[0]).shape
        facts |= {"file_format": "depth images", "frames": len(folder.images), "shape": f"{columns}x{rows}"}
    else:
        facts |= {"file_format": "clouds", "frames": len(folder.clouds)}
    recording, count, low, high = Recording(path, options), 0, np.full(3, np.inf), np.full(3, -np.inf)
    try:
        for scan in recording:
            valid = np.isfinite(scan.ranges)
            points = scan.rotation @ (scan.directions[valid] * scan.ranges[valid, None]).T + scan.position[:, None]
            count += points.shape[1]
            low, high = np.minimum(low, points.min(1, initial=np.inf)), np.maximum(high, points.max(1, initial=-np.inf))
    except InputError as error:
        return facts | {"warnings": [_as_warning(path, error)]}
    ends = {"min": low.tolist(), "max": high.tolist()} if count else {}
    skipped = [f"{frames} frames are left out: {cause}." for cause, frames in recording.log.skipped.items()]
    return facts | {"poses": recording.log.poses, "finite": count} | ends | {"warnings": recording.log.notes + skipped}


def _as_warning(path: Path, error: InputError) -> str:
    cause = str(error).partition(". It holds")[0]
    return f"For replay: {cause.replace(f'{path}: ', 'it ', 1) if cause.startswith(f'{path}: has') else cause}."
