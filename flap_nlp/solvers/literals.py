"""Settings and problems as C, for an exported folder."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from flap_nlp.config.sensor import Sensor
from flap_nlp.config.vehicle import GRAVITY, Vehicle
from flap_nlp.formulation.data import NO_LOOK, Data
from flap_nlp.formulation.loads import Loads
from flap_nlp.formulation.problem import Look, Problem, Tuning
from flap_nlp.formulation.tape import MODEL, Operation, load_tape
from flap_nlp.formulation.term import Term
from flap_nlp.solvers.generate import generated_header
from flap_nlp.solvers.printer import member
from flap_nlp.solvers.storage import Reference

# A penalty gives way a little, so it aims inside the limits that the check enforces.
DEFAULT_TUNING = Tuning(limit_share=0.95)
_DEFAULT_LOOK = replace(NO_LOOK, view_sine=0.25)
_WHOLE = re.compile(
    r"has_look|safe_pieces|mover_count|grid\.size.*|tuning\.(gate|squared_view|(look_)?intervals)"
    r"|look\.free_start|sensor\.pinhole"
)

Entries = list[tuple[str, float | int | str]]


def data_header(data: Data, vehicle: Vehicle, sensors: Sequence[Sensor], tuning: Tuning) -> str:
    """The defaults, and the checks that have a line for each entry of the data."""

    def check(name: str, argument: str, conditions: Iterable[str]) -> str:
        joined = " &&\n           ".join(conditions)
        return f"static inline int {name}(const {argument})\n{{\n    return {joined};\n}}\n"

    def finite(paths: list[str]) -> list[str]:
        members = [member(path) for path in paths if not (_WHOLE.fullmatch(path) or path.startswith("movers["))]
        listed = ",\n               ".join(members)  # a list takes less flash than a test for each
        return [f"flap_all_finite((const real[]){{\n               {listed}}}, {len(members)})"]

    weights = (f"problem->weights.{name} >= 0" for name in data.declared_weights)
    functions = [
        f"#define GRAVITY ((real){GRAVITY})\n",
        assignments("set_defaults", [*setting_entries(data, vehicle, sensors, tuning), ("free_end_yaw", 1)]),
        check("problem_is_finite", "flap_problem *problem", finite(data.paths[: data.shared_size])),
        check("sensor_is_finite", "flap_sensor *sensor", finite(data.paths[data.shared_size :])),
        check("weights_are_valid", "flap_problem *problem", weights),
    ]
    return generated_header("validate.h", functions)


def captured_header(data: Data, problem: Problem) -> str:
    """`load_captured`, which fills in all of a problem."""
    entries = _entries(data, data.paths[: data.shared_size], data.numbers(problem))
    entries += [("pieces", len(problem.durations))]
    entries += [(name, int(getattr(problem, name))) for name in ("free_end_velocity", "free_end_yaw")]
    for name in ("waypoints", "durations", "end_velocity"):
        values = np.ndenumerate(np.asarray(getattr(problem, name), float))
        entries += [(name + "".join(f"[{i}]" for i in index), float(value)) for index, value in values]
    entries += [("grid.safe", "captured_safe"), ("grid.obstacle", "captured_obstacle")]
    grids = [
        _array("float", name, (f"{value!s}f" for value in np.asarray(grid.values, np.float32).ravel()))
        for name, grid in (("captured_safe", problem.safe_field), ("captured_obstacle", problem.obstacle_field))
    ]
    return generated_header("flap.h", [*grids, assignments("load_captured", entries)])


def reference_header(data: Data, reference: Reference, added: Sequence[Term] = ()) -> str:
    """CasADi's values for the captured problem, and `load_paper_settings`, which switches every added term off."""
    weights = {term.name: 0.0 for term in added}
    parts = [
        f"static const double reference_cost = {reference.cost!r};\n",
        _array("double", "reference_variables", map(repr, reference.variables.tolist())),
        _array("double", "reference_gradient", map(repr, reference.gradient.tolist())),
        assignments(
            "load_paper_settings", setting_entries(data, Vehicle(), [], replace(DEFAULT_TUNING, weights=weights))
        ),
    ]
    return generated_header("flap.h", parts)


def tape_header() -> str:
    """The loads as a table of instructions, for the check to run on intervals."""

    def enumeration(names: Iterable[str]) -> str:
        return "enum {\n    " + ",\n    ".join(names) + "\n};\n"

    tape = load_tape()
    table = tape.instructions.copy()
    is_constant = table["operation"] == Operation.CONSTANT
    table["left"][is_constant] = np.arange(is_constant.sum())
    registers = max(tape.registers, table["left"].max() + 1)  # the index of an input or a constant is read as one too
    rows = (
        f"    {{TAPE_{Operation(operation).name}, {target}, {left}, {right}}},\n"
        for operation, target, left, right, _ in table.tolist()
    )
    parts = [
        enumeration([*(f"LOAD_{name.upper()}" for name in Loads._fields), "LOADS"]),
        enumeration(f"TAPE_{operation.name}" for operation in Operation),
        enumeration([f"MODEL_SIZE = {len(MODEL)}", f"TAPE_REGISTERS = {registers}"]),
        "typedef struct {\n    uint8_t operation, target, left, right;\n} instruction;\n",
        _array("real", "tape_constants", (f"(real){value!r}" for value in table["constant"][is_constant].tolist())),
        f"static const instruction tape[] = {{\n{''.join(rows)}}};\n",
    ]
    return generated_header("precision.h", parts)


def setting_entries(
    data: Data, vehicle: Vehicle, sensors: Sequence[Sensor], tuning: Tuning, look: Look = _DEFAULT_LOOK
) -> Entries:
    """Return the members of `flap_problem` that stay from plan to plan, with their values."""
    paths = data.paths[data.paths.index("vehicle.radius") : data.shared_size]
    return _entries(data, paths, data.settings(vehicle, tuning, look, sensors))


def _entries(data: Data, shared: list[str], numbers: list[float]) -> Entries:
    """`numbers` holds those of the `shared` paths, and then each sensor's."""
    sensor = data.paths[data.shared_size :]
    count = (len(numbers) - len(shared)) // len(sensor)
    names = shared + [path.replace("sensor.", f"sensors[{k}].") for k in range(count) for path in sensor]
    values = (
        int(x) if _WHOLE.fullmatch(path) else float(x) for path, x in zip(shared + sensor * count, numbers, strict=True)
    )
    return [*zip(names, values, strict=True), ("sensor_count", count)]


def assignments(name: str, entries: Entries, kind: str = "flap_problem", owner: str = "problem") -> str:
    """Return a C function that gives some members of a struct their values."""
    lines = (f"    {owner}->{path} = {'(flap_real)' * isinstance(value, float)}{value};\n" for path, value in entries)
    return f"static inline void {name}({kind} *{owner})\n{{\n{''.join(lines)}}}\n"


def _array(kind: str, name: str, values: Iterable[str]) -> str:
    items = list(values)
    rows = (", ".join(items[first : first + 8]) for first in range(0, len(items), 8))
    return f"static const {kind} {name}[] = {{\n    " + ",\n    ".join(rows) + "\n};\n"
