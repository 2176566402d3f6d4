"""The docstrings are the reference: they say what the code has, and the page pulls them all in."""

import inspect
import re
from dataclasses import fields, is_dataclass
from enum import Enum
from pathlib import Path
from pkgutil import resolve_name
from typing import Protocol, get_type_hints

import pytest

import sabba
from sabba import benchmarks
from sabba.core.options import Options, SharedOptions, StudyOptions
from surrogates import protocol

TEXT = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
PULLED = re.findall(r"^::: (\S+)$", TEXT, re.MULTILINE)
# The other classes of `sabba` also have members that only the library calls.
WHOLLY_PUBLIC = ("Box", "Comparison", "Result", "Study")


def defined_in(module):
    return [
        f"{module.__name__}.{name}"
        for name, thing in vars(module).items()
        if name[0] != "_" and inspect.getmodule(thing) is module and hasattr(thing, "__name__")
    ]


def members(path):
    owner = resolve_name(path)
    data = {field.name for field in fields(owner)} if is_dataclass(owner) else set()
    return [f"{path}.{name}" for name in vars(owner) if name[0] != "_" and name not in data]


def documented(thing):
    """The names under "Args" and "Attributes"."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?: {4}.*\n?)+)", inspect.getdoc(thing), re.M)
    return set(re.findall(r"^ {4}\**(\w+)(?: \(.*?\))?: \S", "".join(sections), re.M))


def to_document(thing):
    if not inspect.isclass(thing):
        return set(inspect.signature(thing).parameters) - {"self", "unknown"}
    if issubclass(thing, Enum):
        return set(thing.__members__)
    if is_dataclass(thing):
        inherited = fields(sabba.Design) if thing is sabba.Knee else ()
        return {f.name for f in fields(thing) if f.name[0] != "_" and f not in inherited}
    # Users do not construct these.
    if issubclass(thing, Exception) or Protocol in thing.__bases__ or thing is sabba.Comparison:
        return set()
    return set(inspect.signature(thing).parameters)


def test_the_page_pulls_in_every_public_name_once():
    others = [*defined_in(benchmarks), *defined_in(protocol)]
    public = [*(f"sabba.{name}" for name in sabba.__all__), *others]
    for owner in [*(f"sabba.{name}" for name in WHOLLY_PUBLIC), *others]:
        public += members(owner)
    assert not set(public) - set(PULLED)
    assert len(set(PULLED)) == len(PULLED)


@pytest.mark.parametrize("path", PULLED)
def test_a_docstring_gives_every_argument_what_comes_back_and_an_example(path):
    thing = resolve_name(path)
    assert thing.__doc__
    if not callable(thing):
        return
    if inspect.isclass(thing):
        assert documented(thing) >= to_document(thing)
    else:
        assert documented(thing) == to_document(thing)
        assert ("Returns:" in thing.__doc__) == (thing.__annotations__["return"] != "None")
    # A protocol's methods are for the user to write, and one example shows them together.
    if path.startswith("sabba."):
        assert re.search(r"Examples:\n +>>> (import|from) ", thing.__doc__)


def test_optimize_a_study_and_a_comparison_offer_the_same_options():
    options = get_type_hints(sabba.optimize)
    for name in ("problem", "unknown", "return"):
        del options[name]
    assert get_type_hints(StudyOptions) == options
    assert set(options) == {field.name for field in fields(Options)}
    for function in (sabba.compare, sabba.sweep):
        own = inspect.signature(function).parameters
        assert set(get_type_hints(SharedOptions)) == set(options) - {"seed", *own}
    rows = TEXT.partition("| Options |")[2].partition("\n\n")[0].splitlines()[2:]
    assert {name for row in rows for name in re.findall(r"\w+", row.split("|")[1])} == set(options)


def test_the_index_names_every_export_and_every_test_problem():
    names = [*sabba.__all__, *map(str.upper, benchmarks.BENCHMARKS)]
    assert not [name for name in names if not re.search(rf"`{name}[`(]", TEXT)]
