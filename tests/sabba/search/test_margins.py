"""The margin of a noisy limit is narrowed when it would cost the front too much."""

import numpy as np

import sabba


def steep(x, n, rng):
    """The limit holds while x[1] <= 0.1, and each 0.01 of that is worth 2% of the front."""
    mean = np.array([x[0] - 2 * x[1], 1 - x[0] - 2 * x[1], x[1]])
    return mean + rng.normal(size=(n, 3)) * [0.05, 0.05, 0.02]


def run(**options):
    problem = sabba.Problem(
        sabba.MonteCarlo(steep), [(0, 1), (-1, 1)], 2, limits={"load": (None, 0.1)}
    )
    strategy = sabba.Strategy(first_designs=24)
    return sabba.optimize(problem, rtol=0.08, seed=0, strategy=strategy, **options)


def test_a_default_margin_costs_the_front_about_a_tolerance_at_most():
    result = run()
    assert result.status == "converged" and (result.x[:, 1] <= 0.1).all()
    assert 2 * result.margins["load"] <= 1.25 * result.tolerance.min()
    assert 2 * np.median(0.1 - result.x[:, 1]) <= result.tolerance.min()


def test_a_margin_that_the_user_gave_is_kept():
    result = run(margins={"load": 0.2})
    assert result.status == "converged" and result.margins == {"load": 0.2}
