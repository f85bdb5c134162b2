"""Which frames are worlds and which is the vehicle, by the tf tree and the odometry. Names only break ties.

A frame is a world if it is named `map`, `world`, `odom` or `camera_init`, or is given as `--world-frame`. So is one in
which an `Odometry` topic gives its poses, and one that the vehicle hangs below in tf and moves in. A sensor on a tripod
looks like a world in tf too, and then a word such as `odom` or `map` in the name decides. If several vehicles move in
the world, `--body-frame` names one.
"""

from collections.abc import Callable, Sequence

from flap_nlp.io.recordings.conventions import BODY_NAMES, WORLD_NAMES, base_name, sounds_like_world
from flap_nlp.io.recordings.poses import FrameTree


class FrameRoles:
    """`odometry` holds the world's and the vehicle's frame of each source of it. `body` is the user's word."""

    def __init__(self, tree: FrameTree, odometry: Sequence[tuple[str, str]], body: str = "") -> None:
        self._tree, self._body = tree, body
        self._worlds = {world for world, _ in odometry if world}
        named = [frame for name in BODY_NAMES for frame in tree.frames() if base_name(frame) == name]
        self._bodies = [body] if body else list(dict.fromkeys([*named, *(child for _, child in odometry if child)]))

    def is_world(self, frame: str, note: Callable[[str], None]) -> bool:
        """Whether points in the frame were already moved out of their sensor's. A close call is noted."""
        tree = self._tree
        if not frame or frame in self._bodies:
            return False
        if base_name(frame) in WORLD_NAMES:
            return True
        bodies = [body for body in self._bodies if tree.connects(body, frame)]
        is_rigid = any(tree.anchor(body) == tree.anchor(frame) for body in bodies)
        if is_rigid and tree.moves(frame):
            return False
        if frame in self._worlds:
            return True
        if any(body in tree.ancestry(frame) for body in bodies):
            return False
        is_above_body = any(frame in tree.ancestry(body) for body in bodies)
        if is_above_body and not is_rigid:
            return True

        # Left: a sensor on a tripod or one that carries moving parts looks just as a world does.
        is_beside_world = any(tree.anchor(world) == tree.anchor(frame) for world in self._worlds)
        is_still = not tree.moves(frame) and not is_rigid and any(map(tree.moves, self._linked(frame)))
        could_be = is_above_body or is_beside_world or is_still or bool(self._moving_in(frame))
        if could_be and sounds_like_world(frame):
            return True
        if could_be or sounds_like_world(frame):
            note(
                f"The frame {frame!r} is taken as the sensor's own; if the points are already in a world of that "
                f"name, give --world-frame {frame}."
            )
        return False

    def vehicles_in(self, world: str) -> list[str]:
        """The frames in tf from which points in that world may have been seen. More than one is a tie."""
        tree = self._tree
        bodies = [body for body in self._bodies if body != world and tree.connects(body, world)]
        if self._body:
            return bodies
        bodies = [body for body in bodies if world in tree.ancestry(body)] or bodies
        if plain := [name for name in BODY_NAMES if name in bodies]:
            return plain[:1]
        moving = self._moving_in(world)
        # Below a correction such as map > odom lies another world, and then the vehicle.
        while len(moving) == 1 and sounds_like_world(moving[0]) and self._moving_in(moving[0]):
            moving = self._moving_in(moving[0])
        found = bodies or moving
        return list({tree.anchor(frame): frame for frame in reversed(found)}.values())  # rigid ones are one vehicle

    def body_of(self, sensor: str) -> str:
        """The vehicle's frame, for poses that do not name it; empty if tf gives none."""
        above = self._tree.ancestry(sensor)
        named = [frame for name in BODY_NAMES for frame in above if base_name(frame) == name]
        return next(iter(named), "")

    def _linked(self, frame: str) -> list[str]:
        return [other for other in self._tree.frames() if self._tree.connects(other, frame)]

    def _moving_in(self, frame: str) -> list[str]:
        """The frames that hang by a moving link from this one or, if it stands still, from one that is fixed to it."""
        tree = self._tree
        links = [tree.ancestry(other)[:2] for other in self._linked(frame) if tree.anchor(other) == other]
        return [
            link[0]
            for link in links
            if link[1:] and (link[1] == frame or (not tree.moves(frame) and not tree.moves(link[1])))
        ]
