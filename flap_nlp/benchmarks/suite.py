"""Every measurement of speed, in one call."""

from collections.abc import Callable, Iterator, Sequence

from flap_nlp.benchmarks import commands, evaluation, flights, lidar, maps, perception, solving, spline
from flap_nlp.benchmarks.capture import Run
from flap_nlp.benchmarks.rows import Row, Table, describe_machine
from flap_nlp.config import Scene
from flap_nlp.config.messages import suggestion
from flap_nlp.errors import InputError

GROUPS: dict[str, Callable[[Run], Iterator[Row]]] = {
    "evaluation": evaluation.evaluation_rows,
    "scaling": evaluation.scaling_rows,
    "spline": spline.spline_rows,
    "solve": solving.solve_rows,
    "replan": flights.replan_rows,
    "frame": maps.frame_rows,
    "lidar": lidar.lidar_rows,
    "fields": maps.field_rows,
    "search": maps.search_rows,
    "long": flights.long_flight_rows,
    "memory": commands.memory_rows,
    "start": commands.start_rows,
    "thin": perception.thin_rows,
    "movers": perception.mover_rows,
}
ON_REQUEST = ("thin", "movers")  # they take many flights, and measure no speed


def measure_speed(
    scenes: Sequence[Scene] = (),
    only: Sequence[str] = (),
    *,
    quick: bool = False,
    progress: Callable[[str], None] = lambda step: None,
) -> Table:
    """Measure on the bundled scenes and on `scenes`. `only` names some of `GROUPS`.

    A group that lacks a package or a compiler is one skipped row, which says so.
    """
    for name in only:
        if name not in GROUPS:
            raise InputError(f"no rows are named {name!r}; {suggestion(name, GROUPS)}")
    run, rows = Run(added=scenes, quick=quick, progress=progress), list[Row]()
    machine = describe_machine()
    for name, measure in GROUPS.items():
        if name in only or not (only or name in ON_REQUEST):
            progress(name)
            try:
                rows.extend(measure(run))
            except InputError as error:
                rows.append(Row(name, None, note=str(error)))
    return Table(machine, rows, quick)
