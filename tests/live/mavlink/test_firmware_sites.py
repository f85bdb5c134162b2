"""Flights with no GPS, and within a fence, each on a new simulator. Each skips unless its simulator is named."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
from mavlink_peer import wait_for
from pymavlink.dialects.v20 import common as mav
from real_autopilots import VARIABLES, flight, simulator

SCENE = Path(__file__).parents[2] / "data" / "stock-limits.toml"
START, GOAL, RADIUS = [0, 0, 1.2], [16, 0, 1.2], 0.3
ROWS, WATCHED_TIME = 50, 20  # of the witness's in a second, and s
HOLDING = {"ArduCopter": 4, "PX4": 0x3040000}  # Guided, and Hold
CIRCLE, CIRCLE_RADIUS = [6.5, 0.0], 1.0  # m, on the way


@pytest.mark.parametrize("ending", ["arrival", "SIGINT", "SIGKILL"])
@pytest.mark.parametrize("firmware", VARIABLES)
def test_with_no_gps_it_flies_and_is_left_hovering(firmware, ending, tmp_path):
    with (
        simulator(firmware, tmp_path, is_tuned=False, has_gps=False),
        flight(firmware, SCENE, tmp_path / "out", "--send-odometry") as (process, witness, first),
    ):
        if ending != "arrival":
            wait_for(lambda: np.linalg.norm(witness.rows[-1][1]) > 1.0, 120)
            process.send_signal(getattr(signal, ending))
        assert (process.wait(600) == 0) == (ending == "arrival")
        ended = len(witness.rows) + 5 * ROWS * (ending == "SIGKILL")  # when the relay has stopped it
        wait_for(lambda: len(witness.rows) > ended + WATCHED_TIME * ROWS, 120)
        places, _, _ = witness.track(first, START)
    strayed = np.linalg.norm(places[ended - first :] - places[ended - first], axis=1).max()
    print(f"{firmware}, {ending}: strayed {strayed:.2f} m in {WATCHED_TIME} s")
    assert witness.mode == HOLDING[firmware] and strayed < 1
    if ending == "arrival":
        print(json.loads((tmp_path / "out" / "summary.json").read_text())["tracking_error_m"])
        assert np.linalg.norm(places - GOAL, axis=1).min() < 0.3


@pytest.mark.parametrize("firmware", VARIABLES)
def test_it_goes_round_an_exclusion_circle_that_is_drawn_as_it_sets_out(firmware, tmp_path):
    with (
        simulator(firmware, tmp_path, is_tuned=firmware == "PX4"),
        flight(firmware, SCENE, tmp_path / "out") as (process, witness, first),
    ):
        circle = mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION, CIRCLE_RADIUS, 0, 0, 0, *witness.on_globe(first, *CIRCLE), 0
        witness.upload(mav.MAV_MISSION_TYPE_FENCE, [circle])
        witness.link.param_set_send(1, 1, b"FENCE_ENABLE", 1, mav.MAV_PARAM_TYPE_INT8)  # PX4's is on as it comes
        assert process.wait(600) == 0
        places, _, _ = witness.track(first, START)
    room = np.linalg.norm(places[:, :2] - CIRCLE, axis=1).min() - CIRCLE_RADIUS
    print(f"{firmware}: the centre kept {room:.2f} m from the circle")
    assert room > 0 and np.linalg.norm(places - GOAL, axis=1).min() < 0.3
    assert any(text.startswith("flap flying") for text in witness.texts)
