"""The posterior against the dense formulas, with the trend folded into the kernel."""

import numpy as np
import pytest
from scipy.stats import norm, t
from sklearn.gaussian_process.kernels import RBF, Matern
from sklearn.preprocessing import PolynomialFeatures

from surrogates.likelihood import Choice, Training
from surrogates.posterior import Posterior
from surrogates.protocol import Observations
from surrogates.warp import Warp

N = 24
RNG = np.random.default_rng(0)
# The training designs, and then those to predict.
X = RNG.random((N + 10, 2))
STD = RNG.uniform(0.05, 0.3, (N, 1))
DATA = Observations(X[:N], np.sin(3 * X[:N, :1]) + X[:N, 1:] ** 2, STD, 0 * STD)
AMPLITUDE, LENGTHS, SIZES = 1.3, np.array([0.4, 0.9]), np.array([0.7, 0.3, 0.2])


class Base:
    def bend(self, x):
        return x

    def regressors(self, x):
        return self.predict(x)[0][:, None]

    def predict(self, x):
        return 0.8 * np.sin(3 * x[:, 0]) + x[:, 0] * x[:, 1], np.full(len(x), 0.1)

    def covariance(self, a, b):
        return 0.01 * RBF(0.3)(a, b)


def process(training, name):
    theta = np.log(np.r_[AMPLITUDE, LENGTHS, SIZES if name == "quadratic" else []])
    return Posterior(training, Choice(name, theta, Warp(0.0, 1.0)))


def prior(training, name):
    v = (2 * X - X[:N].min(axis=0) - X[:N].max(axis=0)) / training.span
    kernel = AMPLITUDE**2 * Matern(2 * LENGTHS, nu=2.5)(v) + 1
    if name == "quadratic":
        terms = PolynomialFeatures(include_bias=False).fit_transform(v)
        terms = (terms - [0, 0, 1 / 3, 0, 1 / 3]) * SIZES[[0, 0, 1, 2, 1]]
        kernel += terms @ terms.T
    return training.scale**2 * kernel


def conditioned(mean, kernel):
    weights = np.linalg.solve(kernel[:N, :N] + np.diag(STD[:, 0] ** 2), kernel[:N, N:]).T
    covariance = kernel[N:, N:] - weights @ kernel[:N, N:]
    return mean[N:] + weights @ (DATA.values[:, 0] - mean[:N]), covariance


def assert_agrees(ours, mean, covariance):
    np.testing.assert_allclose(ours.predict(X[N:]), [mean, covariance.diagonal() ** 0.5], 1e-7)
    np.testing.assert_allclose(ours.covariance(X[N:], X[N + 3 :]), covariance[:, 3:], atol=1e-9)


@pytest.mark.parametrize("name", ["matern52", "quadratic"])
def test_the_posterior_with_a_trend(name):
    training = Training(DATA)
    mean = np.full(len(X), DATA.values.mean())
    assert_agrees(process(training, name), *conditioned(mean, prior(training, name)))


def test_the_posterior_with_a_base_level():
    training, below = Training(DATA, Base()), Base().predict(X)[0]
    ours, centred = process(training, "matern52"), below - below[:N].mean()
    # The factor on the base is 1 plus a standard normal; the offset is as large as the output.
    kernel = prior(training, "matern52") + np.outer(centred, centred) + training.whole**2
    kernel += ours.gain**2 * Base().covariance(X, X)
    mean, covariance = conditioned(centred + DATA.values.mean(), kernel)
    assert_agrees(ours, mean, (t.ppf(norm.cdf(3), N - 1) / 3) ** 2 * covariance)


def test_a_held_out_score_is_the_density_of_a_value_given_the_others():
    training, y = Training(DATA), DATA.values[:, 0] - DATA.values.mean()
    kernel, scores = prior(training, "quadratic")[:N, :N] + np.diag(STD[:, 0] ** 2), []
    for i in range(N):
        rest = np.arange(N) != i
        weights = np.linalg.solve(kernel[np.ix_(rest, rest)], kernel[rest, i])
        deviation = np.sqrt(kernel[i, i] - weights @ kernel[rest, i])
        scores.append(norm.logpdf(y[i], weights @ y[rest], deviation) + np.log(2 * np.pi) / 2)
    np.testing.assert_allclose(process(training, "quadratic").held_out_scores(), scores, 1e-7)
