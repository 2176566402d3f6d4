"""A wrong argument is named, with its fix, before the simulator is called."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import sabba
from sabba.problem.variables import Variables


def never(x):
    pytest.fail("the simulator ran")


GOOD = {"simulator": never, "variables": {"a": (0, 1), "b": (0, 1)}, "objectives": 2}


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"simulator": 3}, "simulator must be a function"),
        ({"simulator": sabba.MonteCarlo}, r"simulator is the class.*MonteCarlo\(\.\.\.\)"),
        ({"simulator": lambda x, n, rng: x}, r"simulator takes \(x, n, rng\).*MonteCarlo"),
        ({"variables": 2}, "variables must be a dict such as"),
        ({"variables": {}}, "variables is empty"),
        ({"variables": (0, 1)}, r"variable 'x0' must be \(low, high\)"),
        ({"variables": {1: (0, 1)}}, "variables must be named by non-empty strings"),
        ({"variables": {"a": "01"}}, r"variable 'a' must be \(low, high\)"),
        ({"variables": {"a": [1, 2, 3]}}, r"variable 'a' must be \(low, high\)"),
        ({"variables": {"a": {1, 2}}}, r"variable 'a' must be \(low, high\)"),
        ({"variables": {"a": (2, 1)}}, r"variable 'a' has reversed bounds; write \(1, 2\)"),
        ({"variables": {"a": (0, None)}}, "variable 'a' needs finite bounds"),
        ({"variables": {"a": (1, 1)}}, "equal bounds; give at least one a range"),
        ({"variables": {"a": sabba.Integer(0, 2.5)}}, "variable 'a'.*whole numbers"),
        ({"variables": {"a": sabba.Log(0, 1)}}, "variable 'a'.*positive"),
        ({"variables": {"f1": (0, 1)}}, "'f1' names both.*rename"),
        ({"objectives": ["cost", "mass"]}, "objectives must be a count or a dict such as"),
        ({"objectives": 0}, "objectives is empty"),
        ({"objectives": {"cost": "low"}}, "objective 'cost'.*write 'min' or 'max'"),
        ({"limits": [(0, 1)]}, "limits must be a dict such as"),
        ({"limits": {"wait": 5}}, r"limit 'wait' must be \(low, high\)"),
        ({"limits": {"wait": (None, None)}}, "limit 'wait'.*at least one finite"),
        ({"limits": {"wait": (2, 1)}}, "limit 'wait'.*low <= high"),
        ({"limits": {"f1": (1, 0)}}, "limit 'f1'.*low <= high"),
        ({"constraints": [lambda x: x[0]]}, r"constraints\[0\] must be a scipy"),
        ({"constraints": {"type": "ineq"}}, r"constraints\[0\] must be a scipy"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "3 columns; give one for each"),
        ({"constraints": LinearConstraint([1, 1], 1, 0)}, r"constraints\[0\].*lb <= ub"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0] * 3, 1)}, r"\[0\] gives 2 values"),
        ({"constraints": LinearConstraint([1, 1], lb=3)}, "no design.*meets the constraints"),
        (
            {"variables": [sabba.Integer(0, 2)] * 2, "constraints": LinearConstraint([1, 1], lb=5)},
            "no design.*meets the constraints",
        ),
        ({"gradient": np.eye(2)}, "gradient must be a function"),
    ],
)
def test_a_wrong_problem(wrong, said, tmp_path):
    with pytest.raises((TypeError, ValueError), match=said):
        sabba.optimize(sabba.Problem(**GOOD | wrong), path=tmp_path / "run.db", seed=0)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"problem": never}, r"problem must be a sabba\.Problem"),
        ({"tolerance": 0.1}, "unknown option 'tolerance'.*'rtol'"),
        ({"rtol": 0}, "rtol must be positive"),
        ({"rtol": np.nan}, "rtol must be positive"),
        ({"rtol": "2%"}, "rtol must be a number"),
        ({"rtol": [0.1] * 3}, "rtol must be a number, or one for each of the 2"),
        ({"atol": {"f1": 1, "mass": 1}}, r"atol must name exactly \['f1', 'f2'\]"),
        ({"atol": 1, "rtol": 0.1}, "rtol or atol, not both"),
        ({"budget": -1}, "budget must be a positive number"),
        ({"budget": "1e6"}, "budget must be a positive number"),
        ({"confidence": 95}, r"confidence must be.*0\.95"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"seed": np.random.default_rng(0)}, "seed must be a whole number"),
        ({"strategy": "SABBa"}, "did you mean 'sabba'"),
        ({"verify": "no"}, "verify must be True or False"),
        ({"optimizer": "nsga2"}, "unknown optimizer 'nsga2'"),
        ({"optimizer": object()}, "optimizer must be.*ask"),
        ({"designs": 2.5}, "designs must be a whole number"),
        ({"margins": {"wiat": 1}}, "did you mean 'wait'"),
        ({"margins": {"wait": 0}}, r"margins\['wait'\] must be a positive"),
        ({"margins": {"wait": np.inf}}, r"margins\['wait'\] must be.*finite"),
        ({"path": 3}, "path must be a file name"),
        ({"batch": 0}, "batch must be at least 1"),
        ({"workers": -1}, "workers must be at least 1"),
        ({"workers": True}, "workers must be a whole number"),
        ({"executor": "dask"}, "executor must be a concurrent"),
        ({"executor": object(), "workers": 2}, "workers or executor, not both"),
        ({"timeout": 0}, "timeout must be a positive"),
        ({"strategy": sabba.Strategy(refine_threshold=5)}, "refine_threshold is a share"),
        ({"strategy": sabba.Strategy(surrogate="simulated")}, "needs.*SimulatedNoise"),
    ],
)
def test_a_wrong_option(wrong, said):
    problem = sabba.Problem(**GOOD, limits={"wait": (None, 5)})
    with pytest.raises((TypeError, ValueError), match=said):
        sabba.optimize(**{"problem": problem} | wrong)


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"scale": "frnt"}, "did you mean 'front'"),
        ({"surrogate": "sklearn"}, "did you mean 'scikit-learn'"),
        ({"surrogate": object()}, "surrogate must be.*fit and predict"),
        ({"audit": 5}, "audit must be a share from 0 to 1"),
        ({"first_designs": 1}, "first_designs must be at least 2"),
        ({"first_designs": 1e9}, "first_designs.*limit is 10,000"),
    ],
)
def test_a_wrong_strategy(wrong, said):
    with pytest.raises((TypeError, ValueError), match=said):
        sabba.Strategy(**wrong)


def test_numbers_as_people_write_them_are_taken():
    study = sabba.Study(
        sabba.Problem(never, np.array([[0, 1], [2, 3]]), {"a": "MIN", "b": " Maximise"}),
        atol={"b": 2, "a": np.float32(0.5)},
        budget=np.int64(1000),
        designs=1e3,
        seed=np.uint8(3),
        strategy=sabba.Strategy(first_designs=16.0),
    )
    settings = study.result().settings
    assert (settings["atol"], settings["designs"], settings["seed"]) == ([0.5, 2], 1000, 3)
    assert len(study.ask()) == 2 * 2 + 2


@given(st.floats(1e-12, 1e12), st.floats(1 + 1e-6, 1e6), st.floats(0, 1))
def test_the_unit_cube_maps_into_the_bounds_and_back(low, factor, u):
    high = low * factor
    variables = Variables([(low, high), sabba.Log(low, high)])
    assert variables.to_user([[0, 0], [1, 1]]).tolist() == [[low, low], [high, high]]
    x = variables.to_user([u, u])
    assert ((low <= x) & (x <= high)).all()
    np.testing.assert_allclose(x, [low + u * (high - low), low * factor**u], rtol=1e-12)
    np.testing.assert_allclose(variables.to_unit(x), u, atol=1e-7)


def test_each_value_of_an_integer_has_an_equal_share():
    u = (np.arange(400)[:, None] + 0.5) / 400
    values, counts = np.unique(Variables([sabba.Integer(-1, 2)]).to_user(u), return_counts=True)
    assert (values.tolist(), counts.tolist()) == ([-1, 0, 1, 2], [100] * 4)
