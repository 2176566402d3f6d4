import numpy as np
import pytest
import torch
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from surrogates.calibration import Tests
from surrogates.cells import locate, partition
from surrogates.gaussian_process import GaussianProcess
from surrogates.noise import NoiseModel
from surrogates.posterior import Choice, Posterior, Training
from surrogates.protocol import Observations


def spread(n, d=2, seed=0):
    return qmc.Sobol(d, rng=seed).random(n)


def observed(f, x, std=0.0, bias=0.0):
    ones = np.ones((len(x), 1))
    noise = std * np.random.default_rng(0).normal(size=ones.shape)
    return Observations(x, f(x)[:, None] + noise, std * ones, bias * ones)


def fitted(data):
    model = GaussianProcess()
    model.fit(data)
    return model


def smooth(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] ** 2


def test_the_posterior_is_that_of_scikit_learn():
    x, at = spread(32), spread(16, seed=1)
    std = np.random.default_rng(1).uniform(0.02, 0.3, (32, 1))
    training = Training(Observations(x, smooth(x)[:, None], std, 0 * std))
    ours = Posterior(training, Choice("smooth", np.log([1.3, 0.4, 0.9])))
    kernel = 1.3**2 * Matern(training.span * np.array([0.4, 0.9]), nu=2.5) + ConstantKernel(1.0)
    peer = GaussianProcessRegressor(kernel, alpha=(std[:, 0] / training.scale) ** 2, optimizer=None)
    mean, covariance = peer.fit(x, training.y).predict(at, return_cov=True)
    np.testing.assert_allclose(ours.predict(at)[0], training.shift + training.scale * mean, 1e-6)
    np.testing.assert_allclose(ours.covariance(at, at), training.scale**2 * covariance, atol=1e-7)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e9, 0), (1e-12, 0), (1, 1e6)])
def test_boxes_hold_a_smooth_output_and_average_its_noise(scale, shift):
    def f(x):
        return scale * smooth(x) + shift

    at = spread(256, seed=1)
    boxes = fitted(observed(f, spread(128), std=0.1 * scale)).predict(at)
    assert (np.abs(boxes.center[:, 0] - f(at)) <= boxes.error[:, 0]).mean() > 0.97
    assert np.median(boxes.error) < 0.15 * scale


def test_a_bias_does_not_average_out_as_noise_does():
    x, at = spread(128), spread(64, seed=1)
    noisy = fitted(observed(smooth, x, std=0.1)).predict(at)
    biased = fitted(observed(smooth, x, bias=0.25)).predict(at)
    assert np.median(biased.error) > 1.5 * np.median(noisy.error)


def test_only_a_creased_output_is_called_rough():
    x = spread(64)
    assert not fitted(observed(smooth, x)).roughness()[0]
    assert fitted(observed(lambda x: np.abs(x[:, 0] - x[:, 1]), x)).roughness()[0]


def test_ripples_too_fine_for_the_designs_are_followed_where_they_add_up():
    def ripples(x):
        return np.sin(60 * x).sum(axis=1)

    at = spread(256, 3, seed=1)
    x = np.random.default_rng(0).random((220, 3))
    boxes = fitted(observed(ripples, x, std=0.05)).predict(at)
    assert np.std(boxes.center[:, 0] - ripples(at)) < 0.25 * ripples(at).std()


def test_a_constant_is_predicted_exactly_and_torch_is_left_as_it_was():
    before = torch.get_default_dtype(), torch.get_num_threads()
    boxes = fitted(observed(lambda x: np.full(len(x), 7.0), spread(16))).predict(spread(8, seed=1))
    assert (boxes.center == 7).all()
    assert not boxes.error.any()
    assert (torch.get_default_dtype(), torch.get_num_threads()) == before


@pytest.mark.parametrize(("truly", "least", "most"), [(1, 1, 1.15), (5, 3.5, 6)])
def test_the_widening_follows_the_misses(truly, least, most):
    ones = np.ones((64, 1))
    miss = truly * np.random.default_rng(0).normal(size=ones.shape)
    assert least <= Tests(miss, ones, 0.1 * ones).widening()[0] <= most


def test_pooled_variances_are_nearer_the_truth_than_each_sample_variance():
    x = spread(256)
    true = (1 + x[:, :1]) ** 2
    seen = true * np.random.default_rng(0).chisquare(15, true.shape) / 15
    pooled = NoiseModel(x, seen, np.full(len(x), 15.0)).smoothed()
    assert np.std(pooled / true) < 0.5 * np.std(seen / true)


def test_cells_share_out_the_designs_and_find_their_neighbours():
    x = np.random.default_rng(0).random((500, 3)) ** 3
    cells = partition(x, 40)
    assert sorted(np.concatenate([cell.rows for cell in cells])) == list(range(500))
    found = locate(x, {cell.name for cell in cells})
    for cell in cells:
        assert len(cell.rows) <= 40
        assert list(found.get(cell.name, [])) == list(cell.rows)
        distance = np.linalg.norm(x - np.clip(x, cell.low, cell.high), axis=1)
        assert distance[cell.nearest(x, 80)].max() == np.sort(distance)[79]
