"""What the exact methods achieve, and the designs of their fronts."""

import numpy as np

import sabba


def bowls(x):
    return np.array([x[0] ** 2 + x[1] ** 2, -((x[0] - 2) ** 2) - (x[1] - 1) ** 2])


def problem(f=bowls):
    return sabba.Problem(f, [(-5, 5)] * 2, {"near": "min", "far": "max"})


def assert_bounded(result):
    """Every row of the estimate is within `achieved` of the true front."""
    truth = bowls(np.outer([2, 1], np.linspace(0, 1, 20_001))).T
    apart = (
        (np.abs(result.front.estimate[:, None] - truth) / result.achieved).max(axis=2).min(axis=1)
    )
    assert apart.max() <= 1.01


def test_robbo_achieves_its_bound_and_predicts_a_design_for_each_row():
    result = sabba.robbo(problem(), rtol=0.02, seed=0)
    front = result.front
    assert (result.achieved <= result.tolerance).all()
    half = np.abs(front.pessimistic - front.optimistic).max(axis=0) / 2
    np.testing.assert_allclose(result.achieved, half, rtol=1e-4)
    assert_bounded(result)
    assert (np.abs(bowls(front.x.T).T - front.estimate) <= 2 * result.tolerance).all()
    assert np.abs(front.x[:, None] - result.x).max(axis=2).min(axis=0).max() < 1e-9


def test_an_interrupted_robbo_achieves_a_looser_tolerance():
    calls, most = [], sabba.robbo(problem(), rtol=0.005, seed=0).history[4].cost

    def f(x):
        calls.append(x)
        if len(calls) > most:
            raise KeyboardInterrupt
        return bowls(x)

    result = sabba.robbo(problem(f), rtol=0.005, seed=0)
    assert result.status == "interrupted" and np.isfinite(result.achieved).all()
    assert (result.achieved > 2 * result.tolerance).all()
    assert_bounded(result)


def test_a_break_has_no_design():
    def broken(x):
        return x[0], 1 - x[0] + 0.2 * np.sin(4 * np.pi * x[0])

    front = sabba.robbo(sabba.Problem(broken, [(0, 1)], 2), seed=0).front
    assert front.gaps.any()
    np.testing.assert_array_equal(np.isnan(front.x[:, 0]), front.gaps)


def test_brs_achieves_no_tolerance_and_its_rows_are_its_designs():
    corners = np.eye(3)
    sphere = sabba.Problem(lambda x: ((x - corners) ** 2).sum(axis=1), [(-1, 2)] * 3, 3)
    result = sabba.brs(sphere, points=10, seed=0)
    assert np.isinf(result.achieved).all() and "Achieved" not in repr(result)
    reached = ((result.front.x[:, None] - corners) ** 2).sum(axis=2)
    np.testing.assert_allclose(reached, result.front.estimate, atol=1e-12)
