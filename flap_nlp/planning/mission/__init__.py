"""Missions: the executive that turns their steps into goals, above the planner and its safety gate."""
