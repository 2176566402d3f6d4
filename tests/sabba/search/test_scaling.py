from types import SimpleNamespace

import numpy as np
import pytest

from sabba.core.tolerance import Scale
from sabba.search.scaling import Scaling


@pytest.mark.parametrize(("glimpse", "goes_on"), [(None, False), (3, True), (20, True)])
def test_a_close_look_is_given_up_only_if_no_extent_ever_shows(glimpse, goes_on):
    data = SimpleNamespace(variance=np.zeros((1, 2)))
    bounds = SimpleNamespace(
        predictor=SimpleNamespace(training=SimpleNamespace(data=data, noise=None)),
        may_meet=np.array([True]),
        beaten=np.array([False]),
        m=2,
    )
    scaling = Scaling(zoom=0.1)
    for iteration in range(40):
        flat = np.full(2, iteration != glimpse)
        scaling.asked = Scale(*np.ones((4, 2)), flat, np.empty(0))
        scaling.look_closer(bounds, doubts=flat.any() and scaling.zoom > 0, closed=False)
    assert (scaling.zoom > 0) == goes_on
