"""Writes the solver as a folder of C that builds alone."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from flap_nlp.config.sensor import MAX_SENSORS, Sensor
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.errors import InputError
from flap_nlp.files import bundled, write_atomically
from flap_nlp.formulation.checks import MAX_PIECES
from flap_nlp.formulation.field import EDGE_SLOPE
from flap_nlp.formulation.flight import flight_steps
from flap_nlp.formulation.kernels import Formulation
from flap_nlp.formulation.problem import Problem, Tuning
from flap_nlp.formulation.term import Term
from flap_nlp.solvers.generate import Target, generated_header, read_source, solver_sources
from flap_nlp.solvers.literals import DEFAULT_TUNING, captured_header, data_header, reference_header, tape_header
from flap_nlp.solvers.printer import Printer
from flap_nlp.solvers.storage import load_problem, reference_of
from flap_nlp.solvers.symbolic import formulation_of

_MANIFEST = "export.json"
_FORMAT = 1
_LEAST_PIECES = 4  # the self-test's
_LIBRARY = (
    *("src/check.c", "src/guess.c", "src/solve.c", "src/trajectory.c", "src/trajectory.h"),
    *(f"src/check_{part}.h" for part in ("clearance", "intervals", "loads", "pieces", "stops")),
    *("src/validate.c", "src/validate.h"),
)
_COPIED = (
    *("CMakeLists.txt", "LICENSE", "README.md", "example/example.c", "test/self_test.c"),
    *("cortex-m7/board.c", "cortex-m7/mps2.ld", "cortex-m7/toolchain.cmake"),
)
_PREFIXED = re.compile(r"(?:\b|(?<=__real_)|(?<=__wrap_))(?:flap(?!-nlp)(?=\b|_)|FLAP(?=_))")
# The prefix also names a header, a library and a CMake target.
_TAKEN = re.compile(
    r"all|alloca|assert|clean|complex|ctype|endian|errno|features|fenv|float|gcc|help|install|inttypes|limits|locale"
    r"|math|newlib|package|setjmp|signal|std[a-z]+|strings?|test|tgmath|time|unistd|wchar|wctype|debug|general|optimized"
)


def export_solver(
    folder: str | os.PathLike[str],
    *,
    precision: str = "double",
    prefix: str = "flap",
    max_pieces: int = 12,
    terms: Sequence[Term] = (),
    vehicle: Vehicle | None = None,
    sensors: Sequence[Sensor] = (),
    tuning: Tuning = DEFAULT_TUNING,
    example: Problem | None = None,
) -> list[Path]:
    """Write the C solver with your own extra `terms` to `folder`, and return its files.

    `precision` is "double" or "float", `prefix` begins each C name, and `max_pieces` is the most that a trajectory may
    have. `vehicle`, `sensors` and `tuning` become its defaults, and `example` is the problem that its example solves.
    The same input gives the same bytes.

    Raises `InputError` for an argument that it cannot use. So it does, and writes nothing, if it would replace a file
    which an earlier export did not write, or which was edited since.
    """
    files = solver_files(precision, prefix, max_pieces, terms, vehicle or Vehicle(), sensors, tuning, example)
    return write_export(Path(folder), files, prefix)


def solver_files(
    precision: str,
    prefix: str,
    max_pieces: int,
    terms: Sequence[Term],
    vehicle: Vehicle,
    sensors: Sequence[Sensor],
    tuning: Tuning,
    example: Problem | None,
) -> dict[str, str]:
    """Return the text of each file that `export_solver` writes, by its path and before any renaming."""
    if precision not in ("double", "float"):
        raise InputError("precision must be double or float")
    if not re.fullmatch(r"[a-z][a-z0-9]{1,15}(_[a-z0-9]{1,15})?", prefix) or _TAKEN.fullmatch(prefix):
        raise InputError(f"{prefix!r} cannot be the prefix: use a short lower-case name that C and CMake leave free")
    example = example or load_problem(bundled("models") / "problems" / "example.npz")
    least = max(len(example.durations), _LEAST_PIECES)
    if max_pieces not in range(least, MAX_PIECES + 1):
        raise InputError(f"max_pieces must be from {least}, which the example and the self-test need, to {MAX_PIECES}")
    if len(sensors) > MAX_SENSORS:
        raise InputError(f"there can be at most {MAX_SENSORS} sensors")
    if not np.isfinite([example.safe_field.values, example.obstacle_field.values]).all():
        raise InputError("the example's distance fields must be finite")
    formulation, target = formulation_of(tuple(terms)), Target(precision, int(max_pieces))
    data = formulation.data
    data.columns(replace(example, tuning=tuning))  # refuses a tuning that has no meaning

    files = solver_sources(formulation, target) | library_sources(formulation, target, vehicle, sensors, tuning)
    files |= {path: read_source(path, target) for path in _COPIED}
    files["example/captured.h"] = captured_header(data, example)
    files["test/reference.h"] = reference_header(data, reference_of(example, terms), terms)
    return files


def library_sources(
    formulation: Formulation, target: Target, vehicle: Vehicle, sensors: Sequence[Sensor], tuning: Tuning
) -> dict[str, str]:
    """Return the files that the library adds to `solver_sources`: its public calls, its check and its defaults."""
    printer = Printer(formulation.data)
    kernels = [printer.forward(step, wide=False) for step in flight_steps(formulation)]
    steepest = "/* The field's slope at the grid's faces. Inside, a distance's is at most the root of 3. */\n"
    steepest += f"#define STEEPEST_FIELD ((real){EDGE_SLOPE})\n"
    files = {path: read_source(path, target) for path in _LIBRARY}
    files["src/flight_kernels.h"] = generated_header("precision.h", [steepest, *kernels], guard="FLAP_FLIGHT_KERNELS_H")
    files["src/load_tape.h"] = tape_header()
    files["src/problem_data.h"] = data_header(formulation.data, vehicle, sensors, tuning)
    return files


def write_export(folder: Path, files: Mapping[str, str], prefix: str) -> list[Path]:
    """Write files under a prefix, unless one that an earlier export did not write is in the way."""
    return _write(folder, _with_prefix(files, prefix))


def _with_prefix(files: Mapping[str, str], prefix: str) -> dict[str, str]:
    def rename(text: str) -> str:
        return _PREFIXED.sub(lambda found: prefix if found[0] == "flap" else prefix.upper(), text)

    words = {word for text in files.values() for word in re.findall(r"\b[A-Za-z]\w*_\w+", text)}
    words |= {Path(path).name for path in files}
    clashes = sorted(rename(word) for word in words if rename(word) != word and rename(word) in words)
    if clashes:
        raise InputError(f"{prefix!r} cannot be the prefix: the solver already has a {clashes[0]}")
    return {rename(path): rename(text) for path, text in files.items()}


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _earlier_export(folder: Path) -> dict[str, str]:
    """The hash of each file that an export wrote here."""
    path = folder / _MANIFEST
    if not os.path.lexists(path):
        return {}
    with suppress(OSError, ValueError, KeyError, TypeError):
        manifest = json.loads(path.read_bytes()) if path.is_file() else {}
        if (manifest["writer"], manifest["format"]) == ("flap-nlp", _FORMAT) and not path.is_symlink():
            return dict(manifest["sha256"])
    raise InputError(f"{path}: was not written by this exporter, so the folder is left alone")


def _write(folder: Path, files: Mapping[str, str]) -> list[Path]:
    earlier, hashes = _earlier_export(folder), {name: _hash(text.encode()) for name, text in sorted(files.items())}

    def found(name: str) -> str:
        path = folder / name
        with suppress(OSError):
            if path.is_file() and not path.is_symlink():
                return _hash(path.read_bytes())
        return "unreadable"

    for name, digest in hashes.items():
        if os.path.lexists(folder / name) and found(name) not in (digest, earlier.get(name)):
            raise InputError(f"{folder / name}: was edited or is not from an export; move it, or export elsewhere")
        for parent in (folder / each for each in Path(name).parents):
            if os.path.lexists(parent) and not parent.is_dir():
                raise InputError(f"{parent}: is not a folder")
    for name, digest in hashes.items():
        if found(name) != digest:
            write_atomically(folder / name, files[name])
    for name in earlier.keys() - hashes.keys():  # the header of another prefix
        if re.fullmatch(r"include/\w+\.h", name) and found(name) == earlier[name]:
            (folder / name).unlink()
    manifest = {"writer": "flap-nlp", "format": _FORMAT, "sha256": hashes}
    write_atomically(folder / _MANIFEST, json.dumps(manifest, indent=2) + "\n")
    return [folder / name for name in (*hashes, _MANIFEST)]
