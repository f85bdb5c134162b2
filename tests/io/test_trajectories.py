"""Each export is read as its owner's code reads it, and must give the attitude that we planned."""

import json

import numpy as np
import pytest
from numpy.polynomial import polynomial
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from flap_nlp.config.loading import load_vehicle
from flap_nlp.config.vehicle import Vehicle
from flap_nlp.errors import InputError
from flap_nlp.formulation.flatness import attitude_states
from flap_nlp.io.trajectories import FORMATS, export_trajectory, load_trajectory, save_trajectory
from flap_nlp.trajectory import Trajectory

VEHICLE = Vehicle()
NED_FROM_ENU = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1.0]])
FLU_FROM_FRD = np.diag([1.0, -1, -1])


def weave(pieces=8, start_time=3.25):
    """Eight seconds of hard turns while the yaw winds twice round."""
    times = np.linspace(0, 8, 9)
    points = np.random.default_rng(1).uniform(-1, 1, (9, 4)) + times[:, None] * [1, -0.5, 0.1, 1.6]
    rest = [(1, np.zeros(4)), (2, np.zeros(4))]
    spline, knots = make_interp_spline(times, points, 5, bc_type=(rest, rest)), np.linspace(0, 8, pieces + 1)
    rows = [spline(knots[:-1] + 1e-13, order) / factorial for order, factorial in enumerate([1, 1, 2, 6, 24, 120])]
    return Trajectory(np.stack(rows, axis=1), np.diff(knots), start_time)


def exported(tmp_path, name, trajectory, **options):
    (path,) = export_trajectory(trajectory, VEHICLE, tmp_path, [name], **options)
    return np.loadtxt(path, delimiter=" " if name == "tum" else ",", skiprows=1)


def planned(trajectory, elapsed):
    states = trajectory.sample(trajectory.start_time + elapsed)
    return states, attitude_states(VEHICLE, states).rotation


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def test_coefficients_load_back_bit_for_bit(tmp_path):
    trajectory = weave(start_time=1.7e9 + 0.1)
    loaded = load_trajectory(export_trajectory(trajectory, VEHICLE, tmp_path, ["coefficients"])[0])
    assert loaded.coefficients.tobytes() == trajectory.coefficients.tobytes()
    assert loaded.durations.tobytes() == trajectory.durations.tobytes()
    assert loaded.start_time == trajectory.start_time


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stored: stored.update(format=2), "format 2"),
        (lambda stored: stored.pop("start_time"), "start_time"),
        (lambda stored: stored.update(pieces=[]), "not a trajectory|one piece"),
        (lambda stored: stored["pieces"][0]["x"].pop(), "not a trajectory"),
        (lambda stored: stored["pieces"][0].update(duration=-1), "negative"),
        (lambda stored: stored["pieces"][0].update(z=[float("nan")] * 6), "finite"),
    ],
)
def test_bad_coefficients_are_refused(tmp_path, change, message):
    path = tmp_path / "t.json"
    save_trajectory(weave(), path)
    stored = json.loads(path.read_text())
    change(stored)
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match=message):
        load_trajectory(path)


def test_tum_has_the_scalar_last(tmp_path):
    trajectory = weave()
    rows = exported(tmp_path, "tum", trajectory)
    states, rotations = planned(trajectory, rows[:, 0] - trajectory.start_time)
    assert (rows[0, 0], rows[-1, 0]) == (3.25, 11.25)
    np.testing.assert_allclose(rows[:, 1:4], states[:, 0, :3], atol=1e-6)
    np.testing.assert_allclose(Rotation.from_quat(rows[:, 4:]).as_matrix(), rotations, atol=1e-7)


def test_px4_yaw_is_the_euler_angle_in_ned(tmp_path):
    trajectory = weave()
    rows = exported(tmp_path, "px4", trajectory, origin=(1, 2, 3))
    states, rotations = planned(trajectory, rows[:, 0] * 1e-6)
    states[:, 0, :3] -= (1, 2, 3)
    np.testing.assert_allclose(rows[:, 1:13].reshape(-1, 4, 3), states[:, :, :3] @ NED_FROM_ENU, atol=1e-6)
    euler = Rotation.from_matrix(NED_FROM_ENU @ rotations @ FLU_FROM_FRD).as_euler("ZYX")[:, 0]
    np.testing.assert_allclose(np.exp(1j * rows[:, 13]), np.exp(1j * euler), atol=1e-6)
    np.testing.assert_allclose(np.gradient(np.unwrap(euler), 0.01)[1:-1], rows[1:-1, 14], atol=0.02)
    assert np.abs(np.exp(1j * euler) - np.exp(1j * (np.pi / 2 - states[:, 0, 3]))).max() > 0.05, "psi would do"


def test_ardupilot_composes_the_same_attitude(tmp_path):
    trajectory = weave()
    rows = exported(tmp_path, "ardupilot", trajectory)
    states, rotations = planned(trajectory, rows[:, 0] * 1e-3)
    assert (rows[:, 1:3] == [1, 0]).all()
    np.testing.assert_allclose(rows[:, 3:12].reshape(-1, 3, 3), states[:, :3, :3] @ NED_FROM_ENU, atol=1e-6)
    thrust = rotations[:, :, 2] @ NED_FROM_ENU
    axis = np.cross([0, 0, -1], thrust)
    tilt = Rotation.from_quat(np.column_stack([axis, 1 - thrust[:, 2]]))
    built = tilt * Rotation.from_rotvec(rows[:, 12:13] * [0, 0, 1])
    np.testing.assert_allclose(built.as_matrix(), NED_FROM_ENU @ rotations @ FLU_FROM_FRD, atol=2e-6)
    np.testing.assert_allclose(np.gradient(np.unwrap(rows[:, 12]), 0.01)[1:-1], rows[1:-1, 13], atol=0.01)


@pytest.mark.parametrize(("pieces", "tolerance"), [(8, 1e-5), (160, 0.01)])
def test_crazyflie_fits_in_memory_and_builds_the_same_attitude(tmp_path, pieces, tolerance):
    trajectory = weave(pieces)
    rows = exported(tmp_path, "crazyflie", trajectory).astype(np.float32).astype(float)
    assert rows.shape[1] == 33 and len(rows) <= 31
    starts, phases = np.cumsum(rows[:, 0]) - rows[:, 0], np.linspace(0, 1, 200)
    flown = np.vstack([polynomial.polyval(phases * row[0], row[1:].reshape(4, 8).T).T for row in rows])
    states, rotations = planned(trajectory, (starts[:, None] + rows[:, :1] * phases).ravel())
    assert np.linalg.norm(flown[:, :3] - states[:, 0, :3], axis=1).max() < tolerance
    assert np.abs(np.diff(flown[:, 3])).max() < 0.1, "the yaw jumps"
    heading = np.column_stack([np.cos(flown[:, 3]), np.sin(flown[:, 3]), 0 * flown[:, 3]])
    left = unit(np.cross(rotations[:, :, 2], heading))
    assert np.linalg.norm(left - rotations[:, :, 1], axis=1).max() < np.radians(1.5)


def test_a_flight_that_never_left_is_written_in_every_format(tmp_path):
    paths = export_trajectory(Trajectory.hover([1, 2, 3, 0]), VEHICLE, tmp_path, FORMATS)
    assert [path.name for path in paths] == list(FORMATS.values())
    rows = np.loadtxt(tmp_path / FORMATS["crazyflie"], delimiter=",", skiprows=1)
    np.testing.assert_allclose(rows[:, 1::8], [[1, 2, 3, 0]] * 2, atol=1e-9)


def test_an_unknown_format_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="choose from coefficients"):
        export_trajectory(weave(), VEHICLE, tmp_path, ["tum", "kml"])
    assert not list(tmp_path.iterdir())


def moment(order, axis, value):
    """A tenth of a millisecond in which one derivative of one axis has a value."""
    coefficients = np.zeros((1, 6, 4))
    coefficients[0, order, axis] = value / (1, 1, 2, 6)[order]
    return Trajectory(coefficients, np.array([1e-4]))


@pytest.mark.parametrize(
    ("name", "trajectory", "figures"),
    [
        ("ardupilot", moment(2, 1, -2.7), "horizontal acceleration 2.7 m/s^2 (limit 2.5)"),
        ("ardupilot", moment(2, 2, -1.2), "vertical acceleration 1.2 m/s^2 (limit 1)"),
        ("ardupilot", moment(3, 0, 42), "horizontal jerk 42 m/s^3 (limit 5)"),
        ("ardupilot", moment(3, 2, -6), "vertical jerk 6 m/s^3 (limit 5)"),
        ("ardupilot", moment(1, 3, -np.pi / 2), "yaw rate 90 deg/s (limit 60)"),
        ("ardupilot", moment(1, 2, 2.8), "climb 2.8 m/s (limit 2.5)"),
        ("px4", moment(1, 2, -2), "descent 2 m/s (limit 1.5)"),
        ("px4", moment(2, 0, 9.81 * np.sqrt(3)), "tilt 60 deg (limit 45)"),
    ],
)
def test_an_export_beyond_stock_limits_says_so(name, trajectory, figures, tmp_path, caplog):
    export_trajectory(trajectory, VEHICLE, tmp_path, ["tum", name])
    (message,) = caplog.messages
    assert f"limits: {figures}." in message and f"preset={'px4' if name == 'px4' else 'arducopter'}" in message


@pytest.mark.parametrize(("name", "preset"), [("ardupilot", "arducopter"), ("px4", "px4")])
def test_an_export_at_its_presets_limits_is_silent(name, preset, tmp_path, caplog):
    vehicle = load_vehicle(preset)
    moments = [(1, 2, vehicle.max_climb_speed), (1, 2, -vehicle.max_descent_speed), (1, 3, vehicle.max_yaw_rate)]
    moments += [(2, 0, vehicle.max_acceleration or 9), (2, 2, vehicle.max_vertical_acceleration or 9)]
    moments += [(3, axis, vehicle.max_jerk or 99) for axis in (0, 2)]
    for each in moments:
        export_trajectory(moment(*each), vehicle, tmp_path, [name])
    assert not caplog.messages
