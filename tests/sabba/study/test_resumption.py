"""Runs that go on from their files."""

import numpy as np
import pytest

import sabba
from fidelity.dominance import pareto_mask
from fidelity.provider import SimulationError
from sabba.execution.calls import timed_out
from sabba.storage.run_file import RunFile
from tests.sabba.support import (
    QUICK,
    SEARCH,
    Own,
    assert_covers,
    assert_same,
    base,
    drive,
    problem_of,
    sampled,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


class Counted:
    """A provider that notes the design, level and cost of each call."""

    def __init__(self, inner):
        self.inner, self.forecast, self.calls = inner, inner.forecast, []

    def evaluate(self, request):
        estimate = self.inner.evaluate(request)
        self.calls.append((request.design, request.level, estimate.cost))
        return estimate

    def assert_paid_once(self, result):
        assert len({call[:2] for call in self.calls}) == len(self.calls)
        assert sum(call[2] for call in self.calls) == result.cost


def holed(x):
    return np.r_[base(x), x[0] + x[1]] * (np.nan if x[1] > 0.7 else 1)


def nsga2():
    from pymoo.algorithms.moo.nsga2 import NSGA2

    return NSGA2(pop_size=8)


@pytest.mark.parametrize(
    ("options", "every"),
    [
        (lambda: SEARCH, 7),
        (lambda: SEARCH | {"strategy": sabba.Strategy("nested", first_designs=16)}, 11),
        (lambda: SEARCH | {"verify": False}, 13),
        (lambda: QUICK, 3),
        (lambda: QUICK | {"strategy": "sabba", "designs": 60}, 11),
        (lambda: QUICK | {"optimizer": nsga2()}, 5),
    ],
    ids=["default", "nested", "unverified", "random", "random with a surrogate", "pymoo"],
)
def test_a_run_broken_off_again_and_again_ends_as_an_unbroken_one(options, every, path):
    problem = problem_of(sampled(holed), limits={"load": (None, 0.8)})
    unbroken, done, starts = sabba.optimize(problem, **options()), False, 0
    while not done:
        with sabba.Study(problem, path=path, **options()) as study:
            resumed, done, starts = drive(study, every), study.done, starts + 1
    assert starts > 3 and unbroken.diagnostics.failures
    for result in (resumed, sabba.load(path)):
        assert_same(result, unbroken)
        assert (result.message, result.history) == (unbroken.message, unbroken.history)
        assert result.diagnostics.provider == unbroken.diagnostics.provider
        assert result.diagnostics.surrogate == unbroken.diagnostics.surrogate


def test_a_larger_budget_and_then_a_tighter_tolerance_reuse_everything(path):
    problem = problem_of(counted := Counted(sampled()))
    costs = []
    for more, status in [
        ({"budget": 150}, "budget"),
        ({"budget": 400}, "budget"),
        ({}, "converged"),
        ({}, "converged"),
        ({"rtol": 0.05}, "converged"),
    ]:
        result = sabba.optimize(problem, path=path, **SEARCH | more)
        assert result.status == status and result.cost <= more.get("budget", np.inf)
        counted.assert_paid_once(result)
        costs.append(result.cost)
    assert costs[0] < costs[1] < costs[2] == costs[3] < costs[4]
    assert_covers(result)
    assert (result.tolerance < 0.065).all()


def test_more_designs_a_tighter_tolerance_and_another_optimizer_reuse_everything(path):
    problem = problem_of(counted := Counted(sampled()))
    first = sabba.optimize(problem, path=path, **QUICK)
    more = sabba.optimize(problem, path=path, **QUICK | {"designs": 40, "rtol": 0.05})
    np.testing.assert_array_equal(more.designs.x[:24], first.designs.x)
    assert len(more.designs.x) == 40 and (more.errors <= more.tolerance).all()
    assert_covers(searched := sabba.optimize(problem, path=path, **SEARCH))
    counted.assert_paid_once(searched)


def test_a_smaller_budget_is_kept_though_a_round_was_open(path):
    problem = problem_of(sampled())
    with sabba.Study(problem, path=path, **SEARCH) as study:
        spent = drive(study, 12).cost
    result = sabba.optimize(problem, path=path, budget=spent + 10, **SEARCH)
    assert result.status == "budget" and spent <= result.cost <= spent + 10


def test_the_seed_and_the_batch_are_the_files_unless_given(path):
    problem, options = problem_of(sampled()), QUICK | {"seed": None}
    with sabba.Study(problem, path=path, batch=3, **options) as study:
        seed = drive(study, 5).settings["seed"]
    resumed = sabba.optimize(problem, path=path, **options)
    assert_same(resumed, sabba.optimize(problem, batch=3, **QUICK | {"seed": seed}))


def test_data_added_again_by_the_same_script_count_once(path):
    for _ in range(2):
        with sabba.Study(problem_of(base), path=path, **QUICK) as study:
            study.add([[0.25, 0], [0.5, 0]], [[0.25, 0.5], [0.5, 0.3]], 0.01)
    assert sabba.load(path).x.tolist() == [[0.25, 0], [0.5, 0]]


class Opaque:
    def __init__(self, level):
        self.level = level


def solver(pack, unpack):
    """Each level halves the error, and must be given the state that the one before it left."""

    def evaluate(request):
        assert request.level == (0 if request.state is None else unpack(request.state) + 1)
        error = 0.5**request.level
        return sabba.Estimate(base(request.x) + error / 2, error, state=pack(request.level))

    return problem_of(Own(evaluate))


@pytest.mark.parametrize(
    ("pack", "unpack", "kept", "options"),
    [
        (lambda n: {"u": (np.full((2, 2), n), b"mesh")}, lambda s: s["u"][0][1, 1], True, QUICK),
        (Opaque, lambda s: s.level, False, QUICK),
        (Opaque, lambda s: s.level, False, SEARCH),
        (lambda n: Opaque(n) if n else n, lambda s: getattr(s, "level", s), False, QUICK),
    ],
    ids=["plain data", "an object", "an object, in the search", "an object after level 0"],
)
def test_a_solver_state_is_kept_or_its_design_starts_again(pack, unpack, kept, options, path):
    problem = solver(pack, unpack)
    unbroken = sabba.optimize(problem, **options)
    for count in (int(0.6 * unbroken.cost) + 1, 1, 2, 3, None):
        with sabba.Study(problem, path=path, **options) as study:
            result = drive(study, count)
    assert result.status == unbroken.status and not result.diagnostics.failures
    assert (result.errors <= result.tolerance).all()
    assert any("started again from level 0" in n for n in result.diagnostics.notices) != kept
    if kept:
        assert_same(result, unbroken)


def test_a_mended_typo_goes_on_with_no_design_blamed(path):
    broken = sabba.optimize(problem_of(lambda x: x[2]), path=path, **SEARCH)
    assert broken.status == "failed"
    for _ in range(2):
        mended = sabba.optimize(problem_of(base), path=path, **SEARCH)
        assert_covers(mended)
        assert not mended.diagnostics.failures


@pytest.mark.parametrize("share", [0.2, 0.6, 0.95])
def test_a_simulator_that_breaks_down_is_not_taken_for_a_region_to_avoid(share, path):
    counted, most = Counted(sampled()), np.inf

    def licensed(request):
        if len(counted.calls) >= most:
            raise RuntimeError("the licence has expired")
        return counted.evaluate(request)

    problem = problem_of(Own(licensed))
    sabba.optimize(problem, **SEARCH)
    most, counted.calls = int(share * len(counted.calls)), []
    stopped = sabba.optimize(problem, path=path, **SEARCH)
    assert stopped.status == "failed"
    assert "stopped working" in stopped.message and "licence has expired" in stopped.message
    most = np.inf
    assert_covers(resumed := sabba.optimize(problem, path=path, **SEARCH))
    assert "failed" not in resumed.designs.fate
    counted.assert_paid_once(resumed)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.98])
def test_an_outage_loses_no_design_of_an_outside_optimizer(share, path):
    counted, most = Counted(sampled()), np.inf

    def licensed(request):
        if len(counted.calls) >= most:
            raise RuntimeError("the licence has expired")
        return counted.evaluate(request)

    problem, options = problem_of(Own(licensed)), QUICK | {"designs": 60}
    unbroken = sabba.optimize(problem, **options)
    most, counted.calls = int(share * len(counted.calls)), []
    stopped = sabba.optimize(problem, path=path, **options)
    assert stopped.status == "failed" and "stopped working" in stopped.message
    most = np.inf
    resumed = sabba.optimize(problem, path=path, **options)
    assert resumed.status == "exhausted" and "failed" not in resumed.designs.fate
    np.testing.assert_array_equal(resumed.designs.x, unbroken.designs.x)
    optimal = resumed.designs.x[pareto_mask(base(resumed.designs.x.T).T)]
    assert {tuple(x) for x in optimal} <= {tuple(x) for x in resumed.x}


@pytest.mark.parametrize("optimizer", [{}, {"optimizer": "random"}])
def test_checking_the_simulator_repeats_no_refinement(optimizer):
    levels = []

    def solver(request):
        if (x := request.x[0]) > 0.5:
            raise RuntimeError("no mesh")
        levels.append((x, request.level))
        return sabba.Estimate([x, 1 - x], [0.5**request.level] * 2, cost=1, state=request.level)

    problem = sabba.Problem(Own(solver), [(0, 1)], 2)
    study = sabba.Study(problem, strategy="recursive", atol=0.02, seed=0, **optimizer)
    study.evaluate(np.linspace(0, 0.5, 6)[:, None])
    before, paid = study.result(), len(levels)
    study.evaluate(np.linspace(0.6, 0.9, 10)[:, None])
    after = study.result()
    assert levels[paid:] == [(0.0, 0)]
    assert after.cost == after.designs.cost.sum() == before.cost + 1
    np.testing.assert_array_equal(after.errors, before.errors)


@pytest.mark.parametrize(
    "change",
    [
        lambda c: c["loop"].update(unheard_of=1),
        lambda c: c["loop"]["search"].pop("elites"),
        lambda c: c["loop"].update(scale={"unheard_of": 1}, goals=[[1]]),
        lambda c: c.update(given={}),
        lambda c: c.update(
            version="0.0", loop=c["loop"] | {"surrogate": ["GaussianProcess", "another layout"]}
        ),
    ],
    ids=["one field more", "one fewer", "other layouts", "none", "another version"],
)
def test_a_plan_that_no_longer_fits_is_made_afresh(change, path):
    problem = problem_of(counted := Counted(sampled()))
    with sabba.Study(problem, path=path, **SEARCH) as study:
        drive(study, 45)
    with RunFile(path, kind="optimize", identity={}) as file:
        change(checkpoint := file.get("checkpoint"))
        file.put(checkpoint=checkpoint)
    assert_covers(result := sabba.optimize(problem, path=path, **SEARCH))
    assert any("planned afresh" in notice for notice in result.diagnostics.notices)
    counted.assert_paid_once(result)


@pytest.mark.parametrize(("slow", "options"), [("a region", SEARCH), ("a level", QUICK)])
def test_a_longer_timeout_takes_up_the_designs_that_timed_out(slow, options, path):
    counted, limit = Counted(sampled()), 1

    def evaluate(request):
        if request.x[1] > 0.9:
            raise RuntimeError("the mesh is tangled")
        if limit < 5 and (request.x[0] > 0.5 if slow == "a region" else request.level > 0):
            raise SimulationError(timed_out(limit))
        return counted.evaluate(request)

    def run():
        with sabba.Study(problem, path=path, timeout=limit, **options) as study:
            return drive(study)

    problem = problem_of(Own(evaluate))
    short = run()
    assert len(run().diagnostics.failures) == len(short.diagnostics.failures) > 0
    limit = 10
    longer = run()
    np.testing.assert_array_equal(longer.designs.fate == "failed", longer.designs.x[:, 1] > 0.9)
    assert longer.x[:, 0].max() > 0.7 and (longer.errors <= longer.tolerance).all()
    if options is SEARCH:
        assert_covers(longer)
        counted.assert_paid_once(longer)
    # Given designs repeat only a first level, to see whether the simulator still works.
    refined = [call[:2] for call in counted.calls if call[1]]
    assert len(set(refined)) == len(refined)
    assert sum(call[2] for call in counted.calls) == longer.cost
