"""Poses and frames on their way to the planner, and the process that it runs in."""

import os
import signal
import time

import numpy as np
import pytest
from bench_rig import GOAL, SETUP, START, Rig, clearance, returns
from scipy.spatial.transform import Rotation

from flap_nlp import InputError, Settings
from flap_nlp.live.runtime import Cloud, Frame, Runtime

LEVEL = [0, 0, 0, 1]


def steps_of(rig):
    steps = []
    rig.runtime.add_observer(steps.append)
    return steps


def test_a_frame_waits_for_the_poses_round_its_stamp():
    rig = Rig()
    runtime, steps, began = rig.runtime, steps_of(rig), rig.now()
    runtime.add_odometry(began, START, LEVEL)
    runtime.add_frame(Frame(began + 0.025, Cloud(np.ones((1, 3)))))
    runtime.tick()
    rig.ticks += 10
    runtime.add_odometry(began + 0.1, START + np.array([0.2, 0, 0]), Rotation.from_euler("z", 0.2).as_quat())
    runtime.tick()
    assert not steps[0].frames
    scan = steps[1].frames[0].scan()
    assert np.allclose(scan.position, START + np.array([0.05, 0, 0]))
    assert np.allclose(scan.rotation, Rotation.from_euler("z", 0.05).as_matrix())
    assert np.allclose(steps[1].orders.state.velocity, [2, 0, 0])


def test_under_load_the_oldest_frames_are_dropped():
    rig = Rig()
    runtime, steps, stamps = rig.runtime, steps_of(rig), rig.now() - np.arange(40)[::-1] / 100
    for stamp in stamps:
        runtime.add_odometry(stamp, START, LEVEL)
        runtime.add_frame(Frame(stamp, Cloud(np.ones((1, 3)))))
    runtime.tick()
    assert [placed.frame.time for placed in steps[0].frames] == list(stamps[-2:])
    assert sum(runtime.losses.values()) == 38


def test_poses_that_are_stamped_in_fits_and_starts_are_no_jump():
    rig = Rig()
    stamps = np.cumsum([0.02] * 10 + [0.3] + [0.001] * 14 + [0.02] * 10)
    for index, stamp in enumerate(stamps):
        rig.runtime.add_odometry(rig.now() - stamps[-1] + stamp, START + np.array([0.06 * index, 0, 0]), LEVEL)
    rig.has_odometry, rig.obeys = False, False
    rig.runtime.add_frame(Frame(rig.now(), Cloud(np.ones((1, 3)))))
    rig.tick()
    assert rig.statuses[-1].startswith("waiting: there is no goal")


def test_settings_with_no_guarantee_are_refused():
    with pytest.raises(InputError, match="safety_check"):
        Runtime(SETUP.model_copy(update={"settings": Settings(preset="paper")}), lock_step=True)


def test_the_stream_outlives_a_planner_that_hangs_and_dies():
    """In simulated time, which runs only as fast as the planner's process answers."""
    now, rng, setpoints, steps = [0.0], np.random.default_rng(0), [], []

    def wait_for(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, runtime.status
            time.sleep(0.002)

    def advance(seconds):
        now[0] += seconds
        wait_for(lambda: setpoints and setpoints[-1].time == now[0])
        runtime.add_odometry(now[0], setpoints[-1].position, LEVEL, setpoints[-1].velocity)

    with Runtime(SETUP, lambda: now[0]) as runtime:
        runtime.add_sink(setpoints.append)
        runtime.add_observer(steps.append)
        runtime.add_odometry(0.0, START, LEVEL)
        runtime.set_goal(GOAL)
        for _ in range(12):
            advance(0.1)
            runtime.add_frame(Frame(now[0], Cloud(returns(rng, setpoints[-1].position))))
            wait_for(lambda: steps and steps[-1].orders.time == now[0])
        assert np.linalg.norm(setpoints[-1].velocity) > 0.5
        os.kill(runtime._worker.pid, signal.SIGSTOP)
        for _ in range(20):
            advance(0.2)
        assert str(runtime.status).startswith("waiting: the planner has not answered")
        os.kill(runtime._worker.pid, signal.SIGKILL)
        wait_for(lambda: "ended with signal 9" in runtime.status.reason)
        advance(0.2)
    assert not setpoints[-1].velocity.any() and setpoints[-1].position[0] > 1
    assert clearance([each.position for each in setpoints]) > SETUP.vehicle.radius
