import os
import signal
import sqlite3
import threading
from contextlib import closing

import numpy as np
import pytest
from matplotlib.figure import Figure

import sabba
from sabba.benchmarks import BNH
from sabba.comparison import runs
from sabba.study.state import State

NOISY = sabba.Problem(sabba.SimulatedNoise(BNH.function, [136, 46], 2), BNH.bounds, 2)
PAPER = sabba.Strategy(
    surrogate_threshold=0.05, refine_threshold=0.02, scale="range", surrogate="simulated"
)
RANDOM = {"optimizer": "random", "designs": 60, "strategy": PAPER}
SMALL = RANDOM | {"designs": 20, "strategies": ["nested", "recursive"], "seeds": 2}


@pytest.fixture(scope="module")
def found():
    return sabba.compare(NOISY, seeds=[4, 1, 7], reference=BNH.front, **RANDOM)


class Counted:
    def __init__(self, stop_at=None, error=KeyboardInterrupt):
        self.calls, self.stop_at, self.error = 0, stop_at, error

    def evaluate(self, request):
        self.calls += 1
        if self.stop_at is not None and self.calls >= self.stop_at:
            raise self.error
        return NOISY.provider.evaluate(request)


def counted(**options):
    return sabba.Problem(Counted(**options), BNH.bounds, 2)


PLAIN = SMALL | {"strategy": sabba.Strategy(refine_threshold=0.05)}


def test_each_run_is_the_run_of_optimize(found):
    alone = sabba.optimize(NOISY, seed=1, **RANDOM)
    (run,) = (r for r in found.runs if (r.case.strategy, r.seed) == ("sabba", 1))
    assert run.cost == alone.cost and np.array_equal(run.values, alone.values)
    assert run.answered == (~alone.designs.measured).sum() > 0
    shorter = sabba.optimize(NOISY, seed=1, **RANDOM | {"designs": 30})
    assert np.interp(30, *run.spent.T) == shorter.cost


def test_savings_are_paired_by_seed_and_summed_up_by_quartiles(found):
    frame, summary = found.to_frame(), found.summary().set_index("strategy")
    cost = frame.pivot(index="seed", columns="strategy", values="cost")
    saving = 1 - cost["sabba"] / cost["nested"]
    assert len(frame) == 12 and set(frame["status"]) == {"exhausted"}
    quartiles = summary.loc["sabba", ["saving_low", "saving", "saving_high"]]
    assert quartiles.tolist() == pytest.approx(saving.quantile([0.25, 0.5, 0.75]).tolist())
    assert summary["cost"].to_dict() == cost.median().to_dict()
    text = repr(found)
    assert f"{saving.median():.0%} (" in text and "3 seeds" in text and "hausdorff" in text
    assert max(map(len, text.splitlines())) <= 120


def test_curves_rise_to_the_final_cost_and_fall_to_the_final_accuracy(found):
    summary = found.summary().set_index("strategy")
    for name, curve in found.curves().groupby("strategy"):
        assert curve["cost"].is_monotonic_increasing and curve["designs"].iloc[-1] == 60
        assert curve["cost"].iloc[[0, -1]].tolist() == [0, summary.loc[name, "cost"]]
    for name, curve in found.curves("cost").groupby("strategy"):
        assert curve["epsilon"].iloc[-1] == summary.loc[name, "epsilon"] < curve["epsilon"].iloc[0]
        assert curve["hypervolume"].iloc[0] < curve["hypervolume"].iloc[-1] < 1


def test_indicators_have_their_closed_forms_in_the_users_signs_and_units():
    class Ends:
        steps = ([[0.0], [1.0]],)

        def ask(self):
            steps, self.steps = self.steps, ()
            return steps[0] if steps else None

        def tell(self, x, values):
            pass

    class Line:
        def evaluate(self, request):
            return sabba.Estimate([request.x[0], 100 * request.x[0]], [0.02, 1])

    problem = sabba.Problem(Line(), [(0, 1)], {"cost": "min", "gain": "max"})
    front = np.linspace([0, 0], [1, 100], 1001)
    options = {"strategies": "recursive", "seeds": 1, "optimizer": Ends(), "atol": [0.1, 10]}
    row = sabba.compare(problem, reference=front, **options).to_frame().iloc[0]
    assert row["hausdorff"] == pytest.approx(0.5) and row["epsilon"] == pytest.approx(0.515)
    volume = 1.08 * 0.09 + 0.08 * 1.0
    assert row["hypervolume"] == pytest.approx(volume / (1.21 - 0.5), rel=2e-3)
    assert np.isnan(row["saving"])


def test_a_sweep_runs_each_distinct_case_once_and_saves_against_its_own_s2():
    options = RANDOM | {"designs": 40, "seeds": 1, "reference": BNH.front}
    swept = sabba.sweep(NOISY, s1=[0.02, 0.2], s2=[0.01, 0.1], **options)
    frame = swept.to_frame()
    nested = frame[frame["strategy"] == "nested"].set_index("s2")
    grid = frame[frame["strategy"] == "sabba"].set_index(["s1", "s2"])
    assert len(nested) == 2 and nested["s1"].isna().all() and len(grid) == 4
    assert grid["cost"].idxmax() == (0.02, 0.01) and grid["cost"].idxmin() == (0.2, 0.1)
    assert grid["epsilon"].idxmin() == (0.02, 0.01)
    assert grid.loc[(0.2, 0.1), "saving"] == 1 - grid["cost"].min() / nested.loc[0.1, "cost"]
    costs, trade_off = swept.plot().axes
    assert [line.get_label() for line in costs.lines] == ["nested", "sabba, s1 2%", "sabba, s1 20%"]
    assert costs.lines[2].get_ydata().tolist() == grid.loc[0.2, "cost"].tolist()
    assert trade_off.lines[0].get_ydata().tolist() == nested["epsilon"].tolist()


@pytest.mark.parametrize(
    ("grid", "cases"),
    [
        ({"s1": [0.1, 0.2], "s2": [0.3, 0.4], "paired": True}, [(0.1, 0.3), (0.2, 0.4)]),
        ({"s1": [0.1, 0.2]}, [(0.1, 0.02), (0.2, 0.02)]),
        ({"s2": [(0.1, 0.2), {"f1": 0.3, "f2": 0.3}]}, [(0.05, (0.1, 0.2)), (0.05, 0.3)]),
    ],
)
def test_forms_of_a_grid(grid, cases):
    swept = sabba.sweep(NOISY, **grid, **RANDOM | {"designs": 10, "seeds": 1})
    assert [(r.case.s1, r.case.s2) for r in swept.runs if r.case.strategy == "sabba"] == cases
    (ax,) = swept.plot().axes
    assert [len(line.get_xdata()) for line in ax.lines] == [2, 2]


def test_plots_show_the_curves(found):
    costs, accuracy = found.plot().axes
    assert [line.get_ydata()[-1] for line in costs.lines] == found.summary()["cost"].tolist()
    assert accuracy.get_xscale() == "log" and len(accuracy.lines) == 4
    for kind in ("epsilon", "hypervolume", "thresholds", "trade-off"):
        ax = Figure().subplots()
        assert found.plot(kind, ax=ax) is ax.figure and len(ax.lines) == 4
    with pytest.raises(ValueError, match="did you mean 'epsilon'"):
        found.plot("epsilom")
    with pytest.raises(ValueError, match="reference="):
        sabba.compare(NOISY, **SMALL | {"seeds": 1}).plot("epsilon")


def test_an_interrupted_comparison_goes_on_from_its_file(tmp_path):
    whole, path = sabba.compare(counted(), **PLAIN), tmp_path / "runs.db"
    costs = whole.to_frame()["cost"]
    cut = sabba.compare(counted(stop_at=costs[:2].sum() + 5), path=path, **PLAIN)
    assert (len(cut.runs), cut.missing) == (2, 2) and "2 runs to do" in repr(cut)
    problem = counted()
    resumed = sabba.compare(problem, path=path, **PLAIN)
    assert problem.provider.calls == costs[2:].sum() and resumed.to_frame().equals(whole.to_frame())
    # A sweep shares the runs, and a reference can be given afterwards.
    problem = counted()
    again = sabba.sweep(problem, s2=[0.05], path=path, reference=BNH.front, **PLAIN)
    assert problem.provider.calls == 0 and again.curves("cost")["epsilon"].min() < 1
    sabba.compare(problem, path=path, **PLAIN | {"designs": 10})
    assert problem.provider.calls > 0
    with pytest.raises(ValueError, match="another problem"):
        sabba.compare(NOISY, path=path, **PLAIN)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_plan_that_never_does(number, monkeypatch):
    planned = State._planned

    def hanging(state, plan):
        if state.options.seed == 1:
            signal.raise_signal(number)
            threading.Event().wait(60)
            pytest.fail("the plan was not cut short")
        return planned(state, plan)

    monkeypatch.setattr(runs, "STEP_GRACE", 0.1)
    monkeypatch.setattr(State, "_planned", hanging)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        cut = sabba.compare(NOISY, **SMALL)
    finally:
        signal.signal(signal.SIGINT, before)
    assert [run.seed for run in cut.runs] == [0, 0] and cut.missing == 2


def test_a_file_of_another_statistic_is_refused_and_one_that_names_none_opens(tmp_path):
    def compared(statistic, seeds=1):
        provider = sabba.MonteCarlo(
            lambda x, n, rng: rng.normal([x[0], -x[0]], 0.01, (n, 2)),
            statistics=[sabba.Mean(0), statistic],
        )
        options = {"optimizer": "random", "designs": 4, "atol": 0.1, "strategies": "nested"}
        return sabba.compare(
            sabba.Problem(provider, [(0, 1)], 2), seeds=seeds, path=path, **options
        )

    path, mean, median = tmp_path / "runs.db", sabba.Mean(1), sabba.Quantile(1, 0.5)
    first = compared(mean).to_frame()
    with pytest.raises(ValueError, match=r"the statistic Mean\(1\), not Quantile"):
        compared(median)
    with closing(sqlite3.connect(path)) as connection, connection:
        assert connection.execute("DELETE FROM entries WHERE name = 'meaning'").rowcount == 1
    assert compared(mean, seeds=2).to_frame()[:1].equals(first)
    with pytest.raises(ValueError, match="the statistic"):
        compared(median)


def test_failed_runs_are_named_and_tried_again(tmp_path):
    broken = counted(stop_at=1, error=RuntimeError("no licence"))
    failed = sabba.compare(broken, path=tmp_path / "runs.db", **PLAIN)
    assert "4 runs that ended as 'failed'" in repr(failed) and "no licence" in repr(failed)
    assert failed.summary()["cost"].isna().all() and not failed.plot().axes[0].lines
    assert all(
        r.finished for r in sabba.compare(counted(), path=tmp_path / "runs.db", **PLAIN).runs
    )


def test_a_run_cut_short_by_its_budget_has_no_saving():
    capped = sabba.compare(NOISY, budget=50, **SMALL)
    assert capped.to_frame()["saving"].isna().all() and "0 of 2" in repr(capped)


class Walk:
    def __init__(self, seed, size=5):
        self.size, self._rng = size, np.random.default_rng(seed)

    def ask(self):
        return self._rng.uniform(0, 3, (self.size, 2))

    def tell(self, x, values):
        pass


def test_every_run_gets_its_own_optimizer(tmp_path):
    def designs(optimizer):
        options = SMALL | {"optimizer": optimizer, "designs": 2, "path": tmp_path / "runs.db"}
        exact = sabba.Problem(lambda x: (x[0], -x[0]), BNH.bounds, 2)
        return [run.x.tolist() for run in sabba.compare(exact, **options | {"strategy": None}).runs]

    a, b, c, d = designs(Walk(9))
    assert a == b == c == d
    e, f, g, h = designs(lambda seed: Walk(seed, size=4))
    assert a != e == f != g == h


def test_workers_give_the_same_runs_and_survive_a_crash():
    class Local:
        def __init__(self, seed):
            self._rng, self._dies = np.random.default_rng(seed), seed == 2

        def ask(self):
            return os._exit(7) if self._dies else self._rng.uniform(0, 3, (5, 2))

        def tell(self, x, values):
            pass

    options = SMALL | {"optimizer": lambda seed: Local(seed)}
    here = sabba.compare(NOISY, **options).to_frame()
    there = sabba.compare(NOISY, workers=2, **options | {"seeds": [0, 1]})
    assert there.to_frame().equals(here)
    crashed = sabba.compare(NOISY, workers=1, **options | {"seeds": [2, 0], "strategies": "nested"})
    assert [str(run.status) for run in crashed.runs] == ["failed", "exhausted"]
    assert "exited with code 7" in crashed.runs[0].message


def test_the_default_optimizer_is_compared_too():
    options = {"rtol": 0.1, "strategy": sabba.Strategy(first_designs=32)}
    with pytest.warns(UserWarning, match="no use for s1"):
        found = sabba.sweep(BNH.noisy(0.4), s1=[0.1, 0.2], seeds=1, reference=BNH.front, **options)
    frame = found.to_frame()
    assert frame["strategy"].tolist() == ["nested", "sabba"] and frame["s1"].isna().all()
    assert set(frame["status"]) == {"converged"} and frame["saving"][1] > 0
    assert found.runs[1].cost == sabba.optimize(BNH.noisy(0.4), seed=0, **options).cost
    assert frame["epsilon"].max() < 0.4 and len(found.curves("cost")) > 6


@pytest.mark.parametrize(("name", "used"), [("sabba", False), ("nested-surrogate", True)])
def test_s1_is_in_the_key_of_a_run_just_where_it_changes_the_default_optimizer(name, used):
    def step(x, error):
        error = 0.3 if error is None else error / 2
        return sabba.Iterate([x[0] + error, (1 - x[0]) ** 2 - error], error, error=error)

    problem, keys, costs = sabba.Problem(sabba.Iterative(step), [(0, 1)], 2), set(), set()
    for s1 in (1e-4, 0.9):
        strategy = sabba.Strategy(name, surrogate_threshold=s1, first_designs=12)
        options = {"strategy": strategy, "rtol": 0.1, "seed": 0}
        keys.add(runs.Job(runs.Case.of(strategy, (), searches=True), options).key(problem))
        costs.add(sabba.optimize(problem, **options).cost)
    assert len(keys) == len(costs) == 1 + used


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"strategies": ["nestd"]}, "did you mean 'nested'"),
        ({"strategies": []}, "strategies is empty"),
        ({"strategies": [sabba.Strategy(), sabba.Strategy(audit=0)]}, "twice"),
        ({"seeds": 0}, "seeds must be at least 1"),
        ({"seeds": [1, 1]}, "different seeds"),
        ({"seed": 3}, r"seeds=\[3\]"),
        ({"rtoll": 0.1}, "did you mean 'rtol'"),
        ({"budget": 10**400}, "budget must be a positive number below"),
        ({"atol": [1, 10**400]}, "atol must be a positive number below"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"reference": [1, 2]}, "2 columns"),
        ({"reference": [[1, np.nan]]}, "not finite"),
        ({"optimizer": threading.Lock()}, "cannot be copied"),
        ({"optimizer": lambda seed: seed}, "ask"),
        ({"s1": [0.01, 5]}, "s1"),
        ({"s2": []}, "s2 is empty"),
        ({"s1": [0.1], "s2": [0.1, 0.2], "paired": True}, "as many values"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(options, said):
    problem = counted()
    with pytest.raises((TypeError, ValueError), match=said):
        sabba.sweep(problem, **PLAIN | options)
    assert problem.provider.calls == 0
