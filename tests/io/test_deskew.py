"""A cloud whose points have their own times is mapped as if it had been taken at one moment."""

from types import SimpleNamespace as Fields

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flap_nlp import Sensor
from flap_nlp.errors import InputError
from flap_nlp.io.deskew import deskew
from flap_nlp.io.recordings import Recording, RecordingOptions
from flap_nlp.io.recordings.messages import point_offsets
from flap_nlp.io.recordings.poses import Track
from flap_nlp.live.frames import Cloud, Frame, FrameQueue

STAMP = 1_700_000_000.0
OFFSETS = np.linspace(0, 0.1, 50)
WORLD = np.random.default_rng(0).uniform([4, -3, 0], [6, 3, 3], (50, 3))


def place_and_turn(offset):
    return np.array([3 * offset, 0, 1]), Rotation.from_euler("z", 2 * offset)


SEEN = np.array([
    turn.inv().apply(point - place) for point, (place, turn) in zip(WORLD, map(place_and_turn, OFFSETS), strict=True)
])  # fmt: skip


def track(until):
    offsets = np.arange(-0.04, until, 0.02)
    return Track([[STAMP + at, *place_and_turn(at)[0], *place_and_turn(at)[1].as_quat()] for at in offsets], 1.0)


def error_of(scan):
    return np.abs(scan.position + (scan.directions * scan.ranges[:, None]) @ scan.rotation.T - WORLD).max()


@pytest.mark.parametrize("optical", [False, True])
def test_a_live_cloud_waits_for_the_pose_of_its_last_point(optical):
    points = SEEN[:, [1, 2, 0]] * [-1, -1, 1] if optical else SEEN
    queue = FrameQueue([Sensor()])
    queue.add(Frame(STAMP, Cloud(points, optical=optical, offsets=OFFSETS)))
    assert queue.take(track(0.07), np.eye(4), 0.0) == []
    (placed,) = queue.take(track(0.15), np.eye(4), 0.0)
    assert error_of(placed.scan()) < 0.005
    assert placed.frame.time == pytest.approx(STAMP + 0.05, abs=1e-6)


@pytest.mark.parametrize("offsets", [OFFSETS[1:], OFFSETS + 5, OFFSETS * np.nan])
def test_a_live_cloud_with_wild_times_is_dropped_with_its_cause(offsets):
    queue = FrameQueue([Sensor()])
    queue.add(Frame(STAMP, Cloud(SEEN, offsets=offsets)))
    assert "offsets" in queue.causes[0]


@pytest.mark.parametrize(("is_on", "least", "most"), [(True, 0, 0.005), (False, 0.5, 2)])
def test_a_recorded_cloud(new_bag, is_on, least, most):
    bag = new_bag("mcap")
    for offset in np.arange(-0.04, 0.15, 0.02):
        place, turn = place_and_turn(offset)
        bag.odometry(10 + offset, place, turn.as_matrix())
    names = [bag.make("sensor_msgs/PointField", name, 4 * k, 7, 1) for k, name in enumerate(["x", "y", "z", "time"])]
    data = np.column_stack([SEEN, OFFSETS]).astype("<f4").view(np.uint8).ravel()
    bag.add(
        10, "/points", "sensor_msgs/PointCloud2", bag.header(10, "base_link"), 1, 50, names, False, 16, 800, data, True
    )
    (scan,) = Recording(bag.write(), RecordingOptions(deskew=is_on))
    assert least <= error_of(scan) < most


@pytest.mark.parametrize(
    ("name", "datatype", "values", "expected"),
    [
        ("t", 6, (1e9 * OFFSETS).astype("<u4"), OFFSETS),  # Ouster
        ("time", 7, (OFFSETS - 0.1).astype("<f4"), OFFSETS - 0.1),  # Velodyne
        ("timestamp", 8, STAMP + OFFSETS, OFFSETS),  # Hesai
        ("timestamp", 8, 1e9 * (STAMP + OFFSETS), OFFSETS),  # Livox
        ("timestamp", 8, 50 + OFFSETS, None),  # on the device's own clock
        ("t", 6, np.zeros(50, "<u4"), None),
        ("intensity", 8, OFFSETS, None),
    ],
)
def test_each_drivers_times(name, datatype, values, expected):
    message = Fields(
        header=Fields(stamp=Fields(sec=int(STAMP), nanosec=0)),
        fields=[Fields(name=name, offset=0, datatype=datatype)],
        height=1,
        width=50,
        point_step=values.itemsize,
        row_step=0,
        is_bigendian=False,
        data=values.tobytes(),
    )
    assert point_offsets(message) == (None if expected is None else pytest.approx(expected, abs=1e-6))


def test_missing_points_stay_missing_and_wild_times_are_refused():
    assert np.isnan(deskew([[0, 0, 0], [np.nan, 1, 1]], [STAMP, STAMP + 0.1], track(0.15).at, STAMP)).all()
    with pytest.raises(InputError, match="within 1 s"):
        deskew(SEEN, OFFSETS, track(0.15).at, STAMP)
