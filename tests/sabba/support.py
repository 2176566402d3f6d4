"""What the tests of the study share: a base problem whose front is known, and cheap options."""

import numpy as np

import sabba
from sabba.execution.calls import attempt

QUICK = {"optimizer": "random", "strategy": "recursive", "designs": 24, "rtol": 0.1, "seed": 0}
SEARCH = {"rtol": 0.1, "strategy": sabba.Strategy(first_designs=32), "seed": 0}


def base(x):
    return np.array([x[0], 1 - np.sqrt(x[0]) + x[1]])


def noisy(x, n, rng):
    return base(x) + 0.1 * rng.normal(size=(n, 2))


def sampled(f=base):
    def simulate(x, n, rng):
        mean = f(x)
        return mean + 0.1 * rng.normal(size=(n, len(mean)))

    return sabba.MonteCarlo(simulate)


class Own:
    """A user's own provider."""

    def __init__(self, evaluate):
        self.evaluate = evaluate


def problem_of(simulator, **more):
    return sabba.Problem(simulator, variables=[(0, 1)] * 2, objectives=2, **more)


def assert_same(result, expected):
    assert (result.status, result.cost) == (expected.status, expected.cost)
    assert len(expected.x) > 1
    for name in ("x", "values", "errors", "tolerance"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name), name)
    np.testing.assert_array_equal(result.designs.x, expected.designs.x)
    np.testing.assert_array_equal(result.designs.values, expected.designs.values)
    np.testing.assert_array_equal(result.front.estimate, expected.front.estimate)


def assert_covers(result, f=base, *, x0=(0, 1), pareto=None, signs=1):
    """The promise on values and coverage. By default the `pareto` designs are those with x1 = 0."""
    assert result.status == "converged", result.message
    if pareto is None:
        pareto = np.c_[np.linspace(*x0, 201), np.zeros(201)]
    m = len(result.tolerance)
    truth, front = (np.array([f(x)[:m] for x in designs]) for designs in (result.x, pareto))
    assert (np.abs(truth - result.values) <= result.errors + 1e-12).all()
    assert (result.errors <= result.tolerance).all()
    behind = (truth[:, None] - front) * signs / result.tolerance
    assert behind.max(axis=2).min(axis=0).max() <= 2


def drive(study, most=None):
    """Answer a study's requests, all of them or only `most`, and return its result."""
    told = 0
    while not study.done and told != most:
        requests = study.ask()
        assert requests or study.done, "requests from an earlier ask() are unanswered"
        for request in requests[: None if most is None else most - told]:
            study.tell(request, attempt(study.problem.provider.evaluate, request))
            told += 1
    return study.result()
