"""The option `data`: earlier results, designs to run first, and tables that read back."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import sabba
from sabba import Choice
from sabba.core.data_source import data_source
from sabba.result.views.tables import to_csv
from sabba.study.data_rows import read_data
from tests.sabba.support import (
    QUICK,
    SEARCH,
    assert_covers,
    assert_same,
    base,
    drive,
    problem_of,
    sampled,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*data.*:RuntimeWarning")

OAK = "\u0434\u0443\u0431"
SHELF = sabba.Problem(
    lambda x: pytest.fail("nothing is to be run"),
    {
        "wood": Choice([OAK, "007"]),
        "gauge": Choice([0.8, 1.5]),
        "dry": Choice([False, True]),
        "n": sabba.Integer(1, 9),
        "fixed": (2, 2),
    },
    {"mass": "min", "load": "max"},
    record=["sag"],
    named=True,
    constraints=LinearConstraint([[0, 0, 0, 1, 0]], 0, 8),
)
CLEAN = f"wood,gauge,dry,n,mass,load,load_error\n{OAK},0.8,True,3,1.5,-2,0.25\n007,1.5,False,4,,,\n"


def counting(calls, f=base):
    def simulator(x):
        calls.append(tuple(x))
        return f(x)

    return problem_of(simulator)


def earlier(count, shift=0.0):
    x = np.c_[np.linspace(0, 1, count) ** 2, np.zeros(count)]
    return pd.DataFrame(
        np.c_[x, [base(row) - shift for row in x]], columns=["x0", "x1", "f1", "f2"]
    )


def read(table, problem=SHELF):
    return read_data(data_source(table), problem)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        (
            "Shelves\r\n\r\nWood;Gauge [mm];Dry;N;Mass;Load;Load_error\r\n"
            f"{OAK};0,8;\u0418\u0421\u0422\u0418\u041d\u0410;3;1,5;-2;0,25\r\n7;1,5;FALSCH;4;;;\r\n"
        ).encode("cp1251"),
        CLEAN.replace(",", "\t").replace("-", "\u2212").replace("True", "TRUE").encode("utf-16"),
    ],
)
def test_a_file_as_a_spreadsheet_saves_it_reads_like_a_clean_one(content, tmp_path):
    (path := tmp_path / "shelves.csv").write_bytes(content)
    rows = read(path)
    assert rows.x.tolist() == [[0, 0.8, 1, 3, 2], [1, 1.5, 0, 4, 2]] and not rows.others
    np.testing.assert_array_equal(rows.values, [[1.5, -2, np.nan], [np.nan] * 3])
    assert rows.errors[0, 1] == 0.25 and rows.has_results.tolist() == [True, False]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("007", "elm", "'elm' for 'wood', which is not one of"),
        ("1.5,False", "1.2,False", "for 'gauge', which is not one of"),
        ("False,4", "False,12", "for 'n'; its bounds are 1 and 9"),
        ("False,4", "False,4.5", "whole number"),
        ("False,4", "False,9", "breaks the problem's constraints"),
        ("4,,,", "4,2,,", "no value for 'load'"),
        ("4,,,", "4,2,inf,", "for 'load'; give a finite"),
        ("4,,,", "4,2,2,-1", "for 'load_error'"),
        ("4,,,", "4,2 kg,2,", "without a unit"),
    ],
)
def test_a_bad_row_is_named_before_a_run_file_is_made(old, new, words, tmp_path):
    (path := tmp_path / "shelves.csv").write_text(CLEAN.replace(old, new), "utf-8")
    for data, row in ((path, "line 3"), (pd.read_csv(path), "row 1")):
        with pytest.raises(ValueError, match=f"{row}, .*{words}"):
            sabba.optimize(SHELF, data=data, path=tmp_path / "run.db")
    assert list(tmp_path.iterdir()) == [path]


def test_what_is_no_table_or_too_large_is_refused(tmp_path):
    long, large, problem = tmp_path / "long.csv", tmp_path / "large.csv", problem_of(base)
    long.write_text("x0,x1\n" + "0.5,0.5\n" * 10_001)
    with large.open("wb") as file:
        file.truncate(100_000_001)
    for data, words in [
        (np.ones((2, 2)), "a pandas DataFrame or"),
        (tmp_path / "none.csv", "does not exist"),
        (earlier(3).drop(columns="x1"), "no column 'x1'"),
        (earlier(3).drop(columns="f2"), "no column for 'f2'"),
        (earlier(30), "designs=24"),
        (pd.read_csv(long), "limit is 10,000"),
        (long, "limit of 10,000"),
        (large, "limit of 100 MB"),
    ]:
        with pytest.raises((TypeError, ValueError, OSError), match=words):
            sabba.optimize(problem, data=data, **QUICK)


def test_the_tables_of_a_result_read_back_whole(tmp_path):
    woods = ["# 4", "=A1", 'x;=1,"y"', "two\nlines", " Oak", "oak", "nan", "total", 7, "-"]
    variables = {
        "=wood": Choice(woods),
        "a;=1+1;b": Choice([0.125, 1000]),
        "cost_error": Choice([True, False]),
        "measured": sabba.Log(1e-9, 1e9),
    }

    def simulate(x, n, rng):
        t = np.log10(x["measured"])
        return [t, t, 1, np.nan] + 0.01 * rng.normal(size=(n, 4))

    outputs = {"objectives": {"cost": "min", "Cost": "max"}, "limits": {'w, "kg"': (0, 2)}}
    problem = sabba.Problem(
        sabba.MonteCarlo(simulate), variables, **outputs, record=["s"], named=True
    )
    result = sabba.optimize(problem, **QUICK | {"designs": 60})
    assert set(result.x[:, 0]) == set(range(len(woods)))
    (path := tmp_path / "front.csv").write_text(to_csv(result), "utf-8")
    for table in (result.to_frame(), result.to_frame().set_index("=wood"), path):
        rows = read(table, problem)
        np.testing.assert_array_equal(rows.x, result.x)
        np.testing.assert_array_equal(rows.values[:, :2], result.values)
        np.testing.assert_array_equal(rows.errors[:, :2], result.errors)
        assert not rows.others


@pytest.mark.parametrize("options", [SEARCH, QUICK | {"designs": 40}], ids=["search", "random"])
@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_earlier_results_are_run_again_before_they_are_reported(options, shift):
    calls, data = [], earlier(12, shift).assign(who="me")
    result = sabba.optimize(counting(calls), data=data, **options)
    assert set(map(tuple, result.x)) <= set(calls) and result.cost == len(calls)
    np.testing.assert_allclose(result.values, [base(x) for x in result.x])
    notices = " ".join(result.diagnostics.notices)
    assert "'who'" in notices and ("contradicted" in notices) == bool(shift)
    if options is not SEARCH:
        assert shift or np.isin(result.x[:, 0], data["x0"][1:-1]).any()
    if options is SEARCH:
        assert_covers(result)


def test_a_front_of_earlier_results_alone_is_run_again():
    def outputs(x):
        return x[0] + x[1] ** 2, 5 - x[0] + x[1] ** 2

    calls, front = [], [(a, 0) for a in range(6)]
    problem = sabba.Problem(
        lambda x: calls.append(tuple(x)) or outputs(x),
        [sabba.Integer(0, 5), sabba.Integer(-20, 20)],
        2,
    )
    data = pd.DataFrame([(*x, *outputs(x)) for x in front], columns=["x0", "x1", "f1", "f2"])
    result = sabba.optimize(problem, data=data, **SEARCH | {"rtol": 0.02})
    assert sorted(map(tuple, result.x)) == front and set(front) <= set(calls)


def test_sampled_results_without_an_error_count_as_single_replications():
    data = earlier(20)
    data[["f1", "f2"]] += 0.1 * np.random.default_rng(0).normal(size=(20, 2))
    result = sabba.optimize(problem_of(sampled()), data=data, **SEARCH)
    assert_covers(result)
    errors = result.designs.errors[result.designs.cost == 0]
    assert len(errors) > 15 and ((errors > 0.2) & (errors < 0.6)).all()
    assert [n for n in result.diagnostics.notices if "single replications" not in n] == []


@pytest.mark.parametrize("options", [SEARCH | {"budget": 10}, QUICK], ids=["search", "random"])
def test_a_design_without_outputs_is_run_first_and_marked(options, tmp_path):
    calls, data = [], pd.DataFrame({"x0": [0.75, 0.75], "x1": [0.875, 0.875]})
    sabba.optimize(counting(calls), data=data, path=tmp_path / "run.db", **options)
    assert calls[0] == (0.75, 0.875) and calls.count(calls[0]) == 1
    result = sabba.load(tmp_path / "run.db")
    assert result.designs.x[result.designs.given].tolist() == [[0.75, 0.875]]
    ax = result.plot().axes[0]
    (mark,) = (c for c in ax.collections if c.get_label() == "given to run first")
    np.testing.assert_allclose(mark.get_offsets(), [base(calls[0])])
    assert ax.get_ylim()[1] > base(calls[0])[1]
    if options is QUICK:
        page = result.report(tmp_path / "run.html").read_text("utf-8")
        assert "<td>0.8750</td>" in page.partition("Designs given to run first")[2]


def test_a_run_goes_on_with_the_same_data_as_if_unbroken_and_takes_in_new_rows(tmp_path):
    calls, data = [], pd.concat([earlier(5), pd.DataFrame({"x0": [0.5], "x1": [0.5]})])
    options = QUICK | {"data": data, "batch": 4, "path": tmp_path / "run.db"}
    with sabba.Study(counting(calls), **options) as study:
        drive(study, most=6)
    result = sabba.optimize(counting(calls), **options)
    assert_same(result, sabba.optimize(problem_of(base), **options | {"path": None}))
    more = pd.concat([data, pd.DataFrame({"x0": [0.25], "x1": [0.5]})])
    sabba.optimize(counting(calls), **options | {"data": more, "designs": 25})
    assert calls[int(result.cost) :] == [(0.25, 0.5)] and len(set(calls)) == len(calls)
