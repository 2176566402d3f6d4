"""Each example is run as a script, and held to a reference worked out without sabba."""

import pickle
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import skfem
from click.testing import CliRunner
from scipy import stats
from scipy.fft import dctn, idctn

from fronts.band import epsilons
from sabba.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def run(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / name), run_name="__main__"))


def grid(result, count):
    variables = result.schema.variables
    unit = np.indices([count] * len(variables)).reshape(len(variables), -1).T / (count - 1)
    return np.unique(variables.to_user(unit), axis=0)


def assert_within(true, values, errors):
    np.testing.assert_array_less(np.abs(true - values), errors + 1e-9 * np.abs(true))


def assert_promise(result, true, rivals):
    """Values and coverage, given the true objectives of the reported designs and of others."""
    assert result.status == "converged", result.message
    assert (result.errors <= result.tolerance).all()
    assert_within(true, result.values, result.errors)
    rivals, true = (result.schema.outputs.flip(a) / result.tolerance for a in (rivals, true))
    assert epsilons(rivals, true)[0].max() <= 2


def assert_promise_on(truth, result, count):
    true, rivals = (np.array(list(map(truth, x))) for x in (result.x, grid(result, count)))
    assert_promise(result, true, rivals)


def help_desk(x, n):
    """By recursion on the times at which the agents come free, with no event list."""
    rng, rows = np.random.default_rng(1), np.arange(n)
    free, now, minutes, lost = np.zeros((n, int(x[0]))), np.zeros(n), 0.0, 0.0
    for _ in range(40):
        now += rng.exponential(2, n)
        work, patience = rng.lognormal(1.7, 0.6, n) / x[1], rng.exponential(8, n)
        agent = free.argmin(axis=1)
        wait = (free[rows, agent] - now).clip(min=0)
        answered = wait < patience
        free[rows[answered], agent[answered]] = (now + wait + work)[answered]
        minutes += np.where(answered, wait + work, patience).mean() / 40
        lost += (~answered).mean() / 40
    return x[0] * (20 + 10 * x[1] ** 2), minutes, lost


def test_simpy_queue():
    result = run("simpy_queue.py").result
    true = np.array([help_desk(x, 20_000) for x in result.x])
    rivals = np.array([help_desk(x, 3000) for x in grid(result, 13)])
    assert_promise(result, true[:, :2], rivals[rivals[:, 2] <= 0.05 - result.margins["lost"], :2])
    assert_within(true[:, 2], result.limited["lost"].values, result.limited["lost"].errors)
    assert (true[:, 2] <= 0.05).all() and (rivals[:, 2] > 0.05).any()
    assert set(result.x[:, 0]) <= {2, 3, 4, 5, 6}
    assert "never varied" not in result.message


def test_fem_bracket():
    example = run("fem_bracket.py")

    def quadratic(x):
        # Graded towards the wall, whose corners are singular, and towards the thin tip.
        along, across = (np.sin(np.linspace(-1, 1, n) * np.pi / 2) for n in (17, 7))
        square = skfem.MeshQuad.init_tensor((along + 1) / 2, across / 2)
        s, t = square.p
        mesh = skfem.MeshQuad(np.array([200 * s, np.interp(s, [0, 1], x) * t]), square.t)
        basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()), intorder=4)
        end = basis.boundary(lambda p: np.isclose(p[0], 200))
        load = skfem.LinearForm(lambda v, _: v[1] / x[1]).assemble(end)
        wall = basis.get_dofs(lambda p: np.isclose(p[0], 0))
        u = skfem.solve(*skfem.condense(5 * example.STEEL.assemble(basis), load, D=wall))
        return 7.85 * np.mean(x), 2000 * load @ u

    # Timoshenko's beam, for a straight bracket of 40 mm.
    beam = 2000 * 200 / (210e3 * 5 * 40) * (4 * (200 / 40) ** 2 + 1.2 * 2.6)
    assert quadratic([40, 40])[1] == pytest.approx(beam, rel=0.01)
    assert_promise_on(quadratic, example.result, 5)


def test_iterative_solver():
    example = run("iterative_solver.py")

    def direct(x):
        # The cosine transform diagonalises conduction on a plate with insulated edges.
        waves = 2 - 2 * np.cos(np.pi * np.arange(20) / 20)
        loss = 0.4 * x[0] * np.add.outer(waves, waves) + 60 * x[1] ** 0.8 * 0.005**2
        return 2 * x[0] + 0.3 * x[1] ** 2, 25 + idctn(dctn(example.HEAT) / loss).max()

    assert_promise_on(direct, example.result, 40)


def test_robust_design():
    example = run("robust_design.py")
    normal, bell = np.polynomial.hermite_e.hermegauss(12)
    uniform, flat = np.polynomial.legendre.leggauss(12)
    inputs = np.meshgrid(2 * normal, 3 * uniform, np.exp(0.1 * normal), indexing="ij")
    inputs, weights = np.reshape(inputs, (3, -1)).T, np.kron(np.kron(bell, flat), bell)

    def quadrature(x):
        product = example.product(x, inputs)
        mean = np.average(product, weights=weights)
        return mean, np.average((product - mean) ** 2, weights=weights) ** 0.5

    assert_promise_on(quadrature, example.result, 60)


def test_pymoo_optimizer():
    example = run("pymoo_optimizer.py")
    result, shape, mean = example.result, example.STEADINESS, example.DEMAND

    def closed_form(x):
        sold = mean * stats.gamma.cdf(x * shape / mean, shape + 1)
        sold += x * stats.gamma.sf(x * shape / mean, shape)
        return np.c_[(x - sold).sum(axis=1), sold @ example.MARGIN]

    assert (result.status, result.settings["optimizer"]) == ("exhausted", "NSGA2")
    true, measured = closed_form(result.x), result.measured
    assert_within(true[measured], result.values[measured], result.errors[measured])
    assert_within(true, result.values, 2 * result.tolerance)
    # Told the right signs, NSGA-II comes closer to the front as it goes.
    front, tried = (closed_form(x) * [1, -1] for x in (grid(result, 20), result.designs.x))
    behind = -epsilons(tried / result.tolerance, front / result.tolerance)[0]
    assert np.median(behind[-90:]) < np.median(behind[:30]) / 2


def test_ask_and_tell():
    example = run("ask_and_tell.py")

    def closed_form(knots):
        hours = example.MILES * np.log(knots / (knots - 2 * example.SWELL)) / (2 * example.SWELL)
        return hours.sum(), hours @ knots**3 / 2000

    assert_promise_on(closed_form, example.result, 50)
    again = run("ask_and_tell.py").result
    assert (again.status, again.cost) == ("converged", example.result.cost)
    shipped = pickle.loads(pickle.dumps(example.request))
    assert pickle.loads(pickle.dumps(example.run_job(shipped))).cost > 0


def test_three_objectives():
    example = run("three_objectives.py")
    result, knee = example.result, example.knee

    def long_run(x, n=2000):
        return example.simulate(x, n, np.random.default_rng(1)).mean(axis=0)

    assert_promise_on(long_run, result, 6)
    assert_within(long_run(knee.x), knee.values, knee.errors)
    place = (knee.values - result.values.min(axis=0)) / np.ptp(result.values, axis=0)
    # The bulge is broad, so noise moves the knee about within it.
    assert knee.distinct and (place > 0.05).all() and (place < 0.75).all()
    assert Path("island.png").stat().st_size > 0


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("simpy_queue.py", "simpy", "simpy"),
        ("fem_bracket.py", "skfem", "scikit-fem"),
        ("battery_cell.py", "pybamm", "pybamm"),
        ("pymoo_optimizer.py", "pymoo.algorithms.moo.nsga2", "pymoo"),
    ],
)
def test_a_missing_extra_is_met_with_its_install_command(name, module, package, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError) as raised:
        run(name)
    line = (EXAMPLES / name).read_text("utf-8").splitlines()[raised.traceback[-1].lineno]
    assert f"pip install {package}" in line
    outcome = CliRunner().invoke(main, ["check", str(EXAMPLES / name)])
    assert outcome.exit_code == 2 and f'pip install "{package}"' in outcome.stderr


def test_every_example_is_listed_and_tested():
    for script in EXAMPLES.glob("*.py"):
        assert f"({script.name})" in (EXAMPLES / "README.md").read_text("utf-8")
        own_file = Path(__file__).with_name(f"test_{script.stem}.py")
        assert f"test_{script.stem}" in globals() or own_file.exists()
