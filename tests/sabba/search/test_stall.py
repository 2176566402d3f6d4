"""When a search without a budget gives up."""

from types import SimpleNamespace

import numpy as np
import pytest

from sabba.search.stall import StallDetector

STEPS = np.arange(400)
BOUNDS = SimpleNamespace(
    rank=np.array([0]),
    sure=np.array([True]),
    error=np.array([[0.5, 2.0]]),
    outputs=SimpleNamespace(objectives=("mass", "drag")),
)


def first_trouble(gaps, costs):
    detector = StallDetector()
    for iteration, gap, cost in zip(STEPS, gaps, costs, strict=True):
        context = SimpleNamespace(archive=SimpleNamespace(cost=np.array([cost])))
        if termination := detector.trouble(context, BOUNDS, gap, iteration):
            return iteration, termination
    return None


@pytest.mark.parametrize(
    ("costs", "iteration"), [(1.3**STEPS, 25), (1.05**STEPS, 48), (1000.0 + STEPS, 100)]
)
def test_a_gap_that_only_wavers_stalls_sooner_the_more_it_costs(costs, iteration):
    stopped, termination = first_trouble(3 + np.sin(STEPS) ** 2, costs)
    assert stopped == iteration
    assert termination.status == "stalled"
    assert "'drag'" in termination.message


def test_a_gap_that_narrows_slowly_goes_on_at_any_cost():
    assert first_trouble(50 * 0.995**STEPS, 1.3**STEPS) is None
