"""A study's charts: flight times by case, their ratios to the reference's, and the curves of a sweep."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from flap_nlp.studies.definition import MAX_PANELS, Study, swept_value
from flap_nlp.studies.formats import plain
from flap_nlp.studies.statistics import Estimate, Row, rows_overall

MAX_ROWS = 60
MAX_CURVES = 10  # in one panel, which is how many colours there are
_INK, _DOT, _FAILED = "#1d2433", "#1f8fe5", "#d92d20"


def label(text: str, most: int = 44) -> str:
    return plain(text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}")


def durations(study: Study, rows: Sequence[Row]) -> Figure:
    """A panel a case, a dot a flight that arrived."""
    cases = list(study.cases)[:MAX_PANELS]
    groups = [[row for row in rows if row.case == case][:MAX_ROWS] for case in cases]
    columns = 2 if len(cases) in (2, 4) else min(len(cases), 3)
    lines = math.ceil(len(cases) / columns)
    figure = Figure(figsize=(max(4.8 * columns, 7), 0.5 + lines * (0.9 + 0.21 * max(map(len, groups)))))
    for index, group in enumerate(groups):
        axes = figure.add_subplot(lines, columns, index + 1)
        _draw(axes, group, [row.values("duration_s") for row in group], [row.mean("duration_s") for row in group])
        axes.set(title=label(group[0].case), xlabel="flight time (s)")
        axes.set_xlim(0, max(1.05 * axes.get_xlim()[1], 1))
    cut = " (only the first cases and variants fit)" * (sum(map(len, groups)) < len(rows))
    figure.suptitle(f"{label(study.title, 60)}: flights, mean and 95% interval{cut}")
    return figure


def ratios(study: Study, rows: Sequence[Row]) -> Figure:
    """A row a variant, a dot a pair of flights that both arrived."""
    pooled = rows_overall(rows, study.variants)[:MAX_ROWS]
    times = [[(own["metrics"]["duration_s"], other["metrics"]["duration_s"]) for own, other in r.pairs] for r in pooled]
    dots = [[own / other for own, other in pairs if own and other] for pairs in times]
    figure = Figure(figsize=(8, 1.3 + 0.24 * len(pooled)))
    axes = figure.add_subplot(xscale="log")
    _draw(axes, pooled, dots, [row.ratio("duration_s") for row in pooled])
    axes.axvline(1, color=_INK, linewidth=0.8)
    spread = [0.8, 1.25, *(value for values in dots for value in values)]
    axes.set_xticks([0.1, 0.25, 0.5, 0.67, 0.8, 1, 1.25, 1.5, 2, 3, 5, 10])
    axes.xaxis.set(major_formatter=FuncFormatter(lambda x, _: f"{x:g}"), minor_formatter=NullFormatter())
    axes.set(xlim=(min(spread) / 1.1, max(spread) * 1.1), title=label(study.title, 60))
    axes.set_xlabel(f"flight time over that of {label(study.reference)}: pairs, geometric mean and 95% interval")
    return figure


def sweep(study: Study, rows: Sequence[Row]) -> Figure:
    """A panel for each scene and metric, against the swept key that has the most values."""
    values = {key: list(dict.fromkeys(each[key] for each in study.swept.values())) for key in study.swept_keys}
    key = max(values, key=lambda name: len(values[name]))
    is_numeric = all(isinstance(swept_value(text), float) for text in values[key])
    places = {text: float(text) if is_numeric else index for index, text in enumerate(values[key])}
    curves: dict[str, dict[str, dict[float, Row]]] = {}  # by scene, name and place
    for row in rows:
        others = [f"{name}={text}" for name, text in study.swept[row.case].items() if name != key]
        curve = curves.setdefault(study.scene_of(row.case), {}).setdefault(", ".join([row.variant, *others]), {})
        curve[places[study.swept[row.case][key]]] = row
    metrics = {"duration_s": "flight time (s)", "jerk_energy": "jerk energy (m²/s⁵)"} | {m: m for m in study.metrics}
    panels = [(scene, metric) for scene in curves for metric in metrics][:MAX_PANELS]
    names = list(dict.fromkeys(name for scene in curves.values() for name in scene))
    columns = min(len(metrics), 4)
    lines = math.ceil(len(panels) / columns)
    figure, keys = Figure(figsize=(4.4 * columns, 1.2 + 2.9 * lines)), {}
    for index, (scene, metric) in enumerate(panels, 1):
        axes = figure.add_subplot(lines, columns, index, title=label(scene), xlabel=label(key), ylabel=metrics[metric])
        for colour, name in enumerate(names[:MAX_CURVES]):
            if name in curves[scene]:
                keys[name] = _curve(axes, curves[scene][name], metric, f"C{colour}")
        if not is_numeric:
            axes.set_xticks(range(len(places)), [label(str(swept_value(text)), 16) for text in places])
        axes.grid(color="#eaecf0")
    figure.legend(keys.values(), [label(name, 60) for name in keys], loc="outside lower center", ncols=columns)
    cut = " (only the first fit)" * (len(names) > MAX_CURVES or len(curves) * len(metrics) > MAX_PANELS)
    figure.suptitle(f"{label(study.title, 60)}: mean and 95% interval of the flights that arrived{cut}")
    return figure


def _curve(axes: Axes, rows: Mapping[float, Row], metric: str, colour: str) -> Line2D:
    places = sorted(rows)
    mean, low, high = np.array([rows[place].mean(metric) for place in places]).T
    axes.vlines(places, low, high, color=colour, alpha=0.5)
    return axes.plot(places, mean, "o-", color=colour, markersize=4)[0]


def _draw(axes: Axes, rows: Sequence[Row], dots: Sequence[Sequence[float]], means: Sequence[Estimate]) -> None:
    for line, (row, values, mean) in enumerate(zip(rows, dots, means, strict=True)):
        axes.plot(values, np.full(len(values), line), "o", color=_DOT, alpha=0.35, markersize=4, markeredgewidth=0)
        axes.plot([mean.low, mean.high], [line, line], color=_INK, linewidth=1.2)
        axes.plot(mean.mean, line, "|", color=_INK, markersize=9, markeredgewidth=2)
        if failed := len(row.flights) - row.count("reached"):
            text, place = f"{failed}/{len(row.flights)} failed", axes.get_yaxis_transform()
            axes.text(1.01, line, text, color=_FAILED, size=8, va="center", transform=place)
    axes.set_yticks(range(len(rows)), [label(row.variant, 36) for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(color="#eaecf0")
    axes.set_axisbelow(True)
