"""Simulators that start processes or hold much memory, and the system's limits on workers."""

import multiprocessing
import os
import resource
import signal
import sys
import time
from contextlib import closing
from types import FunctionType

import psutil
import pytest

import sabba
from sabba.execution import workers
from tests.sabba.execution.support import lines
from tests.sabba.support import QUICK, assert_same, base, problem_of

FEW = QUICK | {"designs": 4}


def test_a_forked_child_can_be_terminated():
    codes = []

    def simulate(x):
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(600,))
        child.start()
        child.terminate()
        child.join()
        codes.append(child.exitcode)
        return base(x)

    assert sabba.optimize(problem_of(simulate), **FEW).status == "exhausted"
    assert codes == [-signal.SIGTERM] * 4


@pytest.mark.parametrize(("leave", "code"), [(lambda: sys.exit(3), 3), (lambda: (0, 0), 0)])
def test_a_forked_child_does_not_go_on_as_a_second_run(leave, code, tmp_path):
    codes = []

    def simulate(x):
        if (child := os.fork()) == 0:
            return leave()
        codes.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        return base(x)

    result = sabba.optimize(problem_of(simulate), path=tmp_path / "run.db", **FEW)
    assert codes == [code] * 4
    assert_same(result, sabba.optimize(problem_of(base), **FEW))


def test_a_pool_over_a_function_of_the_script_is_told_the_fix():
    def square(v):
        return v**2

    in_script = FunctionType(square.__code__, {"__name__": "__main__"})
    in_script.__qualname__ = "square"

    def simulate(x):
        with multiprocessing.get_context("fork").Pool(1) as pool:
            return pool.map(in_script, x)

    result = sabba.optimize(problem_of(simulate), workers=1, **FEW)
    assert result.status == "failed" and "into a module that the script imports" in result.message


def test_a_worker_keeps_a_large_cache(tmp_path):
    cache = []

    def simulate(x):
        if not cache:
            cache.append(b"x" * 400_000_000)
            with (tmp_path / "loads").open("a") as file:
                print(os.getpid(), file=file)
            time.sleep(1.1)  # loky looks at a worker's memory once a second.
        return base(x)

    assert sabba.optimize(problem_of(simulate), workers=1, **FEW).cost == 4
    assert len(lines(tmp_path / "loads")) == 1


def test_the_limit_on_open_files_is_raised_for_what_workers_need():
    limits, me = resource.getrlimit(resource.RLIMIT_NOFILE), psutil.Process()
    provider = problem_of(base).provider
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
        workers.Workers(provider, 128, None).close()  # No process starts before the first call.
        room = resource.getrlimit(resource.RLIMIT_NOFILE)[0] - me.num_fds()
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    with closing(workers.Workers(provider, 1, None)) as first:
        first.collect()
        before = me.num_fds()
        with closing(workers.Workers(provider, 1, None)) as second:
            second.collect()
            assert 0 < 128 * (me.num_fds() - before) < room


def test_a_limit_on_open_files_that_cannot_be_raised_is_named(monkeypatch):
    def refuse(*limits):
        raise ValueError("current limit exceeds maximum limit")

    monkeypatch.setattr(resource, "getrlimit", lambda _: (1024, 1024))
    monkeypatch.setattr(resource, "setrlimit", refuse)
    with pytest.raises(ValueError, match=r"workers=128 needs .* open files is 1,024.*ulimit -n"):
        sabba.optimize(problem_of(base), workers=128, batch=128, **FEW)
