"""Real runs, in processes of their own, that are killed and started again."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

import sabba
from sabba.cli.study_file import load_study
from sabba.storage.run_file import Reader
from tests.sabba.execution.support import assert_ended, lines, until
from tests.sabba.support import QUICK, assert_same

STUDY = """
import os, time
from pathlib import Path
import numpy as np
import sabba

here = Path(__file__).parent

def simulate(x, n, rng):
    return np.array([x[0], 1 - np.sqrt(x[0]) + x[1]]) + 0.1 * rng.normal(size=(n, 2))

class Logged:
    inner = sabba.MonteCarlo(simulate)

    def forecast(self, request):
        return self.inner.forecast(request)

    def evaluate(self, request):
        with open(here / "log", "a") as log:
            print(request.design, request.level, os.getpid(), file=log)
        # The run cannot pass this point, so it cannot end before it is killed.
        while len((here / "log").read_text().splitlines()) > int((here / "gate").read_text()):
            time.sleep(0.01)
        return self.inner.evaluate(request)

problem = sabba.Problem(Logged(), variables=[(0, 1)] * 2, objectives=2)
options = OPTIONS
"""
SEARCH = "dict(rtol=0.1, seed=1, strategy=sabba.Strategy(first_designs=24))"


@pytest.fixture
def start():
    started = []

    def start(*arguments):
        started.append(
            subprocess.Popen(
                [sys.executable, "-m", "sabba.cli", "run", *map(str, arguments)],
                env=os.environ | {"PYTHONPATH": str(Path(sabba.__file__).parents[1])},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def prepare(folder, options):
    """Write the study, and return its unbroken result with the evaluations that it made."""
    (folder / "study.py").write_text(STUDY.replace("OPTIONS", options))
    (folder / "gate").write_text("1000000")
    problem, given = load_study(folder / "study.py")
    unbroken, made = sabba.optimize(problem, **given), evaluations(folder)
    (folder / "log").unlink()
    return unbroken, made


def evaluations(folder):
    return Counter(tuple(line.split()[:2]) for line in lines(folder / "log"))


def wait_for(process, folder, count):
    def reached():
        assert process.poll() is None, process.communicate()
        return len(lines(folder / "log")) >= count

    until(reached, f"{count} evaluations have started")


def finish(folder):
    (folder / "gate").write_text("1000000")
    problem, options = load_study(folder / "study.py")
    return sabba.optimize(problem, path=folder / "study.db", **options)


@pytest.mark.parametrize(
    ("options", "workers", "moments"),
    [
        # In the first batch, in the first fit of the surrogate, in the search, and near the end.
        (SEARCH, None, [(3, 0), (24, 0.3), (0.7, 0.002), (0.9, 0.01)]),
        (repr(QUICK), 2, [(0.2, 0), (0.7, 0.003)]),
    ],
    ids=["default optimizer", "two workers"],
)
def test_sigkill_repeats_only_what_was_in_flight(options, workers, moments, tmp_path, start):
    unbroken, made = prepare(tmp_path, options)
    in_flight, unfinished = workers or 1, 0
    for at, pause in moments:
        count = max(at if at >= 1 else int(at * made.total()), evaluations(tmp_path).total() + 1)
        (tmp_path / "gate").write_text(str(count + 1))
        process = start(tmp_path / "study.py", *(["--workers", workers] if workers else []))
        wait_for(process, tmp_path, count)
        time.sleep(pause)
        process.kill()
        assert process.wait() == -signal.SIGKILL
        assert_ended({line.split()[2] for line in lines(tmp_path / "log")})
        assert sabba.load(tmp_path / "study.db").status == "running"
        with Reader(tmp_path / "study.db") as file:
            lost = evaluations(tmp_path).total() - len(file.records("evaluations")) - unfinished
        assert 0 <= lost <= in_flight
        unfinished += lost
    assert_same(finish(tmp_path), unbroken)
    assert evaluations(tmp_path).keys() == made.keys()
    assert evaluations(tmp_path).total() == made.total() + unfinished


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_workers_cleanly(number, tmp_path, start):
    unbroken, _ = prepare(tmp_path, repr(QUICK))
    (tmp_path / "gate").write_text("15")
    process = start(tmp_path / "study.py", "--workers", 1)
    wait_for(process, tmp_path, 16)
    os.killpg(process.pid, number)  # As a terminal sends it: to the run's whole group.
    out, err = process.communicate(timeout=300)
    assert process.returncode == 130
    assert out.startswith("interrupted") and "Traceback" not in err
    assert_ended({line.split()[2] for line in lines(tmp_path / "log")})
    resumed = finish(tmp_path)
    assert_same(resumed, unbroken)
    assert not resumed.diagnostics.failures


@pytest.mark.parametrize("more", [[], ["--workers", 1]], ids=["in process", "on a worker"])
def test_a_program_does_not_outlive_a_killed_run(more, tmp_path, start):
    (tmp_path / "study.toml").write_text(
        """
        variables.a = [0, 1]
        objectives = { f = "min", g = "min" }
        simulator.command = [
            "sh", "-c", 'sleep 1; sleep 600 & echo $$ $! > "$0/log"; wait', "{{home}}", "{{a}}"
        ]
        """
    )
    process = start(tmp_path / "study.toml", *more)
    wait_for(process, tmp_path, 1)
    process.kill()
    assert_ended(lines(tmp_path / "log")[0].split())
