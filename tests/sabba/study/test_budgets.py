"""Budgets, time limits, callbacks and the batch that follows from them."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import sabba
from sabba.core import clock
from sabba.execution.calls import attempt
from tests.sabba.support import assert_same, base, drive, noisy, problem_of

RANDOM = {"optimizer": "random", "strategy": "recursive", "seed": 0}


class Time:
    """A clock that only the simulator moves."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        monkeypatch.setattr(clock, "monotonic", lambda: self.now)

    def problem(self, seconds=lambda now: 1):
        def f(x):
            self.now += seconds(self.now)
            return base(x)

        return problem_of(f)


@pytest.fixture
def timer(monkeypatch):
    return Time(monkeypatch)


def counted_providers(spent):
    """Every provider that forecasts its cost, each writing what it really spends into `spent`."""

    def simulate(x, n, rng):
        spent.append(n)
        return noisy(x, n, rng)

    def model(x, u):
        spent.append(len(u))
        return base(x) + np.sign(u - 0.3)

    def step(x, count):
        spent.append(1)
        count = (count or 0) + 1
        return sabba.Iterate(base(x) + 0.7**count, count, error=[0.7**count] * 2)

    def solve(x, level):
        spent.append(4**level)
        return base(x) + 0.25**level

    def plain_step(x, count):
        spent.append(1)
        count = (count or 0) + 1
        return sabba.Iterate(base(x) + 0.7**count, count)

    def dear(x):
        spent.append(7)
        return base(x)

    def exact(x):
        spent.append(1)
        return base(x)

    return {
        "exact": exact,
        "monte carlo": sabba.MonteCarlo(simulate),
        "quasi-monte carlo": sabba.QuasiMonteCarlo(model, [stats.norm()] * 2),
        "iterative": sabba.Iterative(step),
        "fixed steps": sabba.Iterative(plain_step, steps=40),
        "models": sabba.Models([exact, dear], cost=[1, 7]),
        "discretized": sabba.Discretized(solve),
        "simulated noise": sabba.SimulatedNoise(base, [1, 2]),
    }


@pytest.mark.parametrize("batch", [None, 8])
@pytest.mark.parametrize("name", counted_providers([]))
def test_a_budget_is_never_overrun_where_the_provider_forecasts(name, batch):
    least = 10 if name in ("exact", "discretized", "simulated noise") else 350
    for budget in least * np.array([1, 1.37, 3.11, 7.65]):
        problem = problem_of(counted_providers(spent := [])[name])
        result = sabba.optimize(problem, budget=budget, batch=batch, rtol=0.002, **RANDOM)
        assert result.status == "budget" and 0 < result.cost <= budget
        assert name == "simulated noise" or sum(spent) == result.cost


@pytest.mark.parametrize(
    ("provider", "options", "batch"),
    [
        (base, {}, 8),
        (base, {"budget": 6}, 1),
        (base, {"budget": 119}, 2),
        (base, {"budget": 120}, 3),
        (base, {"budget": 1e9}, 8),
        (base, {"budget": 1e9, "designs": 160}, 4),
        (base, {"designs": 80}, 8),
        (base, {"designs": 80, "optimizer": "default"}, 2),
        (base, {"budget": 40, "batch": 5}, 5),
        (base, {"budget": 40, "workers": 1}, 8),
        (base, {"budget": 40, "executor": ThreadPoolExecutor(1)}, 8),
        (sabba.MonteCarlo(noisy), {"budget": 32 * 80}, 2),
        (sabba.Models([base, base], cost=[1, 10]), {"budget": 1200}, 3),
    ],
)
def test_the_default_batch(provider, options, batch):
    result = sabba.optimize(problem_of(provider), callback=lambda step: True, **RANDOM | options)
    assert result.settings["batch"] == batch


def test_a_study_has_the_usual_batch_and_a_stored_run_keeps_its_own(tmp_path):
    problem, path = problem_of(base), tmp_path / "run.db"
    assert sabba.Study(problem, budget=20, **RANDOM).options.batch == 8
    sabba.optimize(problem, budget=80, path=path, **RANDOM)
    assert sabba.optimize(problem, budget=160, path=path, **RANDOM).settings["batch"] == 2


def test_the_cost_left_follows_the_pace_of_this_call(timer, tmp_path):
    problem, path = timer.problem(lambda now: 2), tmp_path / "run.db"
    sabba.optimize(problem, budget=24, batch=8, path=path, **RANDOM)
    with sabba.Study(problem, budget=1000, time_limit=100, path=path, **RANDOM) as study:
        assert study._state.context.left() == 1000 - 24
        for request in (requests := study.ask()):
            study.tell(request, problem.provider.evaluate(request))
        study.ask()
        assert study._state.context.left() == 100 / 2 - len(requests)


@pytest.mark.parametrize("batch", [1, 8, 50])
def test_a_time_limit_is_planned_for(batch, timer):
    result = sabba.optimize(timer.problem(), time_limit=20.5, batch=batch, **RANDOM)
    assert result.status == "budget" and "time limit of 20.5 s" in result.message
    assert result.cost == timer.now == (21 if batch == 50 else 20)
    assert result.settings["time_limit"] == 20.5 and len(result.x) > 1


def test_only_the_evaluation_in_flight_overruns_a_time_limit(timer):
    problem = timer.problem(lambda now: 1 if now < 10 else 30)
    result = sabba.optimize(problem, time_limit=50, **RANDOM)
    assert (result.status, result.cost, timer.now) == ("budget", 12, 70)


def test_a_study_hands_out_nothing_after_its_time_limit_and_still_takes_answers(timer):
    problem = timer.problem()
    study = sabba.Study(problem, time_limit=1000, optimizer=Once(), strategy="recursive", batch=4)
    drive(study, 4)
    requests = study.ask()
    assert len(requests) == 4 and not study.ask()
    timer.now = 2000
    for request in requests:
        assert not study.ask() and not study.done
        study.tell(request, attempt(problem.provider.evaluate, request))
    assert not study.ask() and study.done
    assert (study.result().status, study.result().cost) == ("budget", 8)


class Once:
    def ask(self):
        return np.random.default_rng(0).random((100, 2))

    def tell(self, x, values):
        pass


def test_on_workers_no_evaluation_starts_after_the_time_limit(monkeypatch, tmp_path):
    """The time is the number of evaluations that have started."""
    monkeypatch.setattr(clock, "monotonic", lambda: float(len(list(tmp_path.iterdir()))))

    def f(x):
        (tmp_path / str(x[0])).touch()
        time.sleep(0.01)
        return base(x)

    result = sabba.optimize(problem_of(f), time_limit=5, workers=2, batch=50, **RANDOM)
    assert result.status == "budget" and 5 <= result.cost == len(list(tmp_path.iterdir())) <= 6


def test_a_run_cut_by_its_time_limit_goes_on_as_if_unbroken(timer, tmp_path):
    options = RANDOM | {"designs": 24, "batch": 24}
    sabba.optimize(timer.problem(), time_limit=10, path=tmp_path / "run.db", **options)
    result = sabba.optimize(timer.problem(), path=tmp_path / "run.db", **options)
    assert timer.now == 24 and result.settings["time_limit"] is None
    assert_same(result, sabba.optimize(timer.problem(), **options))


def test_a_callback_sees_every_step_and_can_stop_the_run(tmp_path):
    problem, seen = problem_of(sabba.MonteCarlo(noisy)), []
    options = RANDOM | {"designs": 24, "batch": 8, "rtol": 0.1}
    whole = sabba.optimize(problem, callback=seen.append, **options)
    assert tuple(seen) == whole.history and len(seen) > 3
    path = tmp_path / "run.db"
    cut = sabba.optimize(problem, callback=lambda s: s == seen[2], path=path, **options)
    assert (cut.status, cut.cost) == ("interrupted", seen[2].cost) and "callback" in cut.message
    assert sabba.load(path).status == "interrupted"
    assert_same(sabba.optimize(problem, path=path, **options), whole)


def test_an_exception_in_a_callback_loses_nothing():
    def callback(step):
        return 1 / (step.cost - 8) > 1

    options = RANDOM | {"designs": 24, "batch": 8, "callback": callback}
    result = sabba.optimize(problem_of(base), **options)
    assert (result.status, result.cost) == ("interrupted", 8) and len(result.x)
    assert "ZeroDivisionError" in result.message and __file__ in result.message
    study = sabba.Study(problem_of(base), **options)
    with pytest.raises(ZeroDivisionError):
        drive(study)
    assert_same(drive(study), sabba.optimize(problem_of(base), **options | {"callback": None}))


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"time_limit": 0}, "time_limit must be a positive"),
        ({"time_limit": "1h"}, "time_limit must be a positive"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_a_wrong_option(wrong, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sabba.optimize(problem_of(base), **wrong)
