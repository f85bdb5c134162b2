"""Pilots, gaps in odometry, and goals that are sent again or at the wrong time."""

import numpy as np
import pytest
from bench_rig import GOAL, SETUP, START, Rig
from scipy.spatial.transform import Rotation

from flap_nlp import InputError
from flap_nlp.live.ros.config import load_config


def piloted(rig, seconds=1.0, velocity=(0, 1, 0)):
    rig.runtime.set_piloted(True)
    rig.obeys = False
    for _ in range(round(100 * seconds)):
        rig.position = rig.position + 0.01 * np.array(velocity)
        rig.tick()
    rig.track.clear()
    return rig


def hand_back(rig):
    rig.runtime.set_piloted(False)
    rig.obeys = True


def hovering(**options):
    rig = Rig(SETUP.model_copy(update=options))
    rig.run(0.5)
    return rig


def test_a_hand_back_with_stale_odometry_sends_nothing_until_it_knows_where_the_vehicle_is():
    rig = piloted(hovering(), 0.3)
    rig.has_odometry = False
    left_at, sent = piloted(rig, 1.5).position, len(rig.setpoints)
    rig.runtime.set_piloted(False)
    rig.run(0.5)
    assert len(rig.setpoints) == sent and "odometry is stale" in rig.statuses[-1]
    rig.has_odometry = True
    rig.run(3)
    assert max(np.linalg.norm(each.position - left_at) for each in rig.setpoints[sent:]) < 0.01


def test_a_hand_back_at_speed_brakes_from_that_speed_and_stays():
    rig = piloted(hovering(), 0.6, (0, 2, 0))
    left_at = rig.position
    rig.runtime.set_piloted(False)
    for _ in range(6):
        rig.position = rig.position + np.array([0, 0.02, 0])
        rig.tick()
    assert rig.setpoints[-1].velocity[1] > 1.5
    rig.obeys = True
    rig.run(5)
    assert 0.3 < (rig.position - left_at)[1] < 1.2 and rig.statuses[-1] == "waiting: there is no goal"


def test_a_goal_from_before_the_take_over_is_never_flown():
    rig = hovering()
    rig.has_odometry = False
    rig.run(0.7)
    rig.runtime.set_goal(GOAL)
    rig.runtime.set_piloted(True)
    rig.has_odometry = True
    left_at = piloted(rig, 0.5, (0, 0, 0)).position
    hand_back(rig)
    rig.run(2)
    assert np.allclose(rig.position, left_at) and "the pilot took over" in rig.statuses[-1]


def test_a_goal_that_is_sent_while_the_pilot_flies_is_announced_and_flown():
    rig = piloted(hovering(), 0.3, (0, 0, 0))
    rig.runtime.set_goal(GOAL)
    assert "will be flown when the pilot hands back" in rig.runtime.status.reason
    hand_back(rig)
    rig.assert_arrives()


def test_the_setting_refuses_such_a_goal_and_a_stream_of_it_outlasts_the_hand_back():
    rig = piloted(hovering(accept_piloted_goals=False), 0.3, (0, 0, 0))
    for second in range(5):
        if second == 2:
            hand_back(rig)
        with pytest.raises(InputError, match="pilot"):
            rig.runtime.set_goal(GOAL)
        rig.run(0.5)
    rig.run(3)
    assert np.allclose(rig.position, START)
    rig.runtime.set_goal(GOAL)
    rig.assert_goes_on()


@pytest.mark.parametrize("name", ["fast-lio-mid360", "realsense-d435"])
def test_the_shipped_configurations_refuse_such_goals(name):
    assert not load_config(name)[0].accept_piloted_goals


def test_the_same_goal_again_changes_neither_the_flight_nor_the_status():
    once, again = hovering(), hovering()
    once.runtime.set_goal([*GOAL[:2], 0], keep_height=True)
    once.run(6)
    for _ in range(600):
        again.runtime.set_goal([*GOAL[:2], 0], keep_height=True)
        again.tick()
    assert again.statuses == once.statuses and once.statuses[-1].startswith("reached")
    assert np.array_equal(once.track, again.track)


@pytest.mark.parametrize(
    ("gap", "shift", "words"), [(0.3, 1.2, "jumped by 1.2"), (1.5, 6, "jumped by 6.0"), (1.5, 0.9, "came back 0.9")]
)
def test_odometry_that_comes_back_elsewhere_grounds_the_vehicle_and_does_not_move_it(gap, shift, words):
    rig = hovering()
    rig.has_odometry = False
    rig.run(gap)
    rig.shift, rig.has_odometry = np.array([0, shift, 0]), True
    rig.run(3)
    assert words in rig.statuses[-1] and np.linalg.norm(rig.position - START) < 1e-6
    assert not any(each.velocity.any() for each in rig.setpoints)


@pytest.mark.parametrize("rate", [5, 10, 50])
@pytest.mark.parametrize(("spin", "jump", "is_caught"), [(0, 60, True), (3, 0, False), (3, -90, True)])
def test_a_jump_of_heading_is_caught_at_any_rate_and_a_quick_turn_is_not(rate, spin, jump, is_caught):
    rig = Rig()
    rig.has_odometry = rig.obeys = False
    for count in range(2 * rate):
        time = count / rate
        yaw = spin * max(time - 0.2, 0) + np.radians(jump) * (time >= 1)
        rig.runtime.add_odometry(rig.now(), START, Rotation.from_euler("z", yaw).as_quat())
        rig.run(1 / rate)
    assert ("jumped" in rig.statuses[-1]) == is_caught


def test_a_twist_that_the_poses_do_not_bear_out_launches_nothing_at_a_hand_back():
    rig = piloted(hovering(), 0.3, (0, 0, 0))
    rig.has_odometry = False
    hand_back(rig)
    for _ in range(100):
        rig.runtime.add_odometry(rig.now(), START, [0, 0, 0, 1], [20, 0, 0])
        rig.tick()
    assert np.abs(np.array(rig.track) - START).max() < 1e-6


@pytest.mark.parametrize(
    "message",
    [("now", START, [0, 0, 0, 1]), (100.0, START[:2], [0, 0, 0, 1]), (100.0, START, np.eye(3)), (100.0, None, None)],
)
def test_a_misshapen_pose_is_left_out_and_named(message):
    rig = Rig()
    rig.runtime.add_odometry(*message)
    assert rig.runtime.status.reason.startswith("odometry") and rig.runtime.snapshot().pose is None
