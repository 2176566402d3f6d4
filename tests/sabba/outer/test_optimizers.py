import importlib
from contextlib import nullcontext

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import sabba
from fronts.indicators import epsilon
from sabba.benchmarks import FONSECA

NOISY = sabba.Problem(sabba.SimulatedNoise(FONSECA.function, [1, 1], 3), FONSECA.bounds, 2)


def algorithm(module, name, **options):
    pytest.importorskip("pymoo")
    return getattr(importlib.import_module(f"pymoo.algorithms.{module}"), name)(**options)


def nsga2():
    return algorithm("moo.nsga2", "NSGA2", pop_size=20)


def run(problem, optimizer, **options):
    options = {"strategy": "recursive", "seed": 0} | options
    return sabba.optimize(problem, optimizer=optimizer, **options)


def test_nsga2_beats_random_designs_and_is_left_as_it_was():
    given = nsga2()
    results = [run(NOISY, optimizer, designs=400) for optimizer in (given, "random")]
    evolved, drawn = (epsilon(FONSECA.function(r.x), FONSECA.front) for r in results)
    assert evolved < drawn and len(results[0].designs.x) == 400
    assert given.problem is None
    again = run(NOISY, given, designs=60)
    assert np.array_equal(again.designs.x, results[0].designs.x[:60])


def test_pymoo_is_told_of_signs_limits_constraints_and_failures():
    def f(x):
        if x[1] > 0.9:
            raise RuntimeError("diverged")
        return x[0] + x[2], x[0] - x[1], x[0]

    problem = sabba.Problem(
        f,
        [(0, 1), (0, 1), sabba.Integer(0, 5)],
        {"cost": "min", "gain": "max"},
        limits={"size": (None, 0.6)},
        constraints=LinearConstraint([[1, 0, 0]], lb=0.3),
    )
    result = run(problem, nsga2(), designs=300)
    assert result.designs.x[:, 0].min() >= 0.3 and result.x[:, 0].max() <= 0.6
    late = np.median(result.designs.x[-60:], axis=0)
    assert 0.3 < late[0] < 0.6 and late[1] < 0.1 and late[2] == 0


@pytest.mark.parametrize(
    ("module", "name", "m", "options"),
    [
        ("moo.sms", "SMSEMOA", 2, {"pop_size": 10}),
        ("moo.moead", "MOEAD", 2, {"ref_dirs": np.linspace([0, 1], [1, 0], 8), "n_neighbors": 3}),
        ("moo.nsga3", "NSGA3", 3, {"ref_dirs": np.vstack([np.eye(3), (1 - np.eye(3)) / 2])}),
        ("soo.nonconvex.de", "DE", 1, {"pop_size": 10}),
    ],
)
def test_other_pymoo_algorithms_improve_their_designs(module, name, m, options):
    noisy = sabba.SimulatedNoise(lambda x: (x[2] + [x[0], x[1] - x[0], -x[1]])[:m], [1] * m, 4)
    problem = sabba.Problem(noisy, [(0, 1), (0, 1), (0, 5)], m)
    result = run(problem, algorithm(module, name, **options), designs=120)
    assert result.status == "exhausted" and len(result.designs.x) == 120
    assert result.designs.x[-30:, 2].mean() < result.designs.x[:10, 2].mean() / 2


def test_pymoos_own_termination_ends_the_run():
    given = nsga2()
    given.termination = ("n_gen", 3)
    result = run(NOISY, given, designs=100)
    assert "optimizer has ended" in result.message and len(result.designs.x) == 60


def test_pymoo_goes_on_from_a_run_file(tmp_path):
    whole = run(NOISY, nsga2(), designs=60, atol=0.1)
    run(NOISY, nsga2(), designs=40, atol=0.1, path=tmp_path / "run.db")
    resumed = run(NOISY, nsga2(), designs=60, atol=0.1, path=tmp_path / "run.db")
    assert np.array_equal(resumed.designs.x, whole.designs.x) and resumed.cost == whole.cost


class Listed:
    def __init__(self, *steps):
        self.steps, self.told = list(steps), []

    def ask(self):
        return self.steps.pop(0) if self.steps else []

    def tell(self, x, values):
        self.told.append((x.tolist(), values.tolist()))


def test_any_object_hears_centres_in_its_own_units_and_order():
    problem = sabba.Problem(
        lambda x: (x[0], x[0] * x[1]),
        {"n": sabba.Integer(1, 9), "gain": sabba.Log(1, 100), "fixed": (2, 2)},
        {"cost": "min", "yield": "max"},
        constraints=LinearConstraint([[1, 0, 0]], ub=8),
    )
    optimizer = Listed([[2.2, 100, 2], [9, 1, 2], [2, 100, 2]], [3, 1, 2])
    result = run(problem, optimizer)
    assert optimizer.told == [
        ([[2, 100, 2], [9, 1, 2], [2, 100, 2]], [[2, 200], [np.inf, -np.inf], [2, 200]]),
        ([[3, 1, 2]], [[3, 3]]),
    ]
    assert result.cost == 2 and result.x.tolist() == [[2, 100, 2]]


@pytest.mark.parametrize(
    ("asked", "said"),
    [([[9, 0, 0]], "outside its bounds"), ([[0, 0]], "3 values"), ([[0], [0, 0]], "numbers")],
)
def test_a_bad_design_names_the_optimizer(asked, said):
    with pytest.raises(ValueError, match=f"optimizer's ask.*{said}"):
        run(NOISY, Listed(asked))


def test_an_optimizer_with_nothing_new_ends():
    assert "no new designs" in run(NOISY, Listed(*[[0, 0, 0]] * 500)).message
    result = run(NOISY, Listed())
    assert result.status == "exhausted" and len(result.x) == 0


def test_random_takes_each_design_of_a_small_grid_once():
    problem = sabba.Problem(
        lambda x: (x[0], -x[1]),
        [sabba.Integer(0, 4)] * 2,
        2,
        constraints=LinearConstraint([[-1, 1]], ub=0),
    )
    result = run(problem, "random")
    assert result.cost == 15 and result.x.tolist() == [[i, i] for i in range(5)]


def test_random_designs_lie_on_an_equality():
    constraint = LinearConstraint([[1, 1, 1]], 1, 1)
    problem = sabba.Problem(lambda x: x[:2], [(0, 1)] * 3, 2, constraints=constraint)
    x = run(problem, "random", designs=30).designs.x
    assert len(x) == 30 and np.allclose(x.sum(axis=1), 1)


def bowl(bounds, m=1, calls=None):
    def f(x):
        if calls is not None:
            calls.append(x)
        return [((x - 2) ** 2).sum(), x[0]][:m]

    return sabba.Problem(f, bounds, m)


def test_nelder_mead_finds_the_minimum():
    given = algorithm("soo.nonconvex.nelder", "NelderMead")
    assert run(bowl([(0, 5)] * 2), given, designs=100).x == pytest.approx(np.full((1, 2), 2), 1e-3)


def test_an_algorithm_for_one_objective_is_refused_before_any_simulation():
    calls = []
    with pytest.raises(ValueError, match=r"GA fails .* for one objective"):
        run(bowl([(0, 5)] * 2, 2, calls), algorithm("soo.nonconvex.ga", "GA", pop_size=6))
    assert not calls


def test_a_callback_hears_only_of_the_real_run():
    heard = []
    given = algorithm("moo.nsga2", "NSGA2", pop_size=6, callback=lambda a: heard.append(a.n_iter))
    run(bowl([(0, 5)] * 2, 2), given, designs=12)
    assert heard == [1, 2]


@pytest.mark.parametrize(
    ("bounds", "sampling", "designs", "notice"),
    [
        ((10, 20), [[12, 14], [16, 11]], [[12, 14], [16, 11]], None),
        ((10, 20), [[0.2, 0.4], [0.6, 0.1]], [[12, 14], [16, 11]], None),
        ((0, 0.1), [[0.02, 0.04], [0.06, 0.01]], [[0.02, 0.04], [0.06, 0.01]], "variables' units"),
        ((0, 10), [[0.2, 0.4], [0.6, 0.1]], [[2, 4], [6, 1]], "as shares"),
    ],
)
def test_first_designs_are_in_the_users_units_or_on_the_cube(bounds, sampling, designs, notice):
    given = algorithm("moo.nsga2", "NSGA2", pop_size=2, sampling=np.array(sampling))
    with pytest.warns(RuntimeWarning, match=notice) if notice else nullcontext():
        result = run(bowl([bounds] * 2, 2), given, designs=2)
    np.testing.assert_allclose(result.designs.x, designs)


def test_first_designs_outside_the_bounds_are_refused():
    given = algorithm("moo.nsga2", "NSGA2", pop_size=2, sampling=np.array([[12, 24], [16, 11]]))
    with pytest.raises(ValueError, match="sampling sets 'x1' to 24"):
        run(bowl([(10, 20)] * 2, 2), given)
