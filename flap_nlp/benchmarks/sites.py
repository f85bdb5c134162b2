"""The hall and the grove in which the map and the tracker are measured, with the sensors as the devices behave."""

from typing import Any

from flap_nlp.config import Scene, build_scene

LIVOX = {"preset": "livox-mid-360", "rpy_deg": [0, 15, 0]}
D435 = {"preset": "realsense-d435"}
_WALL = 0.3  # m thick
_POSTS = [(4.0, 0.8), (5.8, -0.2), (7.7, 0.5), (9.5, -1.3), (11.3, 0.9), (13.2, -1.2), (15.0, 0.5)]  # m
_GROUND = {"min": [-60, -60, -1], "max": [90, 60, 0]}

Table = dict[str, Any]


def room(low: list[float], high: list[float]) -> Table:
    """Return a world of six walls, just outside its bounds."""
    walls = []
    for axis in range(3):
        for inner, outer in ((low[axis], low[axis] - _WALL), (high[axis], high[axis] + _WALL)):
            least, greatest = [each - _WALL for each in low], [each + _WALL for each in high]
            least[axis], greatest[axis] = sorted((inner, outer))
            walls.append({"min": least, "max": greatest})
    return {"bounds": [low, high], "boxes": walls}


def hall(has_posts: bool = True) -> Table:
    """Return a world of 24 x 8 x 3.5 m."""
    return room([-3, -4, 0], [21, 4, 3.5]) | {"cylinders": _posts(3.5) if has_posts else []}


def grove() -> Table:
    """Return a world of trunks on flat ground, under an open sky."""
    return {"bounds": [[-4, -8, 0], [34, 8, 5]], "boxes": [_GROUND], "cylinders": _posts(6.0)}


def crossing(name: str, world: Table, sensor: Table, goal: float = 18.0, limit: float = 40.0, **tables: Table) -> Scene:
    """Return a flight of `goal` metres along x."""
    mission = {"start": [0, 0, 1.2], "goal": [goal, 0, 1.2], "time_limit": limit}
    return build_scene({"name": name, "world": world, "mission": mission, "sensors": [sensor], **tables})


def _posts(height: float) -> list[Table]:
    return [{"from": [x, y, 0], "to": [x, y, height], "radius": 0.25} for x, y in _POSTS]
