"""The random sequences of `event_sequences.py`, with missions in place of goals, and pauses, zones and speeds too.

python tests/mission_sequences.py planner 0 1000     # seeds 0 to 999; or `runtime`
"""

from contextlib import suppress

import numpy as np
from event_sequences import STORM, TICK, Event, PlannerSequence, RuntimeSequence, main

from flap_nlp import InputError

FLOOR = ([-9, -9, -1], [19, 9, 0])
EXCUSES = ("column", "floor", "zone")  # in the reason of a step that may fail through no fault of the planner's


class WithMissions:
    """Each goal becomes a mission that ends there, or on the floor below."""

    def __init__(self, seed):
        super().__init__(seed)
        self.solids = [*self.pillars, FLOOR]
        for kind in self.rng.choice(["pause", "zone", "speed"], self.rng.integers(1, 4)):
            start = self.rng.uniform(0.3, STORM - 0.5)
            end = min(start + self.rng.uniform(0.1, 3), STORM)
            self.events.append(Event(str(kind), start, end, self.rng.normal(0, 0.6, 3)))
        self.missions, self.zone, self.paused_at = {}, None, None

    def set_goal(self, goal):
        if goal is self.goal or self.during("walking_goal"):
            return  # only plain goals are streamed
        rng, between = self.rng, np.array([1.0, self.rng.choice([-1.8, 1.8]), 1.5])
        keys = [{}, {"pass_radius": 0.5}, {"speed": 0.8, "look_at": [3, 0, 1]}, {"wait": 0.5, "yaw_deg": 90}]
        steps = [{"do": "take_off", "height": 0.4}] * (self.time < 0.3 and rng.random() < 0.4)
        steps += [{"do": "go", "to": between, **keys[rng.integers(4)]}, {"do": "go", "to": goal}]
        if rng.random() < 0.4:
            steps, goal = [*steps, {"do": "land"}], np.array([*goal[:2], self.vehicle.radius])
        try:
            number = self.product.start_mission(steps, rng.choice(["hold", "skip"]))
        except InputError as error:
            is_fair = "pilot" in str(error) or "zone" in str(error) or not self.is_map_true
            self.require(is_fair, f"a good mission is taken: {error}")
        else:
            self.missions[number] = between, len(self.history)
            self.goal, self.place, self.paused_at = goal, None, None

    def stop(self):
        super().stop()
        self.paused_at = None

    def give_orders(self, tick):
        super().give_orders(tick)
        for event in self.events:
            begins, ends = (moment <= self.time < moment + TICK for moment in (event.start, event.end))
            if event.kind == "pause" and begins:
                self.product.pause()
                self.paused_at = self.time
            if event.kind == "zone" and (begins or ends):
                self.zone = self.position[:2] + 2.5 * event.way[:2] if begins else None
                self.product.set_zones([{"centre": self.zone.tolist(), "radius": 0.5}] if begins else [])
            if event.kind == "speed" and (begins or ends):
                self.product.set_top_speed(0.3 + abs(event.way[0]) if begins else None)
            if (event.kind == "pause" and ends) or (self.time > STORM + 0.1 and tick % 100 == 0):
                with suppress(InputError):  # the pilot flies
                    self.product.resume()
                    self.paused_at = None
        if self.paused_at is not None and self.time > max(self.paused_at, self.upset_at) + 2.5 and self.seed % 5:
            speed = np.linalg.norm(self.setpoint[1, :3])
            is_excused = any(words in self.words() for words in ("going back", "best effort"))
            self.require(speed == 0 or self.vehicle.max_jerk or is_excused, "a vehicle that is paused rests")

    def is_finished(self):
        results = self.product.results
        numbers = [result.id for result in results]
        self.require(len(set(numbers)) == len(numbers), "no order has two results")
        if self.product.progress is not None:
            return False
        self.require(sorted(numbers) == list(range(1, len(numbers) + 1)), "every order has a result")
        for result in results:
            if result.outcome == "reached" and result.id in self.missions and self.is_map_true:
                between, first = self.missions[result.id]
                nearest = min(np.linalg.norm(then[0] - between) for then in self.history[first:])
                self.require(nearest < 0.7 + self.tracking_error or self.upset_at > 0, "`reached` visited each step")
        last = next((result for result in reversed(results) if result.outcome != "refused"), None)
        if last is not None and last.outcome == "failed":
            self.require(not self.words().startswith("reached"), "a mission that failed is not `reached`")
            if any(excuse in last.reason for excuse in EXCUSES):
                return True
        return super().is_finished()


class PlannerMissions(WithMissions, PlannerSequence):
    def judge(self, last, command, now):
        super().judge(last, command, now)
        if self.zone is not None and command.is_verified and command.trajectory.end_time > now + 0.1:
            places = command.trajectory.sample(np.linspace(now + 0.05, command.trajectory.end_time, 60), 0)[:, 0, :2]
            room = np.linalg.norm(places - self.zone, axis=1) - 0.5
            self.require(room.min() > min(room[0], self.vehicle.radius) - 0.02, "it keeps out of a zone")


class RuntimeMissions(WithMissions, RuntimeSequence):
    keeps_goal = True


SEQUENCES = {"planner": PlannerMissions, "runtime": RuntimeMissions}

if __name__ == "__main__":
    main(SEQUENCES)
