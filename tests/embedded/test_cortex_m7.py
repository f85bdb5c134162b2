"""The replans of simulated flights, repeated on the emulated Cortex-M7. `-s` shows what they cost."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from flap_nlp import fly
from flap_nlp.config import load_scene
from flap_nlp.embedded import export_planner
from flap_nlp.embedded.planner import CGate, CStrategy
from flap_nlp.embedded.sources import settings_entries, unpacking_header
from flap_nlp.mapping.chunks import SIDE
from flap_nlp.solvers.symbolic import formulation_of

pytestmark = pytest.mark.cross

SCENES = ("overhead-camera", "wall-mid360", "hall-people")
PROGRAM = """
add_executable(replay_steps replay_steps.c ${FLAP_BOARD_SOURCES})
target_link_libraries(replay_steps flap)
add_test(NAME replay_steps COMMAND replay_steps)
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def packed_cells(space):
    """The box of chunks round the fence, and its cells at two bits each."""
    first, last = space.inside // SIDE
    dense = np.zeros((*(last - first + 1), SIDE, SIDE, SIDE), np.int8)
    places = np.column_stack([space.chunks[axis] for axis in "xyz"])
    is_used = (space.chunks["changed"] != 0) & ((first <= places) & (places <= last)).all(axis=1)
    dense[tuple((places[is_used] - first).T)] = space.evidence[is_used].reshape(-1, SIDE, SIDE, SIDE)
    evidence = dense.transpose(0, 3, 1, 4, 2, 5).reshape(-1, 4)
    cells = (evidence < 0) + np.uint8(2) * (evidence > 0)
    return np.int32([first, last - first + 1]) * SIDE, cells @ np.uint8([1, 4, 16, 64])


def record_steps(file, monkeypatch):
    """Write each replan of the flights as `replay_steps.c` reads it, and return whether each gave a plan."""
    outcomes, plan = [], CStrategy.plan

    def recording(strategy, now, route, following):
        gate: CGate = strategy._gate
        settings = [value for _, value in settings_entries(formulation_of(()).data, strategy._kit.params)]
        movers = [np.hstack([m.position, m.velocity, m.radius, m.height, m.spread]) for m in now.forecast.movers]
        records = [np.array(settings, float), gate.replanner.state_before_step(), *packed_cells(now.space)]
        records += [np.float32(now.space.fence), np.float32(now.speed_limit), np.float64(now.forecast.time)]
        for record in (*records, np.float32(movers), np.float32(route.path.corners)):
            file.write(np.uint32(record.nbytes).tobytes() + record.tobytes())
        proposal = plan(strategy, now, route, following)
        outcomes.append(proposal is not None)
        return proposal

    monkeypatch.setattr(CStrategy, "plan", recording)
    for name in SCENES:
        assert fly(load_scene(name), planner="c").status == "reached"
    return np.array(outcomes)


def test_it_plans_where_the_host_does(tmp_path, monkeypatch):
    if missing := [tool for tool in ("cmake", "arm-none-eabi-gcc", "qemu-system-arm") if not shutil.which(tool)]:
        pytest.skip(f"needs {' and '.join(missing)}")
    export_planner(tmp_path, precision="float")
    shutil.copy(Path(__file__).with_name("replay_steps.c"), tmp_path)
    (tmp_path / "unpack_settings.h").write_text(unpacking_header(formulation_of(()).data))
    with (tmp_path / "CMakeLists.txt").open("a") as file:
        file.write(PROGRAM)
    run("cmake", "-S", ".", "-B", "build", "--toolchain", "cortex-m7/toolchain.cmake", cwd=tmp_path)
    run("cmake", "--build", "build", "--target", "replay_steps", cwd=tmp_path)
    with (tmp_path / "build" / "steps.bin").open("wb") as file:
        on_host = record_steps(file, monkeypatch)
    output = run("ctest", "--test-dir", "build", "-V", "-R", "replay_steps", cwd=tmp_path)

    on_target = np.array(re.findall(r"new plan: (\d)", output), int)
    counts, stacks = np.array(re.findall(r"(\d+) instructions, (\d+) bytes of stack", output), int).T
    steps = counts.reshape(-1, 2).sum(axis=1)
    print(f"\n{len(steps)} steps take {np.median(steps):.3g} instructions, and {steps.max():.3g} at most;", end=" ")
    print(f"the watch {counts[::2].max():.3g} at most; stack {stacks.max()}; same {np.mean(on_target == on_host):.2f}")
    assert len(on_target) == len(on_host) > 30
    assert np.mean(on_target == on_host) > 0.9  # rounding may tip a plan that is just at a limit
