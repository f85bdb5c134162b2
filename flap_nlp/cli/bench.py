"""`flap-nlp bench`."""

import argparse
import json
import math
import re
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flap_nlp.cli.progress import printable
from flap_nlp.cli.steps import step_progress
from flap_nlp.errors import InputError
from flap_nlp.files import write_atomically

if TYPE_CHECKING:
    from flap_nlp.benchmarks import Row

_ENDURANCE_MINUTES = 60.0


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print the figures as JSON")
    add("--scene", action="append", default=[], metavar="SCENE", help="also measure on this scene; repeatable")
    add("--quick", action="store_true", help="short flights and few repeats: the figures are rough")
    add("--update", type=Path, metavar="FILE", help="also put the table between its markers in this Markdown file")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--only",
        nargs="+",
        action="extend",
        default=[],
        metavar="ROWS",
        help="of: evaluation, scaling, spline, solve, replan, frame, lidar, fields, search, long, memory, start, "
        "thin, movers. The last two run only if named",
    )
    add("--agreement", action="store_true", help="instead, compare the costs that L-BFGS and IPOPT find")
    add(
        "--constraints",
        type=Path,
        nargs="*",
        metavar="PROBLEM",
        help="instead, count how solves with hard constraints end: on these saved problems, or on some from flights",
    )
    add(
        "--endurance",
        type=float,
        nargs="?",
        const=_ENDURANCE_MINUTES,
        metavar="MINUTES",
        help=f"instead, fly outdoors this long, for memory and the longest step (default: {_ENDURANCE_MINUTES:g})",
    )


def run(options: argparse.Namespace) -> int:
    """A missed target is no failure: it depends on the machine. Solvers that go wrong, or a failed flight, are."""
    from flap_nlp import benchmarks
    from flap_nlp.config import load_scene

    endures = options.endurance is not None
    if endures and (options.scene or options.quick):
        raise InputError("--endurance takes neither --scene nor --quick; to shorten it, give it fewer minutes")
    if options.constraints and (options.scene or options.quick):
        raise InputError("--constraints with saved problems flies nothing, so it takes neither --scene nor --quick")
    modes = {
        "agreement": options.agreement,
        "endurance": endures,
        "constraints": options.constraints == [],
        "saved constraints": options.constraints,
    }
    marker = next((name for name, is_chosen in modes.items() if is_chosen), "bench")
    if options.update:
        _split(options.update, marker)  # refused now, not after the run
    scenes = [load_scene(scene) for scene in options.scene]
    result: benchmarks.Agreement | benchmarks.Convergence | benchmarks.Endurance | benchmarks.Table
    record: dict[str, Any]
    try:
        with step_progress() as progress:
            if options.agreement:
                result = benchmarks.measure_agreement(scenes, quick=options.quick, progress=progress)
                problems = [asdict(each) | {"gap": each.gap, "agrees": each.agrees} for each in result.comparisons]
                record = {"passed": result.passed, "problems": problems}
            elif options.constraints is not None:
                result = benchmarks.measure_convergence(
                    scenes, options.constraints, quick=options.quick, progress=progress
                )
                record = {"passed": result.passed, "problems": [asdict(each) for each in result.trials]}
            elif endures:
                result = benchmarks.measure_endurance(options.endurance, progress=progress)
                record = {"passed": result.passed, "machine": result.machine, "rows": _records(result.rows)}
                record["stages"] = [asdict(stage) for stage in result.stages]
            else:
                result = benchmarks.measure_speed(scenes, options.only, quick=options.quick, progress=progress)
                record = {"machine": result.machine, "rows": _records(result.rows)}
    except ArithmeticError as error:
        print(f"flap-nlp: {error}", file=sys.stderr)
        return 1
    if options.json:
        print(json.dumps(_finite({"format": 1, "quick": options.quick, **record}), indent=2))
    else:
        print("\n".join(map(printable, str(result).splitlines())))
    if options.update:
        before, after = _split(options.update, marker)
        write_atomically(options.update.resolve(), before + f"\n{result}\n".encode() + after)
    return int(not record.get("passed", True))


def _records(rows: list["Row"]) -> list[dict[str, Any]]:
    return [asdict(row) | {"ratio": row.ratio, "met": row.met} for row in rows]


def _split(path: Path, marker: str) -> tuple[bytes, bytes]:
    """What a file holds up to its table, and after it."""
    opening, closing = f"<!-- {marker} -->", f"<!-- /{marker} -->"
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        parts = re.fullmatch(f"(?s)(.*?{opening}).*?({closing}.*)".encode(), path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if not parts:
        raise InputError(f"{path}: has no {opening} and {closing} to put the table between")
    return parts[1], parts[2]


def _finite(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
