"""The link's arithmetic and its refusals, with no connection."""

import math

import numpy as np
import pytest
from mavlink_peer import STOCK
from scipy.spatial.transform import Rotation

from flap_nlp import InputError, Trajectory, Vehicle
from flap_nlp.cli.main import main
from flap_nlp.live.estimate import Alignment
from flap_nlp.live.mavlink.firmware import ARDUCOPTER, PX4, identify
from flap_nlp.live.mavlink.halting import halt
from flap_nlp.live.mavlink.limits import fitted, longest_silence
from flap_nlp.live.mavlink.registration import Registration, Slip
from flap_nlp.live.mavlink.setpoints import Setpoints
from flap_nlp.live.mavlink.telemetry import Fix
from flap_nlp.live.mavlink.wire import check_url
from flap_nlp.simulation.odometry import State
from flap_nlp.simulation.smoothing import smooth_motion


@pytest.mark.parametrize("url", ["", "udpin::14540", "tcp:localhost", "tcp:localhost:70000", "udpbcast:a:1", __file__])
def test_only_an_address_or_a_device_is_opened(url):
    with pytest.raises(InputError, match="neither a serial device"):
        check_url(url)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--plant mavlink", "no address has a default"),
        ("--send-odometry", "needs --plant mavlink"),
        ("--connect tcp:127.0.0.1:1", "go together"),
        ("--plant mavlink --connect tcp:127.0.0.1:1 --planner super", "takes no --planner"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, words, capsys):
    assert main(["fly", "wall-camera", *flags.split()]) == 2 and words in capsys.readouterr().err


@pytest.mark.parametrize(("autopilot", "airframe", "words"), [(3, 1, "no multirotor"), (0, 2, "neither")])
def test_other_vehicles_are_refused(autopilot, airframe, words):
    with pytest.raises(InputError, match=words):
        identify(autopilot, airframe)


def test_plans_keep_within_the_autopilot_and_the_vehicle():
    limits = ARDUCOPTER.limits(STOCK["ArduCopter"] | dict(PSC_ANGLE_MAX=20.0, ATC_RATE_Y_MAX=30.0))
    vehicle = fitted(Vehicle(max_speed=2, max_climb_speed=0.5), limits)
    assert (vehicle.max_speed, vehicle.max_climb_speed) == (2, 0.5)
    assert 0.5 < vehicle.max_vertical_acceleration < 1 < vehicle.max_acceleration < 2.5
    assert 1 < vehicle.max_jerk < 5 and 1 < vehicle.max_vertical_jerk < 5 and 1 < vehicle.max_descent_speed < 1.5
    assert 15 < vehicle.max_tilt_deg < 20 and 20 < math.degrees(vehicle.max_yaw_rate) < 30
    assert 30 < math.degrees(fitted(Vehicle(), PX4.limits(STOCK["PX4"])).max_yaw_rate) < 45
    with pytest.raises(InputError, match="MPC_JERK_AUTO is 0"):
        PX4.limits(STOCK["PX4"] | dict(MPC_JERK_AUTO=0.0))


def braking_distance(speed, most, jerk, step=1e-3):
    """By integration: brake harder until it is time to ease off."""
    gone = braking = 0.0
    while speed > 1e-4 and braking >= 0:
        braking = braking - jerk * step if speed <= braking**2 / (2 * jerk) else min(braking + jerk * step, most)
        gone, speed = gone + speed * step, speed - braking * step
    return gone


def test_the_longest_time_out_just_keeps_the_vehicle_within_its_margin():
    limits = ARDUCOPTER.limits(STOCK["ArduCopter"])
    vehicle = fitted(Vehicle(), limits)
    silence = longest_silence(vehicle, limits, 0.3)
    overruns = [
        speed * silence + braking_distance(speed, its_own, 5) - braking_distance(speed, ours, vehicle.max_jerk)
        for its_own, ours in ((1, vehicle.max_vertical_acceleration), (2.5, vehicle.max_acceleration))
        for speed in (0.5, 1, 1.5, 2)
    ]
    assert 0.27 < max(overruns) < 0.31


@pytest.mark.parametrize(
    ("firmware", "changed", "has_radio", "expected"),
    [
        (ARDUCOPTER, dict(GUID_OPTIONS=0b10101), False, [("GUID_OPTIONS", 0b101)]),
        (PX4, dict(COM_OBL_RC_ACT=0), True, []),
        (PX4, dict(COM_OBL_RC_ACT=0), False, [("COM_OBL_RC_ACT", 5)]),
        (PX4, dict(COM_OBL_RC_ACT=3), True, [("COM_OBL_RC_ACT", 5)]),
    ],
)
def test_parameters_that_would_not_hold_the_vehicle_are_named(firmware, changed, has_radio, expected):
    assert [change[:2] for change in firmware.changes(STOCK[firmware.name] | changed, has_radio)] == expected


def test_only_px4_is_fed_the_drag_and_the_slip():
    """At 2 m/s along the map's x, which points west; the body faces its y, and so south."""
    coefficients = np.zeros((1, 6, 4))
    coefficients[0, :2] = [0, 0, 1, math.pi / 2], [2, 0, 0, 0]
    frame, vehicle = (
        Alignment(np.array([5.0, 0, 1]), math.pi / 2),
        Vehicle(mass=1, horizontal_drag=0.5, vertical_drag=0.5),
    )
    for firmware, drag, slip, tilt in ((ARDUCOPTER, 0, 0, 0), (PX4, 1.02, 0.3, 0.1)):
        setpoints = Setpoints(vehicle, firmware, STOCK[firmware.name])
        (row, *_, last), _ = setpoints.tables(
            Trajectory(coefficients, [9.0]), 1.0, frame, Slip(np.r_[0.3, 0, 0], np.r_[0.1, 0, 1])
        )
        assert row[:9] == pytest.approx([5, -2, -2, slip, -2, 0, tilt, -drag, 0], abs=1e-3)
        assert math.cos(row[9]) == pytest.approx(-1) and abs(last[3]) < 0.01


def test_a_halt_keeps_to_the_path_and_within_the_limits():
    """On the parabola y = x^2 / 20, climbing 1 in 2, at 2 m/s along x."""
    coefficients, times = np.zeros((1, 6, 4)), np.arange(0, 9, 0.01)
    coefficients[0, 1:3] = [2, 0, 1, 0], [0, 0.2, 0, 0]
    limits = ARDUCOPTER.limits(STOCK["ArduCopter"])
    states = halt(Trajectory(coefficients, [9.0]), times, limits)
    x, y, z, _ = states[:, 0].T
    assert y == pytest.approx(x**2 / 20) and z == pytest.approx(x / 2) and x[:20] == pytest.approx(2 * times[:20])
    assert 2 < x[-1] < 3 and abs(states[-500:, 1:]).max() < 1e-12
    rates = np.gradient(states[:, :3], times, axis=0)
    assert np.quantile(abs(rates - states[:, 1:]).max(axis=(1, 2)), 0.99) < 0.005  # the jerk has two steps
    assert abs(rates[:, 1, 2]).max() < 1 and np.linalg.norm(rates[:, 1, :2], axis=1).max() < 2.5
    assert halt(Trajectory(coefficients, [2.0]), times, limits) is None


def circle(time):
    angle = 0.8 * time
    return np.array([2 * math.cos(angle), 2 * math.sin(angle), 0.5 * time]), np.array(
        [-1.6 * math.sin(angle), 1.6 * math.cos(angle), 0.5]
    )


def registered(odometry, times, registration=None, slip=0.0):
    """The autopilot flies a helix, facing along it. Its poses come at 30 Hz, and the odometry's later and between."""
    registration = registration or Registration()
    for time in times:
        registration.add_fix(Fix(time, circle(time)[0], circle(time)[1] + slip, math.remainder(0.8 * time, math.tau)))
        registration.add_pose(time - 0.11, *odometry(circle(time - 0.11)[0], 0.8 * (time - 0.11)))
    return registration


def test_a_frame_of_the_odometrys_own_is_found():
    turn, shift = Rotation.from_euler("z", 2.5), np.array([100, -40, 3])
    slip = np.array([0.3, -0.2, 0.1])
    registration = registered(lambda place, yaw: (turn.apply(place) + shift, yaw + 2.5), np.arange(150) / 30, slip=slip)
    assert registration.slip(5.0).velocity == pytest.approx(slip, abs=0.01)
    assert np.abs(registration.slip(20.0)).max() < 0.001
    assert registration.alignment.place(turn.apply([1, 2, 3]) + shift) == pytest.approx([1, 2, 3], abs=0.005)
    assert not registration.disagreement and registration.drift < 0.01
    assert registered(lambda *pose: pose, [0, 0.1, 0.2]).alignment is None


@pytest.mark.parametrize(("noise", "tolerance"), [(0.0, 0.005), (0.02, 0.3)])
def test_a_growing_slip_is_followed_without_lag_and_noise_is_kept_out(noise, tolerance):
    rate, random, registration, errors = np.array([0.1, -0.2, 0]), np.random.default_rng(0), Registration(), []
    for time in np.arange(150) / 30:
        registration.add_fix(Fix(time, np.zeros(3), rate * time, 0.0))
        registration.add_pose(time, random.normal(0, noise, 3), 0.0)
        errors.append(np.subtract(registration.slip(time), [rate * time, rate]))
    assert np.abs(errors[90:]).max() < tolerance


@pytest.mark.parametrize(
    "odometry",
    [
        lambda place, yaw: (place * [1, -1, -1], -yaw),
        lambda place, yaw: (place, yaw + math.pi / 2),
        lambda place, yaw: (place / 0.3048, yaw),
        lambda place, yaw: (np.zeros(3), yaw),
    ],
    ids=["z down", "mounted askew", "in feet", "frozen"],
)
def test_odometry_that_contradicts_the_autopilot_is_caught_until_it_is_proved_right(odometry):
    registration = registered(odometry, np.arange(0, 2, 1 / 30))
    assert "disagree" in registration.disagreement
    assert not registered(lambda *pose: pose, np.arange(2, 7, 1 / 30), registration).disagreement


@pytest.mark.parametrize(("shift", "turn", "resets"), [(2.0, 0, 0), (0, 0.7, 0), (0.05, 0.02, 1)])
def test_a_reset_is_followed_with_no_odometry(shift, turn, resets):
    registration = registered(lambda *pose: pose, np.arange(30) / 30)
    place, velocity = circle(1.0)
    assert registration.add_fix(Fix(1.0, place + shift, velocity, 0.8 + turn, resets))
    assert registration.alignment.yaw == pytest.approx(turn, abs=1e-3)
    assert registration.alignment.place(circle(29 / 30 - 0.11)[0]) == pytest.approx(
        circle(29 / 30 - 0.11)[0] + shift, abs=2e-3
    )


def test_the_flown_path_is_recovered_from_rounded_states():
    times = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 6, 300))]
    states = [State(t, circle(t)[0].round(2), Rotation.from_euler("z", t).as_matrix(), circle(t)[1]) for t in times]
    samples = smooth_motion(states).sample(times[10:-10])
    assert samples[:, 0] == pytest.approx(np.array([[*circle(t)[0], t] for t in times[10:-10]]), abs=0.004)
    assert np.linalg.norm(samples[:, 2, :3], axis=1) == pytest.approx(1.28, abs=0.05)
