"""The optimiser's first guess: waypoints along a leg's guide, timed by a speed profile."""

import math
from typing import NamedTuple

import numpy as np

from flap_nlp.planning.context import YAW, State, wrapped
from flap_nlp.planning.parameters import HEADROOM, DerivedParameters
from flap_nlp.planning.problem.profile import Pacing, arrival_times
from flap_nlp.planning.search.polyline import length, unit
from flap_nlp.planning.viewpoint.leg import Leg
from flap_nlp.planning.viewpoint.vantage import TIME_TO_AIM
from flap_nlp.trajectory import Array

LEAST_PIECES, MOST_SAFE_PIECES, MOST_TRANSITION_PIECES = 5, 10, 4  # a look near by needs short pieces to fit round it
SHORTEST_DURATION = 0.1  # s, of a piece
PROFILE_POINTS = 4  # a piece, at which a speed is chosen
ROOM_FOR_LOOK = 1.5  # times its duration, in the safe part
LEAST_LOOK_SHARE = 0.1  # rho keeps this far from its ends, where its gradient vanishes


class Guess(NamedTuple):
    waypoints: Array  # (pieces, 4), the pose at each piece's end
    durations: Array  # s
    safe_pieces: int
    end_velocity: Array  # m/s
    look_share: float  # rho


def first_guess(params: DerivedParameters, state: State, leg: Leg) -> Guess:
    """Return the first guess for a leg, for a vehicle that starts in `state`."""
    guide, aim = leg.guide, leg.aim
    stations, safe = _stations(params, leg)
    distances, points = guide.path.sampled(params.piece_length / PROFILE_POINTS)
    times, end_speed = arrival_times(points, np.ascontiguousarray(state.velocity), _pacing(params, leg, distances[1]))
    arrivals, look_time = np.interp(stations, distances, times), float(np.interp(guide.vantage, distances, times))
    waypoints = np.empty((len(stations), 4))
    waypoints[:, :YAW], waypoints[:, YAW] = guide.path.at(stations), state.yaw
    if (wait := _time_to_face(params, state, leg) - look_time) > 0 and aim is not None:
        arrivals += wait * np.minimum(arrivals / max(look_time, arrivals[0]), 1)
        look_time += wait
    durations, share = np.maximum(arrivals - [0, *arrivals[:-1]], SHORTEST_DURATION), 0.5
    waypoints[:, YAW] = _yaws(params, state, leg, stations, safe, durations) or waypoints[:, YAW]
    if aim is not None:
        look = aim.look.duration
        durations[:safe] = np.maximum(durations[:safe], (ROOM_FOR_LOOK * look + SHORTEST_DURATION) / safe)
        share = (look_time - look / 2) / (durations[:safe].sum() - look)
        share = min(max(share, LEAST_LOOK_SHARE), 1 - LEAST_LOOK_SHARE)
    return Guess(waypoints, durations, safe, end_speed * unit(points[-1] - points[-2]), share)


def _stations(params: DerivedParameters, leg: Leg) -> tuple[Array, int]:
    """Return how far along the guide each piece ends, and how many of the pieces are safe."""
    guide, piece = leg.guide, params.piece_length
    beyond = guide.path.length - guide.safe_length
    least = LEAST_PIECES + (leg.aim is not None)
    safe = min(max(math.ceil(guide.safe_length / piece), least), MOST_SAFE_PIECES)
    transition = min(math.ceil(beyond / piece - 1e-6), MOST_TRANSITION_PIECES)
    stations = [guide.safe_length * (i + 1) / safe for i in range(safe)]
    return np.array(stations + [guide.safe_length + beyond * (i + 1) / transition for i in range(transition)]), safe


def _pacing(params: DerivedParameters, leg: Leg, step: float) -> Pacing:
    vehicle, share, passing = params.vehicle, HEADROOM, leg.route.goal.velocity
    end_speed = (
        0.0 if leg.ends_at_rest else length(passing) if leg.guide.ends_at_goal and passing is not None else np.inf
    )
    climb, descent = (share * (most or np.inf) for most in (vehicle.max_climb_speed, vehicle.max_descent_speed))
    return Pacing(max(float(step), 1e-6), share * params.speed, climb, descent, end_speed, params.gentle_acceleration)


def _time_to_face(params: DerivedParameters, state: State, leg: Leg) -> float:
    """Return the seconds until a camera that turns toward the look's target has it well in view."""
    if leg.aim is None or leg.aim.fov.bearing is None:
        return 0.0
    x, y, _ = leg.aim.look.target - leg.guide.path.at(leg.guide.vantage)
    under_way = TIME_TO_AIM * state.yaw_rate  # a turn that has begun goes on the same way
    turn = wrapped(math.atan2(y, x) - leg.aim.fov.bearing - state.yaw - under_way) + under_way
    return (abs(turn) - leg.aim.fov.half_width / 2) / params.turning_rate + SHORTEST_DURATION


def _yaws(
    params: DerivedParameters, state: State, leg: Leg, stations: Array, safe: int, durations: Array
) -> list[float]:
    """Return the yaw at each piece's end: a camera faces the look's target until the look, and then the way ahead.

    The list is empty if yaw makes no difference.
    """
    guide, aim, piece = leg.guide, leg.aim, params.piece_length
    bearing = (params.fovs[0] if aim is None else aim.fov).bearing
    if bearing is None:
        return []
    facing = guide.path.at(stations + piece) - guide.path.at(stations - piece / PROFILE_POINTS)
    if aim is not None:
        looks = (np.arange(len(stations)) < safe - 1) & (stations <= guide.vantage + piece / 2)
        looks[0] |= guide.vantage < stations[0]
        looks[-1] |= safe == len(stations)
        facing[looks] = aim.look.target - guide.path.at(guide.vantage)
    yaws = [state.yaw]
    for (x, y, _), duration in zip(facing.tolist(), durations.tolist(), strict=True):
        turn = wrapped(math.atan2(y, x) - bearing - yaws[-1]) if math.hypot(x, y) > params.voxel else 0.0
        most = params.turning_rate * duration
        yaws.append(yaws[-1] + min(max(turn, -most), most))
    return yaws[1:]
