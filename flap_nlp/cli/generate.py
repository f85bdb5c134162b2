"""`flap-nlp generate`."""

import argparse
import os
from pathlib import Path

from flap_nlp.cli.fly import seed
from flap_nlp.cli.progress import printable
from flap_nlp.errors import InputError

MAX_COUNT = 10_000
TURNS = (5, 86)  # degrees, from the first up to the second
SENSORS = ["gemini-335", "mid-360", "mid-360-tilted"]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="where the scene files go")
    add("--count", type=int, default=12, metavar="N", help=f"1 to {MAX_COUNT} (default: 12)")
    add("--seed", type=seed, default=0, metavar="S", help="the same seed gives the same worlds (default: 0)")
    add("--sensor", metavar="PRESET", help=f"used in turn (default: {' '.join(SENSORS)})", nargs="+", action="extend")
    add("--kind", help="used in turn (default: posts walls shelves floors; also people)", nargs="+", action="extend")
    add("--vehicle", metavar="PRESET", help="used in turn (default: standard)", nargs="+", action="extend")
    add("--turn", action="store_true", help="turn each world off the map's axes; its walls go in an STL beside it")


def run(options: argparse.Namespace) -> int:
    import numpy as np

    from flap_nlp.config import load_sensor, load_vehicle
    from flap_nlp.config.writing import scene_toml
    from flap_nlp.files import write_atomically
    from flap_nlp.simulation.generator import ALL_KINDS, KINDS, ROUTE_WIDTH, random_scene
    from flap_nlp.simulation.turning import turned

    if not 1 <= options.count <= MAX_COUNT:
        raise InputError(f"--count must be from 1 to {MAX_COUNT}, not {options.count}")
    sensors = [(Path(name).stem, load_sensor(name)) for name in options.sensor or SENSORS]
    vehicles = [(f"-{Path(name).stem}", load_vehicle(name)) for name in options.vehicle or ()]
    kinds = options.kind or list(KINDS)
    if unknown := [kind for kind in kinds if kind not in ALL_KINDS]:
        raise InputError(f"--kind: there is no kind of world {unknown[0]!r}; choose from {', '.join(ALL_KINDS)}")
    files: dict[Path, bytes] = {}
    for index in range(options.count):
        (name, sensor), kind = sensors[index % len(sensors)], kinds[index // len(sensors) % len(kinds)]
        # The vehicles move on by one more at each round of sensors and kinds, so that every combination comes up.
        rounds, place = divmod(index, len(sensors) * len(kinds))
        suffix, vehicle = vehicles[(rounds + place) % len(vehicles)] if vehicles else ("", None)
        made = random_scene(kind, [options.seed, index], [sensor], vehicle)
        stem = f"{options.seed}-{index:04}-{kind}-{name}{suffix}"
        if options.turn:
            degrees = int(np.random.default_rng([options.seed, index, 1]).integers(*TURNS))
            stem += f"-turned-{degrees}"
            made, files[options.out / f"{stem}.stl"] = turned(made, degrees, Path(f"{stem}.stl"))
        comments = [
            f"Random {kind}: world {index} of seed {options.seed}.",
            f"A route {ROUTE_WIDTH} m wide: {made.route.tolist()}",
        ]
        files[options.out / f"{stem}.toml"] = scene_toml(made.scene, comments).encode()
    for path, content in files.items():
        if os.path.lexists(path) and not (os.access(path, os.R_OK) and path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path}: exists with other contents; move it or choose another --out")
    for path, content in files.items():
        write_atomically(path, content)
    print(printable(f"{options.count} scenes in {options.out}"))
    return 0
