import numpy as np
import pytest
from scipy import stats

from fidelity.provider import OutputError, SimulationError, Splittable
from sabba import CVaR, Mean, MonteCarlo, Probability, Quantile, Std
from sabba.storage.codec import decode, encode


def normal(x, n, rng):
    return rng.normal(size=(n, 2))


def test_levels_pool_into_the_statistics_of_all_replications(refine):
    drawn = []

    def simulate(x, n, rng):
        drawn.append(1e9 + rng.exponential(size=n))
        return drawn[-1]

    statistics = [Mean(0), Std(0), Quantile(0, 0.9), Probability(0, above=1e9 + 1), CVaR(0, 0.9)]
    chain = refine(MonteCarlo(simulate, statistics=statistics), 6)
    values, last = np.sort(np.concatenate(drawn)) - 1e9, chain[-1]
    assert last.samples == len(values) == sum(e.cost for e in chain)
    expected = [
        values.mean(),
        values.std(ddof=1),
        np.quantile(values, 0.9, method="hazen"),
        np.mean(values > 1),
        values[-len(values) // 10 :].mean(),
    ]
    assert last.value - np.array([1e9, 0, 1e9, 0, 1e9]) == pytest.approx(expected, rel=1e-3)
    assert last.std[0] == pytest.approx(stats.sem(values))


def test_the_box_on_normal_output_is_barely_wider_than_students(ask):
    provider, ratios = MonteCarlo(normal), []
    for seed in range(20):
        estimate = provider.evaluate(ask(seed=seed, effort=1000, alpha=0.002))
        ratios += list(estimate.error / estimate.std / stats.t.isf(0.0005, 999))
    assert min(ratios) > 1
    assert np.mean(ratios) < 1.03


@pytest.mark.parametrize(
    ("distribution", "target"),
    [(stats.norm(), 0.2), (stats.lognorm(1), 0.5), (stats.bernoulli(0.02), 0.02)],
)
def test_boxes_hold_when_sampling_stops_on_their_width(refine, distribution, target):
    provider = MonteCarlo(lambda x, n, rng: distribution.ppf(rng.random(n)))
    fields = {"target": np.array([target]), "spread": np.ones(1), "alpha": 0.1}
    lasts = [refine(provider, seed=seed, **fields)[-1] for seed in range(300)]
    missed = sum(abs(e.value[0] - distribution.mean()) > e.error[0] for e in lasts)
    assert missed <= stats.binom.isf(0.01, 300, 0.1)
    assert np.median([e.error[0] for e in lasts]) > 0.9 * target


def test_effort_and_max_cost(ask):
    provider = MonteCarlo(normal)
    assert provider.evaluate(ask(effort=100)).cost == 100
    assert provider.evaluate(ask(effort=100, max_cost=40.5)).cost == 40
    assert provider.evaluate(ask(effort=1)).cost == 16


def test_equal_replications_are_exact_only_if_they_never_varied_anywhere(ask):
    def simulate(x, n, rng):
        return np.c_[rng.normal(size=n), np.zeros(n)]

    assert MonteCarlo(simulate).evaluate(ask()).error[1] == 0
    assert MonteCarlo(simulate, exact=1).evaluate(ask(spread=np.ones(2))).error[1] == 0
    # No event in 32 replications leaves a probability of up to 1 - 0.0125^(1/32) = 0.128.
    assert MonteCarlo(simulate).evaluate(ask(spread=np.ones(2))).error[1] > 0.12
    assert MonteCarlo(simulate, ranges={1: (0, 1)}).evaluate(ask()).error[1] > 0.12
    declared = MonteCarlo(simulate, statistics=[Mean(0), Probability(1)])
    assert declared.evaluate(ask()).error[1] > 0.12


def test_pieces_run_in_any_order_give_the_same_estimate(ask):
    provider = MonteCarlo(normal)
    assert isinstance(provider, Splittable)
    request = ask(effort=400, parts=5)
    pieces = provider.split(request)
    merged = provider.merge(request, [provider.run(piece) for piece in pieces[::-1]][::-1])
    assert len(pieces) == 5
    assert (merged.value == provider.evaluate(ask(effort=400, parts=5)).value).all()


def test_one_replication_a_call_and_a_stored_state(ask):
    def simulate(x, rng):
        x += 1
        return x[0] + rng.normal(), 2.0

    provider = MonteCarlo(simulate, vectorized=False, statistics=[Quantile(0, 0.5), Mean(1)])
    state = provider.evaluate(ask()).state
    direct, stored = (
        provider.evaluate(ask(seed=1, state=s)) for s in (state, decode(*encode(state)))
    )
    assert (direct.value == stored.value).all()
    assert (np.abs(direct.value - [1, 2]) <= direct.error).all()
    assert direct.samples == 64


@pytest.mark.parametrize(
    "provider",
    [
        MonteCarlo(lambda x, n, rng: np.random.default_rng(1).normal(size=(n, 2))),
        MonteCarlo(lambda x, rng: np.random.default_rng(1).normal(size=2), vectorized=False),
    ],
)
def test_a_simulator_that_reseeds_itself_is_caught_on_its_first_design(ask, provider):
    with pytest.raises(OutputError, match="replications repeat"):
        provider.evaluate(ask())


def test_discrete_outputs_are_not_taken_for_reseeding(refine):
    provider = MonteCarlo(lambda x, n, rng: rng.random((n, 20)) < 0.02)
    assert all(refine(provider, 4, seed)[-1].samples == 256 for seed in range(30))


@pytest.mark.parametrize(
    ("simulate", "options", "kind", "words"),
    [
        (lambda n: None, {}, SimulationError, "None"),
        (lambda n: np.nan, {}, SimulationError, "nan"),
        (lambda n: np.full((n, 2), [1, np.inf]), {}, SimulationError, "'b' is inf"),
        (lambda n: np.ones((2, n)), {}, OutputError, "transposed"),
        (lambda n: np.ones((n, 3)), {}, OutputError, r"2 numbers \(a, b\); got shape \(16, 3\)"),
        (lambda n: [1, 2], {}, OutputError, "16 rows"),
        (lambda n: "done", {}, OutputError, "real numbers"),
        (lambda n: np.eye(n, 2), {"exact": "a"}, OutputError, "'a' is declared exact"),
        (lambda n: np.full((n, 2), 3), {"ranges": {"b": (0, 1)}}, OutputError, "declared range"),
        (lambda n: np.ones(n), {"statistics": [Mean(0), Std(1)]}, OutputError, "at least 2"),
        (
            lambda n: np.full(n, 2),
            {"statistics": [Mean(0), Probability(0)]},
            OutputError,
            "0 and 1",
        ),
    ],
)
def test_bad_answers(ask, simulate, options, kind, words):
    with pytest.raises(kind, match=words):
        MonteCarlo(lambda x, n, rng: simulate(n), **options).evaluate(ask(outputs=("a", "b")))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vectorized": False}, r"must take \(x, rng\)"),
        ({"statistics": ["mean", "std"]}, "statistics must"),
        ({"statistics": [Mean(0)]}, "2 statistics"),
        ({"statistics": {"cost": Mean(0), "wiat": Std(0)}}, "did you mean 'wait'"),
        ({"exact": 2}, "position 2"),
        ({"exact": 1.5}, "names or positions"),
        ({"ranges": (0, 1)}, "dict"),
        ({"ranges": {"wait": (1, 0)}}, "low < high"),
        ({"ranges": {"wait": (0, 1)}, "statistics": [Mean(0), Std(0)]}, "only means"),
    ],
)
def test_bad_options_are_refused_before_any_simulation(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        MonteCarlo(normal, **options).check(("cost", "wait"))


def idle_then_seeding(x, n, rng):
    if x[0] == 0:
        return np.zeros((n, 2))
    seeds = [rng.integers(2**31) for _ in range(n)]
    return [np.random.default_rng(seed).normal(size=2) for seed in seeds]


def test_a_simulator_that_draws_nothing_at_one_design_is_not_refused(ask):
    assert "drew nothing" in MonteCarlo(idle_then_seeding).evaluate(ask()).notice


def test_a_simulator_without_source_that_may_reseed_itself_gets_a_notice(ask):
    simulate = eval("lambda x, rng: np.random.default_rng(1).normal(size=2)")
    assert "seed of its own" in MonteCarlo(simulate, vectorized=False).evaluate(ask()).notice


def test_an_output_well_within_its_target_gives_most_of_its_share_to_the_others(ask):
    def level(target):
        request = ask(effort=20_000, alpha=0.01, target=np.array(target))
        estimate = MonteCarlo(normal).evaluate(request)
        return 2 * stats.norm.sf(estimate.error / estimate.std)

    assert level([0.01, 0.01]) == pytest.approx([0.005, 0.005], rel=0.1)
    assert level([0.01, 1.0]) == pytest.approx([0.0095, 0.0005], rel=0.1)
    assert level([0.01, 1.0]).sum() <= 0.01
