"""A random world turned about the vertical, so that no wall lies along the map's axes."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from flap_nlp.config.scene import WorldSpec
from flap_nlp.simulation.generator import RandomScene
from flap_nlp.simulation.shapes import box_triangles
from flap_nlp.trajectory import Array

OUTER_WALL = 0.2  # m thick
_DECIMALS = 3  # of a metre
_STL_FACE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def turned(made: RandomScene, degrees: float, mesh_file: Path) -> tuple[RandomScene, bytes]:
    """Return a world turned about the origin, and the STL of its boxes, which the scene expects in `mesh_file`.

    Bounds cannot turn, so walls take the place of their four sides.
    """
    world, mission = made.scene.world, made.scene.mission
    cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    rotation = np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])

    def turn(points: Any) -> Any:
        """Turn points of two or three coordinates."""
        size = np.shape(points)[-1]
        return np.round(np.asarray(points) @ rotation[:size, :size].T, _DECIMALS).tolist()

    boxes = np.array([*((box.min, box.max) for box in world.boxes), *_outer_walls(np.array(world.bounds))])
    triangles = np.array(turn(box_triangles(boxes[:, 0], boxes[:, 1])))
    tables = {
        "bounds": [triangles.min(axis=(0, 1)).tolist(), triangles.max(axis=(0, 1)).tolist()],
        "file": mesh_file,
        "cylinders": [
            {"from": turn(each.start), "to": turn(each.end), "radius": each.radius} for each in world.cylinders
        ],
        "movers": [
            each.model_dump(exclude_unset=True) | {"at": turn(each.at), "velocity": turn(each.velocity)}
            for each in world.movers
        ],
    }
    ends = {"start": tuple(turn(mission.start)), "goal": tuple(turn(mission.goal))}
    mission = mission.model_copy(update=ends | {"start_yaw_deg": math.remainder(mission.start_yaw_deg + degrees, 360)})
    scene = made.scene.model_copy(update={"world": WorldSpec.model_validate(tables), "mission": mission})
    return RandomScene(scene, np.array(turn(made.route))), _stl(triangles)


def _outer_walls(bounds: Array) -> list[Array]:
    """Return the two corners of each of four walls that stand just outside some bounds."""
    walls = []
    for axis in (0, 1):
        for side in (0, 1):
            wall = bounds + OUTER_WALL * np.array([[-1, -1, 0], [1, 1, 0]])
            wall[1 - side, axis] = bounds[side, axis]
            walls.append(wall)
    return walls


def _stl(triangles: Array) -> bytes:
    faces = np.zeros(len(triangles), _STL_FACE)
    faces["corners"] = triangles
    return b"flap-nlp".ljust(80) + len(faces).to_bytes(4, "little") + faces.tobytes()
