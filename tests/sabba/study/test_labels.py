"""Whatever comes with names is matched by them, wherever it comes in."""

import collections
import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sabba
from fidelity.provider import OutputError
from tests.sabba.support import QUICK, Own, assert_same, drive

FEW = QUICK | {"designs": 6}


def structured(**parts):
    array = np.zeros(np.shape(next(iter(parts.values()))), [(name, float) for name in parts])
    for name, part in parts.items():
        array[name] = part
    return array


def named_tuple(**parts):
    return collections.namedtuple("Outputs", parts)(**parts)


def table(**parts):
    return pd.DataFrame({name: np.atleast_1d(part) for name, part in parts.items()})


def records(**parts):
    return table(**parts).to_dict("records")


def in_order(flow, cost):
    return np.stack([cost, flow], axis=-1)


def pump(label, x, noise=0.0):
    return label(flow=x[0] ** 0.5 + noise, cost=100 + 50 * x[0] + 4 * x[1] + noise)


def problem_of(simulator):
    return sabba.Problem(simulator, {"a": (0.1, 1), "b": (0, 1)}, {"cost": "min", "flow": "max"})


ROWS = [dict, lambda **parts: pd.Series(parts), named_tuple, structured, table]
ROW_PROVIDERS = [
    lambda label: lambda x: pump(label, x),
    lambda label: sabba.MonteCarlo(
        lambda x, rng: pump(label, x, rng.random() / 50), vectorized=False
    ),
    lambda label: sabba.Discretized(lambda x, level: pump(label, x, 0.01 * 4.0**-level)),
    lambda label: sabba.Iterative(lambda x, _: sabba.Iterate(pump(label, x), None, residual=0)),
    lambda label: sabba.SimulatedNoise(lambda x: pump(label, x), [1, 0.1]),
    lambda label: Own(lambda r: sabba.Estimate(pump(label, r.x), label(flow=1e-4, cost=0.1))),
]
COLUMN_PROVIDERS = [
    lambda label: sabba.MonteCarlo(lambda x, n, rng: pump(label, x, rng.random(n) / 50)),
    lambda label: sabba.QuasiMonteCarlo(lambda x, u: pump(label, x, u[:, 0] / 50), stats.norm()),
]


@pytest.mark.parametrize(
    ("provider", "labels"),
    [(provider, ROWS) for provider in ROW_PROVIDERS]
    + [
        (provider, [dict, named_tuple, structured, table, records]) for provider in COLUMN_PROVIDERS
    ],
)
def test_labelled_outputs_give_the_result_of_ordered_ones(provider, labels):
    expected = sabba.optimize(problem_of(provider(in_order)), **FEW)
    for label in labels:
        assert_same(sabba.optimize(problem_of(provider(label)), **FEW), expected)
    problem = problem_of(provider(dict))
    assert_same(drive(sabba.Study(problem, **FEW)), expected)
    with ThreadPoolExecutor(2) as executor:
        assert_same(sabba.optimize(problem, executor=executor, **FEW), expected)


def test_the_exact_methods_match_by_name():
    results = [
        sabba.robbo(problem_of(lambda x, label=label: pump(label, x)), rtol=0.2, seed=0)
        for label in (dict, in_order)
    ]
    np.testing.assert_array_equal(results[0].values, results[1].values)


def first_outputs(returned):
    study = sabba.Study(problem_of(lambda x: returned), **FEW)
    return study.evaluate([0.5, 0.5]).tolist()


@pytest.mark.parametrize(
    "returned",
    [
        {"price": 1, "rate": 2},
        {"cost": 1, "rate": 2},
        {" Flow": 2, "COST": 1},
        {"note": "fine", "flow": 2, "cost": 1},
        pd.Series([1, 2]),
    ],
)
def test_other_labels_leave_the_order_or_are_passed_over(returned):
    assert first_outputs(returned) == [1, 2]


@pytest.mark.parametrize(
    ("returned", "said"),
    [
        ({"flow": 2, "price": 1}, "'flow' is out of order and 'cost' is missing"),
        (pd.Series([1, 2, 3], ["cost", "flow", "cost"]), "'cost' twice"),
    ],
)
def test_labels_that_contradict_the_order_are_an_error(returned, said):
    with pytest.raises(OutputError, match=said):
        first_outputs(returned)


def estimate(statistics, label=dict, vectorized=True):
    def many(x, n, rng):
        return label(wait=10 + rng.random(n), cost=np.full(n, 3.0))

    def one(x, rng):
        return label(wait=10 + rng.random(), cost=3.0)

    provider = sabba.MonteCarlo(
        many if vectorized else one, vectorized=vectorized, statistics=statistics
    )
    request = sabba.Request(
        x=np.zeros(1), rng=np.random.default_rng(0), outputs=("cost", "late"), effort=400
    )
    return provider.evaluate(request).value


@pytest.mark.parametrize(
    "statistics",
    [
        [sabba.Mean(1), sabba.Quantile(0, 0.9)],
        [sabba.Mean("cost"), sabba.Quantile("wait", 0.9)],
        {"late": sabba.Quantile("wait", 0.9)},
        {"late": sabba.Quantile(0, 0.9)},
    ],
)
def test_a_statistic_takes_a_position_or_a_label(statistics):
    for options in ({}, {"label": table}, {"label": records}, {"vectorized": False}):
        assert estimate(statistics, **options) == pytest.approx([3, 10.9], abs=0.05)


def test_an_output_without_a_statistic_is_the_mean_of_its_own_column():
    def label(wait, cost):
        return np.c_[cost, wait]

    assert estimate({"late": sabba.Std(1)}, label) == pytest.approx([3, 12**-0.5], abs=0.03)
    with pytest.raises(OutputError, match=r"column 'wait'.* no labels"):
        estimate({"late": sabba.Std("wait")}, label)
    with pytest.raises(OutputError, match="no column for output 'cost'"):
        estimate({"late": sabba.Std("wait")}, lambda wait, cost: {"wait": wait, "price": cost})


@pytest.mark.parametrize("label", [*ROWS, records])
def test_labelled_designs_and_earlier_data(label):
    study = sabba.Study(problem_of(lambda x: pump(in_order, x)), **FEW)
    study.add(label(b=0.1, a=0.8), label(flow=0.9, cost=140), label(flow=0.01, cost=2))
    result = study.result()
    assert np.c_[result.x, result.values, result.errors].tolist() == [[0.8, 0.1, 140, 0.9, 2, 0.01]]
    assert np.ravel(study.evaluate(label(b=0.0, a=0.25))).tolist() == [112.5, 0.5]


def test_a_table_that_counts_the_default_names_from_one_keeps_its_order():
    study = sabba.Study(sabba.Problem(lambda x: x, [(0, 1)] * 2, 2), **FEW)
    assert study.evaluate(table(x1=0.25, x2=0.5)).tolist() == [[0.25, 0.5]]
    with pytest.raises(ValueError, match="'x1' is out of order"):
        study.evaluate(table(x1=0.25, other=0.5))


def test_a_result_pickles_without_its_simulator_and_is_copied_with_it():
    result = sabba.optimize(problem_of(lambda x: pump(dict, x)), **FEW)
    loaded, (cost, flow) = pickle.loads(pickle.dumps(result)), result.values[0]
    assert_same(loaded, result)
    with pytest.raises(ValueError, match="runs the simulator"):
        loaded.knee()
    for copied in (copy.copy(result), copy.deepcopy(result)):
        assert copied.realize({"flow": flow, "cost": cost}).values.tolist() == [cost, flow]


@pytest.mark.parametrize("given", [[False, True], ["1", "8"]])
def test_a_pair_that_looks_like_a_choice_gets_a_notice(given):
    with pytest.warns(RuntimeWarning, match="takes every real number"):
        sabba.Problem(lambda x: (x[0], -x[0]), {"a": given}, 2)


def test_a_simulator_with_an_argument_for_each_variable_is_pointed_to_x():
    with pytest.raises(TypeError, match="x is one array of all the variables"):
        problem_of(lambda a, b: (a, b))
