import csv
import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sabba import Status
from sabba.result import Design, Knee, Limited
from sabba.result.views.tables import to_csv, to_json
from sabba.result.views.text import column


def test_one_design_is_shown_by_its_names(make):
    wait = Limited(np.array(3.21), np.array(0.25))
    fields = np.array([4, 1.5, 0.01]), np.array([1050, 82.5]), np.r_[0, 0.5], {"wait": wait}
    design = Design(*fields, schema=make().schema)
    knee = Knee(**vars(design), weights=np.ones(2), mcf=1)
    assert repr(knee) == repr(design)
    assert str(replace(knee, message="It is flat.")) == f"{design}\nIt is flat."
    assert str(design).splitlines() == [
        "servers = 4, speed = 1.500, gain = 0.01",
        "cost = 1050, served = 82.50 ± 0.50, wait = 3.21 ± 0.25",
    ]


def test_the_frame_holds_the_results_arrays(make):
    result = make()
    frame = result.to_frame()
    assert " ".join(frame) == (
        "servers speed gain cost cost_error served served_error wait wait_error measured"
    )
    np.testing.assert_array_equal(frame[["cost", "served"]], result.values)
    np.testing.assert_array_equal(frame["wait_error"], result.limited["wait"].errors)
    assert (frame["servers"].dtype, frame["measured"].dtype) == (np.int64, bool)


def test_our_columns_give_way_to_the_users_names(make):
    result = make(3, names=("a", "a_error", "measured"), limit="a_error_")
    frame = result.to_frame()
    assert frame.shape[1] == 3 + 2 * 4 + 1
    np.testing.assert_array_equal(frame[["a", "a_error", "measured"]], result.values)
    np.testing.assert_array_equal(frame["a_error__"], result.errors[:, 0])


def test_csv_keeps_every_digit_and_sign(make):
    result = make(values=-make().values)
    read = pd.read_csv(io.StringIO(to_csv(result)))
    pd.testing.assert_frame_equal(read, result.to_frame(), rtol=1e-14)


@pytest.mark.parametrize("name", ["=SUM(A1)", "+1", "-a", "@b", " =1", "\t=1", 'a,"b"\r=1'])
def test_csv_names_stay_text_and_distinct(make, name):
    result = make(names=(name, f"'{name}"))
    header, *rows = csv.reader(io.StringIO(to_csv(result), newline=""))
    assert len(set(header)) == len(rows[0]) == 10
    assert len(rows) == len(result.x)
    assert not any(cell.lstrip()[0] in "=+-@" for cell in header)
    assert name in header[3]


@pytest.mark.parametrize(("name", "cell"), [("a;=1+1", '"a;=1+1"'), ("a;=1;b", '"a;\'=1;b"')])
def test_csv_names_stay_text_where_semicolons_part_the_cells(make, name, cell):
    assert f",{cell}," in to_csv(make(names=(name, "other")))


def test_json_is_strict(make):
    result = make(errors=np.full_like(make().errors, np.inf), tolerance=np.full(2, np.nan))
    data = json.loads(to_json(result), parse_constant=pytest.fail)
    assert data["tolerance"] == {"cost": None, "served": None}
    assert data["designs"][0]["errors"]["cost"] is None
    assert [design["values"]["served"] for design in data["designs"]] == list(result.values[:, 1])
    assert isinstance(data["designs"][0]["x"]["servers"], int)


def test_a_long_result_prints_on_one_screen(make):
    lines = repr(make(count=500)).splitlines()
    assert lines[0].startswith("converged: ")
    assert len(lines) < 24
    assert max(map(len, lines)) <= 100
    assert "1000.0 ± 3.2" in lines[6]
    assert "1200.0 ± 3.2" in lines[-2]


def test_predicted_rows_are_marked(make):
    assert "predicted" not in repr(make())
    assert "predicted" in repr(make(measured=~make().measured))


def test_names_stay_text(make, hostile):
    assert "<script>" not in hostile._repr_html_()
    assert "&lt;script&gt;alert(1)" in hostile._repr_html_()
    assert "coût; rm" in repr(hostile)
    assert "\x1b" not in repr(make(names=("\x1b[2J", "b")))


def test_an_empty_result_still_has_its_columns(make):
    result = make(count=0, others=0, status=Status.FAILED, limited={})
    assert result.to_frame().shape == (0, 10)
    assert to_csv(result).count("\n") == 1
    assert json.loads(to_json(result))["designs"] == []
    assert "failed: 0 designs" in repr(result)
    assert "<table>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("values", "errors", "cells"),
    [
        ([1e-12, 2.5e-12], [1e-14] * 2, ["1.000e-12 ± 1e-14", "2.500e-12 ± 1e-14"]),
        ([2e6, 2e6 + 0.5], [0, 0], ["2000000.0000", "2000000.5000"]),
        ([0, 1, 2], [1e-9, 0.5, 0.5], ["0.00 ± 1e-09", "1.00 ± 0.50", "2.00 ± 0.50"]),
        ([np.nan], [np.inf], ["nan ± inf"]),
    ],
)
def test_digits_follow_the_error_or_the_range(values, errors, cells):
    assert column(np.array(values, float), np.array(errors, float)) == cells
