import io
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from sabba.cli import main

STUDY = """\
import sabba

def f(x):
    print("chatter")
    return x[0], x[0] - x[1]

noisy = sabba.SimulatedNoise(f, ranges=[1, 2], refinement=3)
problem = sabba.Problem(noisy, [(0, 1), (0, 1)], {"cost": "min", "gain": "max"})
strategy = sabba.Strategy(surrogate="simulated")
options = dict(optimizer="random", designs=20, strategy=strategy, seed=7, path="own.db")
"""
TOML = """\
[variables]
a = [0, 1]
[objectives]
cost = "min"
loss = "min"
[simulator]
command = ["awk", 'BEGIN { print "cost =", {{a}}; print "loss =", 1 - {{a}} }']
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("study.py").write_text(STUDY)


def sabba_(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


def test_compare_prints_a_table_and_goes_on_from_its_file():
    first = sabba_("compare study.py --seeds 2 --plot costs.png")
    assert first.exit_code == 0 and "chatter" not in first.stdout
    assert "nested-surrogate" in first.stdout and "8 of 8: sabba, seed 8" in first.stderr
    assert Path("costs.png").stat().st_size > 5000 and not Path("own.db").exists()
    again = sabba_("compare study.py --seeds 2")
    assert again.stdout == first.stdout and "chatter" not in again.stderr
    assert "8 read from study.compare.db" in again.stderr


@pytest.mark.parametrize(
    "front",
    ["cost,gain\n0,0\n.5,.5\n1,1\n", "\ufeffgain; x ; cost\r\n0;a;0\r\n.5;b;.5\r\n1;c;1\r\n;;\r\n"],
)
def test_sweep_gives_every_run_with_its_accuracy(front):
    Path("front.csv").write_bytes(front.encode())
    outcome = sabba_("sweep study.py --s1 0.1 --s2 1%,20% --seeds 1 --reference front.csv --csv -q")
    frame = pd.read_csv(io.StringIO(outcome.stdout))
    assert frame["s2"].tolist() == [0.01, 0.2] * 2 and frame["s1"].tolist()[2:] == [0.1, 0.1]
    assert frame["cost"][0] > frame["cost"][1] and frame["epsilon"].between(0, 0.7).all()


def test_a_toml_study_and_a_run_file_as_the_reference():
    Path("study.toml").write_text(
        TOML + '[run]\nstrategy = "nested"\noptimizer = "random"\ndesigns = 4'
    )
    sabba_("run study.toml --seed 0")
    outcome = sabba_("compare study.toml --strategies Nested --seeds 1 --reference study.db --csv")
    row = pd.read_csv(io.StringIO(outcome.stdout)).iloc[0]
    assert (row["cost"], row["hausdorff"], row["hypervolume"]) == (4, 0, 1)


def test_exit_codes_tell_unfinished_and_failed_runs():
    assert sabba_("compare study.py --seeds 1 --strategies nested --budget 30").exit_code == 3
    Path("study.py").write_text(STUDY.replace('print("chatter")', "1 / 0"))
    outcome = sabba_("compare study.py --seeds 1 --strategies nested")
    assert outcome.exit_code == 4 and "ZeroDivisionError" in outcome.stdout


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--s1 a", "--s1 must be shares"),
        ("--s2 5", "s2"),
        ("--seeds 0", "at least 1"),
        ("--strategies saba", "did you mean 'sabba'"),
        ("--plot nowhere/a.png", "folder that exists"),
        ("--reference study.py", "must name the objectives"),
        ("--reference bad.csv", "line 3"),
        ("--reference none.csv", "none.csv"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(arguments, said):
    Path("bad.csv").write_text("cost;gain\n0;0\n0,5;0.5\n")
    outcome = sabba_(f"sweep study.py {arguments}")
    assert outcome.exit_code == 2 and said in outcome.stderr and "chatter" not in outcome.stderr


def test_the_csv_of_show_serves_as_the_reference_whatever_the_names():
    Path("study.py").write_text(STUDY.replace('"gain"', '"-loss"'))
    sabba_("run study.py")
    Path("front.csv").write_text(sabba_("show own.db --csv").stdout)
    line = "compare study.py --seeds 1 --strategies nested --optimizer Random --reference front.csv"
    assert sabba_(line).exit_code == 0
    assert "holds a comparison" in sabba_("show study.compare.db").stderr
