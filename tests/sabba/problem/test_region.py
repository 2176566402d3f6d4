"""Designs under constraints, against closed forms and brute force."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist, pdist

import sabba
from sabba import Integer, Log
from sabba.problem.lattice import Lattice
from sabba.problem.region import Region, distinct

UNIT, BINARY, INF = [(0, 1)], [Integer(0, 1)], np.inf
WEIGHTS = np.random.default_rng(1).integers(2, 30, 20)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def region_of(variables, constraints):
    """The region, and the function that gives its designs in the user's units."""
    problem = sabba.Problem(lambda x: (x[0], -x[0]), variables, 2, constraints=constraints)
    return Region(problem), problem.variables.to_user


def every_way(region, rng):
    """Designs from each method that makes them. Most children must get somewhere."""
    first, parents = region.spread(32, rng), region.sample(100, rng)
    children = region.move(parents, parents + 0.1 * rng.normal(size=parents.shape))
    assert len(first) == 32 and not region.clustered
    assert (np.abs(children - parents).max(axis=1) > 1e-4).mean() > 0.8
    u = np.vstack([first, parents, children, region.admit(rng.random(parents.shape))])
    assert region.allows(u).all()
    return u


SUMS = {
    "equality": lambda total: LinearConstraint([1, 1, 1], total, total),
    "scaled": lambda total: LinearConstraint([3e-14] * 3, 3e-14 * total, 3e-14 * total),
    "sparse": lambda total: LinearConstraint(csr_array(np.ones((1, 3))), total, total),
    "twice": lambda total: LinearConstraint([[1] * 3, [7] * 3], *[[total, 7 * total]] * 2),
    "two inequalities": lambda total: [
        LinearConstraint([0.1] * 3, ub=0.1 * total),
        LinearConstraint([-3e7] * 3, ub=-3e7 * total),
    ],
    "slab": lambda total: LinearConstraint([1, 1, 1], total, total * (1 + 1e-10)),
    "function": lambda total: NonlinearConstraint(lambda x: x.sum() - total, 0, 0),
}


@pytest.mark.parametrize("unit", [1, 1e-15, 1e12])
@pytest.mark.parametrize("written", SUMS)
def test_a_sum_holds_in_any_unit_however_it_is_written(written, unit, rng):
    region, to_user = region_of([(0, unit)] * 3, SUMS[written](unit))
    x = to_user(every_way(region, rng)) / unit
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-9)
    assert (x[:32].max(axis=0) > 0.8).all() and (x[:32].min(axis=1) > 0.15).any()
    assert region.allows(np.array([[0.2, 0.3, 0.5], [0.2, 0.3, 0.500001]])).tolist() == [1, 0]
    assert len(region.admit(rng.random((50, 3)))) == 50


def test_an_equality_has_some_room_where_all_its_terms_vanish():
    """Run files of release 0.1.0 hold such designs, and must open."""
    region, _ = region_of(UNIT * 2, NonlinearConstraint(lambda x: x[0] ** 2 - x[1], 0, 0))
    assert region.allows(np.array([[5e-8, 0], [4e-10, 1e-14], [0, 1e-10]])).tolist() == [1, 1, 0]


def test_the_search_reports_only_designs_that_add_up_in_farads():
    total = LinearConstraint([1, 1], 1e-14, 1e-14)
    problem = sabba.Problem(lambda x: x * 1e15, [(1e-15, 9e-15)] * 2, 2, constraints=total)
    result = sabba.optimize(problem, rtol=0.1, budget=20, seed=0)
    np.testing.assert_allclose(result.designs.x.sum(axis=1), 1e-14, rtol=1e-9)


@pytest.mark.parametrize(
    ("variables", "constraints", "law"),
    [
        (UNIT * 20, LinearConstraint(np.ones(20), ub=1), stats.beta(1, 20)),
        (UNIT * 20, LinearConstraint(np.ones(20), 1, 1), stats.beta(1, 19)),
        (UNIT * 8, LinearConstraint(np.diff(np.eye(8), axis=0), lb=0), stats.beta(1, 8)),
        (UNIT * 3, LinearConstraint(np.eye(3) - np.roll(np.eye(3), 1, 0), ub=0), stats.uniform()),
        (UNIT * 3, LinearConstraint([1, 1, 0], ub=1e-9), stats.beta(1, 2, scale=1e-9)),
        ([Log(1e-9, 1), *UNIT * 6], LinearConstraint([0] + [1] * 6, 1, 1), stats.uniform()),
    ],
    ids=["simplex", "its face", "in order", "a circle of inequalities", "corner", "a Log beside"],
)
def test_a_polytope_is_sampled_uniformly(variables, constraints, law, rng):
    region, _ = region_of(variables, constraints)
    u = region.sample(500, rng)
    assert region.allows(u).all() and stats.kstest(u[:, 0], law.cdf).statistic < 0.1


@pytest.mark.parametrize(
    ("constraint", "value"),
    [
        (LinearConstraint([1, 1], 1e-9, 1e-9), lambda x: x.sum(axis=1) / 1e-9),
        (NonlinearConstraint(lambda x: x.prod() - 1e-24, 0, 0), lambda x: x.prod(axis=1) / 1e-24),
    ],
)
def test_an_equality_on_log_variables_is_followed_through_the_decades(constraint, value, rng):
    region, to_user = region_of([Log(1e-15, 1e-3)] * 2, constraint)
    x = to_user(every_way(region, rng))
    np.testing.assert_allclose(value(x), 1, rtol=1e-8)
    assert np.histogram(np.log10(x[:32, 0]), 6, (-15, -9))[0].all()


@pytest.mark.parametrize(
    "constraints",
    [
        NonlinearConstraint(lambda x: 1e-20 * (x @ x), 1e-20, 1e-20),
        NonlinearConstraint(lambda x: x @ x, 1, 1 + 1e-9),
        [
            NonlinearConstraint(lambda x: 1e-12 * (x @ x - 1), 0, INF),
            NonlinearConstraint(lambda x: x @ x, -INF, 1),
        ],
    ],
    ids=["tiny", "shell", "two inequalities"],
)
def test_an_arc_is_covered_by_the_first_few_designs(constraints, rng):
    u = every_way(region_of(UNIT * 2, constraints)[0], rng)
    np.testing.assert_allclose((u**2).sum(axis=1), 1, atol=1e-8)
    angles = np.sort(np.r_[0, np.arctan2(*u[:8].T), np.pi / 2])
    assert np.diff(angles).max() < np.pi / 2 / 3.5


@pytest.mark.parametrize(
    ("variables", "constraints"),
    [(UNIT * 3, LinearConstraint([1, 1, 1], 1, 1)), ([Integer(0, 9)] * 2, None)],
)
def test_the_first_designs_lie_farther_apart_than_random_ones(variables, constraints, rng):
    region, _ = region_of(variables, constraints)
    random = [pdist(region.sample(8, rng)).min() for _ in range(20)]
    assert pdist(region.spread(40, rng)[:8]).min() > max(random)


@pytest.mark.parametrize("listing", [True, False], ids=["listed", "walked"])
@pytest.mark.parametrize(
    ("weights", "low", "high"),
    [(WEIGHTS, -INF, 50), (np.full(20, 0.1), 0.3, 0.3), (1e-12 * WEIGHTS, 150e-12, 150e-12)],
    ids=["knapsack", "cardinality", "subset sum"],
)
def test_twenty_yes_or_no_variables_match_brute_force(
    weights, low, high, listing, rng, monkeypatch
):
    if not listing:
        monkeypatch.setattr(Lattice, "listed", lambda self, among=None: None)
    sums = np.zeros(1)
    for weight in weights:
        sums = np.r_[sums, sums + weight]
    codes = np.flatnonzero((sums >= low * (1 - 1e-9)) & (sums <= high * (1 + 1e-9)))
    region, to_user = region_of(BINARY * 20, LinearConstraint(weights, low, high))
    first, x = to_user(region.spread(64, rng)), to_user(region.sample(1000, rng))
    assert len(distinct(first)) == 64 and not region.clustered
    assert np.isin(np.vstack([first, x]) @ 2 ** np.arange(20), codes).all()
    truth = codes[:, None] >> np.arange(20) & 1
    np.testing.assert_allclose(x.mean(axis=0), truth.mean(axis=0), atol=0.1)
    assert len(distinct(x)) > 500


def test_every_solution_of_an_integer_equation_is_found(rng):
    region, to_user = region_of([Integer(0, 500)] * 3, LinearConstraint([31, 57, 73], 2000, 2000))
    truth = {
        n
        for n in itertools.product(range(65), range(36), range(28))
        if n @ np.array([31, 57, 73]) == 2000
    }
    assert set(map(tuple, to_user(region.spread(64, rng)))) == truth and not region.clustered


@pytest.mark.parametrize("others", [[], UNIT, [Integer(0, 10**6), (2, 2)]])
@pytest.mark.parametrize(("count", "most", "total"), [(4, 4, 5), (7, 1, 3), (3, 10, 8)])
def test_every_way_to_share_a_small_total_is_found(count, most, total, others, rng):
    shared = LinearConstraint([0] * len(others) + [1] * count, total, total)
    region, to_user = region_of(others + [Integer(0, most)] * count, shared)
    truth = {n for n in itertools.product(range(most + 1), repeat=count) if sum(n) == total}
    assert set(map(tuple, to_user(region.spread(512, rng))[:, -count:])) == truth
    assert not region.clustered


def test_shares_that_only_chosen_items_may_have(rng):
    constraints = [
        LinearConstraint([1] * 5 + [0] * 5, 1, 1),
        LinearConstraint([0] * 5 + [1] * 5, ub=2),
        LinearConstraint(np.c_[np.eye(5), -np.eye(5)], ub=0),
    ]
    region, to_user = region_of(UNIT * 5 + BINARY * 5, constraints)
    shares, chosen = np.hsplit(to_user(region.spread(64, rng)), 2)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert (shares <= chosen + 1e-14).all() and not region.clustered
    assert len(distinct(chosen[chosen.sum(axis=1) == 2])) == 10


def test_a_child_ends_on_the_constraint_that_it_crosses(rng):
    region, _ = region_of(UNIT * 2, LinearConstraint([[1, 1], [1, -1]], ub=[1, 0.5]))
    children = np.array([[0.6, 0.8], [0.3, 0.3], [1.0, 0.3], [0.9, 0.0]])
    nearest = [[0.4, 0.6], [0.3, 0.3], [0.75, 0.25], [0.7, 0.2]]
    np.testing.assert_allclose(region.move(np.full((4, 2), 0.1), children), nearest, atol=1e-12)
    assert region.move(np.full((2000, 2), 0.1), rng.random((2000, 2))).sum(axis=1).max() <= 1
    matrix = rng.normal(size=(12, 5))
    region, _ = region_of(UNIT * 5, LinearConstraint(matrix, ub=(high := matrix.sum(1) / 2 + 0.3)))
    children = rng.random((500, 5))
    slack = (high - region.move(np.full((500, 5), 0.5), children) @ matrix.T).min(axis=1)
    assert (slack > -1e-13).all() and (slack[~region.allows(children)] < 1e-12).all()


def test_an_item_too_many_is_balanced_by_dropping_another(rng):
    region, to_user = region_of(BINARY * 20, LinearConstraint(np.ones(20), 5, 5))
    parents = region.sample(200, rng)
    children, added = parents.copy(), (np.arange(200), parents.argmin(axis=1))
    children[added] = 1
    x = to_user(region.move(parents, children))
    assert (x.sum(axis=1) == 5).all() and x[added].all()
    assert (x < to_user(parents)).any(axis=0).all()


def test_neighbours_match_brute_force(rng):
    region, to_user = region_of([Integer(0, 3)] * 4, LinearConstraint([1, 2, 1, 1], ub=6))
    grid = to_user(every := region.spread(256, rng))
    steps = grid[:, None] - grid[:5]
    length = np.abs(steps).sum(axis=2)
    near = ((length == 1) | (length == 2) & (steps.sum(axis=2) == 0)).any(axis=1)
    found = to_user(region.neighbours(every[:5], rng, 1000))
    assert sorted(found.tolist()) == sorted(grid[5:][near[5:]].tolist())
    few = to_user(region.neighbours(every[:5], rng, 6))
    assert len(few) == 6 and (cdist(few, grid[:5], "cityblock") == 1).any(axis=1).sum() >= 3
    assert region_of(UNIT * 2, None)[0].neighbours(np.zeros((3, 2)), rng, 9).shape == (0, 2)


def test_a_real_variable_follows_a_step_of_the_integer_that_it_is_tied_to(rng):
    region, to_user = region_of([Integer(0, 4), (0, 1)], LinearConstraint([0.25, 1], 1, 1))
    found = to_user(region.neighbours(np.array([[0.5, 0.5]]), rng, 9))
    np.testing.assert_allclose(sorted(found.tolist()), [[1, 0.75], [3, 0.25]])


def test_a_region_that_is_found_only_by_rare_luck_is_called_clustered(rng):
    def islands(x):
        return float(np.abs(x % 0.25 - 0.1).max() > 0.0015)

    region, _ = region_of(UNIT * 2, NonlinearConstraint(islands, -INF, 0))
    u = region.spread(32, rng)
    assert region.allows(u).all() and len(distinct(u // 0.25)) < 16 and region.clustered


def test_a_region_of_one_design_is_not_clustered_and_an_empty_one_is_named(rng):
    region, _ = region_of(UNIT * 2, LinearConstraint([1, 1], lb=2))
    assert region.spread(8, rng).tolist() == [[1, 1]] and not region.clustered
    for variables, constraint in [
        ([(0, 1e-12)] * 2, LinearConstraint([1, 1], 3e-12, 3e-12)),
        ([Integer(0, 10**6)] * 3, LinearConstraint([2, 4, 6], 1001, 1001)),
        ([(0, 1), (2, 2)], LinearConstraint([0, 1], ub=1)),
    ]:
        region, _ = region_of(variables, constraint)
        assert len(region.sample(8, rng)) == 0
        with pytest.raises(ValueError, match="no design was found"):
            region.spread(8, rng)


def test_draws_do_not_depend_on_what_the_region_was_asked_before(rng):
    used, fresh = (region_of(UNIT * 4, LinearConstraint([1] * 4, 1, 1))[0] for _ in range(2))
    every_way(used, rng)
    draws = [region.sample(9, np.random.default_rng(3)) for region in (used, fresh)]
    np.testing.assert_array_equal(*draws)
