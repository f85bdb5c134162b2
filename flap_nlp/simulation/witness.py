"""What the planner knew at each step of a flight, for the report. It reads the planner, and changes nothing."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.config.scene import Scene
from flap_nlp.formulation.problem import Mover
from flap_nlp.mapping.space import clearances
from flap_nlp.planning import Command, Planner
from flap_nlp.planning.safety.forecast import Forecast
from flap_nlp.simulation.seen_space import SeenSpace
from flap_nlp.trajectory import Array, Trajectory

AHEAD, SAMPLES = 2.5, 60  # s of the way that are examined, and at how many moments
_INTO = 0.5  # of the body's radius: a plan that is nearer to an obstacle than this runs into it


class Note(NamedTuple):
    """The way is the plan that was being followed before this step, held against the map as it is now."""

    time: float  # s
    reason: str  # the command's
    is_blocked: bool  # whether the way runs into a known obstacle
    seen_ahead: float  # m along the way until the body meets unknown space; infinite if it does not
    mover_room: float  # m between the body on the way and the nearest mover, as they are predicted
    movers: tuple[Mover, ...]  # those that are tracked


class Witness:
    def __init__(self, scene: Scene, planner: Planner) -> None:
        self._planner, self._bounds, self._radius = planner, np.array(scene.world.bounds), scene.vehicle.radius
        reach = max(scene.mission.known_radius, *(sensor.range[1] for sensor in scene.sensors))
        self.seen = SeenSpace(self._bounds, reach, planner.map.voxel)
        self.notes: list[Note] = []
        self._way: Trajectory | None = None

    def note(self, time: float, command: Command, position: Array) -> None:
        """After each step."""
        way, occupancy, movers = self._way or command.trajectory, self._planner.map, tuple(self._planner.movers)
        self._way = command.plan.trajectory if command.plan else command.trajectory
        self.seen.look(time, occupancy, position)
        times = np.clip(np.linspace(time, time + AHEAD, SAMPLES), way.start_time, way.end_time)
        places = way.sample(times, 0)[:, 0, :3]
        solid, unseen = clearances(occupancy.view(self._bounds), places, self._radius)
        along = np.cumsum(np.linalg.norm(np.diff(places, axis=0, prepend=places[:1]), axis=1))
        seen_ahead = float(along[unseen < self._radius].min(initial=math.inf))
        room = Forecast(movers, time, self._radius).room(way, time + AHEAD)
        self.notes.append(
            Note(time, command.reason, bool(solid.min() < _INTO * self._radius), seen_ahead, room, movers)
        )
