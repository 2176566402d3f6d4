import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.gaussian_process.kernels import Matern

from surrogates.families import FAMILIES
from surrogates.likelihood import Training
from surrogates.protocol import Observations
from surrogates.warp import Warp

N, D = 20, 3
ROWS = np.arange(N)
X = np.random.default_rng(0).random((N, D))
Y = np.exp(np.sin(3 * X[:, :1]) + X[:, 1:2] * X[:, 2:])


def differences(loss, theta, step):
    steps = step * np.eye(len(theta))
    return np.array([loss(theta + s)[0] - loss(theta - s)[0] for s in steps]) / (2 * step)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("log_amplitude", [0.0, -4.0], ids=["fitting", "tempered"])
def test_the_gradient_is_that_of_finite_differences(name, log_amplitude):
    family = FAMILIES[name]
    loss = Training(Observations(X, Y, 0.02 * Y, 0.01 * Y)).objective(family, ROWS[2:])
    theta = family.start(D) + np.random.default_rng(1).normal(0, 0.3, len(family.start(D)))
    theta[0] = log_amplitude
    np.testing.assert_allclose(loss(theta)[1], differences(loss, theta, 1e-5), 1e-3, 1e-3)


def test_the_gradient_holds_on_exact_data_where_only_the_jitter_lets_them_factorise():
    x = np.random.default_rng(0).random((80, 2))
    y = np.sin(3 * x[:, :1]) + x[:, 1:] ** 2
    loss = Training(Observations(x, y, 0 * y, 0 * y)).objective(FAMILIES["rbf"], np.arange(80))
    theta = np.array([2.0, 0.2, 0.6])
    # Both sides carry the rounding of a nearly singular matrix. The jitter adds over 30.
    np.testing.assert_allclose(loss(theta)[1], differences(loss, theta, 0.02), 0.05, 3)


@pytest.mark.parametrize("name", ["matern52", "warped matern52"])
def test_the_loss_is_the_density_of_the_values_as_they_were_measured(name):
    family, training = FAMILIES[name], Training(Observations(X, Y, 0 * Y, 0 * Y))
    theta, y = family.start(D), Y[:, 0]
    theta[0] = 0.5
    warp = Warp(0.0, 1.0)
    if family.warped:
        theta[-2:] = -2.0, 1.0
        warp = Warp(y.min(), np.ptp(y), *np.exp(theta[-2:]))
    z, at = warp(y), training.designs(family, theta, X)
    kernel = np.exp(2 * theta[0]) * Matern(np.exp(theta[1 : D + 1]), nu=2.5)(at) + 1
    density = multivariate_normal(np.full(N, z.mean()), z.var() * kernel).logpdf(z)
    density += np.log((warp(y + 1e-7) - warp(y - 1e-7)) / 2e-7).sum()
    loss = training.objective(family, ROWS)(theta)[0] - family.penalty(theta, D)[0]
    assert -loss - N * np.log(np.sqrt(2 * np.pi) * y.std()) == pytest.approx(density, abs=1e-4)
