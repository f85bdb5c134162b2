"""Plug in a planner of your own: hop along the route as far as is seen, and stop. The commands read this file too:

flap-nlp fly umaze-lidar --planner examples/06_your_own_strategy.py
"""

from flap_nlp.planning import Plan, PlanningContext, Proposal, Route, Toolkit, Trigger

LEAST_HOP = 0.05  # m


class StopAndGo:
    """The planner keeps the map, finds the route, and flies only what passes its safety check."""

    def __init__(self, toolkit: Toolkit) -> None:
        self.toolkit = toolkit

    def trigger(self, now: PlanningContext, following: Proposal, since: float) -> Trigger | None:
        """Never in mid-hop. The planner asks for a plan by itself once the vehicle rests."""
        return None

    def plan(self, now: PlanningContext, route: Route, following: Proposal | None) -> Proposal | None:
        if not now.is_resting:
            return None
        next_corner = next((along for along in route.path.along if along > LEAST_HOP), route.path.length)
        place = route.path.at(min(next_corner, self.toolkit.seen_length(now, route)))
        yaw = now.state.yaw if route.goal.yaw is None else route.goal.yaw
        return Proposal(Plan(self.toolkit.hop(now, place, yaw)))


STRATEGY = StopAndGo


if __name__ == "__main__":
    from flap_nlp import fly, load_scene

    scene = load_scene("umaze-lidar")
    for flight in (fly(scene), fly(scene, planner="stop-and-go", strategy=StopAndGo)):
        print(f"{flight.planner}: {flight.status} in {flight.trajectory.duration:.1f} s")
