"""Rivier and Congedo's Theorems 1 and 3, against brute force on the true values."""

import numpy as np
import pytest

import sabba

STRATEGIES = ("nested", "recursive", "nested-surrogate", "sabba")


def truly_optimal(values):
    a, b = values[:, None], values[None]
    return ~((a <= b).all(axis=2) & (a < b).any(axis=2)).any(axis=0)


class Table:
    """Valid boxes that lean as far as they may, and whose errors do not always fall."""

    def __init__(self, truth):
        self.truth = truth

    def evaluate(self, request):
        rng, truth = request.rng, self.truth[int(request.x[0])]
        error = 4 * 0.5**request.level * rng.choice([0.25, 1, 2], len(truth))
        value = truth + error * rng.choice([-1, -0.5, 0, 1], len(truth))
        return sabba.Estimate(value, error)


class Steps:
    def __init__(self, steps):
        self.steps = list(steps)

    def ask(self):
        return self.steps.pop(0) if self.steps else None

    def tell(self, x, values):
        pass


def tied_values(rng, m):
    """Whole numbers near a plane, so that many tie and all sums are exact."""
    truth = rng.integers(0, 8, (40, m)).astype(float)
    truth[:, -1] = rng.integers(0, 6, 40) - truth[:, :-1].sum(axis=1)
    return truth


def arrivals(rng):
    return Steps(np.split(rng.permutation(40)[:, None], np.unique(rng.integers(1, 40, 5))))


@pytest.mark.parametrize("seed", range(12))
def test_theorem_1_no_optimal_design_is_dropped_at_any_moment(seed):
    rng, m, limited = np.random.default_rng(seed), 1 + seed % 3, seed % 2
    truth = np.c_[tied_values(rng, m), rng.integers(0, 8, (40, limited))]
    limits = {"load": (None, 4.5)} if limited else None
    problem = sabba.Problem(Table(truth), [sabba.Integer(0, 39)], m, limits=limits)
    feasible = (truth[:, m:] <= 4.5).all(axis=1)
    options = {"batch": int(rng.integers(1, 9)), "margins": {"load": 0.2} if limited else None}
    study = sabba.Study(
        problem, optimizer=arrivals(rng), strategy="recursive", atol=0.1, seed=seed, **options
    )
    while not study.done:
        requests, result = study.ask(), study.result()
        seen = result.designs.x[:, 0].astype(int)
        seen = seen[feasible[seen]]
        assert set(seen[truly_optimal(truth[seen, :m])]) <= set(result.x[:, 0])
        for i in rng.permutation(len(requests)):
            study.tell(requests[i], problem.provider.evaluate(requests[i]))
    assert result.status == "exhausted" and len(result.designs.x) == 40
    assert len(result.x) < 40 and (result.errors <= 0.1).all()


def landscape(rng, m):
    weights, phases = rng.choice([-1, 1], (2, m)) * rng.uniform(2, 5, (2, m)), rng.uniform(0, 6, m)
    return lambda x: np.sin(x @ weights + phases)


def simulated(name, threshold):
    shares = {"surrogate_threshold": threshold, "refine_threshold": threshold}
    return sabba.Strategy(name, scale="range", surrogate="simulated", **shares)


@pytest.mark.parametrize("name", ["nested-surrogate", "sabba"])
@pytest.mark.parametrize("seed", range(6))
def test_theorem_3_the_surrogate_drops_no_optimal_design(name, seed):
    m = 2 + seed % 2
    f = landscape(np.random.default_rng(seed), m)
    # The simulated surrogate's boxes hold by construction, whatever the function.
    problem = sabba.Problem(sabba.SimulatedNoise(f, [2] * m), [(0, 1)] * 2, m)
    strategy = simulated(name, 0.04)
    result = sabba.optimize(problem, optimizer="random", designs=150, strategy=strategy, seed=seed)
    designs, truth = result.designs, f(result.designs.x)
    assert (~designs.measured).sum() > 30
    assert (np.abs(designs.values - truth) <= designs.errors).all()
    assert (designs.fate[truly_optimal(truth)] == "reported").all()
    assert (designs.fate == "dropped").any()


def test_theorem_3_is_an_equality_as_the_thresholds_vanish():
    f = landscape(np.random.default_rng(0), 2)
    problem = sabba.Problem(sabba.SimulatedNoise(f, [2, 2], refinement=10), [(0, 1)] * 2, 2)
    strategy = simulated("sabba", 1e-9)
    designs = sabba.optimize(
        problem, optimizer="random", designs=80, strategy=strategy, seed=0
    ).designs
    assert ((designs.fate == "reported") == truly_optimal(f(designs.x))).all()


class Rescaled:
    """The same noise in other units and signs."""

    def __init__(self, provider, factors):
        self.provider, self.factors = provider, np.array(factors)

    def evaluate(self, request):
        found = self.provider.evaluate(request)
        value, error = found.value * self.factors, found.error * np.abs(self.factors)
        return sabba.Estimate(value, error, state=found.state)


@pytest.mark.parametrize("name", STRATEGIES)
def test_signs_and_units_change_nothing(name):
    noisy = sabba.SimulatedNoise(lambda x: (x[0] ** 2, (1 - x[0]) ** 2 + x[1] / 4), [1, 1.25])

    def run(factors):
        objectives = {f"f{j}": "min" if f > 0 else "max" for j, f in enumerate(factors)}
        problem = sabba.Problem(Rescaled(noisy, factors), [(0, 1)] * 2, objectives)
        strategy = sabba.Strategy(name, surrogate_threshold=0.08)
        return sabba.optimize(
            problem, optimizer="random", designs=60, strategy=strategy, rtol=0.04, seed=0
        )

    factors = np.array([-(2.0**30), 2.0**-25])
    plain, other = run([1, 1]), run(factors)
    assert plain.measured.all() == (name in ("nested", "recursive"))
    assert plain.cost == other.cost and np.array_equal(plain.x, other.x)
    np.testing.assert_allclose(other.values / factors, plain.values, atol=1e-6)
    np.testing.assert_allclose(other.errors / np.abs(factors), plain.errors, atol=1e-6)
    np.testing.assert_allclose(other.front.estimate / factors, plain.front.estimate, atol=1e-6)
