"""One line of the bench check."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    verdict: Literal["ok", "FAILED", "unknown"]
    subject: str
    words: str  # what was measured and, after a failure, what to change

    def __str__(self) -> str:
        return f"{self.verdict:8}{self.subject}: {self.words}"


def judged(subject: str, measured: str, *faults: tuple[object, str]) -> Finding:
    """Return a finding. Each fault is a condition, and what to change if that holds."""
    cures = [cure for is_wrong, cure in faults if is_wrong]
    return Finding("FAILED" if cures else "ok", subject, "; ".join([measured, *cures]))
