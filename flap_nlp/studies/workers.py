"""Where jobs are flown: in processes on this machine, or on a dask cluster. A worker's death costs one flight."""

import multiprocessing
import os
import re
import signal
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from flap_nlp.errors import InputError, import_extra
from flap_nlp.studies.flying import crash, fly_job
from flap_nlp.studies.job import Job, Record, code_digest

Flown = Generator[tuple[Job, Record], None, None]

CONNECTION_TIMEOUT = 5  # s
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_OTHER_CODE = "a worker has another version of flap-nlp, casadi, embreex, numba or numpy; install the same on each"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_this_machine(jobs: Sequence[Job], processes: int) -> Flown:
    """Each job with its record, as they finish."""
    waiting, code = list(reversed(jobs)), code_digest()
    workers: dict[Any, multiprocessing.process.BaseProcess] = {}
    flying: dict[Any, Job] = {}
    try:
        while waiting or flying:
            while waiting and len(flying) < processes:
                line = next((line for line in workers if line not in flying), None) or _start(workers)
                flying[line] = waiting.pop()
                with suppress(OSError):  # a dead worker shows when its line is read
                    line.send((flying[line], code))
            ready: list[Any] = wait(list(flying))
            for line in ready:
                try:
                    record = line.recv()
                except (EOFError, OSError):
                    worker = workers.pop(line)
                    worker.join()
                    record = crash(f"its process died with exit code {worker.exitcode}")
                if record is None:
                    raise InputError("the code changed while the study was running; run it again")
                yield flying.pop(line), record
    finally:
        for worker in workers.values():
            worker.kill()
            worker.join()


def on_cluster(jobs: Sequence[Job], address: str) -> Flown:
    """The same, from a dask scheduler. It gives a lost worker's flights to the others."""
    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        # A Client that is given a malformed address hangs on its way out, so the form is tested first.
        if not re.fullmatch(r"((tcp|tls|wss?)://)?([\w.-]+|\[[0-9a-fA-F:]+\]):\d{1,5}", address):
            raise ValueError("an address has the form tcp://HOST:PORT")
        client = distributed.Client(address, timeout=CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no dask scheduler answers there: {error}") from None
    with client:
        futures = {client.submit(_fly_if_same, job, code_digest(), pure=False): job for job in jobs}
        for future in distributed.as_completed(list(futures), loop=client.loop):
            if future.status == "cancelled":
                raise InputError(f"{address}: the scheduler was lost; run the study again to go on")
            try:
                record = future.result()
            except Exception as error:  # it killed every worker that tried it, or a worker cannot read it
                record = crash(f"{type(error).__name__}: {error}"[:1000])
            if record is None:
                raise InputError(f"{address}: {_OTHER_CODE}")
            yield futures.pop(future), record
            future.release()


def _fly_if_same(job: Job, code: str) -> Record | None:
    return fly_job(job) if code == code_digest() else None


def _start(workers: dict[Any, multiprocessing.process.BaseProcess]) -> Any:
    context = multiprocessing.get_context("spawn")
    line, far_end = context.Pipe()
    worker = context.Process(target=_serve, args=(far_end,), daemon=True)
    unset = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))  # the processes already fill the cores
    try:
        worker.start()
    finally:
        for name in unset:
            del os.environ[name]
    far_end.close()
    workers[line] = worker
    return line


def _serve(line: Any) -> None:
    """It ends when the line closes, so it does not outlive a study that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError):
        while True:
            line.send(_fly_if_same(*line.recv()))
