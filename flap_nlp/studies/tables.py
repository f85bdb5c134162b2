"""A study's results as tables."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import fmean

from flap_nlp.studies.activity import ACTIVE
from flap_nlp.studies.caveats import caveats, percentage
from flap_nlp.studies.definition import PLACEBO, Study, swept_value
from flap_nlp.studies.findings import FALSE_RATE, POWER, Comparison, Comparisons, compare, scatter, seeds_needed
from flap_nlp.studies.formats import Table, as_csv, as_latex, as_markdown, plain  # noqa: F401 (0.1.0 had `plain` here)
from flap_nlp.studies.job import Job, Record
from flap_nlp.studies.statistics import Estimate, Row, rows_overall

TABLE_FILES = ("flights.csv", "summary.csv", "comparisons.csv", "tables.md", "tables.tex")
_FAILURES = ("collision", "stuck", "unreachable", "timeout", "crashed")
_COLUMNS = (  # heading, metric, scale, decimals
    ("TD (s)", "duration_s", 1, 1),
    ("TL (m)", "length_m", 1, 1),
    ("E (m²/s⁵)", "jerk_energy", 1, 0),
    ("MV (m/s)", "mean_speed", 1, 2),
    ("AP (%)", "perception_length_share", 100, 1),
    ("BT (%)", "backup_length_share", 100, 1),
    ("SSAY (rad²/s³)", "yaw_acceleration_energy", 1, 0),
    ("CT (ms)", "solver_ms", 1, 1),
    ("RP", "replans", 1, 0),
)
_RATIOS = {"duration_s": "TD", "length_m": "TL", "jerk_energy": "E"}
_EVENTS = {"arrived": "arrives", "flew_blind": "flies blind"}
_EFFECTS = (0.02, 0.05, 0.1, 0.2, 0.5)  # for which the seeds are counted
_LEGEND = (
    "TD duration, TL length, E integral of squared jerk, MV mean speed, AP and BT the shares of the length flown in a "
    "perception segment and on a backup or stop, SSAY integral of squared yaw acceleration, CT the solver's CPU time "
    "per replan, RP replans. Each is a mean over the flights that arrived, ± half its 95% interval. Clearance is the "
    "least and blind the mean over all flights. Differences and ratios are paired with the reference by seed, where "
    "both arrived. Where none arrived, the result gives the greatest share of the way that one completed. A term is "
    "active in a problem if the cost differs without it, at the first guess or the solution; with a dash it is off. "
    f"Each interval stands alone. The findings allow for all the study's tests: the chance of any false one is at most "
    f"{FALSE_RATE:.0%}, and p is adjusted for that. No finding does not mean no effect."
)


def tables(study: Study, records: Mapping[Job, Record], rows: Sequence[Row]) -> dict[str, bytes]:
    """The files of TABLE_FILES."""
    metrics = list(dict.fromkeys(name for record in records.values() for name in record["metrics"]))
    tests = compare(rows, study.metrics, is_sweep=bool(study.swept_keys))
    shown = [
        *_result_tables(study, records, rows, tests),
        *_seed_tables(study, rows, tests),
        *_activity_tables(study, rows, [name for name in metrics if name.startswith(ACTIVE)]),
    ]
    note = f"The reference is {study.reference}. {_LEGEND}"
    texts = (
        _flights_csv(study, records, metrics),
        _summary_csv(study, rows, metrics),
        comparisons_csv(tests),
        as_markdown(study.title, note, shown),
        as_latex(study.title, note, shown),
    )
    return {name: text.encode(errors="replace") for name, text in zip(TABLE_FILES, texts, strict=True)}


def comparisons_csv(tests: Comparisons) -> str:
    """Return a row for each test."""
    body = (
        [test.case, test.variant, test.metric, *test.effect, test.p, test.adjusted_p, int(test.is_finding)]
        for test in (*tests.pooled, *tests.by_case)
    )
    return as_csv(["case", "variant", "metric", "effect", "low", "high", "p", "adjusted_p", "finding"], body)


def _result_tables(
    study: Study, records: Mapping[Job, Record], rows: Sequence[Row], tests: Comparisons
) -> Iterator[Table]:
    """Yield the table that pools the cases, and then one for each case. A sweep has just one."""
    groups: dict[tuple[str, str], dict[Job, Record]] = {}
    for job, record in records.items():
        groups.setdefault((job.case, job.variant), {})[job] = record

    def remarks(row: Row, cases: Collection[str], family: Sequence[Comparison]) -> dict[str, str]:
        own = {job: record for case in cases for job, record in groups.get((case, row.variant), {}).items()}
        others = {job: record for case in cases for job, record in groups.get((case, study.reference), {}).items()}
        found = (test for test in family if (test.case, test.variant) == (row.case, row.variant) and test.is_finding)
        return {"Findings": "; ".join(map(_finding, found)), "Note": caveats(list(own), own | others, study.reference)}

    if len(study.cases) > 1 and not study.swept_keys:
        overall = rows_overall(rows, study.variants)
        yield _table(
            "All cases", [_pooled_cells(study, row) | remarks(row, study.cases, tests.pooled) for row in overall]
        )
    lines: dict[str, list[dict[str, str]]] = {}
    for row in rows:
        place = {"Scene": study.scene_of(row.case), **study.swept[row.case]} if study.swept_keys else {}
        cells = place | _case_cells(study, row) | remarks(row, [row.case], tests.by_case)
        lines.setdefault("The sweep" if place else row.case, []).append(cells)
    yield from (_table(caption, cells) for caption, cells in lines.items())


def _table(caption: str, lines: Sequence[Mapping[str, str]]) -> Table:
    """Return a table from each line's cells, by heading. A column with nothing in it is left out."""
    head = [name for name in lines[0] if any(line[name] for line in lines)]
    return Table(caption, head, [[line[name] for name in head] for line in lines])


def _case_cells(study: Study, row: Row) -> dict[str, str]:
    return {
        "Variant": row.variant,
        "Result": _result(row),
        **{heading: _spread(row.mean(metric), scale, decimals) for heading, metric, scale, decimals in _COLUMNS},
        **{f"{metric} (mean)": _any_size(row.mean(metric)) for metric in study.metrics},
        **_safety(row),
        "TD difference (s)": _spread(row.difference("duration_s"), 1, 1, "+"),
        "TD ratio": _range(row.ratio("duration_s")),
    }


def _pooled_cells(study: Study, row: Row) -> dict[str, str]:
    return {
        "Variant": row.variant,
        "Result": _result(row),
        "Pairs": str(len(row.pairs) or "-"),
        **{f"{heading} ratio": _range(row.ratio(metric)) for metric, heading in _RATIOS.items()},
        **{f"{metric} difference": _any_size(row.difference(metric), "+") for metric in study.metrics},
        **_safety(row),
    }


def _finding(test: Comparison) -> str:
    if test.metric in _EVENTS:
        words = f"{_EVENTS[test.metric]} {'more' if test.is_higher else 'less'} often"
    else:
        words = f"{_RATIOS.get(test.metric, test.metric)} {'higher' if test.is_higher else 'lower'}"
    return f"{words} (p = {test.adjusted_p:.1g})"


def _seed_tables(study: Study, rows: Sequence[Row], tests: Comparisons) -> list[Table]:
    """Return the seeds that an effect needs, from the scatter of the reference's flights and the placebo's."""
    alike = {study.reference, *[PLACEBO] * study.has_placebo}
    lines = []
    for metric in ("duration_s", "jerk_energy"):
        values: dict[str, list[float]] = {}
        for row in rows:
            if row.variant in alike:
                values.setdefault(row.case, []).extend(row.values(metric))
        if not (noise := scatter(list(values.values()))) > 0:
            continue
        scopes = [
            ("in one case", 1, tests.by_case),
            *[("over all cases", len(values), tests.pooled)] * bool(tests.pooled),
        ]
        for scope, cases, family in scopes:
            level = tests.strictest_level(family)
            seeds = {f"{effect:.0%}": str(seeds_needed(1 + effect, noise, level, cases) or "-") for effect in _EFFECTS}
            lines.append({"Metric": _RATIOS[metric], "Test": scope, "Scatter of a flight": f"{noise:.1%}"} | seeds)
    caption = f"Seeds that find an effect of each size {POWER:.0%} of the time"
    return [_table(caption, lines)] if lines and len(study.variants) > 1 else []


def _activity_tables(study: Study, rows: Sequence[Row], metrics: Sequence[str]) -> list[Table]:
    """The reference's, with a column for each case."""
    own = [row for row in rows if row.variant == study.reference]
    body = []
    for metric in metrics:
        shares = [row.values(metric, arrived_only=False) for row in own]
        body.append([metric.removeprefix(ACTIVE), *(percentage(fmean(each)) if each else "-" for each in shares)])
    head = ["Term", *(row.case for row in own)]
    return [Table(f"How often each term is active: {study.reference}", head, body)] if body else []


def _result(row: Row) -> str:
    notes = [f"{row.count(status)} {status}" for status in _FAILURES if row.count(status)]
    if not row.count("reached") and (completions := row.values("completion", arrived_only=False)):
        notes.append(f"{100 * max(completions):.0f}% of the way")
    return f"{row.count('reached')}/{len(row.flights)}" + (f" ({', '.join(notes)})" if notes else "")


def _safety(row: Row) -> dict[str, str]:
    clearance, blind = (row.values(metric, arrived_only=False) for metric in ("clearance_m", "blind_m"))
    return {
        "Clearance (m)": f"{min(clearance):.2f}" if clearance else "-",
        "Blind (m)": f"{fmean(blind):.2f}" if blind else "-",
    }


def _any_size(value: Estimate, sign: str = "") -> str:
    half = "" if math.isnan(value.high) else f" ± {value.high - value.mean:.2g}"
    return "-" if math.isnan(value.mean) else f"{value.mean:{sign}.3g}{half}"


def _spread(value: Estimate, scale: float, decimals: int, sign: str = "") -> str:
    if math.isnan(value.mean):
        return "-"
    half = "" if math.isnan(value.high) else f" ± {scale * (value.high - value.mean):.{decimals}f}"
    return f"{scale * value.mean:{sign}.{decimals}f}{half}"


def _range(value: Estimate) -> str:
    interval = "" if math.isnan(value.high) else f" ({value.low:.2f} to {value.high:.2f})"
    return "-" if math.isnan(value.mean) else f"{value.mean:.2f}{interval}"


def _flights_csv(study: Study, records: Mapping[Job, Record], metrics: Sequence[str]) -> str:
    body = (
        [
            *(job.case, job.variant, job.planner, job.seed, record["status"]),
            *map(record["metrics"].get, metrics),
            record["reason"],
            *_swept_cells(study, job.case),
        ]
        for job, record in records.items()
    )
    return as_csv(["case", "variant", "planner", "seed", "status", *metrics, "reason", *_swept_head(study)], body)


def _summary_csv(study: Study, rows: Sequence[Row], metrics: Sequence[str]) -> str:
    head = ["case", "variant", "metric", "flights", "arrived", "pairs", "mean", "mean_low", "mean_high"]
    body = (
        [
            *(row.case, row.variant, metric, len(row.flights), row.count("reached"), len(row.pairs)),
            *row.mean(metric),
            *row.difference(metric),
            *_swept_cells(study, row.case),
        ]
        for row in rows
        for metric in metrics
    )
    return as_csv([*head, "difference", "difference_low", "difference_high", *_swept_head(study)], body)


def _swept_head(study: Study) -> list[str]:
    return ["scene", *study.swept_keys] if study.swept_keys else []


def _swept_cells(study: Study, case: str) -> list[float | str]:
    return [study.scene_of(case), *map(swept_value, study.swept[case].values())] if study.swept_keys else []
