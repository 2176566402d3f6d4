"""The interface reference says what the code has: no more, and no less."""

import ast
import inspect
import re
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest

import sabba
import sabba.result
from sabba.benchmarks import BENCHMARKS
from sabba.core.options import Options
from sabba.exact.subfronts import SubFront

TEXT = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
CALLS = re.findall(r"`((\w+)\([^`]*\))`", TEXT)
RECORDS = [
    *filter(is_dataclass, (getattr(sabba.result, name) for name in sabba.result.__all__)),
    SubFront,
]


def table(heading):
    """The cells of the rows of the tables whose first column has this heading."""
    bodies = re.findall(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", TEXT, re.MULTILINE)
    return [row.strip("| ").split(" | ") for body in bodies for row in body.splitlines()]


def names(cells):
    return set(re.findall(r'`"?(\w+)', " ".join(cells)))


def described(parameters):
    """Names, kinds and defaults; a default that is a function counts only as being one."""
    return [
        (p.name, p.kind, "function" if inspect.isfunction(p.default) else p.default)
        for p in parameters
        if p.name != "self"
    ]


def written(call):
    namespace = {"inf": float("inf")}
    exec(compile(ast.parse(f"def {call}: ..."), "reference.md", "exec"), namespace)
    return described(inspect.signature(namespace[call.partition("(")[0]]).parameters.values())


def actual(function):
    return described(inspect.signature(function).parameters.values())


ERRORS = names(row[0] for row in table("Exception"))
RETURNED = {"Status", "Comparison", *(record.__name__ for record in RECORDS)}


def test_the_documented_types_and_exceptions_are_exported():
    assert set(sabba.__all__) >= RETURNED | ERRORS
    for error, base, _ in table("Exception"):
        assert getattr(sabba, error.strip("`")).__base__.__name__ == base.strip("`")


@pytest.mark.parametrize("name", sorted({*sabba.__all__} - {"optimize"} - RETURNED - ERRORS))
def test_each_public_name_has_its_signature(name):
    signatures = [written(call) for call, called in CALLS if called == name]
    assert actual(getattr(sabba, name)) in signatures


def test_the_options_are_those_of_optimize_and_of_a_study():
    parameters = inspect.signature(sabba.optimize).parameters.values()
    options = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert names(row[0] for row in table("Option")) == options == {f.name for f in fields(Options)}


@pytest.mark.parametrize(("owner", "heading"), [(sabba.Study, "Member"), (sabba.Result, "Method")])
def test_the_members_are_listed_with_their_signatures(owner, heading):
    members = {
        name: member
        for name, member in vars(owner).items()
        if not name.startswith("_") and (callable(member) or isinstance(member, property))
    }
    cells = [row[0] for row in table(heading)]
    assert names(cells) == set(members)
    for call in (cell.strip("`") for cell in cells if "(" in cell):
        assert written(call) == actual(members[call.partition("(")[0]])


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.__name__)
def test_each_field_of_a_result_is_listed(record):
    (row,) = (row for row in table("Type") if row[0].startswith(f"`{record.__name__}`"))
    inherited = fields(sabba.result.Design) if record is sabba.result.Knee else ()
    own = {f.name for f in fields(record) if f.name[0] != "_"} - {f.name for f in inherited}
    assert names(row[1:]) - {"None"} == own


def test_the_statuses_and_the_test_problems_are_listed():
    assert names(row[0] for row in table("Status")) == set(sabba.Status)
    assert all(f"`{name.upper()}`" in TEXT for name in BENCHMARKS)
