import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from sabba import Status
from sabba.problem import Schema
from sabba.problem.outputs import Outputs
from sabba.problem.variables import Variables
from sabba.result import Diagnostics, Front, Knee

# The first plot imports GPyTorch, which calls a deprecated function of torch.
pytestmark = pytest.mark.filterwarnings("error", "ignore:`torch.jit.script` is deprecated")
KINDS = ("front", "variables", "progress", "calibration")


def drawn(ax, label):
    return [artist for artist in ax.get_children() if str(artist.get_label()).startswith(label)]


def words(figure):
    svg = io.StringIO()
    figure.savefig(svg, format="svg")
    return svg.getvalue()


def test_the_front_is_in_the_users_units_and_signs(make):
    result = make()
    (ax,) = result.plot().axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "cost, lower is better",
        "served, higher is better",
    )
    np.testing.assert_array_equal(drawn(ax, "reported")[0].get_offsets(), result.values)
    corners = np.array([path.vertices[:4] for path in drawn(ax, "error box")[0].get_paths()])
    np.testing.assert_allclose(np.ptp(corners, axis=1), 2 * result.errors)
    np.testing.assert_allclose(drawn(ax, "knee")[0].get_offsets(), [[1050, 82.5]])


def test_rough_designs_are_said_to_be_so(make):
    result = make()
    assert drawn(result.plot().axes[0], "not ruled out, roughly measured")
    result.designs.errors[:, :2] = result.tolerance
    assert drawn(result.plot().axes[0], "not ruled out, measured")


def test_nothing_is_drawn_across_a_gap(make):
    result = make()
    (ax,) = result.plot().axes
    lines = [line.get_xydata() for line in drawn(ax, "estimated front")]
    assert (len(lines), len(drawn(ax, "band")), len(drawn(ax, "gap"))) == (2, 2, 1)
    np.testing.assert_array_equal(np.vstack(lines), result.front.estimate[~result.front.gaps])


@pytest.mark.parametrize("m", [2, 3])
def test_a_level_tail_is_cropped_and_is_not_called_a_gap(make, m):
    result = make(m)
    front, signs = result.front, result.schema.outputs.signs[:m]
    # From the row that is worst in the last objective, that one alone gets worse still.
    end = (front.estimate[:, -1] * signs[-1]).argmax()
    steps = np.arange(150, 0, -1)[:, None] * (result.tolerance * signs * (np.arange(m) == m - 1))
    curves = (
        np.vstack([c[end] + steps, c])
        for c in (front.estimate, front.optimistic, front.pessimistic)
    )
    tailed = replace(result, front=Front(*curves, np.r_[np.ones(150, bool), front.gaps]))
    for plain, ax in zip(result.plot().axes, tailed.plot().axes, strict=True):
        assert (ax.get_xlim(), ax.get_ylim()) == (plain.get_xlim(), plain.get_ylim())
        (gap,), (expected,) = drawn(ax, "gap"), drawn(plain, "gap")
        points = "get_xydata" if m == 2 else "get_offsets"
        np.testing.assert_array_equal(getattr(gap, points)(), getattr(expected, points)())
        assert len(drawn(ax, "level tail")) == (m == 2)


def test_the_knee_is_never_in_a_gap_and_can_be_given(make):
    result = make()
    front = replace(result.front, gaps=np.abs(result.front.estimate[:, 0] - 1050) < 10)
    (ax,) = replace(result, front=front).plot().axes
    assert abs(drawn(ax, "knee")[0].get_offsets()[0, 0] - 1050) >= 10
    fields = result.x[2], result.values[2], result.errors[2]
    knee = Knee(*fields, schema=result.schema, weights=np.ones(2), mcf=1)
    np.testing.assert_array_equal(
        drawn(result.plot(knee=knee).axes[0], "knee")[0].get_offsets(), [knee.values]
    )
    assert not drawn(result.plot(knee=False).axes[0], "knee")


def test_fates_and_predictions_look_different(make):
    result = make()
    (ax,) = result.plot().axes
    groups = [group for group in ax.collections if "(" in group.get_label()]
    looks = {(str(g.get_facecolor()[:, :3]), str(g.get_edgecolor()[:, :3])) for g in groups}
    assert len(looks) == len(groups) == 7
    assert sum(len(g.get_offsets()) for g in groups) == (result.designs.fate != "failed").sum()


def test_thousands_of_designs_leave_the_front_in_view(make):
    result = make(others=5000)
    assert np.ptp(result.plot().axes[0].get_xlim()) < 1.3 * 200
    assert result.plot(zoom=False).axes[0].get_xlim()[1] > np.nanmax(result.designs.values[:, 0])


def test_cuts_lie_on_the_surface(make):
    (ax,) = make(3).plot(objectives=["mass", "cost"]).axes
    cuts = [np.vstack(c.get_segments()) for c in ax.collections if list(c.get_linewidth()) == [2]]
    levels = [float(text.get_text()) for text in ax.artists[0].get_texts()[1:]]
    assert len(cuts) == 3
    for cut, served in zip(cuts, levels, strict=True):
        radius = np.hypot(np.hypot(3 - cut[:, 0], (1200 - cut[:, 1]) / 200), (served - 60) / 30)
        np.testing.assert_allclose(radius, 1, atol=0.01)


def test_variables_are_scaled_by_their_bounds(make):
    result = make()
    ax = result.plot("variables", variables=["gain", "speed"], color="served").axes[0]
    heights = np.array(next(c for c in ax.collections if c.get_array() is not None).get_segments())
    expected = np.c_[(np.log10(result.x[:, 2]) + 3) / 4, (result.x[:, 1] - 0.5) / 1.5]
    np.testing.assert_allclose(np.sort(heights[..., 1], axis=0), np.sort(expected, axis=0))


def test_progress_and_calibration_show_the_runs_numbers(make):
    result = make(diagnostics=Diagnostics(residuals=np.array([[0.5, 0, 0], [-4, 0, 0]])))
    line = result.plot("progress").axes[0].lines[0]
    assert line.get_xydata().tolist() == [[step.cost, step.gap] for step in result.history[1:]]
    ax = result.plot("calibration").axes[0]
    assert np.interp([0.2, 3, 4.4], *ax.lines[0].get_data()).tolist() == [0, 50, 100]
    assert ax.get_legend().get_texts()[0].get_text() == "cost: 1 of 2 in their box"


def test_the_calibration_of_many_outputs_tells_them_apart(make):
    result = make(diagnostics=Diagnostics(residuals=np.ones((2, 15))))
    outputs = Outputs({"cost": "min"}, {f"stress {j}": (None, 1) for j in range(14)})
    result = replace(result, schema=replace(result.schema, outputs=outputs))
    lines = result.plot("calibration").axes[0].lines[:16]
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 16


@pytest.mark.parametrize(
    ("m", "kind", "projection"),
    [*((2, k, None) for k in KINDS), (1, "front", None), (3, "front", None), (3, "front", "3d")],
)
def test_a_given_axis_is_drawn_on(make, m, kind, projection):
    figure = Figure()
    other, ax = figure.add_subplot(121), figure.add_subplot(122, projection=projection)
    assert make(m).plot(kind, ax=ax) is figure
    assert ax.has_data()
    assert not other.has_data()


@pytest.mark.parametrize("kind", ["front", "variables", "calibration"])
def test_names_stay_literal(make, kind):
    result = make(3, names=("$x_$", "_a\\b", "coût; rm"), others=0)
    variables = Variables({"$y^$": (1, 12), "b": (None, None), "c": (3, 3)})
    svg = words(replace(result, schema=Schema(variables, result.schema.outputs)).plot(kind))
    assert "$x_$" in svg
    assert ("$y^$" if kind == "variables" else "_a\\b") in svg


@pytest.mark.parametrize("kind", KINDS)
def test_an_empty_result_says_so(make, kind):
    result = make(3, count=0, others=0, status=Status.FAILED, history=(), diagnostics=Diagnostics())
    (ax,) = result.plot(kind).axes
    assert " no" in ax.texts[0].get_text().lower() or "No" in ax.texts[0].get_text()


@pytest.mark.parametrize("m", [1, 2, 3])
def test_errors_and_bands_without_a_bound(make, m):
    result = make(m, others=0, designs=None)
    front = replace(
        result.front,
        optimistic=result.schema.outputs.flip(np.full_like(result.front.estimate, -np.inf)),
    )
    figure = replace(
        result, errors=result.errors + np.inf, front=front, tolerance=np.full(m, np.nan)
    ).plot()
    words(figure)
    assert np.isfinite(figure.axes[-1].get_ylim()).all()


def test_one_design_of_many_variables(make):
    result = make(count=1, designs=None, front=Front.empty(2), limited={})
    result = replace(
        result, x=np.full((1, 300), 0.5), schema=Schema(Variables([(0, 1)] * 300), Outputs(2))
    )
    assert np.ptp(result.plot().axes[0].get_xlim()) > 2 * result.errors[0, 0]
    assert len(result.plot("variables").axes[0].get_xticks()) <= 16


@pytest.mark.parametrize(
    ("kind", "options", "expected"),
    [
        ("fronts", {}, "did you mean 'front'"),
        ("front", {"zom": False}, "did you mean 'zoom'"),
        ("front", {"ax": [1, 2]}, "one Matplotlib axis"),
        ("front", {"objectives": ["cost", "serve"]}, "did you mean 'served'"),
        ("front", {"knee": [1, 2]}, "knee must be"),
        ("variables", {"variables": ["sped"]}, "did you mean 'speed'"),
    ],
)
def test_bad_arguments_are_named(make, kind, options, expected):
    with pytest.raises((TypeError, ValueError), match=expected):
        make().plot(kind, **options)


def test_views_of_a_real_run_leave_matplotlib_as_it_was(tmp_path):
    code = """
import sys, matplotlib, sabba
from sabba.benchmarks import BNH
options = dict(optimizer="random", strategy="recursive", designs=30, rtol=0.1, seed=0)
sabba.optimize(BNH.noisy(), path=sys.argv[1] + "/run.db", **options)
result = sabba.load(sys.argv[1] + "/run.db")
matplotlib.rcParams["font.size"] = 17
before = dict(dict.items(matplotlib.rcParams))
assert result.plot()._repr_png_().startswith(b"\\x89PNG")
assert "speaks only of" in result.report(sys.argv[1] + "/run.html").read_text("utf-8")
assert dict(dict.items(matplotlib.rcParams)) == before
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
