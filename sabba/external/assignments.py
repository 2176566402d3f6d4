"""Each ``name = value`` and ``name: value`` in a text, and what stands before it on its line."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from sabba.external.numerals import LONGEST, SHOWN

# How far before a name its line is read, in characters. Any longer start is one and the same label.
_LEAD = 1_000
# What makes the name the end of another: "unit_cost", "unit cost", "mesh.cost", "--cost", "2*cost".
_LONGER = re.compile(r"(?:[\w\u2202-]|[^\W\d_] |[^\W_][./]|[\w)](?:[*^+]| [*\u00d7] ))\Z")
_DIGITS = re.compile(r"[+-]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?|\b(?:nan|inf)\b")
# With every number written as 0: bullets and rules, then any assignments of numbers, then a quote.
_PLAIN = re.compile(
    r"""[ *>|=\u2022-]*+(?:[\w.]++(?:\(\w*+\))?[ ]?[=:][ ]?0(?![\w.])[ ,;|]*+)*+["']?""", re.VERBOSE
)
# MATLAB puts a value below its name, after an empty line or indented, perhaps under a factor.
_BELOW = re.compile(
    r"\n(?:[ \t]*+\n|(?=[ \t]))(?:[ \t]*+(?P<factor>1\.0e[+-]\d{2,3}) \*\n(?:[ \t]*+\n)?)?"
    r"(?P<block>(?:[ \t]*+[+-]?(?:[\d.]|NaN|Inf)[\w.+\- \t]*+(?:\n|\Z))++)"
)


class Assignment(NamedTuple):
    """One mention of a name.

    Attributes:
        at: Where the name starts.
        sign: "=" or ":".
        label: What is before it on the line, with its numbers as 0; empty if the name is plain.
        values: The text that follows; several, if a vector is printed below the name.
    """

    at: int
    sign: str
    label: str
    values: list[str]


def assignments(name: str, text: str, fold: bool, longer: tuple[str, ...]) -> Iterator[Assignment]:
    """Those of `name`, in any case with `fold`, except as the end of one of the `longer` names."""
    pattern = re.compile(rf"""{re.escape(name)}["']?[^\S\n]*+([=:])[^\S\n]*+""", re.I * fold)
    least_indent = _LEAD
    for match in pattern.finditer(text):
        at, sign = match.start(), match[1]
        _, newline, lead = text[max(at - _LEAD, 0) : at].rpartition("\n")
        if _LONGER.search(lead, max(len(lead) - 10, 0)) or text.endswith(longer, 0, at + len(name)):
            continue
        label = (
            _label(" ".join(_DIGITS.sub("0", lead).split())) if newline or at <= _LEAD else "..."
        )
        if sign == ":" and not label:
            # In YAML, a key that is indented further belongs to another.
            least_indent = min(least_indent, indent := len(lead) - len(lead.lstrip()))
            label = "(indented)" * (indent > least_indent)
        rest = text[match.end() : match.end() + LONGEST + SHOWN].partition("\n")[0]
        below = _BELOW.match(text, match.end()) if sign == "=" else None
        yield Assignment(at, sign, label, _vector(below) if below else [rest])


def line_at(text: str, at: int) -> str:
    """The part of a line around `at`, to quote."""
    before = text[max(at - SHOWN, 0) : at].rpartition("\n")[2]
    return (before + text[at : at + SHOWN].partition("\n")[0]).strip()


@lru_cache(maxsize=1_000)
def _label(lead: str) -> str:
    return "" if _PLAIN.fullmatch(lead) else lead


def _vector(below: re.Match[str]) -> list[str]:
    words = below["block"].split()
    if not below["factor"]:
        return words
    return [word + below["factor"].removeprefix("1.0") for word in words]
