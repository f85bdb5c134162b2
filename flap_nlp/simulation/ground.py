"""Floors that the vehicle stands on: at a start on the ground, and at a goal that is a landing.

Contact is not modelled. So within 0.5 m of such a place the body may sink 5 cm into the floor, at up to 0.5 m/s. Any
other contact is a collision.
"""

import numpy as np

from flap_nlp.config.scene import Scene
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array

PAD_RADIUS = 0.5  # m from such a place, within which its floor carries the vehicle
GIVE = 0.05  # m that the body may sink into that floor: no plant models contact
TOUCHDOWN_SPEED = 0.5  # m/s; any faster, and touching the floor is a collision


class Pads:
    """The places of a mission where the vehicle stands on a floor."""

    def __init__(self, scene: Scene, world: World) -> None:
        mission, radius = scene.mission, scene.vehicle.radius
        places = mission.places[0 if mission.on_ground else 1 :]
        for step, (x, y, z) in zip(mission.steps, mission.places, strict=False):
            if step.do == "land" and np.isfinite(drop := float(world.cast((x, y, z), [[0, 0, -1]])[0])):
                places.append((x, y, z - drop + radius))
        floors = ((place, world.floor_under(place, radius)) for place in places)
        self._rests = [np.array([*place[:2], floor + radius]) for place, floor in floors if floor is not None]

    def carry(self, positions: Array, speeds: Array) -> Array:
        """The (n, 3) positions, with each that has sunk gently into a pad put back on top of it."""
        carried = positions.copy()
        for rest in self._rests:
            sunk, aside = rest[2] - positions[:, 2], np.linalg.norm(positions[:, :2] - rest[:2], axis=1)
            carried[(sunk > 0) & (sunk <= GIVE) & (aside <= PAD_RADIUS) & (speeds <= TOUCHDOWN_SPEED), 2] = rest[2]
        return carried
