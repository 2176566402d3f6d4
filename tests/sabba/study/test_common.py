"""Whole runs on common random numbers."""

import numpy as np
import pytest
from click.testing import CliRunner

import sabba
from sabba.cli import main
from sabba.storage.run_file import RunFileError
from tests.sabba.support import QUICK, SEARCH, assert_covers, assert_same, base, drive, problem_of


def aligned(x, rng):
    return base(x) + 0.6 * np.sin(x[0] / 4 + rng.normal(size=2) * 3)


def expected(x):
    return base(x) + 0.6 * np.sin(x[0] / 4) * np.exp(-4.5)


def problem(common=True):
    return problem_of(sabba.MonteCarlo(aligned, vectorized=False, common=common))


@pytest.fixture(scope="module")
def result():
    return sabba.optimize(problem(), **SEARCH)


def test_the_promise_holds(result):
    assert_covers(result, expected)


def test_a_run_that_is_broken_off_ends_the_same(result, tmp_path):
    with sabba.Study(problem(), path=tmp_path / "run.db", **SEARCH) as study:
        assert drive(study, len(result.designs.x) + 2).cost < result.cost
    assert_same(sabba.optimize(problem(), path=tmp_path / "run.db", **SEARCH), result)


def test_a_run_that_is_broken_off_while_boxes_borrow_ends_the_same(result, tmp_path):
    requests = []
    with sabba.Study(problem(), path=tmp_path / "run.db", **SEARCH) as study:
        while not any(request.controls for request in requests):
            requests = study.ask()
            for request in requests[: 1 if any(r.controls for r in requests) else None]:
                study.tell(request, study.problem.provider.evaluate(request))
            assert not study.done
    assert_same(sabba.optimize(problem(), path=tmp_path / "run.db", **SEARCH), result)


def test_a_limit_of_one_design_is_not_taken_for_a_failing_simulator():
    result = sabba.optimize(problem(), designs=1, **SEARCH)
    assert result.status == "budget" and "Raise designs" in result.message


def test_workers_change_nothing():
    assert_same(*(sabba.optimize(problem(), **QUICK | {"rtol": 0.3}, workers=n) for n in (2, None)))


def test_a_run_file_refuses_other_streams(tmp_path):
    options = QUICK | {"rtol": 0.3, "path": tmp_path / "run.db"}
    sabba.optimize(problem(common=False), **options)
    with pytest.raises(RunFileError, match="common False, not True"):
        sabba.optimize(problem(), **options)


@pytest.mark.parametrize(("skipped", "said"), [(0, "should help"), (100, "unlikely to help")])
def test_check_says_whether_common_numbers_would_help(skipped, said, tmp_path):
    (study := tmp_path / f"study{skipped}.py").write_text(
        "import sabba\n"
        f"simulate = lambda x, rng: x[0] + rng.normal(size=1 + int({skipped} * x[0]))[-1]\n"
        "problem = sabba.Problem(sabba.MonteCarlo(simulate, vectorized=False), [(0, 1)], 1)\n"
    )
    outcome = CliRunner().invoke(main, ["check", str(study)])
    assert outcome.exit_code == 0 and said in outcome.stdout
