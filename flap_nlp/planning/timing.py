"""How long the planner's work has taken."""

import time as clocks

MOST_TIMES = 20_000  # of each kind; beyond it the older half is dropped


class Timing:
    def __init__(self) -> None:
        self.seconds: dict[str, list[float]] = {"map": [], "solve": [], "replan": []}

    def note(self, kind: str, began: float) -> None:
        """Record the time since `began`, which is by `time.perf_counter`."""
        times = self.seconds[kind]
        if len(times) >= MOST_TIMES:
            del times[: MOST_TIMES // 2]
        times.append(clocks.perf_counter() - began)
