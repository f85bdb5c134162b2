"""Means over seeds with their intervals, and comparisons with the reference, paired by seed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from flap_nlp.studies.job import Job, Record


class Estimate(NamedTuple):
    """A mean and its 95% interval. One value gives no interval, and none gives no mean: those are NaN."""

    mean: float
    low: float
    high: float


def estimate(values: Sequence[float]) -> Estimate:
    """By Student's t."""
    if len(values) < 2:
        return Estimate(float(values[0]) if values else np.nan, np.nan, np.nan)
    mean, half = np.mean(values), stdtrit(len(values) - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(len(values))
    return Estimate(float(mean), float(mean - half), float(mean + half))


@dataclass(frozen=True, eq=False)
class Row:
    """A variant's flights on one case, or on all."""

    case: str
    variant: str
    flights: Sequence[Record]
    pairs: Sequence[tuple[Record, Record]]  # its flight and the reference's, for each seed on which both arrived
    strata: Sequence[tuple[Sequence[Record], Sequence[Record]]] = ()  # its flights and the reference's, for each case

    def count(self, status: str) -> int:
        return sum(flight["status"] == status for flight in self.flights)

    def values(self, metric: str, arrived_only: bool = True) -> list[float]:
        flights = (flight for flight in self.flights if flight["status"] == "reached" or not arrived_only)
        return [flight["metrics"][metric] for flight in flights if metric in flight["metrics"]]

    def mean(self, metric: str) -> Estimate:
        """Over the flights that arrived, as in the paper."""
        return estimate(self.values(metric))

    def difference(self, metric: str) -> Estimate:
        """Less the reference's."""
        return estimate(self.differences(metric))

    def ratio(self, metric: str) -> Estimate:
        """The geometric mean of the ratios to the reference's."""
        return Estimate(*np.exp(estimate(self.log_ratios(metric))).tolist())

    def differences(self, metric: str) -> list[float]:
        values = ((own["metrics"].get(metric), other["metrics"].get(metric)) for own, other in self.pairs)
        return [own - other for own, other in values if own is not None and other is not None]

    def log_ratios(self, metric: str) -> list[float]:
        values = ((own["metrics"].get(metric), other["metrics"].get(metric)) for own, other in self.pairs)
        return [math.log(own / other) for own, other in values if own and other]


def rows_by_case(records: Mapping[Job, Record], reference: str) -> list[Row]:
    groups: dict[tuple[str, str], dict[int, Record]] = {}
    for job, record in records.items():
        groups.setdefault((job.case, job.variant), {})[job.seed] = record
    rows = []
    for (case, variant), flights in groups.items():
        others = {} if variant == reference else groups.get((case, reference), {})
        pairs = [(flights[seed], others[seed]) for seed in flights if seed in others]
        arrived = [pair for pair in pairs if pair[0]["status"] == pair[1]["status"] == "reached"]
        strata = [(list(flights.values()), list(others.values()))] if others else []
        rows.append(Row(case, variant, list(flights.values()), arrived, strata))
    return rows


def rows_overall(rows: Sequence[Row], variants: Iterable[str]) -> list[Row]:
    """Each variant's flights and pairs, pooled over the cases."""
    pooled = []
    for variant in variants:
        own = [row for row in rows if row.variant == variant]
        flights, pairs = [f for row in own for f in row.flights], [pair for row in own for pair in row.pairs]
        pooled.append(Row("all", variant, flights, pairs, [stratum for row in own for stratum in row.strata]))
    return pooled
