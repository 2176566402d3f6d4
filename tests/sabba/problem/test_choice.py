"""Listed values: what is refused, what arrays hold, and that an unordered list has no order."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import sabba
from sabba import Choice
from sabba.problem.region import Region

LETTERS = list("qwertyuiopas")


def problem_of(variables, **more):
    return sabba.Problem(lambda x: (0, 0), variables, 2, named=True, **more)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([], "empty"),
        ("steel", "a list of values"),
        ({"a", "b"}, "a list of values"),
        (["a", "b", "a "], "'a' twice"),
        ([1, 1.0], "twice"),
        ([1, "1"], "twice"),
        ([True, 1], "twice"),
        ([1, np.nan], "finite"),
        ([10**400], "finite"),
        (["a", None], "numbers, strings or booleans"),
        (["a", " "], "visible"),
        ([f"v{i}" for i in range(101)], "limit is 100"),
        (range(10**12), "limit of 10,000"),
    ],
)
def test_a_bad_list_is_refused_by_its_cause(values, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Choice(values)


def test_what_is_meant_as_a_choice_is_pointed_to_it():
    with pytest.raises(ValueError, match=r"'wood'.*named=True"):
        sabba.Problem(np.negative, {"wood": Choice(["oak", "ash"])}, 1)
    with pytest.raises(TypeError, match=r"Choice\(values\)"):
        sabba.Problem(np.negative, {"wood": ["oak", "ash"]}, 1)
    with pytest.warns(RuntimeWarning, match=r"Choice\(\[False, True\]\)"):
        sabba.Problem(np.negative, {"flag": [False, True]}, 1)
    with pytest.raises(TypeError, match="named=True"):
        sabba.Problem(lambda a, b: a, [(0, 1)] * 2, 1)
    with pytest.raises(ValueError, match="cannot vary the Choice 'x0'"):
        sabba.robbo(problem_of([Choice([1, 2]), (0, 1)]))


def test_designs_are_taken_by_value_or_as_an_array_holds_them():
    variables = {"wood": Choice(["oak", "ash", 7]), "gauge": Choice([1.5, 0.8]), "t": (0, 1)}
    check = problem_of(variables).variables.check
    rows = [{"t": 0.5, "gauge": 0.8, "wood": "ash"}, {"t": 1, "gauge": 1.5, "wood": 7}]
    wanted = [[1, 0.8, 0.5], [2, 1.5, 1]]
    for given in (rows, pd.DataFrame(rows), [["ash", 0.8, 0.5], [2, 1.5, 1]], np.array(wanted)):
        assert check(given, "x").tolist() == wanted
    assert check(pd.DataFrame(rows).iloc[0], "x").tolist() == wanted[:1]
    assert check([0.9, 1.1, 0], "x", nearest=True).tolist() == [[1, 0.8, 0]]
    for bad in (rows[0] | {"wood": "elm"}, rows[0] | {"wood": 1}, [0, 1.1, 0], [0.5, 0.8, 0]):
        with pytest.raises(ValueError, match="one of"):
            check(bad, "x")


@pytest.mark.parametrize("count", [4, 12, 40])
@pytest.mark.parametrize("seed", range(3))
def test_the_first_spread_designs_have_every_value(count, seed):
    problem = problem_of([Choice(LETTERS), (0, 1), Choice(list("abcde"))])
    x = problem.variables.to_user(Region(problem).spread(count, np.random.default_rng(seed)))
    assert count <= len(x) <= max(count, 12 + 4) and len(np.unique(x, axis=0)) == len(x)
    assert set(x[:16, 0]) == set(range(12)) and set(x[:16, 2]) == set(range(5))


def test_a_value_with_little_room_is_among_the_spread_designs_and_one_with_none_is_not():
    room = [1, 1, 1e-4, -1]
    narrow = NonlinearConstraint(lambda x: x[1] - room[int(x[0])], -np.inf, 0)
    problem = problem_of([Choice(list("dcba")), (0, 1)], constraints=narrow)
    x = problem.variables.to_user(Region(problem).spread(16, np.random.default_rng(0)))
    assert set(x[:3, 0]) == {0, 1, 2} and (problem.violations(x) <= 0).all()


@pytest.mark.parametrize(("ordered", "wanted"), [(False, set(range(12)) - {4}), (True, {3, 5})])
def test_every_other_unordered_value_is_a_neighbour(ordered, wanted):
    problem = problem_of([Choice(LETTERS, ordered), (0, 1)])
    u = Region(problem).neighbours(
        problem.variables.to_unit([[4, 0.5]]), np.random.default_rng(0), 99
    )
    assert set(problem.variables.to_user(u)[:, 0]) == wanted


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_a_linear_constraint_weighs_the_numbers_of_a_choice(unit):
    sizes = [unit * size for size in (1, 2, 5, 10, 22)]
    total = LinearConstraint([[1 / unit, 1]], 12, 12)
    problem = problem_of([Choice(sizes), sabba.Integer(0, 10)], constraints=total)
    x = problem.variables.to_user(Region(problem).spread(50, np.random.default_rng(0)))
    assert sorted(x.tolist()) == [[sizes[1], 10], [sizes[2], 7], [sizes[3], 2]]
