"""Puts the C solver's sources together: the hand-written loops of `codegen/`, and the kernels printed from CasADi."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

import casadi as ca

from flap_nlp.config.sensor import MAX_SENSORS
from flap_nlp.files import bundled
from flap_nlp.formulation.checks import MAX_INTERVALS, MAX_PIECES
from flap_nlp.formulation.kernels import Formulation, Site, Step
from flap_nlp.formulation.problem import MAX_MOVERS
from flap_nlp.solvers.printer import Printer, member

_HEADERS = ("include/flap.h", "src/precision.h", "src/lanes.h", "src/grid.h", "src/objective.h")
_SOLVER = (*_HEADERS, "src/spline.c", "src/objective.c", "src/lbfgs.c")
_BRIDGE = ("python/bridge.c", "python/numbers.h")

_GUESS_STEPS = ("guess_piece", "guess_tail")
_SPLINE_STEPS = (*_GUESS_STEPS, "first_knot", "last_knot", "waypoint", "eliminate", "substitute", "quintic", "effort")
_LOOK_STEPS = ("look_start", "fixed_boundary")
_WIDE_STEPS = ("piece_time", "look_time", "sample", "locate", "view_penalty")


@dataclass(frozen=True)
class Target:
    """What is fixed when the solver is compiled."""

    precision: str = "double"
    max_pieces: int = MAX_PIECES
    memory: int = 40  # steps that L-BFGS remembers


def solver_sources(formulation: Formulation, target: Target) -> dict[str, str]:
    """The text of each file of the solver, by its path."""
    printer = Printer(formulation.data)

    def steps(names: tuple[str, ...], wide: bool) -> list[str]:
        chosen = [formulation.steps[name] for name in names]
        forward = [printer.forward(step, wide) for step in chosen]
        return forward + [printer.reverse(step, wide) for step in chosen if step.variables]

    terms = steps(_LOOK_STEPS, False) + steps(_WIDE_STEPS, True)
    terms += [printer.terms(site, wide=name != "piece") for name, site in formulation.sites.items()]
    spline = [*steps(_SPLINE_STEPS, False), printer.fill_table()]
    parameters = [
        f"    flap_real {name}{f'[{value.size}]' if value.ndim else ''};"
        for name, value in formulation.data.declared_parameters.items()
    ]
    blanks = {
        "TABLE_SIZE": len(printer.table),
        "EFFORT_SIZE": formulation.steps["effort"].outputs["residuals"].numel(),
        "WEIGHTS": "\n".join(f"    flap_real {term.name};" for term in formulation.terms),
        "PARAMETERS": "\n".join(parameters) or "    char none;",
    }
    sources = {path: read_source(path, target, **blanks) for path in _SOLVER}
    sources["src/spline_kernels.h"] = generated_header("precision.h", spline)
    sources["src/term_kernels.h"] = generated_header("lanes.h", terms)
    return sources


def bridge_sources(formulation: Formulation, target: Target) -> dict[str, str]:
    """The solver, with the entry points that Python calls."""
    data = formulation.data

    def unpack(name: str, argument: str, paths: list[str]) -> str:
        body = "".join(f"    {member(path)} = *numbers++;\n" for path in paths)
        return f"static const double *{name}({argument}, const double *numbers)\n{{\n{body}    return numbers;\n}}\n"

    functions = [
        unpack("unpack_shared", "flap_problem *problem", data.paths[: data.shared_size]),
        unpack("unpack_sensor", "flap_sensor *sensor", data.paths[data.shared_size :]),
    ]
    bridge = {path.replace("python/", "src/"): _read(path) for path in _BRIDGE}
    bridge["src/unpack.h"] = generated_header("flap.h", functions)
    return solver_sources(formulation, target) | bridge


def fingerprint(formulation: Formulation, target: Target) -> str:
    """A hash of all that `bridge_sources` depends on. It is much quicker to take than they are to print."""
    expressions = [output for step in formulation.steps.values() for output in step.outputs.values()]
    symbols = [formulation.data.vector]
    for site in formulation.sites.values():
        expressions += [entry for part in site.contributions for entry in (part.switch, part.residual, part.cost)]
    kernels: list[Step | Site] = [*formulation.steps.values(), *formulation.sites.values()]
    for kernel in kernels:
        symbols += [*kernel.variables.values(), *kernel.givens.values()]
    graph = ca.Function("all", [ca.vertcat(*ca.symvar(ca.veccat(*symbols)))], expressions).serialize()
    generator = [Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("generate.py", "printer.py")]
    declared = [(term.name, term.kind, term.where) for term in formulation.terms]
    parts = [graph, ca.__version__, target, declared, formulation.data.paths, *generator]
    parts += map(_read, (*_SOLVER, *_BRIDGE))
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()


def generated_header(include: str, functions: list[str], guard: str | None = None) -> str:
    """A header that one source file may include more than once needs the name of a `guard`."""
    lines = [f'#include "{include}"\n', *functions]
    if guard:
        lines = [f"#ifndef {guard}", f"#define {guard}\n", *lines, "#endif\n"]
    return "\n".join(["/* Generated by flap-nlp. Do not edit. */", *lines])


def read_source(path: str, target: Target, **more: object) -> str:
    """A file of `codegen/`, with each @BLANK@ filled in."""
    blanks = {
        "REAL": target.precision,
        "REAL_BYTES": 8 if target.precision == "double" else 4,
        "MAX_PIECES": target.max_pieces,
        "MAX_SENSORS": MAX_SENSORS,
        "MAX_MOVERS": MAX_MOVERS,
        "MAX_INTERVALS": MAX_INTERVALS,
        "MEMORY": target.memory,
        **more,
    }
    return re.sub(r"@(\w+)@", lambda blank: str(blanks[blank[1]]), _read(path))


def _read(path: str) -> str:
    return (bundled("codegen") / path).read_text(encoding="utf-8")
