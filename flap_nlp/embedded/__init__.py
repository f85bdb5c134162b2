"""The replanner in C: its export, and the planner that flies it for `fly --planner c`."""

from flap_nlp.embedded.export import export_planner

__all__ = ["export_planner"]
