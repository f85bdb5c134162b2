"""`flap-nlp mask`: measure the directions that the airframe hides from a sensor."""

import argparse
import sys
from pathlib import Path

from flap_nlp.cli.inspect import add_depth_arguments
from flap_nlp.cli.progress import printable
from flap_nlp.errors import InputError
from flap_nlp.io.frames import Intrinsics
from flap_nlp.io.recordings import Recording, RecordingOptions


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", type=Path, metavar="RECORDING", help="a few seconds in the sensor's own frame, taken indoors")
    add("--sensor", required=True, metavar="PRESET", help="a name or a file, for the sensor's view")
    add("--topic", help="the range data, if a bag has several")
    add("--airframe", type=float, default=0.5, metavar="M", help="returns this near are the vehicle's (default: 0.5)")
    add("--axes", choices=["optical", "body"], help="whether z or x is forward in the sensor's frame")
    add_depth_arguments(parser)


def run(options: argparse.Namespace) -> int:
    """Print the key for the sensor's table on standard output."""
    from flap_nlp.config.loading import load_sensor
    from flap_nlp.mapping.blind_mask import measure_blind_mask

    if not 0 <= options.airframe <= 10:
        raise InputError(f"--airframe must be between 0 and 10 m, not {options.airframe}")
    sensor = load_sensor(options.sensor)
    reading = RecordingOptions(
        topic=options.topic,
        static=True,
        axes=options.axes,
        intrinsics=options.intrinsics and Intrinsics(*options.intrinsics),
        depth_scale=options.depth_scale,
    )
    mask = measure_blind_mask(Recording(options.recording, reading), sensor, options.airframe)
    print("blind_deg = [", *(f"  {list(box)}," for box in mask.boxes), "]", sep="\n")
    summary = f"{options.recording}: {mask.share:.1%} of the view is blind in {mask.scans:,} frames"
    print(printable(f"{summary}; put this in the sensor's table"), file=sys.stderr)
    return 0
