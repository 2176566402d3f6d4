"""Ladders and fixed steps in study files and in `sabba check`, with awk as the program."""

import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

import sabba
from sabba.cli import main
from sabba.cli.check_models import cost_table
from sabba.cli.study_file import load_study
from sabba.external.command import check_order, commands_of

STUDY = """\
[variables]
a = [0, 1]

[objectives]
mass = "min"
loss = "min"

[simulator]
command = ["awk", 'BEGIN { print "mass =", {{a}}; print "loss =", LOSS }']

[run]
optimizer = "random"
strategy = "recursive"
designs = 6
seed = 0

[fidelity]
"""
LADDER = 'kind = "models"\ncost = [1, 11, 120]\n'


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


def written(loss, fidelity):
    with open("study.toml", "w") as file:
        file.write(STUDY.replace("LOSS", loss) + fidelity)
    return "study.toml"


def sabba_(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_check_runs_each_model_with_its_level_and_its_values():
    lists = 'by_level = { cells = [10, 40, 200], sign = ["+", "-", "+"] }\nexact = ["mass"]'
    ran = sabba_("check", written("{{level}} {{sign}} {{cells}}", LADDER + lists))
    assert ran.exit_code == 0, ran.output
    assert re.findall(r"Model (\d): cost (\d+)", ran.stdout) == [
        ("0", "1"),
        ("1", "11"),
        ("2", "120"),
    ]
    assert re.findall(r"loss +(.*)", ran.stdout) == [
        "10 (no bound yet)",
        "-39 (no bound yet)",
        "202 (exact)",
    ]
    assert ran.stdout.count("mass  0.5 (exact)") == 3
    assert re.search(r"declared +measured\n.*\n.*\n  model 2 +120 +120\n", ran.stdout)


def test_check_names_the_model_that_fails():
    ran = sabba_("check", written('{{level}} == 1 ? "none" : 1', LADDER))
    assert ran.exit_code == 4
    assert "Model 1 failed" in ran.stderr


def test_check_refuses_an_exact_output_that_differs():
    ran = sabba_("check", written("{{level}}", LADDER + 'exact = "loss"'))
    assert ran.exit_code == 2
    assert "'loss' is declared exact, but differs between model 0" in ran.stderr


def test_measured_costs_are_in_the_declared_unit_and_per_replication():
    sampled = sabba.MonteCarlo(lambda x, n, rng: rng.random((n, 2)))
    ladder = sabba.Models([np.sin, np.cos, sampled], cost=[1, 4, 10])
    runs = [(SimpleNamespace(cost=c), s) for c, s in ((1, 0.5), (4, 0.6), (32 * 10, 32 * 1.0))]
    table, (notice,) = cost_table(ladder, runs)
    assert [line.split()[-2:] for line in table.splitlines()[1:]] == [
        ["1", "5"],
        ["4", "6"],
        ["10", "10"],
    ]
    assert "model 0 (sin) took the time of a cost of 5, not 1" in notice


def test_a_run_reports_the_last_model():
    ran = sabba_("run", written("1 - {{a}} + 2 - {{level}}", LADDER), "--path", "run.db")
    result = sabba.load("run.db")
    assert len(result.x), ran.output
    np.testing.assert_allclose(result.values.sum(axis=1), 1, atol=1e-5)


def test_a_seed_makes_every_model_sampled(tmp_path):
    study = written("{{level}} + {{seed}} % 97 / 96", LADDER + 'exact = "mass"')
    problem, _ = load_study(tmp_path / study)
    request = sabba.Request(
        x=np.ones(1), rng=np.random.default_rng(0), outputs=("mass", "loss"), model=1
    )
    estimate = problem.provider.evaluate(request)
    assert (estimate.samples, estimate.cost) == (32, 32 * 11)
    assert 0 < abs(estimate.value[1] - 1.5) < 4 * estimate.std[1] < 0.3


def test_steps_fix_the_levels_of_an_iteration():
    ran = sabba_("check", written("{{step}}", 'kind = "iterative"\nsteps = 4'))
    assert re.findall(r"loss +(.*)", ran.stdout) == [
        "0 (no bound yet)",
        "1 (no bound yet)",
        "3 (exact)",
    ]


@pytest.mark.parametrize(
    ("loss", "fidelity", "message"),
    [
        ("{{level}}", 'kind = "models"', "needs a cost for each of two or more"),
        ("{{level}}", 'kind = "models"\ncost = 3', "got 3"),
        ("{{level}}", 'kind = "models"\ncost = [1, "2 s"]', "must be a number"),
        ("{{level}}", 'kind = "models"\ncost = [2, 1]', "cheapest first"),
        ("1", LADDER, "never told which model"),
        ("{{level}}", LADDER + "by_level.cells = [1, 2, 3]", "never told 'cells'"),
        ("{{cells}}", LADDER + "by_level.cells = [16, 2]", "for each of the 3 models"),
        ("{{cells}}", LADDER + "by_level.cells = [1, 2, inf]", "a number or a text"),
        ("{{cells}}", LADDER + "by_level = [1, 2, 3]", "by_level must be a table"),
        ("{{level}}", LADDER + "by_level.a = [1, 2, 3]", "'a' comes twice"),
        ("{{level}}", LADDER + 'statistics.loss = "std"', "tell it {{seed}}"),
        ("{{level}}", LADDER + "steps = 3", "belongs to the kind 'iterative'"),
        ("{{level}}", LADDER + 'exact = "weight"', "exact names 'weight'"),
        ("{{step}}", 'kind = "iterative"\nsteps = 0', "steps must be a whole number"),
    ],
)
def test_a_bad_ladder_is_refused_with_its_cause(loss, fidelity, message):
    ran = sabba_("check", written(loss, fidelity))
    assert ran.exit_code == 2
    assert message in " ".join(ran.stderr.split())


def test_commands_are_seen_inside_a_ladder():
    right, swapped = (
        sabba.Command("echo {{a}} {{seed}}", variables=["a"], outputs=list(outputs))
        for outputs in ("fg", "gf")
    )
    ladder = sabba.Models([right, np.sin, sabba.MonteCarlo(swapped)], cost=[1, 2, 3])
    assert commands_of(ladder) == [right, swapped]
    with pytest.raises(ValueError, match="in the problem's order"):
        check_order(ladder, ("a",), ("f", "g"))
