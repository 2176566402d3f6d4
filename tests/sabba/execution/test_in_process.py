import dataclasses
import inspect
import io
import os
import signal
import sys
import threading

import pytest

import sabba
from fidelity.provider import OutputError
from sabba.core.options import Options
from sabba.execution import signals
from sabba.execution.progress import Progress
from tests.sabba.support import QUICK, assert_same, base, noisy, problem_of


def test_the_signature_lists_every_option():
    named = set(inspect.signature(sabba.optimize).parameters) - {"problem", "unknown"}
    assert named == {field.name for field in dataclasses.fields(Options)}


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(TypeError, match="unknown option 'sede'; did you mean 'seed'"):
        sabba.optimize(problem_of(base), sede=1)


def test_optimize_equals_ask_and_tell():
    problem = problem_of(sabba.MonteCarlo(noisy))
    study = sabba.Study(problem, **QUICK)
    while not study.done:
        for request in reversed(study.ask()):
            study.tell(request, problem.provider.evaluate(request))
    assert_same(sabba.optimize(problem, **QUICK), study.result())


@pytest.mark.parametrize("options", [{}, QUICK | {"designs": 500}])
def test_a_typo_stops_the_run_early_with_the_users_traceback(options):
    designs = set()

    def simulate(x, n, rng):
        designs.add(tuple(x))
        return nmupy.ones((n, 2))  # noqa: F821

    result = sabba.optimize(problem_of(sabba.MonteCarlo(simulate)), **options)
    assert result.status == "failed"
    assert len(designs) <= 2 * 8
    assert "return nmupy.ones((n, 2))" in result.message
    assert result.message.count('File "') == 1


def test_a_simulator_that_calls_exit_has_failed():
    result = sabba.optimize(problem_of(lambda x: sys.exit(3) if x[0] > 0.8 else base(x)), **QUICK)
    assert result.status == "exhausted"
    assert {failure.reason for failure in result.diagnostics.failures} == {"SystemExit: 3"}


def test_a_wrong_shape_stops_at_once_and_the_run_file_says_so(tmp_path):
    calls = []
    with pytest.raises(OutputError, match="2 numbers"):
        sabba.optimize(problem_of(lambda x: calls.append(x) or [1, 2, 3]), path=tmp_path / "run.db")
    assert len(calls) == 1
    assert sabba.load(tmp_path / "run.db").status == "failed"


@pytest.fixture
def handlers():
    """Handlers of the test's own, which `optimize` must put back."""
    mine = {number: lambda *_: None for number in (signal.SIGINT, signal.SIGTERM)}
    before = {number: signal.signal(number, handler) for number, handler in mine.items()}
    yield
    after = {number: signal.signal(number, handler) for number, handler in before.items()}
    assert after == mine


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_abandons_one_evaluation_and_the_run_goes_on_later(number, tmp_path, handlers):
    calls = []

    def simulate(x, n, rng):
        calls.append(n)
        if len(calls) == 60:
            signal.raise_signal(number)
            pytest.fail("the evaluation was not abandoned")
        return noisy(x, n, rng)

    problem = problem_of(sabba.MonteCarlo(simulate))
    stopped = sabba.optimize(problem, path=tmp_path / "run.db", **QUICK)
    assert stopped.status == sabba.load(tmp_path / "run.db").status == "interrupted"
    assert stopped.cost > 0 and not stopped.diagnostics.failures
    resumed = sabba.optimize(problem, path=tmp_path / "run.db", **QUICK)
    assert_same(resumed, sabba.optimize(problem, **QUICK))


class Signalling:
    """An optimizer that is hit by Ctrl-C in the middle of the study's step."""

    def __init__(self, presses):
        self.presses, self.told = presses, 0

    def ask(self):
        return [[0.1 * (self.told + 1), 0.0]]

    def tell(self, x, values):
        for _ in range(self.presses):
            signal.raise_signal(signal.SIGINT)
        self.told += 1


def test_a_signal_waits_for_the_end_of_a_step(handlers):
    optimizer = Signalling(presses=2)
    result = sabba.optimize(problem_of(base), **QUICK | {"optimizer": optimizer})
    assert (result.status, optimizer.told, result.cost) == ("interrupted", 1, 1)


def test_a_later_second_ctrl_c_does_not_wait(handlers, monkeypatch):
    monkeypatch.setattr(signals, "_INSISTING", -1.0)
    with pytest.raises(KeyboardInterrupt):
        sabba.optimize(problem_of(base), **QUICK | {"optimizer": Signalling(presses=2)})


def test_outside_the_main_thread():
    results, calls = [], []

    def simulate(x):
        calls.append(x)
        if len(calls) == 12:
            raise KeyboardInterrupt
        return base(x)

    thread = threading.Thread(
        target=lambda: results.append(sabba.optimize(problem_of(simulate), **QUICK))
    )
    thread.start()
    thread.join()
    assert (results[0].status, results[0].cost) == ("interrupted", 11)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_progress_is_plain_lines_on_standard_error_and_only_when_asked(capsys):
    sabba.optimize(problem_of(base), **QUICK)
    assert capsys.readouterr() == ("", "")
    sabba.optimize(problem_of(base), progress=True, budget=1000, **QUICK)
    out, err = capsys.readouterr()
    assert out == "" and "\x1b" not in err and "\r" not in err
    assert "exhausted: cost 24 of 1,000, 24 designs" in err.splitlines()[-1]


@pytest.mark.parametrize(("progress", "live"), [(None, True), (False, False)])
def test_progress_on_a_terminal_is_a_live_line(progress, live, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    sabba.optimize(problem_of(base), progress=progress, **QUICK)
    assert sys.stderr is terminal
    assert ("\x1b[" in terminal.getvalue()) == ("24 designs" in terminal.getvalue()) == live


@pytest.mark.parametrize("text", ["[/data/wing.msh]", "[bold]mesh", ":smile:"])
def test_what_a_simulator_prints_under_the_live_line_stays_text(text, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with Progress(None, budget=10):
        print(text, end="", flush=True, file=sys.stderr)
    assert text in terminal.getvalue()


def test_a_closed_pipe_does_not_end_the_run(monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with io.TextIOWrapper(io.FileIO(writing, "w"), write_through=True) as pipe:
        monkeypatch.setattr(sys, "stderr", pipe)
        assert sabba.optimize(problem_of(base), progress=True, **QUICK).status == "exhausted"
        monkeypatch.undo()
