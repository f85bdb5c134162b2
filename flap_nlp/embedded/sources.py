"""The replanner's C: the hand-written files of `codegen/`, and the numbers that Python gives them."""

import math
from dataclasses import replace

from flap_nlp.config.sensor import MAX_SENSORS, Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.vehicle import GRAVITY, Vehicle
from flap_nlp.errors import InputError
from flap_nlp.formulation.data import NO_LOOK, Data
from flap_nlp.mapping import room, space
from flap_nlp.planning import context, parameters, repairs
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.planning.problem import easing, feasibility
from flap_nlp.planning.safety import check, clearance, emergency, forecast, gate, stops
from flap_nlp.solvers.generate import Target, generated_header, read_source
from flap_nlp.solvers.literals import Entries, assignments, setting_entries

FIELD_NODES = 57_344  # with 12 pieces in float, this leaves a fifth of 256 kB for a map
_TRUSTED = ("vectors", "context", "course", "cells", "stops", "movers", "gate")
_PROPOSING = (
    *("route", "blockers", "aim", "fields", "leg", "posing"),
    *("feasibility", "easing", "solving", "sidesteps", "triggers"),
)
_FILES = ("src/planner/planner.c", *(f"src/planner/{part}.h" for part in (*_TRUSTED, *_PROPOSING)))

# The settings that choose between rules of which the C has only the default one.
_FIXED_SETTINGS = (
    *("preset", "safety_check", "ease", "creep", "skirt_unknown", "aim_at_blockers", "seek_vantage", "sweep"),
    *("patient_triggers", "solve_again", "relax_end", "optimise_look_start", "remember_failures", "view_share"),
    *("viewing_angle_deg", "boundary_cells", "deadline", "give_way_when_idle", "battery_reserve"),
)

# The numbers of the safety gate, and those that several rules share. The C has no copy of them.
_SHARED = {
    room: "UNKNOWN_MARGIN",
    space: "OCCUPIED_PAD UNKNOWN_PAD",
    context: "COMMITTED_TIME COMMITTED_STEPS NEXT_STEP_ALLOWANCE LONGEST_ALLOWANCE",
    parameters: "SLACK PATH_STEP HEADROOM RETRY_PERIOD LIMIT_SHARE",
    repairs: "GREATEST_ANGULAR_ACCELERATION",
    easing: "EASING_SNAP GREATEST_OFFSET OFFSET_OF_RAMP SHORTEST_FADE",
    feasibility: "MOST_MOVE",
    check: "LONGEST_PLAN",
    clearance: "LEAST_STEP LONGEST_STEP",
    emergency: "SWERVES SURE_CONTACT",
    forecast: "SAMPLE_TIME URGENCY SPEEDING_UP",
    gate: "RENEWAL_SHARE WARNING_SHARE WANTED_SHARE THREAT_SHARE BETTER_ROOM STANDING_TIME LATER_STOPS",
    stops: "LEAVING_PERIOD",
}


def require_supported(settings: Settings) -> None:
    """Refuse the settings that the C cannot follow, by name."""
    default = Settings()
    if changed := [name for name in _FIXED_SETTINGS if getattr(settings, name) != getattr(default, name)]:
        names = "planner.preset" if "preset" in changed else ", ".join(f"planner.{name}" for name in changed)
        raise InputError(f"the C replanner has only the default of {names}")


def planner_sources(data: Data, target: Target, defaults: Entries, field_nodes: int) -> dict[str, str]:
    """Return the text of each file that the replanner adds to the solver's, by its path."""
    files = {path: read_source(path, target) for path in _FILES}
    files["include/flap_planner.h"] = read_source("include/flap_planner.h", target, FIELD_NODES=field_nodes)
    files["src/planner/numbers.h"] = _numbers_header(data, defaults)
    return files


def settings_entries(data: Data, params: DerivedParameters) -> Entries:
    """Return each member of `flap_planner_settings` with its value. The members are the same for any vehicle."""
    settings, count = params.settings, len(params.sensors)
    tuning = replace(params.tuning, parameters=settings.parameters)
    look = replace(NO_LOOK, duration=settings.look_duration)
    every = [k % count for k in range(MAX_SENSORS)]
    problem = dict(setting_entries(data, params.planned_vehicle, [params.sensors[k] for k in every], tuning, look))
    entries: Entries = [(f"problem.{path}", value) for path, value in (problem | {"sensor_count": count}).items()]
    entries += [entry for entry in setting_entries(data, params.vehicle, (), tuning) if entry[0].startswith("vehicle.")]
    for k, fov in enumerate(params.fovs[k] for k in every):
        view = {name: getattr(fov, name) for name in ("low", "high", "height", "half_width", "period")}
        view |= {"range[0]": fov.near, "range[1]": fov.far, "bearing": fov.bearing or 0.0}
        entries += [(f"views[{k}].{name}", float(value)) for name, value in view.items()]
        entries.append((f"views[{k}].is_directed", int(fov.bearing is not None)))
    for name in ("hardest_stop", "sure_stop"):
        limits = getattr(params, name)._asdict().items()
        entries += [(f"{name}.{limit}", float(value) if value < math.inf else 0.0) for limit, value in limits]
    derived = "voxel radius passable tube piece_length transition_length horizon speed yaw_rate turning_rate"
    derived += " gentle_acceleration sideways tilt looking_tilt foresight"
    entries += [(name, float(getattr(params, name))) for name in derived.split()]
    entries += [("latency", float(settings.latency)), ("mover_room", float(settings.mover_room))]
    entries += [("further_solves", math.ceil(params.sluggishness) - 1)]
    return [*entries, ("field_reach", params.field_reach), ("budget.evaluations", settings.evaluations)]


def unpacking_header(data: Data) -> str:
    """Return `unpack_settings`, which fills in the settings from an array of the values of `settings_entries`."""
    entries = settings_entries(data, DerivedParameters(Vehicle(), [Sensor()], Settings()))
    body = "".join(f"    settings->{path} = numbers[{k}];\n" for k, (path, _) in enumerate(entries))
    unpack = f"static void unpack_settings(flap_planner_settings *settings, const double *numbers)\n{{\n{body}}}\n"
    return generated_header("flap_planner.h", [unpack])


def _numbers_header(data: Data, defaults: Entries) -> str:
    def number(name: str, value: float | tuple[float, ...]) -> str:
        if isinstance(value, tuple):
            return f"static const flap_real {name}[] = {{{', '.join(f'(flap_real){each!r}' for each in value)}}};"
        return f"#define {name} ((flap_real){value!r})"

    def stiffening(name: str, terms: tuple[str, ...]) -> str:
        lines = "".join(f"    weights->{term} *= factor;\n" for term in terms if term in data.declared_weights)
        return f"static void {name}(flap_weights *weights, flap_real factor)\n{{\n{lines}}}\n"

    parts = []
    for module, names in _SHARED.items():
        lines = (number(name, getattr(module, name)) for name in names.split())
        parts.append("\n".join([f"/* As in {module.__name__} of the Python package. */", *lines, ""]))
    renamed = {"GRAVITY": GRAVITY, "TOLERANCE_CELLS": parameters.TOLERANCE, "STOP_STRETCHES": stops.STRETCHES}
    parts += [number(name, value) for name, value in renamed.items()]  # type: ignore[arg-type]
    parts += [
        f"enum {{ CLOSE_TRIES = {stops.CLOSE_TRIES} }};\n",
        stiffening("stiffen_look", parameters.LOOK_TERMS),
        stiffening("stiffen_limits", (*parameters.LIMIT_TERMS, *parameters.OPTIONAL_TERMS)),
        assignments("set_planner_defaults", defaults, "flap_planner_settings", "settings"),
    ]
    return generated_header("flap_planner.h", parts, guard="FLAP_PLANNER_NUMBERS_H")
