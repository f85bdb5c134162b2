"""Frames as real devices give them, of worlds made of boxes and wires. Nothing here uses the simulator."""

import numpy as np

from flap_nlp import Scan, Sensor

LIVOX = Sensor(
    vertical_fov_deg=(-30, 30), horizontal_fov_deg=(-180, 180), range=(0.1, 10), rate_hz=10, missing_is_free=False
)
GROUND = ([-99, -99, -1], [99, 99, 0])


def cast(eye, rays, boxes=(), wires=()):
    """Ranges to boxes (two corners) and to wires along y (x, z, radius); infinity for the sky."""
    ranges = np.full(len(rays), np.inf)
    with np.errstate(all="ignore"):
        inverses = np.ascontiguousarray(1 / rays.T)
        for box in boxes:
            low, high = (np.array(box, float) - eye)[:, :, None] * inverses
            enters, leaves = np.minimum(low, high).max(axis=0), np.maximum(low, high).min(axis=0)
            ranges = np.where((enters <= leaves) & (enters > 0), np.minimum(ranges, enters), ranges)
        for x, z, radius in wires:
            flat, toward = rays[:, ::2], np.array([x, z]) - eye[::2]
            along = flat @ toward / (flat**2).sum(axis=1)
            hits = (along > 0) & (np.linalg.norm(flat * along[:, None] - toward, axis=1) < radius)
            ranges = np.where(hits, np.minimum(ranges, along), ranges)
    return ranges


def random_rays(rng, sensor, count):
    turn, rise = (
        np.radians(rng.uniform(*view, count)) for view in (sensor.horizontal_fov_deg, sensor.vertical_fov_deg)
    )
    return np.column_stack([np.cos(rise) * np.cos(turn), np.cos(rise) * np.sin(turn), np.sin(rise)])


def cloud(rng, eye, boxes=(), wires=(), *, sensor=LIVOX, count=20_000, noise=0.02, spoil=None, time=0.0):
    """It lists its returns only. `spoil` may change the ranges, given the rays."""
    eye, rays = np.array(eye, float), random_rays(rng, sensor, count)
    ranges = cast(eye, rays, boxes, wires) + rng.normal(0, noise, count)
    if spoil:
        spoil(rays, ranges)
    return Scan(time, eye, np.eye(3), rays[ranges < 40], ranges[ranges < 40])
