import numpy as np
import pytest

from fronts.knee import sampled_knee

T = np.linspace(0, 1, 401)


def normalised(points):
    return (points - points.min(axis=0)) / np.ptp(points, axis=0)


def simplex(n=2000, seed=0):
    return np.vstack([np.eye(3), np.random.default_rng(seed).dirichlet(np.ones(3), n)])


def octant(n=2000, seed=0):
    points = np.vstack([np.eye(3), np.abs(np.random.default_rng(seed).normal(size=(n, 3)))])
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def noisy(points, noise, seed=1):
    return points + noise * np.random.default_rng(seed).normal(size=points.shape)


def test_two_objectives_give_the_point_of_slope_minus_one():
    found = sampled_knee(np.c_[T, 1 - np.sqrt(T)])
    assert (T[found.index], found.mcf, found.distinct) == (0.25, 1, True)


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize(
    "front",
    [np.c_[T, 1 - T], np.c_[T, np.sqrt(1 - T**2)], simplex(), octant()],
    ids=["line", "circle", "plane", "sphere"],
)
def test_a_straight_or_concave_front_gives_its_middle(front, noise):
    found = sampled_knee(normalised(noisy(front, noise)))
    assert not found.distinct
    assert "no distinct knee" in found.message
    assert np.ptp(front[found.index]) < 0.08


@pytest.mark.parametrize("points", [[[0.0]], [[0.3], [0.0]], [[0.0, 0.0]], [[0.0] * 3] * 40])
def test_a_single_point_is_its_own_answer(points):
    found = sampled_knee(np.array(points))
    assert not found.distinct
    assert not np.any(points[found.index])


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_convex_sphere_has_its_knee_in_the_middle(noise):
    front = 1 - octant()
    found = sampled_knee(noisy(front, noise))
    assert found.distinct
    assert found.mcf < 1.05
    np.testing.assert_allclose(front[found.index], 1 - 3**-0.5, atol=0.1)


@pytest.mark.parametrize("noise", [0, 0.002])
def test_the_fit_agrees_with_the_closed_form_on_a_lopsided_front(noise):
    # Squared distances from three corners: x(w) = w . corners, and S = -G G' / 2.
    corners, w = np.array([[0, 0], [1, 0], [0.4, 0.7]]), simplex(4000)
    offsets = (w @ corners)[:, None] - corners
    values = (offsets**2).sum(axis=2)
    gradients = 2 * offsets / np.ptp(values, axis=0)[:, None]
    norms = np.linalg.norm(gradients @ gradients.mT, axis=1)[3:]
    mcf = np.r_[[np.inf] * 3, norms.max(axis=1) / norms.min(axis=1)]
    found = sampled_knee(noisy(normalised(values), noise))
    assert mcf[found.index] < 1.15 * mcf.min()
    np.testing.assert_allclose(values[found.index], values[mcf.argmin()], atol=0.05)


def test_a_curve_in_three_objectives_gives_its_least_sum():
    found = sampled_knee(np.c_[T**2, (1 - T) ** 2, T**2])
    assert T[found.index] == pytest.approx(1 / 3, abs=0.01)
    assert "undefined" in found.message


@pytest.mark.parametrize("n", [2, 3, 7, 13, 30])
def test_a_few_points_are_enough(n):
    front = (1 - octant())[3 : 3 + n]
    found = sampled_knee(normalised(front))
    assert 0 <= found.index < n
    assert found.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("front", [np.c_[T, np.sqrt(1 - T**2)], np.c_[T, 1 - T], octant()])
def test_the_start_of_a_level_skirt_is_no_knee(front):
    lengths = np.linspace(0, 0.4, 60)[:, None]
    skirts = [
        front[front[:, j].argmax()] + lengths * axis
        for j, axis in enumerate(np.eye(front.shape[1]))
    ]
    points = np.vstack([front, *skirts])
    found = sampled_knee(normalised(noisy(points, 0.003)))
    assert not found.distinct
    assert np.ptp(points[found.index]) < 0.1


@pytest.mark.parametrize("rate", [2, 5, 20, 200])
def test_diminishing_returns_have_a_knee_however_sharp(rate):
    found = sampled_knee(normalised(np.c_[T, np.exp(-rate * T)]))
    assert found.distinct
    assert T[found.index] == pytest.approx(np.log(rate / -np.expm1(-rate)) / rate, abs=0.003)


@pytest.mark.parametrize("kink", [(0.1, 0.5), (0.4, 0.4), (0.01, 0.02)])
def test_a_kink_is_a_knee(kink):
    found = sampled_knee(np.c_[T, np.interp(T, [0, kink[0], 1], [1, kink[1], 0])])
    assert (found.distinct, T[found.index]) == (True, pytest.approx(kink[0]))
