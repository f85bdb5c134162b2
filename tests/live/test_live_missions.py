"""Missions in a `Runtime`: the pilot, an autopilot's errands, refusals, zones, the saved map and the record."""

import json

import numpy as np
import pytest
from bench_rig import GOAL, SETUP, START, Rig
from scipy.spatial.transform import Rotation

from flap_nlp import InputError
from flap_nlp.cli.main import main
from flap_nlp.live.record.recorder import Recorder

THERE, HOME, LAND = {"do": "go", "to": GOAL.tolist()}, {"do": "home"}, {"do": "land"}
PAD = np.array([0, 0, 0.21])


def outcomes(rig):
    return [result[:2] for result in rig.runtime.results]


def under_way(*steps, setup=SETUP, **keys):
    rig = Rig(setup)
    rig.run(0.3)
    rig.runtime.start_mission(steps, **keys)
    rig.run(1.2)
    return rig


def test_a_take_over_pauses_a_mission_and_only_the_user_resumes_it():
    rig = under_way(THERE, HOME)
    rig.runtime.set_piloted(True)
    rig.run(0.5)
    rig.runtime.set_piloted(False)
    rig.run(0.2)
    place = rig.position
    rig.run(1)
    assert rig.statuses[-1].startswith("waiting: paused, as the pilot") and np.allclose(rig.position, place, atol=0.01)
    rig.runtime.resume()
    rig.run_until("reached", 30)
    assert np.linalg.norm(rig.position - START) < 0.2 and max(place[0] for place in rig.track) > 5.8
    assert outcomes(rig) == [(1, "reached")] and sum(each.startswith("reached") for each in rig.statuses) == 1


def test_after_a_refused_goal_the_status_is_not_reached():
    rig = Rig().set_out()
    rig.runtime.has_remote_orders = True
    with pytest.raises(InputError):
        rig.runtime.set_goal([60, 0, 1])
    rig.run_until("waiting: order 2 was refused: the goal [60")
    assert outcomes(rig) == [(2, "refused"), (1, "reached")]
    assert not any(each.startswith("reached") for each in rig.statuses)


def test_a_jump_in_odometry_fails_a_mission_and_nothing_flies_it_home():
    settings = SETUP.settings.model_copy(update={"battery_reserve": 0.2})
    rig = under_way(THERE, setup=SETUP.model_copy(update={"settings": settings}), on_failure="home")
    rig.shift = np.array([0, 1.0, 0])
    rig.run(0.1)
    rig.runtime.add_battery(0.1)
    rig.assert_stops("jumped")
    assert outcomes(rig) == [(1, "failed")] and rig.runtime.progress is None


def test_a_silent_sensor_fails_a_step_and_home_is_flown_blind_if_that_is_allowed():
    settings = SETUP.settings.model_copy(update={"blind_home": True, "patience": 2.0})
    rig = under_way(THERE, setup=SETUP.model_copy(update={"settings": settings}), on_failure="home")
    rig.has_frames = False
    while len(rig.runtime.results) < 2 and rig.ticks < 1500:
        rig.tick()
    assert outcomes(rig) == [(1, "failed"), (2, "reached")] and "silent" in rig.runtime.results[0].reason
    assert np.linalg.norm(rig.position - START) < 0.2
    rig.assert_safe()


def test_steps_and_zones_are_in_the_odometrys_frame_after_a_reset():
    rig = Rig()
    rig.run(0.3)
    rig.turn, rig.shift = Rotation.from_euler("z", 0.5), np.array([3.0, 1, 0.5])
    rig.runtime.reset_estimate(rig.believed(rig.position) - rig.position, 0.5)
    rig.run(0.2)
    rig.runtime.set_zones([{"centre": rig.believed([1.5, -0.5, 0])[:2].tolist(), "radius": 0.9}])
    rig.runtime.start_mission([{"do": "go", "to": rig.believed(GOAL), "yaw_deg": 90}])
    rig.assert_arrives()
    assert np.linalg.norm(np.array(rig.track)[:, :2] - [1.5, -0.5], axis=1).min() > 1.1
    assert rig.setpoints[-1].yaw == pytest.approx(np.pi / 2, abs=0.03)


class Standing(Rig):
    """On an autopilot that leaves the ground and comes down by itself, at 1 m/s."""

    def __init__(self):
        super().__init__()
        self.position, self.errands = PAD.copy(), []

    def tick(self):
        is_landed = self.position[2] <= PAD[2]
        errand = self.runtime.errand(is_landed)
        self.obeys = errand is None and not is_landed
        self.runtime.set_piloted(not self.obeys)
        if errand is not None:
            self.errands += [(errand.do, self.position[2])] * (errand.do not in dict(self.errands))
            end = PAD[2] + errand.height
            self.position = self.position + np.array([0, 0, np.clip(end - self.position[2], -0.01, 0.01)])
            if abs(self.position[2] - end) < 1e-9:
                self.position[2] = end
                self.runtime.end_errand(errand)
        super().tick()


def test_an_autopilot_begins_the_take_off_and_ends_the_landing():
    rig = Standing()
    rig.run(0.3)
    rig.runtime.start_mission([{"do": "take_off", "height": 1.4}, {"do": "go", "to": [2, 1.5, 1.5]}, HOME, LAND])
    while not rig.runtime.results and rig.ticks < 3000:
        rig.tick()
    assert outcomes(rig) == [(1, "reached")] and np.allclose(rig.position, PAD, atol=0.02)
    assert rig.errands == [("take_off", PAD[2]), ("land", pytest.approx(PAD[2] + 0.35, abs=0.02))]


def test_no_lift_off_is_asked_for_where_the_column_is_closed():
    rig = Standing()
    rig.run(0.3)
    rig.runtime.start_mission([{"do": "take_off", "height": 2.7}])
    rig.run(1.5)
    assert outcomes(rig) == [(1, "failed")] and not rig.errands


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    rig, path = Rig().set_out(), tmp_path_factory.mktemp("map") / "map.npz"
    too_soon = rig.runtime.save_map(path)
    rig.assert_arrives()
    assert "only at rest" in str(too_soon.exception(0)) and not path.exists()
    (other := path.with_name("notes.npz")).write_text("mine")
    saves = [rig.runtime.save_map(each) for each in (path, other)]
    rig.run(0.1)
    assert saves[0].result(0) is None and "is not a map" in str(saves[1].exception(0)) and other.read_text() == "mine"
    return path


@pytest.mark.parametrize(("shift", "fits"), [(0.0, True), (0.6, False)])
def test_a_restart_goes_on_in_the_saved_map_only_if_that_fits(saved, shift, fits):
    rig, steps = Rig(SETUP.model_copy(update={"saved_map": saved})), []
    rig.position, rig.shift = GOAL.copy(), np.array([-shift, shift, 0])
    rig.runtime.add_observer(steps.append)
    rig.run(0.5)
    rig.runtime.set_goal(rig.believed(START))
    rig.run(0.2)
    assert ("saved map fits" if fits else "saved map is not used") in rig.statuses[-1]
    behind_pillar = rig.runtime._worker.planner.map.state_at([[0.5, 0, 1.5]])[0]
    assert behind_pillar == (-1 if fits else 0)


@pytest.mark.parametrize("is_light", [False, True])
def test_replay_reports_on_a_mission_with_its_tracking_error(tmp_path, is_light):
    rig = Rig()
    with Recorder(tmp_path / "flight.mcap", is_light=is_light) as record:
        record.follow(rig.runtime)
        rig.run(0.3)
        rig.runtime.set_zones([{"centre": [1.5, -1], "radius": 0.5}])
        rig.runtime.start_mission([{"do": "go", "to": [2, 1, 1.5], "speed": 1, "look_at": [5, 0, 1]}])
        rig.run_until("reached")
        rig.obeys = False
        for _ in range(20):
            rig.position = rig.position + np.array([0, 0, 0.002])
            rig.tick()
        rig.run(0.2)
    assert (
        main(
            ["replay", str(tmp_path / "flight.mcap"), "--out", str(tmp_path / "out"), *["--no-report"] * (not is_light)]
        )
        == 0
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["status"] == "reached" and summary["repeated"] == (0 if is_light else summary["steps"])
    assert summary["tracking_error_m"]["max"] == pytest.approx(0.04, abs=0.003) and summary["blind_m"] is None
    assert summary["length_m"] == pytest.approx(np.linalg.norm(np.diff(rig.track, axis=0), axis=1).sum(), abs=0.05)
    assert ((tmp_path / "flight.mcap").stat().st_size < 1e6) == is_light
    assert not is_light or "tracking error (m)" in (tmp_path / "out/report.html").read_text()
