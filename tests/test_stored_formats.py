"""Files as a release wrote them. They are never made anew: every later release must open them."""

from pathlib import Path

import numpy as np
import pytest

from flap_nlp import load_scene
from flap_nlp.io.trajectories import load_trajectory
from flap_nlp.mapping import FREE, OCCUPIED, UNKNOWN, OccupancyMap

STORED = Path(__file__).parent / "data" / "format-1"


@pytest.mark.parametrize("folder", ["format-1", "format-2"])
def test_a_map(folder):
    occupancy = OccupancyMap.load(STORED.parent / folder / "map.npz")
    assert np.allclose(sorted(occupancy.cells(OCCUPIED).tolist()), [[0.05, 1.05, 0.05], [2.05, 0.05, 0.05]])
    assert occupancy.state_at([[0.05, 0.05, 2.5], [1, 1, 1]]).tolist() == [FREE, UNKNOWN]


def test_a_trajectory():
    trajectory = load_trajectory(STORED / "trajectory.json")
    assert np.array_equal(trajectory.coefficients, np.arange(48.0).reshape(2, 6, 4) / 7)
    assert trajectory.knot_times.tolist() == [3, 3.5, 4.75]


def test_a_scene():
    scene = load_scene(STORED / "scene.toml")
    assert (len(scene.world.boxes), scene.mission.goal, scene.sensors[1].rpy_deg) == (3, (10.5, 3.5, 0.8), (0, 90, 0))
