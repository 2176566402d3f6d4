import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from threadpoolctl import ThreadpoolController

import sabba
from fidelity.provider import OutputError
from tests.sabba.support import QUICK, SEARCH, Own, assert_same, base, drive, problem_of, sampled

PROBLEM = problem_of(sampled())


def test_ask_gives_each_request_once_and_waits_for_the_last_answer():
    study = sabba.Study(PROBLEM, **QUICK)
    *others, last = study.ask()
    for request in others:
        assert study.ask() == []
        study.tell(request, PROBLEM.provider.evaluate(request))
    assert study.ask() == [] and not study.done
    assert study.result().status == "running" and study.result().cost == 7 * 32
    study.tell(last, PROBLEM.provider.evaluate(last))
    assert_same(drive(study), sabba.optimize(PROBLEM, **QUICK))
    assert study.ask() == []


def test_a_refused_answer_changes_nothing():
    study = sabba.Study(PROBLEM, **QUICK)
    first, *others = study.ask()
    estimate = PROBLEM.provider.evaluate(first)
    with pytest.raises(TypeError, match=r"request must be one that ask\(\) gave"):
        study.tell(first.x, estimate)
    with pytest.raises(OutputError, match=r"expected a sabba\.Estimate"):
        study.tell(first, estimate.value)
    for stranger in (replace(first, design=99), replace(first, level=1)):
        with pytest.raises(ValueError, match="not awaited"):
            study.tell(stranger, estimate)
    study.tell(first, estimate)
    with pytest.raises(ValueError, match="answered already"):
        study.tell(first, estimate)
    with pytest.raises(RuntimeError, match="unanswered"):
        study.evaluate([0.5, 0.5])
    for request in others:
        study.tell(request, PROBLEM.provider.evaluate(request))
    assert_same(drive(study), sabba.optimize(PROBLEM, **QUICK))


def test_a_failure_is_asked_for_again_on_the_same_stream_and_then_on_a_new_one():
    study, draws = sabba.Study(PROBLEM, **QUICK), []
    drive(study, 8)
    request = study.ask()[0]
    for attempt in range(3):
        assert (request.design, request.attempt) == (8, attempt)
        draws.append(request.rng.random())
        study.tell(request, sabba.Failure("no licence"))
        request, *_ = study.ask() or [None]
    assert request is None and draws[0] == draws[1] != draws[2]


def test_an_ended_study_takes_nothing_more():
    study = sabba.Study(PROBLEM, **QUICK)
    request = study.ask()[0]
    for status in ("converged", "finished"):
        with pytest.raises(ValueError, match="such as 'interrupted'"):
            study.stop(status, "")
    study.stop("interrupted", "Time for lunch.")
    assert study.done and study.ask() == [] and study.result().message.startswith("Time for lunch.")
    for action in (
        lambda: study.tell(request, PROBLEM.provider.evaluate(request)),
        lambda: study.evaluate([0.5, 0.5]),
        lambda: study.add([0.5, 0.5], [1, 1], 0),
    ):
        with pytest.raises(RuntimeError, match="has ended: Time for lunch"):
            action()


def test_asking_for_the_result_changes_nothing():
    study = sabba.Study(PROBLEM, **SEARCH)
    assert study.result().x.shape == (0, 2)
    while not study.done:
        for request in study.ask():
            study.tell(request, PROBLEM.provider.evaluate(request))
            if request.design % 4 == 0:
                study.result()
    assert_same(study.result(), sabba.optimize(PROBLEM, **SEARCH))


def test_evaluate_gives_centres_in_the_users_signs_and_pays_once():
    def f(x):
        return 1 / 0 if x[0] > 0.8 else base(x) * [1, -1]

    objectives, constraint = {"f1": "min", "f2": "max"}, LinearConstraint([0, 1], ub=0.5)
    problem = sabba.Problem(sampled(f), [(0, 1)] * 2, objectives, constraints=constraint)
    study = sabba.Study(problem, atol=0.02, strategy="recursive", seed=0)
    assert study.evaluate([0.9, 0]).tolist() == study.evaluate([0, 1]).tolist() == [np.inf, -np.inf]
    x = [[0.25, 0], [0.64, 0], [0.25, 0]]
    np.testing.assert_allclose(study.evaluate(x), [f(np.array(row)) for row in x], atol=0.02)
    cost = study.result().cost
    study.evaluate(x)
    assert study.result().cost == cost and study.result().x.tolist() == x[:2]


def test_evaluate_goes_on_after_ctrl_c():
    presses = [KeyboardInterrupt]

    def f(x):
        if x[0] > 0.5 and presses:
            raise presses.pop()
        return base(x)

    study, x = sabba.Study(problem_of(f), strategy="recursive"), [[0, 0], [1, 0]]
    with pytest.raises(KeyboardInterrupt):
        study.evaluate(x)
    assert study.evaluate(x).tolist() == [[0, 1], [1, 0]] and study.result().cost == 2


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (([0.5], [1, 1], 0), "give 2 values a design, in the order x0, x1"),
        (([0.5, 2], [1, 1], 0), "sets 'x1' to 2, outside its bounds"),
        (([0.9, 0.9], [1, 1], 0), "breaks the problem's constraints"),
        (([0, 0], [1, 1, 1], 0), "value must hold 2 outputs"),
        (([[0, 0]] * 3, np.ones((2, 3)), 0), "2 outputs for each of the 3 design"),
        (([[0, 0], [0, 1]], [[1, 1], [1, np.nan]], 0), "'f2' is nan"),
        (([0, 0], [1, 1], -1), "error to be at least 0"),
    ],
)
def test_wrong_earlier_data_are_refused_whole(arguments, said):
    study = sabba.Study(problem_of(base, constraints=LinearConstraint([1, 1], ub=1)))
    with pytest.raises(ValueError, match=said):
        study.add(*arguments)
    assert len(study.result().designs.x) == 0


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_budget_holds_for_a_provider_that_gives_no_forecast(unit):
    def evaluate(request):
        return sabba.Estimate(base(request.x), 0.0, cost=unit)

    result = sabba.optimize(problem_of(Own(evaluate)), budget=5.5 * unit, **QUICK)
    assert result.status == "budget" and result.cost == pytest.approx(5 * unit)


def test_a_few_designs_that_all_fail_end_with_the_reason():
    result = sabba.optimize(problem_of(lambda x: np.nan), **QUICK | {"designs": 3})
    assert result.status == "failed" and "all 3 designs tried: output 'f1' is nan" in result.message


def test_the_tallies_count_how_the_boxes_fared():
    def evaluate(request):
        """The first box of f2 misses where x0 > 0.5, but still touches the second."""
        off = 0.5 * (request.level == 0) * (request.x[0] > 0.5)
        return sabba.Estimate(base(request.x) + np.array([0, off]), [0.4, 0.2, 0.05][request.level])

    options = QUICK | {"strategy": "nested", "rtol": None, "atol": 0.1}
    result = sabba.optimize(problem_of(Own(evaluate)), **options)
    tallies, missed = result.diagnostics.provider, (result.designs.x[:, 0] > 0.5).sum()
    assert [(t.tested, t.held) for t in tallies.values()] == [(48, 48), (48, 48 - missed)]
    assert missed and "contradicted" not in result.message


def test_boxes_that_contradict_each_other_warn_once_and_stay_in_the_message():
    def evaluate(request):
        return sabba.Estimate(
            base(request.x) + np.array([0, request.level]), 0.2**request.level / 4
        )

    options = QUICK | {"strategy": "nested", "rtol": None, "atol": 0.1}
    with pytest.warns(RuntimeWarning, match="'f2' contradicted") as caught:
        result = sabba.optimize(problem_of(Own(evaluate)), **options)
    assert len(caught) == 1 and "'f2' contradicted each other 24 time(s)" in result.message


def test_planning_keeps_to_one_blas_thread_and_the_simulator_keeps_its_own():
    blas, seen = ThreadpoolController().select(user_api="blas"), {}

    def note(who):
        seen.setdefault(who, set()).update(library["num_threads"] for library in blas.info())

    class Optimizer:
        def ask(self):
            note("planning")
            return [[len(seen) / 3, 0]]

        def tell(self, x, values):
            pass

    if not blas.info():
        pytest.skip("threadpoolctl cannot control this BLAS")
    problem = problem_of(lambda x: note("simulator") or base(x))
    with blas.limit(limits=2):
        result = sabba.optimize(problem, **QUICK | {"optimizer": Optimizer(), "designs": 2})
        result.knee()
        note("afterwards")
    assert seen == {"planning": {1}, "simulator": {2}, "afterwards": {2}}


def test_heavy_libraries_are_imported_only_when_needed(tmp_path):
    script = f"""
import sys, sabba
problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], 2)
sabba.optimize(problem, path={str(tmp_path / "run.db")!r}, **{QUICK})
sabba.load({str(tmp_path / "run.db")!r})
print(*{{"torch", "gpytorch", "sklearn", "matplotlib", "pandas", "distributed"}} & set(sys.modules))
"""
    root = Path(sabba.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", script], cwd=root).split() == []


@pytest.mark.parametrize(("reasons", "tries"), [("aaa", 2), ("abb", 3)])
def test_a_failure_that_repeats_where_nothing_is_sampled_is_tried_twice(reasons, tries, tmp_path):
    problem, options = problem_of(base), QUICK | {"path": tmp_path / "run.db"}
    with sabba.Study(problem, **options) as study:
        drive(study, 8)
    told = 0
    while told <= 3:
        # Each try has a study of its own, as the count must survive a restart.
        with sabba.Study(problem, **options) as study:
            if not (asked := [request for request in study.ask() if request.design == 8]):
                break
            study.tell(asked[0], sabba.Failure(reasons[told]))
            told += 1
    assert told == tries
