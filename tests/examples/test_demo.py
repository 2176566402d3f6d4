import html
import importlib

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import sabba
from experiments.problems import draw
from sabba import demo
from sabba.cli import main

COMMAND = importlib.import_module("sabba.cli.demo")


@pytest.mark.parametrize("x", [(0, 20, 21), (15, 52, 8.5), (5, 100, 2)])
def test_the_simulation_agrees_with_its_closed_form(x):
    quarters = demo.simulate(np.array(x, dtype=float), 10_000, np.random.default_rng(0))
    miss = np.abs(quarters.mean(axis=0) - draw("Warehouse").truth(x))
    assert (miss < 4 * quarters.std(axis=0) / 100).all()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command, and gives its outcome and the results of its runs."""
    monkeypatch.chdir(tmp_path)

    def invoke(**changes):
        def optimize(problem, **options):
            results.append(sabba.optimize(problem, **options, **changes))
            return results[-1]

        results = []
        monkeypatch.setattr(COMMAND, "optimize", optimize)
        return CliRunner().invoke(main, ["demo"], catch_exceptions=False), results

    return invoke


def test_the_demo_finds_the_true_front_for_less_than_nested(run, tmp_path):
    outcome, (result, nested) = run()
    assert outcome.exit_code == 0, outcome.output
    assert (result.settings["strategy"], nested.settings["strategy"]) == ("sabba", "nested")
    assert result.cost < nested.cost
    for each in (result, nested):
        assert f"{each.cost:,.0f} quarters" in outcome.stdout
        verdict = draw("Warehouse").judge(each)
        assert verdict.holds, verdict
    assert str(result) in outcome.stdout and "safety_stock = " in outcome.stdout
    assert "x tolerance" in outcome.stderr
    assert imread(tmp_path / "sabba-demo.png").std() > 0
    assert result.message in html.unescape((tmp_path / "sabba-demo.html").read_text("utf-8"))


def test_a_run_cut_short_is_not_compared(run):
    outcome, results = run(budget=500)
    assert (outcome.exit_code, len(results)) == (3, 1)
    assert "nested" not in outcome.stdout
