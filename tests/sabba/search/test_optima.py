import numpy as np
import pytest

import sabba
from sabba.search.optima import Optima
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


def depth(belief, u):
    return Optima(belief, sabba.Problem(cone, [(0, 1)] * 3, 1).outputs).depth(u)


@pytest.mark.parametrize("seed", range(3))
def test_the_box_reaches_down_to_a_cusp_that_the_surrogate_rounds_off(seed):
    belief = believed(cone, seed)
    box = belief.predict(TIP)
    assert box.center - depth(belief, TIP) * belief.sides(box)[0] < 0
    assert depth(belief, np.zeros((1, 3))) == pytest.approx(1)


def test_a_bowl_gets_no_allowance():
    belief = believed(lambda x: cone(x) ** 2)
    assert (depth(belief, belief.data.x) == 1).all()


def test_a_creased_slope_into_a_corner_is_no_cusp():
    belief = believed(lambda x: np.abs(x[:, 0] - x[:, 1]) + 3 * x.sum(axis=1))
    assert depth(belief, belief.data.x).max() == pytest.approx(np.sqrt(3))


def test_a_basin_that_seems_beaten_is_allowed_to_go_deeper():
    rival = np.array([[0.85, 0.15, 0.2]])

    def wells(x):
        return np.minimum(cone(x) ** 2, 0.05 + ((x - rival) ** 2).sum(axis=1))

    assert depth(believed(wells), rival) > 2


@pytest.mark.parametrize("seed", range(2))
def test_the_allowance_along_a_noisy_crease_is_of_the_size_of_its_rounding(seed):
    def creased(x):
        across = np.abs(x[:, 1:] - 0.45).sum(axis=1)
        return np.c_[x[:, 0] + across, 1 - x[:, 0] + across]

    rng = np.random.default_rng(seed)
    near = np.c_[rng.random(70), 0.45 + 0.05 * rng.normal(size=(70, 4))]
    x, std = np.vstack([rng.random((70, 5)), near]), np.full((140, 2), 0.03)
    data = Observations(x, creased(x) + std * rng.normal(size=std.shape), std, 0 * std)
    belief = Calibrated(GaussianProcess(), data, Tests(*np.empty((3, 0, 2))), 3.0)
    floor = np.c_[np.linspace(0.1, 0.9, 9), np.full((9, 4), 0.45)]
    depths = Optima(belief, sabba.Problem(creased, [(0, 1)] * 5, 2).outputs).depth(floor)
    box = belief.predict(floor)
    assert (depths > 1.5).all()
    rounding = ((box.center - creased(floor)) / belief.sides(box)[0]).mean()
    assert rounding > 1
    assert rounding == pytest.approx(depths.mean(), rel=0.3)


@pytest.mark.parametrize(("floor", "cusps"), [(0.0, 1), (0.25, 0)])
def test_a_least_value_that_many_designs_reach_exactly_is_no_cusp(floor, cusps):
    x = believed(cone).data.x
    y = np.maximum(cone(x), floor)[:, None]
    data = Observations(x, y, 0 * y, 0 * y)
    optima = Optima(
        Calibrated(GaussianProcess(), data, Tests(*np.empty((3, 0, 1))), 3.0),
        sabba.Problem(cone, [(0, 1)] * 3, 1).outputs,
    )
    assert len(optima.at) == cusps
