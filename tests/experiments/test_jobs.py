"""Runs are saved as they end."""

import pytest

from experiments.runner.jobs import run_jobs, saved_jobs


def test_a_job_that_raises_loses_none_of_the_others(tmp_path):
    jobs, path = [{"n": 1}, {"n": 0}, {"n": 4}], tmp_path / "runs.jsonl"
    with pytest.raises(ZeroDivisionError):
        run_jobs(lambda n: {"inverse": 1 / n}, jobs, path)
    assert saved_jobs(jobs, path).inverse.tolist() == [1, 0.25]
