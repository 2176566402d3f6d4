"""The judge, on results that are built from a closed form instead of found."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from experiments import promise
from experiments.problems import draw
from experiments.problems.cases import Case, on_grid, outputs
from experiments.runner.runs import run_ours

TOLERANCE = 0.04


def result_of(case, x, curve, tolerance=TOLERANCE, **changes):
    """Exact designs `x`, and a band of no width along `curve`."""
    m, curve = case.front.shape[1], np.asarray(curve, dtype=float)
    band = {name: changes.pop(name, curve) for name in ("estimate", "optimistic", "pessimistic")}
    fields = {
        "status": "converged",
        "x": x,
        "values": case.truth(x)[:, :m],
        "errors": np.zeros((len(x), m)),
        "measured": np.ones(len(x), dtype=bool),
        "tolerance": np.full(m, tolerance),
        "front": SimpleNamespace(x=changes.pop("predicted", None), **band),
        "schema": case.problem().schema,
        "margins": {},
        "settings": {"rtol": tolerance},
    }
    return SimpleNamespace(**fields | changes)


def _line(x):
    return outputs(x[..., 0], 1 - x[..., 0] + x[..., 1])


# Only 41 points of this front are known, so most of a true band lies between them.
LINE = Case(on_grid(_line, [(0.0, 1.0)] * 2, 41, 1), None)
CURVE = np.linspace([0, 1], [1, 0], 137)


def along(*places):
    return np.c_[np.array(places), np.zeros(len(places))]


def judged(**changes):
    x = changes.pop("x", along(*np.linspace(0, 1, 11)))
    return LINE.judge(result_of(LINE, x, CURVE, **changes))


def test_a_true_result_holds_however_coarse_the_reference():
    judgement = judged()
    assert judgement.holds and not judgement.false
    assert judgement.distance == pytest.approx(0.05)
    assert judgement.coverage == pytest.approx(0.05 / (2 * TOLERANCE))
    assert judgement.hypervolume == pytest.approx((1.21 - 0.55) / (1.21 - 0.5125))


@pytest.mark.parametrize(
    ("part", "share", "changes"),
    [
        ("outside", 0.05, {"pessimistic": CURVE - 0.05 * TOLERANCE}),
        ("outside", 0.5, {"optimistic": np.linspace([0, 1], [1, 0], 41) + 0.5 * TOLERANCE}),
        ("curve", 0.2, {"estimate": np.linspace([0, 1], [1, 0], 41) + 1.2 * TOLERANCE}),
        ("coverage", 0.5625, {"x": along(0, 0.25, 0.5, 0.75, 1)}),
        ("width", 0.1, {"errors": np.full((11, 2), 1.1 * TOLERANCE)}),
        ("extent", 0.6, {"settings": {"rtol": TOLERANCE / 2}}),
        ("breach", np.inf, {"measured": np.arange(11) > 0}),
    ],
)
def test_each_broken_part_is_measured(part, share, changes):
    judgement = judged(**changes)
    assert judgement.misses == {part: pytest.approx(share, abs=2e-3)}
    assert judgement.false and judgement.gross == (share > 0.25)


def test_values_must_lie_within_their_errors():
    x, errors = along(*np.linspace(0, 1, 11)), np.full((11, 2), 0.01)
    assert judged(values=_line(x) + 0.011, errors=errors).misses == {"values": pytest.approx(0.1)}


def test_a_run_is_judged_at_what_it_achieved():
    assert judged(achieved=np.full(2, 0.02)).misses == {"coverage": pytest.approx(0.25)}
    sparse = {"x": along(0, 0.5, 1), "status": "budget"}
    assert judged(achieved=np.full(2, 0.13), **sparse).holds
    assert judged(achieved=np.full(2, 0.12), **sparse).false
    for silent in (judged(achieved=np.full(2, np.inf), **sparse), judged(**sparse)):
        assert not silent.promised and not silent.false and not silent.holds
        assert silent.distance == pytest.approx(0.25)


def test_predicted_designs_are_scored_without_their_breaks():
    assert judged(predicted=along(0, np.nan, 0.5, 1)).front_distance == pytest.approx(0.25)


def test_a_surface_is_searched_between_its_reference_points():
    sphere = draw("Sphere")
    few = sphere.whole.designs[np.random.default_rng(0).choice(len(sphere.front), 40)]
    case = Case(replace(sphere.benchmark, pareto_set=lambda: np.vstack([few, x[::8]])), None)
    x = np.c_[np.mgrid[0:1:17j, 0:1:17j].reshape(2, -1).T, np.full((17**2, 2), 0.5)]
    between = sphere.truth(x[::9] * [0.93, 0.93, 1, 1] + [0.03, 0.03, 0, 0])
    true = result_of(case, x, sphere.truth(x), 0.1, pessimistic=between)
    assert case.judge(true).holds
    true.front.pessimistic = between - 0.01
    assert case.judge(true).misses == {"outside": pytest.approx(0.1, abs=5e-3)}


def test_a_band_may_step_across_a_break_but_not_cut_its_corner():
    def broken(x):
        return outputs(x[..., 0], 1 - x[..., 0] + 0.3 * (x[..., 0] < 0.5))

    case = Case(on_grid(broken, [(0.0, 1.0)], 201), None, smooth=False)
    x = np.linspace(0, 1, 21)[:, None]
    curve = np.vstack([broken(np.linspace(0, 1, 90)[:, None]), [[0.5, 0.6], [0.5, 0.7]]])
    assert case.judge(result_of(case, x, curve)).holds
    cut = result_of(case, x, curve, pessimistic=np.vstack([curve, [0.48, 0.65]]))
    assert case.judge(cut).misses == {"outside": pytest.approx(0.5, abs=2e-3)}


def test_coverage_is_of_the_designs_that_meet_a_noisy_limit_by_its_margin():
    def limited(x):
        return outputs(x[..., 0], 1 - x[..., 0] + x[..., 1], -x[..., 1])

    case = Case(on_grid(limited, [(0.0, 1.0)] * 2, 201, 11), limits={"g": -0.2}, limit_noise=(1,))
    x, curve = along(*np.linspace(0, 1, 21)), CURVE + np.array([0, 0.2])
    safe = result_of(case, x + np.array([0, 0.4]), curve, margins={"g": 0.15})
    assert case.judge(safe).holds
    assert set(replace(case, noise=None).judge(safe).misses) == {"coverage"}
    unsafe = case.judge(result_of(case, x + np.array([0, 0.17]), curve, margins={"g": 0.15}))
    assert unsafe.misses == {"breach": pytest.approx(0.2)} and unsafe.distance == np.inf
    # No design has this much room, so there is nothing to cover.
    assert (
        case.judge(result_of(case, x + np.array([0, 0.4]), curve, margins={"g": 0.9})).coverage == 0
    )


def test_a_run_past_its_cap_has_not_converged():
    row = run_ours("Kursawe", 0, rtol=0.002, cap=0.2)
    assert (row["status"], row["converged"], row["false"]) == ("capped", False, False)


def test_the_command_prints_each_run_and_runs_none_twice(tmp_path, capsys):
    arguments = ["--quick", "--names", "BNH-exact", "--out", str(tmp_path)]
    summary = promise.main(arguments)
    assert summary[["runs", "converged", "false"]].to_numpy().tolist() == [[1, 1, 0]]
    assert "BNH-exact 0 (BNH, exact): converged" in capsys.readouterr().out
    assert promise.main(arguments).equals(summary)
    assert "(BNH, exact)" not in capsys.readouterr().out
