import numpy as np
import pytest

from surrogates.protocol import Observations
from surrogates.warp import Warp, least_offsets

WARPS = [Warp(2.0, 5.0, *ends) for ends in [(), (1e-6, 1e3), (10.0, 1e-4), (0.01, 0.01)]]
# Within the values seen, and on both sides of them.
Y = np.linspace(-1.05, 10.05, 38)


@pytest.mark.parametrize("warp", WARPS)
def test_a_warp_rises_and_is_undone_by_its_inverse(warp):
    assert (np.diff(warp(Y)) > 0).all()
    np.testing.assert_allclose(warp.inverse(warp(Y)), Y, atol=1e-9)


@pytest.mark.parametrize("warp", WARPS)
def test_its_slope_is_that_of_finite_differences(warp):
    np.testing.assert_allclose(warp.slope(Y), (warp(Y + 1e-6) - warp(Y - 1e-6)) / 2e-6, 1e-6)


def test_a_step_along_the_tangent_of_a_logarithm_multiplies():
    logarithm, y = Warp(1.0, 1e4, 1e-4, 1e9), np.array([10.0, 300.0])
    np.testing.assert_allclose(logarithm.shifted(y, -0.5 * y), y * np.exp(-0.5), 1e-6)


@pytest.mark.parametrize("warp", WARPS[2:])
def test_its_derivatives_by_the_offsets_are_those_of_finite_differences(warp):
    y, grown = np.linspace(2.1, 6.9, 9), np.exp(1e-6 * np.eye(2)) * [warp.a, warp.b]
    expected = np.transpose([Warp(2.0, 5.0, *ends)(y) - warp(y) for ends in grown]) / 1e-6
    np.testing.assert_allclose(warp.by_offsets(warp(y)), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("lowest", "least"),
    [([0.0], 0.002), ([0.0] * 5, 0.006), ([0.0, 1e-49, 4e-33, 6e-17, 1e-16], 0.006)],
)
def test_a_pole_keeps_further_from_values_that_tie_or_differ_by_rounding(lowest, least):
    y = np.r_[lowest, np.arange(1, 1001) / 1000][:, None]
    np.testing.assert_allclose(least_offsets(Observations(y, y, 0 * y, 0 * y)), [least, 0.002])
