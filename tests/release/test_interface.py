"""What was written for release 0.1.0 still works: names may be added, and optional arguments."""

import json
import re
import tomllib
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import sabba
from sabba.cli import main
from sabba.cli.outcomes import Exit, exit_code
from sabba.cli.toml_study import study_from
from tests.release.interface import command_line, described, parameters

HOME = Path(__file__).parents[2]
RELEASED = json.loads((HOME / "tests/fixtures/release/interface.json").read_text("utf-8"))
KEYS, WORDS = RELEASED["study file"]["keys"], RELEASED["study file"]["words"]


def broken_calls(released, current):
    """The parameters by which a call that fitted `released` would fail or change its meaning."""
    old, new = (
        [re.fullmatch(r"(\w+) (\w+)(=.*)?", text).groups() for text in texts]
        for texts in (released, current)
    )
    now, broken = {name: (i, kind, default) for i, (kind, name, default) in enumerate(new)}, []
    for i, (kind, name, default) in enumerate(old):
        if kind.startswith("VAR_"):
            fits = any(kind == other for other, _, _ in new)
        elif fits := name in now:
            place, its_kind, its_default = now[name]
            fits = its_kind in (kind, "POSITIONAL_OR_KEYWORD") and default in (None, its_default)
            fits &= kind == "KEYWORD_ONLY" or place == i
        broken += [] if fits else [name]
    known = {name for _, name, _ in old}
    return broken + [n for kind, n, default in new if not (n in known or default or "VAR_" in kind)]


@pytest.mark.parametrize(
    ("current", "broken"),
    [
        (lambda a, b=1, more=0, *, extra=0, c=2: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, *, c=2: 0, ["b"]),
        (lambda a, more=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=3: 0, ["c"]),
        (lambda a, b=1, *, c=2, more: 0, ["more"]),
    ],
)
def test_the_comparison_of_signatures_tells_what_breaks_a_call(current, broken):
    assert broken_calls(parameters(lambda a, b=1, *, c=2: 0), parameters(current)) == broken


@pytest.mark.parametrize("where", RELEASED["names"])
def test_a_released_name_keeps_its_signature_fields_and_methods(where):
    module, name = where.split(":")
    old, new = RELEASED["names"][where], described(getattr(import_module(module), name))
    assert module != "sabba" or name in (*sabba.__all__, "__version__")
    assert old.get("values", {}).items() <= new.get("values", {}).items()
    if "parameters" in old:
        assert not broken_calls(old["parameters"], new["parameters"])
    for member, released in old.get("members", {}).items():
        assert member in new["members"]
        assert released is None or not broken_calls(released, new["members"][member]), member


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_flags(command):
    old, new = RELEASED["commands"][command], command_line(main)[command]
    assert old["flags"].items() <= new["flags"].items()
    assert new["arguments"][: len(old["arguments"])] == old["arguments"]
    assert set(new["required"]) <= set(old["required"])


def test_the_exit_codes_stay():
    assert RELEASED["exit codes"].items() <= {code.name: code.value for code in Exit}.items()
    by_status = RELEASED["exit by status"]
    assert {status: exit_code(sabba.Status(status)) for status in by_status} == by_status


def test_the_documented_experiments_can_still_be_run():
    assert len(RELEASED["experiments"]) > 10
    for name in RELEASED["experiments"]:
        spec = find_spec(name)
        assert spec and (not spec.submodule_search_locations or find_spec(f"{name}.__main__")), name


def complaint(table, key, value, home):
    """What is said of a small study in which `table`, of the kind after a colon, has `key`."""
    study = {
        "variables": {"a": {"low": 1, "high": 2}},
        "objectives": {"cost": "min"},
        "limits": {"load": {"high": 1}},
        "constraints": {"weights": {"a": 1}, "high": 2},
        "simulator": {"command": ["echo", "{{a}}"]},
    }
    path, _, kind = table.partition(":")
    if path.startswith("fidelity."):
        study["fidelity"] = {"kind": "monte-carlo"}
    inner = study
    for name in filter(None, path.split(".")):
        inner = inner.setdefault(name, {})
    inner |= {key: value} | ({"kind": kind} if kind else {})
    try:
        study_from(study, home)
    except (ValueError, TypeError, OSError) as error:
        return str(error)
    return ""


@pytest.mark.parametrize("table", KEYS)
def test_a_table_of_the_study_file_keeps_its_keys(table, tmp_path):
    assert "unknown key 'nonsense'" in complaint(table, "nonsense", 1, tmp_path)
    for key in KEYS[table]:
        said = complaint(table, key, 1, tmp_path)
        assert not re.search(f"unknown key|belongs to the kind|is '{table.split(':')[-1]}'", said)


@pytest.mark.parametrize("where", WORDS)
def test_a_key_of_the_study_file_keeps_its_words(where, tmp_path):
    table, _, key = where.rpartition(".")
    assert "'nonsense'" in complaint(table, key, "nonsense", tmp_path)
    assert not any(complaint(table, key, word, tmp_path) for word in WORDS[where])


def test_the_version_is_stated_once_and_has_risen():
    assert tuple(map(int, sabba.__version__.split(".")[:2])) > (0, 1)
    settings = tomllib.loads((HOME / "pyproject.toml").read_text("utf-8"))
    assert "version" not in settings["project"]
    assert settings["tool"]["setuptools"]["dynamic"]["version"] == {
        "attr": "sabba.versions.__version__"
    }
    stating = [
        path.relative_to(HOME).as_posix()
        for package in ("sabba", "fidelity", "surrogates", "fronts")
        for path in (HOME / package).rglob("*.py")
        if re.search(rf"__version__ =[^=]|{re.escape(sabba.__version__)}", path.read_text("utf-8"))
    ]
    assert stating == ["sabba/versions.py"]
