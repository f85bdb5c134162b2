"""MAVLink's mission and fence items, as our steps and zones, in metres east, north and up of a home.

They come from an autopilot, or from a ground station's file. An item that we cannot fly is refused by its name.

- `NAV_TAKEOFF` becomes a take-off or, in the air, a climb to that height.
- `NAV_WAYPOINT` and `NAV_SPLINE_WAYPOINT` become a `go` that passes within the item's radius, or 0.5 m. With a time to
  hold, or on PX4 a heading, it comes to rest.
- `NAV_LOITER_TIME` becomes a `go` that rests for that time, and `NAV_LOITER_UNLIM` one that ends the mission.
- `NAV_LAND` becomes a `go` to above its place and a landing, and `NAV_RETURN_TO_LAUNCH` a return home and a landing.
- `NAV_DELAY` in seconds is a wait at the end of the last step, and `CONDITION_YAW` from north is a turn on the spot.
- A level `DO_CHANGE_SPEED` sets the top speed of the steps that follow. `DO_SET_ROI_LOCATION`, `DO_SET_ROI` and
  `DO_SET_ROI_NONE` set the point that they face.
- `DO_LAND_START`, `JUMP_TAG` and a `DO_SET_CAM_TRIGG_DIST` of 0 do nothing.

Heights are above home or above the sea, and a zero keeps the height or the place as it is. A survey or a corridor scan
in a file gives its own items. A file may have 16 MB and 10,000 items. Its rally points and `hoverSpeed` are not used.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import ValidationError

from flap_nlp.config.messages import explain
from flap_nlp.config.steps import MAX_STEPS, MissionStep
from flap_nlp.config.zones import MAX_ZONES, Zone
from flap_nlp.errors import InputError
from flap_nlp.io.geodesy import EARTH_RADIUS, Place, checked_place

PASS_RADIUS = 0.5  # m, for a waypoint that gives no radius, no wait and no heading
NAMES = {  # of MAV_CMD: those that we fly, and those that ground stations offer for a multirotor
    **{16: "NAV_WAYPOINT", 17: "NAV_LOITER_UNLIM", 18: "NAV_LOITER_TURNS", 19: "NAV_LOITER_TIME"},
    **{20: "NAV_RETURN_TO_LAUNCH", 21: "NAV_LAND", 22: "NAV_TAKEOFF", 31: "NAV_LOITER_TO_ALT", 34: "DO_ORBIT"},
    **{82: "NAV_SPLINE_WAYPOINT", 84: "NAV_VTOL_TAKEOFF", 85: "NAV_VTOL_LAND", 92: "NAV_GUIDED_ENABLE"},
    **{93: "NAV_DELAY", 94: "NAV_PAYLOAD_PLACE", 112: "CONDITION_DELAY", 114: "CONDITION_DISTANCE"},
    **{115: "CONDITION_YAW", 176: "DO_SET_MODE", 177: "DO_JUMP", 178: "DO_CHANGE_SPEED", 179: "DO_SET_HOME"},
    **{181: "DO_SET_RELAY", 182: "DO_REPEAT_RELAY", 183: "DO_SET_SERVO", 184: "DO_REPEAT_SERVO"},
    **{187: "DO_SET_ACTUATOR", 189: "DO_LAND_START", 195: "DO_SET_ROI_LOCATION", 196: "DO_SET_ROI_WPNEXT_OFFSET"},
    **{197: "DO_SET_ROI_NONE", 201: "DO_SET_ROI", 202: "DO_DIGICAM_CONFIGURE", 203: "DO_DIGICAM_CONTROL"},
    **{204: "DO_MOUNT_CONFIGURE", 205: "DO_MOUNT_CONTROL", 206: "DO_SET_CAM_TRIGG_DIST", 207: "DO_FENCE_ENABLE"},
    **{208: "DO_PARACHUTE", 211: "DO_GRIPPER", 214: "DO_SET_CAM_TRIGG_INTERVAL", 222: "DO_GUIDED_LIMITS"},
    **{530: "SET_CAMERA_MODE", 531: "SET_CAMERA_ZOOM", 600: "JUMP_TAG", 601: "DO_JUMP_TAG"},
    **{1000: "DO_GIMBAL_MANAGER_PITCHYAW", 1001: "DO_GIMBAL_MANAGER_CONFIGURE", 2000: "IMAGE_START_CAPTURE"},
    **{2001: "IMAGE_STOP_CAPTURE", 2500: "VIDEO_START_CAPTURE", 2501: "VIDEO_STOP_CAPTURE"},
    **{3000: "DO_VTOL_TRANSITION", 4501: "CONDITION_GATE", 42600: "DO_WINCH"},
}
RETURN_POINT, POLYGON_IN, POLYGON_OUT, CIRCLE_IN, CIRCLE_OUT, HOME_CIRCLE = range(5000, 5006)  # a fence's commands
ABOVE_SEA, ABOVE_HOME = (0, 5), (3, 6)  # values of MAV_FRAME
_DEFAULT_SPEED = -2  # in DO_CHANGE_SPEED

Point = tuple[float, float, float]


class Item(NamedTuple):
    """One item, with NaN for what it leaves out."""

    command: int
    frame: int
    values: tuple[float, ...]  # its first four parameters
    latitude: float  # degrees
    longitude: float  # degrees
    altitude: float  # m
    continues: bool = True  # whether the next item follows by itself

    def point(self, home: Place, here: Point, radius: float = EARTH_RADIUS) -> Point:
        """Return its place from `home`. What it leaves out, as NaN or as zero, stays as it is `here`."""
        if self.frame not in ABOVE_SEA + ABOVE_HOME:
            raise InputError(f"its frame is {self.frame}, and only heights above home or above the sea are known")
        east, north, up = here
        if _is_given(self.latitude) or _is_given(self.longitude):
            east, north = home.east_north(*checked_place((self.latitude, self.longitude, 0), "its place")[:2], radius)
        if _is_given(self.altitude):
            up = self.altitude - home.altitude * (self.frame in ABOVE_SEA)
        return east, north, up


def yaw_of_heading(heading: float) -> float:
    """Return the degrees anticlockwise from east, for degrees clockwise from north."""
    return (270 - heading) % 360 - 180


def steps_of(
    items: Sequence[Item], home: Place, is_px4: bool, start: Point | None = None, radius: float = EARTH_RADIUS
) -> list[MissionStep]:
    """Return a mission's steps. Only PX4 takes a waypoint's heading.

    The vehicle stands at home, or is already flying at `start`: a take-off is then a climb like any other.
    """
    if not 0 < len(items) <= MAX_STEPS:
        raise InputError(f"a mission needs 1 to {MAX_STEPS:,} items, and has {len(items):,}")
    route = _Route(home, is_px4, start, radius)
    for number, item in enumerate(items, 1):
        try:
            route.add(item)
        except (InputError, ValidationError) as error:
            cause = explain(error, MissionStep) if isinstance(error, ValidationError) else error
            name = f"MAV_CMD_{NAMES[item.command]}" if item.command in NAMES else f"command {item.command}"
            raise InputError(f"item {number}, {name}, cannot be flown: {cause}") from None
    if not route.steps:
        raise InputError("no item of the mission moves the vehicle")
    route.rest()
    return route.steps


def zones_of(items: Sequence[Item], home: Place, radius: float = EARTH_RADIUS) -> tuple[list[Zone], list[Zone]]:
    """Return the zones that a fence keeps the vehicle out of, and those that it keeps it in."""
    keep_out: list[Zone] = []
    keep_in: list[Zone] = []
    index = 0
    while index < len(items):
        try:
            zone, count = _zone(items, index, home, radius)
        except (InputError, ValidationError) as error:
            cause = explain(error, Zone) if isinstance(error, ValidationError) else error
            raise InputError(f"the fence's item {index + 1} cannot be used: {cause}") from None
        if zone is not None:
            (keep_out if items[index].command in (POLYGON_OUT, CIRCLE_OUT) else keep_in).append(zone)
        if len(keep_out) + len(keep_in) > MAX_ZONES:
            raise InputError(f"the fence has over {MAX_ZONES} zones")
        index += count
    return keep_out, keep_in


def _zone(items: Sequence[Item], index: int, home: Place, radius: float) -> tuple[Zone | None, int]:
    """Return the zone that begins at an item, and the count of its items."""

    def corner(item: Item) -> tuple[float, float]:
        return home.east_north(*checked_place((item.latitude, item.longitude, 0), "its place")[:2], radius)

    first, size = items[index], items[index].values[0]
    if first.command == RETURN_POINT:
        return None, 1
    if first.command in (CIRCLE_IN, CIRCLE_OUT, HOME_CIRCLE):
        return Zone(centre=(0.0, 0.0) if first.command == HOME_CIRCLE else corner(first), radius=size), 1
    if first.command not in (POLYGON_IN, POLYGON_OUT):
        raise InputError(f"command {first.command} is no polygon and no circle")
    corners = items[index : index + int(size)] if 0 < size <= len(items) else ()
    if not 0 < len(corners) == size or any(each.command != first.command for each in corners):
        raise InputError(f"a polygon of {size:g} corners does not follow")
    return Zone(polygon=tuple(map(corner, corners))), len(corners)


def _is_given(number: float) -> bool:
    return number != 0 and not math.isnan(number)


class _Route:
    """The steps so far, and what earlier items have set for the later ones."""

    def __init__(self, home: Place, is_px4: bool, start: Point | None, radius: float) -> None:
        self.steps: list[MissionStep] = []
        self._home, self._is_px4, self._radius = home, is_px4, radius
        self._here, self._is_flying = start or (0.0, 0.0, 0.0), start is not None
        self._speed: float | None = None
        self._look_at: Point | None = None
        self._has_ended = False

    def add(self, item: Item) -> None:
        if self._has_ended:
            raise InputError("it follows a loiter that never ends")
        if not item.continues:
            raise InputError("it is to wait for a word from the ground station; give it a time to wait")
        name, (first, second, third, fourth) = NAMES.get(item.command), item.values
        match name:
            case "NAV_TAKEOFF":
                self._take_off(self._point(item)[2])
            case "NAV_WAYPOINT" | "NAV_SPLINE_WAYPOINT" | "NAV_LOITER_TIME" | "NAV_LOITER_UNLIM":
                self._has_ended = name == "NAV_LOITER_UNLIM"
                wait = first if first > 0 and not self._has_ended else 0.0
                yaw = (
                    yaw_of_heading(fourth)
                    if self._is_px4 and name == "NAV_WAYPOINT" and math.isfinite(fourth)
                    else None
                )
                passes = name.endswith("WAYPOINT") and not wait and yaw is None
                near = (second if second > 0 else PASS_RADIUS) if passes else None
                self._go(self._point(item), wait=wait, yaw_deg=yaw, pass_radius=near)
            case "NAV_LAND":
                if _is_given(item.latitude) or _is_given(item.longitude):
                    self._go(self._point(item._replace(altitude=math.nan)))
                self._land()
            case "NAV_RETURN_TO_LAUNCH":
                self.steps.append(MissionStep(do="home", speed=self._speed))
                self._here = 0.0, 0.0, 0.0
                self._land()
            case "NAV_DELAY" if first >= 0 and self.steps:
                self.rest(first)
            case "CONDITION_YAW" if not _is_given(fourth):  # which would make the angle relative
                self._go(self._here, yaw_deg=yaw_of_heading(first))
            case "DO_CHANGE_SPEED" if first in (0, 1):  # through the air, or over the ground
                self._speed = second if second > 0 else None if second == _DEFAULT_SPEED else self._speed
            case "DO_SET_ROI_LOCATION" | "DO_SET_ROI" if _is_given(item.latitude) or _is_given(item.longitude):
                self._look_at = item.point(self._home, (0.0, 0.0, 0.0), self._radius)
            case "DO_SET_ROI_NONE" | "DO_SET_ROI_LOCATION" | "DO_SET_ROI" if not _is_given(first):
                self._look_at = None
            case "DO_LAND_START" | "JUMP_TAG":  # marks, which do nothing
                pass
            case "DO_SET_CAM_TRIGG_DIST" if not (_is_given(first) or _is_given(third)):  # it takes no picture
                pass
            case "NAV_DELAY" | "CONDITION_YAW" | "DO_CHANGE_SPEED":
                raise InputError("we fly only a delay in seconds after a move, a heading from north, and a level speed")
            case _:
                raise InputError("the planner has no such step; take it out of the mission")

    def rest(self, wait: float = 0.0) -> None:
        """Have the last step end at rest, and wait so many seconds more."""
        if self.steps:
            keys = self.steps[-1].model_dump()
            self.steps[-1] = MissionStep(**keys | {"pass_radius": None, "wait": keys["wait"] + wait})

    def _point(self, item: Item) -> Point:
        return item.point(self._home, self._here, self._radius)

    def _take_off(self, up: float) -> None:
        east, north, level = self._here
        if not self._is_flying:
            self.steps.append(MissionStep(do="take_off", height=up - level))
            self._here, self._is_flying = (east, north, up), True
        elif up > level:
            self._go((east, north, up))

    def _go(self, to: Point, **keys: Any) -> None:
        self.steps.append(MissionStep(do="go", to=to, speed=self._speed, look_at=self._look_at, **keys))
        self._here, self._is_flying = to, True

    def _land(self) -> None:
        self.rest()
        self.steps.append(MissionStep(do="land"))
        self._here, self._is_flying = (*self._here[:2], 0.0), False
