"""What a run holds when its budget, and not its tolerance, ends it."""

from dataclasses import replace

import numpy as np
import pytest

import sabba
from experiments.problems import draw
from fronts.indicators import epsilon
from sabba.search.improvement import Improvement


def test_a_small_budget_beats_twice_as_many_spread_designs():
    case = draw("Fonseca-exact")
    ours = sabba.optimize(case.problem(), budget=24, seed=0)
    spread = sabba.optimize(case.problem(), optimizer="random", designs=48, seed=0)
    assert case.score(ours.x).distance < case.score(spread.x).distance
    assert ours.cost <= 24 and np.isinf(ours.achieved).all()


def test_a_run_that_its_budget_ends_says_what_it_ran_and_what_would_help(tmp_path, capsys):
    problem, options = draw("BNH-exact").problem(), {"seed": 0, "path": tmp_path / "run.db"}
    result = sabba.optimize(problem, budget=8, progress=True, **options)
    assert "budget: cost 8 of 8, 8 designs" in capsys.readouterr().err
    assert "Raise budget;" in result.message
    assert "below the 8 that" in sabba.optimize(problem, budget=7, **options).message


@pytest.mark.parametrize("name", ["BNH", "Fonseca"])
def test_a_noisy_run_ends_on_its_budget_with_a_true_and_looser_promise(name):
    case = draw(name)
    result = sabba.optimize(case.problem(), budget=8000, seed=0)
    assert result.status == "budget" and result.cost <= 8000 and result.measured.all()
    assert (result.achieved > result.tolerance).all()
    assert (judgement := case.judge(result)).holds and judgement.achieved < 0.1
    assert judgement.front_distance < judgement.distance


def test_a_region_of_interest_costs_less_than_the_whole_front():
    case = draw("BNH")
    atol = 0.02 * case.whole.extent
    # A third of the front. Single seeds' shares vary by a factor of two, so five are pooled.
    third, costs, held = replace(case, region={0: 17.0}), np.zeros(2), 0
    for seed in range(5):
        whole = sabba.optimize(case.problem(), atol=atol, seed=seed)
        part = sabba.optimize(third.problem(), atol=atol, seed=seed)
        judgement = third.judge(part)
        assert part.status == "converged" and not judgement.gross
        assert (part.values[:, 0] - part.errors[:, 0] <= 17).all()
        costs += part.cost, whole.cost
        held += judgement.holds
    assert costs[0] < 0.6 * costs[1]
    # At 95% confidence, two misses in five have a chance of 2%.
    assert held >= 4


def test_a_well_is_found_where_the_designs_around_it_lie_outside_the_region():
    def outputs(x):
        well = 0.45 * np.exp(-np.sum((x - [0.62, 0.14]) ** 2) / (2 * 0.05**2))
        return np.sum((x - np.array([[0, 0.6], [1, 0.7]])) ** 2, axis=1) - well

    problem = sabba.Problem(
        outputs,
        variables={"a": (0, 1), "b": (0, 1)},
        objectives={"near": "min", "far": "min"},
        limits={"near": (None, 0.2)},
    )
    result = sabba.optimize(problem, atol=[0.02, 0.02], seed=1)
    assert result.status == "converged" and result.values[:, 1].min() < 0.1


def test_the_designs_of_the_curve_lie_nearer_the_front_than_a_fifth_of_the_tolerance():
    case = draw("Fonseca-exact")
    result = sabba.optimize(case.problem(), rtol=0.04, seed=0)
    assert case.judge(result).front_distance < 0.04 / 5


def test_a_wide_promise_does_not_cost_the_result_its_best_designs():
    def rugged(x):
        return np.array([x[0], 1 - x[0]]) + 0.3 * np.sin(1e4 * x[1] + np.array([0, 2]))

    options = {"budget": 24, "batch": 4, "seed": 3, "strategy": sabba.Strategy(first_designs=12)}
    result = sabba.optimize(sabba.Problem(rugged, [(0, 1)] * 2, 2), **options)
    assert epsilon(result.values, result.designs.values) <= result.tolerance.max()


def test_a_budget_too_small_for_the_cover_buys_more_than_the_tolerance():
    case = draw("BNH-exact")
    result = sabba.optimize(case.problem(), rtol=0.1, budget=36, seed=0)
    assert result.cost == 36 and case.score(result.x).distance < 0.04


def test_a_budget_under_a_chance_limit_buys_a_front():
    case = draw("chance", 0)
    result = sabba.optimize(case.problem(), rtol=0.04, budget=140_000, seed=0)
    assert result.cost <= 140_000 and (judgement := case.judge(result)).holds
    assert judgement.hypervolume > 0.7


def test_a_budget_narrows_a_margin_that_would_cut_off_the_front():
    case = draw("small-feasible-noisy", 1001)
    result = sabba.optimize(case.problem(), rtol=0.04, budget=3091, seed=1001)
    distance, hypervolume = case.score(result.x)
    assert result.cost <= 3091 and distance < 0.25 and hypervolume > 0.7


def test_the_designs_to_come_share_out_the_holes_of_the_front(monkeypatch):
    run, plans, best_spread = [], [], Improvement._best_spread

    def line(x):
        run.append(x[0])
        return [x[0], 1 - x[0]]

    def recorded(self, bounds, count):
        rows, places = best_spread(self, bounds, count), bounds.candidates.center[:, 0]
        plans.append((np.array(run), count, places[rows], np.sort(places[bounds.core])[[0, -1]]))
        return rows

    def needed(x, ends, trail):
        """The designs to add between `ends`, if each serves `trail` of the line on either side."""
        holes = np.diff(np.r_[ends[0] - trail, np.sort(x), ends[1] + trail])
        return (np.ceil(holes / (2 * trail)) - 1).clip(0).sum()

    monkeypatch.setattr(Improvement, "_best_spread", recorded)
    sabba.optimize(sabba.Problem(line, [(0, 1)], 2), rtol=0.01, budget=16, seed=0)
    checked = [plan for plan in plans if plan[1] > 1]
    assert len(checked) >= 5
    for x, count, spread, ends in checked:
        least = next(t for t in np.geomspace(0.01, 1, 500) if needed(x, ends, t) <= count)
        assert len(spread) <= count and needed(np.r_[x, spread], ends, 1.2 * least) == 0


def test_a_design_chosen_twice_for_a_round_runs_once(monkeypatch):
    problem, batch, doubled = draw("BNH").problem(), Improvement.batch, []

    def twice(*arguments):
        doubled.extend(chosen := batch(*arguments))
        return np.r_[chosen, chosen]

    once = sabba.optimize(problem, budget=1000, seed=0)
    monkeypatch.setattr(Improvement, "batch", twice)
    result = sabba.optimize(problem, budget=1000, seed=0)
    assert doubled and result.cost == once.cost and np.array_equal(result.values, once.values)
