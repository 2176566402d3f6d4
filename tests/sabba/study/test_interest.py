"""The region of interest: a limit on an objective."""

import numpy as np
import pytest

import sabba
from sabba.cli.toml_study import study_from
from sabba.problem.outputs import Outputs
from tests.sabba.support import base

RANDOM = {"optimizer": "random", "strategy": "recursive", "designs": 120, "batch": 8, "seed": 0}
SQUARE, OBJECTIVES = [(0, 1)] * 2, {"cost": "min", "gain": "max"}


def f(x):
    return base(x) * [1, -1]


def problem(simulator=f, **limits):
    return sabba.Problem(simulator, SQUARE, OBJECTIVES, limits=limits)


def test_it_adds_no_output_and_is_minimised_inside():
    outputs = Outputs(OBJECTIVES, {"wait": (None, 5), "gain": (2, 3), "cost": (None, 1)})
    assert outputs.names == ("cost", "gain", "wait") and outputs.limited == ("wait",)
    assert outputs.interest_low.tolist() == [-np.inf, -3]
    assert outputs.interest_high.tolist() == [1, -2]
    lower = np.array([[0, -2.5], [1, -4], [1.1, -2.5], [0, -1.9], [0, -4.1]])
    assert outputs.of_interest(lower, lower + 1).tolist() == [True, True, False, False, False]


@pytest.mark.parametrize(
    ("limits", "inside"),
    [
        ({"cost": (None, 0.4)}, lambda v: v[:, 0] <= 0.4),
        ({"gain": (-0.5, None)}, lambda v: v[:, 1] >= -0.5),
        ({"cost": (0.2, 0.7)}, lambda v: (v[:, 0] >= 0.2) & (v[:, 0] <= 0.7)),
    ],
)
def test_an_outside_optimizer_reports_that_part_of_the_front(limits, inside):
    whole = sabba.optimize(problem(), **RANDOM).values
    part = sabba.optimize(problem(**limits), **RANDOM)
    assert 1 < len(part.x) < len(whole)
    np.testing.assert_array_equal(part.values, whole[inside(whole)])
    np.testing.assert_allclose(part.tolerance, 0.02 * np.ptp(part.values, axis=0))


@pytest.mark.parametrize("strategy", ["recursive", "nested"])
def test_boxes_surely_outside_it_are_not_refined(strategy):
    noisy, options = sabba.SimulatedNoise(f, [1, 2]), RANDOM | {"atol": 0.01, "strategy": strategy}
    whole = sabba.optimize(problem(noisy), **options)
    part = sabba.optimize(problem(noisy, cost=(None, 0.3)), **options)
    assert part.status == "exhausted" and part.cost < whole.cost
    assert (part.errors <= 0.01).all() and (part.values - part.errors)[:, 0].max() <= 0.3
    outside = (part.designs.values - part.designs.errors)[:, 0] > 0.3 + 0.02
    assert outside.sum() > 50 and (part.designs.errors[outside, 0] > 0.01).all()


def test_a_region_that_misses_the_front_is_said_to():
    result = sabba.optimize(problem(cost=(None, -1)), **RANDOM)
    assert result.status == "infeasible" and len(result.x) == 0
    assert "no design in the region of interest" in result.message


def test_it_may_change_when_a_run_goes_on(tmp_path):
    noisy, options = sabba.SimulatedNoise(f, [1, 2]), RANDOM | {"path": tmp_path / "run.db"}
    whole = sabba.optimize(problem(noisy), **options)
    zoomed = sabba.optimize(problem(noisy, gain=(-0.5, -0.2)), **options)
    assert whole.settings["interest"] is None
    assert zoomed.settings["interest"] == {"gain": [-0.5, -0.2]}
    np.testing.assert_array_equal(zoomed.designs.x, whole.designs.x)
    assert (zoomed.tolerance < whole.tolerance).all() and (zoomed.errors <= zoomed.tolerance).all()
    loaded = sabba.load(options["path"], problem(noisy))
    assert loaded.schema.outputs.interest == {"gain": [-0.5, -0.2]}
    assert "Region of interest: gain from -0.5 to -0.2" in repr(loaded)
    np.testing.assert_array_equal(loaded.knee().x, zoomed.knee().x)


def test_a_comparison_keeps_the_runs_of_each_region_apart(tmp_path):
    options = {"strategies": ["recursive"], "seeds": 1, "optimizer": "random", "designs": 40}
    whole, part = (
        sabba.compare(each, path=tmp_path / "runs.db", **options).runs[0]
        for each in (problem(), problem(cost=(None, 0.4)))
    )
    assert part.values[:, 0].max() <= 0.4 < whole.values[:, 0].max()


def test_in_a_study_file(tmp_path):
    study = {
        "variables": {"a": [0, 1]},
        "objectives": OBJECTIVES,
        "limits": {"gain": {"low": 2}},
        "simulator": {"command": ["echo", "{{a}}"]},
        "run": {"time_limit": 60},
    }
    made, options = study_from(study, tmp_path)
    assert made.outputs.names == ("cost", "gain") and made.outputs.interest == {"gain": [2, None]}
    assert options == {"time_limit": 60}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: problem(cost=(1, 1)), "region of interest, and has no extent"),
        (lambda: sabba.Problem(sum, SQUARE, 1, limits={"f1": (0, 1)}), "the only objective"),
        (lambda: sabba.optimize(problem(cost=(0, 1)), margins={"cost": 1}), "takes no margin"),
        (lambda: sabba.robbo(problem(cost=(0, 1))), "robbo takes no region of interest"),
        (lambda: sabba.brs(sabba.Problem(f, SQUARE, 3, limits={"f1": (0, 1)})), "brs takes no"),
        (lambda: sabba.knee(problem(cost=(0, 1))), "knee takes no region of interest"),
        (lambda: sabba.subfront(problem(cost=(0, 1)), [1, 1]), "subfront takes no region"),
    ],
)
def test_what_cannot_honour_it_says_so(call, words):
    with pytest.raises(ValueError, match=words):
        call()
