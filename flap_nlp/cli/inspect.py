"""`flap-nlp inspect`: describe a world or sensor file."""

import argparse
import json
import os
from pathlib import Path
from typing import Any

from flap_nlp.cli.progress import printable
from flap_nlp.errors import InputError
from flap_nlp.io.describe import describe_world
from flap_nlp.io.frames import Intrinsics
from flap_nlp.io.geometry import SUFFIXES
from flap_nlp.io.recordings import RecordingOptions, is_recording
from flap_nlp.io.recordings.bag import BAG_SUFFIXES
from flap_nlp.io.recordings.description import describe_recording

_FORMAT = 1
_MOST_TOPICS = 25


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="a mesh, a point cloud, a ROS bag or a folder of frames"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_depth_arguments(parser)


def add_depth_arguments(parser: argparse._ActionsContainer) -> None:
    """What depth images do not say about themselves."""
    parser.add_argument(
        "--intrinsics", type=float, nargs=4, metavar=("FX", "FY", "CX", "CY"), help="of depth images, in pixels"
    )
    parser.add_argument("--depth-scale", type=float, metavar="N", help="units a metre: 1000 for millimetres")


def run(options: argparse.Namespace) -> int:
    path = options.file
    if not os.path.exists(path):
        raise InputError(f"{path}: no such file or folder")
    if is_recording(path):
        intrinsics = Intrinsics(*options.intrinsics) if options.intrinsics else None
        facts = describe_recording(path, RecordingOptions(intrinsics=intrinsics, depth_scale=options.depth_scale))
    elif path.suffix.lower() in SUFFIXES:
        facts = describe_world(path)
    else:
        raise InputError(f"{path}: must be a folder, or end in one of {', '.join(SUFFIXES + BAG_SUFFIXES)}")
    print(json.dumps({"format": _FORMAT} | facts, indent=1) if options.json else _as_text(facts))
    return 0


def _as_text(facts: dict[str, Any]) -> str:
    import tomli_w

    apart = ("world", "warnings", "topics")
    lines = [f"{key.replace('_', ' '):16} {_shown(value)}" for key, value in facts.items() if key not in apart]
    topics = [f"  {name}: {kind}" for name, kind in facts.get("topics", {}).items()]
    if topics:
        lines += ["", "Topics:", *topics[:_MOST_TOPICS]]
        lines += [f"  and {len(topics) - _MOST_TOPICS} more, which --json lists"] * (len(topics) > _MOST_TOPICS)
    if "world" in facts:
        lines += ["", "For a scene, with the file's path taken from the scene's folder:", "", "[world]"]
        for key, value in facts["world"].items():
            lines.append(f"{key} = {value}" if key == "bounds" else tomli_w.dumps({key: value}).strip())
    lines += [""] * bool(facts["warnings"]) + [f"Warning: {warning}" for warning in facts["warnings"]]
    return "\n".join(map(printable, lines))


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {value[key]}" for key in ("topic", "frame", "shape", "valid") if key in value)
    if isinstance(value, list):
        return "  ".join(map(_shown, value)) or "none"
    if isinstance(value, float):
        return f"{value:.3f}" if abs(value) >= 0.1 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else "unknown" if value is None else str(value)
