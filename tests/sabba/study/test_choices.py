"""Problems with listed values and named variables, from the search to the report."""

import csv
import io
import json

import numpy as np
import pytest

import sabba
from sabba import Choice
from sabba.core.one_hot import OneHot
from sabba.result.views.tables import to_csv, to_json
from surrogates import protocol
from surrogates.gaussian_process import GaussianProcess
from tests.sabba.support import QUICK, SEARCH, assert_covers, drive

# Each wood has a front of its own, and two of them make up the whole one.
WOODS = {"pine": (0.0, 1.0), "ash": (0.5, 1.5), "oak": (0.3, 0.2), "elm": (0.6, 0.9)}


def board(x):
    shift, lift = WOODS[x["wood"]]
    return {"sag": lift + (1 - x["t"]) ** 2, "mass": shift + x["t"] ** 2}


def boards(woods=WOODS, simulator=board, **more):
    variables = {"wood": Choice(list(woods)), "t": (0, 1)}
    return sabba.Problem(simulator, variables, {"mass": "min", "sag": "min"}, named=True, **more)


def test_the_promise_holds_over_unordered_values():
    def truth(x):
        values = board({"wood": list(WOODS)[int(x[0])], "t": x[1]})
        return np.array([values["mass"], values["sag"]])

    result = sabba.optimize(boards(), **SEARCH)
    every = [(i, t) for i in range(len(WOODS)) for t in np.linspace(0, 1, 101)]
    assert_covers(result, truth, pareto=every)
    assert set(result.designs.x[:, 0]) == {0, 1, 2, 3}
    assert set(result.to_frame()["wood"]) == {"pine", "oak"}


def test_the_order_of_the_list_changes_nothing():
    frames = [
        sabba.optimize(boards(woods), budget=12, batch=4, seed=1).to_frame()
        for woods in (WOODS, ["oak", "elm", "pine", "ash"])
    ]
    assert len(frames[0]) > 1 and frames[0].equals(frames[1])


def test_a_small_discrete_space_ends_with_its_exact_front():
    def f(x):
        return board({"wood": x["wood"], "t": x["t"] * x["on"]})

    variables = {"wood": Choice(list(WOODS)), "t": Choice([1, 0.5]), "on": Choice([True, False])}
    problem = sabba.Problem(f, variables, {"mass": "min", "sag": "min"}, named=True)
    result = sabba.optimize(problem, seed=0)
    assert result.status == "converged" and result.cost <= 16
    wanted = [[0, 2], [0.25, 1.25], [0.3, 1.2], [0.55, 0.45], [1.3, 0.2]]
    np.testing.assert_allclose(np.unique(result.values, axis=0), wanted)


def test_an_untried_value_is_as_like_each_tried_one_as_any_other():
    variables = sabba.Problem(board, [Choice(list("abcde"))], 1, named=True).variables
    surrogate, zeros = OneHot(GaussianProcess(), variables), np.zeros((3, 1))
    u = variables.to_unit(np.arange(5.0)[:, None])
    surrogate.fit(protocol.Observations(u[1:4], np.array([[1.0], [2], [3]]), zeros, zeros))
    boxes = surrogate.predict(u[[0, 4]])
    np.testing.assert_allclose(boxes.center[0], boxes.center[1])
    np.testing.assert_allclose(boxes.error[0], boxes.error[1])


def test_the_embedding_has_the_optional_methods_of_its_surrogate_and_embeds_cheaper_levels():
    class Plain:
        def fit(self, data):
            self.data = data

        def predict(self, x): ...

    variables = boards().variables
    kinds = [k for k in vars(protocol).values() if getattr(k, "_is_runtime_protocol", False)]
    assert len(kinds) > 5
    for inner in (GaussianProcess(), plain := Plain()):
        outer = OneHot(inner, variables)
        assert [isinstance(outer, k) for k in kinds] == [isinstance(inner, k) for k in kinds]
    level = (variables.to_unit([[1, 0.25]]), *np.zeros((3, 1, 2)))
    outer.fit(protocol.Observations(*level, (protocol.Observations(*level),)))
    assert plain.data.x.tolist() == plain.data.cheaper[0].x.tolist() == [[1, 0, 0, 0, 0.25]]


def test_a_named_design_has_ints_and_the_listed_values_also_in_a_request():
    variables = {
        "n": sabba.Integer(1, 3),
        "holes": Choice([8, 4]),
        "on": Choice([False, True]),
        "wood": Choice(["oak"]),
        "t": (0, 1),
    }
    problem = sabba.Problem(lambda x: (x["t"], -x.pop("t")), variables, 2, named=True)
    assert [type(v) for v in sabba.Study(problem).ask()[0].x.values()] == [
        int,
        int,
        bool,
        str,
        float,
    ]
    result = drive(sabba.Study(problem, **QUICK))
    assert set(result.x[:, 1]) == {4, 8} and set(result.x[:, 2]) == {0, 1}
    assert [kind.kind for kind in result.to_frame().dtypes[:3]] == ["i", "i", "b"]


def test_a_person_reads_the_value_and_it_stays_text(tmp_path):
    names = ["<b>$x^$", "=1+1", 'a;=2,"b"', "rotten"]

    def f(x):
        i = names.index(x["wood"])
        return None if i == 3 else (i, -i)

    sabba.optimize(boards(names, f), path=tmp_path / "run.db", **QUICK)
    result = sabba.load(tmp_path / "run.db")
    assert all(name in repr(result) for name in names[:3])
    cells = {row[0] for row in csv.reader(io.StringIO(to_csv(result)))}
    assert cells == {"wood", "<b>$x^$", "'=1+1", 'a;\'=2,"b"'}
    data = json.loads(to_json(result))
    assert {design["x"]["wood"] for design in data["designs"]} == set(names[:3])
    assert data["diagnostics"]["failures"][0]["x"][0] == "rotten"
    page = result.report(tmp_path / "run.html").read_text("utf-8").partition("<script>")[0]
    assert "<td>&lt;b&gt;$x^$</td>" in page and "wood = rotten" in page and "<b>" not in page
    assert set(names) <= {text.get_text() for text in result.plot("variables").axes[0].texts}


@pytest.mark.parametrize(
    "changed", [boards(["pine", "ash", "oak"]), boards(sorted(WOODS)), boards(record=["price"])]
)
def test_a_run_file_refuses_another_list_or_another_record(changed, tmp_path):
    sabba.optimize(boards(), path=tmp_path / "run.db", **QUICK)
    with pytest.raises(sabba.RunFileError, match=r"it has (variables|record)"):
        sabba.optimize(changed, path=tmp_path / "run.db", **QUICK)
