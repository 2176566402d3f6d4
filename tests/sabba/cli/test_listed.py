"""Choices, recorded outputs, data and standard input in a study file."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import sabba
from sabba.cli import main

EXAMPLE = Path(__file__).parents[3] / "examples" / "relay_driver"
STUDY = f"""
record = ["wait"]
[variables]
rule = {{ choices = ["a=b", "two words"] }}
size = {{ Choices = [1.25, 1.3], ordered = false }}
[objectives]
worst = "min"
cost = "min"
[simulator]
command = ['{sys.executable}', "-S", "{{{{home}}}}/model.py",
    "{{{{rule}}}}", "{{{{size}}}}", "{{{{n}}}}", "{{{{seed}}}}"]
[fidelity]
kind = "monte-carlo"
statistics.worst = {{ kind = "probability", of = "wait", above = 100 }}
"""
MODEL = """
import sys
print("cost wait")
for i in range(int(sys.argv[3])):
    print(sys.argv[2], len(sys.argv[1]))
"""


def sabba_(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def checked(folder, *words, old="", new=""):
    (folder / "model.py").write_text(MODEL)
    (folder / "study.toml").write_text(STUDY.replace(old, new, 1))
    return sabba_("check", folder / "study.toml", "--levels", 1, *words)


@pytest.mark.parametrize(("rule", "length"), [("a=b", 3), ("two words", 9)])
def test_check_takes_and_shows_listed_values_and_recorded_outputs(rule, length, tmp_path):
    said = checked(tmp_path, "--at", f"rule={rule}", "--at", "size=1.3").output
    assert f"rule = {rule}, size = 1.3" in said and f"wait   {length} (recorded)" in said
    assert "cost   1.3 " in said and "worst  0 " in said
    assert "not one of its values: 'a=b'" in checked(tmp_path, "--at", "rule=c").output


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('{ choices = ["a=b", "two words"] }', '["a", "b"]', "write { choices = [...] }"),
        ('["a=b", "two words"]', '["a", "a"]', "variable 'rule': a Choice lists 'a' twice"),
        ("ordered = false", "low = 1", "unknown key 'low'"),
        ('cost = "min"', 'cost = "min"\nrecord = ["x"]', "move it to the top"),
        ("{{size}}", "{{size:.0f}}", "all as '1'"),
        ("{{rule}}", "{{rule:.2f}}", "the values are texts"),
        (
            "[fidelity]",
            "[[constraints]]\nweights = { rule = 1 }\nhigh = 1\n[fidelity]",
            "not numbers",
        ),
        ("[fidelity]", '[run]\ndata = "none.csv"\n[fidelity]', "none.csv does not exist"),
        ("[fidelity]", '[run]\ndata = "model.py"\n[fidelity]', "must name the variables"),
    ],
)
def test_a_mistake_is_named_before_the_program_runs(old, new, words, tmp_path):
    outcome = checked(tmp_path, old=old, new=new)
    assert outcome.exit_code == 2 and words in outcome.output
    assert not (tmp_path / "sabba-work").exists()


@pytest.mark.skipif(not shutil.which("gnucap"), reason="needs gnucap: apt-get install gnucap")
def test_the_relay_driver_is_chosen_from_its_study_file_alone(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.db"))
    outcome = sabba_("run", tmp_path / "study.toml", "--rtol", 0.1)
    assert outcome.exit_code == 0, outcome.output
    result = sabba.load(tmp_path / "study.db")
    frame = result.to_frame()
    assert len(set(frame["transistor"])) > 1 and not result.diagnostics.failures
    assert result.designs.x[result.designs.given].tolist() == [[2, 1000, 5]]

    # Kirchhoff's laws at 14 V, with a drop from base to emitter that any silicon part has.
    base = np.sqrt(frame["p(Rb)"] / frame["resistor"])
    drop = frame["drive"] - base * frame["resistor"]
    assert drop.between(0.6, 1.1).all()
    by_hand = frame["v(c)"] * (14 - frame["v(c)"]) / 120 + drop * base
    np.testing.assert_allclose(frame["p(Q1)"], by_hand, rtol=0.01)
