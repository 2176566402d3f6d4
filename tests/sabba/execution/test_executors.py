import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from click.testing import CliRunner

import sabba
from sabba.cli import main
from sabba.execution import executors
from tests.sabba.execution.support import assert_ended, first_time, lines, until
from tests.sabba.support import QUICK, assert_same, base, noisy, problem_of


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )
    with Client(cluster, set_as_default=False) as client:
        yield client
    # Dask gives a worker that it has killed a second to go, which a busy machine can exceed.
    with suppress(TimeoutError):
        cluster.close()


def test_one_process_two_workers_and_dask_agree_though_a_dask_worker_is_killed(client, tmp_path):
    options = {"rtol": 0.1, "strategy": sabba.Strategy(first_designs=24), "seed": 1, "batch": 4}
    problem, log = problem_of(sabba.MonteCarlo(noisy)), tmp_path / "log"

    def killed_once(x, n, rng):
        with log.open("a") as file:
            print(os.getpid(), file=file)
        if len(lines(log)) > 30 and first_time(tmp_path / "killed"):
            os.kill(os.getpid(), signal.SIGKILL)
        return noisy(x, n, rng)

    alone = sabba.optimize(problem, **options)
    assert alone.status == "converged"
    assert_same(sabba.optimize(problem, workers=2, **options), alone)
    on_dask = sabba.optimize(problem_of(sabba.MonteCarlo(killed_once)), executor=client, **options)
    assert (tmp_path / "killed").exists() and not on_dask.diagnostics.failures
    assert_same(on_dask, alone)


def test_dasks_caching_executor_does_not_answer_a_retry_from_memory(client, tmp_path):
    def flaky(x, n, rng):
        return None if first_time(tmp_path / "failed") else noisy(x, n, rng)

    options = QUICK | {"designs": 10}
    problem = problem_of(sabba.MonteCarlo(flaky))
    result = sabba.optimize(problem, executor=client.get_executor(), **options)
    assert len(result.diagnostics.failures) == 1
    assert_same(result, sabba.optimize(problem, **options))


def test_timeout_on_dask_kills_a_command(client, tmp_path):
    script = (
        'if mkdir "$0/hung"; then echo $$ > "$0/pid"; exec sleep 600; fi; echo f1=$1; echo f2=$2'
    )
    command = sabba.Command(
        ["sh", "-c", script, "{{home}}", "{{x0}}", "{{x1}}"],
        variables=["x0", "x1"],
        outputs=["f1", "f2"],
        home=tmp_path,
    )
    result = sabba.optimize(problem_of(command), executor=client, timeout=3, **QUICK)
    assert [failure.reason for failure in result.diagnostics.failures] == ["timed out after 3 s"]
    assert result.cost == 24
    assert_ended(lines(tmp_path / "pid"))


def test_the_command_line_uses_a_scheduler(client, tmp_path):
    (tmp_path / "study.py").write_text(
        "import os, sabba\n"
        "problem = sabba.Problem(lambda x: (x[0], os.getpid()), [(0, 1)], 2)\n"
        f"options = {QUICK | {'workers': 3}}"
    )
    arguments = ["run", str(tmp_path / "study.py"), "--scheduler", client.scheduler.address]
    assert CliRunner().invoke(main, arguments).exit_code == 3
    pids = set(sabba.load(tmp_path / "study.db").designs.values[:, 1])
    assert pids <= set(client.run(os.getpid).values())


def test_a_pool_on_dask_is_told_the_fix(client):
    def simulate(x):
        with multiprocessing.Pool(1) as pool:
            return pool.map(abs, x)

    result = sabba.optimize(problem_of(simulate), executor=client, **QUICK | {"designs": 2})
    assert result.status == "failed" and "'distributed.worker.daemon': False" in result.message


def test_a_task_that_dask_gives_up_on_is_a_failure(client, tmp_path):
    client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))

    def simulate(x):
        return os._exit(1) if first_time(tmp_path / "died") else base(x)

    result = sabba.optimize(problem_of(simulate), executor=client, **QUICK)
    assert {f.reason for f in result.diagnostics.failures} == {"the worker died (KilledWorker)"}
    assert_same(result, sabba.optimize(problem_of(base), **QUICK))


class Counting(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(8)
        self.futures, self.most = [], 0

    def submit(self, *arguments):
        self.most = max(self.most, 1 + sum(not future.done() for future in self.futures))
        self.futures.append(super().submit(*arguments))
        return self.futures[-1]


def test_neither_timing_nor_failed_pieces_change_the_result():
    def simulate(x, n, rng):
        time.sleep(np.random.default_rng().uniform(0, 0.003))
        if (draw := rng.random()) < 0.05:
            raise RuntimeError(f"drew {draw}")
        return noisy(x, n, rng)

    problem, options = problem_of(sabba.MonteCarlo(simulate)), QUICK | {"batch": 3, "rtol": 0.05}
    with Counting() as executor:
        result = sabba.optimize(problem, executor=executor, **options)
    alone = sabba.optimize(problem, **options)
    assert_same(result, alone)
    reasons = [[failure.reason for failure in r.diagnostics.failures] for r in (result, alone)]
    assert reasons[0] == reasons[1] != []
    assert executor.most <= 3


def test_one_large_request_is_spread_over_the_workers():
    meeting = threading.Barrier(4, timeout=60)

    def simulate(x, rng):
        if not met.is_set():
            meeting.wait()
            met.set()
        return noisy(x, 1, rng)[0]

    met, problem = threading.Event(), problem_of(sabba.MonteCarlo(simulate, vectorized=False))
    with ThreadPoolExecutor(4) as executor:
        result = sabba.optimize(problem, executor=executor, **QUICK | {"designs": 1})
    assert met.is_set() and not result.diagnostics.failures


def test_timeout_on_threads_interrupts_python_and_ignores_time_in_the_queue(tmp_path):
    stopped = threading.Event()

    def simulate(x):
        try:
            while first_time(tmp_path / "hung") or (hung and hung[0] is x):
                hung.append(x)
                time.sleep(0.01)
        except BaseException:
            stopped.set()
            raise
        return base(x)

    hung = []
    with ThreadPoolExecutor(1) as executor:
        result = sabba.optimize(problem_of(simulate), executor=executor, timeout=1, **QUICK)
    assert [failure.reason for failure in result.diagnostics.failures] == ["timed out after 1 s"]
    assert executors.TIMEOUT_NOTICE in result.diagnostics.notices
    until(stopped.is_set, "the hung thread has stopped")


class LosesTheFirst(Executor):
    lost = False

    def submit(self, function, *arguments):
        future = Future()
        future.set_running_or_notify_cancel()
        if self.lost:
            future.set_result(function(*arguments))
        self.lost = True
        return future


def test_a_future_that_never_ends_is_given_up(monkeypatch):
    monkeypatch.setattr(executors, "_SLACK", 0.0)
    monkeypatch.setattr(executors, "_LOOK", 0.0)
    problem = problem_of(base)
    result = sabba.optimize(problem, executor=LosesTheFirst(), timeout=0.5, batch=1, **QUICK)
    assert result.cost == 24
    assert "no longer answers" in result.diagnostics.failures[0].detail


def test_a_broken_pool_stops_the_run_blames_no_design_and_loses_nothing(tmp_path):
    def simulate(x):
        return os._exit(1) if x[0] > 0.8 and first_time(tmp_path / "died") else base(x)

    problem, options = problem_of(simulate), QUICK | {"path": tmp_path / "run.db"}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        broken = sabba.optimize(problem, executor=executor, **options)
    assert broken.status == "failed" and "workers=N" in broken.message
    assert not broken.diagnostics.failures
    assert_same(sabba.optimize(problem, **options), sabba.optimize(problem, **QUICK))
