"""`flap-nlp export`."""

import argparse
import shlex
from pathlib import Path
from typing import Any

# The default vehicle and camera. A scene needs a world and a mission too, of which the export takes nothing.
_NO_SCENE: dict[str, Any] = {
    "world": {"bounds": [[-1000, -1000, -1000], [1000, 1000, 1000]]},
    "mission": {"start": [0, 0, 0], "goal": [1, 0, 0], "known_radius": 50},
    "sensors": [{}],
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", type=Path, required=True, help="the folder to write")
    add("--scene", metavar="SCENE", help="take the vehicle, sensors and planner settings from a scene")
    add("--vehicle", metavar="NAME", help="a preset or a file, in place of the scene's")
    add("--sensor", metavar="NAME", action="append", default=[], help="the same for a sensor; repeatable")
    add("--set", metavar="KEY=VALUE", action="append", default=[], help="a planner setting, or TABLE.KEY; repeatable")
    add(
        "--precision",
        choices=("double", "float"),
        default="double",
        help="the type of flap_real; times are always doubles (default: double)",
    )
    add(
        "--prefix",
        default="flap",
        help="of every public name, so that two exports link into one program (default: flap)",
    )
    add(
        "--max-pieces",
        metavar="N",
        type=int,
        default=12,
        help="5 to 128; the workspace grows with its square (default: 12)",
    )
    add("--field-nodes", metavar="N", type=int, help="sizes the distance fields, at two bytes each (default: 57344)")
    add("--terms", metavar="FILE", type=Path, help="add the TERMS of this Python file, which is run")
    add("--weight", metavar="TERM=VALUE", action="append", default=[], help="a default weight; 0 switches the term off")
    add("--example", metavar="FILE", type=Path, help="a saved problem for the example and the self-test")


def run(options: argparse.Namespace) -> int:
    from flap_nlp.config.loading import build_scene, read_tables
    from flap_nlp.embedded import export_planner
    from flap_nlp.embedded.sources import FIELD_NODES
    from flap_nlp.errors import InputError
    from flap_nlp.plugins import load_terms
    from flap_nlp.solvers import load_problem

    tables, folder = read_tables("scenes", options.scene) if options.scene else (dict(_NO_SCENE), Path())
    if options.vehicle:
        tables["vehicle"] = {"preset": _preset(options.vehicle)}
    if options.sensor:
        tables["sensors"] = [{"preset": _preset(name)} for name in options.sensor]
    scene = build_scene({"name": "export"} | tables, options.set, source=options.scene or "export", folder=folder)
    weights = dict(scene.planner.weights)
    for setting in options.weight:
        name, _, value = setting.partition("=")
        try:
            weights[name.strip()] = float(value)
        except ValueError:
            raise InputError(f"--weight {setting}: give a term's name and a number, such as speed=500") from None
    files = export_planner(
        options.out,
        vehicle=scene.vehicle,
        sensors=scene.sensors,
        settings=scene.planner.model_copy(update={"weights": weights}),
        field_nodes=FIELD_NODES if options.field_nodes is None else options.field_nodes,
        precision=options.precision,
        prefix=options.prefix,
        max_pieces=options.max_pieces,
        terms=load_terms(options.terms) if options.terms else (),
        example=load_problem(options.example) if options.example else None,
    )
    print(f"Wrote {len(files)} files to {options.out}. To build and test them:")
    print(f"  cd {shlex.quote(str(options.out))}")
    print("  cmake -S . -B build && cmake --build build && ctest --test-dir build")
    return 0


def _preset(name: str) -> str:
    """Return a preset's name, or a file's path as it is from here and not from the scene's folder."""
    return str(Path(name).resolve()) if Path(name).is_file() else name
