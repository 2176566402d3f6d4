"""A file that format 1's first release wrote. It is never made again: it stands for users' files.

Its run used scikit-learn's surrogate and seed 0, and was closed in the middle of a round.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sabba
from sabba.storage.run_file import Reader
from tests.sabba.support import assert_covers, base, sampled

FIXTURE = Path(__file__).parents[2] / "fixtures" / "format-1.db"


def truth(x):
    return np.r_[base(x) * [1, -1], x[0] + x[1]]


def problem_with(drawn):
    def simulate(x, n, rng):
        if x[1] > 0.9:
            return None
        drawn.append(n)
        return sampled(truth).simulate(x, n, rng)

    variables, objectives = {"a": (0, 1), "b": (0, 1)}, {"cost": "min", "gain": "max"}
    limits = {"load": (None, 1.5)}
    return sabba.Problem(sabba.MonteCarlo(simulate), variables, objectives, limits=limits)


@pytest.fixture
def path(tmp_path):
    return shutil.copy(FIXTURE, tmp_path)


def test_it_opens_whole(path):
    result = sabba.load(path)
    with Reader(path) as file:
        records = file.records("evaluations")
    assert len(records) == 25
    assert result.status == "running" and result.settings["seed"] == 0
    assert result.cost == sum(record["answer"]["cost"] for record in records if "answer" in record)
    assert result.schema.to_data() == problem_with([]).schema.to_data()
    expected = np.array([truth(x) for x in result.x])
    assert len(expected) > 1 and (np.abs(result.values - expected[:, :2]) <= result.errors).all()
    load = result.limited["load"]
    assert (np.abs(load.values - expected[:, 2]) <= load.errors).all()
    assert len(result.front.estimate) and len(result.history) and "failed" in result.designs.fate
    assert {f.reason for f in result.diagnostics.failures} == {"simulate returned None"}
    assert len(result.to_frame()) == len(result.x)


def test_a_run_goes_on_from_it(path):
    before, drawn = sabba.load(path), []
    strategy = sabba.Strategy(first_designs=16, surrogate="scikit-learn")
    result = sabba.optimize(problem_with(drawn), path=path, rtol=0.1, strategy=strategy)
    assert_covers(result, truth, signs=[1, -1])
    assert result.cost == before.cost + sum(drawn)
    assert set(map(tuple, before.designs.x)) <= set(map(tuple, result.designs.x))
