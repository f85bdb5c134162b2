"""The command's start and its peak memory, each in a process of its own."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from flap_nlp.benchmarks.capture import Run
from flap_nlp.benchmarks.flights import avenue
from flap_nlp.benchmarks.rows import Row, Target
from flap_nlp.config import Scene
from flap_nlp.config.writing import scene_toml
from flap_nlp.errors import InputError

_COMMAND = ("-m", "flap_nlp")
# A child's peak memory starts from its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
code = subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(code, time.perf_counter() - began, used.ru_utime + used.ru_stime, peak)
"""


def memory_rows(run: Run) -> Iterator[Row]:
    """The whole of `fly`, with its picture and report."""
    run.progress("memory in vast bounds")
    (figure, status), (baseline, _) = (_peak(run, scene) for scene in (avenue(8, 1000, 100), avenue(8)))
    yield Row("Peak memory of fly: 2 km of bounds", figure, "MB", "16 m of bounds", baseline, Target(600), status)
    for scene in run.added:
        run.progress(f"memory in {scene.name}")
        figure, status = _peak(run, scene)
        yield Row(f"Peak memory of fly: {scene.name}", figure, "MB", target=Target(600), note=status)


def start_rows(run: Run) -> Iterator[Row]:
    """By the wall clock. The flight is cut off just after its first plan, and its exit counts too."""
    with tempfile.TemporaryDirectory(prefix="flap-nlp-") as scratch:
        flight = ["fly", "corridor-camera", "--no-report", "--set", "mission.time_limit=0.1", "--out", scratch]
        commands = [["-c", "pass"], [*_COMMAND, "--help"], [*_COMMAND, *flight]]
        times = [[_launch(command)[:2] for command in commands] for _ in range(run.count(5))]
        if not _summary(Path(scratch))["replans"]:
            raise InputError("the flight made no plan")
    bare, usage, first_plan = np.median(times, axis=0).tolist()
    notes = [f"{len(times)} starts; {cpu:.2g} s of CPU time" for _, cpu in (usage, first_plan)]
    yield Row("flap-nlp --help", usage[0], "s", "a bare Python", bare[0], Target(0.3), notes[0])
    yield Row("A warm start of fly, to its first plan", first_plan[0], "s", target=Target(3), note=notes[1])


def _peak(run: Run, scene: Scene) -> tuple[float, str]:
    with tempfile.TemporaryDirectory(prefix="flap-nlp-") as scratch:
        file, out = Path(scratch, "scene.toml"), Path(scratch, "out")
        file.write_text(scene_toml(run.shortened(scene)), encoding="utf-8")
        peak = _launch([*_COMMAND, "fly", str(file), "--out", str(out), *["--no-report"] * run.quick])[2]
        return peak / 1e6, _summary(out)["status"]


def _summary(folder: Path) -> dict:
    return dict(json.loads((folder / "summary.json").read_text(encoding="utf-8")))


def _launch(arguments: list[str]) -> list[float]:
    """The seconds by the wall clock, the CPU time and the peak bytes of Python with these arguments."""
    command = [sys.executable, "-c", _LAUNCHER, *arguments]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
    words = done.stdout.split()
    if done.returncode or words[0] not in ("0", "1") or "Traceback" in done.stderr:
        raise InputError(f"the command failed: {done.stderr.strip().rpartition(chr(10))[2] or 'it was killed'}")
    return list(map(float, words[1:]))
