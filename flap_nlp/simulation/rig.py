"""A vehicle's simulated sensors together, and the frames that are on their way from them to the planner."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

from flap_nlp.config.scene import Scene
from flap_nlp.scan import Scan
from flap_nlp.simulation.odometry import SAME_TIME, State, as_believed
from flap_nlp.simulation.sensors import SimulatedSensor
from flap_nlp.simulation.world import World, airframe_of
from flap_nlp.trajectory import Array


class SensorRig:
    def __init__(self, scene: Scene, world: World, seed: int, voxel: float) -> None:
        airframe = airframe_of(scene)
        self._sensors = [
            SimulatedSensor(each, index, seed, voxel, airframe) for index, each in enumerate(scene.sensors)
        ]
        self._world, self._numbers = world, count()
        self._last: dict[int, tuple[tuple[Array, Array], Scan]] = {}  # each sensor's frame, and the body's pose then
        self._on_the_way: list[tuple[float, int, Scan]] = []  # a heap, by arrival and then by order of taking

    def take(self, sensors: Iterable[int], truth: State, estimate: State) -> None:
        """These sensors each take a frame from the true pose, and label it with the estimated one."""
        for index in sensors:
            sensor = self._sensors[index]
            scan = as_believed(self._frame(sensor, truth), truth, estimate)
            heapq.heappush(self._on_the_way, (truth.time + sensor.delay(truth.time), next(self._numbers), scan))

    def _frame(self, sensor: SimulatedSensor, truth: State) -> Scan:
        """Return a sensor's frame with its true pose. While it is frozen, the readings are those of its last one."""
        pose, last = self._last.get(sensor.index, (None, None))
        scan = sensor.scan(self._world, truth.time, truth.position, truth.rotation, pose)
        if last is not None and sensor.sensor.frozen[0] <= truth.time < sensor.sensor.frozen[1]:
            scan = replace(scan, directions=last.directions, ranges=last.ranges)
        self._last[sensor.index] = (truth.position, truth.rotation), scan
        return scan

    def arrived(self, time: float) -> Iterator[Scan]:
        """The frames that have reached the planner since the last call. One may have overtaken another."""
        while self._on_the_way and self._on_the_way[0][0] <= time + SAME_TIME:
            yield heapq.heappop(self._on_the_way)[-1]
