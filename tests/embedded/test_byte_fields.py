"""The C replanner's distance fields, against SciPy's transform."""

import shutil

import numpy as np
import pytest
from grids import blobs, space_of
from scipy.ndimage import distance_transform_edt

from flap_nlp.config import Sensor, Settings, Vehicle
from flap_nlp.embedded.library import CReplanner
from flap_nlp.planning.parameters import DerivedParameters

SHAPE, VOXEL = (44, 40, 30), 0.1


def signed_cells(is_avoided, reach):
    outside, inside = (np.minimum(distance_transform_edt(each), reach) for each in (~is_avoided, is_avoided))
    return np.where(is_avoided, 1 - inside, outside)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("radius", [0.1, 0.2, 0.4])
def test_each_node_is_the_exact_value_rounded_down(radius):
    params = DerivedParameters(Vehicle(radius=radius), [Sensor()], Settings(voxel=VOXEL))
    states, reach, replanner = blobs(int(10 * radius), SHAPE, 30), params.field_reach, CReplanner(params)
    replanner.set_world(space_of(states))
    centres = np.moveaxis(np.indices(SHAPE), 0, -1) + 0.5
    fence = np.minimum(centres, SHAPE - centres).min(axis=-1)
    obstacle = np.minimum(signed_cells(states == 1, reach) - 0.87, fence)
    safe = np.minimum(signed_cells(states == 0, reach) - 1.5, obstacle)
    lost = VOXEL * np.maximum([safe, obstacle], -reach) - replanner.fields(SHAPE)
    assert lost.min() > -1e-6 and lost.max() < reach * VOXEL / 127 + 1e-6
