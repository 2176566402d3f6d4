"""Four to six objectives have designs and boxes, but no curve."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure

import sabba
from sabba import Status
from sabba.result.views.promise import promise_of
from sabba.result.views.tables import to_json

# The first plot imports GPyTorch, which calls a deprecated function of torch.
pytestmark = pytest.mark.filterwarnings("error", "ignore:`torch.jit.script` is deprecated")


def drawn(ax, label):
    (artist,) = (a for a in ax.get_children() if str(a.get_label()).startswith(label))
    return artist


@pytest.mark.parametrize(("m", "kind"), [(2, "pairs"), (3, "pairs"), (4, "front"), (6, "front")])
def test_each_pair_has_the_designs_and_their_error_bars(make, m, kind):
    result = make(m, others=20)
    for ax, pair in zip(result.plot(kind).axes, combinations(range(m), 2), strict=True):
        np.testing.assert_array_equal(drawn(ax, "reported").get_offsets(), result.values[:, pair])
        lengths = np.ptp(drawn(ax, "error bar").get_segments(), axis=1).sum(axis=1)
        np.testing.assert_allclose(lengths.reshape(-1, 2), 2 * result.errors[:, pair])


def test_some_objectives_can_be_chosen_and_an_axis_holds_one_pair(make):
    result, ax = make(5, others=0), Figure().add_subplot()
    assert len(result.plot(objectives=["life", "cost", "mass"]).axes) == 3
    result.plot(ax=ax, objectives=["life", "cost"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("life, higher is better", "cost, lower is better")
    with pytest.raises(ValueError, match="ax holds one pair"):
        result.plot(ax=ax, objectives=["life", "cost", "mass"])
    with pytest.raises(ValueError, match="two or more different"):
        make(1).plot("pairs")
    with pytest.raises(ValueError, match="needs three objectives"):
        result.plot(ax=Figure().add_subplot(projection="3d"))


def test_the_marked_design_is_the_one_whose_worst_objective_is_best(make):
    result = make(4, count=40, others=0)
    minimised = result.values * [1, -1, 1, 1]
    shares = (minimised - minimised.min(axis=0)) / np.ptp(minimised, axis=0)
    star = drawn(result.plot().axes[0], "most balanced design").get_offsets()
    np.testing.assert_array_equal(star, result.values[[shares.max(axis=1).argmin()], :2])


@pytest.mark.parametrize("m", [1, 2, 6])
def test_parallel_coordinates_have_the_outputs_then_the_variables(make, m):
    ax = make(m, woods=["$pine_$", "oak"], others=0).plot("parallel").axes[0]
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert labels[0] == "cost\n↓ better"
    assert labels[m:] == ["wait\nlimited", "servers", "speed", "gain (log)", "wood", "gauge"]
    assert {"$pine_$", "oak", "0.8", "2.5"} <= {text.get_text() for text in ax.texts}


def test_a_line_crosses_each_axis_at_its_value(make):
    result = make(4, woods=["pine", "oak"], others=0)
    ax = result.plot("parallel", columns=["served", "gauge"]).axes[0]
    low, high = (float(text.get_text()) for text in ax.texts[:2])
    heights = np.array(ax.collections[0].get_segments())[..., 1]
    order, rows = heights[:, 0].argsort(), result.values[:, 1].argsort()
    np.testing.assert_allclose(low + (high - low) * heights[order, 0], result.values[rows, 1])
    assert [[0.8, 1.0, 2.5][round(2 * h)] for h in heights[order, 1]] == list(result.x[rows, 4])
    with pytest.raises(ValueError, match="did you mean 'served'"):
        result.plot("parallel", columns=["serve"])


@pytest.mark.parametrize("kind", ["front", "parallel"])
def test_an_empty_result_says_so(make, kind):
    (ax,) = make(5, count=0, others=0, status=Status.FAILED).plot(kind).axes
    assert "no designs" in ax.texts[0].get_text()


def test_no_view_speaks_of_a_band(make):
    result = replace(make(5, others=0), front=None)
    promise = promise_of(result)
    assert [name for name, _ in promise.holds] == ["Values", "Coverage"]
    assert "two statements" in promise.headline and "A curve between" in str(promise.not_promised)
    for other in (result, replace(result, status=Status.BUDGET)):
        assert "band" not in str(promise_of(other))
    assert "band" not in str(promise_of(replace(result, settings={"optimizer": "NSGA2"})))
    assert json.loads(to_json(result))["front"] is None
    assert all(name in repr(result) for name in result.schema.outputs.names)
    assert len(result.plot().axes) == 10


def test_the_knee_is_the_balanced_design_and_a_wish_gets_the_nearest():
    problem = sabba.Problem(lambda x: np.r_[x, 3 - x.sum()], [(0, 1)] * 3, 4)
    result = sabba.optimize(problem, optimizer="random", strategy="recursive", designs=30, seed=0)
    shares = (result.values - result.values.min(axis=0)) / np.ptp(result.values, axis=0)
    knee = result.knee()
    np.testing.assert_allclose(knee.x, result.x[shares.max(axis=1).argmin()])
    assert not knee.distinct and "four or more objectives" in knee.message
    np.testing.assert_allclose(result.realize(result.values[7] - 0.01).x, result.x[7])
    with pytest.raises(ValueError, match="such as a row of values"):
        result.realize([1, 2])
