"""A ladder: its truth is its last model alone, and its cheaper models carry no bound."""

import pickle

import numpy as np
import pytest

import sabba
from fidelity.provider import OutputError, SimulationError
from sabba.execution.calls import attempt


def rough(x):
    return [x[0] + 1, x[0]]


def fine(x):
    return [x[0] ** 2, x[0]]


def noisy(x, n, rng):
    return np.column_stack([x[0] + rng.normal(size=n), np.full(n, x[0])])


def request(**fields):
    rng = np.random.default_rng(fields.get("effort") or 0)
    return sabba.Request(x=np.array([3.0]), rng=rng, outputs=("a", "b"), **fields)


@pytest.mark.parametrize("model", [None, 1])
def test_the_last_function_is_the_truth(model):
    ladder = sabba.Models([rough, fine], cost=[1, 20])
    estimate = ladder.evaluate(request(model=model))
    assert (list(estimate.value), estimate.error, estimate.final) == ([9, 3], 0, True)
    assert estimate.cost == ladder.forecast(request(model=model)) == 20
    assert ladder.costs == (1.0, 20.0)


def test_a_cheap_function_has_no_bound_but_in_exact_outputs():
    ladder = sabba.Models([rough, lambda x: 1 / 0], cost=[2, 20], exact="b")
    estimate = ladder.evaluate(request(model=0))
    assert (list(estimate.value), list(estimate.error)) == ([4, 3], [np.inf, 0])
    assert (estimate.cost, estimate.final, estimate.std) == (2, True, None)


@pytest.mark.parametrize("parts", [1, 3])
def test_a_sampled_truth_is_that_model_alone_at_its_cost(parts):
    alone = sabba.MonteCarlo(noisy, exact="b")
    ladder, state = sabba.Models([rough, alone], cost=[0.01, 0.7]), None
    for effort, room, drawn in ((None, np.inf, 32), (50, np.inf, 50), (500, 90, 90)):
        fields = {"effort": effort, "parts": parts, "state": state}
        wanted = alone.evaluate(request(max_cost=room, **fields))
        asked = request(max_cost=room * 0.7, **fields)
        pieces = pickle.loads(pickle.dumps(ladder.split(asked)))
        got = ladder.merge(asked, [ladder.run(piece) for piece in pieces])
        assert len(pieces) == parts
        assert got.cost == ladder.forecast(asked) == drawn * 0.7
        for name in ("value", "error", "std", "samples", "spread", "final"):
            np.testing.assert_array_equal(getattr(got, name), getattr(wanted, name))
        state = got.state
    assert ladder.declared_exact(("a", "b")).tolist() == [False, True]


def test_the_room_for_a_number_of_replications_buys_just_that_many():
    for cost in (0.1, 0.7, 1 / 3, 121.5):
        ladder = sabba.Models([rough, sabba.MonteCarlo(noisy)], cost=[0.01, cost])
        for n in range(40, 100):
            for room, bought in ((n * cost, n), (np.nextafter(n * cost, 0), n - 1)):
                assert ladder.forecast(request(effort=1000, max_cost=room)) == bought * cost


def test_a_sampled_cheap_model_goes_on_with_a_standard_error_and_no_spread():
    ladder = sabba.Models([sabba.MonteCarlo(noisy), fine], cost=[0.5, 20], exact="b")
    first = ladder.evaluate(request(model=0, effort=100))
    second = ladder.evaluate(request(model=0, effort=300, state=first.state))
    assert (first.samples, first.cost, second.samples, second.cost) == (100, 50, 400, 150)
    assert second.std == pytest.approx([0.05, 0], rel=0.15)
    assert (list(second.error), second.spread, second.final) == ([np.inf, 0], None, False)


def test_a_failure_names_its_model_and_keeps_the_traceback():
    def broken(x):
        raise KeyError("mesh")

    ladder = sabba.Models([broken, lambda x: None, lambda x: [1, np.nan]], cost=[1, 2, 3])
    failures = [attempt(ladder.evaluate, request(model=k)) for k in (0, 1, None)]
    assert failures[0].reason == "KeyError: 'mesh', in model 0 (broken)"
    assert 'raise KeyError("mesh")' in failures[0].detail
    assert failures[1].reason.endswith("returned None, in model 1")
    assert failures[2].reason == "output 'b' is nan, in model 2"
    with pytest.raises(SimulationError):
        ladder.evaluate(request())


def test_an_answer_of_the_wrong_form_names_its_model():
    ladder = sabba.Models([lambda x: [1, 2, 3], sabba.MonteCarlo(noisy)], cost=[1, 2], exact="a")
    with pytest.raises(OutputError, match=r"model 0: expected .* 2 numbers"):
        ladder.evaluate(request(model=0))
    with pytest.raises(OutputError, match=r"model 1 \(noisy\): output 'a' is declared exact"):
        ladder.evaluate(request())
    for model in (2, -1, True):
        with pytest.raises(OutputError, match="None or one of 0 to 1"):
            ladder.evaluate(request(model=model))


def test_options_are_checked_against_the_outputs_in_every_model():
    with pytest.raises(OutputError, match="exact names 'c'"):
        sabba.Models([rough, fine], cost=[1, 2], exact="c").check(("a", "b"))
    with pytest.raises(OutputError, match=r"model 0 \(noisy\): exact names 'c'"):
        sabba.Models([sabba.MonteCarlo(noisy, exact="c"), fine], cost=[1, 2]).check(("a", "b"))


@pytest.mark.parametrize(
    ("models", "cost", "message"),
    [
        (fine, [1], "must be a list of models"),
        ({"rough": rough, "fine": fine}, [1, 2], "must be a list of models"),
        ([fine], [1], "at least two"),
        ([rough, 3], [1, 2], r"models\[1\] must be a function"),
        ([rough, sabba.Discretized(lambda x, level: x)], [1, 2], "got a Discretized"),
        ([noisy, fine], [1, 2], "wrap a stochastic model in MonteCarlo"),
        ([rough, fine], 5, "one number for each of the 2"),
        ([rough, fine], [1, 2, 3], "one number for each of the 2"),
        ([rough, fine], [0, 2], r"cost\[0\] must be a finite number above 0"),
        ([rough, fine], [1, np.nan], r"cost\[1\]"),
        ([rough, fine], [1, "2"], r"cost\[1\]"),
        ([rough, fine], [2, 1], "cheapest first"),
    ],
)
def test_bad_arguments_are_named(models, cost, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sabba.Models(models, cost=cost)


def test_a_function_may_cost_more_than_one_replication_of_a_later_model():
    assert sabba.Models([rough, sabba.MonteCarlo(noisy)], cost=[2, 1]).costs == (2, 1)
