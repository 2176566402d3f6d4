"""When a search without a budget gives up."""

from types import SimpleNamespace

import numpy as np
import pytest

from fidelity.box import Box
from sabba.search.stall import StallDetector

WAVES = np.arange(400)
OUTLOOK = SimpleNamespace(
    possible=np.array([True]),
    promise=np.array([3.0]),
    boxes=Box(np.zeros((1, 2)), np.array([[0.5, 2.0]])),
    outputs=SimpleNamespace(objectives=("mass", "drag")),
)


def first_trouble(gaps, costs):
    watch, options = StallDetector(), SimpleNamespace(designs=None)
    for wave, gap, cost in zip(WAVES, gaps, costs, strict=True):
        archive = SimpleNamespace(cost=np.array([cost]), designs=100)
        context = SimpleNamespace(archive=archive, options=options)
        if termination := watch.trouble(context, OUTLOOK, gap, wave):
            return wave, termination
    return None


@pytest.mark.parametrize(
    ("costs", "wave"), [(1.3**WAVES, 25), (1.05**WAVES, 48), (1000.0 + WAVES, 250)]
)
def test_a_gap_that_only_wavers_stalls_sooner_the_more_it_costs(costs, wave):
    stopped, termination = first_trouble(3 + np.sin(WAVES) ** 2, costs)
    assert stopped == wave
    assert termination.status == "stalled"
    assert "'drag'" in termination.message


def test_a_gap_that_narrows_slowly_goes_on_at_any_cost():
    assert first_trouble(50 * 0.995**WAVES, 1.3**WAVES) is None
