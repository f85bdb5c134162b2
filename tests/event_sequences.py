"""Seeded random sequences of events against `Planner` and `Runtime`, judged by what the manual promises.

    python tests/event_sequences.py planner 0 1000     # seeds 0 to 999; or `runtime`

The vehicle is a point mass under a PD controller, in a room with two pillars. Events begin at random and overlap. Then
all is calm, and the flight must settle. Nothing here uses the simulator, or any check of the product's.
"""

import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from devices import cast, random_rays
from scipy.spatial.transform import Rotation

from flap_nlp import InputError, Mover, Planner, Scan, Sensor, Settings, load_vehicle
from flap_nlp.live.runtime import Frame, Rays, Runtime, Setup
from flap_nlp.solvers import make_solver

TICK, STORM, CALM = 0.01, 7.0, 45.0  # s
BOUNDS, START = np.array([[-2.0, -3, 0], [7, 3, 3]]), np.array([0, 0, 1.5])
SIGHT, KNOWN = 3.0, 1.0  # m
SENSOR = Sensor(vertical_fov_deg=(-90, 90), horizontal_fov_deg=(-180, 180), range=(0.1, SIGHT), rate_hz=10)
LEASH = 0.8  # m
WILD = [np.nan, np.inf, -np.inf, 1e300, -1e18, 1.8e9, 1e4, 60.0, 20.0, 5.0, 5e-324]
LASTING = ("pilot", "drag", "push", "no_odometry", "no_scans", "late_odometry", "repeat_goal", "walking_goal", "hold")
SUDDEN = ("goal", "goal", "stop", "jump", "wild_state", "wild_state", "wild_goal", "old_state")
solver = cache(make_solver)


class Broken(AssertionError):
    """A promise was not kept."""


@dataclass
class Event:
    kind: str
    start: float  # s
    end: float
    way: np.ndarray  # a random vector of about unit length


class Sequence:
    """The world, the vehicle and the events. A subclass connects them to the product."""

    def __init__(self, seed):
        self.seed, self.rng = seed, (rng := np.random.default_rng(seed))
        self.vehicle = load_vehicle(rng.choice(["standard", "px4", "arducopter"]))
        self.vehicle = self.vehicle.model_copy(update={"max_speed": rng.choice([1.0, 3.0])})
        self.tracking_error = float(rng.choice([0.05, 0.1, 0.3]))
        self.settings = Settings(tracking_error=self.tracking_error, map_memory=16.0)
        self.pillars = [([x, y, 0], [x + 0.4, y + 0.4, 3]) for x, y in rng.uniform([2, -0.8], [3.2, 0.4], (2, 2))]
        self.solids = self.pillars
        self.clock = float(rng.choice([0.0, 1.8e9]))
        self.odometry_ticks = int(rng.choice([2, 5, 10]))
        self.has_twist = rng.random() < 0.5
        kinds = [*rng.choice(LASTING, rng.integers(1, 5)), *rng.choice(SUDDEN, rng.integers(1, 7))]
        self.events = [self.event(str(kind)) for kind in kinds]
        self.position, self.velocity, self.yaw = START.copy(), np.zeros(3), 0.0
        self.shift = np.zeros(3)  # of the odometry from the truth
        self.setpoint = np.array([[*START, 0], [0] * 4, [0] * 4], float)
        self.goal, self.time = None, 0.0
        self.history, self.eyes = [], []
        self.upset_at = -np.inf  # s, when the vehicle last may not have been where the product could know it to be
        self.is_map_true = True

    def event(self, kind):
        start = self.rng.uniform(0.3, STORM - 0.5)
        end = min(start + self.rng.uniform(0.1, 3.0), STORM) if kind in LASTING else start + TICK
        return Event(kind, start, end, self.rng.normal(0, 0.6, 3) * [1, 1, 0.4])

    def during(self, kind):
        return next((each for each in self.events if each.kind == kind and each.start <= self.time < each.end), None)

    def require(self, holds, promise):
        if not holds:
            events = ", ".join(
                f"{e.kind} {e.start:.2f}-{e.end:.2f}" for e in sorted(self.events, key=lambda e: e.start)
            )
            raise Broken(f"seed {self.seed} at {self.time:.2f} s: {promise} [{self.words()}] after {events}")

    def random_goal(self):
        return self.rng.uniform([4.8, -2, 1], [6, 2, 2]) - [6 * (self.rng.random() < 0.3), 0, 0]

    def room(self, places):
        """Metres to the nearest pillar."""
        return min(np.linalg.norm(places - np.clip(places, *box), axis=-1).min() for box in self.pillars)

    def recent_speed(self):
        return max([np.linalg.norm(self.velocity), *(speed for *_, speed in self.history[-300:])])

    def run(self):
        for tick in range(round((STORM + CALM) / TICK)):
            self.time = tick * TICK
            self.history.append((self.position + self.shift, self.velocity, self.yaw, np.linalg.norm(self.velocity)))
            self.give_orders(tick)
            self.sense(tick)
            self.think(tick)
            self.move()
            if self.time > STORM + 2 and tick % 10 == 0 and self.has_settled():
                return
        self.require(False, "it settles once all is calm")

    def give_orders(self, tick):
        if self.during("goal") or (tick == 20 and self.seed % 4):
            self.set_goal(self.random_goal())
        if self.goal is not None and self.during("repeat_goal") and tick % 7 == 0:
            self.set_goal(self.goal)
        if self.goal is not None and (event := self.during("walking_goal")) and tick % 10 == 0:
            self.set_goal(np.clip(self.goal + 0.02 * event.way, BOUNDS[0] + 0.8, BOUNDS[1] - 0.8))
        if self.during("stop"):
            self.stop()
        if self.during("wild_goal"):
            with suppress(InputError):
                self.product.set_goal([self.rng.choice(WILD[:-2]), 0, 1])
                self.require(False, "a wild goal is refused")

    def sense(self, tick):
        if event := self.during("jump"):
            self.shift = self.shift + event.way * self.rng.choice([0.2, 1.0, 8.0])
            self.history[-1] = (self.position + self.shift, *self.history[-1][1:])
            self.upset_at, self.is_map_true = self.time, False
        delay = 25 if self.during("late_odometry") else 0
        if self.during("no_odometry") or delay:
            self.upset_at = self.time
        if tick % self.odometry_ticks == 0 and tick >= delay and not self.during("no_odometry"):
            self.report(self.time - delay * TICK, *self.history[tick - delay][:3])
        if self.during("old_state"):
            age = int(self.rng.integers(min(tick, 20), tick + 1))
            self.report(self.time - age * TICK, *self.history[tick - age][:3])
        if self.during("wild_state"):
            self.report_wildly()
        if tick % 10 == 0 and not self.during("no_scans"):
            rays = random_rays(self.rng, SENSOR, 3000)
            ranges = cast(self.position, Rotation.from_euler("z", self.yaw).apply(rays), self.solids)
            self.add_scan(rays, np.minimum(ranges, 50.0))
            self.eyes.append(self.position)

    def report_wildly(self):
        """One field of one message is wild, between messages that are true."""
        time, position, velocity = self.time, self.position + self.shift, self.velocity.copy()
        field, value = self.rng.integers(4), self.rng.choice(WILD)
        if field == 0:
            time += value
        elif field == 1:
            position = position + np.array([value, 0, 0])
            self.upset_at = self.time
        elif field == 2:
            velocity[self.rng.integers(3)] += value
        else:
            position = position[:2]
        with suppress(InputError):
            self.report(time, position, velocity, self.yaw)

    def move(self):
        if event := self.during("pilot") or self.during("drag"):
            speed = 1.5 if event.kind == "pilot" else 1.0
            wanted = speed * event.way * (self.time < event.end - 0.3 * (self.seed % 2))
            ahead = self.position + 0.4 * wanted + 0.3 * self.velocity
            is_free = self.room(ahead) > 0.8 and (ahead > BOUNDS[0] + 0.7).all() and (ahead < BOUNDS[1] - 0.7).all()
            acceleration = 6 * (wanted * is_free - self.velocity)
            self.yaw += event.way[0] * TICK
            self.is_map_true &= event.kind == "pilot" or not self.during("no_odometry")  # it looks like a jump
            self.upset_at = self.time
        else:
            pose, velocity, acceleration = self.setpoint
            acceleration = acceleration[:3] + 4 * (velocity[:3] - self.velocity)
            if not self.during("no_odometry"):
                acceleration += 6 * np.clip(pose[:3] - self.position - self.shift, -1, 1)
            if event := self.during("push"):
                acceleration += 1.5 * event.way
                self.upset_at = self.time
            self.yaw += (velocity[3] + 5 * np.angle(np.exp(1j * (pose[3] - self.yaw)))) * TICK
        self.velocity = self.velocity + acceleration * TICK
        self.position = self.position + self.velocity * TICK

    def judge_motion(self, states):
        """Of (n, 3, 4) set-points, whatever has happened."""
        vehicle = self.vehicle
        self.require(np.isfinite(states).all(), "set-points are finite")
        speed, acceleration = np.linalg.norm(states[:, 1:3, :3], axis=2).max(axis=0)
        self.require(
            speed <= max(1.02 * vehicle.max_speed, self.recent_speed() + 1.6), f"speed is bounded: {speed:.1f}"
        )
        most = 1.02 * (vehicle.max_acceleration or 15.0)
        self.require(acceleration <= most, f"acceleration is bounded: {acceleration:.1f}")

    def judge_nearness(self, place):
        """A set-point is near the vehicle, unless odometry has had no time to say where that is."""
        distance = np.linalg.norm(place - self.position - self.shift)
        if self.time > self.upset_at + 1.5:
            self.require(distance < LEASH + 0.3, f"the set-point is near the vehicle: {distance:.1f} m")

    def has_settled(self):
        if np.linalg.norm(self.velocity) > 0.02 or self.setpoint[1].any():
            self.still_since = self.time
            return False
        return self.time > getattr(self, "still_since", 0) + 1.5 and self.is_finished()


class PlannerSequence(Sequence):
    def __init__(self, seed):
        super().__init__(seed)
        self.product = Planner(
            self.vehicle, [SENSOR], BOUNDS, START, known_radius=KNOWN, settings=self.settings, solver=solver()
        )
        self.command, self.was_piloted, self.disturbed_at = None, False, -np.inf
        self.place = START  # that a vehicle with no goal should keep; None while that is not known

    def words(self):
        return self.command and f"{self.command.status}: {self.command.reason}"

    def set_goal(self, goal):
        self.goal, self.place = goal, None
        self.product.set_goal(goal)

    def stop(self):
        self.goal = None
        self.product.cancel()

    def report(self, time, position, velocity, yaw):
        self.product.observe(self.clock + time, position, velocity, yaw)

    def add_scan(self, rays, ranges):
        turn = Rotation.from_euler("z", self.yaw).as_matrix()
        self.product.add_scan(Scan(self.clock + self.time, self.position + self.shift, turn, rays, ranges))

    def think(self, tick):
        now, is_piloted = self.clock + self.time, bool(self.during("pilot"))
        if self.was_piloted and not is_piloted:
            self.product.restart(now, self.position + self.shift, self.velocity, self.yaw)
        self.was_piloted = is_piloted
        if is_piloted or self.during("jump"):
            self.place = None
        if tick % 5 == 0:
            self.product.hold("told to" if is_piloted or self.during("hold") else "")
            if self.seed % 5 == 0 and self.time < STORM:
                walker = Mover([6 - self.time, self.seed % 3 - 1, 1], [-1, 0, 0], 0.25, 1.8)
                self.product.observe_movers(now, [walker])
            last, self.command = self.command, self.product.step(now)
            self.judge(last, self.command, now)
            if last is not None and self.time < STORM and self.rng.random() < 0.02 and self.runs_on(last, now):
                self.product.withdraw()
                self.command = last
        self.setpoint = self.command.trajectory.sample(now, 2)
        self.setpoint[1:] *= now < self.command.trajectory.end_time

    def runs_on(self, last, now):
        return np.abs(self.command.trajectory.sample(now, 2) - last.trajectory.sample(now, 2)).max() < 1e-3

    def judge(self, last, command, now):
        trajectory, vehicle = command.trajectory, self.vehicle
        states = trajectory.sample(np.linspace(now, max(trajectory.end_time, now), 60), 2)
        places = states[:, 0, :3]
        self.require(np.abs(states[-1, 1:]).max() < 1e-3, "a command ends at rest")
        self.judge_motion(states)
        self.judge_nearness(places[0])
        self.require(command.is_verified == ("best effort" not in command.reason), "a best effort says so")
        if last is not None and not self.runs_on(last, now):
            error = min(np.linalg.norm(places[0] - then[0]) for then in self.history[-40:])
            error = min(error, np.linalg.norm(places[0] - last.trajectory.sample(now)[0, :3]))
            self.require(error < 0.6, f"a command leaps only to the vehicle: {error:.1f} m from it")
        reach = np.linalg.norm(places - places[0], axis=1).max()
        if not command.is_verified and "something that moves" not in command.reason:
            speed = np.linalg.norm(states[:, 1, :3], axis=1).max()
            braking = speed * (1.2 + speed / (vehicle.max_acceleration or 4.0)) + 0.05
            self.require(reach <= braking, f"a best effort only brakes: {reach:.1f} m from {speed:.1f} m/s")
        if command.is_verified and reach > 0:
            spare = np.minimum(places - BOUNDS[0], BOUNDS[1] - places)
            self.require((spare >= np.minimum(spare[0], vehicle.radius) - 0.02).all(), "it keeps within the bounds")
        if command.is_verified and reach > 0 and self.is_map_true:
            self.require(self.room(places) >= min(vehicle.radius, self.room(places[0])) - 0.06, "it meets no pillar")
            end, trail = places[-1], np.array([then[0] for then in self.history[::3]])
            is_seen = np.linalg.norm(np.reshape(self.eyes, (-1, 3)) - end, axis=1).min(initial=np.inf) < SIGHT
            is_seen |= np.linalg.norm(end - START) < KNOWN or np.linalg.norm(trail - end, axis=1).min() < 0.3
            self.require(is_seen, "it ends in space that has been seen")

    def is_finished(self):
        status, reason, place = self.command.status, self.command.reason, self.position + self.shift
        if self.goal is None:
            is_back = self.place is None or np.linalg.norm(place - self.place) < 0.2 + self.tracking_error
            return is_back or "cannot go back" in reason
        if status == "reached":
            self.require(np.linalg.norm(place - self.goal) < 0.3 + 2 * self.tracking_error, "`reached` is true")
        was_moved = any(each.kind in ("drag", "push", "pilot", "no_odometry") for each in self.events)
        is_cornered = was_moved and self.room(self.position) < self.vehicle.radius + self.tracking_error
        return status == "reached" or (status != "flying" and bool(reason) and (is_cornered or not self.is_map_true))


class RuntimeSequence(Sequence):
    keeps_goal = False  # through a take-over

    def __init__(self, seed):
        super().__init__(seed)
        self.accepts = seed % 3 > 0
        setup = Setup(
            bounds=BOUNDS.tolist(),
            vehicle=self.vehicle,
            sensors=[SENSOR],
            settings=self.settings,
            accept_piloted_goals=self.accepts,
        )
        self.product = Runtime(setup, lambda: self.clock + self.time, lock_step=True)
        self.product.add_sink(self.take)
        self.is_piloted, self.sent_at = False, 0.0
        self.goalless_since, self.reach = 0.0, 0.0  # s, and m that the set-point has covered since it should rest

    def words(self):
        return str(self.product.status)

    def set_goal(self, goal):
        try:
            self.product.set_goal(goal)
        except InputError as error:
            self.require("pilot" in str(error) or not self.is_map_true, f"a good goal is taken: {error}")
        else:
            self.require(self.accepts or not self.is_piloted, "a goal is refused while the pilot flies")
            self.goal = goal

    def stop(self):
        self.goal, self.goalless_since = None, self.time
        self.product.stop("told to")

    def report(self, time, position, velocity, yaw):
        attitude = [0, 0, np.sin(yaw / 2), np.cos(yaw / 2)]
        self.product.add_odometry(self.clock + time, position, attitude, velocity if self.has_twist else None)

    def report_wildly(self):
        """The runtime follows each jump of the position at once, since the controller steers by the same odometry."""
        upset_at = self.upset_at
        super().report_wildly()
        self.is_map_true &= upset_at == self.upset_at

    def add_scan(self, rays, ranges):
        self.product.add_frame(Frame(self.clock + self.time, Rays(rays, ranges)))

    def take(self, setpoint):
        self.sent_at = self.time
        yaw = self.setpoint[0, 3] + np.angle(np.exp(1j * (setpoint.yaw - self.setpoint[0, 3])))
        rows = [*setpoint.position, yaw], [*setpoint.velocity, setpoint.yaw_rate], [*setpoint.acceleration, 0]
        self.setpoint = np.array(rows)

    def think(self, tick):
        is_piloted = bool(self.during("pilot"))
        if is_piloted and not (self.is_piloted or self.keeps_goal):
            self.goal = None
        if self.is_piloted:
            self.goalless_since = self.time
        self.is_piloted = is_piloted
        self.product.set_piloted(is_piloted)
        self.product.tick()
        if self.sent_at < self.time:  # the autopilot holds its place
            self.require(self.time < self.upset_at + 0.2, "set-points come while odometry does")
            self.setpoint = np.array([[*self.position + self.shift, self.yaw], [0] * 4, [0] * 4])
        self.judge()

    def judge(self):
        status, speed = self.product.status, np.linalg.norm(self.setpoint[1, :3])
        self.judge_motion(self.setpoint[None])
        self.judge_nearness(self.setpoint[0, :3])
        self.require("planning failed" not in status.reason, "the planner raises nothing")
        self.require("monitor refused a command" not in status.reason, "the monitor passes a sound planner")
        self.require(not (self.is_piloted and speed), "the set-point rests while the pilot flies")
        is_waiting = self.is_piloted and self.goal is not None and not self.keeps_goal
        if is_waiting and self.is_map_true and "came back" not in status.reason:
            self.require("will be flown" in status.reason, "a goal that waits for the pilot is announced")
        is_undisturbed = self.time > max(self.goalless_since, self.upset_at) + 6.0
        if self.goal is None and is_undisturbed and speed:
            self.require("going back" in status.reason, "a vehicle with no goal stays where it is")
        if self.upset_at < 0:
            self.require(self.room(self.position) > self.vehicle.radius - 0.05, "it meets no pillar")

    def is_finished(self):
        word, reason = self.product.status
        if self.goal is None:
            self.require(word == "waiting", "a goal that was dropped is not flown")
            return True
        word = "reached" if word == "waiting" and reason.startswith("order") else word  # a goal was refused since
        if word == "reached" and self.is_map_true:
            error = np.linalg.norm(self.position - self.goal)
            self.require(error < 0.3 + 2 * self.tracking_error, "`reached` is true")
        is_grounded = word == "waiting" and "send a goal" in reason and self.upset_at >= 0
        is_cornered = self.upset_at >= 0 and self.room(self.position) < self.vehicle.radius + self.tracking_error
        has_verdict = word in ("stuck", "unreachable") and (is_cornered or not self.is_map_true)
        return word == "reached" or is_grounded or has_verdict


SEQUENCES = {"planner": PlannerSequence, "runtime": RuntimeSequence}


def main(sequences):
    broken, seeds = 0, range(int(sys.argv[2]), int(sys.argv[3]))
    for seed in seeds:
        try:
            sequences[sys.argv[1]](seed).run()
        except Broken as error:
            broken += 1
            print(error, flush=True)
    print(f"{len(seeds) - broken} of {len(seeds)} sequences keep every promise")
    sys.exit(bool(broken))


if __name__ == "__main__":
    main(SEQUENCES)
