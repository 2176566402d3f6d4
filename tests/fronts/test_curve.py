"""ROBBO's bounds, against the paper's own formulas in its rotated coordinates (v, q)."""

import numpy as np
import pytest

from fronts.band import epsilons, lower_bound
from fronts.curve import Curve, feet_at
from fronts.rays import Ray, Sample, Shot

ROOT = np.sqrt(2)


def falling_points(rng):
    return np.cumsum(rng.exponential(5, (rng.integers(2, 15), 2)) + 0.1, axis=0) * [1, -1]


def rotated(points):
    return points @ [1, -1] / ROOT, points @ [1, 1] / ROOT


def equation_13(points, v):
    """The least and the most q at each v, from the samples on either side."""
    vs, qs = rotated(points)
    right = np.clip(np.searchsorted(vs, v), 1, len(vs) - 1)
    before, after = v - vs[right - 1], vs[right] - v
    return (
        np.maximum(qs[right - 1] - before, qs[right] - after),
        np.minimum(qs[right - 1] + before, qs[right] + after),
    )


def sample(*values):
    return Sample(np.array(values, dtype=float), np.empty(0), np.empty(0))


def curve_through(points, shots=()):
    return Curve([sample(*point) for point in points], shots, np.ones(2))


@pytest.mark.parametrize("seed", range(30))
def test_boxes_of_no_width_give_equation_13(seed):
    rng = np.random.default_rng(seed)
    points = falling_points(rng) + rng.normal(0, 100, 2)
    vs = rotated(points)[0]
    v = np.r_[vs, rng.uniform(vs[0], vs[-1], 200)]
    feet, shuffled = feet_at(v / ROOT), rng.permutation(points)
    of_boxes = lower_bound(feet, shuffled), epsilons(feet, shuffled)[0]
    for heights in (of_boxes, curve_through(shuffled).bounds(v / ROOT)):
        np.testing.assert_allclose(ROOT * np.array(heights), equation_13(points, v), atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_drawn_band_and_its_error_are_the_papers(seed):
    points = falling_points(np.random.default_rng(seed))
    curve, (vs, qs) = curve_through(points), rotated(points)
    widest = (np.diff(vs) - np.abs(np.diff(qs))).max()
    assert curve.error == pytest.approx(widest * ROOT / 4)
    v = np.linspace(vs[0], vs[-1], 5000)
    for drawn, bound in zip(curve.band().curves()[1:], equation_13(points, v), strict=True):
        np.testing.assert_allclose(np.interp(v, *rotated(drawn)), bound, atol=1e-5)


def test_a_ray_that_misses_marks_a_gap():
    ray = Ray.through(np.zeros(2), np.ones(2), np.full(2, 10.0))
    curve = curve_through([(0, 10), (8, 2), (10, 0)], [Shot(ray, sample(2, 6))])
    band = curve.band()
    np.testing.assert_array_equal(band.gaps, (band.feet[:, 0] > -2) & (band.feet[:, 0] < 3))
    assert [6, 6] in curve.knots.tolist()


def test_a_miss_that_a_later_sample_beats_marks_nothing():
    ray = Ray.through(np.zeros(2), np.ones(2), np.full(2, 10.0))
    curve = curve_through([(0, 10), (4, 4), (10, 0)], [Shot(ray, sample(2, 6))])
    assert len(curve.gaps) == 0


@pytest.mark.parametrize("m", [3, 6])
def test_epsilons_among_thousands_of_corners_are_those_of_all_pairs(m):
    rng = np.random.default_rng(m)
    corners, points = 10 * rng.dirichlet(np.ones(m), 2500), rng.normal(2, 5, (200, m))
    pairs = (corners - points[:, None]).max(axis=2)
    found, best = epsilons(points, corners)
    np.testing.assert_allclose(found, pairs.min(axis=1), atol=1e-12)
    np.testing.assert_array_equal(best, pairs.argmin(axis=1))
