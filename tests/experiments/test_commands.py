import runpy
import sys

import pytest

RELEASED = """
bounds brs_comparison brs_fronts dimensions growth knee_search knee_subfronts peers promise
robbo_strategies robbo_studies sabba_boxes sabba_convergence sabba_costs sabba_savings
sabba_thresholds speed_up
"""


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("name", RELEASED.split())
def test_a_documented_command_starts(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module(f"experiments.{name}", run_name="__main__")
    assert "--quick" in capsys.readouterr().out


def test_one_judged_run_keeps_its_documented_name():
    from experiments.runs import run_ours

    assert run_ours("BNH", 0, budget=2000)["cost"] > 0
