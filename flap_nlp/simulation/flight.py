"""The flight loop: sense, plan, fly."""

import heapq
import math
import time as clocks
from collections.abc import Callable, Iterator, Sequence
from itertools import count, groupby
from pathlib import Path

import numpy as np

from flap_nlp.baselines import STRATEGIES
from flap_nlp.config.scene import Scene
from flap_nlp.embedded.planner import CPlanner, CStrategy
from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import Problem
from flap_nlp.formulation.term import Term
from flap_nlp.planning import Planner, Strategy, Toolkit
from flap_nlp.scan import Scan
from flap_nlp.simulation.flight_log import FlightLog
from flap_nlp.simulation.ground import Pads
from flap_nlp.simulation.odometry import SimulatedOdometry, State
from flap_nlp.simulation.orders import give_orders
from flap_nlp.simulation.plant import PerfectPlant, Plant, SettlingPlant
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.rig import SensorRig
from flap_nlp.simulation.witness import Witness
from flap_nlp.simulation.world import GRAZE, World, check_mission
from flap_nlp.solvers import Solver, make_solver, save_problem

STEP_RATE = 20.0  # Hz; the planner steps at least this often, whatever the sensors do
DISCOVERY_PERIOD = 0.5  # s
REST_SPEED = 0.05  # m/s, under which a vehicle that is not perfect has stopped
PLANNERS = STRATEGIES | {"c": CStrategy}


def fly(
    scene: Scene,
    *,
    world: World | None = None,
    seed: int = 0,
    planner: str = "flap",
    solver: str | Solver = "lbfgs",
    terms: Sequence[Term] = (),
    realtime: bool = False,
    plant: Plant | None = None,
    progress: Callable[[float, float], None] | None = None,
    save_problems: Path | None = None,
    on_scan: Callable[[Scan], None] | None = None,
    on_solve: Callable[[Problem, bool], None] | None = None,
    delivered: Callable[[Scan], bool] | None = None,
    clock: Callable[[], float] | None = None,
    strategy: Callable[[Toolkit], Strategy] | None = None,
    explain: bool = False,
) -> Flight:
    """Fly a scene's mission in the simulator, and return the flight. The planner is never given the world.

    Args:
        scene: The world, the mission and the vehicle.
        world: The scene's geometry, if it has been read already. The mission is then not checked against it.
        seed: For the sensors, the odometry and the planner.
        planner: "flap", or a baseline's name. With a `strategy`, it is only the name that the flight is given.
        solver: "lbfgs", "ipopt", or a solver.
        terms: Your own, which are added to the objective.
        realtime: Drop each plan that takes longer than the latency.
        plant: The vehicle's dynamics. By default it follows its trajectory exactly.
        progress: Called with the time in seconds and the distance left in metres.
        save_problems: A folder for the problems whose solution could not be flown.
        on_scan: Called with each scan.
        on_solve: Called with each problem, and whether its solution could be flown.
        delivered: A frame for which this returns false is lost.
        clock: Times the plans for `realtime`, in seconds.
        strategy: Your own, as for `Planner`.
        explain: Also note what the planner knew, from which a report draws the seen space and says why it slowed.

    Raises:
        InputError: If the planner is unknown, or the mission cannot start in this world.
    """
    if strategy is None and planner not in PLANNERS:
        raise InputError(f"unknown planner {planner!r}: choose from {', '.join(PLANNERS)}")
    if world is None:
        world = World(scene.world)
        check_mission(scene, world)
    mission = scene.mission
    start_yaw = float(np.radians(mission.start_yaw_deg))
    pilot = (CPlanner if strategy is None and planner == "c" else Planner)(
        scene.vehicle,
        scene.sensors,
        scene.world.bounds,
        mission.start,
        known_radius=mission.known_radius,
        start_yaw=start_yaw,
        on_ground=mission.on_ground,
        strategy=strategy or PLANNERS[planner],
        settings=scene.planner,
        solver=make_solver(solver, terms) if isinstance(solver, str) else solver,
        prior_map=scene.prior,
        seed=seed,
        clock=clock or (clocks.perf_counter if realtime else None),
        on_solve=_solve_observer(save_problems, terms, on_solve),
    )
    rig, odometry = SensorRig(scene, world, seed, pilot.map.voxel), SimulatedOdometry(scene.odometry, seed)
    is_perfect, pads = plant is None and scene.odometry.is_exact, Pads(scene, world)
    pose = np.array([*mission.start, start_yaw])
    plant = plant or (PerfectPlant if is_perfect else SettlingPlant)(scene.vehicle, pose)
    can_collide = not (is_perfect and pilot.is_guarded)  # otherwise the audit afterwards is enough
    order = give_orders(pilot, scene)

    log, command, witness = FlightLog(), None, Witness(scene, pilot) if explain else None
    status, reason = "timeout", f"the time limit of {mission.time_limit:g} s ran out"
    for time, due in _ticks(scene):
        if command is not None:
            until = min(time, mission.time_limit)
            plant.follow(odometry.in_world(command.trajectory), until)
            log.note_flown(command, until)
        truth = State(time, *plant.state())
        speed = np.linalg.norm(truth.velocity[None], axis=1)
        if can_collide and world.clearance(pads.carry(truth.position[None], speed))[0] < scene.vehicle.radius - GRAZE:
            status, reason = "collision", f"the body touched a surface or the bounds at {time:.2f} s"
            break
        if (
            world.crowd.walkers
            and world.crowd.clearance(np.array([time]), truth.position[None])[0] < scene.vehicle.radius
        ):
            status, reason = "collision", f"the body touched a mover at {time:.2f} s"
            break
        if time > mission.time_limit:
            break
        rig.take(due, truth, odometry.measure(truth))
        for scan in rig.arrived(time):
            if delivered is None or delivered(scan):
                pilot.add_scan(scan)
                log.frames.append((scan.time, scan.sensor))
                log.arrivals.append(time)
                if on_scan:
                    on_scan(scan)
        if (estimate := odometry.arrived(time)) and not is_perfect:
            pilot.observe(estimate.time, estimate.position, estimate.velocity, estimate.yaw)
        command = pilot.step(time)
        log.take_times(pilot.timing)
        if witness:
            witness.note(time, command, truth.position)
        if time >= len(log.discoveries) * DISCOVERY_PERIOD or (
            command.status != "flying" and time >= mission.stay_until
        ):
            log.discoveries.append((time, pilot.map.new_obstacles()))
        if progress:
            progress(time, left.distance_left if (left := pilot.progress) else math.dist(truth.position, mission.goal))
        if command.status != "flying" and time >= mission.stay_until and (is_perfect or speed[0] < REST_SPEED):
            status, reason = command.status, command.reason
            break
    if pilot.progress is not None:
        pilot.cancel(reason)
    steps = next(result.steps for result in pilot.results if result.id == order)
    return Flight(
        scene, planner, pilot.solver.name, seed, status, reason, plant.flown(),
        log.frames, log.plans, log.perception, log.backup, log.timing, log.discoveries,
        log.arrivals if any(sensor.frame_delay[1] for sensor in scene.sensors) else None,
        witness.notes if witness else [], witness.seen if witness else None, steps,
    )  # fmt: skip


def _ticks(scene: Scene) -> Iterator[tuple[float, list[int]]]:
    """Each time that the planner steps, with the sensors that take a frame then."""

    def frames(index: int, rate: float) -> Iterator[tuple[float, int]]:
        return ((round(k / rate, 9), index) for k in count())

    streams = [frames(i, sensor.rate_hz) for i, sensor in enumerate(scene.sensors)]
    if max(sensor.rate_hz for sensor in scene.sensors) < STEP_RATE:
        streams.append(frames(-1, STEP_RATE))
    for time, group in groupby(heapq.merge(*streams), key=lambda tick: tick[0]):
        yield time, [index for _, index in group if index >= 0]


def _solve_observer(
    folder: Path | None, terms: Sequence[Term], on_solve: Callable[[Problem, bool], None] | None
) -> Callable[[Problem, bool], None] | None:
    if folder is None:
        return on_solve
    paths = (Path(folder) / f"problem-{number:04}.npz" for number in count())

    def observe(problem: Problem, flown: bool) -> None:
        if not flown:
            save_problem(next(path for path in paths if not path.exists()), problem, terms)
        if on_solve:
            on_solve(problem, flown)

    return observe
