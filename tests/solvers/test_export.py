import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from sample_problems import hall

from flap_nlp.cli.main import main
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.embedded import export_planner
from flap_nlp.errors import InputError
from flap_nlp.solvers import export_solver, save_problem

SMALL = hall(voxel=0.5)
TERMS_FILE = """
from flap_nlp.formulation import Term

TERMS = [Term("ceiling", 50, lambda at: at.position[2] - at.parameters.height, parameters={"height": 0.25})]
"""
BOTH = """
#include "left.h"
#include "right.h"
#include <cstdio>

static left_problem first;
static right_problem second;

int main()
{
    if (left_defaults(&first) != LEFT_OK || right_defaults(&second) != RIGHT_OK) return 1;
    if (left_solve(&first, nullptr, nullptr, nullptr) != LEFT_ERROR_NULL) return 2;
    if (right_solve(&second, nullptr, nullptr, nullptr) != RIGHT_ERROR_NULL) return 3;
    std::printf("%zu %zu %g %g %g", sizeof(left_real), sizeof(right_real), first.weights.tilt, second.weights.tilt,
                second.parameters.height);
}
"""
CONSUMER = """
cmake_minimum_required(VERSION 3.16)
project(both LANGUAGES C CXX)
find_package(left REQUIRED)
find_package(right REQUIRED)
add_executable(both both.cpp)
target_link_libraries(both left::left right::right)
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.skipif(not (shutil.which("cmake") and shutil.which("c++")), reason="needs cmake and a C++ compiler")
@pytest.mark.cross
def test_two_exports_pass_their_tests_install_and_link_into_one_cpp_program(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("terms.py").write_text(TERMS_FILE)
    assert main(["export", "--out", "left", "--prefix", "left"]) == 0
    options = ["--precision", "float", "--terms", "terms.py", "--weight", "tilt=0", "--max-pieces", "8"]
    assert main(["export", "--out", "right", "--prefix", "right", *options]) == 0
    for name in ("left", "right"):
        run("cmake", "-S", ".", "-B", "build", "-DCMAKE_BUILD_TYPE=Debug", cwd=name)
        run("cmake", "--build", "build", cwd=name)
        slow = "planner_test" if name == "right" else "planner_test|closed_loop"  # the cross tests run those
        run("ctest", "--test-dir", "build", "--output-on-failure", "--no-tests=error", "-E", slow, cwd=name)
        run("cmake", "--install", "build", "--prefix", tmp_path / "installed", cwd=name)
    Path("both.cpp").write_text(BOTH)
    Path("CMakeLists.txt").write_text(CONSUMER)
    run("cmake", "-S", ".", "-B", "build", f"-DCMAKE_PREFIX_PATH={tmp_path / 'installed'}", cwd=".")
    run("cmake", "--build", "build", cwd=".")
    assert run("build/both", cwd=".") == "8 4 480 0 0.25"
    run("cmake", "-S", "left/example/cpp", "-B", "cpp", f"-DCMAKE_PREFIX_PATH={tmp_path / 'installed'}", cwd=".")
    run("cmake", "--build", "cpp", cwd=".")
    assert run("cpp/left_from_cpp", cwd=".").startswith("arrived")


def test_the_same_input_gives_the_same_bytes_in_another_process(tmp_path):
    save_problem(tmp_path / "small.npz", SMALL)
    run(sys.executable, "-m", "flap_nlp", "export", "--out", "one", "--example", "small.npz", cwd=tmp_path)
    export_planner(tmp_path / "two", example=SMALL)
    assert contents(tmp_path / "one") == contents(tmp_path / "two")
    assert not any(re.search(rb"@[A-Z_]+@", content) for content in contents(tmp_path / "one").values())


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_vehicles_optional_limits_become_the_defaults(tmp_path):
    limits = {"max_acceleration": 1.5, "max_jerk": 2.5, "max_yaw_rate": 3.5, "max_climb_speed": 4.5}
    export_solver(tmp_path, example=SMALL, vehicle=Vehicle(**limits, max_descent_speed=5.5))
    members = [*limits, "max_descent_speed"]
    shown = "".join(f'printf("%g ", p.vehicle.{name});' for name in members)
    program = f"int main(void) {{ static flap_problem p; set_defaults(&p); {shown} }}"
    (tmp_path / "main.c").write_text(f'#include <stdio.h>\n#include "src/problem_data.h"\n{program}')
    run("cc", "-Iinclude", "main.c", "-o", "main", cwd=tmp_path)
    assert run("./main", cwd=tmp_path) == "1.5 2.5 3.5 4.5 5.5 "


def test_replaces_its_own_files_and_no_others(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    export_solver(tmp_path, example=SMALL)
    export_solver(tmp_path, example=SMALL, prefix="other", precision="float")
    assert [path.name for path in (tmp_path / "include").iterdir()] == ["other.h"]
    assert (tmp_path / "notes.txt").read_text() == "mine"

    (tmp_path / "src" / "guess.c").write_text("/* my own guess */")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"guess\.c: was edited"):
        export_solver(tmp_path, example=SMALL)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["README.md", "export.json", "src"])
def test_leaves_a_folder_alone_if_a_file_is_in_the_way(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        export_solver(tmp_path, example=SMALL)
    assert contents(tmp_path) == {Path(name): b"mine"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--prefix", "a;b"], "prefix"),
        (["--prefix", "math"], "prefix"),
        (["--prefix", "grid"], "grid.h"),
        (["--max-pieces", "2"], "max_pieces"),
        (["--field-nodes", "100"], "field_nodes"),
        (["--vehicle", "stanard"], "standard"),
        (["--set", "preset=paper"], "planner.preset"),
        (["--weight", "sped=1"], "did you mean speed"),
        (["--weight", "speed"], "a number"),
        (["--weight", "speed=inf"], "finite"),
        (["--terms", "missing.py"], "no such file"),
        (["--terms", "broken.py"], "SyntaxError"),
        (["--terms", "empty.py"], "must set TERMS"),
        (["--example", "empty.py"], "saved problem"),
    ],
)
def test_refuses_bad_options(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("broken.py").write_text("def")
    Path("empty.py").write_text("")
    assert main(["export", "--out", "out", *options]) == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
