"""The margins, limits and weights that follow from a vehicle and its sensors.

A number that one rule uses stands beside that rule, in its module. The first few here are shared by several.
The paper's own symbols have two sets of values, in `symbols.py`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from flap_nlp.config.sensor import Sensor
from flap_nlp.config.settings import Settings
from flap_nlp.config.vehicle import GRAVITY, Vehicle
from flap_nlp.errors import InputError
from flap_nlp.formulation.problem import Tuning
from flap_nlp.formulation.terms import TERMS
from flap_nlp.mapping.distance import MAX_REACH
from flap_nlp.mapping.space import UNKNOWN_PAD
from flap_nlp.planning.context import State
from flap_nlp.planning.field_of_view import field_of_view, views_of
from flap_nlp.planning.safety.stops import Braking
from flap_nlp.planning.symbols import SYMBOLS
from flap_nlp.trajectory import Array

SLACK = 0.3  # cells that a route keeps beyond what the check needs, so that the optimiser has some way through
TOLERANCE = 0.1  # cells; two clearances that differ by less are as good as each other
PATH_STEP = 1.5  # cells between the places at which a path is compared with the map
LOOKAHEAD = 3.0  # horizons of a route that are examined or remembered
HEADROOM = (
    0.93  # of a limit that a first guess or an estimate asks for, so that what follows from it is within the limit
)
RETRY_PERIOD = 0.1  # s between two tries at a plan

LIMIT_TERMS = ("speed", "body_rate", "tilt", "thrust")
OPTIONAL_TERMS = tuple(term.name for term in TERMS if term.needs)
VIEW_TERMS = ("vertical_view", "horizontal_view", "least_range", "greatest_range")
# These weigh more together where a look is worth more smoothness and time. If the view alone did, the plan would give
# up its limits and its clearance instead.
LOOK_TERMS = (*VIEW_TERMS, *LIMIT_TERMS, *OPTIONAL_TERMS, "safe_clearance")


class Pace(NamedTuple):
    jerk: float  # s that a second at the vehicle's typical jerk costs
    yaw_jerk: float  # the same in yaw
    settling: float  # s; a change of jerk that is quicker than this costs more in snap than in jerk
    braking: float  # of the vehicle's acceleration, in the braking criterion
    push: float  # of it, in first guesses


PACES = {
    "gentle": Pace(jerk=38.0, yaw_jerk=6.0, settling=0.3, braking=0.45, push=0.2),
    "normal": Pace(jerk=3.0, yaw_jerk=0.8, settling=0.21, braking=0.85, push=0.42),
    "agile": Pace(jerk=0.6, yaw_jerk=0.3, settling=0.15, braking=1.0, push=0.6),
}

# For `_set_margins`
LEAST_VOXEL = 0.1  # m; finer cells cost more than a depth sensor's noise repays
CELLS_IN_BODY, CELLS_IN_RADIUS = 4, 6  # at most, without and with the tracking error, so that the ESDFs stay short
_CELLS_IN_REACH = MAX_REACH - UNKNOWN_PAD - 1  # the greatest `safe_distance` that an ESDF can hold
ARRIVED = 0.12  # m from the goal, beside the tracking error

# For `_set_abilities`
JERK_BY_RATE = 1.2  # times g and the body rate: the typical jerk, which scales the jerk weights
JERK_BY_SPEED = 12.0  # 1/s^2; the same for a slow vehicle, which never needs all of its body rate
TILTING_SHARE = 0.5  # of the greatest sideways acceleration: its mean over a stop that has to tilt there and back
RAMPED_SHARE = 0.8  # the same for limits on acceleration and jerk
TURNING_SHARE = 0.6  # of the yaw rate, in guesses; tilting needs the rest of the body rate
LOOKING_SHARE = 0.55  # of the greatest tilt, that a look can hold for long enough, if the vehicle can accelerate so
BRISK_PUSH = 1.6  # m/s^2 in first guesses, with which a tilt to look costs little; with less a vehicle is sluggish
MOST_SLUGGISHNESS = 3.0
DRAG_HELP = 1.1  # on the deceleration that tilt alone gives
GREATEST_SNAP = 350.0  # m/s^4 in a stop: about 35 rad/s^2
# Penalties leave small violations, so the optimiser gets this share of each limit. It gets it twice over of those that
# peak between its samples, and `HEADROOM` too of those that easing adds to.
LIMIT_SHARE = 0.98

# For `_set_lengths`
PIECE_TIME, LONGEST_PIECE, SHORTEST_PIECE = 0.28, 3.0, 6.0  # s at top speed; m; cells
HORIZON, HORIZON_STOPS = 70.0, 3.0  # cells, and stopping distances: a plan covers the greater
FORESIGHT, FORESIGHT_DISTANCE = 3.0, 10.0  # s, or the time to accelerate over so many m: how far ahead movers count
PATIENCE, PATIENCE_TRAVEL = 20.0, 10.0  # s, and the time for so many m and so many rad

# For `_weights`: seconds of flight that a unit of each term is worth
SECOND = 30.0  # the cost of one, which sets the scale that the solvers' tolerances suit
CLEARANCE_WEIGHT = 18.0  # for a cell
MOVER_WEIGHT = 30.0  # for a metre too near for a second
YAW_JERK_BY_RATE = 18.0  # 1/s^2; times the greatest yaw rate, the typical yaw jerk
JERK_AT_LIMIT = 0.2  # for a second at `max_jerk`, at least: with less the plan chatters along it, and is slow to solve
JERK_MATCHING = 0.3  # s; times the jerk weight, so that easing has little left to do
BARE_JERK_MATCHING = 0.02  # s; the same with no easing, where more would only shorten the first piece


class DerivedParameters:
    """Everything that the planner derives once. Lengths are in metres, and times in seconds."""

    def __init__(self, vehicle: Vehicle, sensors: Sequence[Sensor], settings: Settings) -> None:
        self.vehicle = vehicle
        self.sensors = tuple(sensors)
        self.settings = settings
        self.pace = PACES[settings.pace]
        self.symbols = SYMBOLS[settings.preset]
        self._set_margins()
        self.fovs = [field_of_view(sensor) for sensor in sensors]
        self.views = views_of(self.fovs, self.voxel)
        self.range = max(fov.far for fov in self.fovs)
        self._set_abilities()
        self._set_lengths()
        self.tuning = self._tuning()

    def stopping_point(self, state: State) -> Array:
        """Return where the vehicle would stop, by the braking criterion."""
        return state.position + state.velocity * (state.speed / (2 * self.braking))

    def is_too_fast(self, state: State) -> bool:
        """Whether a stop would run beyond the horizon. Nothing is then planned, until the vehicle has slowed."""
        return state.speed**2 / (2 * self.braking) > self.horizon

    def _set_margins(self) -> None:
        settings, body = self.settings, self.vehicle.radius
        self.radius = body + settings.tracking_error
        sizes = body / CELLS_IN_BODY, self.radius / CELLS_IN_RADIUS, (settings.safe_distance or 0) / _CELLS_IN_REACH
        self.voxel = voxel = settings.voxel or max(LEAST_VOXEL, *sizes)
        self.safe_distance = settings.safe_distance or self.radius + voxel
        self.boundary_distance = settings.boundary_distance or self.safe_distance + self.symbols.boundary_band * voxel
        self.braking_margin = given_or(settings.braking_margin, self.symbols.braking_margin * voxel)
        self.field_reach = self._field_reach()  # cells
        # A route is blocked with less than this from obstacles or from unknown space.
        self.passable = self.radius + SLACK * voxel if settings.tight_margins else self.safe_distance
        self.tube = self.safe_distance + UNKNOWN_PAD * voxel  # unknown cells this near a route are in its way
        self.arrival = ARRIVED + settings.tracking_error
        self.tracking_tolerance = max(settings.tracking_error, voxel / 2)  # a smaller error is lost in the margins
        self.own_radius = body + min(voxel / 2, settings.tracking_error)  # noise puts the body's own returns so far out

    def _field_reach(self) -> int:
        """Return the cells at which the ESDFs level off."""
        reach = math.ceil(self.safe_distance / self.voxel + UNKNOWN_PAD + 1 - 1e-9)
        if reach > MAX_REACH:
            least = self.safe_distance / _CELLS_IN_REACH
            raise InputError(f"planner.voxel must be at least {least:.3g} m here")
        if self.settings.short_fields:
            return reach
        return max(reach, min(math.ceil(self.boundary_distance / self.voxel + UNKNOWN_PAD + 2), MAX_REACH))

    def _set_abilities(self) -> None:
        vehicle = self.vehicle
        least, most = (thrust / vehicle.mass for thrust in vehicle.thrust_range)
        vertical = min(most - GRAVITY, GRAVITY - least)
        self.tilt = min(math.radians(vehicle.max_tilt_deg), math.acos(GRAVITY / most))
        sideways = GRAVITY * math.tan(self.tilt)
        drag = vehicle.horizontal_drag / vehicle.mass
        self.speed = min(vehicle.max_speed, HEADROOM * sideways / drag if drag else math.inf)

        allowed = vehicle.max_acceleration or math.inf
        allowed_jerk = vehicle.max_jerk or math.inf
        by_rate = GRAVITY * vehicle.max_body_rate
        self.jerk = min(JERK_BY_RATE * by_rate, JERK_BY_SPEED * self.speed)
        by_jerk = math.sqrt(min(self.jerk, allowed_jerk) * self.speed)
        self.acceleration = min(TILTING_SHARE * sideways, vertical, RAMPED_SHARE * min(by_jerk, allowed))
        self.looking_tilt = min(LOOKING_SHARE * self.tilt, math.atan(self.acceleration / GRAVITY))  # rad
        self.sideways = min(sideways, allowed)
        self.gentle_acceleration = self.pace.push * self.acceleration
        self.sluggishness = min(max(BRISK_PUSH / self.gentle_acceleration, 1.0), MOST_SLUGGISHNESS)
        self.braking = self.settings.braking_acceleration or self.pace.braking * self.acceleration
        self.yaw_rate = min(vehicle.max_body_rate, vehicle.max_yaw_rate or math.inf)
        self.turning_rate = TURNING_SHARE * self.yaw_rate

        hardest = DRAG_HELP * min(GRAVITY * math.tan(math.radians(vehicle.max_tilt_deg)), 2 * (most - GRAVITY))
        stopping_jerk = HEADROOM * min(by_rate, allowed_jerk)
        self.hardest_stop = Braking(
            deceleration=min(hardest, HEADROOM * allowed),
            jerk=stopping_jerk,
            snap=GREATEST_SNAP,
            vertical_deceleration=HEADROOM * (vehicle.max_vertical_acceleration or math.inf),
            vertical_jerk=HEADROOM * (vehicle.max_vertical_jerk or math.inf),
        )
        in_any_direction = min(GRAVITY * math.sin(self.tilt), vertical, allowed)
        self.sure_stop = self.hardest_stop._replace(deceleration=HEADROOM * in_any_direction)

        shares = dict.fromkeys(
            ("max_tilt_deg", "max_acceleration", "max_vertical_acceleration", "max_yaw_rate"), LIMIT_SHARE**2
        )
        shares |= dict.fromkeys(("max_body_rate", "max_jerk", "max_vertical_jerk"), HEADROOM)
        tighter = {name: share * getattr(vehicle, name) for name, share in shares.items() if getattr(vehicle, name)}
        self.planned_vehicle = vehicle.model_copy(update=tighter)

    def _set_lengths(self) -> None:
        settings, voxel = self.settings, self.voxel
        stopping = self.speed**2 / (2 * self.braking)
        self.piece_length = max(min(PIECE_TIME * self.speed, LONGEST_PIECE), SHORTEST_PIECE * voxel)
        self.transition_length = settings.transition_length or max(self.symbols.transition * voxel, stopping)
        self.horizon = max(HORIZON * voxel, HORIZON_STOPS * stopping)
        self.foresight = max(FORESIGHT, math.sqrt(2 * FORESIGHT_DISTANCE / self.acceleration))
        self.patience = settings.patience or PATIENCE + PATIENCE_TRAVEL / self.speed + PATIENCE_TRAVEL / self.yaw_rate

    def _tuning(self) -> Tuning:
        settings = self.settings
        return Tuning(
            safe_distance=self.safe_distance,
            boundary_distance=self.boundary_distance,
            braking_acceleration=self.braking,
            braking_margin=self.braking_margin,
            gate_width=settings.gate_width or self.symbols.gate_width * self.voxel,
            shortest_share=settings.shortest_share,
            longest_share=settings.longest_share,
            intervals=settings.intervals,
            look_intervals=settings.look_intervals,
            gate=settings.gate,
            squared_view=settings.squared_view,
            limit_share=LIMIT_SHARE,
            mover_distance=self.radius + settings.mover_room,
            weights=self._weights() | settings.weights,
        )

    def _weights(self) -> dict[str, float]:
        settings, pace, symbols = self.settings, self.pace, self.symbols
        optional = (term.name for term in TERMS if term.needs and getattr(self.vehicle, term.needs))
        jerk = max(symbols.jerk * pace.jerk / self.jerk**2, JERK_AT_LIMIT / (self.vehicle.max_jerk or math.inf) ** 2)
        seconds = {
            **symbols.weights,
            "jerk": jerk,
            "jerk_matching": (JERK_MATCHING if settings.ease else BARE_JERK_MATCHING) * jerk,
            "snap": pace.settling**2 * jerk if settings.ease else 0.0,
            "yaw_jerk": pace.yaw_jerk / (YAW_JERK_BY_RATE * self.yaw_rate) ** 2,
            **dict.fromkeys(("safe_clearance", "obstacle_clearance"), CLEARANCE_WEIGHT / self.voxel),
            **dict.fromkeys((*LIMIT_TERMS, *optional), symbols.limit),
            **dict.fromkeys(VIEW_TERMS, symbols.view),
            "mover_clearance": MOVER_WEIGHT,
            "safe_side": 0.0 if settings.aim_at_blockers else symbols.view,
        }
        if settings.aim_at_blockers:  # a look that fails costs a sluggish vehicle more, and so does the tilt for it
            seconds |= {name: self.sluggishness**2 * seconds[name] for name in LOOK_TERMS if name in seconds}
        return {name: SECOND * weight for name, weight in seconds.items()} | {"safeguard_view": symbols.safeguard_view}


def given_or(setting: float | None, derived: float) -> float:
    """Return a setting for which 0 is a value of its own, or else what is derived."""
    return derived if setting is None else setting
