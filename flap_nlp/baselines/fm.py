"""FM, the paper's FASTER on MINCO. With a camera, its heading penalty is the formulation's `heading` term."""

from functools import cached_property

import numpy as np

from flap_nlp.baselines.dual import STAND_OFF, Dual, Exploration
from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.parameters import DerivedParameters
from flap_nlp.trajectory import Trajectory

_BRAKING = 1.4  # times a_max, as an aid. A backup that cannot brake so hard fails its test.


class Fm(Dual):
    """The backup starts where the braking criterion last holds."""

    @cached_property
    def exploring_params(self) -> DerivedParameters:
        """With a LiDAR, it tilts no further than keeps the horizon in view."""
        params = self.params
        if any(fov.bearing is not None for fov in params.fovs):
            return params
        tilt = min(float(np.degrees(max(fov.height for fov in params.fovs) / 2)), params.vehicle.max_tilt_deg)
        return DerivedParameters(
            params.vehicle.model_copy(update={"max_tilt_deg": tilt}), params.sensors, params.settings
        )

    def backup(self, now: PlanningContext, exploration: Exploration) -> Trajectory | None:
        params = self.params
        end = exploration.short_of_end(STAND_OFF * params.voxel)
        braking = params.braking * (_BRAKING if params.settings.aid_baselines else 1)
        first = exploration.last_able_to_brake(end, braking, params.braking_margin)
        stop = self.stop_between(now, exploration, first, end)
        return self.stop_between(now, exploration, first // 2, end) if stop is None and first else stop
