import numpy as np
import pytest

from sabba.search.tips import Tipped
from surrogates.calibration import Calibrated, Tests
from surrogates.gaussian_process import GaussianProcess
from surrogates.protocol import Observations

TIP = np.array([[0.4, 0.55, 0.6]])


def believed(f, seed=0):
    """Designs crowd towards the tip, as a search leaves them, and none is on it."""
    rng = np.random.default_rng(seed)
    x = np.vstack([rng.random((60, 3)), TIP + 0.08 * rng.normal(size=(60, 3))])
    std = np.full((len(x), 1), 0.01)
    data = Observations(x, f(x)[:, None] + std * rng.normal(size=std.shape), std, 0 * std)
    return Calibrated(GaussianProcess(), data, Tests(*np.empty((3, 0, 1))), 3.0)


def cone(x):
    return np.linalg.norm(x - TIP, axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_the_box_reaches_down_to_a_tip_that_the_surrogate_rounds_off(seed):
    belief = believed(cone, seed)
    plain, tipped = belief.predict(TIP), Tipped(belief, 1).predict(TIP)
    assert tipped.lower < 0 < plain.lower
    assert tipped.upper == pytest.approx(plain.upper)


def test_far_boxes_stay_and_the_covariance_agrees_with_the_errors():
    belief = believed(cone)
    tipped, u = Tipped(belief, 1), np.vstack([TIP, [0.0, 0.0, 0.0]])
    error = tipped.predict(u).error[:, 0]
    assert error[1] == pytest.approx(belief.predict(u).error[1, 0])
    assert tipped.covariance(u, u)[0].diagonal() == pytest.approx(error**2)


@pytest.mark.parametrize(
    "f",
    [lambda x: cone(x) ** 2, lambda x: np.abs(x[:, 0] - x[:, 1]) + 3 * x.sum(axis=1)],
    ids=["bowl", "creased slope into a corner"],
)
def test_other_minima_get_no_allowance(f):
    belief = believed(f)
    x = belief.data.x
    np.testing.assert_array_equal(Tipped(belief, 1).predict(x).lower, belief.predict(x).lower)
