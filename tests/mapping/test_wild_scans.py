"""No scan may hang or crash a kernel. Each is mapped or refused, in a process of its own that has flush-to-zero on."""

import ctypes
import platform
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from devices import GROUND, LIVOX, cloud

from flap_nlp import Scan, Sensor
from flap_nlp.errors import InputError
from flap_nlp.mapping import FREE, OCCUPIED, OccupancyMap
from flap_nlp.mapping.corridor import Focus
from flap_nlp.tracking.tracker import Tracker

WILD = [np.nan, np.inf, -np.inf, 0.0, -0.0, -1.0, 1e-45, 1e-310, 1e9, 3e38, 1e300, -1e300]
SENSORS = [
    LIVOX.model_copy(update={"silence_range": 5.0}),
    Sensor(model="pinhole", silence_range=1000, range=(0, 1000), blind_deg=[[-180, 0, -90, 90]]),
    Sensor(vertical_fov_deg=(-90, 90), horizontal_fov_deg=(-180, 180), range=(900, 1000), silence_range=1000),
    Sensor(vertical_fov_deg=(0, 1e-12), horizontal_fov_deg=(0, 1e-12), silence_range=2, rate_hz=1e-6),
    Sensor(vertical_fov_deg=(88, 90), horizontal_fov_deg=(-1, 1), silence_range=2, rays=16, missing_is_free=False),
]
HALL = [GROUND, ([5, -7, 0], [6, 7, 6])]


def walker(rng, time):
    return cloud(
        rng, [0, 0, 1.2], [*HALL, ([2.8, 2 * time - 2.2, 0], [3.2, 2 * time - 1.8, 1.8])], count=8000, time=time
    )


def spoilt(rng, scan):
    """Return the scan with wild numbers in one of its fields."""
    name = rng.choice(["time", "position", "rotation", "directions", "directions", "ranges", "ranges", "ranges"])
    values = np.array(getattr(scan, name), float)
    is_wild = rng.random(values.shape) < rng.choice([0.01, 0.5, 1])
    values[is_wild] = rng.choice(WILD, is_wild.sum()) if rng.random() < 0.5 else rng.choice(WILD)
    with np.errstate(all="ignore"):
        return replace(scan, **{name: values.astype(rng.choice(["f2", "f4", "f8", ">f4", "i1", "u8"]))})


def map_wild_scans(rounds):
    """Return how many movers were followed among them."""
    rng, focus, followed = np.random.default_rng(0), Focus(np.array([[0, 0, 1.2], [8, 0, 1.2]]), 1.1, 0.7), 0
    for sensor in SENSORS:
        occupancy, tracker = OccupancyMap(0.1, [[-9, -9, -1], [9, 9, 4]]), Tracker(0.1)
        occupancy.limit_memory(1)
        for number in range(rounds):
            scan = walker(rng, number / 10)
            for each in (scan, spoilt(rng, scan), replace(scan, ranges=scan.ranges[:0], directions=np.zeros((0, 3)))):
                try:
                    occupancy.add_scan(each, sensor, 0.3, focus, partial(tracker.sift, float(each.time), []))
                except InputError:
                    assert each is not scan
            movers = tracker.movers(scan.time)
            assert all(np.isfinite([*mover.position, *mover.velocity, mover.radius]).all() for mover in movers)
            followed += len(movers)
        assert np.abs(np.concatenate([occupancy.cells(FREE), occupancy.cells(OCCUPIED)])).max(initial=0) < 11
    return followed


def flush_to_zero():
    """As a library that was built with -ffast-math does when it is loaded."""
    libm, state = ctypes.CDLL("libm.so.6"), (ctypes.c_uint32 * 8)()
    libm.fegetenv(state)
    state[7] |= 0x8040
    libm.fesetenv(state)
    assert float(np.float64(1e-300) * np.float64(1e-10)) == 0


def test_wild_scans_are_mapped_or_refused_with_flush_to_zero_on():
    is_x86 = platform.machine() == "x86_64" and platform.libc_ver()[0] == "glibc"
    program = f"import runpy, sys; sys.path += {sys.path!r}; it = runpy.run_path({__file__!r}); "
    program += "it['flush_to_zero'](); " * is_x86 + "assert it['map_wild_scans'](10)"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=600, check=False)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("rotation", np.diag([1.0, 1, -1])),
        ("rotation", np.eye(4)),
        ("rotation", None),
        ("position", [1e200, 0, 0]),
        ("position", [[0, 0], [0]]),
        ("directions", np.ones((5, 2))),
        ("directions", np.ones((5, 3), complex)),
        ("ranges", ["near"] * 5),
        ("ranges", np.ones((5, 1))),
        ("time", "now"),
        ("time", np.zeros(2)),
        ("sensor", [0]),
    ],
)
def test_what_cannot_be_a_scan_is_refused_by_name(field, value):
    scan = Scan(0.0, np.zeros(3), np.eye(3), np.eye(3)[[0, 1, 2, 0, 1]], np.ones(5))
    with pytest.raises(InputError, match=field):
        OccupancyMap().add_scan(replace(scan, **{field: value}), LIVOX)
