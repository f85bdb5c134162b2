"""Fly one job and measure it. This is what a worker runs."""

import hashlib
import time as clocks
import traceback
from functools import cache, lru_cache
from pathlib import Path

import casadi as ca
import numpy as np

from flap_nlp.config import Mission, WorldSpec
from flap_nlp.errors import InputError
from flap_nlp.formulation import Point, Problem
from flap_nlp.formulation.data import Data
from flap_nlp.formulation.problem import GATES
from flap_nlp.formulation.terms import TERMS, activation
from flap_nlp.reports.summary import summarise, within
from flap_nlp.simulation.audit import audit_flight
from flap_nlp.simulation.flight import fly
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.world import World
from flap_nlp.solvers import Solution, Solver, make_solver
from flap_nlp.studies.activity import ACTIVE, Activity
from flap_nlp.studies.completion import Distances
from flap_nlp.studies.job import Job, Record, file_digest, load_terms
from flap_nlp.studies.metrics import FROM_SUMMARY, measure_own
from flap_nlp.trajectory import Array

MOST_TRACK_ROWS = 4000
_GATE_SAMPLES = 16


def crash(reason: str) -> Record:
    """The record of a flight that gave no result."""
    return {"status": "crashed", "reason": reason, "metrics": {}, "track": {}}


def fly_job(job: Job) -> Record:
    """The flight's status, metrics and a thinned track. An exception becomes a crash's record."""
    try:
        return _measure(job)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return crash(f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})"[:1000])


def _measure(job: Job) -> Record:
    world = _world(job.scene.world, job.world_digest)
    solver = _solver(job.solver, job.terms)
    activity = Activity(job.scene.planner, load_terms(job.terms), solver)
    witness, began = _Witness(solver, activity), clocks.process_time()
    strategy = job.strategy.load() if job.strategy else None
    flight = fly(
        job.scene,
        world=world,
        seed=job.seed,
        planner=job.planner,
        strategy=strategy,
        solver=witness,
        on_scan=lambda _: witness.count(),
    )
    witness.count()
    audit = audit_flight(flight, world)
    summary = summarise(flight, world, audit)
    times, positions = audit.times, audit.samples[:, 0, :3]
    steps = np.linalg.norm(np.diff(positions, axis=0, append=positions[-1:]), axis=1)
    gate, backup = witness.gate_along(flight, times), within(flight.backup, times)

    completion = 1.0
    if summary["status"] != "reached":
        unharmed = positions[:: max(len(times) // MOST_TRACK_ROWS, 1)]
        touches = np.flatnonzero(world.clearance(unharmed) < job.scene.vehicle.radius - 1e-6)
        distances = _distances(world, job.scene.mission, job.scene.vehicle.radius)
        completion = distances.completion(unharmed[: touches[0] + 1] if len(touches) else unharmed)
    spans = {"perception": np.isfinite(gate), "backup": backup}
    spans |= {"safety_phase": gate == 0, "coupling_phase": (gate > 0) & (gate < 1), "perception_phase": gate == 1}
    metrics = {key: summary[key] for key in FROM_SUMMARY} | {"completion": completion}
    metrics |= {f"{name}_length_share": float(steps @ rows / (audit.length or 1)) for name, rows in spans.items()}
    metrics["solver_ms"] = 1000 * witness.processor_time / max(summary["replans"], 1)
    metrics["budget_share"] = witness.cut_short / max(witness.solves, 1)
    metrics["replan_ms"] = summary["timing_ms"]["replan"]["median"]
    metrics["processor_s"] = clocks.process_time() - began
    metrics |= measure_own(job.metrics, flight, world)
    metrics |= {ACTIVE + term: share for term, share in activity.shares().items()}

    rows = np.unique(np.append(np.arange(0, len(times), max(len(times) // MOST_TRACK_ROWS, 2)), len(times) - 1))
    columns = {"t": times, "x": positions[:, 0], "y": positions[:, 1], "z": positions[:, 2], "speed": audit.speed}
    columns |= {"gate": np.nan_to_num(gate, nan=-1.0), "backup": backup.astype(float)}  # the gate is -1 between looks
    track = {name: column[rows].round(4).tolist() for name, column in columns.items()}
    return {
        "status": summary["status"],
        "reason": summary["reason"],
        "metrics": metrics,
        "track": track,
        "overridden": activity.overridden(),
        "digest": hashlib.sha256(audit.samples.tobytes()).hexdigest(),  # equal only for the same flight, bit for bit
    }


@lru_cache(maxsize=2)
def _world(spec: WorldSpec, digest: str) -> World:
    if spec.file is not None and file_digest(spec.file) != digest:
        raise InputError(f"{spec.file.name} is not the file that the study was started with")
    return World(spec)


@lru_cache(maxsize=2)
def _distances(world: World, mission: Mission, radius: float) -> Distances:
    return Distances(world, mission, radius)


@lru_cache(maxsize=4)
def _solver(name: str, terms: str) -> Solver:
    return make_solver(name, load_terms(terms))


class _Witness:
    """A solver that remembers what a flight does not keep: its solves, and what each look's gate depends on."""

    def __init__(self, solver: Solver, activity: Activity) -> None:
        self.name, self._solver, self._activity = solver.name, solver, activity
        self._uncounted: list[tuple[Problem, Solution]] = []
        self._looks: dict[int, tuple[Solution, Array]] = {}
        self.formulation = getattr(solver, "formulation", None)  # the planner reads its parameters there
        self.solves = 0
        self.cut_short = 0  # solves that ended on their budget of evaluations or of time
        self.processor_time = 0.0  # s, of this thread, so that other work on the machine does not count

    def solve(self, problem: Problem, *, evaluations: int = 300, deadline: float | None = None) -> Solution:
        began = clocks.thread_time()
        solution = self._solver.solve(problem, evaluations=evaluations, deadline=deadline)
        self.processor_time += clocks.thread_time() - began
        self.solves += 1
        self.cut_short += solution.status in ("budget", "deadline")
        self._uncounted.append((problem, solution))
        if problem.look is not None:
            self._looks[id(solution.trajectory.coefficients)] = solution, _gate_data(problem)
        return solution

    def count(self) -> None:
        """Call it between the planner's steps, so that it adds nothing to their times."""
        while self._uncounted:
            self._activity.add(*self._uncounted.pop())

    def gate_along(self, flight: Flight, times: Array) -> Array:
        """L_a(C_sd) wherever a perception segment was being flown, and elsewhere NaN."""
        gate = np.full(len(times), np.nan)
        for plan in flight.plans:
            gate[times >= plan.trajectory.start_time] = np.nan
            if plan.look is not None and id(plan.trajectory.coefficients) in self._looks:
                rows, marks = within([plan.look], times), np.linspace(*plan.look, _GATE_SAMPLES)
                solution, data = self._looks[id(plan.trajectory.coefficients)]
                gate[rows] = np.interp(times[rows], marks, _gate(data, solution, marks - plan.trajectory.start_time))
        return np.where(within(flight.perception, times), gate, np.nan)


def gate_values(problem: Problem, solution: Solution, times: Array) -> Array:
    """L_a(C_sd) along a solution, from the formulation's own expression."""
    return _gate(_gate_data(problem), solution, times)


def _gate_data(problem: Problem) -> Array:
    tuning = problem.tuning
    return np.array([tuning.braking_acceleration, tuning.braking_margin, tuning.gate_width, GATES.index(tuning.gate)])


def _gate(data: Array, solution: Solution, times: Array) -> Array:
    states = solution.trajectory.sample(times).reshape(-1, 4).T
    return np.array(_gate_function()(data, states, solution.boundary_point)).ravel()


@cache
def _gate_function() -> ca.Function:
    data, state, boundary = Data(TERMS), ca.SX.sym("state", 4, 4), ca.SX.sym("boundary", 3)
    tuning = data.tuning
    numbers = ca.vertcat(tuning.braking_acceleration, tuning.braking_margin, tuning.gate_width, tuning.gate)
    gate = activation(Point(data, state=state, boundary_offset=boundary))
    return ca.Function("gate", [numbers, state, boundary], [gate])
