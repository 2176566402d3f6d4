import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fidelity.intervals import binomial_error, ranged_error, safe_rank
from fidelity.sample import Sample
from fidelity.sequences import outer_weight
from sabba import CVaR, Mean, Probability, Quantile, Std

# Each with its true value for an exponential.
EXPONENTIAL = [
    (Mean(0), 1.0),
    (Std(0), 1.0),
    (Quantile(0, 0.9), np.log(10)),
    (Probability(0, above=1), np.exp(-1)),
    (Probability(0, above=1, below=2), np.exp(-1) - np.exp(-2)),
    (CVaR(0, 0.9), 1 + np.log(10)),
    (CVaR(0, 0.5, tail="lower"), 1 - np.log(2)),
]


def bound(statistic, values, alpha=0.05):
    sample = Sample.of(statistic.observe(values), statistic.order, statistic.keeps)
    return statistic.bound(sample, alpha, sample.spread)


@given(st.lists(st.integers(1, 40), min_size=2, max_size=5), st.sampled_from([0, 1e9]))
def test_merged_moments_are_those_of_the_whole(sizes, offset):
    parts = [np.random.default_rng(i).exponential(size=(2, n)) + i for i, n in enumerate(sizes)]
    merged = Sample.merged([Sample.of(part + offset, 6) for part in parts])
    whole = np.hstack(parts)
    assert merged.mean - offset == pytest.approx(whole.mean(axis=1), abs=1e-6)
    for p in range(2, 7):
        expected = stats.moment(whole, p, axis=1) / np.ptp(whole, axis=1) ** p
        assert merged.moments[p] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("statistic", "truth"), EXPONENTIAL)
def test_centres_are_fair_and_standard_errors_are_the_real_scatter(statistic, truth):
    box = bound(statistic, np.random.default_rng(0).exponential(size=(2000, 400)))
    scatter = box.value.std()
    assert abs(box.value.mean() - truth) < 0.1 * scatter
    assert box.std.mean() == pytest.approx(scatter, rel=0.12)
    assert np.mean(np.abs(box.value - truth) > box.error) <= 0.05
    assert np.median(box.error) < (6 if isinstance(statistic, Std) else 4) * scatter


@pytest.mark.parametrize("statistic", [Mean(0), Std(0), Quantile(0, 0.9), CVaR(0, 0.9)])
@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_boxes_scale_with_their_output(statistic, scale):
    values = np.random.default_rng(0).exponential(size=(3, 512))
    assert np.array(bound(statistic, scale * values)) / scale == pytest.approx(
        np.array(bound(statistic, values))
    )
    plain, scaled = (
        statistic.bound_sequences(s * values.reshape(3, 16, 32), 0.05, s * np.ptp(values, axis=1))
        for s in (1, scale)
    )
    assert np.array(scaled) / scale == pytest.approx(np.array(plain))


@pytest.mark.parametrize("events", [0, 1, 7, 25, 49, 50])
def test_a_probability_has_clopper_and_pearsons_interval(events):
    exact = stats.binomtest(events, 50).proportion_ci(0.99)
    longer = max(exact.high - events / 50, events / 50 - exact.low)
    assert binomial_error(np.array([events]), 50, 0.01) == pytest.approx(longer)


def test_the_safe_rank_is_the_last_that_is_safe():
    rank = safe_rank(200, 0.9, 0.05)
    assert stats.beta.sf(0.9, rank, 201 - rank) <= 0.025 < stats.beta.sf(0.9, rank + 1, 200 - rank)


def test_a_ranged_mean_holds_at_all_sizes_at_once():
    values = (np.random.default_rng(0).random((300, 512)) < 0.02).astype(float)
    samples = [Sample.of(values[:, :n]) for n in 2 ** np.arange(1, 10)]
    missed = [np.abs(s.mean - 0.02) > ranged_error(s, 0, 1, 0.1) for s in samples]
    assert np.any(missed, axis=0).mean() <= 0.1
    hoeffding = np.sqrt(np.log(2 / 0.1) / (2 * 512))
    assert np.median(ranged_error(samples[-1], 0, 1, 0.1)) < hoeffding


def test_the_outer_weight_is_the_mean_excess_of_a_pareto_tail():
    tail = stats.genpareto(0.3)
    descending = tail.isf(np.arange(1, 1025) / 1024)[None]
    edge = tail.isf(16 / 1024)
    assert outer_weight(descending, 16) == pytest.approx(tail.expect(lambda v: v - edge, lb=edge))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Mean(1.5), "position"),
        (lambda: Std(-1), "position"),
        (lambda: Quantile(0, 95), "between 0 and 1"),
        (lambda: CVaR(0, 1), "between 0 and 1"),
        (lambda: CVaR(0, 0.9, tail="left"), "'upper' or 'lower'"),
        (lambda: Probability(0, above=np.nan), "finite"),
        (lambda: Probability(0, above=2, below=1), "no value is both"),
    ],
)
def test_bad_arguments(make, words):
    with pytest.raises(ValueError, match=words):
        make()
