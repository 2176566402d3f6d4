import ctypes
import os
import subprocess
import sys
import threading
import time

import pytest

import sabba
from fidelity.provider import OutputError
from tests.sabba.execution.support import assert_ended, first_time, lines
from tests.sabba.support import QUICK, assert_same, base, noisy, problem_of


def test_a_closure_on_workers_with_a_run_file(tmp_path):
    log, scale = tmp_path / "log", 1.0

    def simulate(x, n, rng):
        with log.open("a") as file:
            print(os.getpid(), "torch" in sys.modules, file=file)
        return scale * noisy(x, n, rng)

    problem = problem_of(sabba.MonteCarlo(lambda x, n, rng: simulate(x, n, rng)))
    with pytest.warns(RuntimeWarning, match="only 2 of the 3 workers"):
        result = sabba.optimize(problem, workers=3, batch=2, path=tmp_path / "run.db", **QUICK)
    pids, torch = (set(column) for column in zip(*map(str.split, lines(log)), strict=True))
    assert len(pids) <= 2 and str(os.getpid()) not in pids and torch == {"False"}
    assert_ended(pids)
    assert any("set batch=3" in notice for notice in result.diagnostics.notices)
    assert_same(result, sabba.optimize(problem, batch=2, **QUICK))
    assert_same(sabba.load(tmp_path / "run.db"), result)


def test_hangs_and_segfaults_are_killed_with_their_children_and_retried(tmp_path):
    children, calls = tmp_path / "children", tmp_path / "calls"

    def start_children():
        with children.open("a") as file:
            print(subprocess.Popen(["sleep", "600"]).pid, file=file)
        # This one's parent is gone at once, and it holds all the worker's pipes.
        os.system(f"sleep 600 & echo $! >> {children}")

    def simulate(x):
        with calls.open("a") as file:
            print(x.tolist(), file=file)
        if first_time(tmp_path / "hang"):
            start_children()
            time.sleep(600)
        if first_time(tmp_path / "crash"):
            start_children()
            ctypes.string_at(0)
        return base(x)

    result = sabba.optimize(problem_of(simulate), workers=2, timeout=3, **QUICK)
    failures = {failure.reason: failure.detail for failure in result.diagnostics.failures}
    assert set(failures) == {"timed out after 3 s", "the worker was killed by SIGSEGV"}
    assert all("in simulate" in detail for detail in failures.values())
    assert len(lines(calls)) == 24 + 2
    assert_same(result, sabba.optimize(problem_of(base), **QUICK))
    assert_ended(lines(children))


def test_a_design_that_always_hangs_is_given_up_even_without_workers():
    options = QUICK | {"designs": 6}
    worst = sabba.optimize(problem_of(base), **options).designs.x[:, 0].max()
    hanging = problem_of(lambda x: time.sleep(600) if x[0] == worst else base(x))
    result = sabba.optimize(hanging, timeout=1, **options)
    assert result.status == "exhausted"
    assert 2 <= len(result.diagnostics.failures) <= 3
    assert result.designs.x[result.designs.fate == "failed", 0].tolist() == [worst]


def test_a_typo_on_a_worker_shows_the_users_line():
    result = sabba.optimize(problem_of(lambda x: bsae(x)), workers=1)  # noqa: F821
    assert result.status == "failed"
    assert __file__ in result.message and "lambda x: bsae(x)" in result.message


def test_a_wrong_shape_on_a_worker_stops_the_run():
    transposed = sabba.MonteCarlo(lambda x, n, rng: noisy(x, n, rng).T)
    with pytest.raises(OutputError, match="transposed"):
        sabba.optimize(problem_of(transposed), workers=1)


def test_a_simulator_that_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"cannot be sent.*lock"):
        sabba.optimize(problem_of(lambda x: lock and base(x)), workers=2)


class LoadsBy:
    def __init__(self, *recipe):
        self.recipe = recipe

    def __reduce__(self):
        return self.recipe

    def __call__(self, x):
        return base(x)


def test_a_simulator_that_workers_cannot_import_is_refused():
    with pytest.raises(OutputError, match=r"could not load.*only_here"):
        sabba.optimize(problem_of(LoadsBy(__import__, ("only_here",))), workers=1)


def test_workers_that_die_on_starting_end_the_run_and_blame_no_design():
    result = sabba.optimize(problem_of(LoadsBy(os._exit, (7,))), workers=1, **QUICK)
    assert result.status == "failed" and not result.diagnostics.failures
    assert "exited with code 7 while it loaded" in result.message
