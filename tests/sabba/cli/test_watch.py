"""The run is a study in this process, which takes a step whenever the watcher sleeps."""

import pytest
from click.testing import CliRunner

import sabba
from sabba.cli import main, watch
from sabba.storage.run_file import is_in_use
from tests.sabba.support import base, drive, problem_of

OPTIONS = {"optimizer": "random", "strategy": "recursive", "designs": 16, "batch": 4, "seed": 0}


@pytest.fixture
def watched(tmp_path, monkeypatch):
    """Run the command, with one of `steps` in each sleep. Gives its outcome and the pages seen."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(watch, "_LEAST_PAUSE", 0.1)
    monkeypatch.setattr(watch, "_SHARE", float("inf"))
    monkeypatch.setattr("sabba.study.journal._SNAPSHOT_SECONDS", 0)
    monkeypatch.setattr("sabba.study.journal._SNAPSHOT_SHARE", float("inf"))

    def run(*steps, name="run.db"):
        page, pages, steps = tmp_path / "run.html", [], list(steps)

        class Clock:
            now = 0.0
            monotonic = process_time = classmethod(lambda clock: clock.now)

            @classmethod
            def sleep(cls, seconds):
                cls.now += seconds
                pages.extend([page.read_text("utf-8")] if page.exists() else [])
                if steps:
                    steps.pop(0)()

        monkeypatch.setattr(watch, "time", Clock)
        outcome = CliRunner().invoke(main, ["report", name, "--watch"])
        return outcome, pages + ([page.read_text("utf-8")] if page.exists() else [])

    return run


def study():
    return sabba.Study(problem_of(base), path="run.db", **OPTIONS)


def a_round(run):
    for request in run.ask():
        run.tell(request, run.problem.provider.evaluate(request))


def test_the_page_follows_a_run_from_before_its_start_to_its_end(watched, tmp_path):
    run = []
    outcome, pages = watched(
        lambda: run.append(study()),
        lambda: drive(run[0], most=1),
        lambda: (run[0].stop("interrupted", "Enough."), run[0].close()),
    )
    assert outcome.exit_code == 0 and outcome.stdout == "run.html\n"
    assert "Waiting for" in outcome.stderr and "has ended: interrupted" in outcome.stderr
    assert all("location.reload()" in page and "running." in page for page in pages[:-1])
    assert len(pages) > 1 and 'id="live"' not in pages[-1] and "Enough." in pages[-1]
    assert {path.name for path in tmp_path.iterdir()} == {"run.db", "run.html"}


def test_new_designs_show_and_ctrl_c_leaves_a_page_that_does_not_reload(watched):
    def interrupt():
        raise KeyboardInterrupt

    with study() as run:
        a_round(run)
        outcome, pages = watched(lambda: (a_round(run), a_round(run)), interrupt)
        assert drive(run).cost == 16
    costs = [page.partition("Cost</dt><dd>")[2].partition("<")[0] for page in pages]
    assert outcome.exit_code == 130 and int(costs[0]) < int(costs[1]) == int(costs[2])
    assert ['id="live"' in page for page in pages] == [True, True, False]


def test_a_killed_run_is_not_waited_for(watched, tmp_path):
    with study() as run:
        drive(run, most=1)
        assert is_in_use(tmp_path / "run.db")
    (tmp_path / "run.db-lock").touch()
    outcome, (page,) = watched()
    assert "it was killed" in outcome.stderr and 'id="live"' not in page


@pytest.mark.parametrize(
    ("name", "words"),
    [("none.db", "no run file"), ("notes.txt", "not a sabba run file"), ("a.toml", "study file")],
)
def test_what_is_no_run_file_is_refused(watched, tmp_path, name, words):
    (tmp_path / "notes.txt").write_text("Some notes, long enough to be read.")
    outcome, pages = watched(name=name)
    assert outcome.exit_code == 2 and words in outcome.stderr and not pages
