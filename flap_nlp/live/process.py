"""A `PlannerWorker` in a process of its own.

Compiled kernels hold Python's lock for as long as they run, and can crash or run out of memory. From another process,
none of that can delay a set-point.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from flap_nlp.errors import InputError
from flap_nlp.live.frames import PlacedFrame
from flap_nlp.live.setup import Setup
from flap_nlp.live.worker import Decision, Orders, PlannerWorker

_PROGRAM = f"import sys; sys.path = sys.argv[1:]; import {__name__} as it; it.serve()"
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # more only stall on a busy computer


class ProcessEnded(Exception):
    """The planner's process has ended. The message says how."""


class WorkerProcess:
    """A `PlannerWorker` in a process of its own.

    Making one waits until the planner is loaded. It ends with this process, and an interrupt does not reach it.
    """

    def __init__(self, setup: Setup) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | dict(os.environ),
            start_new_session=True,
        )
        self.pid = self._process.pid
        try:
            if refusal := self._ask(setup):
                raise InputError(refusal)
        except BaseException:
            self.close()
            raise

    def sense(self, frames: Sequence[PlacedFrame]) -> list[str]:
        return self._ask(frames)

    def decide(self, orders: Orders) -> Decision:
        return self._ask(orders)

    def save(self, path: Path) -> str:
        return self._ask(path)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()

    def _ask(self, question: object) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            _send(question, self._process.stdin)
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._process.kill()
            code = self._process.wait()
            how = f"signal {-code}" if code < 0 else f"exit code {code}"
            raise ProcessEnded(f"the planner's process has ended with {how}") from None


def serve() -> None:
    """Run the other process: read a setup, and then answer frames and orders."""
    questions, answers = sys.stdin.buffer, os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a library prints must not get among the answers
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        try:
            worker = PlannerWorker(pickle.load(questions))
        except InputError as error:
            _send(str(error), answers)
            return
        gc.freeze()
        _send("", answers)
        while True:
            question = pickle.load(questions)
            if isinstance(question, Path):
                _send(worker.save(question), answers)
            else:
                _send(worker.decide(question) if isinstance(question, Orders) else worker.sense(question), answers)


def _send(value: object, pipe: IO[bytes]) -> None:
    pickle.dump(value, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()
