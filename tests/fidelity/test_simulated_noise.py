import numpy as np
import pytest

import sabba
from fidelity.provider import OutputError
from sabba import SimulatedNoise
from sabba.core.strategy import Strategy
from surrogates.protocol import Observations


def test_boxes_follow_the_papers_rule(refine):
    provider = SimulatedNoise(lambda x: [1, 2], [10, (5, 45)], refinement=2)
    chains = [refine(provider, 3, seed) for seed in range(100)]
    first = np.array([chain[0].error for chain in chains]) / [10, 40]
    assert 2 / 10 <= first.min() < 0.21
    assert 0.45 < first.max() <= 2 / 4
    for chain in chains:
        assert chain[2].error == pytest.approx(chain[0].error / 4)
        assert all((np.abs(e.value - [1, 2]) <= e.error / 2).all() for e in chain)


@pytest.mark.parametrize("ranges", [[2, 6], [(0, 2), (-1, 5)], {"b": 6, "a": (1, 3)}, {1: 6, 0: 2}])
def test_every_form_of_ranges_serves_the_simulated_surrogate(ranges):
    provider = SimulatedNoise(lambda x: (x[0], 3 * x[0]), ranges)
    problem = sabba.Problem(provider, [(0, 2)], {"a": "min", "b": "max"})
    surrogate = Strategy(surrogate="simulated").new_surrogate(problem, 0)
    surrogate.fit(Observations(np.zeros((1, 1)), *np.zeros((3, 1, 2))))
    box = surrogate.predict(np.array([[0.5]]))
    assert box.error.tolist() == [[0.5, 1.5]]
    assert box.contains([1, -3]).all()


def test_bad_options():
    for ranges in (3, [-1], [(2, 1)], [np.inf], ["wide"]):
        with pytest.raises(ValueError, match="ranges must"):
            SimulatedNoise(abs, ranges)
    with pytest.raises(ValueError, match="refinement"):
        SimulatedNoise(abs, [1], refinement=1)
    with pytest.raises(OutputError, match="2 outputs"):
        SimulatedNoise(abs, [1]).check(("a", "b"))
