"""Count the false findings of simulated studies, in which every variant draws its flights from the same real ones.

python studies/false_findings.py RESULTS/flights.csv
"""

import random
import sys

from compare_flights import FlightKey, read_flights

from flap_nlp.studies.findings import FALSE_RATE, compare
from flap_nlp.studies.statistics import rows_by_case

TRIALS = 1000
DESIGNS = [(1, 1, 10), (1, 10, 4), (3, 10, 4), (3, 10, 10)]  # scenes, variants beside the reference, seeds


def main(path: str) -> None:
    flights, rng = read_flights(path), random.Random(0)
    first = next(iter(flights)).variant
    pools: dict[str, list[dict]] = {}
    for key, flight in flights.items():
        if key.variant == first:
            pools.setdefault(key.case, []).append(flight)
    print("scenes, variants, seeds: studies with a false finding, uncorrected and corrected")
    for scenes, variants, seeds in (design for design in DESIGNS if design[0] <= len(pools)):
        uncorrected = corrected = 0
        for _ in range(TRIALS):
            drawn = {
                FlightKey(case, str(variant), seed): rng.choice(pools[case])
                for case in rng.sample(sorted(pools), scenes)
                for variant in range(variants + 1)
                for seed in range(seeds)
            }
            result = compare(rows_by_case(drawn, "0"))
            tests = [*result.pooled, *result.by_case]
            uncorrected += any(test.p <= FALSE_RATE for test in tests)
            corrected += any(test.is_finding for test in tests)
        print(f"{scenes}, {variants}, {seeds}: {uncorrected / TRIALS:.1%} and {corrected / TRIALS:.1%}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
