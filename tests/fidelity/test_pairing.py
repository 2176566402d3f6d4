"""Common random numbers in the providers, and boxes that borrow from controls."""

import numpy as np
import pytest
from scipy import stats

from fidelity.intervals import Bound
from fidelity.layout import Declarations
from fidelity.monte_carlo import MonteCarlo
from fidelity.pairing import borrow, correlations
from fidelity.provider import Request
from fidelity.quasi_monte_carlo import QuasiMonteCarlo
from fidelity.sample import Sample
from fidelity.statistics import Mean, Probability, Std


def request(x=0.0, seed=0, **more):
    return Request(x=np.array([x]), rng=np.random.default_rng(seed), outputs=("y",), **more)


@pytest.mark.parametrize("vectorized", [True, False])
def test_replication_k_has_one_stream_however_the_calls_are_cut(vectorized):
    def drawn(x, efforts, parts, common=(7,)):
        seen, state = [], None

        def one(x, rng):
            seen.append(rng.random(1 + int(x[0]))[0])
            return seen[-1]

        def block(x, n, rng):
            assert n == 1
            return [one(x, rng)]

        provider = MonteCarlo(block if vectorized else one, vectorized=vectorized, common=True)
        for level, effort in enumerate(efforts):
            more = {"state": state, "effort": effort, "parts": parts, "common": common}
            state = provider.evaluate(request(x, level + parts, **more)).state
        return seen

    assert drawn(0, [60], 1) == drawn(3, [16, 9, 35], 4)
    assert len({*drawn(0, [60], 1), *drawn(0, [60], 1, common=(8,))}) == 120


def test_every_design_gets_the_same_points():
    provider = QuasiMonteCarlo(lambda x, u: x + np.exp(u), [stats.norm()], common=True)
    a, b = (provider.evaluate(request(x, seed)) for x, seed in ((0.0, 1), (1.0, 2)))
    assert b.value - a.value == pytest.approx(1)


def test_common_must_be_a_switch():
    with pytest.raises(TypeError, match="common must be true or false"):
        MonteCarlo(lambda x, n, rng: x, common="no")


def test_a_box_borrows_from_a_control_only_if_the_streams_line_up():
    def error(simulate):
        provider = MonteCarlo(simulate, common=True)
        control = provider.evaluate(request(0.0, effort=1600))
        return provider.evaluate(request(0.1, effort=100, controls=(control.state,))).error[0]

    def aligned(x, n, rng):
        return np.sin(x + rng.normal(size=n))

    def shifted(x, n, rng):
        return np.sin(x + rng.normal(size=n + int(x[0] > 0))[-n:])

    assert error(aligned) < 0.4 * error(shifted)


def test_designs_are_correlated_over_the_replications_that_both_have():
    def simulate(x, n, rng):
        return rng.normal(size=(n, 2)) @ [np.cos(x[0]), np.sin(x[0])]

    provider = MonteCarlo(simulate, common=True)
    states = (provider.evaluate(request(x, effort=n)).state for x, n in ((0.0, 2000), (0.5, 900)))
    rho = correlations([provider.paired(state, ("y",)) for state in states])[0]
    assert rho == pytest.approx(np.cos([[0, 0.5], [0.5, 0]]), abs=0.03)


def test_an_output_that_gives_its_share_away_borrows_at_the_share_that_it_keeps():
    def simulate(x, n, rng):
        return rng.normal(size=(n, 3)) @ [[1, 0], [0.01 * x[0], x[0]], [0, 1 - x[0]]]

    provider = MonteCarlo(simulate, common=True)
    ask = {"rng": np.random.default_rng(0), "outputs": ("a", "b"), "alpha": 0.05}
    control = provider.evaluate(Request(x=np.zeros(1), effort=2000, **ask))
    ask |= {"target": np.array([0.4, 0.07]), "controls": (control.state,)}
    error = provider.evaluate(Request(x=np.ones(1), effort=200, **ask)).error[0]
    assert error / control.std[0] == pytest.approx(stats.norm.isf(0.0025 / 2), rel=0.05)


def test_an_exact_binomial_box_does_not_borrow():
    provider = MonteCarlo(
        lambda x, n, rng: rng.random(n) < 0.3, statistics=[Probability(0)], common=True
    )
    control = provider.evaluate(request(effort=400))
    alone, helped = (
        provider.evaluate(request(effort=100, controls=given)) for given in ((), (control.state,))
    )
    assert (alone.value, alone.error) == (helped.value, helped.error)


@pytest.mark.parametrize(
    ("statistic", "output", "truth"),
    [
        (Mean(0), lambda x, z: np.exp((0.5 + x) * z), np.exp(0.7**2 / 2)),
        (Std(0), lambda x, z: z + x * z**2, np.sqrt(1 + 2 * 0.2**2)),
        (Mean(0), lambda x, z: 1.0 * (z > 0.5 - x / 4), stats.norm.sf(0.45)),
    ],
    ids=["skewed", "deviation", "rarely apart"],
)
def test_a_borrowed_box_misses_no_more_than_its_level(statistic, output, truth):
    layout, rng, misses = (
        Declarations([statistic], None, None).layout(("y",)),
        np.random.default_rng(0),
        0,
    )
    for z in rng.normal(size=(300, 4000, 1)):
        whole = Sample.of(output(0.0, z).T, statistic.order)
        control = output(0.0, z[:64]), Bound(*statistic.bound(whole, 0.05, whole.spread))
        box = borrow(layout, output(0.2, z[:64]), [control], np.array([0.05]))
        misses += abs(box.value[0] - truth) > box.error[0]
    assert misses <= 15
