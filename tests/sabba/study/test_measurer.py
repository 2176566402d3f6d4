"""`realize` and `knee` call the simulator as the run did."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import sabba
from fidelity.provider import SimulationError
from sabba.storage.run_file import Reader
from tests.sabba.execution.support import lines
from tests.sabba.support import QUICK, Own, base, drive, noisy, problem_of


def studied(simulator, **options):
    with sabba.Study(problem_of(simulator), **QUICK | options) as study:
        return drive(study)


def test_on_workers_the_knee_is_the_same_and_is_measured_elsewhere(tmp_path):
    def simulate(x, n, rng):
        with (tmp_path / "pids").open("a") as file:
            print(os.getpid(), file=file)
        return noisy(x, n, rng)

    result = studied(sabba.MonteCarlo(simulate), workers=1)
    (tmp_path / "pids").unlink()
    knee, here = result.knee(), studied(sabba.MonteCarlo(noisy)).knee()
    assert len(set(lines(tmp_path / "pids")) - {str(os.getpid())}) == 1
    assert str(os.getpid()) not in lines(tmp_path / "pids")
    np.testing.assert_array_equal(knee.values, here.values)


def test_the_stored_timeout_holds_after_load(tmp_path):
    studied(base, timeout=0.05, path=tmp_path / "run.db")
    lock = threading.Lock()

    def hanging(x):
        while lock:
            time.sleep(0.01)

    result = sabba.load(tmp_path / "run.db", problem_of(hanging))
    with pytest.raises(SimulationError, match=r"timed out after 0\.05 s"):
        result.realize(result.values[1])


def test_an_executor_is_used_until_it_is_shut_down():
    threads = []

    def simulate(x):
        threads.append(threading.current_thread())
        return base(x)

    with ThreadPoolExecutor(1) as executor:
        result = sabba.optimize(problem_of(simulate), executor=executor, **QUICK)
        threads.clear()
        knee = result.knee()
    assert threads and threading.current_thread() not in threads
    with pytest.warns(RuntimeWarning, match="in this process, since the executor"):
        np.testing.assert_array_equal(result.knee().x, knee.x)


@pytest.mark.parametrize("keepable", [True, False])
def test_an_interrupted_measurement_goes_on_from_the_run_file(keepable, tmp_path):
    levels, stop, path = [], [], tmp_path / "run.db"

    def evaluate(request):
        assert (request.state is None) == (request.level == 0)
        if request.level in stop:
            raise KeyboardInterrupt
        levels.append(request.level)
        error = 2.0**-request.level
        return sabba.Estimate(base(request.x) + error / 2, error, state=1 if keepable else object())

    result = studied(Own(evaluate), path=path)
    levels.clear()
    stop.append(2)
    with pytest.raises(KeyboardInterrupt):
        result.knee()
    stop.clear()
    knee = sabba.load(path, problem_of(Own(evaluate))).knee()
    assert knee.cost > 2 and levels == [0, 1] * (not keepable) + list(range(int(knee.cost)))
    count = len(levels)
    np.testing.assert_array_equal(result.knee().values, knee.values)
    with Reader(path) as file:
        assert len(file.records("realizations")) == len(levels) == count
    assert sabba.load(path).cost == result.cost


def test_a_run_file_that_has_become_another_runs_is_left_alone(tmp_path):
    result = studied(base, path=(path := tmp_path / "run.db"))
    path.unlink()
    studied(base, path=path, seed=1)
    before = path.read_bytes()
    with pytest.warns(RuntimeWarning, match="not kept.* another run"):
        assert result.knee().cost == 1
    assert path.read_bytes() == before
