"""The true motion of the vehicle in an autopilot's own simulator, which is also the proof that it is one."""

import math
import queue
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from flap_nlp.errors import InputError
from flap_nlp.io.frames import rotation_matrix
from flap_nlp.io.geodesy import Place
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.mavlink import Autopilot
from flap_nlp.live.mavlink.manoeuvres import READY_TIME
from flap_nlp.live.mavlink.relay import CAPTURE_AFTER, true_pose
from flap_nlp.live.mavlink.telemetry import FLIP, POSE_RATE, quaternion_up
from flap_nlp.live.mavlink.wire import Message
from flap_nlp.simulation.odometry import State

TRUTH_RATE = 50.0  # Hz
PROOF_TIME = 3.0  # s in which a simulator must show itself


class Truth:
    """`states` fills with them, on the autopilot's clock, in metres north, west and up from the first."""

    def __init__(self, autopilot: Autopilot) -> None:
        self.states: queue.SimpleQueue[State] = queue.SimpleQueue()
        self._telemetry, self._name = autopilot.telemetry, autopilot.firmware.truth
        self._origin: Place | None = None
        self._autopilot, wire = autopilot, autopilot.wire
        if not (wire.ask_for(self._name, TRUTH_RATE) and wire.wait(lambda: self._name in wire.latest, PROOF_TIME)):
            raise InputError(
                f"{wire.url}: this {autopilot.firmware.name} sends no {self._name}, so it may be a real vehicle. "
                "`fly` arms and takes off, and so flies only simulators"
            )
        autopilot.rates.wanted[self._name] = TRUTH_RATE
        wire.listeners.append(self._take)

    def capture_motion(self) -> None:
        """Have the relay give the autopilot its true pose and an origin, as a motion capture system would.

        That goes on after this program has ended, for as long as the vehicle is armed: it has nothing else to fly by.
        """
        autopilot, fix = self._autopilot, self._telemetry.fix

        def true_place() -> Place:
            return Place(*true_pose(self._name, autopilot.wire.latest[self._name])[0])

        autopilot.wire.wait(lambda: any(true_place()), READY_TIME)  # ArduCopter's is zero while it starts
        start = FLIP * fix.position if autopilot.is_armed and fix is not None else np.zeros(3)
        autopilot.wire.order("capture", self._name, start.tolist())
        autopilot.offered_origin = true_place()
        autopilot.offers_origin = True

    @contextmanager
    def withheld(self) -> Iterator[None]:
        """Meanwhile the autopilot gets no pose but what the link sends, as on a vehicle."""
        self._autopilot.wire.order("capture after", math.inf)
        try:
            yield
        finally:
            self._autopilot.wire.order("capture after", CAPTURE_AFTER)

    def _take(self, m: Message) -> None:
        if m.name != self._name or (fix := self._telemetry.fix) is None:
            return
        (latitude, longitude, altitude), turn = true_pose(m.name, m)
        velocity = (m.vn, m.ve, m.vd) if m.name == "SIM_STATE" else (m.vx / 100, m.vy / 100, m.vz / 100)
        self._origin = origin = self._origin or Place(latitude, longitude, altitude)
        east, north = origin.east_north(latitude, longitude, self._autopilot.firmware.earth_radius)
        position = np.array([north, -east, altitude - origin.altitude])
        # The message has no stamp, but it was sent between the last pose and the next.
        time = min(max(self._telemetry.time_at(m.arrival), fix.time), fix.time + 1 / POSE_RATE)
        self.states.put(State(time, position, rotation_matrix(quaternion_up(turn)), FLIP * velocity))


def placing(state: State, position: Sequence[float], yaw: float) -> Alignment:
    """The simulator's frame in one where that state has this pose."""
    turned = Alignment(np.zeros(3), yaw - state.yaw)
    return turned._replace(offset=np.asarray(position) - turned.turn(state.position))
