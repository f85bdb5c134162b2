"""The most that a flight asked of its vehicle, beside the vehicle's limits."""

import numpy as np

from flap_nlp.config.vehicle import Vehicle
from flap_nlp.simulation.audit import Audit

TOLERANCE = 1.01  # of a limit, beyond which it counts as exceeded


def extremes(audit: Audit) -> dict[str, float]:
    """The greatest value of each quantity that a key of `Vehicle` limits from above, under that key."""
    velocity, acceleration, jerk = (audit.samples[:, order, :3] for order in (1, 2, 3))
    series = {
        "max_speed": audit.speed,
        "max_tilt_deg": np.degrees(audit.attitude.tilt),
        "max_body_rate": np.linalg.norm(audit.attitude.body_rate, axis=1),
        "max_acceleration": np.linalg.norm(acceleration, axis=1),
        "max_jerk": np.linalg.norm(jerk, axis=1),
        "max_yaw_rate": np.abs(audit.samples[:, 1, 3]),
        "max_climb_speed": velocity[:, 2],
        "max_descent_speed": -velocity[:, 2],
        "max_vertical_acceleration": np.abs(acceleration[:, 2]),
        "max_vertical_jerk": np.abs(jerk[:, 2]),
    }
    return {key: float(values.max(initial=0)) for key, values in series.items()}


def exceeded(vehicle: Vehicle, audit: Audit) -> list[str]:
    """The keys of the limits that the flight broke."""
    keys = [key for key, most in extremes(audit).items() if most > TOLERANCE * (getattr(vehicle, key) or np.inf)]
    (least, most), thrust = vehicle.thrust_range, audit.attitude.thrust
    return [*keys, "thrust_range"] if thrust.min() < least / TOLERANCE or thrust.max() > most * TOLERANCE else keys
