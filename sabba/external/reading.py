"""Finding named numbers in what a program wrote: in JSON, in ``name = value``, or by a pattern."""

from __future__ import annotations

import json
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fidelity.box import Array
from fidelity.provider import SimulationError
from sabba.checks import suggestion
from sabba.external.text import decode

# Fortran writes D for the exponent, and no letter at all when the exponent has three digits.
_NUMBER = re.compile(
    r"""["']?(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ](?P<power>[+-]?\d+)|(?P<bare>[+-]\d{3}))?
    (?=$|[\s;|%)\]}"']|[.,](?!\d))""",
    re.VERBOSE,
)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[ \u00a0\u202f]|['\u2019])\d{3}(?!\d)")
_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_OBJECT = re.compile(r'\{\s*"')
# Each false start at JSON costs a pass over the text.
_FALSE_STARTS = 100
# Enough characters to hold any number, and to show what stands in the place of one.
_SHOWN = 60


class OutputReader:
    """Reads the outputs `names`. `patterns` has a regular expression for some of them."""

    def __init__(self, names: Sequence[str], patterns: Mapping[str, str] | None) -> None:
        if not isinstance(patterns or {}, Mapping):
            raise TypeError(f"patterns must map an output's name to a pattern; got {patterns!r}")
        self.names = tuple(names)
        self._patterns = {
            name: _compiled(name, pattern, self.names) for name, pattern in (patterns or {}).items()
        }

    def read(self, data: bytes, count: int = 1) -> Array:
        """(count, names). A single value is the last that is given, as logs show earlier ones."""
        text = _as_text(data)
        objects = _json_objects(text) if len(self._patterns) < len(self.names) else []
        columns = []
        for name in self.names:
            found = self._find(name, text, objects, count)
            if not found:
                raise SimulationError(f"the program gave no value for {name!r}")
            if count > 1 and len(found) != count:
                raise SimulationError(
                    f"the program gave {len(found)} values for {name!r}, not the {count} asked for"
                )
            columns.append([_number(name, value) for value in found[-count:]])
        return np.array(columns).T

    def _find(self, name: str, text: str, objects: list[Any], count: int) -> list[Any]:
        if name in self._patterns:
            return [match[1] or "" for match in self._patterns[name].finditer(text)]
        spelt = unicodedata.normalize("NFC", name)
        # Some programs change the case of names. That is safe unless two names differ only in it.
        alone = sum(other.lower() == name.lower() for other in self.names) == 1
        for fold in (False, True) if alone else (False,):
            found = _in_json(spelt, objects, fold, count) or _in_lines(spelt, text, fold)
            if found:
                return found
        return []


def _as_text(data: bytes) -> str:
    try:
        text = decode(data)
    except UnicodeDecodeError:  # Digits are the same in every code page.
        text = re.sub("[\udc80-\udcff]", _latin, decode(data, _lenient(data)))
    return unicodedata.normalize("NFC", _COLOURS.sub("", text)).replace("\u2212", "-")


def _lenient(data: bytes) -> str:
    return "replace" if b"\0" in data[:200] else "surrogateescape"


def _latin(match: re.Match[str]) -> str:
    return bytes([ord(match[0]) - 0xDC00]).decode("cp1252", "replace")


def _json_objects(text: str) -> list[Any]:
    """Every JSON object in the text: alone, in a list, one to a line, or between banners."""
    objects, at, false_starts, decoder = [], 0, 0, json.JSONDecoder(parse_int=float)
    while false_starts < _FALSE_STARTS and (start := _OBJECT.search(text, at)):
        try:
            found, at = decoder.raw_decode(text, start.start())
            objects.append(found)
        except (ValueError, RecursionError):
            at, false_starts = start.end(), false_starts + 1
    return objects


def _in_json(name: str, objects: list[Any], fold: bool, count: int) -> list[Any]:
    found = [value for item in objects for value in _at_path(name, item, fold)]
    if count == 1 and found and isinstance(found[-1], list) and len(found[-1]) != 1:
        return found  # A list in the place of one number is shown, not read.
    return [each for value in found for each in (value if isinstance(value, list) else [value])]


def _at_path(name: str, item: Any, fold: bool) -> list[Any]:
    """The values under the key `name`, in which a dot may step into an inner object."""
    if isinstance(item, list):
        return [value for each in item for value in _at_path(name, each, fold)]
    found = []
    name = name.lower() if fold else name
    for key, value in item.items() if isinstance(item, dict) else ():
        key = unicodedata.normalize("NFC", key.lower() if fold else key).strip()
        if key == name:
            found.append(value)
        elif name.startswith(f"{key}."):
            found += _at_path(name[len(key) + 1 :], value, fold)
    return found


def _in_lines(name: str, text: str, fold: bool) -> list[str]:
    """What follows each ``name =``, or if there is none, each ``name:``."""
    for sign in "=:":
        pattern = re.compile(rf"""{re.escape(name)}["']?[^\S\n]*{sign}[^\S\n]*""", re.I * fold)
        found = [
            text[match.end() : match.end() + _SHOWN].partition("\n")[0]
            for match in pattern.finditer(text)
            if _starts_a_name(text[max(match.start() - 2, 0) : match.start()])
        ]
        if found:
            return found
    return []


def _starts_a_name(before: str) -> bool:
    """False for the "cost" in "unit_cost", "unit-cost" and "unit cost", which are other names."""
    second, last = before.rjust(2, "\n")
    if last in " -./":
        return not second.isalpha() and (last == " " or not second.isalnum())
    return not (last.isalnum() or last == "_")


def _number(name: str, given: Any) -> float:
    value, advice = math.nan, ""
    if isinstance(given, (int, float)):
        value = float(given)
    elif isinstance(given, str):
        given = given.strip()
        if (match := _NUMBER.match(given)) and not _GROUPED.match(given):
            value = float(f"{match['digits']}e{match['power'] or match['bare'] or 0}")
        elif re.match(r"[+-]?\.?\d", given):
            advice = "; write it like 1234.5 or 1.2e3, with a space before any unit"
    if not math.isfinite(value):
        shown = repr(given)[:_SHOWN]
        raise SimulationError(f"the program gave {shown} for {name!r}, not a finite number{advice}")
    return value


def _compiled(name: str, pattern: Any, names: tuple[str, ...]) -> re.Pattern[str]:
    if name not in names:
        raise ValueError(f"patterns names {name!r}, which is no output; {suggestion(name, names)}")
    try:
        compiled = re.compile(getattr(pattern, "pattern", pattern), re.MULTILINE)
    except (re.error, TypeError) as error:
        raise ValueError(f"the pattern for {name!r} is no regular expression: {error}") from None
    if compiled.groups != 1:
        raise ValueError(
            f"the pattern for {name!r} needs one group around the number, as in 'Drag: (\\S+)'; "
            f"it has {compiled.groups}"
        )
    return compiled
