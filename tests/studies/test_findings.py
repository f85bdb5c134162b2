"""The tests against SciPy's and against counting, and their error rates by simulation."""

import csv
import io
import itertools
import math
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest
from scipy import stats

from flap_nlp.files import bundled
from flap_nlp.studies.findings import compare, exact_p, holm, paired_p, scatter, seeds_needed
from flap_nlp.studies.statistics import rows_by_case

Key = namedtuple("Key", "case variant seed")


def flights(arrived, total):
    return [True] * arrived + [False] * (total - arrived)


@pytest.mark.parametrize(("own", "other"), [((10, 12), (12, 12)), ((0, 4), (4, 4)), ((3, 9), (6, 7))])
def test_one_case_is_fishers_test(own, other):
    table = [[arrived, total - arrived] for arrived, total in (own, other)]
    assert exact_p([(flights(*own), flights(*other))]) == pytest.approx(stats.fisher_exact(table).pvalue)


def test_cases_are_pooled_by_relabelling_within_each():
    strata = [(flights(0, 3), flights(2, 3)), (flights(1, 4), flights(4, 4)), (flights(2, 2), flights(2, 2))]
    ways = [[sum(chosen) for chosen in itertools.combinations(own + other, len(own))] for own, other in strata]
    counts = np.bincount([sum(each) for each in itertools.product(*ways)])
    assert exact_p(strata) == pytest.approx(counts[counts <= counts[3]].sum() / counts.sum())


def test_what_cannot_vary_is_no_test():
    assert math.isnan(exact_p([(flights(4, 4), flights(4, 4)), (flights(0, 4), flights(0, 4))]))
    assert all(math.isnan(paired_p(values)) for values in ([], [0.3], [0, 0, 0], [0.1 + 0.2, 0.3, 0.3]))
    assert paired_p([0.1, 0.3, 0.25]) == pytest.approx(stats.ttest_1samp([0.1, 0.3, 0.25], 0).pvalue)


def test_holms_method_on_a_worked_example():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def simulated(rng, effect=1.0):
    """Two cases, the reference and three variants, and five seeds. `effect` is on the last variant's time."""
    records = {}
    for key in itertools.starmap(Key, itertools.product("ab", "0123", range(5))):
        time, energy = np.exp(0.1 * rng.standard_normal(2)).tolist()
        metrics = {"duration_s": time * (effect if key.variant == "3" else 1), "jerk_energy": energy}
        records[key] = {"status": "reached" if rng.random() > 0.02 else "stuck", "metrics": metrics}
    result = compare(rows_by_case(records, "0"))
    return [*result.pooled, *result.by_case]


def test_false_findings_come_at_the_stated_rate_and_true_ones_are_found():
    rng = np.random.default_rng(0)
    studies = [simulated(rng) for _ in range(300)]
    assert np.mean([any(test.p < 0.05 for test in tests) for tests in studies]) > 0.35
    assert 0.01 < np.mean([any(test.is_finding for test in tests) for tests in studies]) < 0.07
    found = {(test.variant, test.metric, test.is_higher) for test in simulated(rng, 1.5) if test.is_finding}
    assert found == {("3", "duration_s", True)}


@pytest.mark.parametrize(("ratio", "level", "cases"), [(1.1, 0.05, 1), (1.05, 0.001, 3)])
def test_the_seeds_that_an_effect_needs_find_it_four_times_in_five(ratio, level, cases):
    rng = np.random.default_rng(0)
    assert scatter(np.exp(rng.normal([[0], [3]], 0.1, (2, 2000)))) == pytest.approx(0.1, rel=0.03)
    own, other = rng.normal(0, 0.1, (2, 4000, cases * seeds_needed(ratio, 0.1, level, cases)))
    assert 0.78 < np.mean(stats.ttest_rel(own + np.log(ratio), other, axis=1).pvalue < level) < 0.85


def test_flights_that_an_earlier_release_stored_can_be_tested_again(tmp_path):
    lines = [f"hall,{name},flap,{seed},{status},{9 + seed},," for seed in range(7) for name, status in
             (("with", "reached"), ("without", "stuck"))]  # fmt: skip
    head = "case,variant,planner,seed,status,duration_s,jerk_energy,reason"
    (tmp_path / "flights.csv").write_text("\n".join([head, *lines]))
    command = [sys.executable, bundled("studies") / "compare_flights.py", tmp_path / "flights.csv", "with"]
    (row,) = csv.DictReader(io.StringIO(subprocess.check_output(command, text=True)))
    assert (row["variant"], row["metric"], row["effect"], row["finding"]) == ("without", "arrived", "-1", "1")
    assert float(row["p"]) == pytest.approx(2 / math.comb(14, 7), rel=1e-5)
