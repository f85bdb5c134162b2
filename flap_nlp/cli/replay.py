"""`flap-nlp replay`: build a map from recorded sensor data and plan in it."""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flap_nlp.cli.inspect import add_depth_arguments
from flap_nlp.cli.progress import occasional_lines, printable
from flap_nlp.errors import InputError
from flap_nlp.io.frames import Intrinsics
from flap_nlp.io.recordings import Recording, RecordingOptions
from flap_nlp.io.recordings.options import UPRIGHT

if TYPE_CHECKING:
    from flap_nlp.replay import ReplayPlan


def configure(parser: argparse.ArgumentParser) -> None:
    xyz: dict[str, Any] = {"type": float, "nargs": 3, "metavar": ("X", "Y", "Z")}
    add = parser.add_argument
    add(
        "recording",
        type=Path,
        metavar="RECORDING",
        help="a flight record; a .bag, .mcap or .db3; or a folder that holds a bag, depth images or clouds",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="where the results go")
    add("--no-report", action="store_true", help="do not write map.png")
    add("--terms", type=Path, metavar="FILE", help="for a flight record: the Python file of terms that it flew with")

    group = parser.add_argument_group("reading")
    add = group.add_argument
    add("--topic", action="append", help="the range data, if a bag has several; repeat it for several sensors")
    add("--poses", metavar="SOURCE", help="a bag's odometry topic or 'tf', or a folder's file of poses")
    add("--static", action="store_true", help="take the sensor as fixed, at the origin and facing x")
    add("--world-frame", metavar="FRAME", help="the tf frame to map in (default: map, world or odom)")
    add("--body-frame", metavar="FRAME", help="the vehicle's tf frame (default: base_link, or the odometry's)")
    mount = ("X", "Y", "Z", "ROLL", "PITCH", "YAW")
    add(
        "--mount",
        type=float,
        nargs=6,
        metavar=mount,
        action="append",
        help="the sensor in the frame of the poses, m and degrees; one for each --topic",
    )
    add("--axes", choices=["optical", "body"], help="whether z or x is forward in the sensor's frame")
    add("--up", choices=list(UPRIGHT), default="z", help="the up axis of the poses' world; --up=-z for NED")
    add_depth_arguments(group)
    add("--no-deskew", action="store_true", help="ignore the points' own times: the clouds are already de-skewed")
    add("--every", type=int, default=1, metavar="N", help="use every Nth frame")
    add("--max-gap", type=float, default=1.0, metavar="S", help="longest gap between poses to bridge (default: 1)")

    add = parser.add_argument_group("mapping").add_argument
    add("--voxel", type=float, default=0.1, metavar="M", help="the side of a map cell (default: 0.1)")
    add(
        "--range",
        type=float,
        nargs=2,
        metavar=("MIN", "MAX"),
        help="m; nearer returns are ignored, and farther ones only clear space (default: the sensor's, or 0.1 10)",
    )
    add(
        "--sensor",
        metavar="PRESET",
        action="append",
        help="a name or a file; one for each --topic (default: as wide as the recorded rays)",
    )
    add("--silence-range", type=float, metavar="M", help="no return means free this far (default: the sensor's, or 0)")
    add("--infinite-is-free", action="store_true", help="+inf in a depth image is open space, as in simulators")

    add = parser.add_argument_group("planning").add_argument
    add("--goal", **xyz, help="m, in the map")
    add("--start", **xyz, help="m (default: the sensor's last position)")
    add("--known-radius", type=float, default=1.0, metavar="M", help="taken as free round the start (default: 1)")
    add("--vehicle", metavar="PRESET", help="a name or a file")
    add("--solver", choices=["lbfgs", "ipopt"], default="lbfgs", help="of the optimisation (default: lbfgs)")
    add(
        "--export",
        action="append",
        default=[],
        metavar="FORMAT",
        help="also write the trajectory, as `fly` does; repeatable",
    )


def run(options: argparse.Namespace) -> int:
    from flap_nlp.config.loading import load_sensor, load_vehicle
    from flap_nlp.config.vehicle import Vehicle
    from flap_nlp.io.trajectories import FORMATS, export_trajectory
    from flap_nlp.live.record.format import is_flight_record
    from flap_nlp.replay import build_map, plan_in_map, summarise_replay
    from flap_nlp.reports.map_picture import map_ply, map_png
    from flap_nlp.reports.results import check_folder, write_results

    if is_flight_record(options.recording) and not options.topic:
        return _repeat(options)
    if options.terms:
        raise InputError("--terms is only for repeating a flight record")
    recording = Recording(options.recording, _reading(options))
    sensors = [load_sensor(name) for name in options.sensor or ()]
    vehicle = load_vehicle(options.vehicle) if options.vehicle else Vehicle()
    formats = ["coefficients", "tum", *options.export] if options.goal else []
    if not options.goal and (options.start or options.export):
        raise InputError("--start and --export need --goal")
    if not np.isfinite([*(options.goal or ()), *(options.start or ())]).all():
        raise InputError("--goal and --start must be finite numbers")
    if unknown := [name for name in formats if name not in FORMATS]:
        raise InputError(f"--export: there is no format {unknown[0]!r}; choose from {', '.join(FORMATS)}")
    pictures = [] if options.no_report else ["map.png"]
    check_folder(options.out, ["map.npz", "map.ply", *pictures, *(FORMATS[name] for name in formats)], "replay")

    replay = build_map(
        recording,
        voxel=options.voxel,
        sensor=sensors,
        limits=options.range,
        progress=_progress(),
        silence_range=options.silence_range,
    )
    summary, files, plan = summarise_replay(recording, replay), {"map.ply": map_ply(replay.map)}, None
    with tempfile.TemporaryDirectory() as scratch:
        replay.map.save(Path(scratch, "map.npz"))
        try:
            if options.goal:
                plan = plan_in_map(
                    replay,
                    options.goal,
                    start=options.start,
                    vehicle=vehicle,
                    known_radius=options.known_radius,
                    solver=options.solver,
                )
                export_trajectory(plan.trajectory, vehicle, scratch, formats)
                summary |= _plan_summary(plan)
        finally:  # the map is kept, and shows where a start that was refused lies
            files |= {path.name: path.read_bytes() for path in sorted(Path(scratch).iterdir())}
            if pictures:
                planned = (_path(plan), plan.goal) if plan else (None, None)
                files["map.png"] = map_png(replay.map, replay.positions, *planned)
            write_results(options.out, summary, files, "replay")
    print(_describe(summary, options.out))
    return int(plan is not None and plan.status != "reached")


def _repeat(options: argparse.Namespace) -> int:
    """A flight record holds its own settings, goals and poses."""
    from flap_nlp.live.record.repeat import repeat
    from flap_nlp.reports.map_picture import map_ply, map_png
    from flap_nlp.reports.recorded_flight import report_on
    from flap_nlp.reports.results import check_folder, write_results

    configure(plain := argparse.ArgumentParser())
    usual = vars(plain.parse_args(["RECORDING", "--out", "DIR"]))
    if given := [
        name for name in usual.keys() - {"recording", "out", "no_report", "terms"} if vars(options)[name] != usual[name]
    ]:
        flag = "--" + min(given).replace("_", "-")
        raise InputError(f"{options.recording}: is a flight record; for {flag}, name a --topic to read it as a bag")
    pictures = [] if options.no_report else ["map.png", "flight.png", "report.html"]
    check_folder(options.out, ["steps.csv", "trajectory.csv", "map.npz", "map.ply", *pictures], "replay")

    say = occasional_lines()
    flight = repeat(options.recording, lambda steps: say(f"repeated {steps:,} steps"), terms=options.terms)
    files, figures = {"steps.csv": flight.table.encode()}, dict[str, Any]()
    try:
        if flight.map is not None:
            with tempfile.TemporaryDirectory() as scratch:
                flight.map.save(saved := Path(scratch, "map.npz"))
                files |= {"map.npz": saved.read_bytes(), "map.ply": map_ply(flight.map)}
            files |= {"map.png": map_png(flight.map, flight.positions)} if pictures else {}
        figures, report = report_on(flight, with_pictures=bool(pictures))
        files |= report
    finally:  # the comparison is kept, even if a picture fails or is interrupted
        write_results(options.out, figures | flight.summary(), files, "replay")
    lines = [f"{options.recording}: {flight.verdict}", f"  results  {options.out}"]
    if error := figures.get("tracking_error_m"):
        allowed = f"of {flight.setup.settings.tracking_error:g} m allowed"
        lines.insert(1, f"  tracking error {error['rms']:.3f} m rms, {error['max']:.3f} m at most, {allowed}")
    print("\n".join(map(printable, [*lines, *(f"Note: {note}" for note in flight.notes)])))
    return int(flight.first_difference is not None)


def _reading(options: argparse.Namespace) -> RecordingOptions:
    same = ("poses", "world_frame", "body_frame", "static", "axes", "depth_scale", "up", "every", "max_gap")
    return RecordingOptions(
        **{name: getattr(options, name) for name in same},
        topic=options.topic and tuple(options.topic),
        mounts=tuple(map(tuple, options.mount or ())),
        intrinsics=options.intrinsics and Intrinsics(*options.intrinsics),
        infinite_is_free=options.infinite_is_free,
        deskew=not options.no_deskew,
    )


def _progress() -> Callable[[int, int], None]:
    say = occasional_lines()
    return lambda done, total: say(f"mapped {done:,} of {total:,} frames")


def _path(plan: "ReplayPlan") -> np.ndarray:
    times = np.linspace(0, plan.trajectory.end_time, 2 + int(100 * plan.trajectory.duration))
    return plan.trajectory.sample(times, 0)[:, 0, :3]


def _plan_summary(plan: "ReplayPlan") -> dict[str, Any]:
    path = _path(plan)
    return {
        "status": plan.status,
        "reason": plan.reason,
        "start": path[0].tolist(),
        "goal": plan.goal.tolist(),
        "end": path[-1].tolist(),
        "known_radius": plan.known_radius,
        "duration_s": plan.trajectory.duration,
        "length_m": float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum()),
    }


def _describe(summary: dict[str, Any], folder: Path) -> str:
    lines = [
        f"{summary['recording']}: mapped {summary['frames']:,} frames",
        f"  data     {summary['data']}",
        f"  poses    {summary['poses']}",
        f"  map      {summary['occupied_cells']:,} occupied and {summary['free_cells']:,} free cells "
        f"of {summary['voxel']:g} m",
    ]
    if "status" in summary:
        flight = f"{summary['duration_s']:.1f} s, {summary['length_m']:.1f} m"
        lines.append(f"  plan     {summary['status']} ({summary['reason']}): {flight}")
    lines += [f"  results  {folder}", *(f"Note: {note}" for note in summary["notes"])]
    return "\n".join(map(printable, lines))
