from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import sabba
from fidelity.provider import SimulationError
from sabba.result.front_rows import tails
from tests.sabba.support import QUICK, SEARCH, base, problem_of, sampled


def assert_realized(result, point, f=base):
    design, m = result.realize(point), len(point)
    # One box in twenty may miss, but none by this much.
    assert (np.abs(design.values - f(design.x)[:m]) <= 2 * design.errors).all()
    assert (design.errors <= result.tolerance).all() and design.cost > 0
    assert (f(design.x)[:m] - point <= 2 * result.tolerance).all()
    return design


@pytest.mark.parametrize("verify", [True, False])
def test_points_along_the_front_become_measured_designs(verify):
    result = sabba.optimize(problem_of(sampled()), verify=verify, **SEARCH)
    assert result.status == "converged" and (result.measured == verify).all()
    points = result.front.estimate[~result.front.gaps]
    designs = [assert_realized(result, points[i]) for i in (0, len(points) // 2, -1)]
    np.testing.assert_array_equal(result.realize(points[0]).values, designs[0].values)
    with pytest.raises(ValueError, match=r"tolerances from the front; choose one on front\."):
        result.realize([-1, -1])
    with pytest.raises(ValueError, match="point must be 2 finite numbers"):
        result.realize([0.5])


def test_the_boxes_of_realized_designs_hold_as_often_as_the_confidence_says():
    result = sabba.optimize(problem_of(sampled()), **SEARCH)
    points = result.front.estimate[~result.front.gaps]
    designs = {design.x.tobytes(): design for design in map(result.realize, points)}.values()
    misses = sum((np.abs(d.values - base(d.x)) > d.errors).any() for d in designs)
    assert len(designs) >= 30 and misses <= binom.ppf(0.999, len(designs), 0.05)


def test_a_realized_design_meets_its_limit():
    def f(x):
        return np.r_[base(x), x[0] + x[1]]

    result = sabba.optimize(problem_of(sampled(f), limits={"load": (None, 0.6)}), **SEARCH)
    design = assert_realized(result, result.front.estimate[~result.front.gaps][-1], f)
    load = design.limited["load"]
    assert design.x.sum() <= load.values + load.errors <= 0.6


def test_a_design_that_misses_its_point_gives_way_to_a_reported_one():
    def f(x):
        return np.r_[base(x), x[0] + x[1]]

    result = sabba.optimize(problem_of(sampled(f), limits={"load": (None, 0.6)}), **SEARCH)
    # With such a margin, every new design keeps far from the limit, and so from this end.
    design = assert_realized(replace(result, margins={"load": 0.9}), result.values[-1], f)
    np.testing.assert_array_equal(design.x, result.x[-1])
    assert design.limited["load"].values == result.limited["load"].values[-1]


def test_a_point_in_a_gap_is_refused():
    def f(x):
        return np.array([x[0], 1 - x[0] + 0.5 * np.sin(3 * np.pi * x[0]) ** 2])

    result = sabba.optimize(sabba.Problem(f, [(0, 1)], 2), **SEARCH | {"rtol": 0.02})
    gap = result.front.estimate[result.front.gaps & ~tails(result)]
    with pytest.raises(ValueError, match="gap of the front"):
        result.realize(gap[len(gap) // 2])


def test_a_point_on_a_level_tail_gives_the_design_at_that_end():
    def f(x):
        return np.array([x[0], np.exp(-20 * x[0]) + x[1]])

    result = sabba.optimize(problem_of(sampled(f)), **SEARCH)
    front, level = result.front, tails(result)
    assert level[-1] and not (front.gaps & ~level).any()
    design = assert_realized(result, front.estimate[-1], f)
    assert (
        design.x[0] <= front.estimate[~level][-1, 0] + result.tolerance[0] < front.estimate[-1, 0]
    )
    # A tail that gains three tolerances over its end has no design that is known to be as good.
    front.estimate[level, 1] -= 3 * result.tolerance[1]
    with pytest.raises(ValueError, match="beyond the end of the front"):
        result.realize(front.estimate[-1])


def test_the_knee_of_a_symmetric_front_is_in_its_middle():
    def f(x):
        return np.array([x[0] ** 2, (1 - x[0]) ** 2])

    knee = sabba.optimize(sabba.Problem(f, [(0, 1)], 2), **SEARCH).knee()
    assert knee.distinct and knee.x[0] == pytest.approx(0.5, abs=0.1)


def test_one_objective_and_three():
    def bowl(x):
        return ((x - 0.3) ** 2).sum(keepdims=True)

    def simplex(x):
        return ((x - [[0, 0], [1, 0], [0, 1]]) ** 2).sum(axis=1)

    for f, m in ((bowl, 1), (simplex, 3)):
        result = sabba.optimize(sabba.Problem(f, [(0, 1)] * 2, m), **SEARCH | {"rtol": 0.15})
        points = result.front.estimate[~result.front.gaps]
        assert_realized(result, points[len(points) // 2], f)
        knee = result.knee()
        np.testing.assert_array_equal(knee.values, f(knee.x))


def test_a_simulator_that_fails_when_realizing_gives_its_reason():
    broken = []
    result = sabba.optimize(problem_of(lambda x: 1 / 0 if broken else base(x)), **QUICK)
    broken.append(True)
    with pytest.raises(SimulationError, match=r"no design near.*ZeroDivisionError"):
        result.realize(result.values[1])
