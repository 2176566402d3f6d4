import csv
import io
import json
import os
import re
import sys

import pytest
from click.testing import CliRunner

import sabba
from sabba.cli import main, study_file
from sabba.cli.study_file import load_study

STUDY = """\
# Coût and loss
[variables]
a = [0, 1]
b = { low = 0, high = 1 }

[objectives]
"coût; rm" = "min"
loss = "min"

[simulator]
command = ["awk", 'BEGIN { print "coût; rm =", {{a}}; print "loss =", 1 - sqrt({{a}}) + {{b}} }']

[run]
optimizer = "random"
strategy = "recursive"
designs = 12
seed = 0
"""
PYTHON = """\
import sabba

def f(x):
    print("chatter")
    return x[0], 1 - x[0]

problem = sabba.Problem(f, variables=[(0, 1)], objectives=2)
options = dict(optimizer="random", strategy="recursive", designs=10, atol=0.1)

if __name__ == "__main__":
    raise SystemExit("run as a script")
"""


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def sabba_(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def on(text, *arguments, name="study.toml"):
    with open(name, "wb") as file:
        file.write(text if isinstance(text, bytes) else text.encode())
    return sabba_(arguments[0], name, *arguments[1:])


def refused(outcome, said):
    assert outcome.exit_code == 2 and outcome.stdout == ""
    assert re.search(said, outcome.stderr, re.DOTALL), outcome.stderr
    assert "Traceback" not in outcome.stderr


def test_version():
    assert sabba_("--version").stdout == f"sabba {sabba.__version__}\n"


def test_run_then_show_and_report(home):
    ran = on(STUDY, "run")
    assert ran.exit_code == 3 and ran.stdout.startswith("exhausted")
    assert "12 designs" in ran.stderr
    assert sabba_("show", "study.db").stdout == ran.stdout
    rows = list(csv.DictReader(io.StringIO(sabba_("show", "study.db", "--csv").stdout)))
    assert len(rows) == len(sabba.load("study.db").x) > 1
    for row in rows:
        a, b = float(row["a"]), float(row["b"])
        assert float(row["coût; rm"]) == pytest.approx(a, rel=1e-5)
        assert float(row["loss"]) == pytest.approx(1 - a**0.5 + b, rel=1e-5)
    assert json.loads(sabba_("show", "study.db", "--format", "JSON").stdout)["cost"] == 12
    assert sabba_("report", "study.db").stdout.strip().endswith("study.html")
    assert "coût; rm" in (home / "study.html").read_text()
    refused(sabba_("report", "study.db", "-o", "study.db"), "would overwrite")


def test_a_time_limit_ends_the_run_on_its_budget():
    ran = on(STUDY, "run", "--time-limit", "1e-9")
    assert ran.exit_code == 3 and ran.stdout.startswith("budget") and "time limit" in ran.stdout
    assert sabba_("run", "study.toml").stdout.startswith("exhausted")


def test_the_same_command_goes_on_and_says_if_the_study_has_changed():
    counted = STUDY.replace("BEGIN {", 'BEGIN { print 1 >> "{{home}}/calls";')
    first = on(counted, "run")
    again = sabba_("run", "study.toml")
    assert again.stdout == first.stdout and "Going on from study.db" in again.stderr
    assert "changed" not in again.stderr
    os.utime("study.db", (0, 0))
    assert "study.toml changed" in sabba_("run", "study.toml").stderr
    assert os.path.getsize("calls") == 2 * 12


@pytest.mark.parametrize(
    "variant",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.encode("utf-16-le"),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace('"min"', '"MIN"', 1).replace('"min"', '"Minimise"'),
        STUDY.replace("[run]", "[Run]").replace("low", "LOW").replace('"random"', '"Random"'),
    ],
    ids=["mark", "utf-16", "utf-16 without a mark", "crlf", "directions", "case"],
)
def test_a_study_saved_another_way_gives_the_same_result(variant):
    clean = on(STUDY, "run", name="clean.toml")
    assert on(variant, "run").stdout == clean.stdout != ""


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("seed", "sede", r"unknown key 'sede' in \[run\]; did you mean 'seed'"),
        ("[objectives]", "[objective]", "did you mean 'objectives'"),
        ("command", "comand", "did you mean 'command'"),
        ("high = 1", "hihg = 1", "in variable 'b'; did you mean 'high'"),
        ("high = 1", 'high = 1, kind = "integr"', "did you mean 'integer'"),
        ("[0, 1]", "[1, 0]", "variable 'a' has reversed bounds"),
        ("[0, 1]", '["0", "1k"]', "without quotes or a unit"),
        ("[0, 1]", "[0,5, 1,5]", r"must be \[low, high\]"),
        ("[0, 1]", "[.5, 1]", r"line 3.*a = \[.5, 1\].*numbers like 0.5"),
        ('loss = "min"', "loss = \u201cmin\u201d", "curly quotes"),
        ("[variables]", "```toml\n[variables]", "Delete the lines of ```"),
        ('loss = "min"', 'loss = "low"', "write 'min' or 'max'"),
        ("{{b}}", "{{bb}}", "did you mean 'b'"),
        ('"awk"', '"no-such-solver"', "was not found"),
        ("seed = 0", "rtol = 2", "rtol=0.02"),
        ("seed = 0", "budget = 2", "smaller than the first batch"),
        ("seed = 0", 'path = "absent/run.db"', "does not exist"),
        ("seed = 0", 'path = "study.toml"', "not a sabba run file"),
        ("[run]", '[fidelity]\nkind = "montecarl"\n[run]', "did you mean 'monte-carlo'"),
        ("[run]", '[fidelity]\nkind = "Monte Carlo"\norder = 2\n[run]', "kind 'discretized'"),
        ("[run]", "[[constraints]]\nweights = { aa = 1 }\n[run]", "did you mean 'a'"),
    ],
)
def test_a_mistake_in_the_study_gets_a_message(old, new, said):
    refused(on(STUDY.replace(old, new), "run"), said)


def test_files_that_cannot_be_read(home):
    refused(sabba_("run", "absent.toml"), "does not exist")
    refused(sabba_("run", "."), "is a folder")
    refused(on("", "run"), "needs 'variables'")
    refused(on(STUDY.encode("cp1252"), "run"), "line 1, is not UTF-8")
    refused(on("#" * (study_file.MAX_STUDY_BYTES + 1), "run"), "limit of 10 MB")
    refused(sabba_("show", "absent.db"), "no run file")
    refused(sabba_("show", "study.toml"), r"such as study\.db")
    refused(on("some notes of mine, not a database", "show", name="notes.db"), "not a sabba run")
    assert sorted(path.name for path in home.iterdir()) == ["notes.db", "study.toml"]


def test_too_many_variables_or_designs_name_the_limit():
    names = [f"v{i}" for i in range(101)]
    wide = STUDY.replace("[variables]", "[variables]" + "".join(f"\n{n} = [0, 1]" for n in names))
    told = " ".join(f"{{{{{name}}}}}" for name in names)
    refused(on(wide.replace("{{b}}", "{{b}} " + told), "run"), "limit of optimize is 100")
    refused(on(STUDY.replace("= 12", "= 1e9"), "run"), "limit is 1,000,000")


def test_a_simulator_that_always_fails_has_its_own_exit_code():
    broken = STUDY.replace('print "loss =",', 'print "no licence",')
    for command in ("run", "check"):
        outcome = on(broken, command)
        assert outcome.exit_code == 4
        assert "no value for 'loss'" in outcome.output and "no licence" in outcome.output


def test_every_table_reaches_the_problem(home):
    (home / "study.toml").write_text(
        """
        objectives = { cost = "min", worst = "max" }
        limits = { late = { high = 0.1 }, heat = [-inf, 3] }
        constraints = [{ weights = { servers = 1, gain = -2 }, low = 1 }]
        simulator.command = "sim {{servers}} {{gain}} {{fixed}} {{seed}}"
        run = { path = "out/run.db", strategy = { first-designs = 30 }, rtol = [0.1, 0.2] }
        [variables]
        servers = { low = 1, high = 12, kind = "Integer" }
        gain = { low = 1e-3, high = 10, kind = "log" }
        fixed = 4.5
        [fidelity]
        kind = "monte_carlo"
        statistics.worst = { kind = "quantile", of = "wait", q = 0.9 }
        statistics.late = { kind = "probability", of = "wait", above = 5 }
        """
    )
    problem, options = load_study(home / "study.toml")
    assert problem.variables.specs[:2] == (sabba.Integer(1, 12), sabba.Log(1e-3, 10))
    assert problem.variables.dimension == 2
    assert problem.outputs.signs.tolist() == [1, -1, 1, 1]
    assert problem.outputs.high.tolist() == [0.1, 3]
    assert problem.constraints[0].A.tolist() == [[1, -2, 0]]
    assert problem.provider.simulate.outputs == ("cost", "heat", "wait")
    assert not problem.provider.vectorized
    assert options == {
        "path": home / "out" / "run.db",
        "strategy": sabba.Strategy(first_designs=30),
        "rtol": [0.1, 0.2],
    }


@pytest.mark.parametrize(
    ("fidelity", "value", "truth", "last_cost"),
    [
        ('kind = "discretized"\ncost_growth = 8', "{{a}} + 4 ^ -{{level}}", 0.25, "512"),
        ('kind = "iterative"', "{{a}} + 0.7 ^ {{step}}", 0.25, r"\d+"),
        (
            'kind = "quasi-monte-carlo"\ninputs.u = { distribution = "gamma", a = 2, scale = 0.5 }',
            "{{a}} + {{u}}",
            1.25,
            r"\d+",
        ),
        (
            'kind = "monte-carlo"\nstatistics.f = { kind = "probability", below = 0.25 }',
            "{{seed}} / 2 ^ 31 + 0 * {{a}}",
            0.25,
            "128",
        ),
    ],
    ids=["discretized", "iterative", "quasi-monte-carlo", "monte-carlo"],
)
def test_check_shows_a_box_around_the_truth(fidelity, value, truth, last_cost, home):
    study = f"""
        variables.a = [0, 1]
        objectives.f = "max"
        simulator.command = ["awk", 'BEGIN {{ printf "f = %.17g", {value} }}']
        [fidelity]
        {fidelity}
    """
    outcome = on(study, "check", "--at", "a=0.25", "--levels", "4")
    assert outcome.exit_code == 0 and outcome.stdout.startswith("Design: a = 0.25")
    last = re.search(
        rf"cost {last_cost}, \S+ s\n  f  (\S+) ± (\S+)\n(\nOn common|$)", outcome.stdout
    )
    assert abs(float(last[1]) - truth) <= float(last[2]) + 1e-6 < 0.2
    assert not (home / "study.db").exists()


def test_check_refuses_a_wrong_design_or_option():
    refused(on(STUDY, "check", "--at", "aa=1"), "did you mean 'a'")
    refused(on(STUDY, "check", "--at", "a=2"), "outside its bounds")
    refused(on(STUDY, "check", "--at", "a=one"), "must be a number")
    refused(on(STUDY.replace("seed = 0", "rtol = 2"), "check"), "rtol")


def test_check_keeps_the_runs_timeout():
    hanging = PYTHON.replace('print("chatter")', "while True: pass").replace("atol", "timeout")
    outcome = on(hanging, "check", name="study.py")
    assert outcome.exit_code == 4 and "timed out after 0.1 s" in outcome.stderr


def test_a_python_study_whose_options_the_command_line_replaces():
    outcome = on(PYTHON, "run", "--rtol", "0.2", "--seed", "5", "-q", name="study.py")
    assert outcome.exit_code == 3 and "chatter" not in outcome.stdout
    assert set(outcome.stderr.split()) == {"chatter"}
    settings = sabba.load("study.db").settings
    assert (settings["rtol"], settings["atol"], settings["seed"]) == ([0.2, 0.2], None, 5)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("problem =", "task =", "must set `problem"),
        ("(0, 1)]", "(1, 0)]", r'study.py", line 7.*reversed bounds'),
        ("sabba.Problem", "saba.Problem", "line 7.*NameError"),
        ("def f(x):", "def f(x)", "not valid Python.*line 3"),
        ("atol", "sede", "did you mean 'seed'"),
        ('__name__ == "__main__"', "True", "exited"),
        ("x[0], 1 - x[0]", "x[0], 1, 2", "2 numbers"),
    ],
)
def test_a_mistake_in_a_python_study_shows_only_the_users_frames(old, new, said):
    outcome = on(PYTHON.replace(old, new), "run", name="study.py")
    refused(outcome, said)
    assert outcome.stderr.count('File "') <= 1


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.setitem(sys.modules, "pymoo", None)
    refused(on(STUDY, "run", "--scheduler", "unused"), r'pip install "dask\[distributed\]"')
    refused(on("import pymoo", "run", name="study.py"), 'pip install "pymoo"')


def test_debug_shows_the_traceback():
    with pytest.raises(FileNotFoundError):
        sabba_("--debug", "run", "absent.toml")


def test_raising_the_programs_timeout_takes_up_the_designs_that_timed_out():
    slow = STUDY.replace("BEGIN {", 'BEGIN { if ({{a}} < 0.1) system("sleep 1");')
    short = on(slow.replace("[run]", "timeout = 0.4\n[run]"), "run", "--timeout", "60")
    assert "still ends after 0.4 s" in short.stderr and "study.db --json" in short.stderr
    assert sabba.load("study.db").x[:, 0].min() > 0.1
    on(slow.replace("[run]", "timeout = 60\n[run]"), "run")
    assert sabba.load("study.db").x[:, 0].min() < 0.1


def test_a_tail_may_be_in_any_case():
    fidelity = 'kind = "monte-carlo"\nstatistics.loss = { kind = "CVaR", q = 0.1, tail = "Lower" }'
    noisy = STUDY.replace("+ {{b}}", "+ {{b}} + {{seed}} / 2 ^ 31")
    outcome = on(f"{noisy}[fidelity]\n{fidelity}", "check", "--levels", "1")
    assert float(re.search(r"loss +(\S+)", outcome.stdout)[1]) < 1 - 0.5**0.5 + 0.5 + 0.3


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('loss = "min"', 'wing.drag = "min"', 'in quotes, as in "wing.drag" ='),
        ("a = [0, 1]", "wing.span = [0, 1]", 'in quotes, as in "wing.span" ='),
        ("[run]", "[limits]\nwing.load = { high = 1 }\n[run]", '"wing.load" ='),
        ("[run]", "patterns.wing.drag = '(.)'\n[run]", '"wing.drag" ='),
        ("seed = 0", "budget = " + "9" * 400, "run.budget is too large"),
        ("seed = 0", "budget = " + "9" * 5000, "too many digits"),
        ("a = [0, 1]", f"a = [0, {'9' * 400}]", "variables.a is too large"),
    ],
    ids=lambda text: text[:20],
)
def test_what_toml_reads_in_its_own_way_is_named(old, new, said, home):
    (home / "study.toml").write_text(STUDY.replace(old, new), "utf-8")
    outcome = CliRunner().invoke(main, ["run", "study.toml"])
    assert outcome.exit_code == 2 and said in outcome.stderr


def test_fail_if_in_a_study_file(home):
    (home / "study.toml").write_text(STUDY.replace("[run]", "fail_if = '^loss'\n[run]"), "utf-8")
    outcome = CliRunner().invoke(main, ["check", "study.toml"])
    assert outcome.exit_code == 4 and "which fail_if matches" in outcome.stderr
