"""A flight record as a `Flight`, so that it gets the picture and the report that a simulated one does.

The world is the map as it was at the end. Nothing knows the true one, so clearance is an estimate, and how far the
vehicle flew blind is not measured.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from flap_nlp.config.scene import Mission, Scene, WorldSpec
from flap_nlp.live.record.repeat import Flown, Repetition
from flap_nlp.planning import Command, Plan
from flap_nlp.planning.context import State as PlannedState
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.reports.picture import flight_png
from flap_nlp.reports.report import report_html
from flap_nlp.reports.summary import summarise, trajectory_csv
from flap_nlp.simulation.audit import audit_flight
from flap_nlp.simulation.flight_log import FlightLog
from flap_nlp.simulation.odometry import State
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.smoothing import smooth_motion
from flap_nlp.simulation.witness import Note
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array


def report_on(record: Repetition, with_pictures: bool) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the figures of a recorded flight, as `fly` gives them, and its files."""
    flight = _flight_of(record)
    voxel = DerivedParameters(record.setup.vehicle, record.setup.sensors, record.setup.settings).voxel
    world = World(flight.scene.world.model_copy(update={"cell": voxel}), record.obstacles)
    audit = replace(audit_flight(flight, world, with_sight=False), collided=False)
    summary = summarise(flight, world, audit) | {"frames": sum(step.frames for step in record.flown)}
    if flight.tracking_error is not None:
        errors = flight.tracking_error[:, 1]
        summary["tracking_error_m"] = {"rms": math.sqrt(errors @ errors / len(errors)), "max": float(errors.max())}
    files = {"trajectory.csv": trajectory_csv(flight, audit).encode()}
    if with_pictures:
        files["flight.png"] = flight_png(flight, world, audit, summary)
        files["report.html"] = report_html(flight, world, audit, summary).encode()
    return summary, files


def _flight_of(record: Repetition) -> Flight:
    setup, steps = record.setup, record.flown
    measured = {step.state.time: step.state for step in steps if step.state is not None}
    began = min(measured)
    turns = Rotation.from_euler("z", [[state.yaw or 0.0] for state in measured.values()]).as_matrix()
    states = [
        State(time - began, state.position, turn, state.velocity)
        for (time, state), turn in zip(measured.items(), turns, strict=True)
    ]
    trajectory, log = smooth_motion(states), FlightLog()
    for step, following in zip(steps, [*steps[1:], steps[-1]], strict=True):
        log.take_times(step.timing)
        if step.command is not None:
            log.note_flown(_shifted(step.command, -began), min(following.time - began, trajectory.end_time))
    start, goal = (tuple(state.position.tolist()) for state in (states[0], states[-1]))
    scene = Scene.model_construct(  # a real vehicle may well have started outside its bounds
        name=record.path.stem,
        world=WorldSpec(bounds=setup.bounds, keep_out=record.zones[0], keep_in=record.zones[1]),
        mission=Mission(start=start, goal=goal, known_radius=setup.known_radius),
        vehicle=setup.vehicle,
        sensors=setup.sensors,
        planner=setup.settings,
    )
    verdicts = [step.status for step in steps if step.status.startswith(("reached", "unreachable", "stuck"))]
    status, _, reason = (verdicts or [steps[-1].status])[-1].partition(": ")
    notes = [
        Note(step.time - began, step.status.partition(": ")[2], False, math.inf, math.inf, step.movers)
        for step in steps
    ]
    errors = _tracking_errors(steps)
    return Flight(
        scene, "flap", setup.solver, setup.seed, status, reason, trajectory, [], log.plans, log.perception, log.backup,
        log.timing, notes=notes, tracking_error=errors - [began, 0] if len(errors) else None,
    )  # fmt: skip


def _tracking_errors(steps: list[Flown]) -> Array:
    """Return rows of a time, and the metres between the measured place and the set-point, while there was one."""
    rows = []
    commands: list[Command] = []  # since the planner last took control
    for step in steps:
        state = step.state
        then = (each for each in reversed(commands) if state is not None and each.trajectory.start_time <= state.time)
        if state is not None and step.command is not None and (command := next(then, None)) is not None:
            setpoint = PlannedState.on(command.trajectory, state.time).position
            rows.append((state.time, math.dist(state.position, setpoint)))
        commands = [] if step.command is None else commands
        commands += [step.command] if step.command is not None and step.was_flown else []
    return np.reshape(rows, (-1, 2))


def _shifted(command: Command, seconds: float) -> Command:
    trajectory, plan = command.trajectory, command.plan
    if plan is not None:
        look = None if plan.look is None else (plan.look[0] + seconds, plan.look[1] + seconds)
        plan = Plan(plan.trajectory.starting_at(plan.trajectory.start_time + seconds), look, plan.target)
    stop_time = None if command.stop_time is None else command.stop_time + seconds
    return replace(
        command, trajectory=trajectory.starting_at(trajectory.start_time + seconds), plan=plan, stop_time=stop_time
    )
