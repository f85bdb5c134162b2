import pytest

from flap_nlp import Planner
from flap_nlp.simulation import flight as simulator


@pytest.fixture
def steer(monkeypatch):
    """Have a function called with the planner and the time, before each of a simulated flight's steps."""

    def install(act):
        class Steered(Planner):
            def step(self, time):
                act(self, time)
                return super().step(time)

        monkeypatch.setattr(simulator, "Planner", Steered)

    return install
