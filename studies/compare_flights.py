"""Test the flights of a finished study against any of its variants, with no new flight.

python studies/compare_flights.py RESULTS/flights.csv REFERENCE > comparisons.csv
"""

import csv
import sys
from collections import namedtuple
from typing import Any

from flap_nlp.studies.findings import compare
from flap_nlp.studies.statistics import rows_by_case
from flap_nlp.studies.tables import comparisons_csv

FlightKey = namedtuple("FlightKey", "case variant seed")
TESTED = ("duration_s", "jerk_energy", "blind_m")


def read_flights(path: str) -> dict[Any, dict[str, Any]]:
    with open(path, encoding="utf-8-sig", newline="") as file:
        return {
            FlightKey(row["case"], row["variant"], row["seed"]): {
                "status": row["status"],
                "metrics": {name: float(row[name]) for name in TESTED if row.get(name)},
            }
            for row in csv.DictReader(file)
        }


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    flights, reference = read_flights(sys.argv[1]), sys.argv[2]
    if reference not in (variants := sorted({key.variant for key in flights})):
        sys.exit(f"no variant is named {reference!r}; there are: {', '.join(variants)}")
    is_sweep = any("=" in key.case for key in flights)
    print(comparisons_csv(compare(rows_by_case(flights, reference), is_sweep=is_sweep)), end="")
