"""Which differences from the reference are findings, and how many seeds a finding needs.

If no variant differs from the reference, the chance that a study reports any finding is at most `FALSE_RATE`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import stats

from flap_nlp.studies.job import Record
from flap_nlp.studies.schema import MAX_FLIGHTS
from flap_nlp.studies.statistics import Estimate, Row, estimate, rows_overall

FALSE_RATE = 0.05
POWER = 0.8  # the chance of finding an effect, with the seeds that it is said to need
RATIOS = ("duration_s", "jerk_energy")  # compared as ratios; a user's metric may be zero, so it is a difference
EVENTS: dict[str, Callable[[Record], bool]] = {
    "arrived": lambda flight: flight["status"] == "reached",
    "flew_blind": lambda flight: flight["metrics"].get("blind_m", 0) > 0,
}
_ROUNDING = 1e-9  # relative


@dataclass(frozen=True)
class Comparison:
    """One test of a variant against the reference, in one case or in all."""

    case: str
    variant: str
    metric: str
    effect: Estimate  # a ratio for `RATIOS`, a difference of shares for `EVENTS`, and otherwise a difference
    p: float  # two-sided, as if it were the study's only test
    adjusted_p: float = math.nan  # allowing for all the study's tests

    @property
    def is_finding(self) -> bool:
        return self.adjusted_p <= FALSE_RATE

    @property
    def is_higher(self) -> bool:
        return self.effect.mean > (1 if self.metric in RATIOS else 0)


@dataclass(frozen=True)
class Comparisons:
    """A study's tests. Those that pool the cases and those of single cases each get half of `FALSE_RATE`."""

    pooled: Sequence[Comparison]  # empty for one case, or a sweep
    by_case: Sequence[Comparison]

    def strictest_level(self, family: Sequence[Comparison]) -> float:
        """Return the p under which one of these tests is a finding, whatever the others show."""
        return FALSE_RATE / (2 if self.pooled else 1) / max(len(family), 1)


def compare(rows: Sequence[Row], own_metrics: Sequence[str] = (), *, is_sweep: bool = False) -> Comparisons:
    """Test each row against the reference, and correct for the number of tests by Holm's method.

    A sweep's cases are not pooled. Where its value does nothing they repeat one flight, which must not count twice.
    """
    is_pooled = not is_sweep and len({row.case for row in rows}) > 1
    overall = rows_overall(rows, dict.fromkeys(row.variant for row in rows)) if is_pooled else []
    pooled, by_case = ([test for row in family for test in _tests(row, own_metrics)] for family in (overall, rows))
    share = 0.5 if pooled else 1.0
    return Comparisons(_corrected(pooled, share), _corrected(by_case, share))


def holm(p: Sequence[float]) -> list[float]:
    """Return the adjusted p-values. They hold however the tests depend on each other, as by sharing a reference."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.asarray(p)[order] * np.arange(len(p), 0, -1))
    return [min(value, 1.0) for value in adjusted.tolist()]


def paired_p(differences: Sequence[float]) -> float:
    """Return the p of Student's t for a mean of zero. NaN if nothing scatters: seeds that agree are one flight."""
    values = np.asarray(differences, float)
    if len(values) < 2 or (spread := values.std(ddof=1)) <= _ROUNDING * np.abs(values).max():
        return math.nan
    return float(2 * stats.t.sf(abs(values.mean()) / spread * math.sqrt(len(values)), len(values) - 1))


def exact_p(strata: Sequence[tuple[Sequence[bool], Sequence[bool]]]) -> float:
    """Return the p of Fisher's exact test, given each case's total. NaN if each case's flights all ended alike.

    A stratum is one case: whether the event came in each flight of the variant, and in each of the reference.
    """
    chances, count = [], 0
    for own, other in strata:
        flights, events = len(own) + len(other), sum(own) + sum(other)
        if 0 < events < flights:
            chances.append(stats.hypergeom.pmf(np.arange(len(own) + 1), flights, events, len(own)))
            count += sum(own)
    if not chances:
        return math.nan
    total = reduce(np.convolve, chances)
    return min(float(total[total <= total[count] * (1 + _ROUNDING)].sum()), 1.0)


def scatter(groups: Sequence[Sequence[float]]) -> float:
    """Return the standard deviation of the logarithm within groups of positive values; NaN if none has two."""
    logs = [np.log(group) for group in groups if len(group) > 1 and min(group) > 0]
    freedom = sum(len(group) - 1 for group in logs)
    return math.sqrt(sum(len(group) * group.var() for group in logs) / freedom) if freedom else math.nan


def seeds_needed(ratio: float, noise: float, level: float, cases: int = 1) -> int | None:
    """Return the seeds with which a true `ratio` gives a p under `level`, with the chance `POWER`.

    `noise` is the `scatter` of one flight. None if a study cannot hold that many.
    """
    seeds = np.unique(np.geomspace(2, MAX_FLIGHTS, 2000).round())
    pairs = seeds * cases
    shift = abs(math.log(ratio)) / (math.sqrt(2) * noise) * np.sqrt(pairs)
    enough = seeds[stats.nct.sf(stats.t.isf(level / 2, pairs - 1), pairs - 1, shift) >= POWER]
    return int(enough[0]) if len(enough) else None


def _tests(row: Row, own_metrics: Sequence[str]) -> Iterator[Comparison]:
    """Yield the tests that these flights allow. One that could give no answer must not count against the others."""
    for name, happened in EVENTS.items():
        strata = [([*map(happened, own)], [*map(happened, other)]) for own, other in row.strata]
        if not math.isnan(p := exact_p(strata)):
            change = float(np.mean([np.mean(own) - np.mean(other) for own, other in strata]))
            yield Comparison(row.case, row.variant, name, estimate([change]), p)
    for name in (*RATIOS, *own_metrics):
        is_ratio = name in RATIOS
        if not math.isnan(p := paired_p(row.log_ratios(name) if is_ratio else row.differences(name))):
            yield Comparison(row.case, row.variant, name, row.ratio(name) if is_ratio else row.difference(name), p)


def _corrected(family: Sequence[Comparison], share: float) -> list[Comparison]:
    adjusted = holm([test.p / share for test in family])
    return [replace(test, adjusted_p=p) for test, p in zip(family, adjusted, strict=True)]
