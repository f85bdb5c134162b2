import pytest


@pytest.fixture(autouse=True)
def patient_and_quick(monkeypatch, request):
    if request.path.name.startswith(("test_firmware", "test_rules")):
        return
    monkeypatch.setattr("flap_nlp.live.mavlink.autopilot.LISTEN_TIME", 0.0)
    monkeypatch.setattr("flap_nlp.live.mavlink.autopilot.UPKEEP_PERIOD", 0.02)
    monkeypatch.setattr("flap_nlp.live.mavlink.rates.WINDOW", 0.2)
    monkeypatch.setattr("flap_nlp.live.mavlink.rates.TRIES", 50)
    monkeypatch.setattr("flap_nlp.live.mavlink.fence.READING_PERIOD", 0.05)
    monkeypatch.setattr("flap_nlp.live.mavlink.fence.BUSY_SHARE", 1.0)
    monkeypatch.setattr("flap_nlp.live.mavlink.autopilot.SILENCE", 30.0)
    monkeypatch.setattr("flap_nlp.live.mavlink.registration.LEAST_PAIRS", 1)
    monkeypatch.setattr("flap_nlp.live.mavlink.link.PERIOD", 0.02)
    monkeypatch.setattr("flap_nlp.live.mavlink.wire.ASK_AGAIN", 0.1)
    monkeypatch.setattr("flap_nlp.live.mavlink.manoeuvres.SETTLING_TIME", 0.1)
