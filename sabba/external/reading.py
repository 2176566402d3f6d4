"""Finding named numbers in what a program wrote: in JSON, in ``name = value``, or by a pattern."""

from __future__ import annotations

import json
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fidelity.box import Array
from fidelity.provider import SimulationError
from sabba.checks import suggestion
from sabba.external.text import decode

# Fortran writes D for the exponent, and no letter at all when the exponent has three digits.
_NUMBER = re.compile(
    r"""["']?(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))
    (?:[eEdDqQ](?P<power>[+-]?\d+)|(?P<bare>[+-]\d{3}))?
    (?=\.?$|\.?\s|[;|%)\]}"']|,(?!\d))""",
    re.VERBOSE,
)
_GROUPED = re.compile(r"[+-]?\d{1,3}[ \u00a0\u2009\u202f'\u2019]\d{3}(?!\d)")
# A power of ten that stands apart, as in "1.5 E+03" or "1.5 x 10^3", must not pass for a unit.
_DETACHED_POWER = re.compile(r"\s+(?:[eEdD][+-]\d|[x*\u00d7\u00b7]\s*10(?![\d\s.]|$))")
# What makes a name part of a formula, as in "2*cost".
_FORMULA = re.compile(r"(?:[\w)][*^]|\u2202)\Z")
# A word with a digit may make another name, as in "CO2 cost", or be a label, as in "run2 cost".
_QUALIFIER = re.compile(r"(?:^|\s)([^\W\d]\w*\d) \Z")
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
        objects, rest = _json_objects(text)
        columns = []
        for name in self.names:
            if name in self._patterns:
                found = [match[1] or "" for match in self._patterns[name].finditer(text)]
            else:
                # Where some JSON is malformed, the rest of it must not pass for all there is.
                broken = re.search(rf'"{re.escape(name)}"\s*:', rest, re.IGNORECASE)
                found = self._find(name, [] if broken else objects, text if broken else rest, count)
            if not found:
                raise SimulationError(f"the program gave no value for {name!r}")
            if count > 1 and len(found) != count:
                raise SimulationError(
                    f"the program gave {len(found)} values for {name!r}, not the {count} asked for"
                )
            columns.append([_number(name, value) for value in found[-count:]])
        return np.array(columns).T

    def _find(self, name: str, objects: list[Any], text: str, count: int) -> list[Any]:
        spelt = unicodedata.normalize("NFC", name)
        # Some programs change the case of names. That is safe unless two names differ only in it.
        alone = sum(other.lower() == name.lower() for other in self.names) == 1
        others = (unicodedata.normalize("NFC", other) for other in self.names if other != name)
        longer = tuple(other for other in others if other.endswith(spelt))
        for fold in (False, True) if alone else (False,):
            found = _in_json(spelt, objects, fold, count)
            if found := found or _in_lines(spelt, text, fold, longer, count):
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


def _json_objects(text: str) -> tuple[list[Any], str]:
    """Every JSON object, whether alone, in a list or between banners; and the text around them."""
    objects, rest, decoder = [], [], json.JSONDecoder(parse_int=float)
    at = end = false_starts = 0
    while false_starts < _FALSE_STARTS and (start := _OBJECT.search(text, at)):
        try:
            found, at = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError):
            at, false_starts = start.end(), false_starts + 1
        else:
            objects.append(found)
            rest.append(text[end : start.start()])
            end = at
    return objects, "\n".join([*rest, text[end:]])


def _in_json(name: str, objects: list[Any], fold: bool, count: int) -> list[Any]:
    """The values at the dotted path `name`, or else at the one path that ends in it."""
    name = name.lower() if fold else name
    by_path: dict[str, list[Any]] = {}
    for path, value in _leaves(objects, ""):
        if (path := path.lower() if fold else path).endswith(f".{name}"):
            by_path.setdefault(path[1:], []).append(value)
    if name not in by_path and len(by_path) > 1:
        raise SimulationError(f"the program gave {name!r} as {' and '.join(by_path)}; name one")
    found = by_path.get(name) or next(iter(by_path.values()), [])
    if count == 1 and found and isinstance(found[-1], list) and len(found[-1]) != 1:
        return found  # A list in the place of one number is shown, not read.
    return [each for value in found for each in (value if isinstance(value, list) else [value])]


def _leaves(item: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(item, dict):
        for key, value in item.items():
            yield from _leaves(value, f"{path}.{unicodedata.normalize('NFC', key).strip()}")
    elif isinstance(item, list) and item and isinstance(item[0], dict):
        for each in item:
            yield from _leaves(each, path)
    else:
        yield path, item


def _in_lines(name: str, text: str, fold: bool, longer: tuple[str, ...], count: int) -> list[str]:
    """What follows each ``name =``, or else each ``name:``, except in the `longer` names."""
    for sign in "=:":
        pattern = re.compile(rf"""{re.escape(name)}["']?[^\S\n]*{sign}[^\S\n]*""", re.I * fold)
        found = [
            match
            for match in pattern.finditer(text)
            if _starts_a_name(text[max(match.start() - 2, 0) : match.start()])
            and not text.endswith(longer, 0, match.start() + len(name))
            and not _before(_FORMULA, match)
        ]
        if not found:
            continue
        plain = [match for match in found if not _before(_QUALIFIER, match)]
        if plain and count == 1 and (word := _before(_QUALIFIER, found[-1])):
            raise SimulationError(
                f"the program gave {name!r} and then '{word[1]} {name}', which may be a later "
                f"value or another output; give {name!r} a pattern"
            )
        return [text[m.end() : m.end() + _SHOWN].partition("\n")[0] for m in plain or found]
    return []


def _before(pattern: re.Pattern[str], match: re.Match[str]) -> re.Match[str] | None:
    return pattern.search(match.string, max(match.start() - _SHOWN, 0), match.start())


def _starts_a_name(before: str) -> bool:
    """False for the "cost" in "unit_cost", "unit-cost" and "unit cost", which are other names."""
    second, last = before[-2:-1], before[-1:] or "\n"
    if last in " -./":
        return not second.isalpha() and (last == " " or not second.isalnum())
    return not (last.isalnum() or last == "_")


def _number(name: str, given: Any) -> float:
    value, advice = math.nan, ""
    if isinstance(given, (int, float)):
        value = float(given)
    elif isinstance(given, str):
        given = given.strip()
        match = _NUMBER.match(given)
        if match and not (_GROUPED.match(given) or _DETACHED_POWER.match(given, match.end())):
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
