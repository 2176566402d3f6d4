"""The problems with several fidelities, and the experiment on them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sabba
from experiments.fidelities import peers, tables
from experiments.problems import draw
from experiments.problems.families import FAMILIES
from experiments.problems.levels import drawn
from fidelity.dominance import pareto_mask
from fronts.indicators import epsilon


def designs(case, count):
    return np.random.default_rng(0).uniform(
        *np.transpose(case.benchmark.bounds), (count, len(case.benchmark.bounds))
    )


def asked(problem, x, **fields):
    return sabba.Request(x=x, rng=np.random.default_rng(0), outputs=problem.outputs.names, **fields)


@pytest.mark.parametrize("name", ["MOMFBraninCurrin", "MOMFPark"])
def test_the_published_ladders_are_those_of_botorch(name):
    import torch
    from botorch.test_functions import multi_objective_multi_fidelity as published

    case, theirs = draw(name), getattr(published, name)()
    problem, x = case.problem(), np.vstack([designs(case, 20), np.transpose(case.benchmark.bounds)])
    for model, (s, cost) in enumerate([(0, 1), (0.5, 11), (1, 121.5)]):
        estimates = [problem.provider.evaluate(asked(problem, row, model=model)) for row in x]
        wanted = theirs(torch.from_numpy(np.c_[x, np.full(len(x), s)])).numpy()
        np.testing.assert_allclose([e.value for e in estimates], wanted, atol=1e-12)
        assert estimates[0].cost == cost
    rivals = case.truth(np.clip(1.2 * designs(case, 200_000) - 0.1, 0, 1))
    rivals, front = rivals[pareto_mask(rivals)] / case.whole.extent, case.front / case.whole.extent
    assert epsilon(front, rivals) < 0.002 and epsilon(rivals, front) < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_misleading_model_correlates_and_yet_misses_part_of_the_front(seed):
    case = draw("misleading", seed)
    x = designs(case, 4000)
    cheap, true = case.provider.models[0].function(x), case.truth(x)
    assert min(np.corrcoef(cheap[:, j], true[:, j])[0, 1] for j in (0, 1)) > 0.8
    # Even with the whole true Pareto set on offer, the cheap model turns part of it down.
    x = np.vstack([x, case.whole.designs])
    assert case.score(x[pareto_mask(case.provider.models[0].function(x))]).distance > 0.08


def test_an_unrelated_model_correlates_either_way():
    found = []
    for case in (draw("unrelated", seed) for seed in range(12)):
        x = designs(case, 500)
        found.append(
            np.corrcoef(case.provider.models[0].function(x)[:, 0], case.truth(x)[:, 0])[0, 1]
        )
    assert min(found) < 0 < max(found) and abs(np.mean(found)) < 0.3


@pytest.mark.parametrize("name", ["unrelated", "Mesh-fin"])
def test_the_top_model_alone_is_the_same_truth_as_a_plain_function(name):
    case, problem = draw(name, 5), draw(f"{name}-top", 5).problem()
    x = designs(case, 1)[0]
    estimate = problem.provider.evaluate(asked(problem, x))
    assert (list(estimate.value), estimate.error, estimate.cost) == (list(case.truth(x)), 0, 1)


def test_the_cell_is_judged_by_its_stored_front_without_pybamm():
    for name in ("Battery", "Battery-top"):
        assert len(draw(name).front) > 300 and pareto_mask(draw(name).front).all()


@pytest.mark.parametrize("pose", [drawn.meshes, drawn.iterations, drawn.ladders])
@pytest.mark.parametrize("family", ["valleys", "chance", "knapsack"])
def test_a_posed_problem_starts_biased_and_ends_at_its_truth(pose, family, monkeypatch):
    base = FAMILIES[family](np.random.default_rng(1))
    monkeypatch.setattr(drawn, "_family", lambda rng: base)
    x, first = base.whole.designs[0], []
    for seed in range(4):
        case = pose(np.random.default_rng(seed))
        problem, true, extent = case.problem(), base.truth(x), base.whole.extent
        assert problem.constraints == base.problem().constraints
        assert problem.schema.to_data() == base.problem().schema.to_data()
        first.append(problem.provider.evaluate(asked(problem, x, model=0)).value[0])
        request = asked(problem, x)
        while not (estimate := problem.provider.evaluate(request)).final:
            request = replace(request, state=estimate.state)
        assert (np.abs(estimate.value - true)[:2] <= 1e-3 * extent).all()
        assert (case.noise is None) <= np.array_equal(estimate.value, true)
    assert len({*first, true[0]}) == 5


def rows(method, costs, false=()):
    return pd.DataFrame(
        {"problem": "p", "method": method, "seed": seed, "cost": cost, "status": "converged"}
        | {"converged": True, "false": seed in false, "gross": False}
        for seed, cost in enumerate(costs)
    )


def test_a_false_run_counts_as_infinitely_dear_and_seeds_are_paired():
    runs = pd.concat([rows("sabba", [1, 30, 400], false=[0]), rows("top alone", [10, 20, 100])])
    (row,) = tables.safety(runs).to_dict("records")
    assert (row["false"], row["sabba"], row["top alone"], row["ratio"]) == (1, 400, 20, 4)
    (row,) = tables.to_converge(runs.reset_index()).to_dict("records")
    assert row["top alone / sabba"] == 20 / 400


@pytest.mark.parametrize(
    ("method", "most", "first", "steps"),
    [("BoTorch", 7, 6 * 16, [16]), ("MOMF", 12, 6 + 3 * 4 + 2 * 16, [1, 4, 16])],
)
def test_a_peer_pays_for_each_level_that_it_runs(method, most, first, steps):
    run = peers.run_peer(method, "Mesh-fin", 0, 1e-4, most)
    (before, _), (after, _) = run["curve"]
    assert before == first and after - before in steps
    assert run["cost"] == after and not run["done"]
