"""SUPER's strategy. The switching time is optimised by bisection, round the solver."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flap_nlp.baselines.common import sees_widely
from flap_nlp.baselines.dual import PERIOD, STAND_OFF, Dual, Exploration
from flap_nlp.config import Sensor, Settings
from flap_nlp.formulation.problem import Grid
from flap_nlp.mapping.space import sights
from flap_nlp.planning.context import PlanningContext
from flap_nlp.planning.search.polyline import norms
from flap_nlp.trajectory import Array, Trajectory

_BISECTIONS = 4
_HARDEST = 2.5  # times a_max: no stop brakes harder


class Super(Dual):
    """The backup starts as late as a stop in known space can."""

    @classmethod
    def settings(cls, settings: Settings, sensors: Sequence[Sensor]) -> Settings:
        """As the original does, it weighs snap and keeps the jerk continuous from plan to plan."""
        return super().settings(settings, sensors).model_copy(update={"ease": True})

    @classmethod
    def additions(cls, sensors: Sequence[Sensor]) -> tuple[str, ...]:
        return (*super().additions(sensors), "price_slopes")

    @property
    def copes(self) -> bool:
        return self.params.settings.aid_baselines

    def are_unknown(self, now: PlanningContext, way: Array, slack: float) -> NDArray[np.bool_]:
        """The original takes a place as seen if it is in range and no obstacle is on the line to it."""
        if self.params.settings.aid_baselines:
            return super().are_unknown(now, way, slack)
        eye = now.state.position
        return np.isinf(sights(now.space, eye[None], way)[0]) | (norms(way - eye) > self.params.range)

    def backup_room(self, safe: Grid, obstacle: Grid) -> Grid:
        return super().backup_room(safe, obstacle) if self.params.settings.aid_baselines else obstacle

    @property
    def margin(self) -> float:
        """With the wide view that SUPER was made for, only the centre has to keep to seen cells, as in the original."""
        return -0.5 * self.params.voxel if sees_widely(self.params.sensors) else super().margin

    def backup(self, now: PlanningContext, exploration: Exploration) -> Trajectory | None:
        params = self.params
        end = exploration.short_of_end(0 if params.fovs[0].bearing is None else STAND_OFF * params.voxel)
        early, late = -1, exploration.last_able_to_brake(end, _HARDEST * params.braking) + 1
        first, best = exploration.last_able_to_brake(end, params.braking, params.braking_margin), None
        for _ in range(_BISECTIONS):
            stop = self.stop_between(now, exploration, first, end)
            early, late, best = (early, first, best) if stop is None else (first, late, stop)
            if late - early < 2 or (best is not None and best.start_time > now.next_handover + PERIOD):
                break  # the next plan comes before a later switch would
            first = (early + late) // 2
        return best
