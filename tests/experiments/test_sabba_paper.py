import numpy as np

from experiments.papers import (
    sabba_boxes,
    sabba_convergence,
    sabba_costs,
    sabba_savings,
    sabba_thresholds,
)
from experiments.problems.sabba_paper import CASES
from experiments.scaling import growth


def quick(script, folder, *more):
    return script.main(["--quick", "--out", str(folder), *more])


def test_triangles_domain_closes_in_as_the_paper_prints_it():
    optimizer, uniform = CASES["shrinking"].optimizer(0), np.random.default_rng(0)
    for j in range(100):
        assert np.allclose(optimizer.ask(), uniform.random((10, 2)) * (2 + 8 * np.exp(-j / 45)))


def test_dropping_boxes_saves_on_each_case(tmp_path):
    frame = quick(sabba_costs, tmp_path, "--cases", "bnh,shrinking").set_index("strategy")
    assert (frame.loc[["recursive", "sabba"], "saving"] > 0).all()
    assert (tmp_path / "sabba_costs_simulated.png").exists()


def test_coarser_thresholds_cost_less(tmp_path):
    frame = quick(sabba_thresholds, tmp_path, "--cases", "triangle")
    assert (np.diff(frame.loc[frame["varied"] == "s2", "cost"]) < 0).all()
    assert (np.diff(quick(sabba_savings, tmp_path)["saving_on_one_run"]) > 0).all()


def test_the_drawn_boxes_hold_and_keep_every_optimal_design(tmp_path):
    frame = quick(sabba_boxes, tmp_path, "--cases", "triangle,shrinking")
    assert len(frame) == 2 and not frame[["boxes that miss", "optimal, dropped"]].any(axis=None)
    assert (tmp_path / "sabba_boxes_triangle_simulated.png").exists()


def test_theorem_2_more_designs_come_closer(tmp_path):
    frame = quick(sabba_convergence, tmp_path, "--cases", "bnh")
    assert (np.diff(frame.iloc[:, -1]) < 0).all()


def test_growth_measures_each_of_its_ratios(tmp_path):
    frames = quick(growth, tmp_path)
    assert [len(frame) for frame in frames.values()] == [4, 2, 2, 1]
    assert all((frame["ratio"] > 0).all() for frame in frames.values())
    nested, assisted = frames["overhead"]["calls"]
    assert nested > assisted >= 50
