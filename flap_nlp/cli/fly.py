"""`flap-nlp fly`."""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flap_nlp.cli.progress import flight_progress, printable
from flap_nlp.errors import InputError

if TYPE_CHECKING:
    from flap_nlp.config import Scene
    from flap_nlp.simulation.record import Flight
    from flap_nlp.simulation.world import World
    from flap_nlp.trajectory import Trajectory

PLANTS = ("perfect", "rotorpy", "mavlink")
LISTED_STEPS = 20  # in the terminal; summary.json has them all
ROTORPY_ALLOWANCE = 0.05  # m of tracking error that the planner allows for, unless it is set


def seed(text: str) -> int:
    """An argument's type: a whole number from 0."""
    if not text.isdecimal() or len(text) > 18:
        raise argparse.ArgumentTypeError(f"must be a whole number from 0, of at most 18 digits, not {text!r}")
    return int(text)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "scene",
        metavar="SCENE",
        help="a scene file, a bundled scene's name, a .plan, or a mesh or cloud with --start and --goal",
    )
    add("--out", type=Path, metavar="DIR", help="where the results go (default: out/NAME)")
    add("--seed", type=seed, default=0, metavar="N", help="changes ray patterns and noise (default: 0)")
    add(
        "--planner",
        default="flap",
        metavar="NAME",
        help="flap (default); c, the exported replanner; nbv, fm, super or raptor; or FILE.py, which is run",
    )
    add("--solver", choices=["lbfgs", "ipopt"], default="lbfgs", help="of the optimisation (default: lbfgs)")
    add("--terms", type=Path, metavar="FILE", help="add the TERMS of this Python file, which is run")
    add("--plant", choices=PLANTS, default="perfect", help="what flies the plan (default: perfect)")
    add("--connect", metavar="URL", help="the simulated autopilot of --plant mavlink, as pymavlink names it")
    add("--send-odometry", action="store_true", help="give that autopilot our odometry, so that it needs no GPS")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a planner setting, or TABLE.KEY; repeatable")
    add("--no-report", action="store_true", help="write neither flight.png nor report.html")
    add("--animate", action="store_true", help="also write flight.gif")
    add(
        "--export",
        action="append",
        default=[],
        metavar="FORMAT",
        help="also write the trajectory as coefficients, tum, crazyflie, px4 or ardupilot; repeatable",
    )
    add(
        "--origin",
        type=float,
        nargs=3,
        default=[0.0] * 3,
        metavar=("X", "Y", "Z"),
        help="m, where the autopilot's local origin lies in the world, for --export",
    )
    add("--realtime", action="store_true", help="drop each plan that really takes longer than the latency")
    add("--save-failed", action="store_true", help="keep the problems whose solve failed, in DIR/failed")
    add = parser.add_argument_group("in place of the scene's own").add_argument
    add("--start", type=float, nargs=3, metavar=("X", "Y", "Z"), help="m, with z up")
    add("--goal", type=float, nargs=3, metavar=("X", "Y", "Z"), help="m, with z up")
    add("--mission", type=Path, metavar="FILE", help="the steps and zones of this TOML or .plan file")
    add("--sensor", action="append", default=[], metavar="PRESET", help="a name or a file; repeat for several")
    add("--vehicle", metavar="PRESET", help="a name or a file; `flap-nlp scenes --presets` lists the names")


def run(options: argparse.Namespace) -> int:
    from flap_nlp.reports.results import check_folder, write_results
    from flap_nlp.simulation.world import check_mission
    from flap_nlp.trajectory import Trajectory

    _check_plant(options)
    scene, world = _load(options)
    check_mission(scene, world)
    folder = options.out or Path("out", re.sub(r"[^\w-]+", "-", scene.name)[:100].strip("-") or "scene")
    pictures = [] if options.no_report else ["flight.png", "report.html"]
    pictures += ["flight.gif"] * options.animate
    exports = _export(Trajectory.hover([*scene.mission.start, 0], duration=1), scene, options)
    check_folder(folder, ["trajectory.csv", *pictures, *exports])

    from flap_nlp.reports.summary import summarise, trajectory_csv
    from flap_nlp.simulation.audit import audit_flight

    if options.plant == "mavlink":
        flight, figures = _fly_on_autopilot(scene, world, options)
    else:
        flight, figures = _fly(scene, world, options, folder)
    audit = audit_flight(flight, world)
    summary = summarise(flight, world, audit) | {"plant": options.plant} | figures
    files = {"trajectory.csv": trajectory_csv(flight, audit).encode()}
    try:
        if not options.no_report:
            from flap_nlp.reports.picture import flight_png
            from flap_nlp.reports.report import report_html

            files["flight.png"] = flight_png(flight, world, audit, summary)
            files["report.html"] = report_html(flight, world, audit, summary).encode()
        if options.animate:
            from flap_nlp.reports.animation import flight_gif

            files["flight.gif"] = flight_gif(flight, world, audit)
        files |= _export(flight.trajectory, scene, options)
    finally:  # the flight is kept, even if a picture or an export fails or is interrupted
        write_results(folder, summary, files)
    print(_describe(summary, folder))
    return int(summary["status"] != "reached")


def _check_plant(options: argparse.Namespace) -> None:
    if (options.plant == "mavlink") != (options.connect is not None):
        raise InputError("--plant mavlink and --connect URL go together: no address has a default")
    if options.send_odometry and options.plant != "mavlink":
        raise InputError("--send-odometry needs --plant mavlink")
    given = {"--planner": options.planner != "flap", "--terms": options.terms, "--save-failed": options.save_failed}
    if options.plant == "mavlink" and (flags := [flag for flag, value in given.items() if value]):
        raise InputError(f"--plant mavlink flies the planner as a vehicle does, and takes no {' or '.join(flags)}")


def _fly(scene: "Scene", world: "World", options: argparse.Namespace, folder: Path) -> tuple["Flight", dict[str, Any]]:
    from flap_nlp.plugins import load_strategy, load_terms
    from flap_nlp.plugins.strategies import names_a_file
    from flap_nlp.simulation.flight import fly

    terms = load_terms(options.terms) if options.terms else ()
    strategy = load_strategy(options.planner) if names_a_file(options.planner) else None
    plant = None
    if options.plant == "rotorpy":
        from flap_nlp.simulation.rotorpy_plant import RotorPyPlant

        if "tracking_error" not in scene.planner.model_fields_set:
            settings = scene.planner.model_copy(update={"tracking_error": ROTORPY_ALLOWANCE})
            scene = scene.model_copy(update={"planner": settings})
        plant = RotorPyPlant(scene)
    with flight_progress(scene.name) as progress:
        flight = fly(
            scene,
            world=world,
            seed=options.seed,
            planner=options.planner,
            strategy=strategy,
            solver=options.solver,
            terms=terms,
            realtime=options.realtime,
            plant=plant,
            progress=progress,
            save_problems=folder / "failed" if options.save_failed else None,
            explain=options.animate or not options.no_report,
        )
    return flight, {"tracking_error_m": plant.tracking_error()} if plant else {}


def _fly_on_autopilot(scene: "Scene", world: "World", options: argparse.Namespace) -> tuple["Flight", dict[str, Any]]:
    from flap_nlp.simulation.autopilot_flight import fly_on_autopilot

    def note(text: str) -> None:
        print(printable(f"flap-nlp: {text}"), file=sys.stderr, flush=True)

    with flight_progress(scene.name) as progress:
        return fly_on_autopilot(
            scene,
            world,
            options.connect,
            seed=options.seed,
            solver=options.solver,
            progress=progress,
            note=note,
            send_odometry=options.send_odometry,
        )


def _load(options: argparse.Namespace) -> tuple["Scene", "World"]:
    from flap_nlp.config import load_scene
    from flap_nlp.io.declarations import as_overrides
    from flap_nlp.io.geometry import SUFFIXES, read_declared
    from flap_nlp.io.mission_files import is_plan
    from flap_nlp.simulation.mission_scene import field_for_mission, scene_with_mission
    from flap_nlp.simulation.survey import scene_round
    from flap_nlp.simulation.world import World

    overrides = []
    if options.sensor:
        overrides.append(f"sensors=[{','.join(f'{{preset={_preset(name)}}}' for name in options.sensor)}]")
    if options.vehicle:
        overrides.append(f"vehicle.preset={_preset(options.vehicle)}")
    overrides += options.set
    if options.mission and (options.goal or Path(options.scene).suffix.lower() in (*SUFFIXES, ".plan")):
        raise InputError("--mission needs a scene file or a bundled scene, and takes the place of --goal")
    if Path(options.scene).suffix.lower() in SUFFIXES:
        if not (options.start and options.goal):
            raise InputError(f"{options.scene}: a world file needs --start X Y Z and --goal X Y Z")
        file, given = Path(options.scene), {setting.partition("=")[0].strip() for setting in options.set}
        declared = [setting for setting in as_overrides(read_declared(file)) if setting.partition("=")[0] not in given]
        if declared:
            _note(file, f"Flying it as it declares itself, with {' and '.join(declared)}.")
        scene, world = scene_round(file, options.start, options.goal, declared + overrides)
        _warn_of_contradictions(scene)
        return scene, world
    places = [f"mission.{key}={getattr(options, key)}" for key in ("start", "goal") if getattr(options, key)]
    if is_plan(options.scene):
        scene = field_for_mission(Path(options.scene), places + overrides)
    elif options.mission:
        scene = scene_with_mission(options.scene, options.mission, places + overrides)
    else:
        scene = load_scene(options.scene, places + overrides)
    _warn_of_contradictions(scene)
    return scene, World(scene.world)


def _warn_of_contradictions(scene: "Scene") -> None:
    from flap_nlp.io.declarations import contradictions
    from flap_nlp.io.geometry import read_declared

    if file := scene.world.file:
        for warning in contradictions(read_declared(file), scene.world):
            _note(file, warning)


def _note(file: Path, text: str) -> None:
    print(printable(f"flap-nlp: {file}: {text}"), file=sys.stderr)


def _preset(name: str) -> str:
    """As a TOML string. A file is named from the working folder here, but from the scene's folder in a scene."""
    return json.dumps(str(Path(name).absolute()) if Path(name).suffix else name, ensure_ascii=False)


def _export(trajectory: "Trajectory", scene: "Scene", options: argparse.Namespace) -> dict[str, bytes]:
    if not options.export:
        return {}
    from flap_nlp.io.trajectories import export_trajectory

    with tempfile.TemporaryDirectory() as scratch:
        export_trajectory(trajectory, scene.vehicle, Path(scratch), options.export, options.origin)
        return {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}


def _describe(summary: dict[str, Any], folder: Path) -> str:
    replan = summary["timing_ms"]["replan"]
    reason = f" ({summary['reason']})" if summary["status"] != "reached" and summary["reason"] else ""
    lines = [
        f"{summary['scene']}: {summary['status']}{reason}",
        f"  flight    {summary['duration_s']:.1f} s, {summary['length_m']:.1f} m, {summary['mean_speed']:.2f} m/s",
        f"  safety    clearance {summary['clearance_m']:.2f} m, blind {summary['blind_m']:.2f} m, "
        f"emergency stops {summary['emergency_stops']}",
        f"  planning  {summary['replans']} replans, median {replan['median']:.1f} ms, longest {replan['max']:.1f} ms",
    ]
    for number, step in enumerate(summary["steps"][:LISTED_STEPS], 1):
        span = "" if step["end_s"] is None else f" at {step['end_s']:.1f} s"
        lines.append(f"  step {number:<4} {step['do']}: {step['status']}{span}")
    if broken := summary["limits_exceeded"]:
        lines.append(f"  limits    exceeded: {', '.join(broken)}")
    if error := summary.get("tracking_error_m"):
        lines.append(f"  tracking  error {error['rms']:.3f} m rms, {error['max']:.3f} m at most")
    lines.append(f"  results   {folder}")
    return "\n".join(map(printable, lines))
