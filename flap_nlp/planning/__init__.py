"""From the map to a checked trajectory. Begin with `planner.py`; docs/architecture.md has the way that data takes."""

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
