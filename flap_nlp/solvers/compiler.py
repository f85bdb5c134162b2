"""Compiles C into a shared library, and keeps it in a cache that several processes can share."""

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from flap_nlp.cache import cache_folder
from flap_nlp.errors import InputError
from flap_nlp.files import write_atomically

# Neither -fno flag changes a result. They let the compiler treat square roots and comparisons as plain arithmetic.
_FLAGS = ("-std=c99", "-O2", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-fPIC", "-shared")
_TUNINGS = (("-march=native",), ("-mcpu=native",), ())
_TIMEOUT = 600  # s


class CompilerError(InputError):
    """There is no C compiler, or it does not work."""


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    tuning: tuple[str, ...]  # the flags that select this machine's instructions
    macros: str  # those that it predefines, which name its version and those instructions


def find_compiler() -> Compiler:
    """CC if it is set, and otherwise the first of cc, gcc and clang that works."""
    chosen = os.environ.get("CC", "").strip()
    try:
        commands = [tuple(shlex.split(chosen))] if chosen else [("cc",), ("gcc",), ("clang",)]
    except ValueError as error:
        raise CompilerError(f"CC cannot be read: {error}") from error
    for name, *options in commands:
        program = shutil.which(name)
        for tuning in _TUNINGS if program else ():
            command = (os.path.abspath(str(program)), *options)
            with suppress(CompilerError):
                macros = _run([*command, *tuning, "-dM", "-E", "-x", "c", os.devnull])
                return Compiler(command, tuning, "\n".join(sorted(macros.splitlines())))
    raise CompilerError(f"the C compiler {chosen!r} does not work" if chosen else "no C compiler was found")


def load_library(
    identity: str, sources: Callable[[], Mapping[str, str]], flags: Sequence[str] = (), compiler: Compiler | None = None
) -> ctypes.CDLL:
    """The library built from `sources()`, which `identity` must determine. They are asked for only on a cache miss.

    A cached file is named by its key and by the hash of its bytes, so a damaged one is never loaded. It appears in one
    step, so two processes that both miss merely both compile.
    """
    compiler = compiler or find_compiler()
    command = [*compiler.command, *_FLAGS, *compiler.tuning, *flags]
    key = _digest(repr((identity, command, compiler.macros)).encode())
    folder = cache_folder()
    with suppress(OSError):
        for path in sorted(folder.glob(f"{key}-*.so")):
            with suppress(OSError):
                if path.name == f"{key}-{_digest(path.read_bytes())}.so":
                    return ctypes.CDLL(str(path))
    with tempfile.TemporaryDirectory(prefix="flap-nlp-") as scratch:
        files = sources()
        for name, text in files.items():
            write_atomically(Path(scratch, name), text)
        units = [name for name in files if name.endswith(".c")]
        _run([*command, "-Iinclude", *units, "-o", "library.so", "-lm"], scratch)
        try:
            content = Path(scratch, "library.so").read_bytes()
            path = folder / f"{key}-{_digest(content)}.so"
            with suppress(InputError, OSError):  # a cache that cannot be written only costs time
                write_atomically(path, content)
                return ctypes.CDLL(str(path))
            return ctypes.CDLL(str(Path(scratch, "library.so")))
        except OSError as error:
            raise CompilerError(f"what {compiler.command[0]} built cannot be loaded: {error}") from error


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _run(command: Sequence[str], folder: str | None = None) -> str:
    try:
        done = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", timeout=_TIMEOUT
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CompilerError(f"{command[0]} cannot be run: {error}") from error
    if done.returncode:
        lines = done.stderr.splitlines()
        reason = next((line for line in lines if "error" in line), lines[0] if lines else f"exit {done.returncode}")
        raise CompilerError(f"{command[0]} failed: {reason}")
    return done.stdout
