"""Write a trajectory for other programs and for autopilots, and load our own format back.

`FORMATS` gives the name of each format's file:

- `coefficients` is JSON that loads back bit for bit. It has `format` (1), `start_time` and `pieces`. Each piece has a
  `duration`, and for `x`, `y`, `z` and `yaw` the coefficients of t⁰ to t⁵, where t runs from 0 to that duration.
- `tum` has `timestamp tx ty tz qx qy qz qw` at 100 Hz, from body to world, for tools such as evo.
- `px4` has the fields of `TrajectorySetpoint` at 100 Hz, with `timestamp` in microseconds.
- `ardupilot` has the fields of `SET_POSITION_TARGET_LOCAL_NED` at 100 Hz, in `MAV_FRAME_LOCAL_NED` with a `type_mask`
  of 0.
- `crazyflie` has a header, and then a duration and eight coefficients each for x, y, z and yaw. Its memory holds 31
  pieces. Beyond that, neighbours are merged to within 1 cm and 0.5 m/s², and a warning says if too many remain. Yaw is
  fitted to within 1°.

The last three start at time zero, and their positions are taken from an origin that you give. For NED, x is east and y
is north, so (x, y, z) becomes (y, x, -z). Every format but `coefficients` is limited to 20,000 s.

Our yaw is the Hopf angle (attitude = tilt x yaw). Each format gets the angle from which its own controller builds the
same attitude. For PX4 that is the nose's Euler heading (`ControlMath::bodyzToAttitude`), and for ArduCopter our yaw
(`AC_AttitudeControl::attitude_from_thrust_vector`), both clockwise from north. For the Crazyflie it is the heading
square to the body's y axis (`pptraj.c`). The tilt comes from the mass and the drag, so export with the vehicle that
will fly.
"""

import json
import logging
import math
from collections.abc import Callable, Iterable
from io import StringIO
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.errors import InputError
from flap_nlp.files import write_atomically
from flap_nlp.formulation.flatness import attitude_states
from flap_nlp.io.crazyflie import crazyflie_pieces
from flap_nlp.io.stock_limits import AUTOPILOTS, excess_warning
from flap_nlp.text import read_text
from flap_nlp.trajectory import Array, Trajectory

__all__ = ["FORMATS", "export_trajectory", "load_trajectory", "save_trajectory"]

FORMATS = {  # name: file
    "coefficients": "trajectory.json",
    "tum": "trajectory.tum",
    "crazyflie": "trajectory-crazyflie.csv",
    "px4": "trajectory-px4.csv",
    "ardupilot": "trajectory-ardupilot.csv",
}

_VERSION = 1
_AXES = ["x", "y", "z", "yaw"]
_RATE = 100  # Hz
_MAX_DURATION = 20_000  # s, for the formats that are sampled
_MAV_FRAME_LOCAL_NED = 1
_IGNORE_NOTHING = 0  # MAVLink's type_mask


def export_trajectory(
    trajectory: Trajectory, vehicle: Vehicle, folder: Path | str, formats: Iterable[str], origin: ArrayLike = (0, 0, 0)
) -> list[Path]:
    """Write a `trajectory` of a `vehicle` to `folder` in each of `formats`, and return their paths.

    `origin` is the world position of the autopilot's local origin. It shifts the three autopilot formats only. A
    warning is logged, by default to standard error, if `px4` or `ardupilot` exceeds that autopilot's stock limits.
    Raises `InputError` for an unknown format, an origin that is not finite, or a trajectory that is too long.
    """
    names = list(dict.fromkeys([formats] if isinstance(formats, str) else formats))
    if unknown := [name for name in names if name not in FORMATS]:
        raise InputError(f"there is no trajectory format {unknown[0]!r}; choose from {', '.join(FORMATS)}")
    _check(trajectory, "the trajectory")
    shift = np.asarray(origin, float)
    if shift.shape != (3,) or not np.isfinite(shift).all():
        raise InputError(f"origin must be three finite numbers, not {shift}")
    if trajectory.duration > _MAX_DURATION and set(names) - {"coefficients"}:
        raise InputError(f"a trajectory longer than {_MAX_DURATION:,} s can only be written as coefficients")
    coefficients = trajectory.coefficients.copy()
    coefficients[:, 0, :3] -= shift
    local = Trajectory(coefficients, trajectory.durations)
    writers: dict[str, Callable[[], str]] = {
        "coefficients": lambda: _coefficients(trajectory),
        "tum": lambda: _tum(trajectory, vehicle),
        "crazyflie": lambda: _crazyflie(local, vehicle),
        "px4": lambda: _px4(local, vehicle),
        "ardupilot": lambda: _ardupilot(local),
    }
    texts = {Path(folder) / FORMATS[name]: writers[name]() for name in names}
    for path, text in texts.items():
        write_atomically(path, text)
    for autopilot in (AUTOPILOTS[name] for name in names if name in AUTOPILOTS):
        if warning := excess_warning(autopilot, vehicle, _sampled(local)[1]):
            logging.getLogger(__name__).warning(warning)
    return list(texts)


def save_trajectory(trajectory: Trajectory, path: Path | str) -> None:
    """Write the polynomials of a `trajectory` to `path` as JSON, which `load_trajectory` reads back bit for bit."""
    _check(trajectory, "the trajectory")
    write_atomically(Path(path), _coefficients(trajectory))


def load_trajectory(path: Path | str) -> Trajectory:
    """Return the trajectory that `save_trajectory` wrote to `path`. Any other file raises `InputError`."""
    text = read_text(Path(path))
    try:
        stored = json.loads(text)
        version = stored["format"]
        if version == _VERSION:
            pieces = stored["pieces"]
            coefficients = np.array([[piece[axis] for axis in _AXES] for piece in pieces], float)
            durations = np.array([piece["duration"] for piece in pieces], float)
            trajectory = Trajectory(coefficients.swapaxes(1, -1).copy(), durations, float(stored["start_time"]))
    except KeyError as error:
        raise InputError(f"{path}: is not a trajectory file: it lacks the key {error}") from error
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: is not a trajectory file: {str(error)[:200]}") from error
    if version != _VERSION:
        raise InputError(f"{path}: has format {version!r:.20}, and this release reads {_VERSION}")
    _check(trajectory, str(path))
    return trajectory


def _check(trajectory: Trajectory, name: str) -> None:
    coefficients, durations = trajectory.coefficients, trajectory.durations
    if durations.ndim != 1 or not len(durations) or coefficients.shape != (len(durations), 6, 4):
        raise InputError(f"{name} must have at least one piece, each with a duration and 6 coefficients an axis")
    if not (np.isfinite(coefficients).all() and (durations >= 0).all() and math.isfinite(trajectory.end_time)):
        raise InputError(f"{name} must have finite coefficients and times, and no negative duration")


def _coefficients(trajectory: Trajectory) -> str:
    pieces = ",\n".join(
        "  " + json.dumps({"duration": float(duration), **dict(zip(_AXES, piece.T.tolist(), strict=True))})
        for duration, piece in zip(trajectory.durations, trajectory.coefficients, strict=True)
    )
    return f'{{"format": {_VERSION}, "start_time": {float(trajectory.start_time)!r}, "pieces": [\n{pieces}\n]}}\n'


def _sampled(trajectory: Trajectory) -> tuple[Array, Array]:
    """Even steps from the start until the end is reached, so that the last row is the final state."""
    elapsed = np.arange(math.ceil(trajectory.duration * _RATE - 1e-9) + 1) / _RATE
    return elapsed, trajectory.starting_at(0.0).sample(elapsed)


def _table(header: str, columns: list[Array], formats: list[str] | str, separator: str = ",") -> str:
    text = StringIO()
    np.savetxt(text, np.column_stack(columns) + 0.0, formats, separator, header=header, comments="")
    return text.getvalue()


def _tum(trajectory: Trajectory, vehicle: Vehicle) -> str:
    elapsed, states = _sampled(trajectory)
    quaternions = np.roll(attitude_states(vehicle, states).quaternion, -1, axis=1)
    columns = [trajectory.start_time + elapsed, states[:, 0, :3], quaternions]
    return _table("# timestamp tx ty tz qx qy qz qw", columns, ["%.6f"] * 4 + ["%.9f"] * 4, " ")


def _crazyflie(trajectory: Trajectory, vehicle: Vehicle) -> str:
    header = ",".join(["Duration", *(f"{axis}^{power}" for axis in _AXES for power in range(8))])
    return _table(header, [crazyflie_pieces(trajectory, vehicle)], "%.12g")


def _north_east_down(states: Array, orders: int) -> list[Array]:
    """Our x is east and our y is north, as in ROS."""
    return [states[:, order, [1, 0, 2]] * [1, 1, -1] for order in range(orders)]


def _from_north(yaw: Array) -> Array:
    """Anticlockwise from east to clockwise from north, within -pi to pi."""
    return np.arctan2(np.cos(yaw), np.sin(yaw))


def _px4(trajectory: Trajectory, vehicle: Vehicle) -> str:
    """The fields of TrajectorySetpoint. PX4's yaw is the Euler angle: the heading of the nose."""
    elapsed, states = _sampled(trajectory)
    attitude = attitude_states(vehicle, states)
    nose = attitude.rotation[:, :, 0]
    swing = np.einsum("nij,nj->ni", attitude.rotation, np.cross(attitude.body_rate, [1, 0, 0]))
    rate = np.cross(nose, swing)[:, 2] / np.maximum((nose[:, :2] ** 2).sum(axis=1), 1e-12)
    vectors = [f"{name}[{index}]" for name in ("position", "velocity", "acceleration", "jerk") for index in range(3)]
    yaw = _from_north(np.arctan2(nose[:, 1], nose[:, 0]))
    columns = [np.rint(elapsed * 1e6), *_north_east_down(states, 4), yaw, -rate]
    return _table(",".join(["timestamp", *vectors, "yaw", "yawspeed"]), columns, ["%d"] + ["%.6f"] * 14)


def _ardupilot(trajectory: Trajectory) -> str:
    """The fields of SET_POSITION_TARGET_LOCAL_NED. ArduCopter composes tilt x yaw as we do, so psi carries over."""
    elapsed, states = _sampled(trajectory)
    constants = np.tile([float(_MAV_FRAME_LOCAL_NED), _IGNORE_NOTHING], (len(elapsed), 1))
    yaw, rate = _from_north(states[:, 0, 3]), -states[:, 1, 3]
    columns = [np.rint(elapsed * 1e3), constants, *_north_east_down(states, 3), yaw, rate]
    header = "time_boot_ms,coordinate_frame,type_mask,x,y,z,vx,vy,vz,afx,afy,afz,yaw,yaw_rate"
    return _table(header, columns, ["%d"] * 3 + ["%.6f"] * 11)
