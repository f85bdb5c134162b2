import pytest

from flap_nlp.planning.phases import TRANSITIONS, Event, Phase, StateMachine, Verdict


def test_every_phase_can_be_reached_and_leads_back_to_flying_with_no_new_goal():
    def reached_from(start, events):
        found = {start}
        for _ in Phase:
            found |= {end for (phase, event), end in TRANSITIONS.items() if phase in found and event in events}
        return found

    assert reached_from(Phase.IDLE, set(Event)) == set(Phase)
    for phase in set(Phase) - {Phase.IDLE}:
        assert Phase.FLYING in reached_from(phase, set(Event) - {Event.NEW_GOAL})


def test_only_a_new_goal_ends_idleness_and_every_phase_that_flies_can_hold():
    assert {event for (phase, event), end in TRANSITIONS.items() if phase is Phase.IDLE is not end} == {Event.NEW_GOAL}
    for phase in (Phase.FLYING, Phase.INSPECTING, Phase.WATCHING):
        assert TRANSITIONS[phase, Event.SENSES_LOST] is Phase.HOLDING


def test_an_event_that_a_phase_does_not_expect_changes_nothing():
    machine = StateMachine()
    with pytest.raises(KeyError):
        machine.note(Event.AT_GOAL, 1.0, Verdict("reached"))
    assert (machine.phase, machine.verdict, machine.since) == (Phase.IDLE, Verdict(), 0.0)
