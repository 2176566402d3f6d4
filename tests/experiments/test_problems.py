import itertools

import numpy as np
import pytest
from pymoo.problems import get_problem

from experiments.problems import FAMILIES, SUITES, draw, parsed
from experiments.problems.judge import score
from experiments.problems.reference import Reference
from fidelity.dominance import pareto_mask


def spread(case, power=7):
    return case.whole.space.spread(power, np.random.default_rng(0))


def excess(case, x):
    true, m = case.truth(x), case.front.shape[1]
    return np.c_[true[:, :m], true[:, m:] - list(case.limits.values())]


@pytest.mark.parametrize("name", ["welded_beam", "truss2d", "osy", "tnk", "carside"])
def test_an_engineering_problem_is_pymoos(name):
    case, theirs = draw(name), get_problem(name)
    x = spread(case)
    np.testing.assert_array_equal(case.benchmark.bounds, np.transpose(theirs.bounds()))
    expected = np.hstack(theirs.evaluate(x, return_values_of=["F", "G"]))
    np.testing.assert_allclose(excess(case, x), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ["DiscBrake", "Penicillin"])
def test_an_engineering_problem_is_botorchs(name):
    import torch
    from botorch.test_functions import multi_objective

    case = draw({"DiscBrake": "disc_brake", "Penicillin": "penicillin"}[name])
    theirs = getattr(multi_objective, name)()
    x = spread(case, 6)
    np.testing.assert_allclose(case.benchmark.bounds, theirs.bounds.T)
    expected = theirs.evaluate_true(torch.from_numpy(x))
    if case.limits:
        expected = torch.hstack([expected, -theirs.evaluate_slack_true(torch.from_numpy(x))])
    np.testing.assert_allclose(excess(case, x), expected, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(case.truth(x[5]), case.truth(x)[5], rtol=1e-12)
    # Some of Penicillin's best designs are chaotic, so the fronts agree only as a whole.
    front = theirs.evaluate_true(torch.from_numpy(case.whole.designs[::5])).numpy()
    assert score(front, case.front).hypervolume > 0.95


def test_the_stored_fronts_agree_with_what_is_published():
    ours, closed_form = draw("truss2d").front, get_problem("truss2d").pareto_front()
    assert max(score(ours, closed_form).distance, score(closed_form, ours).distance) < 1e-3
    np.testing.assert_allclose(draw("osy").front[[0, -1]], [[-274, 76], [-42, 4]], rtol=1e-4)
    assert draw("welded_beam").front[0, 0] == pytest.approx(2.381, abs=1e-3)


@pytest.mark.parametrize("name", ["welded_beam", "osy", "tnk", "carside", "disc_brake", "Depots"])
def test_no_nearby_design_beats_a_fixed_front(name):
    assert_unbeaten(draw(name), 0.02 if name == "carside" else 2e-3)


def assert_unbeaten(case, slack):
    space, rng = case.whole.space, np.random.default_rng(1)
    near = space.mutated(rng.choice(case.whole.designs, 5000), rng)
    rivals = Reference.of(space, np.vstack([near, spread(case, 12)])).values
    assert np.max(score(case.front, np.vstack([case.front, rivals])).distance) < slack


@pytest.mark.parametrize(
    "name", [name for name in FAMILIES if name not in ("knapsack", "integers")]
)
def test_a_family_gives_new_problems_with_their_fronts(name):
    cases = [draw(name, seed) for seed in range(2 if name in ("wells", "gp") else 8)]
    assert len({case.front[0, 0] for case in cases}) == len(cases)
    for case in cases:
        assert 2 <= len(case.benchmark.bounds) <= 8
        assert case.allowed(case.whole.designs).all()
        assert case.problem().schema.outputs.m == 2
        assert_unbeaten(case, 2e-3)


@pytest.mark.parametrize(("name", "seed"), [("knapsack", 0), ("integers", 0), ("integers", 2)])
def test_an_integer_front_is_that_of_brute_force(name, seed):
    case = draw(name, seed)
    every = np.array(list(itertools.product(*(range(b + 1) for _, b in case.benchmark.bounds))))
    values = case.truth(every[case.allowed(every.astype(float))])
    assert len(values) < len(every)
    np.testing.assert_allclose(case.front, np.unique(values[pareto_mask(values)], axis=0))


def test_noise_is_drawn_from_the_seed_or_set_and_changes_nothing_else():
    assert {draw("kinks", seed).noise is None for seed in range(8)} == {True, False}
    exact, noisy = draw("kinks-exact", 3), draw("kinks", 3, noisy=True)
    assert exact.noise is None and noisy.noise is not None
    np.testing.assert_array_equal(exact.front, noisy.front)


def replications(case, x):
    return case.problem().provider.simulate(np.array(x), 40_000, np.random.default_rng(0))


def test_engineering_noise_is_in_proportion_to_each_output():
    case = draw("welded_beam-noisy")
    x = case.whole.designs[100]
    np.testing.assert_allclose(replications(case, x).std(axis=0), 0.05 * abs(case.truth(x)), 0.02)


@pytest.mark.parametrize("name", ["Depots", "chance"])
def test_a_chance_limit_agrees_with_its_closed_form(name):
    case = draw(name)
    x = [170.0, 200.0, 230.0] if name == "Depots" else case.whole.designs[0]
    drawn = replications(case, x)
    assert (abs(drawn.mean(axis=0) - case.truth(x)) <= 4 * drawn.std(axis=0) / 200).all()


def test_the_front_under_a_margin_is_that_of_a_fine_grid():
    whole = draw("tnk").whole
    tighter = whole.within(whole.space.caps - [0, 0, 0.1, 0.05])
    grid = Reference.of(tighter.space, np.mgrid[0:1.2:801j, 0:1.2:801j].reshape(2, -1).T).values
    assert score(tighter.values, grid).distance < 1e-3
    assert score(grid, tighter.values).distance < 0.02 < score(grid, whole.values).distance


def test_every_name_in_a_suite_is_known_and_others_are_refused():
    assert all(parsed(name) for names in SUITES.values() for name in names)
    with pytest.raises(ValueError, match="no problem is named 'ossy'"):
        draw("ossy")
