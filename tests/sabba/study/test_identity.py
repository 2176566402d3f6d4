import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import sabba
from fidelity.provider import OutputError
from sabba.storage.run_file import RunFileError
from tests.sabba.support import QUICK, assert_same, base, noisy, problem_of

FEW = QUICK | {"designs": 6}


def sampled(*statistics, **options):
    return sabba.MonteCarlo(noisy, statistics=statistics or None, **options)


def uncertain(*inputs):
    return sabba.QuasiMonteCarlo(lambda x, u: base(x) + 0.01 * u[:, :1], inputs)


def stepped(steps):
    return sabba.Iterative(lambda x, _: sabba.Iterate(base(x), None), steps=steps)


def ladder(truth):
    return sabba.Models([base, truth], cost=[1, 2])


def meshed(first, **options):
    command = sabba.Command(
        ["sh", "-c", "echo f1=$0 f2=-$0", "{{x0}}", "{{x1}}", "{{cells}}"],
        variables=["x0", "x1"],
        outputs=["f1", "f2"],
        by_level={"cells": (first, 2)},
    )
    return sabba.Discretized(command, **options)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(provider):
    return sabba.optimize(problem_of(provider), path="run.db", **FEW)


MEAN, MEDIAN = sabba.Mean(0), sabba.Quantile(1, 0.5)


@pytest.mark.parametrize(
    ("before", "after", "said"),
    [
        (
            sampled,
            lambda: sampled(MEAN, MEDIAN),
            r"'f2' the statistic Mean\(1\), not Quantile\(1, q=0.5\)",
        ),
        (lambda: sampled(MEAN, MEDIAN), lambda: sampled(MEAN, sabba.Quantile(1, 0.6)), "q=0.6"),
        (sampled, lambda: sampled(sabba.Mean(1), MEAN), "'f1' the statistic"),
        (lambda: uncertain(stats.norm()), lambda: uncertain(stats.norm(0, 1.01)), "input 0"),
        (lambda: uncertain(stats.norm()), lambda: uncertain(*[stats.norm()] * 2), "inputs of 1"),
        (lambda: meshed(8), lambda: meshed(16), "by_level"),
        (lambda: stepped(1), lambda: stepped(2), "steps 1, not 2"),
        (lambda: ladder(sampled()), lambda: ladder(sampled(MEAN, MEDIAN)), "in model 1 for 'f2'"),
    ],
)
def test_a_file_whose_numbers_mean_something_else_is_refused(before, after, said, tmp_path):
    run(before())
    stored = (tmp_path / "run.db").read_bytes()
    with pytest.raises(RunFileError, match=said):
        run(after())
    with pytest.raises(RunFileError, match=said):
        sabba.load("run.db", problem_of(after()))
    assert (tmp_path / "run.db").read_bytes() == stored


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (sampled, lambda: sampled(MEAN, sabba.Mean(np.int64(1)), ranges={"f1": (-9, 9)})),
        (lambda: uncertain(stats.norm()), lambda: uncertain(stats.Normal())),
        (lambda: meshed(8), lambda: meshed(8, max_level=12, exact="f1")),
    ],
)
def test_what_keeps_the_meaning_may_change(before, after):
    first = run(before())
    assert_same(run(after()), first)


def test_a_statistic_that_never_gave_a_number_may_be_mended():
    with pytest.raises(OutputError, match="only 0 and 1"):
        run(sampled(MEAN, sabba.Probability(1)))
    assert run(sampled(MEAN, sabba.Probability(1, above=1))).cost > 0


def test_a_file_that_records_no_meaning_opens_and_then_records_it():
    first = run(sampled())
    with closing(sqlite3.connect("run.db")) as file, file:
        assert file.execute("DELETE FROM entries WHERE name = 'meaning'").rowcount == 1
    assert_same(run(sampled()), first)
    with pytest.raises(RunFileError, match="statistic"):
        run(sampled(MEAN, MEDIAN))
