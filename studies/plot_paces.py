"""Draw flight time against jerk energy from the `paces` study: python studies/plot_paces.py RESULTS OUT.png"""

import csv
import statistics
import sys
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

PACES = ("agile", "normal", "gentle")
# Seconds and m^2/s^5, as medians of three seeds. docs/results.md says how they were measured.
REAL_SUPER = {"corridor-lidar-90": (37.9, 1969), "umaze-lidar": (10.8, 302), "wall-mid360": (7.5, 67)}
OURS, THEIRS = "#1f8fe5", "#d92d20"
ENERGY_TICKS = [digit * 10**power for power in range(1, 4) for digit in (1, 2, 5)]


def median_of(rows: list[dict[str, str]], scene: str, pace: str) -> tuple[float, ...]:
    flights = [row for row in rows if (row["case"], row["variant"], row["status"]) == (scene, pace, "reached")]
    return tuple(statistics.median(float(row[key]) for row in flights) for key in ("duration_s", "jerk_energy"))


def main(results: Path, picture: Path) -> None:
    with open(results / "flights.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for index, (scene, theirs) in enumerate(REAL_SUPER.items(), 1):
        axes, ours = figure.add_subplot(1, len(REAL_SUPER), index), [median_of(rows, scene, pace) for pace in PACES]
        axes.set(title=scene, xlabel="flight time (s)", ylabel="jerk energy (m²/s⁵)" * (index == 1), yscale="log")
        axes.set_yticks(ENERGY_TICKS)
        axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        axes.plot(*zip(*ours, strict=True), "o-", color=OURS)
        axes.plot(*theirs, "s", color=THEIRS)
        for name, point in zip(PACES, ours, strict=True):
            axes.annotate(name, point, xytext=(-5, -12), textcoords="offset points", color=OURS, ha="right")
        axes.annotate("SUPER", theirs, xytext=(5, 4), textcoords="offset points", color=THEIRS)
        axes.margins(0.25)
        axes.autoscale()
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
