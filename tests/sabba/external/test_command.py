import json
import os
import sys

import numpy as np
import pytest
from scipy import stats

import sabba
from fidelity.provider import OutputError, SimulationError
from sabba.external import arguments, program, template
from sabba.storage.codec import decode, encode
from tests.sabba.execution.support import assert_ended, lines
from tests.sabba.support import QUICK

PYTHON = [sys.executable, "-I", "-S"]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def shell(script, *words, **options):
    """A command whose program is a shell script, with the variable as $0."""
    options = {"variables": ["x"], "outputs": ["f"]} | options
    return sabba.Command(["sh", "-c", script, "{{x}}", *words], **options)


def awk(script, *files, **options):
    return sabba.Command(["awk", script, *files], variables=["x"], outputs=["f"], **options)


def levels(provider, count, x=2.0):
    """The last estimate. Each state goes through the run file's codec on its way."""
    state = None
    for level in range(count):
        rng = np.random.default_rng(level)
        estimate = provider.evaluate(sabba.Request(x=np.array([x]), rng=rng, state=state))
        state = decode(*encode(estimate.state))
    return estimate


def test_a_design_arrives_exactly_and_leaves_no_files(home):
    command = shell("echo f = $0")
    for x in (0.1 + 0.2, -1e-300, 2e6, 1e22):
        assert command([x]).tolist() == [x]
    assert list((home / "sabba-work").iterdir()) == []


@pytest.mark.parametrize("vectorized", [True, False])
def test_monte_carlo_with_one_run_for_each_replication(vectorized, home):
    command = shell('echo $1 >> "$2/seeds"; echo f = $(($1 % 1000))', "{{seed}}", "{{home}}")
    estimate = levels(sabba.MonteCarlo(command, vectorized=vectorized), 1)
    seeds = np.array(lines(home / "seeds"), dtype=int)
    assert len(set(seeds)) == estimate.cost == 32 and 0 < seeds.min() <= seeds.max() < 2**31
    assert estimate.value == pytest.approx([np.mean(seeds % 1000)])


def test_monte_carlo_with_one_run_for_a_batch(home):
    draw = 'f = {{x}} * rand(); print "f =", f; print f >> "{{home}}/drawn"'
    command = awk("BEGIN { srand({{seed}}); for (i = 0; i < {{n}}; i++) { " + draw + " } }")
    estimate, drawn = levels(sabba.MonteCarlo(command), 3), np.loadtxt(home / "drawn")
    assert estimate.samples == len(drawn) == 128
    assert estimate.value == pytest.approx([drawn.mean()])


def test_a_program_with_a_fixed_seed_is_caught():
    command = awk('BEGIN { srand(7); for (i = 0; i < {{n}}; i++) print "f =", {{x}} * rand() }')
    with pytest.raises(OutputError, match="replications repeat"):
        levels(sabba.MonteCarlo(command), 1)


def test_quasi_monte_carlo_by_placeholders_or_by_file():
    inputs, options = [stats.norm(), stats.expon()], {"inputs": ["a", "b"]}
    expected = levels(sabba.QuasiMonteCarlo(lambda x, u: x + u[:, :1] - u[:, 1:], inputs), 1)
    by_row = awk('BEGIN { printf "f = %.17g", {{x}} + ({{a}}) - {{b}} }', **options)
    by_file = awk(
        '{ split($0, u, ","); printf "f = %.17g\\n", {{x}} + u[1] - u[2] }',
        "{{samples}}",
        **options,
    )
    for command, vectorized in ((by_row, True), (by_row, False), (by_file, True)):
        estimate = levels(sabba.QuasiMonteCarlo(command, inputs, vectorized=vectorized), 1)
        assert estimate.value == pytest.approx(expected.value)
        assert estimate.error == pytest.approx(expected.error)


def test_discretized_with_a_mesh_for_each_level():
    midpoints = "for (i = 0.5; i < {{cells}}; i++) sum += exp({{x}} * i / {{cells}}) / {{cells}}"
    command = awk(
        "BEGIN { " + midpoints + '; printf "f = %.17g", sum }', by_level={"cells": (4, 2)}
    )
    estimate = levels(sabba.Discretized(command), 4)
    assert abs(estimate.value[0] - np.expm1(2) / 2) <= estimate.error[0] < 0.01


def test_iterative_carries_its_restart_files():
    halve = """BEGIN {
        if ({{step}} > 0) getline f < "state"; close("state")
        printf "%.17g", (f + {{x}}) / 2 > "state"
        printf "f = %.17g, r = %.17g", (f + {{x}}) / 2, {{x}} - f
    }"""
    estimate = levels(sabba.Iterative(awk(halve, restart="state", residual="r")), 3)
    assert abs(estimate.value[0] - 2) <= estimate.error[0] < np.inf
    assert estimate.value[0] == 2 - 2 * 0.5 ** estimate.state["solver"]["step"]


def test_names_and_values_stay_text(home):
    names = ["<script>", "=SUM(A1)", "$x_$", "coût; rm", "$(touch hit)", "a:b", "n"]
    words = [f"{name}={{{{{name}}}}}" for name in names]
    odd = home / "two words; {{n}} `touch hit`"
    odd.mkdir()
    record = "import json, sys; json.dump(sys.argv[2:], open(sys.argv[1], 'w')); print('f = 1')"
    command = sabba.Command(
        [*PYTHON, "-c", record, "{{home}}/seen", *words, "*", "$HOME", "; touch hit"],
        variables=names,
        outputs=["f"],
        home=odd,
    )
    command(np.arange(7.0))
    expected = [f"{name}={i}" for i, name in enumerate(names)]
    assert json.loads((odd / "seen").read_text()) == [*expected, "*", "$HOME", "; touch hit"]
    assert not list(home.rglob("hit"))


def test_a_command_in_one_line_keeps_a_placeholder_whole():
    command = sabba.Command("printf 'f = %s' {{it's; odd}}", variables=["it's; odd"], outputs="f")
    assert command([1.5]).tolist() == [1.5]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_templates_files_and_the_output_file(encoding, home):
    text = 'é {"x": {{ x }}} {{x:.2e}} {{x:03d}} {r} ${y} {{{{z}}\r\n'
    (home / "deck.in").write_bytes(text.encode(encoding))
    (home / "data").mkdir()
    (home / "data" / "table").write_text("f = 4")
    script = 'cp case/deck "$SEEN"; cp data/table result; echo f = 9'
    command = shell(
        script,
        templates={"case/deck": "deck.in"},
        files=["data"],
        output_file="result",
        env={"SEEN": "{{home}}/seen"},
    )
    assert command([12.0]).tolist() == [4]
    assert (home / "seen").read_bytes().decode() == 'é {"x": 12} 1.20e+01 012 {r} ${y} {{z}}\n'


def test_a_template_in_a_code_page_keeps_its_bytes(home):
    (home / "deck").write_bytes(b"\xb5F {{x}}")
    shell('cp deck "$1/seen"; echo f = 1', "{{home}}", templates="deck")([3.0])
    assert (home / "seen").read_bytes() == b"\xb5F 3"


def test_a_result_among_the_copied_files_is_not_read_again(home):
    (home / "case").mkdir()
    (home / "case" / "out").write_text("f = 1")
    with pytest.raises(SimulationError, match="did not write case/out"):
        shell("true", files="case", output_file="case/out")([1.0])


def test_a_prompt_meets_the_end_of_its_input():
    assert shell("read answer || echo f = 1", timeout=60)([0.0]).tolist() == [1]


@pytest.mark.parametrize(
    ("script", "reason", "quoted"),
    [
        ("true", "no value for 'f'", "standard output is empty"),
        ("echo measure failed", "no value for 'f'", "| measure failed"),
        ("echo f = 1; echo no licence >&2; exit 3", "exited with code 3", "| no licence"),
        ("echo meshing; kill -SEGV $$", "killed by SIGSEGV", "| meshing"),
    ],
)
def test_a_failure_quotes_the_output_and_keeps_the_logs(script, reason, quoted, home):
    problem = sabba.Problem(shell(script), {"x": (0, 1)}, {"f": "min"})
    result = sabba.optimize(problem, **QUICK | {"designs": 2})
    assert result.status == "failed" and reason in result.message and quoted in result.message
    kept = list((home / "sabba-work").iterdir())
    assert len(kept) == len(result.diagnostics.failures)
    assert any(str(folder) in result.message for folder in kept)
    assert all(script in (folder / program.COMMAND).read_text() for folder in kept)


def test_only_so_many_failed_folders_are_kept(home, monkeypatch):
    monkeypatch.setattr(program, "MAX_KEPT", 2)
    for _ in range(4):
        with pytest.raises(SimulationError):
            shell("false")([0.0])
    assert len(list((home / "sabba-work").iterdir())) == 2


def test_a_hung_program_is_killed_with_its_children(home):
    script = '(sleep 600 & echo $! >> "$1/pids"); setsid sleep 600 & echo $! >> "$1/pids"; wait'
    with pytest.raises(SimulationError, match="timed out after 1 s"):
        shell(script, "{{home}}", timeout=1)([0.0])
    assert_ended(lines(home / "pids"))


def test_a_program_that_never_stops_printing_is_stopped_at_the_limit(home):
    with pytest.raises(SimulationError, match="passed the limit of 200 MB"):
        sabba.Command(["yes", "{{x}} " * 100], variables=["x"], outputs=["f"])([0.5])
    assert sum(os.path.getsize(path) for path in home.rglob("*.txt")) < 2e6


def test_an_output_file_or_a_template_above_its_limit_is_refused(home, monkeypatch):
    with pytest.raises(SimulationError, match="out passed the limit of 200 MB"):
        shell("dd if=/dev/null of=out bs=1000000 seek=201", output_file="out")([0.0])
    monkeypatch.setattr(arguments, "MAX_TEMPLATE_BYTES", 1000)
    (home / "deck").write_text("x" * 1001)
    with pytest.raises(ValueError, match=r"limit of 0\.001 MB"):
        shell("true", templates="deck")


def test_a_script_left_at_home_gets_a_hint(home):
    (home / "model.sh").write_text("echo f = $1")
    with pytest.raises(SimulationError) as caught:
        sabba.Command("sh model.sh {{x}}", variables=["x"], outputs=["f"])([1.0])
    assert "write {{home}}/model.sh" in "".join(caught.value.__notes__)


@pytest.mark.parametrize(
    ("command", "options", "said"),
    [
        ("sim {{sped}}", {}, "did you mean 'speed'"),
        ("sim {speed}", {}, "never told 'speed'.*double"),
        ("sim {{speed:q}}", {}, "format"),
        ("sim {{speed}} > out", {}, "no shell"),
        ("sim '{{speed}}", {}, "cannot be split"),
        ([], {}, "empty"),
        (None, {}, "must be a list"),
        ("sim {{speed}}", {"output_file": "../out"}, "inside the run's working folder"),
        ("sim {{speed}}", {"templates": "absent"}, "does not exist"),
        ("sim {{speed}}", {"files": "."}, "lists all of"),
        ("sim {{speed}}", {"inputs": ["speed"]}, "comes twice"),
        ("sim {{speed}}", {"by_level": {"cells": 16}}, "factor"),
        ("sim {{speed}}", {"timeout": 0}, "positive"),
    ],
)
def test_a_wrong_command_is_refused_at_once(command, options, said):
    with pytest.raises((ValueError, TypeError, OSError), match=said):
        sabba.Command(command, variables=["speed"], outputs=["f"], **options)


@pytest.mark.parametrize(
    ("command", "provider", "said"),
    [
        ("no-such-solver {{x}}", lambda c: c, "was not found"),
        ("./plain {{x}}", lambda c: c, "chmod"),
        ("echo {{x}} {{seed}}", lambda c: c, "seed}} has no value under an exact function"),
        ("echo {{x}}", sabba.Discretized, "never told the mesh"),
        ("echo {{x}}", sabba.Iterative, "restart files"),
    ],
)
def test_a_command_that_cannot_work_stops_the_run(command, provider, said, home):
    (home / "plain").write_text("echo f = 1")
    simulator = provider(sabba.Command(command, variables=["x"], outputs=["f"]))
    with pytest.raises(OutputError, match=said):
        sabba.optimize(sabba.Problem(simulator, {"x": (0, 1)}, {"f": "min"}), **QUICK)


def test_names_in_another_order_than_the_problems_are_refused():
    provider = sabba.MonteCarlo(shell("true", outputs=["f2", "f1"]))
    with pytest.raises(ValueError, match="in the problem's order"):
        sabba.optimize(sabba.Problem(provider, {"x": (0, 1)}, 2))


@pytest.mark.parametrize(
    ("script", "said"),
    [
        (b"#!/bin/sh\r\necho f = 1\r\n", "Windows line endings"),
        (b"\xef\xbb\xbf#!/bin/sh\necho f = 1\n", "byte-order mark"),
        (b"#!/usr/bin/pyhton\n", "interpreter that cannot be run: #!/usr/bin/pyhton"),
        (b"echo f = 1\n", "no first line such as #!/bin/sh"),
    ],
)
def test_a_script_that_cannot_start_is_told_why(script, said, home):
    (home / "model").write_bytes(script)
    (home / "model").chmod(0o755)
    with pytest.raises(OutputError, match=said):
        sabba.Command("./model {{x}}", variables=["x"], outputs=["f"])([1.0])


@pytest.mark.parametrize(
    ("command", "templates"),
    [
        (["./run.sh"], ["run.sh"]),
        (["run.sh"], ["run.sh"]),
        (["{{home}}/run.sh"], ["run.sh"]),
        (["./filled.sh"], {"filled.sh": "run.sh"}),
        (["sh", "{{home}}/run.sh"], ["run.sh"]),
        (["sh", "-c", 'sh "${0#*=}"', "--deck={{home}}/run.sh"], ["run.sh"]),
        (["sh", "-c", "./run.sh"], ["run.sh"]),
    ],
)
def test_a_template_that_the_command_names_runs_filled(command, templates, home):
    (home / "run.sh").write_text('#!/bin/sh\nawk \'BEGIN { print "f =", "{{x}}" + 1 }\'\n')
    (home / "run.sh").chmod(0o755)
    assert sabba.Command(command, variables="x", outputs="f", templates=templates)([2]) == [3]


@pytest.mark.parametrize("where", ["", ">&2", ">> out"])
def test_fail_if_fails_a_run_that_exits_with_a_value(where):
    script = f"[ $0 = 1 ] && echo Newton: convergence failed {where}; echo f = $0 >> out"
    command = shell(script, output_file="out", fail_if="diverged|convergence failed$")
    assert command([2]) == [2]
    with pytest.raises(SimulationError, match="printed 'convergence failed', which fail_if"):
        command([1])


@pytest.mark.parametrize("pattern", ["(", "failed|", 3, b"failed"])
def test_a_bad_fail_if_is_refused(pattern):
    with pytest.raises(ValueError, match="fail_if"):
        shell("echo f = $0", fail_if=pattern)


@pytest.mark.parametrize(
    ("platform", "line", "words"),
    [
        ("linux", r"C:\Tools\solver.exe in\a.dat", [r"C:\Tools\solver.exe", r"in\a.dat"]),
        ("linux", r'"\\host\my tools\s.exe" {{x}}', [r"\\host\my tools\s.exe", "{{x}}"]),
        ("win32", r'python tools\run.py "D:\a b\"', ["python", r"tools\run.py", "D:\\a b\\"]),
        ("linux", r"./my\ solver #1", ["./my solver", "#1"]),
    ],
)
def test_a_windows_path_keeps_its_backslashes(platform, line, words, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        split = template.split_arguments(line)
    assert split == words
