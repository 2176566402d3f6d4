import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import sabba
from sabba.benchmarks import BNH, TRIANGLE

STRATEGIES = ("nested", "recursive", "nested-surrogate", "sabba")
NOISY = sabba.Problem(sabba.SimulatedNoise(BNH.function, [136, 46]), BNH.bounds, 2)


def paper(name="sabba", s1=0.03, s2=0.03, **more):
    more = {"scale": "range", "surrogate": "simulated"} | more
    return sabba.Strategy(name, surrogate_threshold=s1, refine_threshold=s2, **more)


def random_run(problem, strategy, designs, **options):
    options = {"seed": 0} | options
    return sabba.optimize(
        problem, optimizer="random", strategy=strategy, designs=designs, **options
    )


def held(result, function):
    designs = result.designs
    return (np.abs(designs.values - function(designs.x)) <= designs.errors).all(axis=1)


def test_the_four_strategies_see_the_same_designs_and_each_switch_saves():
    results = {name: random_run(NOISY, paper(name), 200) for name in STRATEGIES}
    cost = {name: result.cost for name, result in results.items()}
    assert cost["sabba"] < cost["recursive"] < cost["nested"]
    assert cost["sabba"] < cost["nested-surrogate"] < cost["nested"]
    for name, result in results.items():
        designs, s2 = result.designs, 0.03 * np.ptp(result.designs.values, axis=0)
        assert result.status == "exhausted" and "only of the 200 designs" in result.message
        assert np.array_equal(designs.x, results["nested"].designs.x)
        assert held(result, BNH.function).all() and result.cost == designs.cost.sum()
        assert (result.errors <= np.where(result.measured[:, None], s2, 2 * s2)).all()
        assert (designs.errors[designs.measured] <= s2).all() == name.startswith("nested")
        assert designs.measured.all() == (name in ("nested", "recursive"))
        assert not designs.cost[~designs.measured].any()


def test_nested_costs_the_levels_that_the_refinement_factor_calls_for():
    result = random_run(NOISY, "nested", 50, atol=[1.36, 0.46])
    # A first half-width is 20 to 50 times this tolerance, and each level divides it by 1.5.
    assert set(result.designs.cost) <= {9, 10, 11}
    assert (result.designs.errors * 1.5 > result.tolerance).any(axis=1).all()


def test_old_boxes_follow_a_threshold_that_tightens():
    problem = sabba.Problem(sabba.SimulatedNoise(TRIANGLE.function, [11, 10]), TRIANGLE.bounds, 2)
    study = sabba.Study(problem, strategy=sabba.Strategy(surrogate="simulated"), rtol=0.1, seed=0)
    rng = np.random.default_rng(0)
    for width in (10, 10, 2, 2, 2):
        study.evaluate(rng.uniform(0, width, (60, 2)))
        result = study.result()
        allowed = np.where(result.measured[:, None], 1, 2) * result.tolerance
        assert (result.errors <= allowed).all()
    assert not result.measured.all()


def test_a_design_dropped_on_a_wrong_box_comes_back():
    class Flatters:
        def evaluate(self, request):
            x, error = request.x[0], 0.5**request.level
            return sabba.Estimate([x, x] if x == 5 or request.level > 1 else [0, 0], error)

    problem = sabba.Problem(Flatters(), [sabba.Integer(5, 6)], 2)
    study = sabba.Study(problem, optimizer="random", strategy="recursive", atol=0.01, seed=0)
    fronts = []
    with pytest.warns(RuntimeWarning, match="contradicted"):
        while not study.done:
            for request in study.ask():
                study.tell(request, problem.provider.evaluate(request))
            fronts.append(study.result().x.ravel().tolist())
    assert [6] in fronts and fronts[-1] == [5]
    assert (study.result().errors <= 0.01).all()


@pytest.mark.parametrize("name", STRATEGIES)
def test_limits_are_decided_down_to_their_margin(name):
    def f(x):
        return np.stack([x[..., 0], 1 - x[..., 0] + x[..., 1], x.sum(axis=-1)], axis=-1)

    noisy, limits = sabba.SimulatedNoise(f, [1, 2, 2]), {"sum": (0.6, None)}
    problem = sabba.Problem(noisy, [(0, 1)] * 2, 2, limits=limits)
    result = random_run(problem, paper(name), 150, margins={"sum": 0.05})
    truth, fate = f(result.designs.x), result.designs.fate
    assert (fate == "infeasible").any() and (truth[fate == "infeasible", 2] < 0.6).all()
    feasible = truth[truth[:, 2] >= 0.6, :2]
    best = [not (feasible < point).all(axis=1).any() for point in feasible]
    assert (fate[truth[:, 2] >= 0.6][best] == "reported").all()
    total = result.limited["sum"]
    undecided = total.values - total.errors < 0.6
    assert (total.errors[undecided] <= 0.025).all()
    assert undecided.any() == any("too near a limit" in n for n in result.diagnostics.notices)


def test_a_limit_that_nothing_meets_is_named():
    noisy = sabba.SimulatedNoise(lambda x: (x[0], -x[0], x[0] + 3), [1, 1, 1])
    problem = sabba.Problem(noisy, [(0, 1)], 2, limits={"heat": (None, 1)})
    result = random_run(problem, "recursive", 20)
    assert result.status == "infeasible" and "heat=" in result.message and result.cost == 20


def test_an_error_that_stops_shrinking_stalls_the_run():
    class Floor:
        def evaluate(self, request):
            return sabba.Estimate([request.x[0], -request.x[0]], [0.5**request.level, 0.3])

    result = random_run(sabba.Problem(Floor(), [(0, 1)], 2), "recursive", 10, atol=0.01)
    assert result.status == "stalled" and "'f2'" in result.message


def test_a_solver_without_a_first_bound_is_refined_until_it_has_one():
    def step(x, state):
        state = 0.5 * (1.0 if state is None else state)
        return sabba.Iterate(np.array([x[0], 1 - x[0] + x[1]]) + state, state)

    result = random_run(sabba.Problem(sabba.Iterative(step), [(0, 1)] * 2, 2), "recursive", 30)
    assert result.status == "exhausted" and (result.errors <= result.tolerance).all()
    assert (np.abs(result.values[:, 0] - result.x[:, 0]) <= result.errors[:, 0]).all()


def test_a_budget_is_kept_and_ends_a_run_that_the_surrogate_would_never_end():
    result = random_run(NOISY, paper("recursive"), None, budget=300)
    assert result.status == "budget" and result.cost == 300
    result = random_run(NOISY, paper(s1=0.5), None, budget=1e9)
    assert result.status == "exhausted" and "answers every design" in result.message


@pytest.mark.parametrize("name", ["nested-surrogate", "sabba"])
def test_the_gaussian_process_saves_replications_and_its_boxes_hold(name):
    problem, plain = BNH.noisy(), {"sabba": "recursive", "nested-surrogate": "nested"}[name]
    result, without = (random_run(problem, s, 160, rtol=0.04) for s in (name, plain))
    answered = ~result.designs.measured
    assert answered.sum() > 40 and result.cost < 0.75 * without.cost
    assert held(result, BNH.function)[answered].mean() > 0.95
    assert (result.errors <= result.tolerance).all()
    assert result.diagnostics.surrogate["f1"].tested >= 20


class Knows:
    """A user's surrogate that is sure of itself everywhere, and wrong by `lie` where x0 > 0.5."""

    def __init__(self, lie):
        self.lie = lie

    def fit(self, data):
        pass

    def predict(self, u):
        return sabba.Box(line(u) + self.lie * (u[:, :1] > 0.5), 0.01)


def line(x):
    return np.stack([x[..., 0], 1 - x[..., 0]], axis=-1)


@pytest.mark.parametrize("audit", [0, 0.3, 1])
def test_the_audit_simulates_its_share_of_the_answers(audit):
    strategy = sabba.Strategy(surrogate=Knows(0), audit=audit)
    result = random_run(sabba.Problem(line, [(0, 1)], 2), strategy, 330, atol=0.02)
    assert result.designs.measured[:30].all()
    assert result.designs.measured[30:].mean() == pytest.approx(audit, abs=0.08 * (0 < audit < 1))


def test_answers_are_taken_back_once_an_audit_finds_them_wrong():
    class LeftThenAll:
        def __init__(self):
            self.rng, self.steps = np.random.default_rng(0), 0

        def ask(self):
            self.steps += 1
            return self.rng.uniform(0, 0.5 if self.steps <= 4 else 1, (10, 1))

        def tell(self, x, values):
            pass

    def run(audit):
        strategy = sabba.Strategy(surrogate=Knows(0.3), audit=audit)
        options = {"optimizer": LeftThenAll(), "designs": 300, "atol": 0.02, "seed": 0}
        return sabba.optimize(sabba.Problem(line, [(0, 1)], 2), strategy=strategy, **options)

    assert not held(run(0), line).all()
    audited = run(0.2)
    assert held(audited, line).all() and len(audited.x) == 300


def test_evaluate_returns_centres_in_the_users_signs_and_pays_once():
    def f(x):
        if x[1] == 1:
            raise RuntimeError("no mesh")
        return x[0], x[0] - x[1]

    problem = sabba.Problem(
        sabba.SimulatedNoise(f, [1, 2]),
        [(0, 1)] * 2,
        {"cost": "min", "gain": "max"},
        constraints=LinearConstraint([[1, 0]], ub=0.9),
    )
    study = sabba.Study(problem, strategy="recursive", atol=0.01, seed=0)
    centers = study.evaluate([[0.2, 0], [0.7, 0], [0.2, 0], [0.95, 0], [0.1, 1]])
    np.testing.assert_allclose(centers[:3], [[0.2, 0.2], [0.7, 0.7], [0.2, 0.2]], atol=0.01)
    assert centers[3:].tolist() == [[np.inf, -np.inf]] * 2
    result = study.result()
    assert np.array_equal(study.evaluate([0.7, 0]), centers[1])
    assert study.result().cost == result.cost and len(result.x) == 2
    assert result.status == "running" and "only of the designs so far" in result.message
    with pytest.raises(ValueError, match="outside its bounds"):
        study.evaluate([2, 0])


def test_added_boxes_drop_new_designs_and_are_refined_only_if_too_wide():
    noisy = sabba.SimulatedNoise(lambda x: (x[0] + x[1], 1 - x[0] + x[1]), [1, 1])
    problem = sabba.Problem(noisy, [(0, 1), (0, 3)], 2)
    study = sabba.Study(problem, strategy="recursive", atol=0.01, seed=0)
    study.add([[0.5, 0], [0.1, 0]], [[0.5, 0.5], [0.1, 0.9]], [[0.005], [0.1]])
    study.add([0.5, 0], [0.5, 0.5], 0.005)
    assert study.result().cost == 0 and len(study.result().designs.x) == 2
    study.evaluate([0.5, 3])
    designs = study.result().designs
    assert designs.fate.tolist() == ["reported", "reported", "dropped"]
    assert designs.cost[0] == 0 and designs.cost[2] == 1 and (designs.errors[1] <= 0.01).all()


@pytest.mark.parametrize("surrogate", ["simulated", "gpytorch"])
def test_a_run_goes_on_from_its_file_as_if_it_had_never_stopped(surrogate, tmp_path):
    options = {"strategy": paper(s1=0.1, s2=0.1, surrogate=surrogate), "seed": 0}
    options |= {"optimizer": "random", "designs": 60}
    whole = sabba.optimize(NOISY, **options)
    with sabba.Study(NOISY, path=tmp_path / "run.db", **options) as study:
        while study.result().designs.measured.all():
            for request in study.ask():
                study.tell(request, NOISY.provider.evaluate(request))
        assert not study.done
    resumed = sabba.optimize(NOISY, path=tmp_path / "run.db", **options)
    assert resumed.cost == whole.cost and np.array_equal(resumed.values, whole.values)
    options["strategy"] = paper("nested", s2=0.1)
    assert sabba.optimize(NOISY, path=tmp_path / "run.db", **options).designs.measured.all()
