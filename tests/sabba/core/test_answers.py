"""The notice that a provider's `std` and `error` disagree."""

import numpy as np
import pytest
from scipy import stats

import sabba
from sabba.core.answers import check_answer
from sabba.problem.outputs import Outputs
from tests.sabba.support import QUICK, Own, base, problem_of


@pytest.mark.parametrize("deviation", [0.01, 50.0])
@pytest.mark.parametrize("power", [1, 2])
def test_a_variance_given_as_std_is_noticed_once(deviation, power):
    def evaluate(request):
        std = deviation / 2**request.level
        value = 100 * deviation * base(request.x) + std * request.rng.normal(size=2)
        return sabba.Estimate(value, 3 * std, std=[std, std**power], samples=16 * 4**request.level)

    result = sabba.optimize(problem_of(Own(evaluate)), **QUICK)
    said = [text for text in result.diagnostics.notices if "`std` and `error` disagree" in text]
    assert len(said) == power - 1 and all("'f2'" in text and "'f1'" not in text for text in said)


def test_few_replications_may_have_a_wide_box_and_a_notice_of_the_provider_is_kept():
    def notice(**fields):
        return check_answer(sabba.Estimate([0.0], **fields), Outputs(1, None)).notice

    assert notice(error=stats.t(2).isf(1e-4), std=1, samples=3) == ""
    assert notice(error=np.inf, std=1) == notice(error=1) == ""
    assert notice(error=30, std=100, spread=90, notice="Slow.").startswith("Slow. The provider's")


SHAPES = {
    "normal": stats.norm.ppf,
    "long tail": lambda u: np.exp(3 * stats.norm.ppf(u)),
    "rare": lambda u: (u > 0.97) + 1e-9 * u,
    "two values": np.round,
    "constant": np.ones_like,
}


@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_no_provider_of_ours_is_doubted(shape, unit):
    kinds = [sabba.Mean(0), sabba.Std(0), sabba.Quantile(0, 0.9), sabba.CVaR(0, 0.5)]
    kinds.append(sabba.Probability(0, above=0.5 * unit))
    outputs = Outputs(len(kinds), None)
    providers = [
        sabba.MonteCarlo(lambda x, n, rng: unit * shape(rng.random((n, 1))), statistics=kinds),
        sabba.QuasiMonteCarlo(lambda x, u: unit * shape(u), [stats.uniform()], statistics=kinds),
    ]
    for provider in providers:
        for alpha in (0.5, 1e-6):
            rng, state = np.random.default_rng(0), None
            for _ in range(3):
                asked = {"rng": rng, "state": state, "alpha": alpha, "outputs": outputs.names}
                answer = check_answer(
                    provider.evaluate(sabba.Request(x=np.zeros(1), **asked)), outputs
                )
                assert "disagree" not in answer.notice
                state = answer.state
