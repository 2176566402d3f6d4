import numpy as np
import pytest
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from fidelity.provider import OutputError, SimulationError
from sabba import Iterate, Iterative
from sabba.storage.codec import decode, encode


def sequence(values, residual=None, error=None, **options):
    """A solver whose step k gives ``values(k)``."""

    def step(x, k):
        k = (k or 0) + 1
        return Iterate(values(k), k, residual and residual(k), error and error(k))

    return Iterative(step, **options)


# name: (the error after k steps, the residual)
COURSES = {
    "geometric": (lambda k: 0.8**k,) * 2,
    "slow": (lambda k: 0.995**k,) * 2,
    "harmonic": (lambda k: 1 / k,) * 2,
    "quadratic": (lambda k: 0.9**2.0 ** min(k, 99),) * 2,
    "alternating": (lambda k: (-0.95) ** k, lambda k: 0.95**k),
    "long swings": (lambda k: 0.99**k * np.cos(k / 30), lambda k: 0.99**k),
    "stalls": (lambda k: 0.7 ** max(min(k, 5), k - 200),) * 2,
    "creeps, then goes on": (lambda k: 0.7 ** max(min(k, 5), k - 200) * (1 - k / 1e6),) * 2,
    "starts late": (lambda k: 0.8 ** max(k - 100, 0), lambda k: 0.95**k),
    "a slow mode behind a fast one": (lambda k: 0.5**k + 0.05 * 0.99**k,) * 2,
}


@pytest.mark.parametrize("with_residual", [True, False])
@pytest.mark.parametrize("course", COURSES)
def test_every_box_holds_and_the_target_is_met(refine, course, with_residual):
    error, residual = COURSES[course]
    provider = sequence(lambda k: [3 + error(k)], residual if with_residual else None)
    chain = refine(provider, target=np.array([2e-3]))
    assert all(abs(e.value[0] - 3) <= e.error[0] for e in chain)
    assert chain[-1].error[0] <= 2e-3


def test_a_power_law_is_bounded_long_before_its_residual_is_small(refine):
    chain = refine(sequence(lambda k: [k**-0.5], lambda k: k**-0.5), target=np.array([0.3]))
    assert chain[-1].value[0] <= chain[-1].error[0] <= 0.3
    assert sum(e.cost for e in chain) < 1000


@pytest.mark.parametrize(("scale", "offset"), [(1e9, 0), (1e-12, 0), (1, 1e3)])
def test_units_change_nothing(refine, scale, offset):
    plain = refine(sequence(lambda k: [0.9**k], lambda k: 0.9**k), 6)
    scaled = refine(sequence(lambda k: [offset + scale * 0.9**k], lambda k: scale * 0.9**k), 6)
    assert [e.cost for e in scaled] == [e.cost for e in plain]
    assert scaled[-1].error / scale == pytest.approx(plain[-1].error, rel=1e-5)


def test_the_solvers_own_error_is_used_and_no_step_is_wasted(refine):
    provider = sequence(lambda k: [0.9**k], error=lambda k: 0.9**k)
    assert refine(provider, 1)[0].cost == 1
    steps = sum(e.cost for e in refine(provider, target=np.array([0.9**50])))
    assert 50 <= steps <= 54


def test_without_a_target_each_level_halves_the_error(refine):
    errors = [e.error[0] for e in refine(sequence(lambda k: [0.9**k], lambda k: 0.9**k), 9)]
    assert np.isfinite(errors[-4])
    assert all(
        0.2 < after / before <= 0.5 for before, after in zip(errors[-4:], errors[-3:], strict=False)
    )


def test_an_own_error_may_cover_some_outputs_only(refine):
    provider = sequence(lambda k: [0.5**k, 0.8**k], error=lambda k: [0.5**k, None])
    last = refine(provider, target=np.full(2, 1e-3))[-1]
    assert last.error[0] == last.value[0]
    assert last.value[1] <= last.error[1] <= 1e-3


def test_a_wild_start_does_not_pass_for_a_solved_system(refine):
    def newton(x, u):
        u = u or 1e4
        u -= (u**4 - 1) / (4 * u**3)
        return Iterate([u], u, abs(u**4 - 1))

    chain = refine(Iterative(newton))
    assert all(abs(e.value[0] - 1) <= e.error[0] for e in chain)
    assert chain[-1].error[0] < 1e-6


def test_max_cost_is_kept(refine):
    chain = refine(sequence(lambda k: [1 / k]), 10, max_cost=3)
    assert [e.cost for e in chain] == [3] * 10


def test_a_solved_system_is_not_stepped_again(refine):
    provider = sequence(lambda k: [[5.0, 2.0, 1.0][k - 1]], lambda k: [1, 0.5, 0][k - 1])
    (estimate,) = refine(provider)
    assert estimate.final
    assert (estimate.value[0], estimate.cost) == (1, 3)
    assert estimate.error[0] < 1e-12


@pytest.mark.parametrize("residual", [None, lambda k: 0.5**k])
def test_a_constant_output_costs_steps_unless_it_is_declared(refine, residual):
    fields = {"target": np.full(2, 1e-3), "outputs": ("heat", "mass")}
    silent = refine(sequence(lambda k: [0.5**k, 7], residual), **fields)
    declared = refine(sequence(lambda k: [0.5**k, 7], residual, exact="mass"), **fields)
    assert silent[-1].error[1] <= 1e-3
    assert "'mass'" in silent[-1].notice
    assert (declared[-1].error[1], declared[-1].notice) == (0, "")
    assert sum(e.cost for e in declared) < sum(e.cost for e in silent)


@pytest.mark.parametrize(
    ("bad", "residual", "words"),
    [
        (lambda k: np.sin(k), None, "oscillate"),
        (lambda k: (-1) ** k, lambda k: 1.0, "oscillate"),
        (lambda k: 2.0**k, lambda k: 2.0**k, "grows"),
        (np.log, None, "max_steps=2000"),
    ],
)
def test_an_output_that_does_not_converge_is_named(refine, bad, residual, words):
    provider = sequence(lambda k: [1 + 0.5**k, bad(k)], residual, max_steps=2000)
    chain = refine(provider, outputs=("drag", "lift"))
    assert all(np.isinf(e.error[1]) for e in chain)
    assert chain[-1].final
    assert "'lift'" in chain[-1].notice
    assert words in chain[-1].notice
    assert residual or "'drag'" not in chain[-1].notice


def test_a_solver_at_the_limit_of_its_precision_keeps_its_bound(refine):
    provider = sequence(lambda k: [0.5**k + 1e-8 * np.sin(k * k)], lambda k: 0.5**k + 1e-8)
    last = refine(provider, target=np.array([1e-12]))[-1]
    assert last.final
    assert abs(last.value[0]) <= last.error[0] < 1e-3


def in_place(x, state):
    state = state or {"u": np.ones(1), "factor": splu(csc_array([[1.25]]))}
    state["u"][:] = state["factor"].solve(state["u"])
    x[:] = 99
    return Iterate(state["u"], state)


def test_a_call_changes_neither_its_state_nor_its_design(ask):
    provider = Iterative(in_place)
    request = ask(state=provider.evaluate(ask()).state)
    first, again = provider.evaluate(request), provider.evaluate(request)
    assert first.value == again.value == pytest.approx(0.8**16)
    assert request.x == 0


def test_a_retry_starts_afresh_if_the_state_could_not_be_copied(ask):
    def step(x, state):
        state = state or (0.8**k for k in range(1, 999))
        return Iterate([next(state)], state)

    provider = Iterative(step)
    state = provider.evaluate(ask()).state
    assert provider.evaluate(ask(state=state)).value == pytest.approx(0.8**16)
    assert provider.evaluate(ask(state=state, attempt=1)).value == pytest.approx(0.8**8)


def test_the_state_stays_small_and_survives_the_run_file(ask, refine):
    provider = sequence(lambda k: [1 / k])
    state = refine(provider, 10)[-1].state
    text, block = encode(state)
    assert len(text) + len(block) < 6000
    direct, stored = (provider.evaluate(ask(state=s)) for s in (state, decode(text, block)))
    assert (direct.value, direct.error) == (stored.value, stored.error)


@pytest.mark.parametrize(
    ("returned", "kind", "words"),
    [
        (None, SimulationError, "None"),
        (Iterate([1, np.nan], 0), SimulationError, "'b' is nan"),
        (Iterate([1, 2], 0, np.inf), SimulationError, "residual is inf"),
        (([1, 2], 0), OutputError, "Iterate"),
        (Iterate([1, 2, 3], 0), OutputError, "2 numbers"),
        (Iterate([1, 2], 0, [1, 2]), OutputError, "norm"),
        (Iterate([1, 2], 0, -1), OutputError, "at least 0"),
        (Iterate([1, 2], 0, error=-1), OutputError, "at least 0"),
        (Iterate([1, 2], 0, error=[1, 1, 1]), OutputError, "one number or 2"),
    ],
)
def test_bad_answers(ask, returned, kind, words):
    with pytest.raises(kind, match=words):
        Iterative(lambda x, state: returned).evaluate(ask(outputs=("a", "b")))


def test_bad_options(ask):
    with pytest.raises(TypeError, match="x, state"):
        Iterative(lambda x: x)
    with pytest.raises(ValueError, match="settled"):
        Iterative(in_place, settled=2)
    with pytest.raises(ValueError, match="max_steps"):
        Iterative(in_place, max_steps=0)
    with pytest.raises(OutputError, match="did you mean 'mass'"):
        Iterative(in_place, exact="mas").check(("mass",))
    with pytest.raises(OutputError, match="declared exact"):
        sequence(lambda k: [1 / k, 1 / k], exact=0).evaluate(ask())
