"""The `flap-nlp` command."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from flap_nlp import __version__
from flap_nlp.errors import InputError

COMMANDS = {
    "fly": "Fly a mission with no prior map.",
    "scenes": "List the bundled scenes.",
    "generate": "Write random scenes.",
    "verify": "Check the formulation and its derivatives.",
    "export": "Write the stand-alone C replanner.",
    "study": "Run a comparison or an ablation.",
    "bench": "Measure speed beside the baselines.",
    "inspect": "Describe a world or sensor file.",
    "replay": "Build a map from recorded sensor data and plan in it.",
    "mask": "Measure the directions that the airframe hides from a sensor.",
    "ros": "Run the planner as a ROS node.",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Return 0 when done, 1 when the goal was not reached or a check failed, 2 when the input was refused."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(prog="flap-nlp", description="Fly a quadrotor through space it has no map of.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = importlib.import_module(f"flap_nlp.cli.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    options = parser.parse_args(words)
    try:
        return int(options.run(options))
    except InputError as error:
        print(f"flap-nlp: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("flap-nlp: interrupted", file=sys.stderr)
        return 130
