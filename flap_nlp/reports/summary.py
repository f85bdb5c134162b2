"""A flight as figures (summary.json) and as a table (trajectory.csv).

`summary.json` has these keys:

- `format` is 1. `scene`, `planner`, `solver`, `plant` and `seed` say what was flown.
- `status` is `reached`, `unreachable`, `stuck`, `timeout` or `collision`, and `reason` is a sentence about it.
- `duration_s`, `length_m` and `mean_speed` describe the flight, and `goal_distance_m` is its true miss of the goal.
- `clearance_m`, `blind_m` and `late_m` come from the audit against the true world.
- `jerk_energy` (m²/s⁵) and `yaw_acceleration_energy` (rad²/s³) are integrals of the squares.
- `perception_share` and `backup_share` are the shares of the time flown in perception segments and on stops.
- `frames`, `replans`, `plans_flown` and `emergency_stops` count the frames that were delivered, the attempts to plan,
  the plans that were adopted, and the times that the vehicle left a plan for its stop.
- `steps` has the `do`, `status`, `reason`, `start_s` and `end_s` of each step of a mission.
- `max_speed`, `max_tilt_deg`, `max_body_rate`, `thrust_range`, `max_acceleration`, `max_jerk`, `max_yaw_rate`,
  `max_climb_speed`, `max_descent_speed`, `max_vertical_acceleration` and `max_vertical_jerk` are the extremes that were
  reached. `limits_exceeded` names those that are over 1% beyond the vehicle's limit.
- `timing_ms` has the `median`, `p99`, `max` and `count` for `map` (one frame), `solve` (one optimisation) and `replan`
  (from the trigger to a checked trajectory).
- `settings`, `bounds`, `mission`, `vehicle`, `sensors`, `airframe` and `odometry` hold the scene after presets and
  overrides. A derived setting is null.
- `written_by` and `files` hold the command, and the SHA-256 of each other file.
- `tracking_error_m` has the `rms` and `max` distance from the set-point, if the plant is not the perfect one.
- `autopilot` comes with `--plant mavlink`. It has the `firmware`, the `planned_vehicle` within its limits, the
  `restarts` after leaving the tracking error, the greatest `drift_m` of its estimate in 2 s, the simulator's
  `real_time_share`, and the `losses` of frames and plans.

`trajectory.csv` has a header, a row every 0.01 s from 0, and a row at the end:

- `t` is in seconds. `x`, `y`, `z`, `vx`, `vy`, `vz`, `ax`, `ay` and `az` are in the world frame.
- `yaw` and `yaw_rate` are the paper's psi in radians, without jumps. It is not the Euler yaw.
- `qw`, `qx`, `qy` and `qz` are the attitude from body to world, and `thrust` is in newtons. Both are what our model
  needs for the motion, whatever the plant.
- `perception` is 1 in a perception segment, and `backup` is 1 on a stop.
"""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flap_nlp.simulation.audit import Audit, audit_flight
from flap_nlp.simulation.limits import exceeded, extremes
from flap_nlp.simulation.record import Flight
from flap_nlp.simulation.world import World
from flap_nlp.trajectory import Array, Trajectory

__all__ = ["summarise"]

SUMMARY_FORMAT = 1
_COLUMNS = "t,x,y,z,yaw,vx,vy,vz,ax,ay,az,yaw_rate,qw,qx,qy,qz,thrust,perception,backup"


def summarise(flight: Flight, world: World, audit: Audit | None = None) -> dict[str, Any]:
    """Return the figures of a `flight` in its true `world`, as summary.json holds them.

    `audit` saves auditing the flight again. The status is `collision` if the audit finds one, whatever was flown.
    """
    audit = audit or audit_flight(flight, world)
    scene, duration = flight.scene, flight.trajectory.duration
    status, reason = flight.status, flight.reason
    if audit.collided:
        status = "collision"
        reason = (
            f"at {audit.closest_time:.2f} s the centre had {audit.clearance:.3f} m of clearance, "
            f"and the body's radius is {scene.vehicle.radius:g} m"
        )
    jerk_energy, yaw_acceleration_energy = _energies(flight.trajectory)
    return {
        "format": SUMMARY_FORMAT,
        "scene": scene.name,
        "status": status,
        "reason": reason,
        "planner": flight.planner,
        "solver": flight.solver,
        "seed": flight.seed,
        "duration_s": duration,
        "length_m": audit.length,
        "mean_speed": audit.length / duration if duration else 0.0,
        "jerk_energy": jerk_energy,
        "yaw_acceleration_energy": yaw_acceleration_energy,
        "perception_share": _share(flight.perception, duration),
        "backup_share": _share(flight.backup, duration),
        "replans": len(flight.timing.get("replan", ())),
        "plans_flown": len(flight.plans),
        "emergency_stops": len(flight.backup),
        "frames": len(flight.frames),
        "clearance_m": audit.clearance,
        "blind_m": None if np.isnan(audit.blind) else audit.blind,
        "late_m": None if np.isnan(audit.late) else audit.late,
        "goal_distance_m": float(np.linalg.norm(audit.samples[-1, 0, :3] - scene.mission.goal)),
        "steps": [
            {"do": step.do, "status": step.outcome, "reason": step.reason, "start_s": step.start, "end_s": step.end}
            for step in flight.steps
        ],
        **extremes(audit),
        "thrust_range": [float(audit.attitude.thrust.min()), float(audit.attitude.thrust.max())],
        "limits_exceeded": exceeded(scene.vehicle, audit),
        "timing_ms": {name: _timing(flight.timing.get(name, ())) for name in ("map", "solve", "replan")},
        "settings": scene.planner.model_dump(mode="json"),
        "bounds": [list(corner) for corner in scene.world.bounds],
        "mission": scene.mission.model_dump(mode="json"),
        "vehicle": scene.vehicle.model_dump(mode="json"),
        "sensors": [sensor.model_dump(mode="json") for sensor in scene.sensors],
        "airframe": scene.airframe.model_dump(mode="json", by_alias=True),
        "odometry": scene.odometry.model_dump(mode="json"),
    }


def trajectory_csv(flight: Flight, audit: Audit) -> str:
    """A header, then a row every 0.01 s and one at the end."""
    times, samples, attitude = audit.times, audit.samples, audit.attitude
    motion = [times, samples[:, 0], samples[:, 1, :3], samples[:, 2, :3], samples[:, 1, 3]]
    flags = [within(flight.perception, times), within(flight.backup, times)]
    table = np.column_stack([*motion, attitude.quaternion, attitude.thrust, *flags])
    text = io.StringIO()
    np.savetxt(text, table, ["%.9f"] * (table.shape[1] - 2) + ["%d"] * 2, ",", header=_COLUMNS, comments="")
    return text.getvalue()


def within(spans: Sequence[tuple[float, float]], times: Array) -> NDArray[np.bool_]:
    """Which of the sorted times lie in one of the spans."""
    inside = np.zeros(len(times), bool)
    for start, end in spans:
        inside[np.searchsorted(times, start) : np.searchsorted(times, end)] = True
    return inside


def _share(spans: Sequence[tuple[float, float]], duration: float) -> float:
    covered, reached = 0.0, 0.0
    for start, end in sorted(spans):
        covered += max(min(end, duration) - max(start, reached), 0.0)
        reached = max(reached, end)
    return float(covered / duration) if duration else 0.0


def _energies(trajectory: Trajectory) -> tuple[float, float]:
    """The integrals of squared jerk and of squared yaw acceleration. Four Gauss points a piece are exact."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    halves = trajectory.durations[:, None] / 2
    samples = trajectory.sample(trajectory.knot_times[:-1, None] + halves * (nodes + 1))
    jerk, yaw = (samples[..., 3, :3] ** 2).sum(axis=-1), samples[..., 2, 3] ** 2
    return float((halves * weights * jerk).sum()), float((halves * weights * yaw).sum())


def _timing(seconds: Sequence[float]) -> dict[str, float]:
    median, p99, most = 1000 * np.percentile(seconds, [50, 99, 100]) if len(seconds) else (0.0, 0.0, 0.0)
    return {"median": float(median), "p99": float(p99), "max": float(most), "count": len(seconds)}
