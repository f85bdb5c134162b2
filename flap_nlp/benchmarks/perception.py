"""What the map and the tracker miss: the thinnest fence that stops the vehicle, and false and missed movers."""

import math
from collections.abc import Iterator

import numpy as np

from flap_nlp.benchmarks.capture import Run
from flap_nlp.benchmarks.rows import Row, Target
from flap_nlp.benchmarks.sites import D435, LIVOX, Table, crossing, grove, hall, room
from flap_nlp.config import Scene
from flap_nlp.simulation.audit import audit_flight
from flap_nlp.simulation.flight import fly
from flap_nlp.simulation.movers import Crowd
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.world import World

SHARES = (0.01, 0.02, 0.04, 0.08)  # of the rays through a cell of 0.1 m that a wire stops
SPEEDS = (1.5, 3.0, 6.0)  # m/s
AIRS: dict[str, Table] = {"clean air": {}, "rain": {"rain_share": 0.02}}
WIRES_APART = 0.35  # m


def thin_rows(run: Run) -> Iterator[Row]:
    """Fly at fences that close a corridor, from the thinnest wire up, until none of the flights touches one."""
    flights = run.count(8)
    for air, keys in list(AIRS.items())[: run.count(len(AIRS))]:
        for speed in SPEEDS[: run.count(len(SPEEDS))]:
            what = f"The thinnest fence that stops it: top speed {speed:g} m/s, {air}"
            run.progress(what)
            held = (s for s in SHARES if all(is_stopped(fenced(s, speed, keys, seed), seed) for seed in range(flights)))
            yield Row(what, 100 * next(held, math.inf), "%", target=Target(2), note=f"{flights} fences of each")


def is_stopped(scene: Scene, seed: int) -> bool:
    """Whether a flight touches nothing. The audit must judge that: a wire can slip between two steps."""
    world = World(scene.world)
    return not audit_flight(fly(scene, world=world, seed=seed), world).collided


def fenced(share: float, speed: float, air: Table, seed: int) -> Scene:
    """Return a corridor that parallel wires close: level, upright or slanted, and anywhere among the cells."""
    rng = np.random.default_rng(seed)
    distance = 4 + speed**2 / 3 + rng.uniform(0, 0.1)
    angle = (0.0, math.pi / 2, rng.uniform(0, math.pi))[seed % 3]
    along = 2 * np.array([rng.uniform(-0.2, 0.2), math.cos(angle), math.sin(angle)])
    across = WIRES_APART * np.array([0, -math.sin(angle), math.cos(angle)])
    middles = [distance, 0, 1.2] + (rng.random() + np.arange(-6, 6))[:, None] * across
    wires = [{"from": (at - along).tolist(), "to": (at + along).tolist(), "radius": share * 0.05} for at in middles]
    world = room([-3, -1.2, 0], [distance + 5, 1.2, 2.4]) | {"cylinders": wires}
    limit = distance / min(speed, 2.5) + 4
    return crossing("fence", world, LIVOX | air, distance + 3, limit, vehicle={"max_speed": speed})


WATCHED = 7.0  # m within which a walker should be tracked
NEAR = 0.3  # m from a mover's edge within which it stands for a walker


def mover_rows(run: Run) -> Iterator[Row]:
    """Count the steps with a mover where nothing moves, and those in which a walker has none."""
    seeds = range(run.count(3))
    for scene in _still_scenes()[: run.count(99)]:
        run.progress(scene.name)
        notes = [note for seed in seeds for note in fly(run.shortened(scene), seed=seed, explain=True).notes]
        share = sum(bool(note.movers) for note in notes) / len(notes)
        yield Row(
            f"Steps with a false mover: {scene.name}", 100 * share, "%", target=Target(10), note=f"{len(notes):,} steps"
        )
    for scene in _walked_scenes()[: run.count(99)]:
        run.progress(scene.name)
        misses = [miss for seed in seeds for miss in _misses(fly(run.shortened(scene), seed=seed, explain=True))]
        what, note = f"Walkers within {WATCHED:g} m with no mover: {scene.name}", f"{len(misses):,} walker steps"
        yield Row(what, 100 * sum(misses) / max(len(misses), 1), "%", note=note)


def _misses(flight: Flight) -> Iterator[bool]:
    """Yield for each step and each walker nearby whether no mover stands for it. Hidden ones count too."""
    crowd = Crowd(flight.scene.world.movers)
    for note in flight.notes:
        place = flight.trajectory.sample(note.time, 0)[0, :2]
        for centre, earlier in zip(*crowd.centres([note.time, note.time - 0.1]), strict=True):
            if math.dist(centre, place) < WATCHED and (centre != earlier).any():
                yield all(math.dist(mover.position[:2], centre) > mover.radius + NEAR for mover in note.movers)


def _with_box(world: Table, low: list[float], high: list[float], **surface: float) -> Table:
    return world | {"boxes": [*world["boxes"], {"min": low, "max": high, **surface}]}


def _still_scenes() -> list[Scene]:
    screen = [6.0, -4, 0], [6.02, 2, 3.5]
    bars = [{"from": [6, -4, z], "to": [6, 2, z], "radius": 0.008} for z in np.arange(0.2, 3.5, 0.3).tolist()]
    return [
        crossing("a hall", hall(), LIVOX),
        crossing("stereo noise, mapped to 6 m", hall(), D435 | {"range": [0.2, 6.0]}),
        crossing("rain", grove(), LIVOX | {"rain_share": 0.02}),
        crossing("a raw cloud", hall(), LIVOX | {"skewed": True}),
        crossing("a railing", hall(False) | {"cylinders": bars}, LIVOX),
        crossing("a net", _with_box(hall(False), *screen, return_share=0.08), LIVOX),
        crossing("a mirror", _with_box(hall(False), *screen, return_share=0.05, mirror_deg=1), LIVOX),
        crossing("a window alongside", _with_box(hall(False), [-3, 1.5, 0], [21, 1.52, 3.5], mirror_deg=60), LIVOX),
    ]


def _walked_scenes() -> list[Scene]:
    across = [
        {"at": [x, side * x / 3], "velocity": [0, -side * 0.8], "until": 8} for x, side in ((5, 1), (8, -1), (11, 1))
    ]
    circling = [{"at": [x, -2], "velocity": [1.2, 0], "turn_rate_deg": 35} for x in (8, 14)]
    return [
        crossing("walking across", hall(False) | {"movers": across}, LIVOX),
        crossing("walking circles", hall(False) | {"movers": circling}, LIVOX),
        crossing(
            "walking across, in rain", grove() | {"cylinders": [], "movers": across}, LIVOX | {"rain_share": 0.02}
        ),
    ]
