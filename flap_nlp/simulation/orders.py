"""What a scene tells the planner before a flight: its zones, and its goal or steps."""

import math
from typing import TYPE_CHECKING

import numpy as np

from flap_nlp.config.scene import Scene
from flap_nlp.errors import InputError

if TYPE_CHECKING:
    from flap_nlp.live.runtime import Runtime
    from flap_nlp.planning import Planner


def give_orders(pilot: "Planner | Runtime", scene: Scene) -> int:
    """Set the zones, and start the goal or the mission. Return its id."""
    mission = scene.mission
    pilot.set_zones(scene.world.keep_out, scene.world.fences)
    if mission.steps:
        return pilot.start_mission(mission.steps, mission.on_failure)
    yaw = None if mission.goal_yaw_deg is None else math.radians(mission.goal_yaw_deg)
    return pilot.set_goal(mission.goal, yaw, waypoints=mission.waypoints, pass_radius=mission.pass_radius)


def check_zones(scene: Scene) -> None:
    """Refuse a mission that puts the body in a keep-out zone, or outside the fence."""
    if not (scene.world.keep_out or scene.world.fences):
        return
    from flap_nlp.planning.airspace import Airspace  # which loads the whole planner

    airspace = Airspace(np.array(scene.world.bounds), scene.vehicle.radius)
    try:
        airspace.set_zones(scene.world.keep_out, scene.world.fences)
        for number, place in enumerate(scene.mission.places):
            airspace.require(np.array(place), "the mission's place" if number else "mission.start")
    except InputError as error:
        raise InputError(f"{scene.source}: {error}") from None
