"""The autopilot's own fence, as zones in its local frame, read again and again so that a change is followed.

Guided mode drops a target outside the fence and flies on, and a breach starts a return that sees nothing.

ArduCopter's fence counts when `FENCE_ENABLE` or `FENCE_AUTOENABLE` is set, or a switch has enabled it, for the parts in
`FENCE_TYPE`. Those are `FENCE_RADIUS`, `FENCE_ALT_MAX`, the uploaded shapes, and `FENCE_ALT_MIN` once the vehicle has
risen over it. PX4's counts unless `GF_ACTION` is 0, and has `GF_MAX_HOR_DIST`, `GF_MAX_VER_DIST` and the uploaded
shapes. Where any one inclusion zone will do, as with bit 1 of `FENCE_OPTIONS` and in PX4 1.14, the planner stays in the
one that the vehicle is deepest in.
"""

import threading
import time as clocks
from typing import NamedTuple

import numpy as np
from pymavlink.dialects.v20 import common as mav

from flap_nlp.config.base import MAX_COORDINATE
from flap_nlp.config.zones import Zone
from flap_nlp.errors import InputError
from flap_nlp.io.mission_items import HOME_CIRCLE, Item, zones_of
from flap_nlp.live.mavlink.autopilot import Autopilot
from flap_nlp.live.mavlink.estimator import NOWHERE
from flap_nlp.live.mavlink.firmware import PX4
from flap_nlp.live.mavlink.transfer import FENCE, download
from flap_nlp.mapping.zones import prisms_of, zone_rooms
from flap_nlp.trajectory import Array

PARAMETER_TIME = 2.0  # s after which the firmware is taken to be built with no fence
READING_PERIOD = 1.0  # s between two readings of the shapes, at least
WATCH_PERIOD = 0.1  # s between looks at whether they have been enabled
BUSY_SHARE = 0.05  # of the time that readings may take, since PX4 turns a ground station away meanwhile
FAILURES = 2  # readings in a row, after which the last good one no longer counts
FAR = MAX_COORDINATE / 100  # m, for a side of a zone that has no limit
_CEILING, _CIRCLE, _SHAPES, _FLOOR = 1, 2, 4, 8  # bits of FENCE_TYPE
_UNION = 2  # the bit of FENCE_OPTIONS with which any one inclusion zone will do
_ABOVE_SEA, _ABOVE_HOME, _ABOVE_ORIGIN = range(3)  # values of FENCE_ALT_MAX_TP and FENCE_ALT_MIN_TP
_ARDUCOPTER = ("FENCE_ENABLE", "FENCE_TYPE", "FENCE_RADIUS", "FENCE_ALT_MAX", "FENCE_ALT_MIN")
_ARDUCOPTER_SINCE = {(4, 6): ("FENCE_AUTOENABLE", "FENCE_OPTIONS"), (4, 7): ("FENCE_ALT_MAX_TP", "FENCE_ALT_MIN_TP")}
_PX4 = ("GF_ACTION", "GF_MAX_HOR_DIST", "GF_MAX_VER_DIST")
_PX4_INTERSECTS = (1, 15)  # before which any one inclusion zone will do


class Fence(NamedTuple):
    """In metres east, north and up of the autopilot's origin."""

    keep_out: tuple[Zone, ...] = ()
    keep_in: tuple[Zone, ...] = ()  # all of which hold
    choices: tuple[Zone, ...] = ()  # of which the vehicle must be in one
    floor: float = -FAR
    ceiling: float = FAR

    def __str__(self) -> str:
        parts = [f"{len(self.keep_out)} zones to keep out of, and {len(self.keep_in + self.choices)} to stay in"]
        parts += [f"a floor {self.floor:.1f} m over the origin"] * (self.floor > -FAR)
        parts += [f"a ceiling {self.ceiling:.1f} m over the origin"] * (self.ceiling < FAR)
        return "; ".join(parts) if self != Fence() else "none is enabled"

    def zones_to_stay_in(self, position: Array, has_floor: bool) -> tuple[Zone, ...]:
        """Return the zones that hold for a vehicle at a position.

        Of a choice, that is the zone that it is deepest in. A vehicle that takes off has no floor yet.
        """
        chosen = (
            [max(self.choices, key=lambda zone: depth_in(zone, position))] if len(self.choices) > 1 else [*self.choices]
        )
        floor = self.floor if has_floor else -FAR
        if floor < self.ceiling and (floor, self.ceiling) != (-FAR, FAR):
            chosen.append(Zone(centre=(0.0, 0.0), radius=FAR, heights=(floor, self.ceiling)))
        return (*self.keep_in, *chosen)


def depth_in(zone: Zone, position: Array) -> float:
    """Return the metres from a position to a zone's surface, which are negative outside it."""
    return float(zone_rooms(prisms_of(keep_in=[zone]), np.array([position], float))[0])


class FenceReader:
    """Reads the fence on a thread of its own until it is closed."""

    def __init__(self, autopilot: Autopilot) -> None:
        self._autopilot, self._closed = autopilot, threading.Event()
        self._items: list[Item] | None = []  # None once they cannot be read
        self._failures, self._failure = FAILURES - 1, ""  # so the first reading must succeed
        self._has_parameters = False
        self._built: tuple[object, Fence] | None = None  # the last, with all that it was built from
        self.has_read = threading.Event()  # for the first time, or has failed to
        threading.Thread(target=self._run, name="fence", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def fence(self) -> Fence:
        """Return the fence as it is now. One that is enabled, and cannot be read or placed, raises `InputError`."""
        if not self._has_parameters:
            raise InputError(self._failure)
        autopilot, items = self._autopilot, self._items if self._has_shapes() else []
        if items is None:
            raise InputError(self._failure)
        sources = items, self._kinds(), autopilot.told, autopilot.origin, autopilot.home
        if self._built is None or self._built[0] != sources:
            self._built = sources, self._build(items)
        return self._built[1]

    def _kinds(self) -> int:
        """Return the parts that are enabled, as FENCE_TYPE has them. A switch enables them with no parameter."""
        p, status = self._autopilot.told, self._autopilot.wire.latest.get("SYS_STATUS")
        if p.get("GF_ACTION"):
            return _SHAPES | _CIRCLE * (p["GF_MAX_HOR_DIST"] > 0) | _CEILING * (p["GF_MAX_VER_DIST"] > 0)
        is_switched_on = status is not None and status.onboard_control_sensors_enabled & mav.MAV_SYS_STATUS_GEOFENCE
        return (
            int(p.get("FENCE_TYPE", 0)) if p.get("FENCE_ENABLE") or p.get("FENCE_AUTOENABLE") or is_switched_on else 0
        )

    def _has_shapes(self) -> bool:
        return bool(self._kinds() & _SHAPES)

    def _run(self) -> None:
        pause = 0.0
        while not self._closed.wait(pause):
            pause = self._read()
            self.has_read.set()

    def _read_parameters(self) -> None:
        autopilot = self._autopilot
        names, since = (_PX4, {}) if autopilot.firmware is PX4 else (_ARDUCOPTER, _ARDUCOPTER_SINCE)
        if autopilot.read(names[:1], PARAMETER_TIME):
            autopilot.read(names)
            newer = [name for first, added in since.items() for name in added if autopilot.version >= first]
            autopilot.read(newer, PARAMETER_TIME)
        self._has_parameters = True

    def _read(self) -> float:
        """Read the shapes, if they are enabled. Return the seconds until the next reading."""
        began = clocks.monotonic()
        try:
            if not self._has_parameters:
                self._read_parameters()
            if not self._has_shapes():
                return WATCH_PERIOD
            if (items := download(self._autopilot.wire, FENCE)) != self._items:
                zones_of(items, self._autopilot.home or NOWHERE)  # half of one fence and half of the next is no fence
                self._items = items
            self._failures = 0
        except InputError as error:
            self._failures, self._failure = self._failures + 1, str(error)
            self._items = self._items if self._failures < FAILURES else None
            return READING_PERIOD
        return max(READING_PERIOD, (clocks.monotonic() - began) / BUSY_SHARE)

    def _build(self, items: list[Item]) -> Fence:
        autopilot, kinds, p = self._autopilot, self._kinds(), self._autopilot.told
        if not items and not kinds & ~_SHAPES:
            return Fence()
        if (origin := autopilot.origin) is None or (home := autopilot.home) is None:
            raise InputError("the autopilot has no origin or no home to place it by")
        radius = autopilot.firmware.earth_radius
        to_origin = (*origin.east_north(home.latitude, home.longitude, radius), 0.0)

        def placed(part: list[Item]) -> list[tuple[Zone, ...]]:
            return [tuple(zone.moved(0.0, to_origin) for zone in zones) for zones in zones_of(part, home, radius)]

        def height(name: str, otherwise: str = "") -> float:
            datums = {_ABOVE_SEA: 0.0, _ABOVE_HOME: home.altitude, _ABOVE_ORIGIN: origin.altitude}
            if (datum := datums.get(int(p.get(f"{name}_TP", _ABOVE_HOME)))) is None:
                raise InputError(f"{name}_TP follows the terrain, which the planner does not know: set it to 1")
            return min(max(p[name if name in p else otherwise] + datum - origin.altitude, -FAR), FAR)

        keep_out, keep_in = placed(items)
        is_union = autopilot.version < _PX4_INTERSECTS if "GF_ACTION" in p else int(p.get("FENCE_OPTIONS", 0)) & _UNION
        choices, keep_in = (keep_in, ()) if is_union else ((), keep_in)
        if kinds & _CIRCLE:
            size = min(p.get("FENCE_RADIUS", p.get("GF_MAX_HOR_DIST", 0.0)), FAR)
            keep_in += placed([Item(HOME_CIRCLE, 0, (size, 0, 0, 0), 0, 0, 0)])[1]
        floor = height("FENCE_ALT_MIN") if kinds & _FLOOR else -FAR
        ceiling = height("FENCE_ALT_MAX", "GF_MAX_VER_DIST") if kinds & _CEILING else FAR
        if not floor < ceiling:
            raise InputError("its floor is not below its ceiling")
        return Fence(keep_out, keep_in, choices, floor, ceiling)
