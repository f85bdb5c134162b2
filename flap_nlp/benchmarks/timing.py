"""Timing on a machine that does other work too."""

import time
from collections.abc import Callable, Sequence

import numpy as np


def cpu_time(work: Callable[[], object]) -> float:
    """The seconds that this thread spends on a call."""
    began = time.thread_time()
    work()
    return time.thread_time() - began


def interleaved(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The median CPU time of each call. They take turns, after one turn to warm up, so a busy spell slows all alike."""
    times = [[cpu_time(work) for work in works] for _ in range(rounds + 1)]
    return list(np.median(times[1:], axis=0).tolist())
