"""What `robbo` and `brs` share: failures, Ctrl-C and the run file."""

import signal
from functools import cache, partial

import numpy as np
import pytest

import sabba
from sabba import Problem
from sabba.exact.descent import Descent
from sabba.storage.run_file import RunFileError

METHODS = {2: partial(sabba.robbo, rtol=0.04), 3: partial(sabba.brs, points=20, starts=2)}
both = pytest.mark.parametrize("m", METHODS, ids=["robbo", "brs"])


class Distances:
    """From `m` unit vectors, so that the Pareto designs sum to 1. It counts its calls."""

    def __init__(self, m, trouble=lambda x, call: None):
        self.m, self.trouble, self.calls = m, trouble, 0
        self.problem = Problem(self, [(-1, 2)] * m, m)

    def __call__(self, x):
        self.calls += 1
        return self.trouble(x, self.calls) or ((x - np.eye(self.m)) ** 2).sum(axis=1)


def solve(m, trouble=lambda x, call: None, **options):
    return METHODS[m](Distances(m, trouble).problem, **{"seed": 0} | options)


@cache
def untroubled(m):
    return solve(m)


def assert_optimal(result):
    np.testing.assert_allclose(result.x.sum(axis=-1), 1, atol=2e-3)


def break_rays(monkeypatch, broken):
    """Make each descent fail where `broken(ray)`, on rays that move in every objective."""
    descend = Descent.descend

    def failing(self, *arguments):
        return None if self.ray.direction.all() and broken(self.ray) else descend(self, *arguments)

    monkeypatch.setattr(Descent, "descend", failing)


@both
def test_a_failed_solve_is_tried_again(m, monkeypatch):
    expected, tried = untroubled(m), []

    def at_first(ray):
        tried.append(ray)
        return tried.count(ray) <= 2

    break_rays(monkeypatch, at_first)
    result = solve(m)
    assert (result.status, len(result.x)) == ("converged", len(expected.x))
    assert not result.diagnostics.failures
    assert_optimal(result)


@both
def test_rays_that_always_fail_are_reported_and_give_no_rows(m, monkeypatch):
    break_rays(monkeypatch, lambda ray: True)
    result = solve(m)
    assert result.status == "failed"
    assert "ray(s) could not be solved" in result.message
    assert "could not be solved from any start" in result.diagnostics.failures[0].reason
    assert_optimal(result)


def test_robbo_goes_around_one_ray_that_always_fails(monkeypatch):
    origins = []

    def the_first(ray):
        origins.append(ray.origin)
        return abs((ray.origin - origins[0]) @ [1, -1]) < 1e-6

    break_rays(monkeypatch, the_first)
    result = solve(2)
    assert result.status == "converged"
    assert "1 ray(s) could not be solved" in result.message
    assert (np.abs(result.front.pessimistic - result.front.estimate) <= result.tolerance).all()


@pytest.mark.parametrize(("m", "fault"), [(2, lambda: 1 / 0), (3, lambda: [np.nan] * 3)])
def test_a_region_where_the_function_fails_is_avoided(m, fault):
    result = solve(m, lambda x, call: fault() if x[0] > 0.8 else None)
    assert result.status == "converged"
    assert "evaluation(s) failed" in result.message
    assert result.x[:, 0].max() == pytest.approx(0.8, abs=1e-3)
    assert all(failure.x[0] > 0.8 for failure in result.diagnostics.failures)


@both
def test_a_function_that_always_fails_shows_its_traceback(m):
    result = solve(m, lambda x, call: x.typo)
    assert (result.status, len(result.x)) == ("failed", 0)
    assert "AttributeError" in result.message
    assert "x.typo" in result.diagnostics.failures[0].detail


@both
def test_no_feasible_design(m):
    problem = Problem(lambda x: x, [(0, 1)] * (m + 1), m, limits={"load": (2, None)})
    result = METHODS[m](problem, seed=0)
    assert (result.status, len(result.x)) == ("infeasible", 0)
    assert "least violating" in result.message


@pytest.mark.parametrize(("m", "share"), [(2, 0.1), (2, 0.9), (3, 0.9)])
def test_an_interrupted_run_goes_on_to_the_same_result(m, share, tmp_path):
    whole, path = untroubled(m), tmp_path / "run.db"

    def interrupt(x, call):
        if call > share * whole.cost:
            raise KeyboardInterrupt

    stopped = solve(m, interrupt, path=path)
    assert stopped.status == sabba.load(path).status == "interrupted"
    assert str(path) in stopped.message
    assert len(stopped.x) >= m or share < 0.5
    assert_optimal(stopped)
    function = Distances(m)
    resumed = METHODS[m](function.problem, path=path)
    np.testing.assert_array_equal(resumed.x, whole.x)
    # A few calls more, for designs that the first process still had in its cache.
    assert resumed.cost == pytest.approx(whole.cost, rel=0.01)
    # Only the ray that was cut short is paid for twice.
    assert function.calls < (1 - share + 0.1) * whole.cost


@both
def test_sigterm_gives_the_designs_so_far(m):
    def terminate(x, call):
        if call > 0.8 * whole.cost:
            signal.raise_signal(signal.SIGTERM)

    whole, handler = untroubled(m), signal.getsignal(signal.SIGTERM)
    stopped = solve(m, terminate)
    assert stopped.status == "interrupted" and "SIGTERM" in stopped.message
    assert m <= len(stopped.x) < len(whole.x)
    assert signal.getsignal(signal.SIGTERM) is handler


@both
def test_a_finished_run_is_read_realized_and_not_solved_again(m, tmp_path):
    path, function = tmp_path / "run.db", Distances(m)
    result, stored = solve(m, path=path), sabba.load(path)
    assert (stored.status, stored.message) == ("converged", result.message)
    np.testing.assert_array_equal(stored.front.estimate, result.front.estimate)
    np.testing.assert_array_equal(METHODS[m](function.problem, path=path).x, result.x)
    assert function.calls == 1
    point = stored.front.estimate[10:12].mean(axis=0)
    with pytest.raises(ValueError, match=r"sabba\.load\(path, problem\)"):
        stored.realize(point)
    design = sabba.load(path, function.problem).realize(point)
    np.testing.assert_array_equal(design.x, result.realize(point).x)
    assert np.ptp((design.values - point) / result.tolerance) < 1e-3
    assert_optimal(design)


def test_a_run_file_serves_a_finer_tolerance(tmp_path):
    path, function = tmp_path / "run.db", Distances(2)
    solve(2, path=path)
    finer, afresh = sabba.robbo(function.problem, rtol=0.02, path=path), solve(2, rtol=0.02)
    np.testing.assert_allclose(finer.x, afresh.x, atol=1e-4)
    assert function.calls < afresh.cost


def test_the_file_of_another_run_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "run.db"
    solve(2, path=path)
    before = path.read_bytes()
    with pytest.raises(RunFileError, match="holds a run with seed=0"):
        solve(2, path=path, seed=1)
    with pytest.raises(RunFileError, match="no longer gives the stored values"):
        solve(2, lambda x, call: (x[0], x[1]), path=path)
    with pytest.raises(RunFileError, match="a run of robbo, not of brs"):
        solve(3, path=path)
    assert path.read_bytes() == before
