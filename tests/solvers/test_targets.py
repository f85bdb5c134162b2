"""The export on real toolchains: its own tests, and problems captured from flights. `-s` shows the figures."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from flap_nlp.embedded import export_planner
from flap_nlp.formulation.flatness import attitude_states
from flap_nlp.solvers import LbfgsSolver, load_problem
from flap_nlp.solvers.generate import Target, bridge_sources
from flap_nlp.solvers.lbfgs import pack
from flap_nlp.solvers.storage import reference_of
from flap_nlp.trajectory import Trajectory

pytestmark = pytest.mark.cross

HERE = Path(__file__).parent
STRICT = "-std=c99 -Wall -Wextra -Wpedantic -Werror"
SANITIZE = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
REPLAY = """
add_executable(replay replay/replay.c ${FLAP_BOARD_SOURCES})
target_include_directories(replay PRIVATE src)
target_link_libraries(replay flap)
add_test(NAME replay COMMAND replay)
"""
HEAP = 4096  # bytes that are left for printf
LIBM = {"atan2", "cos", "exp", "fabs", "floor", "fmax", "log", "sin", "sincos", "sqrt", "tanh"}


@dataclass(frozen=True)
class Toolchain:
    tools: tuple[str, ...]
    options: tuple[str, ...]


def host(compiler, flags):
    return Toolchain((compiler,), (f"-DCMAKE_C_COMPILER={compiler}", f"-DCMAKE_C_FLAGS={STRICT} {flags}"))


AARCH64 = Toolchain(
    ("aarch64-linux-gnu-gcc", "qemu-aarch64"),
    (
        *("-DCMAKE_SYSTEM_NAME=Linux", "-DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc", f"-DCMAKE_C_FLAGS={STRICT}"),
        *("-DCMAKE_EXE_LINKER_FLAGS=-static", "-DCMAKE_CROSSCOMPILING_EMULATOR=qemu-aarch64"),
    ),
)
CORTEX_M7 = Toolchain(("arm-none-eabi-gcc", "qemu-system-arm"), ("--toolchain", "cortex-m7/toolchain.cmake"))


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@cache
def cases():
    solver = LbfgsSolver()
    problems = [load_problem(path) for path in sorted((HERE.parent / "data" / "problems").glob("*.npz"))]
    assert len(problems) >= 20
    return solver, [(problem, reference_of(problem), solver.solve(problem)) for problem in problems]


def build_and_compare(toolchain, precision, folder):
    """Build, pass the folder's own tests, and replay the captured problems. Returns the tests' output."""
    missing = [tool for tool in ("cmake", *toolchain.tools) if not shutil.which(tool)]
    if missing:
        pytest.skip(f"needs {' and '.join(missing)}")
    solver, solved = cases()
    export_planner(folder, precision=precision)
    (folder / "replay").mkdir()
    shutil.copy(HERE / "replay.c", folder / "replay")
    sources = bridge_sources(solver.formulation, Target())
    for name in ("numbers.h", "unpack.h"):
        (folder / "replay" / name).write_text(sources[f"src/{name}"])
    with (folder / "CMakeLists.txt").open("a") as file:
        file.write(REPLAY)
    run("cmake", "-S", ".", "-B", "build", *toolchain.options, cwd=folder)
    run("cmake", "--build", "build", cwd=folder)
    with (folder / "build" / "problems.bin").open("wb") as file:
        for problem, reference, solution in solved:
            theirs = np.append(solution.trajectory.durations, solution.trajectory.coefficients)
            for array in (*pack(solver.formulation, problem), reference.variables, theirs):
                file.write(np.int32(array.size).tobytes() + array.tobytes())
    output = run("ctest", "--test-dir", "build", "-V", cwd=folder)
    compare(np.fromfile(folder / "build" / "results.bin"), solved, precision)
    return output


def compare(results, solved, precision):
    numbers, errors, ratios, passes = iter(results), [], [], []

    def take(count):
        return np.fromiter(numbers, float, int(count))

    for problem, reference, solution in solved:
        (cost,), gradient = take(1), take(len(reference.gradient))
        errors += [abs(cost / reference.cost - 1)]
        errors += [np.linalg.norm(gradient - reference.gradient) / np.linalg.norm(reference.gradient)]
        their_safety, solved_cost, safety, pieces = take(4)
        ratios.append(solved_cost / solution.cost)
        passes.append([their_safety > 0, safety > 0])
        origin, durations, coefficients = take(3), take(pieces), take(24 * pieces).reshape(-1, 6, 4)
        coefficients[:, 0, :3] += origin
        if safety:
            audit(problem, Trajectory(coefficients, durations))
    theirs, ours = np.sum(passes, axis=0)
    gap = np.median(np.abs(np.subtract(ratios, 1)))
    print(f"\nworst error {max(errors):.1e}; median cost gap {gap:.1e}; safe {ours} of {len(solved)}, Python {theirs}")
    assert max(errors) <= (1e-10 if precision == "double" else 1e-3)
    assert gap <= 0.02
    assert ours >= theirs >= 0.75 * len(solved)


def audit(problem, trajectory):
    """What the C check passed, sampled every millisecond or so with none of its code."""
    samples = trajectory.sample(np.linspace(0, trajectory.duration, 4000))
    grid, vehicle = problem.safe_field, problem.vehicle
    axes = [start + grid.voxel * np.arange(count) for start, count in zip(grid.origin, grid.values.shape, strict=True)]
    states = attitude_states(vehicle, samples)
    assert RegularGridInterpolator(axes, grid.values.astype(float))(samples[:, 0, :3]).min() >= vehicle.radius
    assert np.linalg.norm(samples[:, 1, :3], axis=1).max() <= 1.001 * vehicle.max_speed
    assert np.linalg.norm(states.body_rate, axis=1).max() <= 1.001 * vehicle.max_body_rate
    assert np.degrees(states.tilt.max()) <= 1.001 * vehicle.max_tilt_deg
    assert (
        0.999 * vehicle.thrust_range[0] <= states.thrust.min() <= states.thrust.max() <= 1.001 * vehicle.thrust_range[1]
    )
    assert np.abs(samples[-1, 1:3]).max() < 5e-3
    np.testing.assert_allclose(samples[0, :3], problem.start[:3], atol=1e-4)


@pytest.mark.parametrize("precision", ["double", "float"])
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_host(compiler, precision, tmp_path):
    build_and_compare(host(compiler, "-march=native" if compiler == "clang" else ""), precision, tmp_path)
    symbols = re.findall(r"^\S* +(\w) (\S+)$", run("nm", "build/libflap.a", cwd=tmp_path), re.MULTILINE)
    assert not [name for kind, name in symbols if kind in "bBdDC"], "mutable globals"
    assert all(name.startswith("flap_") for kind, name in symbols if kind in "TR")
    outside = {name for kind, name in symbols if kind == "U" and not name.startswith(("flap_", "_"))}
    assert outside <= {"memcpy", "memmove", "memset", *LIBM, *(f"{name}f" for name in LIBM)}


@pytest.mark.parametrize(("precision", "lanes"), [("double", 8), ("float", 1)])
def test_sanitizers(precision, lanes, tmp_path):
    toolchain = host("gcc", f"{SANITIZE} -Wno-psabi -DFLAP_LANES={lanes}")
    build_and_compare(Toolchain(toolchain.tools, (*toolchain.options, "-DCMAKE_BUILD_TYPE=Debug")), precision, tmp_path)


@pytest.mark.parametrize(("precision", "arrangement"), [("double", "2d"), ("float", "4s")])
def test_aarch64_with_neon(precision, arrangement, tmp_path):
    build_and_compare(AARCH64, precision, tmp_path)
    code = run("aarch64-linux-gnu-objdump", "-d", "build/CMakeFiles/flap.dir/src/objective.c.o", cwd=tmp_path)
    wide = len(re.findall(rf"\tf(?:mul|ml[as]|add|sub)\tv\d+\.{arrangement}", code))
    narrow = len(re.findall(r"\tf(?:mul|n?madd|n?msub|add|sub)\t[ds]\d+", code))
    print(f"{wide} NEON and {narrow} scalar additions and multiplications")
    assert wide > 3 * narrow and re.search(rf"fsqrt\tv\d+\.{arrangement}", code)


def test_cortex_m7_fits_its_budget(tmp_path, monkeypatch):
    monkeypatch.setenv("CFLAGS", STRICT)
    output = build_and_compare(CORTEX_M7, "float", tmp_path)
    sizes = run("arm-none-eabi-size", "build/flap_example", cwd=tmp_path).splitlines()[1].split()
    symbols = run("arm-none-eabi-nm", "-S", "build/flap_example", cwd=tmp_path)
    grids = sum(int(size, 16) for size in re.findall(r"(\w+) r captured_(?:safe|obstacle)", symbols))
    text, data, zeroed = map(int, sizes[:3])
    stack = max(map(int, re.findall(r"\[(?:solve|check): .* (\d+) bytes of stack", output)))
    library = run("arm-none-eabi-size", "-t", "build/libflap.a", cwd=tmp_path).splitlines()[-1].split()[0]
    print(f"flash {text + data - grids} (library {library}), RAM {data + zeroed}, stack {stack}")
    for call in ("solve", "check"):
        counts = [int(count) for count in re.findall(rf"^5: \[{call}: (\d+) instructions", output, re.MULTILINE)]
        print(f"instructions a {call}: median {np.median(counts):.3g}, most {max(counts):.3g}")
    assert "done" in output
    assert text + data - grids <= 128 * 1024
    assert data + zeroed + stack <= 64 * 1024
    assert_replanner_fits(tmp_path, output)


def assert_replanner_fits(folder, output):
    """The closed loop's RAM counts its map, its search, the controller's copy, the C library's and the stack."""
    text, data, zeroed = map(int, run("arm-none-eabi-size", "build/flap_closed_loop", cwd=folder).split()[6:9])
    symbols = run("arm-none-eabi-nm", "-S", "build/flap_closed_loop", cwd=folder)
    sizes = {name: int(size, 16) for size, name in re.findall(r"(\w+) b (planner|known|flown|wave)$", symbols, re.M)}
    stack = max(map(int, re.findall(r"\[(?:watch|replan): .* (\d+) bytes of stack", output)))
    print(f"closed loop: flash {text + data}, RAM {data + zeroed} of which {sizes}, stack {stack}")
    for test, name in ((3, "the closed loop"), (4, "the self-test")):
        steps = []  # a watch, and any replan that follows it
        for call, count in re.findall(rf"^{test}: \[(watch|replan): (\d+) instructions", output, re.MULTILINE):
            steps += [[0, 0]] * (call == "watch" or not steps)
            steps[-1][call == "replan"] = int(count)
        watches, replans = np.transpose(steps)
        for what, counts in (("watch", watches), ("watch and replan", (watches + replans)[replans > 0])):
            print(f"{name}: a {what} takes {np.median(counts):.3g} instructions, and {max(counts):.3g} at most")
    assert "arrived" in output
    assert text + data <= 256 * 1024
    assert data + zeroed + stack + HEAP <= 256_000
