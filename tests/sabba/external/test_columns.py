"""Outputs from a program's table, and a program that is fed on standard input."""

import sys

import numpy as np
import pandas as pd
import pytest

import sabba
from sabba.external.reading import OutputReader

FRAME = pd.DataFrame({"step": [1, 2], "cost": [9.5, 5.0], "mass": [1.2, 1.25]})
ROWS = "step cost mass\n1 9.5 1.2\n2 5.0 1.25\n"


def read(text, count=1, names=("cost", "mass")):
    return OutputReader(names, None).read(text.encode(), count).tolist()


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        pytest.param(f"a{' ' * 90_000}b,cost [EUR],mass\n1,9.5,1.2\n2,5.0,1.25\n", id="padded"),
        *(FRAME.to_csv(sep=s, index=index) for s in ",;\t|" for index in (False, True)),
        FRAME.to_csv(index=False, quoting=1, lineterminator="\r\n"),
        FRAME.to_string(),
        FRAME.assign(state="ok", note="", why="all good").to_csv(index=False),
        f"Minimising cost and mass\nload = 3\n\n{ROWS}Done in 3 s\n",
        f"{ROWS}Elapsed 3 s\n",
        "# STEP  COST [EUR]  Mass(kg)\n  ----  ----  ----\n 1 9.5 1.2\n 2 5D0 1.25",
        "step cost mass\n[-] [EUR] [kg]\n1 9.5 1.2\n\n# a remark\n2 5.0 1.25\n",
        "step,cost,mass\n,EUR,kg\n1,9.5,1.2\n2,5.0,1.25\n",
        "| step | cost | mass |\n|---|---|---|\n| 1 | 9.5 | 1.2 |\n| 2 | 5 | 1.25 |\n+----+\n",
        "step cost mass\n1 9.5 1.2\n\nstep cost mass\n2 5.0 1.25\n",
        f"cost mass\n7 7\n\n{ROWS}\nnode x y\n1 2 3\n",
        "cost\n9.5\n5\n\nmass\n1.2\n1.25\n",
    ],
)
def test_the_last_row_counts_or_every_row(text):
    assert read(text) == [[5, 1.25]]
    assert read(text, 2) == [[9.5, 1.2], [5, 1.25]]


def test_names_with_spaces_or_brackets_are_told_from_longer_ones():
    text = "unit cost   total cost   v(out)   v(in)\n1   2   3   4\n"
    assert read(text, names=["total cost", "v(in)"]) == [[2, 4]]
    assert read("unit_cost,cost\n1,2\n", names=["cost"]) == [[2]]
    with pytest.raises(sabba.SimulationError, match="no value"):
        read(text, names=["cost"])


def test_an_assignment_after_a_table_or_equal_to_its_end_counts():
    assert read(f"{ROWS}cost = 4\n") == [[4, 1.25]]
    assert read(f"cost = 5.01\n{ROWS}") == [[5.01, 1.25]]
    assert read(f"cost = 3\n{ROWS}", 2) == [[9.5, 1.2], [5, 1.25]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"cost = 3\n{ROWS}", "either may be"),
        (f"{ROWS}3 4.", "in doubt"),
        (f"{ROWS}3 4.0-1.5\n", "in doubt"),
        (f"{ROWS}3 n/a 1.5\n", "in doubt"),
        (f"{ROWS}Total 14.5 2.45\n", "in doubt"),
        (f"{ROWS}Warning: step halved\n3 4.0 1.5\n", "in doubt"),
        (f"{ROWS}Warning: the cost is rising fast\n3 4.0 1.5\n", "in doubt"),
        ("run,cost,mass\na,1,2\nmean,1,2\n", "in doubt"),
        ("step,cost,mass\n1,9.5,1.2\n2,,1.25\n", "in doubt"),
        ("step,cost,mass\n1,9.5,1.2\n2,,\n", "in doubt"),
        ("run,cost,mass\na,9.5,1.2\nb,,\n", "in doubt"),
        (f"{ROWS}3 NaN 1.5\n", "not a finite number"),
        (f"{ROWS}3 ****** 1.5\n", "not a finite number"),
        ("cost;mass\n9,5;1,2\n", "not a finite number"),
        (f"{ROWS}\nstep cost mass\n", "has no rows"),
        ("cost mass cost\n1 2 3\n", "two columns"),
        ("step cost mass\n---- ---- ----\n", "no value"),
        ("the cost follows\nstep 1 done\n", "no value"),
        ("step cost mass\n1 2 3 4\n", "no value"),
    ],
)
def test_a_doubtful_table_fails_the_evaluation(text, words):
    with pytest.raises(sabba.SimulationError, match=words):
        read(text)


def test_a_program_reads_its_filled_input_and_gives_a_row_for_each_replication(tmp_path):
    (tmp_path / "answers.txt").write_text("{{wood}}\n{{dry}}\n{{n}}\n")
    code = (
        "wood, dry, n = input(), input(), int(input()); print('size,dry,row');"
        "[print(len(wood), int(dry == 'true'), i, sep=',') for i in range(n)]"
    )
    options = {"variables": ["wood", "dry"], "outputs": ["size", "dry", "row"], "home": tmp_path}
    command = sabba.Command([sys.executable, "-S", "-c", code], stdin="answers.txt", **options)
    rows = command({"dry": True, "wood": "$(oak) {{n}}"}, 3, np.random.default_rng(0))
    assert rows.tolist() == [[12, 1, 0], [12, 1, 1], [12, 1, 2]]
    with pytest.raises(FileNotFoundError, match=r"stdin lists .*none\.txt"):
        sabba.Command("cat", stdin="none.txt", **options)
