"""`Iterative(steps=N)`: the last step is the truth, and earlier ones have no bound."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import sabba
from fidelity.provider import OutputError

START = sabba.Request(x=np.array([2.0]), rng=np.random.default_rng(0), outputs=("count", "x"))


def count(x, done):
    done = (done or 0) + 1
    return sabba.Iterate([done, x[0]], done, residual=0.0, error=0.0)


@pytest.mark.parametrize(
    ("steps", "ends"),
    [(1, [1]), (2, [1, 2]), (5, [1, 2, 3, 5]), (4, [1, 2, 4]), (200, [13, 50, 100, 200])],
)
def test_calls_end_at_fixed_steps_whatever_is_asked(steps, ends):
    provider = sabba.Iterative(count, steps=steps, exact="x")
    request = replace(START, max_cost=1, target=np.full(2, 1e9))
    assert list(provider.checkpoints) == ends
    for start, end in zip([0, *ends], ends, strict=False):
        estimate = provider.evaluate(request)
        assert estimate.cost == provider.forecast(request) == end - start
        assert estimate.value.tolist() == [end, 2]
        assert estimate.error.tolist() == [0 if end == steps else np.inf, 0]
        assert estimate.final == (end == steps)
        request = replace(request, state=estimate.state)
    again = provider.evaluate(request)
    assert (again.cost, again.value[0], again.final) == (0, steps, True)


@pytest.mark.parametrize(("part", "cost"), [(None, 12), (threading.Lock(), 16)])
def test_a_retry_ends_at_the_same_step_though_the_state_is_changed_in_place(part, cost):
    def step(x, state):
        state = state or {"done": 0, "part": part}
        state["done"] += 1
        return sabba.Iterate([state["done"], 0], state)

    provider = sabba.Iterative(step, steps=64)
    request = replace(START, state=provider.evaluate(START).state)
    provider.evaluate(request)
    retry = replace(request, attempt=1)
    estimate = provider.evaluate(retry)
    assert (estimate.value[0], estimate.cost, provider.forecast(retry)) == (16, cost, cost)


def test_an_exact_output_must_not_move():
    with pytest.raises(OutputError, match="'count' is declared exact"):
        sabba.Iterative(count, steps=64, exact="count").evaluate(START)


@pytest.mark.parametrize("steps", [0, 2.5, True, "9"])
def test_steps_is_a_count(steps):
    with pytest.raises(ValueError, match="steps must be a whole number"):
        sabba.Iterative(count, steps=steps)


@pytest.mark.parametrize("option", [{"settled": 0.1}, {"max_steps": 9}])
def test_the_options_of_convergence_are_refused(option):
    with pytest.raises(ValueError, match="no use with steps=8"):
        sabba.Iterative(count, steps=8, **option)
