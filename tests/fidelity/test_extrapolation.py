"""Richardson's limit, against errors that are known in closed form."""

import numpy as np
import pytest

import sabba


def climbed(solve, levels, **options):
    provider, state = sabba.Discretized(lambda x, level: solve(2.0**-level), **options), None
    for _ in range(levels):
        request = sabba.Request(
            x=np.zeros(1), rng=np.random.default_rng(0), state=state, outputs=("a", "b")
        )
        estimate = provider.evaluate(request)
        state = estimate.state
    return estimate, provider.extrapolate(state)


@pytest.mark.parametrize("levels", [0, 1, 2])
def test_two_levels_are_too_few(levels):
    state = {"values": np.ones((levels, 2))} if levels else None
    assert sabba.Discretized(lambda x, level: x).extrapolate(state) is None


@pytest.mark.parametrize("levels", [3, 4, 5])
def test_the_limit_is_nearer_and_its_box_is_smaller_and_holds(levels):
    plain, box = climbed(lambda h: [3 + h**2 + 0.1 * h**3, -1 - h], levels, order=[2, 1])
    assert box.contains([3, -1]).all()
    assert box.center[1] == pytest.approx(-1, abs=1e-14)
    assert abs(box.center[0] - 3) < abs(plain.value[0] - 3) / 10
    assert (box.error < plain.error / 2.5).all()


def test_an_output_of_another_order_keeps_its_plain_box():
    plain, box = climbed(lambda h: [h**2, h**3], 4)
    assert box.center.tolist() == [0, plain.value[1]]
    assert box.error[1] == plain.error[1]


def test_a_high_order_must_be_seen_twice():
    for levels, center in ((3, 4.0**-4), (4, 0)):
        assert climbed(lambda h: [h**4, h**4], levels, order=4)[1].center[0] == center


@pytest.mark.parametrize(("exact", "error"), [("b", 0), (1, 0), (None, np.inf)])
def test_only_a_declared_output_is_exact_after_three_levels(exact, error):
    _, box = climbed(lambda h: [h**2, 7], 3, exact=exact)
    assert (box.center[1], box.error[1]) == (7, error)
