import numpy as np
import tomli
from devices import random_rays

from flap_nlp import Sensor, load_sensor
from flap_nlp.cli.main import main


def bench_recording(new_bag, frames):
    """A Mid-360 in a round room, whose mast hides the azimuths from 30 to 40 degrees."""
    bag, rng = new_bag("mcap"), np.random.default_rng(0)
    for frame in range(frames):
        rays = random_rays(rng, load_sensor("livox-mid-360"), 60_000)
        azimuths = np.degrees(np.arctan2(rays[:, 1], rays[:, 0]))
        bag.cloud(1 + frame, "livox_frame", 3 * rays[(azimuths < 30) | (azimuths > 40)])
    return str(bag.write())


def test_it_prints_a_key_for_the_sensors_table(new_bag, capsys):
    assert main(["mask", bench_recording(new_bag, 10), "--sensor", "livox-mid-360"]) == 0
    assert Sensor(**tomli.loads(capsys.readouterr().out)).blind_deg == ((30, 40, -7, 52),)


def test_too_short_a_recording_is_refused(new_bag, capsys):
    assert main(["mask", bench_recording(new_bag, 1), "--sensor", "livox-mid-360"]) == 2
    assert "record for longer" in capsys.readouterr().err
