"""Finding named numbers in what a program wrote. docs/command-line.md states the grammar.

An output is given by its pattern, or else as a JSON key, ``name = value`` or ``name: value``, or
else as a column of a table. The last value counts. Where another mention could as well be the
value, the reading fails.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fidelity.box import Array
from fidelity.provider import SimulationError
from sabba.checks import suggestion
from sabba.external.assignments import Assignment, assignments, line_at
from sabba.external.columns import column
from sabba.external.json_objects import leaves, objects_in
from sabba.external.numerals import agree, number, parsed
from sabba.external.text import decode

_COLOURS = re.compile(r"\x1b\[[0-9;?]*+[A-Za-z]")
# Bytes that are not UTF-8 are read as Windows' western code page, each as a character of its own.
_WESTERN = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


class _Key(NamedTuple):
    """A value in the JSON object that starts `at`, which is `alone` if it also starts its line."""

    at: int
    alone: bool
    path: str
    value: Any


class _Output:
    """A program's `text`, as its JSON `keys` and the `rest`, which keeps the text's positions."""

    def __init__(self, data: bytes, names: Sequence[str]) -> None:
        self.text, self.is_unicode = as_text(data)
        self.keys: list[_Key] = []
        self.malformed: list[tuple[int, int]] = []
        endings = tuple(f".{unicodedata.normalize('NFC', name).lower()}" for name in names)
        rest, done = [], 0
        for start, end, value in objects_in(self.text):
            if value is None:
                self.malformed.append((start, end))
                continue
            alone = not self.text[max(start - 100, 0) : start].rpartition("\n")[2].strip(" \t[")
            wanted = (leaf for leaf in leaves(value) if leaf[0].lower().endswith(endings))
            self.keys += (_Key(start, alone, *leaf) for leaf in wanted)
            rest += [self.text[done:start], "\n" * (end - start)]
            done = end
        self.rest = "".join([*rest, self.text[done:]])

    def doubt(self, name: str, first: int, second: int) -> SimulationError:
        lines = " and ".join(repr(line_at(self.text, at)) for at in sorted((first, second)))
        return SimulationError(
            f"the program gave {lines}, and either may be {name!r}; give {name!r} a pattern"
        )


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
        output, columns = _Output(data, self.names), []
        for name in self.names:
            if name in self._patterns:
                found = [match[1] or "" for match in self._patterns[name].finditer(output.text)]
            else:
                found = self._find(name, output, count)
            if not found:
                unread = not (output.is_unicode or name.isascii())
                advice = "; its output is not UTF-8, so have it print that, or use an ASCII name"
                raise SimulationError(f"the program gave no value for {name!r}{advice * unread}")
            if count > 1 and len(found) != count:
                raise SimulationError(
                    f"the program gave {len(found)} values for {name!r}, not the {count} asked for"
                )
            columns.append([number(name, value) for value in found[-count:]])
        return np.array(columns).T

    def _find(self, name: str, output: _Output, count: int) -> list[Any]:
        spelt = unicodedata.normalize("NFC", name)
        # Some programs change the case of names. That is safe unless two names differ only in it.
        alone = sum(other.lower() == name.lower() for other in self.names) == 1
        others = (unicodedata.normalize("NFC", other) for other in self.names if other != name)
        longer = tuple(other for other in others if other.endswith(spelt))
        _require_well_formed(spelt, output)
        for fold in (False, True) if alone else (False,):
            lines = list(assignments(spelt, output.rest, fold, longer))
            if keys := _keys_of(spelt, output.keys, fold):
                values = _from_json(spelt, keys, lines, output, count)
            elif lines:
                values = _from_lines(spelt, lines, output, count)
            else:
                continue
            last = max([key.at for key in keys[-1:]] + [line.at for line in lines[-1:]])
            return _beside_table(spelt, values, last, output, count, alone)
        table = column(spelt, output.rest, False) or (alone and column(spelt, output.rest, True))
        return table.cells if table else []


def _beside_table(
    name: str, values: list[Any], at: int, output: _Output, count: int, fold: bool
) -> list[Any]:
    """`values`, last given `at`, unless they may be a setting in the preamble of a table."""
    if count > 1 and len(values) == count:
        return values
    table = column(name, output.rest, fold, at + 1)
    if table is None or count > 1:
        return table.cells if table else values
    if not agree(table.cells[-1], values[-1]):
        raise output.doubt(name, at, table.at)
    return values


def as_text(data: bytes) -> tuple[str, bool]:
    """A program's output without its colours, and whether it was Unicode."""
    try:
        text, is_unicode = decode(data), True
    except UnicodeDecodeError:  # Digits are the same in every code page.
        is_unicode = False
        try:
            text = decode(data, "surrogateescape").translate(_WESTERN)
        except UnicodeDecodeError:
            text = decode(data, "replace")
    return unicodedata.normalize("NFC", _COLOURS.sub("", text)).replace("\u2212", "-"), is_unicode


def _require_well_formed(name: str, output: _Output) -> None:
    key = re.compile(rf"""["'.]{re.escape(name.rpartition(".")[2])}["']?\s*+:""", re.IGNORECASE)
    for start, end in output.malformed:
        if key.search(output.text, start, end):
            raise SimulationError(
                f"the program gave {name!r} in JSON that is malformed or cut off, from "
                f"{line_at(output.text, start)!r} on; mend it, or give {name!r} a pattern"
            )


def _keys_of(name: str, keys: list[_Key], fold: bool) -> list[_Key]:
    """Those at the dotted path `name`, or else at the one path that ends in it."""
    name = name.lower() if fold else name
    by_path: dict[str, list[_Key]] = {}
    for key in keys:
        if (path := key.path.lower() if fold else key.path).endswith(f".{name}"):
            by_path.setdefault(path[1:], []).append(key)
    if name not in by_path and len(by_path) > 1:
        paths = " and ".join(list(by_path)[:5])
        raise SimulationError(f"the program gave {name!r} as {paths}; name one")
    return by_path.get(name) or next(iter(by_path.values()), [])


def _from_json(
    name: str, keys: list[_Key], lines: list[Assignment], output: _Output, count: int
) -> list[Any]:
    values = [
        v for key in keys for v in (key.value if isinstance(key.value, list) else [key.value])
    ]
    if count > 1:
        return values
    last = keys[-1]
    if isinstance(last.value, list) and len(last.value) != 1:
        return [last.value]  # A list in the place of one number is shown, not read.
    # An object that is nested or has a label may be an echo of settings, wherever it stands.
    is_plain = last.alone and len(last.path) == len(name) + 1
    rivals = [line for line in lines if line.at > last.at or not is_plain]
    if (rival := _last_rival(rivals)) and not agree(rival.values[-1], values[-1]):
        raise output.doubt(name, last.at, rival.at)
    return values


def _from_lines(name: str, lines: list[Assignment], output: _Output, count: int) -> list[Any]:
    # Beside a "cost = 5", a "cost: see the manual" is prose. Alone, it is a value gone wrong.
    if any(line.sign == "=" for line in lines):
        lines = list(filter(_is_value, lines))
    plain = [line for line in lines if not line.label]
    chosen = [line for line in plain or lines if line.sign == "="] or plain or lines
    last = chosen[-1]
    if count > 1:
        for line in chosen:
            if line.label != last.label:
                raise output.doubt(name, line.at, last.at)
        return [value for line in chosen for value in line.values]
    if len(last.values) > 1:
        return [last.values]
    number(name, last.values[0])
    # Of each other way in which the name is given, the last value must be the same, unless it
    # comes before a plain one.
    ways = {(line.label, line.sign): line for line in lines if line.at > last.at or not plain}
    for rival in ways.values():
        if _is_value(rival) and not agree(rival.values[-1], last.values[0]):
            raise output.doubt(name, last.at, rival.at)
    return last.values


def _is_value(line: Assignment) -> bool:
    return line.sign == "=" or parsed(line.values[0]) is not None


def _last_rival(lines: list[Assignment]) -> Assignment | None:
    return next((line for line in reversed(lines) if _is_value(line)), None)


def _compiled(name: str, pattern: Any, names: tuple[str, ...]) -> re.Pattern[str]:
    if name not in names:
        raise ValueError(f"patterns names {name!r}, which is no output; {suggestion(name, names)}")
    try:
        compiled = re.compile(getattr(pattern, "pattern", pattern), re.MULTILINE)
    except (re.error, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"the pattern for {name!r} is no regular expression: {error}") from None
    if compiled.groups != 1:
        raise ValueError(
            f"the pattern for {name!r} needs one group around the number, as in 'Drag: (\\S+)'; "
            f"it has {compiled.groups}"
        )
    return compiled


def failure_pattern(given: Any) -> re.Pattern[str] | None:
    """The option `fail_if`, compiled."""
    if given is None:
        return None
    try:
        compiled = re.compile(getattr(given, "pattern", given), getattr(given, "flags", 0) | re.M)
        matches_nothing = compiled.search("")
    except (re.error, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(
            f"fail_if must be a regular expression, such as 'diverged|failed'; {error}"
        ) from None
    if matches_nothing:
        raise ValueError(f"fail_if={given!r} matches even an empty text, so every run would fail")
    return compiled


def require_no_match(pattern: re.Pattern[str], data: bytes) -> None:
    if match := pattern.search(as_text(data)[0]):
        raise SimulationError(f"the program printed {match[0][:200]!r}, which fail_if matches")
