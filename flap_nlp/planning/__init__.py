"""From the map to a checked trajectory.

Each stage takes a small typed value and returns one. Read them in this order:

- `planner.py` has the public calls, and turns scans and states into a `PlanningContext`.
- `mission/` turns steps into one goal at a time. `columns.py` flies a take-off or a landing.
- `tracking_error.py` and `station.py` choose between a restart and a hold, and `dynamic_obstacles.py` makes a forecast.
- `phases.py` is the state machine, and `navigator.py` does each phase's work.
- `search/` turns a goal into a route, `viewpoint/` a route into a leg, and `problem/` a leg into a problem.
- `strategy.py` is the protocol of what proposes plans. `flap.py` is ours, and `repairs.py` runs its solves.
- `recovery.py` is one ordered list of what to try after a setback.
- `safety/` checks each proposal, and its `gate.py` alone writes what is flown.
"""

from flap_nlp.planning.command import Command, Plan
from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.mission.outcomes import Progress, Result, StepResult
from flap_nlp.planning.planner import Planner
from flap_nlp.planning.search.route import Route
from flap_nlp.planning.strategy import Proposal, Strategy, Toolkit, Trigger

__all__ = [
    "Command",
    "Moment",
    "Plan",
    "Planner",
    "PlanningContext",
    "Progress",
    "Proposal",
    "Result",
    "Route",
    "StepResult",
    "Strategy",
    "Toolkit",
    "Trigger",
]

Moment = PlanningContext  # its name in earlier releases
