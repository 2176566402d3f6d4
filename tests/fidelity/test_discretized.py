import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fidelity.provider import OutputError, SimulationError
from sabba import Discretized
from sabba.storage.codec import storable


def meshes(values, *order, **options):
    return Discretized(lambda x, level: values(0.5**level), *order, **options)


ERRORS = {
    "second order": lambda h: h**2 + 0.5 * h**3,
    "first order": lambda h: h,
    "half order": lambda h: h**0.5,
    "fourth order": lambda h: h**4,
    "a lower order takes over": lambda h: h**2 + 0.05 * h,
    "changes sign": lambda h: h**2 - 3 * h**3,
    "alternating": lambda h: h**2 * np.cos(np.pi * np.log2(h)),
    "unseen on coarse meshes": lambda h: 1.0 if h > 0.2 else h**2,
    "exact from level 2": lambda h: h * (h > 0.3),
}


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("name", ERRORS)
def test_every_box_holds_whatever_the_stated_order(refine, name, order):
    chain = refine(meshes(lambda h: [5 + ERRORS[name](h)], order))
    assert all(abs(e.value[0] - 5) <= e.error[0] for e in chain)
    assert chain[-1].error[0] < 0.25
    assert chain[-1].final


def test_the_right_order_gives_a_tight_box_from_the_third_level(refine):
    chain = refine(meshes(lambda h: [h**2, h], [2, 1]), 5)
    ratios = np.array([e.error / e.value for e in chain])
    assert ratios.T.tolist() == [[np.inf, np.inf, 3, 2, 2]] * 2


@pytest.mark.parametrize("bad", [np.log, lambda h: h**-0.3, lambda h: np.cos(np.pi * np.log2(h))])
def test_an_output_that_diverges_is_named_early(refine, bad):
    chain = refine(meshes(lambda h: [h**2, bad(h)]), outputs=("sag", "stress"))
    assert len(chain) == 5
    assert all(np.isinf(e.error[1]) for e in chain)
    assert "'stress'" in chain[-1].notice
    assert "'sag'" not in chain[-1].notice


def test_each_level_is_solved_and_paid_for_once(ask, refine):
    solved = []

    def solve(x, level):
        solved.append(level)
        x[:] = 99
        return [4.0**-level]

    provider = Discretized(solve, cost=lambda level: 8**level, max_level=3)
    chain = refine(provider)
    assert solved == [0, 1, 2, 3]
    assert [e.cost for e in chain] == [1, 8, 64, 512]
    assert len(chain[0].state["values"]) == 1
    assert storable(chain[-1].state)
    request = ask(state=chain[1].state, max_cost=63)
    assert (provider.evaluate(request).cost, request.x[0]) == (0, 0)


def test_a_constant_output_costs_a_level_unless_it_is_declared(refine):
    fields = {"target": np.ones(2), "outputs": ("sag", "mass")}
    silent = refine(meshes(lambda h: [h**2, 0.1 * (3 + h) - 0.1 * h]), **fields)
    declared = refine(meshes(lambda h: [h**2, 0.3], exact="mass"), **fields)
    assert (len(silent), len(declared)) == (4, 3)
    assert "'mass'" in silent[-1].notice


@pytest.mark.parametrize("rate", [0.05, 0.2, 0.5])
def test_levels_of_an_adaptive_solver_that_repeat_one_value_are_not_exact(refine, rate):
    def solve(x, level):
        return solve_ivp(lambda t, y: 1 - rate * y, (0, 1), [0.0], rtol=0.01 / 4**level).y[:, -1]

    chain, truth = refine(Discretized(solve), 5), -np.expm1(-rate) / rate
    assert chain[0].value == chain[2].value and len(chain) == 5
    assert all(0 < abs(e.value[0] - truth) <= e.error[0] for e in chain)
    assert not any("exact" in e.notice or e.final for e in chain)
    if chain[0].value == chain[3].value:
        assert chain[3].error[0] < 1e-3 and "assumed" in chain[3].notice


def test_a_plateau_after_a_change_is_not_exact_either(refine):
    chain = refine(
        meshes(lambda h: [1 + (1e-3 if h == 1 else 1e-5 if h > 0.1 else 1e-3 * h**2)]), 4
    )
    assert 1e-5 <= chain[3].error[0] <= 1e-3 and not chain[3].final


def test_bad_input(ask, refine):
    for order in (0, -2, "two", [[2]], np.nan):
        with pytest.raises(ValueError, match="order must"):
            meshes(abs, order)
    with pytest.raises(TypeError, match="x, level"):
        Discretized(lambda x: x)
    with pytest.raises(TypeError, match=r"cost\(level\)"):
        meshes(abs, cost=4)
    with pytest.raises(ValueError, match="max_level"):
        meshes(abs, max_level=1)
    with pytest.raises(OutputError, match="each of 3 outputs"):
        meshes(abs, [1, 2]).check(("a", "b", "c"))
    with pytest.raises(OutputError, match=r"cost\(0\)"):
        meshes(abs, cost=lambda level: -1).evaluate(ask())
    with pytest.raises(OutputError, match="declared exact"):
        refine(meshes(lambda h: [h, h], exact=1))
    with pytest.raises(OutputError, match="1 numbers"):
        refine(meshes(lambda h: np.ones(int(1 / h))))
    with pytest.raises(SimulationError, match="nan"):
        refine(meshes(lambda h: [np.nan]))
