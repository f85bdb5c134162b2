"""The planner's settings: a scene's `planner` table, and the keys of `--set`."""

from typing import Any, Literal

from pydantic import Field, StrictBool, StrictInt, model_validator

from flap_nlp.config.base import NonNegative, Number, Positive, Table

_MOST_INTERVALS = 1000  # that the solvers take
_RETIRED = "No effect. It is accepted so that files of earlier releases open."

# What `preset = "paper"` sets: its own tuning, and every departure from the published method turned off.
PAPER: dict[str, Any] = {
    "evaluations": 300,
    "patience": 120.0,  # the paper never gives up
    "boundary_cells": 9,
    "safety_check": False,
    "ease": False,
    "creep": False,
    "track_movers": False,
    "price_slopes": False,
    "surface_prior": False,
    "keep_route": False,
    "remember_failures": False,
    "skirt_unknown": False,
    "aim_at_blockers": False,
    "seek_vantage": False,
    "sweep": False,
    "patient_triggers": False,
    "warm_start": False,
    "short_fields": False,
    "tight_margins": False,
    "price_crowding": False,
    "scale_jerk": False,
    "solve_again": False,
    "aid_baselines": False,
    "squared_view": True,
}


def _switch(description: str, default: bool = True) -> Any:
    return Field(default, description=description)


def _derived(description: str) -> Any:
    return Field(None, description=description)


class Settings(Table):
    """One set of defaults flies every scene. What is left unset is derived from the vehicle and its sensors."""

    preset: Literal["default", "paper"] = Field(
        "default",
        description=(
            "`paper` flies the published method: it turns off each of our additions, the safety check too. Keys "
            "given beside it still count."
        ),
    )

    pace: Literal["gentle", "normal", "agile"] = Field(
        "normal",
        description=(
            "How much flight time is given up for smoothness. `gentle` suits a payload or a loose autopilot, and "
            "`agile` a vehicle that tracks well."
        ),
    )

    voxel: Positive | None = _derived(
        "m. The side of a map cell. If unset it is 0.1, or more for a large vehicle, margin or `safe_distance`."
    )
    latency: NonNegative = Field(
        0.05,
        le=2,
        description="s allowed for one step. A new plan takes over this much later (T_R). A live run defaults to 0.1.",
    )
    tracking_error: NonNegative = Field(
        0.0,
        description="m. A margin for the errors of the controller and the odometry. It is added to the body's radius.",
    )
    evaluations: StrictInt = Field(90, ge=1, le=100_000, description="The solver's budget of cost evaluations.")
    deadline: Positive | None = _derived("s. The solver's budget of time, if any. Flights then depend on the clock.")
    patience: Positive | None = _derived(
        "s that the planner may learn nothing before it says `stuck`. If unset, it is 20 s and the time to fly "
        "10 m and to turn 10 rad."
    )
    look_again: NonNegative = Field(
        10.0,
        description=(
            "s after giving up at which it flies back to see whether a way has opened. With 0 it stays where it is."
        ),
    )
    hold_without_scans: StrictBool = _switch("Hold its place when scans stop. If false, fly on in the map that it has.")
    blind_home: StrictBool = _switch(
        "A return home and its landing go on when scans stop, through space that has been seen.", False
    )
    battery_reserve: Number | None = Field(
        None,
        ge=0,
        lt=1,
        description=(
            "The share of the battery to land at home with. The vehicle turns back when the last minute's drain "
            "would reach it in 1.5 times the way home at top speed, and 15 s more. If unset, it never turns back."
        ),
    )
    smallest_obstacle: NonNegative = Field(
        1.0,
        description=(
            "m. Far off, the space between rays counts as free only while they would meet a thing this wide. With 0"
            " it never does."
        ),
    )
    give_way_when_idle: StrictBool = _switch("With no goal, step out of a mover's way and come back. If false, stay.")
    mover_room: NonNegative = Field(0.5, le=10, description="m that the body tries to keep from anything that moves.")
    map_memory: Positive = Field(
        256.0, ge=16, le=16_384, description="MB. Beyond it, the places farthest from the sensor become unknown again."
    )

    safe_distance: Positive | None = _derived(
        "m. The clearance that the optimiser aims for (d_s and d_Bs_min). If unset, it is one cell more than "
        "the radius and the tracking error."
    )
    boundary_distance: Positive | None = _derived("m. Greatest clearance of the boundary point (d_Bs_max).")
    braking_acceleration: Positive | None = _derived("m/s^2. In the braking criterion (a_max); from tilt and thrust.")
    braking_margin: NonNegative | None = _derived("m. Added to the braking distance (d_m).")
    look_duration: Positive = Field(0.3, le=10, description="s. Length of the perception segment (T_p).")
    transition_length: Positive | None = _derived("m. How far a plan runs on into unknown space (l_u).")
    viewing_angle_deg: Positive | None = Field(
        None, lt=90, description="Least angle of sight to the boundary (theta_v), with `aim_at_blockers` off."
    )
    gate_width: Positive | None = _derived("m. The gate opens from this far short of the braking criterion (eps_a).")
    view_share: Positive | None = Field(None, le=1, description="The middle share of a view that counts as seeing.")
    boundary_cells: StrictInt = Field(
        7, ge=3, le=31, description="Side of the cube that the boundary is fitted in (I)."
    )
    gate: Literal["braking", "on", "off"] = Field(
        "braking",
        description=(
            "When the visibility terms count: only as the vehicle must soon brake for unknown space, always, or never."
        ),
    )
    optimise_look_start: StrictBool = _switch("If false, the perception segment is the last of the safe part.")
    relax_end: StrictBool = _switch("A truncated plan's last velocity and yaw are free.")
    entry_penalty: StrictBool = _switch("The search pays for entering unknown space, more so far from goal height.")
    entry_price: NonNegative | None = _derived("m of detour that entering unknown space costs the search (w_a).")
    entry_height_price: NonNegative | None = _derived(
        "m of detour that such an entry costs for each metre from the goal's height (w_r)."
    )
    intervals: StrictInt = Field(10, ge=1, le=_MOST_INTERVALS, description="Quadrature intervals in each piece (n).")
    look_intervals: StrictInt = Field(
        8, ge=1, le=_MOST_INTERVALS, description="Quadrature intervals in the perception segment (kappa)."
    )
    shortest_share: Positive = Field(0.3, lt=1, description="A piece's least duration over its part's mean (eps_low).")
    longest_share: Number = Field(2.5, gt=1, description="A piece's greatest duration over its part's mean (eps_upp).")
    weights: dict[str, NonNegative] = Field(
        default_factory=dict, description="`weights.NAME` replaces a term's derived weight; 0 switches it off."
    )
    parameters: dict[str, Number | tuple[Number, ...]] = Field(
        default_factory=dict,
        description="`parameters.NAME` gives a value to a parameter that a term of your own declares.",
    )

    safety_check: StrictBool = _switch("Fly only what is checked and ends in a stop. If false, nothing is guaranteed.")
    track_movers: StrictBool = _switch("Find what moves in the scans, and keep clear of it. It needs `safety_check`.")
    ease: StrictBool = _switch("Keep the body rate continuous: weigh snap, and ease the jerk at each plan's ends.")
    creep: StrictBool = _switch("At rest with no usable solution, move along the route by a plain checked polynomial.")
    price_slopes: StrictBool = _switch("The search pays for slopes through unknown space that the sensors see poorly.")
    surface_prior: StrictBool = _switch("The search takes flat surfaces to go on into unknown space.")
    remember_failures: StrictBool = _switch("Where looks have failed, try harder to see, and search for another way.")
    skirt_unknown: StrictBool = _switch("Swerve round unknown space that the route only grazes, in place of looking.")
    aim_at_blockers: StrictBool = _switch("Look at the unknown cells that block the route, along clear lines of sight.")
    seek_vantage: StrictBool = _switch("Leave the route for a better view, where a look fails or has no chance.")
    sweep: StrictBool = _switch("Sweep a view that is too narrow across the blocking cells.")
    patient_triggers: StrictBool = _switch("Replan when a look has done its work, not by the paper's triggers.")
    short_fields: StrictBool = _switch(
        "Truncate the distance fields just beyond d_s. `boundary_outer` then has no effect."
    )
    tight_margins: StrictBool = _switch("Routes may pass nearer to obstacles and unknown space than `safe_distance`.")
    price_crowding: StrictBool = _switch("The search pays for closeness to obstacles.")
    solve_again: StrictBool = _switch(
        "Solve again if a limit is broken, and for longer near the goal or for a vehicle with low limits."
    )
    aid_baselines: StrictBool = _switch("The baselines get our aids. If false, they are as the paper describes them.")
    squared_view: StrictBool = _switch("The paper's squared view residual, which fades as the view narrows.", False)

    warm_start: StrictBool = _switch(_RETIRED)
    scale_jerk: StrictBool = _switch(_RETIRED)
    keep_route: StrictBool = _switch(_RETIRED)

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return PAPER | given if isinstance(given, dict) and given.get("preset") == "paper" else given
