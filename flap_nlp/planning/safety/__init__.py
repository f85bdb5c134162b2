"""What decides whether a trajectory is flown. `gate.py` is the way in, and `check.py` the test that it applies."""
