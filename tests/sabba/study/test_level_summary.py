"""What each level cost and told, against the simulator's own count of its calls."""

import json
from collections import Counter

import numpy as np
import pytest

import sabba
from sabba.result.views.tables import to_json
from tests.sabba.support import QUICK, base, problem_of, sampled


def test_a_ladder_tells_what_each_model_cost_and_explained_also_after_load(tmp_path):
    calls = {"rough": {}, "fine": {}}

    def rough(x):
        return calls["rough"].setdefault(tuple(x), [3 * x[0] + 7, base(x)[1] + np.sin(9 * x[0])])

    def fine(x):
        return calls["fine"].setdefault(tuple(x), base(x))

    problem = problem_of(sabba.Models([rough, fine], cost=[1, 20]))
    result = sabba.optimize(problem, budget=200, batch=4, seed=0, path=tmp_path / "run.db")
    cheap, top = result.diagnostics.levels
    assert (cheap.name, top.name) == ("model 0 (rough)", "model 1 (fine)")
    assert (cheap.designs, top.designs) == (len(calls["rough"]), len(calls["fine"]))
    assert (cheap.cost, top.cost) == (cheap.designs, 20 * top.designs)
    pairs = np.array([(calls["rough"][x][1], y[1]) for x, y in calls["fine"].items()])
    n, r = len(pairs), np.corrcoef(pairs.T)[0, 1]
    adjusted = 1 - (1 - r**2) * (n - 1) / (n - 2)
    assert 0.05 < adjusted < 0.95
    assert cheap.explained == pytest.approx({"f1": 1, "f2": adjusted}) and not top.explained

    loaded = sabba.load(tmp_path / "run.db")
    assert loaded.diagnostics.levels == (cheap, top)
    assert json.loads(to_json(loaded))["diagnostics"]["levels"][0]["cost"] == cheap.cost
    page = loaded.report(tmp_path / "run.html").read_text("utf-8")
    assert "model 0 (rough)" in page and f"<td>{adjusted:.1%}</td>" in page


def test_a_solver_tells_what_each_mesh_cost():
    calls = Counter()

    def solve(x, level):
        calls[level] += 1
        return base(x) + 4.0**-level

    result = sabba.optimize(problem_of(sabba.Discretized(solve)), **QUICK)
    levels = result.diagnostics.levels
    assert [(level.name, level.designs, level.cost) for level in levels] == [
        (f"level {k}", n, n * 4**k) for k, n in sorted(calls.items())
    ]
    assert [bool(level.explained) for level in levels[:3]] == [True, True, False]


@pytest.mark.parametrize("simulator", [base, sampled()])
def test_a_provider_of_one_level_has_none_to_show(simulator):
    assert sabba.optimize(problem_of(simulator), **QUICK).diagnostics.levels == ()
