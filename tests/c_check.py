"""The exported `flap_check`, called from Python through the released structs."""

import ctypes
import subprocess
from dataclasses import dataclass

import numpy as np

UNSAFE, SAFE_WITH_STOP, SAFE = range(3)
MAX_PIECES = 12
VEHICLE = (
    *("radius", "mass", "horizontal_drag", "vertical_drag", "parasitic_drag", "max_speed", "max_body_rate"),
    *("max_tilt_deg", "thrust_range", "max_acceleration", "max_jerk", "max_yaw_rate", "max_climb_speed"),
    *("max_descent_speed", "max_vertical_acceleration", "max_vertical_jerk"),
)


@dataclass
class Plan:
    coefficients: np.ndarray  # (pieces, 6, 4)
    durations: np.ndarray
    origin: tuple = (0, 0, 0)


@dataclass
class Verdict:
    safety: int
    flyable_until: float
    clear_until: float
    stop_time: float
    plan: Plan


class Check:
    """Builds the check of an exported folder as its CMake file would."""

    def __init__(self, folder, precision):
        sources = [f"src/{name}.c" for name in ("check", "trajectory", "validate")]
        flags = ["-O2", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, "-Iinclude", *sources, "-lm", "-o", "check.so"], cwd=folder, check=True)
        self.real = real = np.dtype({"double": "f8", "float": "f4"}[precision])
        self._function = ctypes.CDLL(str(folder / "check.so")).flap_check
        self._function.argtypes = [*[ctypes.c_void_p] * 3, np.ctypeslib.as_ctypes_type(real), ctypes.c_void_p]
        room = MAX_PIECES + 1
        self._trajectory = _struct(
            ("pieces", "i4"), ("origin", real, 3), ("durations", real, room), ("coefficients", real, (room, 6, 4))
        )
        times = ((name, real) for name in ("flyable_until", "clear_until", "stop_time"))
        self._verdict = _struct(("safety", "i4"), *times, ("trajectory", self._trajectory))
        self._grid = _struct(
            ("fields", "p", 2), ("size", "i4", 3), ("stride", "p", 3), ("origin", real, 3), ("voxel", real)
        )

    def __call__(self, vehicle, grid, plan, start=0.0):
        numbers = np.hstack([getattr(vehicle, name) or 0 for name in VEHICLE]).astype(self.real)
        values = np.ascontiguousarray(grid.values, np.float32)
        lattice = np.array([(values.ctypes.data, values.shape, 0, grid.origin, grid.voxel)], self._grid)
        trajectory, verdict, count = np.zeros((), self._trajectory), np.zeros((), self._verdict), len(plan.durations)
        trajectory["pieces"], trajectory["origin"] = count, plan.origin
        trajectory["durations"][:count], trajectory["coefficients"][:count] = plan.durations, plan.coefficients
        inputs = (array.ctypes.data for array in (numbers, lattice, trajectory))
        assert self._function(*inputs, start, verdict.ctypes.data) == 0
        count, origin, durations, coefficients = verdict["trajectory"].item()
        flown = Plan(coefficients[:count].astype(float), durations[:count].astype(float), origin.astype(float))
        return Verdict(*verdict.item()[:4], flown)


def _struct(*members):
    return np.dtype(list(members), align=True)
