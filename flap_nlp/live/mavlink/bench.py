"""The bench check of an autopilot: its line, its parameters, its position and its fence. It changes none of them."""

from contextlib import closing

from flap_nlp.errors import InputError
from flap_nlp.live.findings import Finding, judged
from flap_nlp.live.mavlink.autopilot import Autopilot
from flap_nlp.live.mavlink.fence import Fence, FenceReader, depth_in
from flap_nlp.live.mavlink.telemetry import EAST_NORTH_UP
from flap_nlp.live.setup import Setup


def check_autopilot(autopilot: Autopilot, setup: Setup) -> tuple[Setup, list[Finding]]:
    """Return the setup within the autopilot's limits, and the findings."""
    fit, now = autopilot.within_limits(setup), autopilot.parameters
    vehicle, changes = fit.vehicle, autopilot.changes(setup)
    limits = (
        f"plans keep to {vehicle.max_speed:.2g} m/s, {vehicle.max_acceleration:.2g} m/s^2 and "
        f"{vehicle.max_jerk:.2g} m/s^3, and allow for a tracking error of {fit.settings.tracking_error:g} m"
    )
    cures = [(True, f"set {name} to {value:g} (it is {now[name]:g}: {why})") for name, value, why in changes]
    return fit, [
        Finding("ok", "autopilot", f"{autopilot} answers, and its poses come at {autopilot.rates.pose_rate:.0f} Hz"),
        judged("parameters", limits, *cures),
        _position(autopilot, has_changes=bool(changes)),
        _fence(autopilot),
    ]


def _position(autopilot: Autopilot, has_changes: bool) -> Finding:
    if not (why := autopilot.trouble or ("" if has_changes else autopilot.hazard)):
        return Finding("ok", "position", "the autopilot has one")
    if autopilot.sends_odometry:
        return Finding("unknown", "position", "the check sends no odometry, so the autopilot has none yet")
    return Finding("FAILED", "position", why)


def _fence(autopilot: Autopilot) -> Finding:
    try:
        with closing(FenceReader(autopilot)) as reader:
            reader.has_read.wait()
            fence = reader.fence()
    except InputError as error:
        is_early = autopilot.sends_odometry and autopilot.home is None
        return Finding("unknown" if is_early else "FAILED", "fence", f"one is enabled, but {error}")
    if fence == Fence() or (fix := autopilot.telemetry.fix) is None:
        return Finding("ok", "fence", str(fence))
    place = EAST_NORTH_UP.inverse().place(fix.position)
    depths = [depth_in(zone, place) for zone in fence.zones_to_stay_in(place, has_floor=False)]
    depths += [-depth_in(zone, place) for zone in fence.keep_out]
    is_breached = min(depths, default=1) < 0
    return judged("fence", str(fence), (is_breached, "the vehicle stands on its wrong side: move either"))
