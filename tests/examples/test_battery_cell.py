"""The PyBaMM example, against a DFN that is built the usual way and against the stored front."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from experiments.problems import draw

pytestmark = pytest.mark.battery
EXAMPLE = Path(__file__).parents[2] / "examples" / "battery_cell.py"


@pytest.fixture(scope="module")
def example():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLE), run_name="__main__"))


def test_telemetry_is_off(example):
    assert example.pybamm.config.check_opt_out()


@pytest.mark.parametrize(("thickness", "rate"), [(1.4, 1.0), (0.7, 3.5)])
def test_the_design_as_inputs_gives_what_a_rebuilt_cell_does(example, thickness, rate):
    pybamm, cell = example.pybamm, example.pybamm.ParameterValues("Chen2020")
    cell["Negative electrode thickness [m]"] = 85.2e-6 * thickness
    cell["Positive electrode thickness [m]"] = 75.6e-6 * thickness
    cell["Current function [A]"] = 5 * thickness * rate
    model = pybamm.lithium_ion.DFN({"calculate discharge energy": "true"})
    solution = pybamm.Simulation(model, parameter_values=cell).solve([0, 7200])
    energy = solution["Discharge energy [W.h]"].entries[-1] / (0.029 + 0.04 * thickness)
    wanted = [energy, energy * 3600 / solution.t[-1]]
    assert example.dfn([thickness, rate]) == pytest.approx(wanted, rel=0.003)


def test_the_run_reports_values_of_dfn_near_the_front(example):
    result, case = example.result, draw("Battery")
    assert result.cost <= 2000 and len(result.x) >= 3
    np.testing.assert_allclose(result.values, -case.truth(result.x), rtol=1e-9)
    judgement = case.judge(result)
    assert not judgement.false
    assert judgement.hypervolume > 0.8


def test_the_benchmark_is_the_example_and_its_stored_front_is_current(example):
    case = draw("Battery")
    assert case.provider.costs == example.problem.provider.costs
    assert case.benchmark.bounds == [(v.low, v.high) for v in example.problem.variables.specs]
    np.testing.assert_allclose(case.truth(case.whole.designs[::40]), case.front[::40], rtol=0.003)
