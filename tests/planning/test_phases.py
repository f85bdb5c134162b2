import re
from pathlib import Path

from flap_nlp.planning.phases import TRANSITIONS, Event

MANUAL = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_the_manual_draws_the_state_machine():
    drawn = {(start, event): end for start, end, event in re.findall(r"(\w+) --> (\w+): (\w+)", MANUAL)}
    anywhere = Event.NEW_GOAL, Event.CANCELLED
    table = {(phase.name, event.name): end.name for (phase, event), end in TRANSITIONS.items() if event not in anywhere}
    assert drawn == table | {("IDLE", "NEW_GOAL"): "FLYING"}
