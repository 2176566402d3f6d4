import numpy as np
import pytest
from scipy.spatial import KDTree

from fronts.band import feet_of
from fronts.brs_boxes import box_rays, brs_rays

SPACING = 0.6


def octant(seed, radius=10.0, count=20_000):
    points = np.abs(np.random.default_rng(seed).normal(size=(count, 3)))
    return radius * points / np.linalg.norm(points, axis=1, keepdims=True)


def apart(a, b):
    return KDTree(b).query(a)[0]


@pytest.mark.parametrize("seed", range(3))
def test_rays_cover_a_surface_evenly_and_none_passes_beside_it(seed):
    points = octant(seed)
    feet = brs_rays(points, SPACING, rim=False)
    assert np.allclose(feet.sum(axis=1), 0)
    assert apart(feet_of(points), feet).max() < SPACING
    assert apart(feet, feet_of(points)).max() < SPACING
    nearest = KDTree(feet).query(feet, k=2)[0][:, 1]
    assert np.median(nearest) == pytest.approx(SPACING, rel=0.02)
    assert nearest.min() > SPACING / 2


@pytest.mark.parametrize("size", [(9, 5, 20), (9, 0, 4), (0, 0, 7), (0.1, 0.1, 0.1), (0, 0, 0)])
def test_a_ray_passes_near_every_point_of_a_box_however_thin(size):
    points = 3 + np.random.default_rng(0).uniform(-0.2, 1.2, (20_000, 3)).clip(0, 1) * size
    feet = box_rays(points.min(axis=0), points.max(axis=0), SPACING)
    assert apart(feet_of(points), feet).max() < SPACING
    assert apart(feet, feet_of(points)).max() < SPACING


def test_the_individual_minima_come_first():
    points = 10 - octant(0)
    feet = brs_rays(points, SPACING, rim=False)
    assert np.allclose(feet[:3], feet_of(points[points.argmin(axis=0)]))


def test_no_ray_is_spent_on_a_hole_and_its_edge_is_traced():
    points = octant(0)
    points = points[np.linalg.norm(feet_of(points), axis=1) > 3]
    radii = np.linalg.norm(brs_rays(points, SPACING, rim=False), axis=1)
    assert radii.min() > 2.85
    assert (radii < 3.1).sum() >= 0.8 * 2 * np.pi * 3 / SPACING


def test_the_rim_lies_outside_the_front():
    points = octant(0)
    inner, whole = (brs_rays(points, SPACING, rim=rim) for rim in (False, True))
    rim = whole[apart(whole, inner) > 1e-9]
    assert len(rim) > 40
    assert (apart(rim, feet_of(points)) < 2 * SPACING).all()
    assert np.median(apart(rim, feet_of(points))) > SPACING / 2


@pytest.mark.parametrize("rim", [False, True])
@pytest.mark.parametrize("count", [1, 2, 200])
def test_a_front_that_is_a_point_or_a_line_gets_rays_all_along(count, rim):
    points = np.linspace([0, 10, 5], [10, 0, 5], count)
    feet = brs_rays(points, SPACING, rim=rim)
    assert apart(feet_of(points), feet).max() < SPACING
    assert apart(feet, feet_of(points)).max() < SPACING
    assert np.allclose(feet[:, 2], 0) != rim


@pytest.mark.parametrize("jitter", [0.0, 1e-13, 1e-7, 1e-4])
@pytest.mark.parametrize("seed", range(5))
def test_rays_follow_a_straight_line_with_repeated_points(seed, jitter):
    rng = np.random.default_rng(seed)
    points = rng.random((400, 1)).repeat(2, axis=0) * rng.normal(size=3) * 30 + rng.normal(size=3)
    points += jitter * rng.normal(size=points.shape)
    for rim in (False, True):
        assert apart(feet_of(points), brs_rays(points, SPACING, rim=rim)).max() < SPACING
