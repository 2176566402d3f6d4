from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from experiments.budgets import __main__ as budgets
from experiments.budgets.contests import medians
from experiments.budgets.ladder import doubling, trust
from experiments.peers.referee import Referee
from experiments.peers.spending import spend
from experiments.problems import draw


def test_our_runs_are_made_again_beside_the_peers_saved_ones(tmp_path):
    shared = ["--quick", "--parts", "exact", "--peers", str(tmp_path / "peers")]
    theirs = budgets.main([*shared, "--run", "peers", "--out", str(tmp_path / "a")])
    saved = (tmp_path / "peers" / "peer-budgets.jsonl").read_text()
    both = budgets.main([*shared, "--run", "ours", "--out", str(tmp_path / "b")])
    assert list(theirs["exact-distance"].method) == ["BoTorch", "Optuna"]
    assert list(both["exact-distance"].method) == ["BoTorch", "Optuna", "sabba"]
    assert (theirs["exact-distance"]["mean"] < 0.2).all()
    assert (tmp_path / "peers" / "peer-budgets.jsonl").read_text() == saved


def test_botorch_predicts_a_better_front_than_it_ran():
    row, case = spend("BoTorch", "BNH", 0, calls=8, replications=1000, batch=1), draw("BNH")
    assert len(row["x"]) == 8 and all(pick in row["x"] for pick in row["picks"])
    picked, predicted = (case.score(np.array(row[name])) for name in ("picks", "predicted"))
    assert predicted.distance < picked.distance / 2


def test_a_peer_is_told_each_excess_and_no_infinity():
    referee = Referee(draw("truss2d"), 0, None)
    seen = referee.simulate(np.array([[0.01, 0.5, 0.5], [0.0, 0.5, 0.5]]))
    stress = 20 * np.hypot(4, 2) / 2 / 1e-4
    np.testing.assert_allclose(seen[:, 2], stress / 1e5 - 1)


def test_botorch_gets_its_best_replications_on_each_problem():
    runs = pd.DataFrame(
        [(100, "BoTorch at 1", "a", 1), (100, "BoTorch at 1", "b", 9)]
        + [(100, "BoTorch at 2", "a", 2), (100, "BoTorch at 2", "b", 4)] * 2,
        columns=["budget", "method", "problem", "distance"],
    )
    found = medians(runs, "distance", ["a", "b"]).set_index("method")
    assert found["mean"].tolist() == pytest.approx([3, 8**0.5, 2])
    assert found.seeds.tolist() == [1, 2, 1]


def test_the_ladder_counts_false_promises_forecasts_and_setbacks():
    runs = pd.DataFrame(
        {
            "problem": "a",
            "seed": [0, 1, 0, 1],
            "share": [0.5, 0.5, 1, 1],
            "distance": [0.1, 0.2, 0.15, 0.1],
            "promised": [True, False, True, True],
            "holds": [False, False, True, True],
            "converged": [False, False, True, True],
            "status": ["budget", "budget", "converged", "converged"],
            "cost": [50, 51, 100, 100],
            "budget": [50, 50, np.nan, np.nan],
            "forecast": [np.nan, np.nan, 190, np.nan],
            "converges": True,
            "noisy": True,
            "asked": 0.07,
        }
    )
    counts = trust(runs)[["runs", "of"]].to_numpy().tolist()
    assert counts == [[1, 3], [1, 1], [1, 2], [0, 0], [1, 2], [1, 2], [0, 4]]
    assert doubling(runs).iloc[0].tolist()[:7] == [True, 0.5, 1, 1, 1, 0.75, 1]
    assert doubling(runs.assign(asked=0.08)).outside.tolist() == [0]


def test_a_region_of_interest_is_scored_against_its_own_front():
    whole = draw("DTLZ2")
    part = replace(whole, region={0: 0.5})
    np.testing.assert_allclose(np.ptp(part.front, axis=0), [0.5, 1 - 0.75**0.5], atol=1e-3)
    assert part.score(part.reference.designs).distance == 0
    assert whole.score(part.reference.designs).distance > 0.8


def test_shuffling_moves_the_listed_values_and_keeps_the_front():
    case = draw("mixed-exact", 1)
    other = case.shuffled(np.random.default_rng(0))
    np.testing.assert_array_equal(other.front, case.front)
    assert other.score(case.whole.designs).distance > 0.1
