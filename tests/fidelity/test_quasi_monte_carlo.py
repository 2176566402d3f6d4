import numpy as np
import pytest
from scipy import stats

from experiments.problems.robust import ROBUST
from fidelity.provider import OutputError, SimulationError
from sabba import CVaR, Mean, Probability, Quantile, QuasiMonteCarlo, Std
from sabba.storage.codec import decode, encode


def identity(x, u):
    return u


def test_all_statistics_of_a_sum_reach_their_closed_forms(refine):
    statistics = [Mean(0), Std(0), Quantile(0, 0.9), Probability(0, above=3), CVaR(0, 0.9)]
    provider = QuasiMonteCarlo(
        lambda x, u: u.sum(axis=1), [stats.expon()] * 2, statistics=statistics
    )
    total = stats.gamma(2)
    tail = total.expect(lb=total.ppf(0.9), conditional=True)
    truth = [2, 2**0.5, total.ppf(0.9), total.sf(3), tail]
    for seed in range(5):
        chain = refine(provider, seed=seed, target=np.full(5, 0.05), alpha=0.01)
        assert all((np.abs(e.value - truth) <= e.error).all() for e in chain)
        assert chain[-1].samples is None
        assert (chain[-1].std > 0).all()


def test_levels_extend_the_same_sequences_and_run_no_point_twice(refine):
    seen = []

    def model(x, u):
        seen.append(u.copy())
        x[:] = 99
        return u

    chain = refine(QuasiMonteCarlo(model, {"a": stats.uniform(), "b": stats.Uniform(a=0, b=1)}), 7)
    points = np.vstack(seen)
    assert [e.cost for e in chain] == [32, 32, 64, 128, 256, 512, 1024]
    assert len(np.unique(points, axis=0)) == len(points) == 2048
    for sequence in chain[-1].state["rows"]:
        assert (np.arange(128) == np.sort(np.floor(sequence * 128), axis=0).T).all()


def test_a_smooth_design_takes_under_a_fifth_of_monte_carlos_runs(refine):
    fields = {"x": (0.55, 0.7), "target": 0.02 * ROBUST.extent, "alpha": 0.001}
    truth, cost = ROBUST.function(np.array(fields["x"])), {}
    for kind in ("qmc", "mc"):
        chains = [refine(ROBUST.problem(kind).provider, seed=seed, **fields) for seed in range(10)]
        assert all((np.abs(c[-1].value - truth) <= c[-1].error).all() for c in chains)
        cost[kind] = sum(e.cost for chain in chains for e in chain)
    assert cost["qmc"] < cost["mc"] / 5


def test_a_quadratic_is_integrated_exactly_but_a_jump_in_it_keeps_its_box(refine):
    def model(x, u):
        smooth = (u[:, 0] + u[:, 1]) ** 2
        return np.c_[smooth, 10 * u[:, 0] + 0.3 * (u[:, 1] > 1)]

    last = refine(QuasiMonteCarlo(model, [stats.norm(1, 2), stats.norm()]), 6)[-1]
    assert last.value[0] == pytest.approx(6, rel=1e-9)
    assert abs(last.value[1] - 10 - 0.3 * stats.norm.sf(1)) <= last.error[1] < 0.02


def test_a_target_just_missed_does_not_double_the_cost(ask, refine):
    provider = QuasiMonteCarlo(identity, stats.expon())
    last = refine(provider, 6)[-1]
    assert provider.forecast(ask(state=last.state)) == 1024
    assert provider.evaluate(ask(state=last.state, target=0.9 * last.error)).cost <= 256
    assert provider.evaluate(ask(state=last.state, max_cost=200)).cost == 192


def test_pieces_rows_and_stored_states_change_nothing(ask, refine):
    whole = QuasiMonteCarlo(identity, [stats.norm(), stats.poisson(3)])
    by_row = QuasiMonteCarlo(identity, [stats.norm(), stats.poisson(3)], vectorized=False)
    state = refine(whole, 3)[-1].state
    request = ask(state=decode(*encode(state)), parts=5, effort=7)
    pieces = by_row.split(request)
    merged = by_row.merge(request, [by_row.run(piece) for piece in pieces])
    direct = whole.evaluate(ask(state=state))
    assert len(pieces) == 5
    assert (merged.value == direct.value).all()
    assert (merged.error == direct.error).all()


def test_an_unseen_event_keeps_its_box_and_an_exact_output_has_none(ask):
    def model(x, u):
        return np.c_[u, np.ones(len(u))]

    statistics = [Probability(0, above=5), Mean(1)]
    estimate = QuasiMonteCarlo(model, stats.norm(), statistics=statistics, exact=1).evaluate(ask())
    assert estimate.value.tolist() == [0, 1]
    assert estimate.error[0] > 0.1
    assert estimate.error[1] == 0


@pytest.mark.parametrize(
    "inputs",
    [
        [],
        [(0, 1)],
        "normal",
        None,
        [stats.lognorm],
        [stats.norm(0, -1)],
        [stats.norm([0, 1])],
        stats.multivariate_normal([0, 0]),
    ],
)
def test_bad_inputs(inputs):
    with pytest.raises((TypeError, ValueError), match="inputs"):
        QuasiMonteCarlo(identity, inputs)


def test_bad_models(ask):
    inputs, request = [stats.norm()] * 2, ask(outputs=("a", "b"))
    with pytest.raises(TypeError, match="x, u"):
        QuasiMonteCarlo(lambda x, n, rng: x, inputs)
    with pytest.raises(OutputError, match="transposed"):
        QuasiMonteCarlo(lambda x, u: u.T, inputs).evaluate(request)
    with pytest.raises(SimulationError, match="'a' is nan"):
        QuasiMonteCarlo(lambda x, u: u * np.nan, inputs).evaluate(request)
    with pytest.raises(OutputError, match="2 statistics"):
        QuasiMonteCarlo(identity, inputs, statistics=[Mean(0)]).check(request.outputs)
