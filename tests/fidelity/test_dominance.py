import moocore
import numpy as np
import pytest

from fidelity import dominance
from fidelity.box import Box
from fidelity.dominance import dominates, indifferent, non_dominated, strictly_dominates


def brute_force(boxes, allowed):
    worst, best = boxes.upper[allowed], boxes.lower
    return np.array([not any((w <= b).all() and (w < b).any() for w in worst) for b in best])


@pytest.mark.parametrize("m", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "sizes",
    [
        {},
        {"_FEW": 0, "_PAIRS": 1, "_CACHED": 0},
        {"_FEW": 0, "_PAIRS": 1, "_MANY": 1, "_CELLS": 16, "_BLOCK": 8, "_GROUP": 2},
        {"_FEW": 0, "_PAIRS": 1, "_CACHED": 0, "_BLOCK": 4},
    ],
    ids=["as for few boxes", "swept", "sieved and halved", "swept in blocks"],
)
def test_filter_equals_brute_force_with_ties_and_unbounded_boxes(m, sizes, monkeypatch):
    for name, size in sizes.items():
        monkeypatch.setattr(dominance, name, size)
    rng = np.random.default_rng(m)
    for trial in range(60):
        n = rng.integers(1, 70)
        center = rng.integers(0, 3 + trial, (n, m)).astype(float)
        if trial % 2:
            center[:, -1] -= center[:, :-1].sum(axis=1)
        error = rng.choice([0, 0, 0, 0.5, 1, np.inf], (n, m))
        if trial % 3 == 2:
            center, error = center + rng.random((n, m)), rng.random((n, m))
        boxes = Box(center, error)
        allowed = rng.random(n) < 0.8
        assert (non_dominated(boxes, allowed) == brute_force(boxes, allowed)).all()


@pytest.mark.parametrize("m", [2, 3])
def test_filter_on_many_exact_boxes_equals_moocore(m):
    rng = np.random.default_rng(m)
    center = rng.dirichlet(np.ones(m), 30_000) * (1 + rng.exponential(0.003, (30_000, 1)))
    kept = non_dominated(Box(center))
    assert 100 < kept.sum() < 29_000
    assert (kept == moocore.is_nondominated(center, keep_weakly=True)).all()


@pytest.mark.parametrize("m", [2, 3])
def test_the_last_bit_decides_and_the_sign_of_zero_does_not(m, monkeypatch):
    for name, size in {"_FEW": 0, "_PAIRS": 1, "_CACHED": 0, "_BLOCK": 16}.items():
        monkeypatch.setattr(dominance, name, size)
    rng = np.random.default_rng(m)
    near_one = 1 + np.arange(4) * np.finfo(float).eps
    levels = np.r_[-1e308, -near_one, -5e-324, 0, 5e-324, near_one, 1e308]
    for _ in range(20):
        steps = rng.integers(0, len(levels), (100, m))
        steps[:, -1] = len(levels) - 1 - steps[:, :-1].sum(axis=1) // (m - 1)
        center = levels[np.minimum(steps + (rng.random((100, m)) < 0.2), len(levels) - 1)]
        center[(center == 0) & (rng.random((100, m)) < 0.5)] = -0.0
        boxes = Box(center)
        assert (non_dominated(boxes) == brute_force(boxes, slice(None))).all()


@pytest.mark.parametrize("count", [1, 30, 3000])
def test_an_infinite_objective_is_not_dominated_by_a_point_that_is_worse_in_the_other(count):
    points = np.tile([[0.0, np.inf]], (count, 1))
    assert not dominance.dominated_by(points, np.ones((1, 2))).any()
    assert dominance.dominated_by(points + 1, np.ones((1, 2))).all()


def test_zero_width_gives_ordinary_dominance():
    a, b, c = Box([0, 0]), Box([0, 1]), Box([1, 1])
    assert dominates(a, b) and not strictly_dominates(a, b)
    assert strictly_dominates(a, c) and not dominates(c, a)
    assert indifferent(b, Box([1, 0])) and indifferent(a, a)
    assert non_dominated(Box([[1, 1], [1, 1], [1, 2]])).tolist() == [True, True, False]


def test_overlapping_boxes_are_indifferent():
    assert indifferent(Box([0, 0], 0.6), Box([1, 1], 0.6))
    assert dominates(Box([0, 0], 0.4), Box([1, 1], 0.4))


@pytest.mark.parametrize("error", [-1, np.nan, [1, 2, 3]])
def test_bad_errors_are_refused(error):
    with pytest.raises(ValueError, match="error"):
        Box([0, 0], error)
