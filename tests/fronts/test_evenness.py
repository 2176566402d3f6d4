import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist

from fronts.evenness import evenness, uneven_share
from fronts.surface import HEXAGON, PLANE, Surface, edge_points, spacing_for


@pytest.mark.parametrize("seed", range(3))
def test_evenness_equals_brute_force(seed):
    points = np.random.default_rng(seed).random((60, 3))
    apart = cdist(points, points)
    squares = apart**2
    blocked = (squares[:, None] + squares[None] < squares[..., None] - 1e-12).any(axis=2)
    lengths = np.r_[np.sort(apart)[:, 1], np.where(blocked, 0, apart).max(axis=1)]
    assert evenness(points) == pytest.approx(lengths.std() / lengths.mean())


def test_a_hexagonal_lattice_is_perfectly_even():
    i, j = np.indices((9, 9)).reshape(2, -1)
    assert evenness(np.c_[i + j / 2, HEXAGON * j]) < 1e-12


def test_neighbourhoods_are_uneven_only_where_they_differ_from_the_whole():
    square = np.indices((5, 5)).reshape(2, -1).T / 50
    assert uneven_share(square) == 0
    assert uneven_share(np.vstack([square, square / 4 + 1])) == 1


def test_points_spread_evenly_over_a_curved_surface():
    def bowl(places):
        return places @ PLANE + 0.3 * (places**2).sum(axis=1, keepdims=True)

    known = bowl(np.random.default_rng(0).uniform(-1.1, 1.1, (200, 2)))
    surface = Surface(known, shapely.Point(0, 0).buffer(1))
    lines = surface.edges()
    spacing = spacing_for(300, lines, room := surface.room(lines))
    edge = edge_points(lines, spacing)[0]
    points = np.vstack([edge, surface.fill(edge, round(room(spacing)), spacing)])
    assert len(points) == pytest.approx(300, abs=6)
    np.testing.assert_allclose(points, bowl(points @ PLANE.T), atol=2e-3)
    assert evenness(points) < 0.1
