"""A stop signal ends a run wherever it is, and what a run waits for, it says."""

import logging
import os
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import sabba
from sabba.execution import processes
from sabba.storage import connection
from sabba.study import ending
from sabba.study import optimize as loop
from sabba.study.state import State
from tests.sabba.execution.support import first_time
from tests.sabba.support import QUICK, assert_same, base, problem_of


@pytest.fixture(autouse=True)
def short_graces(monkeypatch):
    monkeypatch.setattr(loop, "STEP_GRACE", 0.1)
    monkeypatch.setattr(ending, "_GRACES", (0.3, 0.3, float("inf")))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def spin():
    while True:
        pass


@pytest.mark.parametrize("hang", [spin, lambda: time.sleep(600)], ids=["busy", "asleep"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_plan_that_never_does(number, hang, tmp_path, monkeypatch):
    planned, options = State._planned, QUICK | {"path": tmp_path / "run.db"}

    def hanging(state, plan):
        tasks = planned(state, plan)
        if state.rounds == 2:
            signal.raise_signal(number)
            hang()
        return tasks

    with monkeypatch.context() as patch:
        patch.setattr(State, "_planned", hanging)
        stopped = sabba.optimize(problem_of(base), **options)
    assert stopped.status == sabba.load(options["path"]).status == "interrupted"
    assert len(stopped.x) > 1 and (stopped.values == [base(x) for x in stopped.x]).all()
    assert_same(*(sabba.optimize(problem_of(base), **given) for given in (options, QUICK)))


class Hanging:
    """A surrogate whose fit never ends."""

    def fit(self, data):
        signal.raise_signal(signal.SIGTERM)
        spin()

    def predict(self, x):
        raise AssertionError("it was never fitted")


def test_a_signal_ends_a_fit_that_never_does():
    strategy = sabba.Strategy(surrogate=Hanging(), first_designs=8)
    stopped = sabba.optimize(problem_of(base), strategy=strategy, seed=0)
    assert stopped.status == "interrupted" and len(stopped.x) > 0
    assert any("long step" in notice for notice in stopped.diagnostics.notices)


@pytest.mark.parametrize("interrupt", [True, False])
def test_a_run_says_that_it_waits_for_a_reader(interrupt, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_NOTABLE", 0.0)
    path, cursors, said = tmp_path / "run.db", [], []

    def simulate(x):
        if x[0] > 0.8 and not cursors:
            cursors.append(reader.execute("SELECT * FROM entries"))
        return base(x)

    def hear(record):
        said.append(record.getMessage())
        signal.raise_signal(signal.SIGINT) if interrupt else cursors[0].close()

    monkeypatch.setattr(logging.getLogger("sabba"), "filters", [hear])
    with closing(sqlite3.connect(path)) as reader:
        result = sabba.optimize(problem_of(simulate), path=path, **QUICK)
        cursors[0].close()
    assert len(said) == 1 and f"Waiting for the run file {path}" in said[0]
    assert result.status == ("interrupted" if interrupt else "exhausted")
    assert_same(*(sabba.optimize(problem_of(base), path=at, **QUICK) for at in (path, None)))


def test_a_ctrl_c_that_reaches_the_workers_too(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "POSIX", False)

    def simulate(x):
        if x[0] > 0.8 and first_time(tmp_path / "pressed"):
            for pid in (os.getpid(), os.getppid()):
                os.kill(pid, signal.SIGINT)
            time.sleep(600)
        return base(x)

    result = sabba.optimize(problem_of(simulate), workers=1, **QUICK)
    assert result.status == "interrupted" and not result.diagnostics.failures


def test_a_keyboard_interrupt_in_the_simulator_stops_the_run_wherever_that_runs():
    def simulate(x):
        if x[0] > 0.8:
            raise KeyboardInterrupt
        return base(x)

    with ThreadPoolExecutor(1) as executor:
        for where in ({"workers": 1}, {"executor": executor}):
            result = sabba.optimize(problem_of(simulate), **QUICK | where)
            assert result.status == "interrupted" and not result.diagnostics.failures
