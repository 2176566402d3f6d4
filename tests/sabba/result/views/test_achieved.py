"""Every view states the achieved tolerance and the region of interest."""

import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from sabba import Status
from sabba.problem.outputs import Outputs
from sabba.result.views.promise import promise_of
from sabba.result.views.tables import to_json

ACHIEVED = "cost ± 12, served ± 1.8"


@pytest.fixture
def cut(make):
    return make(status=Status.BUDGET, achieved=np.array([12, 1.8]))


def within(result, **limits):
    outputs = Outputs({"cost": "min", "served": "max"}, {"wait": (None, 5)} | limits)
    return replace(result, schema=replace(result.schema, outputs=outputs))


def test_the_tables_and_the_plot_state_what_was_achieved(cut):
    assert f"Achieved: {ACHIEVED}" in repr(cut) and ACHIEVED in cut._repr_html_()
    assert json.loads(to_json(cut))["achieved"] == {"cost": 12, "served": 1.8}
    assert ACHIEVED in cut.plot().legends[0].get_title().get_text()
    cut.plot(ax=(ax := Figure().add_subplot()))
    assert ACHIEVED in ax.get_legend().get_title().get_text()
    assert "no tolerance is promised" in repr(replace(cut, achieved=np.full(2, np.inf)))


def test_a_run_that_ended_on_its_budget_promises_at_what_it_achieved(cut, tmp_path):
    promise = promise_of(cut)
    assert "the budget ran out" in promise.headline and ACHIEVED in promise.headline
    assert [name for name, _ in promise.holds] == ["Values", "Coverage", "Curve"]
    assert all("the achieved tolerance" in statement for _, statement in promise.holds)
    assert promise.not_promised[0] == "The tolerance that was asked for: cost ± 4, served ± 0.6."
    assert "Achieved in served</dt><dd>± 1.8" in cut.report(tmp_path / "a.html").read_text("utf-8")
    nothing = promise_of(replace(cut, achieved=np.full(2, np.inf), settings={"time_limit": 5}))
    assert "not made, because the time ran out" in nothing.headline and len(nothing.holds) == 1


def test_the_region_is_named_and_what_lies_outside_it_is_shaded(cut, tmp_path):
    result = within(cut, cost=(None, 1100), served=(70, 1000))
    assert all("in the region of interest" in text for _, text in promise_of(result).holds[1:])
    page = result.report(tmp_path / "a.html").read_text("utf-8")
    assert page.count("cost at most 1100 and served from 70 to 1000") == 2
    ax = result.plot().axes[0]
    shaded = (p for p in ax.patches if p.get_label() == "outside the region of interest")
    right, below = (p.get_path().get_extents(p.get_patch_transform()) for p in shaded)
    assert right.intervalx.tolist() == pytest.approx([1100, ax.get_xlim()[1]])
    assert below.intervaly.tolist() == pytest.approx([ax.get_ylim()[0], 70])
