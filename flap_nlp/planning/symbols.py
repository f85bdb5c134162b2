"""The values of the symbols that the paper leaves open, where no setting gives them: ours, and the `paper` preset's.

The preset has no safety check, so its looks must keep it safe alone, and weigh far more. Its boundary point is held
tightly, or it slides along its plane and the look goes elsewhere. It aims with the middle of the view, since a point
that is seen at the edge leaves unknown the cells beside it, which the body needs too. It has no cost on snap, so its
jerk weighs more. Its values were tuned on `shaft-camera`, `corridor-camera` and the bends of `corridor-lidar-10`, as
the paper's authors would have tuned theirs.
"""

from typing import NamedTuple


class Symbols(NamedTuple):
    boundary_band: float  # cells from d_s to d_Bs_max
    braking_margin: float  # cells (d_m): about what is flown between a frame and the plan that it leads to
    gate_width: float  # cells (eps_a)
    transition: float  # cells (l_u), unless a stop is longer
    entry_price: float  # cells (w_a)
    entry_height_price: float  # (w_r)
    viewing_angle_deg: float  # (theta_v), unless the view is too narrow for it
    view_share: float  # the middle share of each field of view that the paper's aim counts as seeing
    jerk: float  # times the pace's weight on jerk
    limit: float  # s of flight that a unit of each limit's term is worth
    view: float  # and of each visibility term
    safeguard_view: float  # of those terms, at the look's end whatever the gate says
    weights: dict[str, float]  # s of flight that a unit of each is worth


SYMBOLS = {
    "default": Symbols(
        boundary_band=2.0,
        braking_margin=2.4,
        gate_width=10.0,
        transition=19.0,
        entry_price=3.0,
        entry_height_price=0.2,
        viewing_angle_deg=20.0,
        view_share=1.0,
        jerk=1.0,
        limit=16.0,
        view=15.0,
        safeguard_view=0.6,
        weights={
            "safe_time": 1.0,
            "transition_time": 1.1,
            "early_look": 0.35,
            "viewing_angle": 5.0,
            "boundary_inner": 3.0,
            "boundary_outer": 0.3,
            "safeguard_braking": 4.0,
        },
    ),
    "paper": Symbols(
        boundary_band=0.7,
        braking_margin=5.0,
        gate_width=5.0,
        transition=15.0,
        entry_price=3.0,
        entry_height_price=5.0,
        viewing_angle_deg=12.0,
        view_share=0.33,
        jerk=2.0,
        limit=300.0,
        view=500.0,
        safeguard_view=1.0,
        weights={
            "safe_time": 1.0,
            "transition_time": 3.5,
            "early_look": 0.35,
            "viewing_angle": 15.0,
            "boundary_inner": 300.0,
            "boundary_outer": 1000.0,
            "safeguard_braking": 70.0,
        },
    ),
}
