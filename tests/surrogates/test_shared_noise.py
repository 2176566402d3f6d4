"""Shared noise against a simulator whose correlations are known: cos(a - b) between designs."""

import numpy as np
import pytest

from fidelity.layout import Declarations
from fidelity.pairing import Paired
from surrogates.gaussian_process import GaussianProcess
from surrogates.protocol import Observations
from surrogates.shared_noise import SharedNoise

LAYOUT = Declarations(None, None, None).layout(("y",))
X = np.linspace(0, 1, 12)[:, None]


def shared(counts, rng, *, aligned=True):
    z, paired = rng.normal(size=(max(counts), 2)), []
    for x, n in zip(X[:, 0], counts, strict=True):
        rows = (z[:n] if aligned else rng.normal(size=(n, 2))) @ [[np.cos(x)], [np.sin(x)]]
        paired.append(Paired.of(LAYOUT, rows, rows.mean(axis=0), n))
    return SharedNoise.fitted(X, np.zeros(len(X), dtype=int), paired)


@pytest.mark.parametrize("aligned", [True, False])
def test_the_correlation_is_learnt(aligned):
    rho = shared([400] * 12, np.random.default_rng(0), aligned=aligned).between(X[:1], X[1:])
    np.testing.assert_allclose(rho[0, 0], np.cos(X[1:, 0]) * aligned, atol=0.12)


def test_designs_gain_from_a_neighbour_and_their_errors_are_as_stated():
    rng, counts, scores = np.random.default_rng(0), np.array([32] * 5 + [2000] + [32] * 6), []
    for _ in range(40):
        noise = shared(counts, rng)
        shifts, covariance = noise.estimates(1 / counts[:, None])
        errors = np.array([each.value for each in noise.paired]) + shifts
        scores.append(errors[:, 0] ** 2 / covariance[0].diagonal())
    assert covariance[0, 4, 4] < 0.1 / 32 and 0.4 < np.mean(scores) < 1.3


def test_noise_that_all_designs_share_does_not_average_out():
    x, std = np.linspace(0, 1, 60)[:, None], np.full((60, 1), 0.1)
    together = 0.99 + 0.01 * np.eye(60)[None]
    errors = []
    for correlation in (None, together):
        (model := GaussianProcess()).fit(Observations(x, x + 0.1, std, 0 * std, (), correlation))
        errors.append(model.predict(x[[30]]).error[0, 0])
    assert errors[0] < 0.1 and errors[1] == pytest.approx(0.3, rel=0.15)
    assert Observations(x, x, std, 0 * std, (), together).unshared().bias.min() > 0.29
